"""The numbers and the verdict of a result, as a person reads them."""

import numpy as np
import pandas as pd

from ijse.core.checks import listing
from ijse.core.style import LABELS


def rounded(summary: pd.DataFrame, level: float, alike: bool = False) -> pd.DataFrame:
    """The summary as text, each row to the two digits of its SE that Monte Carlo error supports.

    ``alike`` gives every row the decimals of the most precise, unless their scales are far apart.
    """
    errors = summary[["post_sd", "ijse"]]
    scales, rows = errors.where(errors > 0).min(axis=1), []
    if alike and scales.max() < 1000 * scales.min():
        scales[:] = scales.min()
    for (_, row), scale in zip(summary.iterrows(), scales.fillna(0), strict=True):
        cell = {column: _number(value, scale) for column, value in row.items()}
        rows.append(
            {
                "Estimate": cell["estimate"],
                **{label: cell[method] for method, label in LABELS.items() if method in cell},
                f"{100 * level:g}% interval": f"[{cell['lower']}, {cell['upper']}]",
                "MC error of IJSE": _number(row["ijse_mcse"], scale / 10),
            }
        )
    return pd.DataFrame(rows, index=list(summary.index))


def _number(value: float, scale: float) -> str:
    if not (scale and np.isfinite(value)):
        return f"{value:.4g}"
    if not 1e-7 < scale < 1e9:
        return f"{value:.{1 + int(np.log10(max(abs(value) / scale, 1)).round())}e}"
    return f"{value:z.{max(0, 1 - int(np.floor(np.log10(scale))))}f}"


def verdict(summary: pd.DataFrame, df: np.ndarray) -> str:
    """One line on whether the two standard errors disagree.

    They do when they are over 10% apart, and further than chance would put them: two SDs of the
    log ratio, from sampling (``df`` degrees of freedom) and Monte Carlo error. Beyond a factor of
    1.5 they do in any case, because few degrees of freedom are themselves a sign of misfit.
    """
    ratio = summary["ijse"] / summary["post_sd"].where(summary["post_sd"] > 0)
    if ratio.isna().all():
        return "The draws are constant, so there is no posterior SD to compare with."
    chance = np.hypot(1 / np.sqrt(2 * df), (summary["ijse_mcse"] / summary["ijse"]).fillna(0.0))
    limit = np.exp(2 * chance).clip(1.1, 1.5)
    apart = ratio[(ratio > limit) | (ratio < 1 / limit)]
    if apart.empty:
        return f"The IJSE agrees with the posterior SD, to within chance (ratio {_extent(ratio)})."
    advice = "the IJSE" if (apart > 1).all() else "the interval, which uses the larger"
    return (
        f"The IJSE and the posterior SD disagree for {listing(apart.index, 3)} "
        f"(ratio {_extent(apart)}): report {advice}."
    )


def _extent(ratios: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{end:.2f}" for end in (ratios.min(), ratios.max())))
