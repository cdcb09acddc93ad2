"""How often the default interval of `regression` holds the truth when its model is wrong."""

from collections.abc import Callable, Iterator
from functools import partial
from math import e

import numpy as np
import pandas as pd

import ijse
from benchmarks.measure import Line
from ijse.simulation import CustomStudy, run

# y = 0.5 x + 0.6 arm + e, where x and arm add 0.25 and 0.09 to a mean error variance of 1.
TRUTH = {
    "r2": 0.34 / 1.34,
    "std[x]": 0.5 / 1.34**0.5,
    "partial_eta2[x]": 0.25 / 1.25,
    "partial_eta2[arm]": 0.09 / 1.09,
    "partial_eta2[null]": 0,
    "arm": 0.6,
}
ERRORS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
    "chi-square": lambda rng, n: (rng.chisquare(1, n) - 1) / 2**0.5,
    "lognormal": lambda rng, n: (rng.lognormal(size=n) - e**0.5) / (e**2 - e) ** 0.5,
}


def _process(errors: str, rng: np.random.Generator, size: int) -> pd.DataFrame:
    (x, null), arm = rng.normal(size=(2, size)), rng.integers(2, size=size)
    y = 0.5 * x + 0.6 * arm + np.sqrt((1 + x**2) / 2) * ERRORS[errors](rng, size)
    return pd.DataFrame({"x": x, "arm": arm, "null": null, "y": y})


def _analysis(data: pd.DataFrame, rng: np.random.Generator) -> ijse.Result:
    return ijse.regression(data, y="y", predictors=["x", "arm", "null"], rng=rng)


def coverage() -> Iterator[Line]:
    """2,000 samples of 200 rows, with heteroscedastic errors of three degrees of skew."""
    processes = {errors: partial(_process, errors) for errors in ERRORS}
    study = CustomStudy(processes, _analysis, sizes=[200], replications=2000)
    for errors, fits in run(study, progress=False).replicates.groupby("dgp", sort=False):
        rows = fits.groupby("functional")
        lower, upper = rows["lower"].apply(np.array), rows["upper"].apply(np.array)
        held = {name: np.mean((lower[name] <= v) & (v <= upper[name])) for name, v in TRUTH.items()}
        text = f"{errors}: " + ", ".join(f"{name} {share:.3f}" for name, share in held.items())
        target = "at least 0.91" if errors == "exponential" else ""
        yield Line(text, target, min(held.values()) >= 0.91 if target else None)
        share, slope = (np.mean(lower[name] > 0) for name in ("partial_eta2[arm]", "arm"))
        yield Line(f"  above zero: arm's partial eta2 in {share:.0%}, its slope in {slope:.0%}")
        yield Line(f"  the null term's mean upper end: {upper['partial_eta2[null]'].mean():.3f}")
