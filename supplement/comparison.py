"""The executed study notebooks set against the paper: the comparison chapter's contents."""

import os
from functools import cached_property

import numpy as np
import pandas as pd

from ijse.core.style import LABELS
from ijse.report import figures, tables
from ijse.report.labels import FUNCTIONALS, STUDIES, select, size_symbol
from ijse.report.markdown import MISSING, Markdown, fixed, markdown_table, percent, points
from ijse.report.published import (
    BEYOND_BY_CHANCE,
    MANY_ERRORS,
    ROUNDING,
    SAMPLING,
    USUAL_ERRORS,
    comparable,
    compare,
    published,
)
from supplement import evidence
from supplement.claims_report import ClaimsReport
from supplement.runs import read_study

_ROWS = {"benchmark": "Benchmark", **LABELS}


class Comparison:
    """The studies in a folder of executed notebooks, less the cells that the paper lacks."""

    def __init__(self, results: str | os.PathLike) -> None:
        self.studies = {}
        kept = []
        self._fits = []
        for name in STUDIES:
            study, data, replicates = read_study(results, name)
            self.studies[name] = study
            kept += comparable(study, pd.DataFrame(data["summary"])).to_dict("records")
            if replicates is not None:  # the first release exported none
                times = pd.DataFrame(data["literal"], columns=["dgp", "size", "method", "seconds"])
                self._fits += evidence.from_run(study, select(replicates, study=name), times)
        summary = pd.DataFrame(kept)
        if summary.empty:  # keep the columns
            errors = {f"{measure}_mcse": 0.0 for measure in ROUNDING}
            summary = published().iloc[:0].assign(both_runs=0.0, **errors)
        self.summary = summary
        self.figures = compare(summary)
        self.judged = self.figures[self.figures["verdict"] != "set aside"]

    @cached_property
    def claims(self) -> ClaimsReport:
        """The verdicts on the paper's claims."""
        return ClaimsReport(self._fits)

    def overview(self) -> Markdown:
        """Count, in each study, the figures at each distance from the published ones."""
        rows = []
        for name, study in self.studies.items():
            own = self.figures[self.figures["study"] == name]
            aside = own["verdict"] == "set aside"
            apart = own.loc[~aside, "errors_apart"].abs()
            counts = {
                "Within 2 SEs": (apart <= USUAL_ERRORS).sum(),
                "2 to 3 SEs": apart.between(USUAL_ERRORS, MANY_ERRORS, inclusive="right").sum(),
                "Beyond 3 SEs": (apart > MANY_ERRORS).sum(),
                "Set aside": aside.sum(),
            }
            if own.empty:
                counts = dict.fromkeys(counts, MISSING)
            replications = f"{study.replications:,} ({type(study).replications})"
            rows.append({"Study": STUDIES[name], "Replications (paper's)": replications} | counts)
        return markdown_table(pd.DataFrame(rows))

    def cells(self, functional: str, dgp: str = "misspecified") -> Markdown:
        """Tabulate the published and regenerated figures for one functional."""
        rows = self.figures.query("functional == @functional and dgp == @dgp")
        if rows.empty:
            return markdown_table(
                pd.DataFrame({"Not compared": ["This run has another process, prior or size."]})
            )
        rows = _written(rows)
        table = []
        for size, cell in rows.groupby("size", sort=False):
            for method, label in _ROWS.items():
                own = cell[cell["method"] == method]
                line = {size_symbol(rows): size, "Source of SE": label}
                for figure in own.itertuples():
                    line[f"{figure.heading}, paper"] = figure.published
                    line[f"{figure.heading}, ours"] = figure.ours
                table.append(line | {"Gap, in SEs": _gap(own)})
        frame = pd.DataFrame(table).fillna("")
        frame["Gap, in SEs"] = frame.pop("Gap, in SEs")  # last
        return markdown_table(frame, group=1)

    def leaning(self) -> Markdown:
        """Tabulate each functional's coverage, averaged over the methods and the sizes."""
        coverages = self.judged[self.judged["measure"] == "coverage"]
        rows = []
        for (dgp, functional), own in coverages.groupby(["dgp", "functional"], sort=False):
            # The methods err together, and the sizes do not.
            by_size = own.groupby("size")["se_difference"].mean()
            se = np.linalg.norm(by_size) / len(by_size)
            paper = own["published"].mean()
            ours = own["ours"].mean()
            gap = f"{fixed(100 * (ours - paper), 1, signed=True)} ({fixed(100 * se, 1)})"
            model = "Right" if dgp == "correct" else "Wrong"
            rows.append([model, FUNCTIONALS[functional], points(paper), points(ours), gap])
        headings = ["Model", "Functional", "% covered, paper", "% covered, ours", "Difference"]
        return markdown_table(pd.DataFrame(rows or [[MISSING] * 5], columns=headings), group=1)

    def distances(self) -> figures.Picture:
        """Plot how far each regenerated figure is from the published one."""
        figure, grid = figures.panels(1, 3, 4.2, left=1.85, sharex=True, sharey=True)
        lines = list(self.judged.groupby(["dgp", "functional"], sort=False))
        styles = {method: figures.method_style(method) | {"ls": "", "ms": 4} for method in _ROWS}
        offsets = {"benchmark": 0, "post_sd": -0.2, "ijse": 0, "bootstrap": 0.2}
        reach = 1.15 * max([MANY_ERRORS, *self.judged["errors_apart"].abs()])
        titles = {"se_mc": "Benchmark", "mean_se": "Mean SE", "coverage": "Coverage"}
        for (measure, title), axes in zip(titles.items(), grid[0], strict=True):
            axes.axvspan(-MANY_ERRORS, MANY_ERRORS, color="0.96", zorder=0)
            axes.axvspan(-USUAL_ERRORS, USUAL_ERRORS, color="0.89", zorder=0)
            axes.axvline(0, color="0.7", linewidth=0.8)
            axes.set_title(title, fontsize=10)
            for position, (_, line) in enumerate(lines):
                for method, own in line[line["measure"] == measure].groupby("method"):
                    heights = np.full(len(own), position + offsets[method])
                    axes.plot(own["errors_apart"], heights, **styles[method])
        labels = [
            f"{FUNCTIONALS[name]}, right model" if dgp == "correct" else FUNCTIONALS[name]
            for (dgp, name), _ in lines
        ]
        grid[0, 0].set(xlim=(-reach, reach), ylim=(max(len(lines), 1) - 0.4, -0.6))
        grid[0, 0].set_yticks(range(len(lines)), labels)
        grid[0, 1].set_xlabel("Ours minus published, in standard errors of the difference")
        if not lines:
            grid[0, 1].text(0, 0, "Not compared", ha="center", backgroundcolor="white")
        figures.legend(figure, {_ROWS[method]: style for method, style in styles.items()})
        return figure

    def variables(self) -> dict[str, str]:
        """Return the verdicts and the counts that the book quotes."""
        return {
            "verdict": self.verdict(),
            "conclusion": self.claims.on_the_main_finding(),
            "claims": self.claims.on_the_wider_claims(),
            "control": self._control(),
            "lengths": self._lengths(),
            "counts": self._counts(),
        }

    def verdict(self) -> Markdown:
        """Say whether the figures agree."""
        if self.judged.empty:
            return Markdown(
                "No cell of this run has the paper's process, prior and size, so nothing is "
                "compared with the published figures."
            )
        if (self.judged["verdict"] == "agrees").all():
            return Markdown(
                f"All {len(self.judged)} published figures that we can compare are within three "
                "standard errors of ours."
            )
        return Markdown(
            f"Of the {len(self.judged)} published figures that we can compare, not all are within "
            "three standard errors of ours."
        )

    def _counts(self) -> str:
        apart = self.judged["errors_apart"].abs()
        if apart.empty:
            return "This run has no such figure, so the table and the plot below are empty."
        return (
            f"This run has {len(apart)} figures to compare. Of those, "
            f"{(apart <= USUAL_ERRORS).sum()} are within two standard errors of the published "
            f"value, and {(apart <= MANY_ERRORS).sum()} within three. If both programs are right, "
            f"chance alone would put up to about {BEYOND_BY_CHANCE * len(apart):.0f} beyond two."
        )

    def _control(self) -> str:
        """Give the coverages of the ICC with 40 clusters and a right model."""
        hardest = "dgp == 'normal' and functional == 'icc' and size == 40"
        rows = self.summary.query(hardest).set_index("method")
        if rows.empty:
            return "This run has no such control with the paper's constants and sizes."
        covered = {
            method: f"{percent(row.coverage)} ({fixed(100 * row.coverage_mcse, 1)})"
            for method, row in rows.iterrows()
        }
        return (
            f"There the IJSE covered {covered['ijse']} in this run, and the posterior SD "
            f"{covered['post_sd']}. Monte Carlo errors are in parentheses."
        )

    def _lengths(self) -> str:
        """Say where the run's length, and not its design, departs from the paper's."""
        studies = self.studies.values()
        if any(study.replications < type(study).replications for study in studies):
            return (
                "At least one study here has fewer replications than the paper's, so its agreement "
                "proves less, and a miss is more often due to an underestimated Monte Carlo error."
            )
        if any(name in study.departures for study in studies for name in SAMPLING):
            return (
                "This run's numbers of draws or resamples differ from the paper's. That changes "
                "the noise in each standard error, which can move coverage a little."
            )
        return "This run has the paper's numbers of draws and resamples, and no fewer replications."


def _written(rows: pd.DataFrame) -> pd.DataFrame:
    """The paper's figures and ours as text, each with the heading of its column."""
    rows = rows.rename(columns={"mcse": "ours_mcse"})
    errors = rows[rows["measure"] != "coverage"]
    errors = errors.assign(
        heading="SE",
        published=errors["published"].apply(fixed, decimals=3),
        ours=tables.with_errors(errors, "ours"),
    )
    coverages = rows[rows["measure"] == "coverage"]
    coverages = coverages.assign(
        heading="% covered",
        published=coverages["published"].map(points),
        ours=tables.with_errors(coverages, "ours", 100),
    )
    return pd.concat([errors, coverages])


def _gap(rows: pd.DataFrame) -> str:
    """The larger gap from the paper among the figures of one method in one cell."""
    if (rows["verdict"] == "set aside").any():
        return "Set aside"
    gap = rows["errors_apart"].abs().max()
    return f"**{fixed(gap, 1)}**" if gap > USUAL_ERRORS else fixed(gap, 1)
