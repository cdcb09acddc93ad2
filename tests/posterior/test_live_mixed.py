"""Real mixed fits by Bambi, PyMC and NumPyro, against the exact marginal likelihood at their draws.

Bambi is told the clusters alone. PyMC's effects are non-centred and NumPyro's centred.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import ijse
from ijse.models import literal

pytestmark = [pytest.mark.samplers, pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")]

K, SIZE, DRAWS = 80, 6, 4000
PYMC = {"chains": 2, "cores": 1, "tune": 500, "random_seed": 0, "progressbar": False}
MODELS = ["logistic", "poisson", "slopes", "three-level"]
CODES, X = np.repeat(np.arange(K), SIZE), np.tile(np.linspace(-1, 2, SIZE), K)
# A school's rows fall into one, two, three or six classes.
IN_SCHOOL = np.arange(SIZE) // np.resize([6, 3, 2, 1], K)[:, None]
CLASSES = pd.factorize(CODES * SIZE + IN_SCHOOL.ravel())[0]


def data(model):
    """Uniform effects and heavy-tailed errors, so that no model is right."""
    rng = np.random.default_rng(MODELS.index(model))
    u, v = rng.uniform(-2, 2, (2, K))[:, CODES]
    eta, errors = 0.5 * X + u, rng.standard_t(6, K * SIZE)
    y = {
        "logistic": rng.binomial(1, special.expit(eta + u - 1)),
        "poisson": rng.poisson(np.exp(eta - 1)),
        "slopes": eta + (0.4 * u + 0.6 * v) * X + errors,
        "three-level": eta + rng.normal(0, 1.2, K * SIZE)[CLASSES] + errors,
    }[model]
    names = rng.permutation([f"school {k}" for k in range(K)])
    return pd.DataFrame({"y": y, "x": X, "g": names[CODES], "c": [f"class {c}" for c in CLASSES]})


def marginal(model, y, a, b, sd, sigma=None, sd2=None, rho=0.0):
    """Each cluster's log-likelihood, (draws, K), by quadrature or in closed form."""
    y, x, fixed = y.reshape(K, SIZE), X[:SIZE], a[:, None] + b[:, None] * X[:SIZE]
    if model in ("logistic", "poisson"):
        z = np.linspace(-6, 6, 97)
        eta = fixed[:, None] + (sd[:, None] * z)[..., None]
        cumulant = np.logaddexp(0, eta) if model == "logistic" else np.exp(eta)
        return special.logsumexp(eta @ y.T - (cumulant.sum(axis=2) + z**2 / 2)[..., None], axis=1)
    columns = []
    for own, classes in zip(y, IN_SCHOOL, strict=True):
        second = np.outer(x, x) if model == "slopes" else classes == classes[:, None]
        parts = [np.ones((SIZE, SIZE)), np.eye(SIZE), second, x + x[:, None]]
        cov = np.tensordot(np.transpose([sd**2, sigma**2, sd2**2, rho * sd * sd2]), parts, 1)
        e = (own - fixed)[..., None]
        columns.append(np.linalg.slogdet(cov)[1] + (e * np.linalg.solve(cov, e)).sum(axis=(1, 2)))
    return -np.transpose(columns) / 2


def check(result, model, rows, **names):
    """`names` says which of the result's rows each argument of `marginal` is."""
    draws = {key: result.draws[name].to_numpy() for key, name in names.items()}
    exact = marginal(model, rows["y"].to_numpy(), **draws)
    expected = literal.ijse(np.array(list(draws.values())), exact)
    assert list(result.summary()["ijse"][list(names.values())]) == pytest.approx(expected, rel=0.12)
    assert not [message for message in result.warnings if "wrong" in message or "joint" in message]


