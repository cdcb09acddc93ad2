"""What the paper's abstract, results and discussion claim, each restated as a bound on a figure.

`supplement.evidence` defines the columns that the expressions use, and reaches the verdicts.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Claim:
    """The claim that some figures lie between `low` and `high`, in every cell that it speaks of."""

    text: str  # in our words
    cells: str  # a query that picks the cells
    figures: str  # expressions, with commas between them
    low: float = -math.inf
    high: float = math.inf
    measure: str = ""  # the figures in words, where `text` does not name them
    pooled: bool = False  # whether to take each functional's sizes together
    less: str = ""  # a query for other cells, whose pooled figure is subtracted

    @property
    def quoted(self) -> bool:
        """Whether the bounds are numbers that the paper read off its own run."""
        return not self.measure

    @property
    def timed(self) -> bool:
        return "_time" in self.figures


RIGHT = "dgp == 'correct'"
CONTROLS = "dgp == 'normal'"
WRONG = "dgp == 'misspecified' and functional != 'indirect'"
RAW = "dgp == 'misspecified' and functional == 'indirect'"
STANDARDIZED = f"{WRONG} and functional == 'indirect_std'"
ETA2 = f"{WRONG} and functional == 'eta2'"
ICC = f"{WRONG} and functional == 'icc'"
MARGINAL = f"{WRONG} and functional == 'r2_marginal'"
CONDITIONAL = f"{WRONG} and functional == 'r2_conditional'"
FEW_CLUSTERS = f"{ICC} and size == 40"
MORE_CLUSTERS = f"{ICC} and size > 40"
# One functional stands for each set of fits, since they share their times.
TIMED = "dgp != 'normal' and functional in ['indirect_std', 'eta2', 'icc']"

ALL_ERRORS = "post_error, ijse_error, boot_error"
ALL_COVERAGES = "post_cover, ijse_cover, boot_cover"
ROBUST_COVERAGES = "ijse_cover, boot_cover"
ERROR_GAP = "ijse_error - boot_error"
ERROR_GAIN = "ijse_error - post_error"
COVERAGE_GAIN = "ijse_cover - post_cover"
COVERAGE_GAINS = f"{COVERAGE_GAIN}, boot_cover - post_cover"
SAVING = "boot_time / ijse_time"

# fmt: off
TOO_SMALL = Claim(
    "With a wrong model, the posterior SD is always much too small.",
    WRONG, "post_error", high=-0.10,
    measure="Its relative error",
)
LIKE_THE_BOOTSTRAP = Claim(
    "With a wrong model, the IJSE stays close to the bootstrap.",
    WRONG, ERROR_GAP, -0.05, 0.05,
    measure="Its relative error, less the bootstrap's",
)
ALWAYS_BETTER = Claim(
    "With a wrong model, the IJSE always covers better than the posterior SD.",
    WRONG, COVERAGE_GAIN, low=0,
    measure="Its coverage, less the posterior SD's",
)
HARMLESS = Claim(
    "With a right model, the IJSE costs little or no coverage beyond mediation too.",
    CONTROLS, COVERAGE_GAIN, low=-0.02,
    measure="Its coverage less the posterior SD's, in our controls",
)
AGREEMENT_IS_SAFE = Claim(
    "If the IJSE agrees with the posterior SD, the posterior SD can be trusted.",
    WRONG, "post_cover_if_near", low=0.93, pooled=True,
    measure="The posterior SD's coverage under a wrong model, where the two are within 10%",
)

GENERAL = [
    TOO_SMALL,
    Claim(
        "More data do not mend the posterior SD.",
        f"{WRONG} and size in [120, 600, 1000]", "post_error", high=-0.10,
        measure="Its relative error at each study's largest size",
    ),
    LIKE_THE_BOOTSTRAP,
    Claim(
        "With a wrong model, the IJSE covers within a few points of the bootstrap.",
        WRONG, "ijse_cover - boot_cover", -0.05, 0.05,
        measure="Its coverage, less the bootstrap's",
    ),
    ALWAYS_BETTER,
    Claim(
        "With a wrong model, the bootstrap always covers better than the posterior SD.",
        WRONG, "boot_cover - post_cover", low=0,
        measure="Its coverage, less the posterior SD's",
    ),
    Claim(
        "With a wrong model, the IJSE and the bootstrap still cover too seldom.",
        WRONG, ROBUST_COVERAGES, high=0.95, pooled=True,
        measure="Their coverages, over all sizes",
    ),
    Claim(
        "In mediation, the IJSE is of the right size even though the model is wrong.",
        STANDARDIZED, "ijse_error", -0.10, 0.10,
        measure="Its relative error for *ab*/sd(*Y*)",
    ),
    Claim(
        "With 40 clusters and a wrong model, no method serves the ICC well.",
        FEW_CLUSTERS, ALL_COVERAGES, high=0.90,
        measure="The three coverages",
    ),
    Claim(
        "With a right model, the three methods agree in mediation.",
        RIGHT, f"{ERROR_GAIN}, boot_error - post_error", -0.05, 0.05,
        measure="The other two's relative errors, less the posterior SD's",
    ),
    Claim(
        "With a right model, the IJSE costs little or no coverage in mediation.",
        RIGHT, COVERAGE_GAIN, low=-0.02,
        measure="Its coverage, less the posterior SD's",
    ),
    Claim(
        "With a right model, the IJSE matches the posterior SD on average beyond mediation too.",
        CONTROLS, ERROR_GAIN, -0.05, 0.05,
        measure="Its relative error less the posterior SD's, in our controls",
    ),
    HARMLESS,
    AGREEMENT_IS_SAFE,
    Claim(
        "A gap between the IJSE and the posterior SD is a sign of a wrong model.",
        WRONG, "apart", low=0, less="dgp != 'misspecified'",
        measure="How much more often the two differ by over 10% than under a right model",
    ),
    Claim(
        "Where there is such a gap, the IJSE is the better choice.",
        WRONG, "ijse_cover_if_apart - post_cover_if_apart", low=0, pooled=True,
        measure="Its coverage less the posterior SD's, in those data sets of a wrong model, over "
        "all sizes",
    ),
    Claim(
        "The IJSE takes a fraction of the bootstrap's time.",
        TIMED, SAVING, low=2,
        measure="The bootstrap's time over that of a fit with its IJSE",
    ),
    Claim(
        "The IJSE adds next to nothing to the time of a fit.",
        TIMED, "ijse_time / post_time", high=1.25,
        measure="The time of a fit with its IJSE, over that of the fit alone",
    ),
]

ORDER = [
    Claim(
        "The posterior SD is worse for the conditional *R*² than for the marginal.",
        CONDITIONAL, "post_error", high=0, less=MARGINAL,
        measure="Conditional less marginal",
    ),
    Claim(
        "The posterior SD is worse for the ICC than for the conditional *R*².",
        ICC, "post_error", high=0, less=CONDITIONAL,
        measure="ICC less conditional",
    ),
    Claim(
        "The posterior SD is least wrong for the marginal *R*².",
        f"{WRONG} and functional != 'r2_marginal'", "post_error", high=0, less=MARGINAL,
        measure="Each of the others less the marginal",
    ),
    Claim(
        "The posterior SD is safer for a functional with only slopes in its numerator.",
        STANDARDIZED, "post_error", low=0, less=ICC,
        measure="*ab*/sd(*Y*) less the ICC",
    ),
    Claim(
        "The posterior SD is worse for the raw indirect effect than for the standardized.",
        RAW, "post_error", high=0, less=STANDARDIZED,
        measure="*ab* less *ab*/sd(*Y*)",
    ),
]

MEDIATION = [
    Claim("Right model, every relative error", RIGHT, ALL_ERRORS, -0.04, 0.04),
    Claim("Right model, every coverage", RIGHT, ALL_COVERAGES, 0.93, 0.97),
    Claim("*ab*/sd(*Y*), posterior SD's relative error", STANDARDIZED, "post_error", -0.69, -0.49),
    Claim("*ab*/sd(*Y*), posterior SD's coverage", STANDARDIZED, "post_cover", 0.57, 0.73),
    Claim("*ab*/sd(*Y*), IJSE's coverage", STANDARDIZED, "ijse_cover", 0.88, 0.92),
    Claim("*ab*/sd(*Y*), bootstrap's coverage", STANDARDIZED, "boot_cover", 0.90, 0.94),
    Claim("*ab*/sd(*Y*), IJSE's error less the bootstrap's", STANDARDIZED, ERROR_GAP, -0.03, 0.03),
    Claim("*ab*/sd(*Y*), correlation of IJSE and bootstrap", STANDARDIZED, "correlation", low=0.90),
    Claim(
        "For *ab*/sd(*Y*), the IJSE and the bootstrap are both too small.",
        STANDARDIZED, "ijse_error, boot_error", high=0,
        measure="Their relative errors",
    ),
    Claim(
        "For *ab*/sd(*Y*), both beat the posterior SD.",
        STANDARDIZED, f"{ERROR_GAIN}, boot_error - post_error, {COVERAGE_GAINS}", low=0,
        measure="Their relative errors and coverages, less the posterior SD's",
    ),
    Claim(
        "For *ab*/sd(*Y*), their lead grows with the sample.",
        f"{STANDARDIZED} and size == 1000", f"{ERROR_GAIN}, boot_error - post_error", low=0,
        less=f"{STANDARDIZED} and size == 200",
        measure="Their lead in relative error at *N* = 1,000, less that at 200",
    ),
    Claim("*ab*, posterior SD's relative error", RAW, "post_error", -0.83, -0.62),
    Claim("*ab*, posterior SD's coverage", RAW, "post_cover", 0.58, 0.71),
    Claim("*ab*, IJSE's and bootstrap's coverage", RAW, ROBUST_COVERAGES, 0.92, 0.94),
    Claim("*ab*, IJSE's error less the bootstrap's", RAW, ERROR_GAP, -0.03, 0.03),
    Claim("*ab*, correlation of IJSE and bootstrap", RAW, "correlation", low=0.93),
]

ANOVA = [
    Claim("Posterior SD's relative error", ETA2, "post_error", -0.33, -0.21),
    Claim("Posterior SD's coverage", ETA2, "post_cover", 0.83, 0.85),
    Claim("IJSE's coverage", ETA2, "ijse_cover", 0.89, 0.92),
    Claim("Bootstrap's coverage", ETA2, "boot_cover", 0.92, 0.93),
    Claim("IJSE's error less the bootstrap's", ETA2, ERROR_GAP, -0.05, 0.05),
    Claim(
        "Posterior SD's relative error levels off. Its change from *N* = 400 to 600",
        f"{ETA2} and size == 600", "post_error", 0, 0, less=f"{ETA2} and size == 400",
    ),
    Claim(
        "The posterior SD gets worse from *N* = 200 to 400.",
        f"{ETA2} and size == 400", "post_error", high=0, less=f"{ETA2} and size == 200",
        measure="The change in its relative error",
    ),
    Claim(
        "The IJSE and the bootstrap cover better than the posterior SD.",
        ETA2, COVERAGE_GAINS, low=0,
        measure="Their coverages, less the posterior SD's",
    ),
]

INTRACLASS = [
    Claim("*K* = 40, every relative error", FEW_CLUSTERS, ALL_ERRORS, -0.33, -0.32),
    Claim("*K* = 40, every coverage", FEW_CLUSTERS, ALL_COVERAGES, 0.73, 0.83),
    Claim("*K* ≥ 80, posterior SD's relative error", MORE_CLUSTERS, "post_error", -0.42, -0.34),
    Claim("*K* ≥ 80, IJSE's relative error", MORE_CLUSTERS, "ijse_error", -0.30, -0.19),
    Claim("*K* ≥ 80, IJSE's error less the bootstrap's", MORE_CLUSTERS, ERROR_GAP, -0.03, 0.03),
    Claim("*K* ≥ 80, posterior SD's coverage", MORE_CLUSTERS, "post_cover", 0.75, 0.78),
    Claim("*K* ≥ 80, IJSE's and bootstrap's coverage", MORE_CLUSTERS, ROBUST_COVERAGES, 0.77, 0.83),
    Claim(
        "From 80 clusters on, the IJSE is much nearer the benchmark than the posterior SD is.",
        MORE_CLUSTERS, ERROR_GAIN, low=0.05,
        measure="Its relative error, less the posterior SD's",
    ),
    Claim(
        "The posterior SD does not improve with more clusters.",
        f"{ICC} and size == 120", "post_error", high=0, less=FEW_CLUSTERS,
        measure="Its relative error at *K* = 120, less that at 40",
    ),
]

EXPLAINED = [
    Claim("Marginal, posterior SD's relative error", MARGINAL, "post_error", -0.14, -0.12),
    Claim("Marginal, IJSE's relative error", MARGINAL, "ijse_error", -0.11, -0.08),
    Claim("Marginal, IJSE's error less the bootstrap's", MARGINAL, ERROR_GAP, -0.02, 0.02),
    Claim("Marginal, every coverage", MARGINAL, ALL_COVERAGES, 0.89, 0.93),
    Claim("Conditional, posterior SD's relative error", CONDITIONAL, "post_error", -0.34, -0.22),
    Claim("Conditional, IJSE's relative error", CONDITIONAL, "ijse_error", -0.23, -0.15),
    Claim("Conditional, IJSE's error less the bootstrap's", CONDITIONAL, ERROR_GAP, -0.03, 0.03),
    Claim("Conditional, posterior SD's coverage", CONDITIONAL, "post_cover", 0.84, 0.90),
    Claim("Conditional, IJSE's and bootstrap's coverage", CONDITIONAL, ROBUST_COVERAGES, 0.87, 0.9),
    Claim(
        "For both, the IJSE is nearer the benchmark than the posterior SD is.",
        f"{WRONG} and study == 'r2'", ERROR_GAIN, low=0, pooled=True,
        measure="Its relative error less the posterior SD's, over all sizes",
    ),
    Claim(
        "For the conditional *R*², the IJSE and the bootstrap improve coverage.",
        CONDITIONAL, COVERAGE_GAINS, low=0, pooled=True,
        measure="Their coverages less the posterior SD's, over all sizes",
    ),
    Claim(
        "Every method covers the marginal *R*² better than the ICC.",
        MARGINAL, ALL_COVERAGES, low=0, less=ICC,
        measure="The difference in coverage, over all sizes",
    ),
]

SPEED = [
    Claim("Mediation", f"{TIMED} and study == 'mediation'", SAVING, 10, 23),
    Claim("Mediation with a wrong model, by a caption in the paper", STANDARDIZED, SAVING, low=10),
    Claim("ANOVA, wrong model", ETA2, SAVING, 15, 27),
    Claim("Multilevel, wrong model", ICC, SAVING, 12, 14),
    Claim("All studies, in the discussion", TIMED, SAVING, 3, 28),
    Claim("All studies, in the overview figure", TIMED, SAVING, 50, 70),
]
# fmt: on

CLAIMS = {
    "general": GENERAL,
    "order": ORDER,
    "mediation": MEDIATION,
    "anova": ANOVA,
    "icc": INTRACLASS,
    "r2": EXPLAINED,
    "speed": SPEED,
}
