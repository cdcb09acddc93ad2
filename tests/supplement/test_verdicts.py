"""The chapters' verdicts, on made-up runs whose right reading is known and on real ones."""

import math
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from ijse.simulation import AnovaStudy, MediationStudy, MultilevelStudy, Outcome, run
from supplement import headline, tails, verdicts
from supplement.runs import cases, on_null_effects


def made_up(ses, functional="icc", dgp="misspecified"):
    """Normal quantiles for estimates, and at each size the given posterior SD and IJSE."""
    estimate = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    labels = {"study": "icc", "dgp": dgp, "functional": functional, "replication": range(1000)}
    rows = pd.concat(
        pd.DataFrame(labels).assign(size=n, estimate=estimate, post_sd=post, ijse=ij, bootstrap=ij)
        for n, (post, ij) in ses.items()
    )
    return Outcome(MultilevelStudy(), rows, rows)


def case(*arguments, **options):
    return cases(made_up(*arguments, **options))[0]


@pytest.mark.parametrize(
    ("first", "last", "said"),
    [
        (0.8, 0.5, "relative error worse"),
        (0.5, 0.8, "relative error smaller"),
        (1.5, 1.2, "relative error smaller"),
        (0.8, 1.3, "changed its sign"),
        (0.8, 0.79, "no clear difference"),
    ],
)
def test_a_trend_within_noise_is_no_trend(first, last, said):
    assert said in verdicts.trend(case({40: (first, 1), 80: (0.3, 1), 120: (last, 1)}))


# An SE of 0.5 covers 2Φ(0.98) − 1 = 67% of the time, and one of 0.8 covers 88%.
def test_the_bootstrap_is_said_to_win_only_if_it_does():
    outcome = made_up({40: (0.5, 0.8)})
    assert "did not clearly cover more or less" in verdicts.rival(cases(outcome)[0])
    outcome.replicates["bootstrap"] = 1.0
    assert "covered more often than the IJSE's" in verdicts.rival(cases(outcome)[0])
    assert "was 95.0%" in verdicts.rival(cases(outcome)[0])


@pytest.mark.parametrize(
    ("marginal", "conditional", "said"),
    [
        (0.9, 0.6, "further from its benchmark for the conditional"),
        (1.6, 0.9, "nearer to its benchmark for the conditional"),
        (1.2, 0.8, "not clearly nearer"),
    ],
)
def test_the_two_r2_are_ranked_by_their_distance_on_either_side(marginal, conditional, said):
    assert said in verdicts.which_r2(case({40: (marginal, 1)}), case({40: (conditional, 1)}))


@pytest.mark.parametrize(
    ("ses", "said"),
    [
        ((0.5, 0.8), "All three standard errors were too small. The relative error was −50.0%"),
        ((1, 1), "All three standard errors were within Monte Carlo error"),
        ((0.5, 1), "The posterior SD was too small"),
    ],
)
def test_the_three_errors_share_a_verdict_only_if_they_agree(ses, said):
    assert verdicts.errors(case({40: ses}).rows).startswith(said)


def test_a_few_small_ratios_do_not_make_the_ijse_typically_smaller():
    outcome = made_up({40: (1, 1.02)})
    outcome.replicates["bootstrap"] = np.where(np.arange(1000) < 100, 5.0, 1.0)
    text = verdicts.ratios(cases(outcome)[0], "bootstrap")
    assert "a median of 1.02" in text
    assert "the larger in 900 of the 1,000" in text


@pytest.mark.parametrize(
    ("ses", "hidden"),
    [({5: (1.4, 1), 10: (0.6, 1)}, True), ({5: (0.98, 1), 10: (0.6, 1)}, False)],
)
def test_an_average_that_cancels_clear_errors_says_so(ses, hidden):
    said = "At *K* = 5 the posterior SD was too large, at +40.0%"
    text = verdicts.errors(case(ses).rows)
    assert (said in text) == ("The averages hide" in text) == hidden


def test_the_first_page_claims_no_fault_that_the_run_lacks():
    sound = headline.finding({"icc": made_up({40: (1, 1)})})
    assert "did not clearly cover too seldom" in sound["finding"]
    assert "did not clearly cover too seldom" in sound["remains"]
    no_repair = headline.finding({"icc": made_up({40: (1, 1.5)})})
    assert "raised" not in no_repair["finding"]
    runs = {"icc": made_up({40: (0.8, 0.8)}), "r2": made_up({40: (0.5, 1)}, "r2_marginal")}
    faulty = headline.finding(runs)
    assert "67% of the time. That was the worst case, for the marginal *R*²" in faulty["finding"]
    assert "raised it to 95%" in faulty["finding"]
    assert "neither clearly helped nor harmed the rest" in faulty["remains"]
    assert "for some quantities, but not for all" in faulty["remains"]
    harmful = headline.finding({"icc": made_up({40: (0.8, 0.5)})})
    assert "lowered it to 67%" in harmful["finding"]
    assert "brought no quantity's coverage clearly nearer" in harmful["remains"]


