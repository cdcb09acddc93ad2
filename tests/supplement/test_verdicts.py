"""The chapters' verdicts, on made-up runs whose right reading is known."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from ijse.simulation import AnovaStudy, MediationStudy, MultilevelStudy, Outcome
from supplement import headline, tails, verdicts
from supplement.runs import cases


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


# An SE of 0.5 covers 2Φ(0.98) − 1 = 67% of the time, and one of 0.8 covers 88%.
@pytest.mark.parametrize(
    ("ses", "said"),
    [
        ((0.5, 0.8), "only 67% of the time. The IJSE raised that to 88%, which is still too low."),
        ((0.5, 1), "only 67% of the time. The IJSE raised that to 95%.**"),
        ((0.5, 0.5), "The IJSE made no difference (67%)"),
        ((1, 0.8), "covered 95% of the time. The IJSE lowered that to 88%.**"),
    ],
)
def test_the_repair_is_described_as_it_was(ses, said):
    assert said in verdicts.repair(case({40: ses}))


@pytest.mark.parametrize(
    ("first", "last", "said"),
    [
        (0.8, 0.5, "made the posterior SD worse"),
        (0.5, 0.8, "made the posterior SD better"),
        (1.5, 1.2, "made the posterior SD better"),
        (0.8, 0.79, "made no difference"),
        (0.99, 1.01, "no clear error"),
    ],
)
def test_a_trend_within_noise_is_no_trend(first, last, said):
    assert said in verdicts.trend(case({40: (first, 1), 80: (0.3, 1), 120: (last, 1)}))


def test_sizes_are_grouped_by_what_the_ijse_did():
    text = verdicts.by_clusters(case({40: (0.8, 0.5), 80: (0.5, 0.8), 120: (0.5, 0.8)}))
    assert "With 40 clusters, the IJSE's intervals covered less often than" in text
    assert "With 80 and 120 they covered more often" in text
    assert "the best was 88%" in text
    assert "No method" not in verdicts.by_clusters(case({40: (0.8, 1)}))


def test_the_bootstrap_is_said_to_win_only_if_it_does():
    outcome = made_up({40: (0.5, 0.8)})
    assert "no more or less often" in verdicts.rival(cases(outcome)[0])
    outcome.replicates["bootstrap"] = 1.0
    assert "covered more often than the IJSE's: 95% against 88%" in verdicts.rival(
        cases(outcome)[0]
    )


def test_the_control_reports_what_a_true_model_leaves_wrong():
    assert "no control" in verdicts.control([case({40: (1, 1)})])
    assert "no method could be told" in verdicts.control([case({40: (1, 1)}, dgp="normal")])
    text = verdicts.control([case({40: (1, 0.8)}, dgp="normal")])
    assert "for the IJSE and the bootstrap the gap was more" in text
    assert text.startswith("**Even with normal errors")
    assert "covered only 88%" in text


def test_the_first_page_claims_no_fault_that_the_run_lacks():
    sound = headline.finding({"icc": made_up({40: (1, 1)})})
    assert "often enough" in sound["finding"]
    assert "too seldom" not in sound["finding"] + sound["remains"]
    runs = {"icc": made_up({40: (0.8, 0.8)}), "r2": made_up({40: (0.5, 1)}, "r2_marginal")}
    faulty = headline.finding(runs)
    assert "for the marginal *R*², only 67% of the time" in faulty["finding"]
    assert "raised that to 95%" in faulty["finding"]
    assert "made no difference for the ICC" in faulty["remains"]
    assert "too seldom for one of the two" in faulty["remains"]


@pytest.mark.parametrize(("kappa_y", "kind"), [(0.3, "warning"), (0, "note")])
def test_the_box_warns_only_of_an_infinite_variance(kappa_y, kind):
    outcome = Outcome(MediationStudy(kappa_y=kappa_y), None, None)
    assert verdicts.benchmark_box(outcome).startswith(f"::: {{.callout-{kind}}}")


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"seed": 2}, "has the paper's design."),
        ({"dgps": ["normal", "misspecified"]}, "has the paper's design, and adds a control"),
        ({"dgps": "normal"}, "working model is true"),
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
    assert "has a finite variance" in tails.sentence(MultilevelStudy(dgps="normal"))
