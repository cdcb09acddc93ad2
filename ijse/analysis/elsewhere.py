"""Where to go for an option that an analysis does not have."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import ParamSpec, TypeVar

from ijse.data.missing import IMPUTE

P = ParamSpec("P")
R = TypeVar("R")

BAMBI = "fit the model in Bambi or brms and give its draws to from_arviz or `ijse draws`"
_COMPARISONS = "Use regression, with cluster if the rows are clustered"
_MODERATORS = "Use regression with interactions, and compare and by for the simple effects"
INSTEAD = {
    "sampling_weights": (
        "A random-intercept model would need a weight at each level. Use regression with cluster "
        "and sampling_weights"
    ),
    "weights": "For a column of survey weights, use sampling_weights",
    "family": f"Use regression, with cluster if the rows are clustered, or {BAMBI}",
    "incomplete": f"Use regression, with cluster if the rows are clustered, or {IMPUTE}",
    "missing": "To keep rows with gaps, use incomplete='model'. Give missing codes to read_data",
    "imputation": "Analyse each imputed data set, and give the results to ijse.pool",
    "compare": _COMPARISONS,
    "by": _COMPARISONS,
    "moderator": _MODERATORS,
    "moderates": _MODERATORS,
    "interactions": "Use moderator in mediation, or interactions in regression",
    "formula": f"Name the columns in its other arguments, or {BAMBI}",
}


def with_pointers(analysis: Callable[P, R]) -> Callable[P, R]:
    """Have an analysis refuse another's option with a line on what to do instead."""
    lacking = INSTEAD.keys() - signature(analysis).parameters.keys()

    @wraps(analysis)
    def checked(*arguments: P.args, **options: P.kwargs) -> R:
        for name in options:
            if name in lacking:
                raise TypeError(f"{analysis.__name__} has no {name}. {INSTEAD[name]}.")
        return analysis(*arguments, **options)

    return checked