def test_a_zero_is_blamed_only_in_the_study_whose_quantity_it_is():
    no_slope = MultilevelStudy(slope=0)
    assert on_null_effects({"icc": no_slope, "anova": AnovaStudy()}) == ""
    assert "zero for the marginal *R*²," in on_null_effects({"icc": no_slope, "r2": no_slope})
    assert on_null_effects({"mediation": MediationStudy(a_correct=0)}) == ""


def test_a_step_from_one_side_of_the_level_to_the_other_is_no_repair():
    said = headline.finding({"icc": made_up({40: (1.04, 0.97)})})
    assert "neither clearly helped" in said["remains"]


def test_more_coverage_is_no_gain_once_it_passes_the_level():
    said = headline.finding({"icc": made_up({40: (1, 2)})})
    assert "took at least one further away" in said["remains"]


def test_the_first_sentence_does_not_show_off_the_one_quantity_that_gained():
    runs = {"icc": made_up({40: (0.4, 1)})}
    for name in "r2_marginal", "r2_conditional":
        runs[name] = made_up({40: (1, 0.6)}, name)
    assert "harmed the coverage of more quantities" in headline.finding(runs)["finding"]


SHORT = {"n_draws": 300, "burn_in": 50, "n_boot": 12, "boot_draws": 40, "boot_burn_in": 20}
NULL_PATHS = {"a_correct": 0, "b_correct": 0, "a_misspecified": 0, "b_misspecified": 0}
DESIGNS = {
    "null effects": (
        MediationStudy(sizes=(100, 200), replications=150, **NULL_PATHS, **SHORT),
        AnovaStudy(sizes=100, replications=100, delta=0, **SHORT),
        MultilevelStudy(sizes=20, replications=60, slope=0, variance_between=0, **SHORT),
    ),
    "normal errors, few clusters": (
        MediationStudy(sizes=50, replications=10, **SHORT),
        AnovaStudy(sizes=(50, 100), replications=100, dgps="normal", **SHORT),
        MultilevelStudy(sizes=(5, 8), replications=100, dgps="normal", **SHORT),
    ),
}
FIGURE = r"([−+]?[\d.]+)(?:%| points)\s\(([\d.]+)\)"


@cache
def book(design):
    """The outcomes of a real run, and all that the chapters would quote from it."""
    mediation, anova, both = (run(study, jobs=1, progress=False) for study in DESIGNS[design])
    outcomes = {"mediation": mediation, "anova": anova}
    for name in "icc", "r2":
        rows = both.replicates[both.replicates["study"] == name]
        outcomes[name] = Outcome(both.study, rows, both.summary[both.summary["study"] == name])
    return outcomes, verdicts.chapter_variables(outcomes) | headline.finding(outcomes)


def figures_in(text):
    return [(float(v.replace("−", "-")), float(e)) for v, e in re.findall(FIGURE, text)]


def assert_side(sentence, words, distance, error):
    """The sentence has the words for the side on which a reader's arithmetic puts the figure."""
    below, within, above = (re.search(pattern, sentence) is not None for pattern in words)
    assert below + within + above == 1, sentence
    rounding = 0.15
    if within:
        assert abs(distance) <= 2 * error + rounding, sentence
    else:
        assert (distance if above else -distance) >= max(2 * error - rounding, 0), sentence


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    ("name", "functional"),
    [
        ("mediation", "indirect_std"),
        ("anova", "eta2"),
        ("icc", "icc"),
        ("r2", "r2_marginal"),
        ("r2", "r2_conditional"),
    ],
)
def test_each_verdict_holds_against_the_studys_table(design, name, functional):
    outcomes, said = book(design)
    summary = outcomes[name].summary.query("functional == @functional and dgp != 'correct'")
    table = 100 * summary.groupby("method")[["coverage", "rel_err"]].mean()

    on_posterior, on_ijse, _ = said[functional].split("**")[1].split(".")
    on_average, *_ = said[functional].split(" The averages hide")
    (post, post_error), (ij, ij_error), (gain, gain_error) = figures_in(on_average)
    assert [post, ij] == pytest.approx(table["coverage"][["post_sd", "ijse"]].tolist(), abs=0.051)
    assert gain == pytest.approx(ij - post, abs=0.151)
    against_95 = "too seldom", "within Monte Carlo", "than they should"
    assert_side(on_posterior, against_95, post - 95, post_error)
    assert_side(on_ijse, against_95, ij - 95, ij_error)
    against_posterior = "s covered less", "not clearly", "s covered more"
    assert_side(on_ijse, against_posterior, gain, gain_error)

    text, *_ = said[f"{functional}_errors"].split(" The averages hide")
    sentences = text.split(". ")
    if text.startswith("All three"):
        sentences = [sentences[0]] * 3
    methods = "post_sd", "ijse", "bootstrap"
    for method, sentence, (value, error) in zip(methods, sentences, figures_in(text), strict=True):
        assert value == pytest.approx(table["rel_err"][method], abs=0.051)
        assert_side(sentence, ("too small", "within Monte Carlo", "too large"), value, error)