@pytest.mark.parametrize("model", MODELS)
def test_bambi(model):
    rows, names = data(model), {"a": "Intercept", "b": "x", "sd": "1|g_sigma"}
    terms, family, more = {
        "logistic": ("(1 | g)", "bernoulli", {}),
        "poisson": ("(1 | g)", "poisson", {}),
        # Bambi has no correlation between terms.
        "slopes": ("(x | g)", "gaussian", {"sigma": "sigma", "sd2": "x|g_sigma"}),
        "three-level": ("(1 | g) + (1 | c)", "gaussian", {"sigma": "sigma", "sd2": "1|c_sigma"}),
    }[model]
    fit = pytest.importorskip("bambi").Model(f"y ~ x + {terms}", rows, family=family)
    idata = fit.fit(DRAWS // 2, **PYMC)
    fit.compute_log_likelihood(idata)
    result = ijse.from_arviz(idata, cluster=rows["g"])
    check(result, model, rows, **names, **more)
    assert "recognised by Bambi's names" in repr(result)
    with pytest.warns(ijse.IJSEWarning, match="Pass each row's 'g' as cluster"):
        ijse.from_arviz(idata)
    with pytest.raises(TypeError, match=r"model\.compute_log_likelihood"):
        ijse.from_arviz(fit)


@pytest.mark.parametrize("model", MODELS)
def test_pymc(model):
    pm, rows = pytest.importorskip("pymc"), data(model)
    names, effects = {"a": "a", "b": "b", "sd": "sd"}, {"u": "sd"}
    with pm.Model(coords={"g": rows["g"].unique(), "term": ["one", "x"]}):
        eta = pm.Normal("a", 0, 10) + pm.Normal("b", 0, 10) * X
        if model == "slopes":
            root, *_ = pm.LKJCholeskyCov("L", n=2, eta=1, sd_dist=pm.HalfNormal.dist(5, shape=2))
            dims = ("g", "term")
            u = pm.Deterministic("u", pm.Normal("z", dims=dims) @ root.T, dims=dims)
            eta += u[CODES, 0] + u[CODES, 1] * X
            names |= {"sd": "L_stds[0]", "sd2": "L_stds[1]", "rho": "L_corr[0,1]"}
            effects = {"u": "L"}
        else:
            scaled = pm.HalfNormal("sd", 5) * pm.Normal("z", dims="g")
            eta += pm.Deterministic("u", scaled, dims="g")[CODES]
        if model == "three-level":  # these are stored unscaled only
            eta += pm.HalfNormal("sd2", 5) * pm.Normal("w", shape=len(set(CLASSES)))[CLASSES]
            names["sd2"], effects["w"] = "sd2", 1
        if model == "logistic":
            pm.Bernoulli("y", logit_p=eta, observed=rows["y"])
        elif model == "poisson":
            pm.Poisson("y", pm.math.exp(eta), observed=rows["y"])
        else:
            pm.Normal("y", eta, pm.HalfNormal("sigma", 5), observed=rows["y"])
            names["sigma"] = "sigma"
        idata = pm.sample(DRAWS // 2, **PYMC)
        pm.compute_log_likelihood(idata, progressbar=False)
        check(
            ijse.from_arviz(idata, cluster=rows["g"], random_effects=effects), model, rows, **names
        )
        pm.stats.compute_log_prior(idata, progressbar=False)
    free = ["z", "w"] if model == "three-level" else "z"
    check(ijse.from_arviz(idata, cluster=rows["g"], effects=free), model, rows, **names)


@pytest.mark.parametrize("model", MODELS)
def test_numpyro(model):
    jax, numpyro = pytest.importorskip("jax"), pytest.importorskip("numpyro")
    rows, dist, sample = data(model), numpyro.distributions, numpyro.sample
    names, effects = {"a": "a", "b": "b", "sd": "sd"}, {"u": ("a", "sd")}

    def program():
        a, b = sample("a", dist.Normal(0, 10)), sample("b", dist.Normal(0, 10))
        if model == "slopes":
            sd, root = (
                sample("sd", dist.HalfNormal(5).expand([2])),
                sample("L", dist.LKJCholesky(2)),
            )
            u = sample("u", dist.MultivariateNormal(scale_tril=sd[:, None] * root).expand([K]))
            eta = a + u[CODES, 0] + (b + u[CODES, 1]) * X
            names.update(sd="sd[0]", sd2="sd[1]", rho="L[1,0]")
            effects["u"] = (0, "sd", "L")
        else:
            u = sample("u", dist.Normal(a, sample("sd", dist.HalfNormal(5))).expand([K]))
            eta = u[CODES] + b * X
        if model == "three-level":
            within = dist.Normal(0, sample("sd2", dist.HalfNormal(5)))
            eta += sample("v", within.expand([CLASSES.max() + 1]))[CLASSES]
            names["sd2"] = effects["v"] = "sd2"
        if model == "logistic":
            outcome = dist.Bernoulli(logits=eta)
        elif model == "poisson":
            outcome = dist.Poisson(jax.numpy.exp(eta))
        else:
            outcome, names["sigma"] = dist.Normal(eta, sample("sigma", dist.HalfNormal(5))), "sigma"
        sample("y", outcome, obs=rows["y"].to_numpy())

    kernel = numpyro.infer.NUTS(program)
    mcmc = numpyro.infer.MCMC(kernel, num_warmup=500, num_samples=DRAWS, progress_bar=False)
    mcmc.run(jax.random.key(0))
    check(ijse.from_arviz(mcmc, cluster=CODES, random_effects=effects), model, rows, **names)
