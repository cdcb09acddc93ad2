"""The designs of the paper's studies. Every field is a notebook parameter."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from ijse.core.checks import require_memory
from ijse.simulation import parameters
from ijse.simulation.cells import Cell
from ijse.simulation.fits import Settings

# Counts, each with its least value. Any other field but `sizes` is a real number.
_AT_LEAST = {
    "replications": 2,
    "n_draws": 2,
    "burn_in": 0,
    "n_boot": 2,
    "boot_draws": 1,
    "boot_burn_in": 0,
    "seed": 0,
    "n_groups": 2,
    "cluster_size": 2,
}
# A t variable has no variance to standardise by unless nu > 2.
_ABOVE = {"nu": 2} | dict.fromkeys(
    ("prior_variance", "prior_shape", "prior_rate", "variance_m", "variance_y", "variance_within"),
    0,
)


@dataclass(frozen=True, kw_only=True)
class Study(ABC):
    """What the three designs share. Every default is the paper's, or reproduces its tables.

    Parameters
    ----------
    sizes : int, sequence of int or str
        The sample sizes; text such as ``"[200, 400]"`` is read as a list.
    replications : int
        Data sets for each process and size.
    n_draws, burn_in : int
        Draws kept from the fit to each data set, and draws discarded before them.
    n_boot : int
        Bootstrap resamples of each data set.
    boot_draws, boot_burn_in : int
        Draws kept and discarded in the refit to each resample.
    seed : int
        Fixes every number but the run times.
    prior_variance : float
        Variance of the coefficients' normal prior.
    prior_shape, prior_rate : float
        Constants of each variance's inverse-gamma prior.
    """

    model: ClassVar[str]

    sizes: tuple[int, ...]
    replications: int = 300
    n_draws: int = 3000
    burn_in: int = 500
    n_boot: int = 100
    boot_draws: int = 800
    boot_burn_in: int = 200
    seed: int = 1
    prior_variance: float = 1e6
    prior_shape: float = 0.01
    prior_rate: float = 0.01

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name in _AT_LEAST:
                value = parameters.whole_number(name, value, minimum=_AT_LEAST[name])
            elif name != "sizes":
                value = parameters.number(name, value, above=_ABOVE.get(name))
            object.__setattr__(self, name, value)
        object.__setattr__(self, "sizes", parameters.sizes(self.sizes, minimum=self._least_size()))
        self._require_memory()

    @property
    def departures(self) -> dict[str, Any]:
        """The fields, seed aside, that differ from the paper's: none, if the tables compare."""
        return {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if field.name != "seed" and getattr(self, field.name) != field.default
        }

    @property
    def cells(self) -> list[Cell]:
        """One cell for each process and size, in the order of the paper's tables."""
        settings = Settings(**self._pick(*(field.name for field in fields(Settings))))
        return [
            Cell(self.model, dgp, size, constants, settings, self.seed)
            for dgp, constants in self._processes().items()
            for size in self.sizes
        ]

    def _require_memory(self) -> None:
        """Refuse a design whose largest arrays, counted roughly, cannot fit."""
        block, largest = Cell.block_size, float(max(self.sizes))
        rows = largest * getattr(self, "cluster_size", 1)
        width = getattr(self, "n_groups", 6)
        numbers = {
            "replications": 100.0 * self.replications * len(self.sizes),
            "sizes or cluster_size" if rows > largest else "sizes": rows * (3 * block + width),
            "n_draws": float(self.n_draws) * block * width,
            # The random effect of every cluster at every draw.
            "n_draws or sizes": 2 * self.n_draws * largest * (rows > largest),
            "n_boot or sizes": self.n_boot * (largest + block * width),
        }
        remedy = f"lower {max(numbers, key=numbers.__getitem__)}."
        require_memory(8 * sum(numbers.values()), "This study", remedy)

    def _pick(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    @abstractmethod
    def _least_size(self) -> int:
        """The smallest size that the model can be fitted to."""

    @abstractmethod
    def _processes(self) -> dict[str, dict[str, float]]:
        """The constants of each process, by its label in the tables."""


@dataclass(frozen=True, kw_only=True)
class MediationStudy(Study):
    """Study 1: the indirect effect of X on Y through M, raw and standardised.

    Takes the parameters of :class:`Study`, where `sizes` counts rows, and these.

    Parameters
    ----------
    a_correct, b_correct, a_misspecified, b_misspecified : float
        The paths from X to M (a) and from M to Y (b) in each process.
    c_prime, intercept_m, intercept_y : float
        The direct path and the two intercepts, in both processes.
    variance_m, variance_y : float
        Error variances in the correct process.
    kappa_m, kappa_y : float
        In the misspecified process the errors' SDs are exp(kappa_m |X|) and exp(kappa_y |M|).
    nu : float
        Degrees of freedom of Y's errors in the misspecified process; more than 2.
    """

    model: ClassVar[str] = "mediation"

    sizes: tuple[int, ...] = (200, 500, 1000)
    replications: int = 400
    a_correct: float = 0.3
    b_correct: float = 0.3
    a_misspecified: float = 0.5
    b_misspecified: float = 0.5
    c_prime: float = 0.0
    intercept_m: float = 0.0
    intercept_y: float = 0.0
    variance_m: float = 1.0
    variance_y: float = 1.0
    kappa_m: float = 0.45
    kappa_y: float = 0.3
    nu: float = 3.0

    def _least_size(self) -> int:
        return 5  # Y's three coefficients, and two degrees of freedom for its variance

    def _processes(self) -> dict[str, dict[str, float]]:
        shared = self._pick("c_prime", "intercept_m", "intercept_y")
        correct = {"a": self.a_correct, "b": self.b_correct}
        misspecified = {"a": self.a_misspecified, "b": self.b_misspecified}
        return {
            "correct": correct | shared | self._pick("variance_m", "variance_y"),
            "misspecified": misspecified | shared | self._pick("kappa_m", "kappa_y", "nu"),
        }


@dataclass(frozen=True, kw_only=True)
class AnovaStudy(Study):
    """Study 2: eta squared in a one-way design with equal groups.

    Takes the parameters of :class:`Study`, where `sizes` counts rows over all groups, and these.

    Parameters
    ----------
    n_groups : int
        The number of groups, J. It must divide every size.
    delta : float
        The step from one group's mean to the next; the means centre on zero.
    gamma : float
        A group's errors have SD exp(gamma |its mean|).
    nu : float
        Degrees of freedom of the errors; more than 2.
    """

    model: ClassVar[str] = "anova"

    sizes: tuple[int, ...] = (200, 400, 600)
    n_groups: int = 5
    delta: float = 0.4
    gamma: float = 0.35
    nu: float = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if uneven := [size for size in self.sizes if size % self.n_groups]:
            raise ValueError(
                f"sizes must be divisible by n_groups ({self.n_groups}) to give equal groups, "
                f"got {uneven}. Change sizes or n_groups."
            )

    def _least_size(self) -> int:
        return 2 * self.n_groups

    def _processes(self) -> dict[str, dict[str, float]]:
        return {"misspecified": self._pick("n_groups", "delta", "gamma", "nu")}


@dataclass(frozen=True, kw_only=True)
class MultilevelStudy(Study):
    """Studies 3 and 4: the ICC and the two R², from one set of random-intercept fits.

    Takes the parameters of :class:`Study`, where `sizes` counts clusters, and these.

    Parameters
    ----------
    cluster_size : int
        Rows in each cluster, m.
    intercept, slope : float
        The fixed effects, mu and beta.
    variance_between : float
        Variance of the random intercepts U; zero gives data with no clustering.
    variance_within, lambda_ : float
        A cluster's errors have SD sqrt(variance_within) exp(lambda_ |U|).
    nu : float
        Degrees of freedom of the random intercepts; more than 2.
    """

    model: ClassVar[str] = "multilevel"

    sizes: tuple[int, ...] = (40, 80, 120)
    cluster_size: int = 5
    intercept: float = 0.0
    slope: float = 0.5
    variance_between: float = 0.3
    variance_within: float = 1.7
    lambda_: float = 0.25
    nu: float = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.variance_between < 0:
            raise ValueError(f"variance_between must be 0 or more, got {self.variance_between}.")

    def _least_size(self) -> int:
        return 4

    def _processes(self) -> dict[str, dict[str, float]]:
        fixed = self._pick("cluster_size", "intercept", "slope")
        random = self._pick("variance_between", "variance_within", "lambda_", "nu")
        return {"misspecified": fixed | random}


def require_study(study: object) -> Study:
    """Return `study` if it is one."""
    if not isinstance(study, Study):
        raise TypeError(f"study must be a design such as MediationStudy(), got {study!r}.")
    return study