@pytest.mark.parametrize("design", DESIGNS)
def test_no_figure_is_missing(design):
    _, said = book(design)
    assert not [key for key, text in said.items() if re.search(r"^$|\bnan\b|–", text)]


def test_with_both_paths_zero_all_three_errors_are_called_too_large():
    # The IJSE then exceeds the true SE by the mean of a chi variable on 2 df, 1.25, and the others
    # by more.
    _, said = book("null effects")
    assert "All three standard errors were too large." in said["indirect_correct"]
    assert "more often than they should" in said["indirect_correct"]
    assert said["eta2_control"] == "This run has no control."


def test_with_only_normal_errors_no_model_is_called_wrong_but_the_mediations():
    _, said = book("normal errors, few clusters")
    assert "its model is true throughout" in said["icc_design"]
    assert "leaves that process out" in said["icc_tails"]
    assert "has only the control" in said["icc_control"]
    assert "follows the paper" not in verdicts.design_note(AnovaStudy(dgps="normal"))
    assert said["finding"].startswith("This run of the four studies has a wrong model only for the")
    assert "for the standardized indirect effect" in said["finding"]
    assert "At *K* = 5," in said["icc_fewest"]
    assert "At *K* = 8," in said["icc_most"]


@pytest.mark.parametrize(("kappa_y", "kind"), [(0.3, "warning"), (0, "note")])
def test_the_box_warns_only_of_an_infinite_variance(kappa_y, kind):
    outcome = Outcome(MediationStudy(kappa_y=kappa_y), None, None)
    assert verdicts.benchmark_box(outcome).startswith(f"::: {{.callout-{kind}}}")


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"seed": 2}, "follows the paper's design."),
        ({"dgps": ["normal", "misspecified"]}, "follows the paper's design. It adds a control"),
        ({"dgps": "normal"}, "model is true throughout"),
        ({"sizes": 200}, "departs from the paper in `sizes`."),
    ],
)
def test_the_design_is_said_to_be_the_papers_only_when_it_is(changes, said):
    assert said in verdicts.design_note(AnovaStudy(**changes))


def test_the_bootstraps_own_noise_matches_a_simulation():
    sds = np.random.default_rng(0).standard_normal((20000, 20)).std(axis=1, ddof=1)
    ends = map(float, verdicts.bootstrap_noise(AnovaStudy(n_boot=20)).split(" to "))
    assert list(ends) == pytest.approx(np.quantile(1 / sds, [0.05, 0.95]), abs=0.015)


@pytest.mark.parametrize(
    ("kappa_m", "kappa_y"), [(0.45, 0.3), (0, 0.3), (0, 0.8), (0.45, 0), (-0.3, 0.9), (-0.3, 0.5)]
)
def test_the_share_with_infinite_variance_matches_direct_integration(kappa_m, kappa_y):
    x = np.linspace(-8, 8, 16001)
    laplace = stats.laplace(scale=np.exp(kappa_m * np.abs(x)) / math.sqrt(2))
    # The integrand of E exp(2 kappa_y |M|) either dies away or does not.
    near, far = (2 * kappa_y * m + laplace.logpdf(m) for m in (1, 2))
    share = integrate.trapezoid(stats.norm.pdf(x) * (far >= near), x)
    study = MediationStudy(kappa_m=kappa_m, kappa_y=kappa_y)
    assert tails.unbounded_share(study) == pytest.approx(share, abs=1e-3)
    assert tails.has_finite_variance(study) == (share == 0)


def test_the_multilevel_variance_is_infinite_for_any_positive_lambda():
    assert "no finite variance" in tails.sentence(MultilevelStudy(nu=1000, lambda_=0.01))
    assert "has a finite variance" in tails.sentence(MultilevelStudy(lambda_=0))
    assert "has a finite variance" in tails.sentence(MultilevelStudy(variance_between=0))
    assert "leaves that process out" in tails.sentence(MultilevelStudy(dgps="normal"))
