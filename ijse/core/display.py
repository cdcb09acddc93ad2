"""The numbers and the verdict of a result, as a person reads them."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from ijse.core.checks import listing
from ijse.core.doubts import IJSEWarning
from ijse.core.estimates import Estimates
from ijse.core.estimators import MEAN
from ijse.core.intervals import limit_errors
from ijse.core.rubin import pooled_limit_errors
from ijse.core.style import LABELS

# A limit's Monte Carlo error is worth a remark above this part of its distance from the estimate.
UNSTEADY = 0.10
NO_TERMS = "This model has no terms to test."


@dataclass(frozen=True)
class Page:
    """All that is shown of a result."""

    title: str
    counts: str
    table: pd.DataFrame
    remarks: Sequence[str]
    warnings: Sequence[str]

    def as_text(self) -> str:
        lines = [*self.remarks, *(f"Warning: {warning}" for warning in self.warnings)]
        wrapped = [textwrap.fill(line, 88, subsequent_indent="  ") for line in lines]
        return "\n".join([self.title, self.counts, "", self.table.to_string(), "", *wrapped])

    def as_html(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            table = self.table.to_html(border=0)
        lines = [escape(remark) for remark in self.remarks]
        lines += [f"<strong>Warning:</strong> {escape(warning)}" for warning in self.warnings]
        heading = f"<p><strong>{escape(self.title)}</strong><br>{self.counts}</p>"
        # MathJax skips these classes, and nothing pairs dollar signs in different elements.
        page = f"{heading}{table}<p>{'<br>'.join(lines)}</p>".replace("$", "<span>$</span>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{page}</div>'


def counts(estimates: Estimates) -> str:
    sample = f"{estimates.n_obs:,} observations"
    if estimates.noun == "cluster":
        sample += f" in {len(estimates.units):,} clusters"
    if estimates.n_imputations:
        sample += f"; {estimates.n_imputations:,} imputations"
    return f"{sample}; {estimates.draws.shape[1]:,} posterior draws"


def rounded(summary: pd.DataFrame, level: float, alike: bool = False) -> pd.DataFrame:
    """The summary as text, each row to the two digits of its SE that Monte Carlo error supports.

    ``alike`` gives every row the decimals of the most precise, unless their scales are far apart.
    """
    errors = summary[["post_sd", "ijse_adjusted"]]
    scales = errors.where(errors > 0).min(axis=1)
    if alike and scales.max() < 1000 * scales.min():
        scales[:] = scales.min()
    rows = []
    for (_, row), scale in zip(summary.iterrows(), scales.fillna(0), strict=True):
        cell = {column: number(value, scale) for column, value in row.items()}
        rows.append(
            {
                "Estimate": cell["estimate"],
                **{label: cell[method] for method, label in LABELS.items() if method in cell},
                "Adjusted SE": cell["ijse_adjusted"],
                "df": _df(row["df"]),
                f"{100 * level:g}% interval": f"[{cell['lower']}, {cell['upper']}]",
                "p": _p_value(row["p"]),
            }
        )
    return pd.DataFrame(rows, index=list(summary.index))


def rounded_tests(tests: pd.DataFrame) -> pd.DataFrame:
    """`Result.test` as text."""
    formats = {"F": "{:.2f}".format, "df1": str, "df2": _df, "p": _p_value}
    cells = {name: tests[name].map(write, na_action="ignore") for name, write in formats.items()}
    return pd.DataFrame(cells, dtype=object).fillna("").rename_axis(None)


def number(value: float, scale: float) -> str:
    """To the second digit of ``scale``."""
    if not (scale and np.isfinite(value)):
        return f"{value:.4g}"
    if not 1e-7 < scale < 1e9:
        return f"{value:.{1 + int(np.log10(max(abs(value) / scale, 1)).round())}e}"
    return f"{value:z.{max(0, 1 - int(np.floor(np.log10(scale))))}f}"


def _df(df: float) -> str:
    return f"{df:.1f}" if df < 9.95 else f"{df:.0f}"


def _p_value(p: float) -> str:
    if np.isnan(p):
        return ""
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def verdict(estimates: Estimates, guides: np.ndarray, doubts: Sequence[IJSEWarning]) -> list[str]:
    """The one piece of advice, and then whether this sample shows a gap from the posterior SD.

    That disagrees with the adjusted SE when over 10% apart, and further than chance would put
    them: two SDs of the log ratio, from sampling and Monte Carlo error. Beyond a factor of 1.5
    it does in any case, because few degrees of freedom are themselves a sign of misfit.
    """
    if any(doubt._grave for doubt in doubts):
        return ["Settle the warnings below before you report these numbers."]
    advice = "Report each estimate with its adjusted SE and its interval."
    interval = estimates.interval
    rows = guides & (interval.sd[:, 0] > 0) & (estimates.ijse > 0)
    if not rows.any() or estimates.estimator != MEAN:  # the posterior SD is not a quantile's SE
        return [advice]
    ratio = (interval.se[rows] / interval.post_sd[rows])[:, 0]
    sampling = 1 / np.sqrt(2 * interval.df[rows, 0])
    chance = np.hypot(sampling, estimates.ijse_mcse[rows] / estimates.ijse[rows])
    apart = np.abs(np.log(ratio)) > np.clip(2 * chance, np.log(1.1), np.log(1.5))
    if not apart.any():
        return [
            advice,
            f"This sample shows no clear gap from the posterior SD (ratio {_extent(ratio)}). That "
            "does not make the posterior SD safe to use: a sample can hide a long tail.",
        ]
    gap = f"{listing(estimates.names[rows][apart], 3)} (ratio {_extent(ratio[apart])})"
    return [advice, f"The adjusted SE disagrees with the posterior SD for {gap}."]


def _extent(ratios: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{end:.2f}" for end in (ratios.min(), ratios.max())))


def unsteady_limits(estimates: Estimates, guides: np.ndarray, level: float) -> list[str]:
    """A remark on limits that another seed would move far, or could move across zero."""
    interval = estimates.interval
    limits = interval.at(level)
    if estimates.fmi is None:
        errors = limit_errors(interval, estimates.draws, estimates.se_noise, level)
        cause, more = "Another seed", "draws"
    else:
        errors = pooled_limit_errors(estimates, level)
        cause, more = "Another set of imputations", "imputations"
    inside = (interval.bounds[:, 0] < limits) & (limits < interval.bounds[:, 1])
    far = guides & inside & (errors > UNSTEADY * (limits[1] - limits[0]) / 2)
    near_zero = interval.signed & (np.abs(limits) < 2 * errors)
    far &= ~near_zero.any(axis=0)  # one remark on a row is enough

    findings = {
        "could move a limit across zero, and p across its threshold": near_zero,
        f"moves a limit by over {UNSTEADY:.0%} of the interval's half-width": far,
    }
    remarks = []
    for effect, found in findings.items():
        if found.any():
            names = estimates.names[found.any(axis=0)]
            first = np.max(errors * found, axis=0)[found.any(axis=0)][0]
            remarks.append(
                f"{cause} {effect}, for {listing(names, 3)}. The Monte Carlo error of that "
                f"limit is {first:.2g} for {names[0]!r}; four times the {more} would halve it."
            )
    return remarks
