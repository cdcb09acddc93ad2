"""Whether a process gives Y a finite variance, as derived in the book's comparison chapter."""

import math

from scipy.special import ndtr

from ijse.report.findings import settles
from ijse.report.markdown import significant
from ijse.simulation import MediationStudy, MultilevelStudy


def unbounded_share(study: MediationStudy) -> float:
    """Return the probability of an X given which the misspecified Y has infinite variance.

    Given X, M is Laplace with scale s = exp(kappa_m |X|) / √2, and E exp(2 kappa_y |M|) is finite
    only if 2 kappa_y s < 1.
    """
    if study.kappa_y <= 0:
        return 0.0
    margin = -math.log(math.sqrt(2) * study.kappa_y)  # infinite where kappa_m |X| reaches this
    if study.kappa_m == 0:
        return float(margin <= 0)
    beyond = 2 * float(ndtr(-max(margin / study.kappa_m, 0)))
    return beyond if study.kappa_m > 0 else 1 - beyond


def has_finite_variance(study: MediationStudy | MultilevelStudy) -> bool:
    """Whether Y has a finite variance in the misspecified process."""
    if isinstance(study, MultilevelStudy):
        return study.lambda_ <= 0 or study.variance_between == 0
    # Not `unbounded_share(study) == 0`, since a positive share can underflow.
    return settles(study, "indirect", "misspecified")


def sentence(study: MediationStudy | MultilevelStudy) -> str:
    """Say what the study's constants imply for the variance of Y."""
    if isinstance(study, MultilevelStudy) and "misspecified" not in study.dgps:
        return "This run leaves that process out of the study, and has only the normal one."
    if has_finite_variance(study):
        return "With this run's constants, *Y* has a finite variance."
    if isinstance(study, MultilevelStudy):
        return (
            "With this run's constants, *Y* has no finite variance in the misspecified process. "
            "The infinite part is the error variance, which is in the denominator of the ICC and "
            "of both *R*². So in the population all three are zero, whatever the constants "
            "suggest. The estimates lie between 0 and 1, so at each size they still have a true "
            "standard error for us to measure."
        )
    return (
        "With this run's constants, *Y* has no finite variance in the misspecified process. The "
        "spread of *M* depends on *X*, and the spread of *Y* grows exponentially with *M*. So "
        f"among the {significant(100 * unbounded_share(study))}% of people whose *X* spreads *M* "
        "the most, the variance of *Y* is infinite. The estimate of *ab* has no finite variance "
        "either, so its benchmark does not settle as replications are added."
    )
