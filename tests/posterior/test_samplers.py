"""Real fits by NumPyro, PyMC and Bambi, against sandwich and jackknife standard errors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import ijse

az = pytest.importorskip("arviz")

# The IJSE and its references agree only as n grows: 10% covers that and the Monte Carlo error.
TOLERANCE = 0.1
PYMC = {"chains": 2, "cores": 1, "tune": 500, "random_seed": 0, "progressbar": False}


def ses(result):
    return result.summary()["ijse"].to_numpy()


def near(values, tolerance=TOLERANCE):
    return pytest.approx(np.asarray(values), rel=tolerance)


@pytest.fixture(scope="module")
def rows():
    """Unequal error variances, and errors and a predictor that are shared within schools."""
    rng = np.random.default_rng(0)
    school = rng.permutation(np.repeat(np.arange(100), 5))
    x = rng.normal(size=100)[school] + 0.5 * rng.normal(size=500)
    noise = rng.normal(size=(2, 100))[:, school] + rng.normal(size=(2, 500))
    m = 0.5 * x + noise[0] * (0.3 + np.abs(x))
    y = 0.5 * m + noise[1] * (0.3 + np.abs(x))
    count = rng.negative_binomial(1, 1 / (1 + np.exp(1 + 0.3 * x)))
    return pd.DataFrame({"school": school, "x": x, "m": m, "y": y, "count": count})


@pytest.fixture(scope="module")
def panel():
    """Random intercepts and slopes; the labels are in neither sorted order nor order of rows."""
    rng = np.random.default_rng(1)
    codes = np.repeat(np.arange(120), 8)
    x = np.tile(np.linspace(-1.5, 1.5, 8), 120)
    u, v = rng.uniform(-2, 2, size=(2, 120))
    y = 1 + u[codes] + rng.normal(size=len(x))
    data = pd.DataFrame({"g": rng.permutation(120)[codes] + 5, "x": x, "y": y})
    return data.assign(sloped=y + v[codes] * x).sample(frac=1, random_state=0)


def jackknife(panel, outcome, slopes):
    """Leave-one-cluster-out SEs of the mean intercept and of the effects' SDs.

    Every cluster has the same centred x, so least squares by cluster gives the estimates.
    """
    fits, errors = [], []
    for _, group in panel.groupby("g"):
        design = np.vander(group["x"], 1 + slopes, increasing=True)
        fit, rss, *_ = np.linalg.lstsq(design, group[outcome], rcond=None)
        fits.append(fit)
        errors.append(rss / (len(group) - len(fit)) / (design**2).sum(axis=0))
    fits, errors, k = np.array(fits), np.array(errors), len(fits)
    estimates = [
        [fits[keep, 0].mean(), *np.sqrt(fits[keep].var(axis=0, ddof=1) - errors[keep].mean(axis=0))]
        for keep in ~np.eye(k, dtype=bool)
    ]
    return np.sqrt((k - 1) * np.var(estimates, axis=0))


def run_numpyro(model, n_draws, **options):
    jax, infer = pytest.importorskip("jax"), pytest.importorskip("numpyro.infer")
    mcmc = infer.MCMC(infer.NUTS(model), num_warmup=300, num_samples=n_draws, progress_bar=False)
    mcmc.run(jax.random.key(0))
    return az.from_numpyro(mcmc, log_likelihood=True, **options)


def test_numpyro_poisson_regression_matches_the_sandwich(rows):
    numpyro, dist = pytest.importorskip("numpyro"), pytest.importorskip("numpyro.distributions")

    def model():
        beta = numpyro.sample("beta", dist.Normal(0, 10).expand([2]))
        rate = dist.transforms.ExpTransform()(beta[0] + beta[1] * rows["x"].to_numpy())
        numpyro.sample("count", dist.Poisson(rate), obs=rows["count"].to_numpy())

    idata = run_numpyro(model, 4000, coords={"term": ["one", "x"]}, dims={"beta": ["term"]})
    peer = smf.poisson("count ~ x", rows)
    plain, clustered = ijse.from_arviz(idata), ijse.from_arviz(idata, cluster=rows["school"])
    assert list(plain.summary().index) == ["beta[one]", "beta[x]"]
    assert ses(plain) == near(peer.fit(disp=0, cov_type="HC0").bse)
    groups = {"groups": rows["school"]}
    assert ses(clustered) == near(peer.fit(disp=0, cov_type="cluster", cov_kwds=groups).bse)
    assert all(ses(plain) > 1.5 * plain.summary()["post_sd"])


@pytest.mark.samplers
def test_numpyro_effects_centred_on_a_mean(panel):
    numpyro, dist = pytest.importorskip("numpyro"), pytest.importorskip("numpyro.distributions")
    codes, _ = pd.factorize(panel["g"])

    def model():
        mu = numpyro.sample("mu", dist.Normal(0, 10))
        tau, sigma = (numpyro.sample(name, dist.HalfNormal(5)) for name in ("tau", "sigma"))
        a = numpyro.sample("a", dist.Normal(mu, tau).expand([120]))
        numpyro.sample("y", dist.Normal(a[codes], sigma), obs=panel["y"].to_numpy())

    idata = run_numpyro(model, 8000)
    result = ijse.from_arviz(
        idata, ["mu", "tau"], cluster=codes, random_effects={"a": ("mu", "tau")}
    )
    assert ses(result) == near(jackknife(panel, "y", slopes=False))
    with pytest.warns(ijse.IJSEWarning, match="have the mean 'mu'"):
        ijse.from_arviz(idata, cluster=codes, random_effects={"a": "tau"})


@pytest.mark.samplers
def test_pymc_mediation_matches_the_joint_sandwich(rows, tmp_path):
    pm = pytest.importorskip("pymc")
    with pm.Model(coords={"row": rows.index}):
        pm.Data("school", rows["school"], dims="row")
        m0, a, y0, c, b = (pm.Normal(name, 0, 10) for name in ("m0", "a", "y0", "c", "b"))
        sd = pm.HalfNormal("sd", 5, shape=2)
        x, m = rows["x"].to_numpy(), rows["m"].to_numpy()
        pm.Normal("m", m0 + a * x, sd[0], observed=m, dims="row")
        pm.Normal("y", y0 + c * x + b * m, sd[1], observed=rows["y"], dims="row")
        idata = pm.sample(2000, **PYMC)
        with pytest.raises(ValueError, match=r"pm\.compute_log_likelihood"):
            ijse.from_arviz(idata)
        pm.compute_log_likelihood(idata, progressbar=False)

    first, second = smf.ols("m ~ x", rows).fit(), smf.ols("y ~ x + m", rows).fit()
    da, db = (np.linalg.pinv(fit.model.exog)[-1] * fit.resid for fit in (first, second))
    influence = second.params["m"] * da + first.params["x"] * db
    ab = {"ab": lambda p: p["a"] * p["b"]}
    assert ses(ijse.from_arviz(idata, ab, units="same")) == near([np.linalg.norm(influence)])

    idata.to_netcdf(str(tmp_path / "fit.nc"))
    clustered = ijse.from_arviz(tmp_path / "fit.nc", ab, units="same", cluster="school")
    assert ses(clustered) == near([np.linalg.norm(influence.groupby(rows["school"]).sum())])


@pytest.mark.samplers
def test_pymc_correlated_effects_through_their_log_prior(panel):
    pm = pytest.importorskip("pymc")
    codes, labels = pd.factorize(panel["g"])
    with pm.Model(coords={"g": labels, "term": ["one", "x"]}):
        mean, sigma = pm.Normal("mean", 0, 10, dims="term"), pm.HalfNormal("sigma", 5)
        chol, *_ = pm.LKJCholeskyCov("chol", n=2, eta=1, sd_dist=pm.HalfNormal.dist(5, shape=2))
        u = pm.MvNormal("u", mean, chol=chol, dims=("g", "term"))
        fitted = u[codes, 0] + u[codes, 1] * panel["x"].to_numpy()
        pm.Normal("y", fitted, sigma, observed=panel["sloped"].to_numpy())
        idata = pm.sample(3000, **PYMC)
        pm.compute_log_likelihood(idata, progressbar=False)
        pm.stats.compute_log_prior(idata, var_names=["u"], progressbar=False)

    options = {"functionals": ["mean[one]", "chol_stds"], "cluster": panel["g"], "debias": True}
    result = ijse.from_arviz(idata, cluster_log_lik="u", **options)
    assert ses(result) == near(jackknife(panel, "sloped", slopes=True))
    result = ijse.from_arviz(idata, random_effects={"u": ("mean", "chol")}, **options)
    assert ses(result) == near(jackknife(panel, "sloped", slopes=True))


@pytest.mark.samplers
def test_bambi_regression_matches_the_sandwich(rows):
    model = pytest.importorskip("bambi").Model("y ~ x + m", rows)
    idata = model.fit(2000, **PYMC)
    model.compute_log_likelihood(idata)
    result = ijse.from_arviz(idata)
    assert set(result.summary().index) == {"Intercept", "x", "m", "sigma"}
    found = result.summary().loc[["Intercept", "x", "m"], "ijse"].to_numpy()
    assert found == near(smf.ols("y ~ x + m", rows).fit(cov_type="HC0").bse)
    assert not any("hierarchical" in message for message in result.warnings)


@pytest.mark.samplers
def test_bambi_conditional_likelihood_is_wrong_and_the_remedy_right(panel):
    model = pytest.importorskip("bambi").Model("sloped ~ x + (x | g)", panel)
    idata = model.fit(4000, **PYMC)
    model.compute_log_likelihood(idata)
    names = ["Intercept", "1|g_sigma", "x|g_sigma"]
    truth = jackknife(panel, "sloped", slopes=True)

    with pytest.warns(ijse.IJSEWarning, match="Pass each row's 'g' as cluster"):
        ijse.from_arviz(idata, names)
    conditional = ijse.from_arviz(idata, names, cluster=panel["g"], random_effects={})
    assert ses(conditional)[0] < 0.5 * truth[0]

    effects = {"1|g": "1|g_sigma", "x|g": "x|g_sigma"}
    options = {"random_effects": effects, "likelihood": "joint", "debias": True}
    joint = ijse.from_arviz(idata, names, cluster=panel["g"], **options)
    # A non-centred chain mixes slowly here, so the Monte Carlo error counts.
    assert all(abs(ses(joint) - truth) < 0.05 * truth + 3 * joint.summary()["ijse_mcse"])
    assert not any("hierarchical" in message for message in joint.warnings)
