"""from_arviz on exact posterior draws, against the paper's formula written out."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ijse
from ijse.posterior import pointwise
from ijse.posterior.variable import Variable

az = pytest.importorskip("arviz")
xr = pytest.importorskip("xarray")

# The fits are small enough to draw warnings, which have tests of their own.
pytestmark = pytest.mark.filterwarnings("ignore::ijse.IJSEWarning")

CHAINS, DRAWS, K, SIZE = 2, 500, 30, 4
N = K * SIZE
SAMPLE = ("chain", "draw")


def formula(g, log_lik):
    """The paper's Algorithm 1."""
    g, log_lik = np.ravel(g), np.reshape(log_lik, (np.size(g), -1))
    n = log_lik.shape[1]
    influence = np.array([n * np.cov(g, column)[0, 1] for column in log_lik.T])
    return influence.std(ddof=1) / np.sqrt(n)


def by_group(log_lik, ids):
    return np.stack([log_lik[..., ids == k].sum(axis=-1) for k in np.unique(ids)], axis=-1)


def se(result, name="mu"):
    return result.summary().loc[name, "ijse"]


def close(value):
    return pytest.approx(value, rel=1e-9)


def tree(coords=None, **groups):
    """Build the container of whichever ArviZ is installed, from {name: (dims, values)}."""
    datasets = {}
    for group, variables in groups.items():
        lead = () if group.endswith("_data") else SAMPLE
        data = xr.Dataset({name: ((*lead, *dims), x) for name, (dims, x) in variables.items()})
        labels = {dim: (coords or {}).get(dim, range(size)) for dim, size in data.sizes.items()}
        datasets[group] = data.assign_coords({dim: np.array(x) for dim, x in labels.items()})
    return pack(datasets)


def pack(datasets):
    old = az.__version__.startswith("0.")
    return az.InferenceData(**datasets) if old else xr.DataTree.from_dict(datasets)


def dataset(idata, group):
    return idata[group].to_dataset() if isinstance(idata, xr.DataTree) else idata[group]


def edit(idata, **changes):
    names = idata.children if isinstance(idata, xr.DataTree) else idata.groups()
    return pack({name: changes.get(name, lambda d: d)(dataset(idata, name)) for name in names})


@pytest.fixture(scope="module")
def flat():
    """Two regressions with unit error variance on the same rows."""
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(N), rng.normal(size=N)])
    y, m = rng.normal(0, 2, size=(2, N))
    cov = np.linalg.inv(design.T @ design)
    beta = rng.multivariate_normal(cov @ design.T @ y, cov, size=(CHAINS, DRAWS))
    mu = rng.normal(m.mean(), N**-0.5, size=(CHAINS, DRAWS))
    fitted = beta @ design.T
    return SimpleNamespace(
        beta=beta,
        mu=mu,
        y=stats.norm.logpdf(y, fitted),
        m=stats.norm.logpdf(m, mu[..., None]),
        ids=rng.permutation(np.repeat(np.arange(K), SIZE)),
        posterior={"mu": ((), mu), "beta": (("term",), beta), "fitted": (("obs",), fitted)},
    )


def simple(flat, coords=None, **groups):
    groups = {"log_likelihood": {"m": (("obs",), flat.m)}} | groups
    return tree({"term": ["one", "age"]} | (coords or {}), posterior=flat.posterior, **groups)


@pytest.fixture(scope="module")
def nested():
    """A random-intercept model with unit error variance, by Gibbs sampling."""
    rng = np.random.default_rng(1)
    codes = rng.permutation(np.repeat(np.arange(K), SIZE))
    y = rng.normal(0, 1.1, K)[codes] + rng.normal(size=N)
    y -= y.mean()  # so that a forgotten mean is as hard to notice as it can be
    sums = np.bincount(codes, y)
    mu, tau, kept = np.zeros(CHAINS), np.ones(CHAINS), []
    for _ in range(DRAWS + 20):
        precision = SIZE + tau[:, None] ** -2
        a = rng.normal((sums + (mu / tau**2)[:, None]) / precision, precision**-0.5)
        mu = rng.normal(a.mean(axis=1), tau / np.sqrt(K))
        tau = np.sqrt(((a - mu[:, None]) ** 2).sum(axis=1) / rng.chisquare(K - 1, CHAINS))
        kept.append((a, mu, tau))
    a, mu, tau = (np.stack(x[20:], axis=1) for x in zip(*kept, strict=True))
    u = a - mu[..., None]
    rows, density = stats.norm.logpdf(y, a[..., codes]), stats.norm.logpdf(u, 0, tau[..., None])
    names = rng.permutation([f"school {k}" for k in range(K)])
    right = formula(tau, by_group(rows, codes) + density)
    return SimpleNamespace(**locals(), z=u / tau[..., None], ids=names[codes])


def multilevel(nested, labels=None, extra=None, **effects):
    posterior = {"mu": ((), nested.mu), "tau": ((), nested.tau)} | (extra or {})
    posterior |= {name: (("school",), x) for name, x in (effects or {"u": nested.u}).items()}
    return tree(
        {"school": nested.names if labels is None else labels},
        posterior=posterior,
        log_likelihood={"y": (("obs",), nested.rows)},
        constant_data={"school_idx": (("obs",), nested.codes)},
    )


def test_default_reports_labelled_parameters_by_the_papers_formula(flat):
    result = ijse.from_arviz(simple(flat, log_likelihood={"y": (("obs",), flat.y)}))
    assert list(result.summary().index) == ["mu", "beta[one]", "beta[age]"]
    assert se(result, "beta[age]") == close(formula(flat.beta[..., 1], flat.y))
    assert "'fitted'" in repr(result)


def test_variables_that_are_no_numeric_draws_are_passed_over(flat):
    others = {"sign": (SAMPLE, np.where(flat.mu > 0, "+", "-")), "fixed": ("term", [1.0, 2.0])}
    result = ijse.from_arviz(edit(simple(flat), posterior=lambda d: d.assign(others)))
    assert list(result.summary().index) == ["mu", "beta[one]", "beta[age]"]


def test_import_loads_no_optional_package():
    code = "import sys, ijse.posterior.saved; assert not {'xarray', 'arviz'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_functionals_by_name_element_and_function(flat):
    idata = simple(flat)
    assert list(ijse.from_arviz(idata, "beta[age]").summary().index) == ["beta[age]"]
    rules = {
        "product": lambda p: p["beta"].sel(term="age") * p["mu"],
        "turned": lambda p: (p["mu"] + p["beta"]).transpose("term", "draw", "chain"),
        "bare": lambda p: np.exp(p["mu"].values),
        "renamed": "mu",
    }
    result = ijse.from_arviz(idata, rules, bounds={"bare": (0, None), "turned": (-9, 9)})
    assert se(result, "product") == close(formula(flat.beta[..., 1] * flat.mu, flat.m))
    assert se(result, "turned[age]") == close(formula(flat.beta[..., 1] + flat.mu, flat.m))
    assert se(result, "bare") == close(formula(np.exp(flat.mu), flat.m))
    assert se(result, "renamed") == close(formula(flat.mu, flat.m))


def test_dimensions_and_draws_are_matched_by_label(flat):
    idata = edit(
        simple(flat),
        posterior=lambda d: d.isel(draw=slice(100, None)).transpose("draw", ..., "chain"),
        log_likelihood=lambda d: d.isel(chain=[1, 0]).transpose("obs", "draw", "chain"),
    )
    assert se(ijse.from_arviz(idata)) == close(formula(flat.mu[:, 100:], flat.m[:, 100:]))


def test_one_chain_without_its_dimension(flat):
    first = {group: lambda d: d.sel(chain=0) for group in ("posterior", "log_likelihood")}
    assert se(ijse.from_arviz(edit(simple(flat), **first))) == close(formula(flat.mu[0], flat.m[0]))


def test_datatree_and_netcdf(flat, tmp_path):
    idata = simple(flat, constant_data={"g": (("obs",), flat.ids.astype(str))})
    groups = ("posterior", "log_likelihood", "constant_data")
    datatree = xr.DataTree.from_dict({group: dataset(idata, group) for group in groups})
    idata.to_netcdf(str(tmp_path / "fit.nc"), engine="h5netcdf")
    for source in (datatree, tmp_path / "fit.nc", str(tmp_path / "fit.nc")):
        result = ijse.from_arviz(source, cluster="g")
        assert se(result) == close(formula(flat.mu, by_group(flat.m, flat.ids)))
        assert "beta[age]" in result.summary().index


@pytest.mark.parametrize("block_size", [1, 7000, 2**23])
def test_units(flat, block_size, monkeypatch):
    monkeypatch.setattr(pointwise, "BLOCK_SIZE", block_size)
    two = simple(flat, log_likelihood={"m": (("m_dim_0",), flat.m), "y": (("y_dim_0",), flat.y)})
    stacked = np.concatenate([flat.m, flat.y], axis=2)
    assert se(ijse.from_arviz(two, units="same")) == close(formula(flat.mu, flat.m + flat.y))
    assert se(ijse.from_arviz(two, units="different")) == close(formula(flat.mu, stacked))
    assert se(ijse.from_arviz(two, log_lik="m")) == close(formula(flat.mu, flat.m))

    grid = flat.m.reshape(CHAINS, DRAWS, SIZE, K)
    items = simple(flat, log_likelihood={"m": (("item", "person"), grid)})
    people = close(formula(flat.mu, grid.sum(axis=2)))
    assert se(ijse.from_arviz(items, units="person")) == people
    assert se(ijse.from_arviz(items, units="different", cluster="person")) == people
    assert se(ijse.from_arviz(items, units="different")) == close(formula(flat.mu, flat.m))


def test_a_log_likelihood_in_memory_is_not_copied(flat):
    term = Variable("m", flat.m, {"obs": pd.RangeIndex(N)})
    assert all(np.shares_memory(b, flat.m) for b in pointwise.find_units([term], None).blocks)


def test_cluster_in_each_form(flat):
    expected = close(formula(flat.mu, by_group(flat.m, flat.ids)))
    shuffle = np.random.default_rng(2).permutation(N)
    idata = edit(
        simple(flat, constant_data={"g": (("obs",), flat.ids), "h": (("h_dim_0",), flat.ids)}),
        log_likelihood=lambda d: d.assign_coords(site=("obs", flat.ids)),
        constant_data=lambda d: d.isel(obs=shuffle),
    )
    # The Series is a column of a sorted DataFrame, which the model saw in its sorted order.
    for cluster in (flat.ids, list(flat.ids), pd.Series(flat.ids, shuffle), "g", "h", "site"):
        assert se(ijse.from_arviz(idata, cluster=cluster)) == expected
    people = [f"p{i}" for i in range(N)]
    keyed = pd.Series(flat.ids, people).iloc[shuffle]
    assert se(ijse.from_arviz(simple(flat, {"obs": people}), cluster=keyed)) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"functionals": ["bta"]}, "Did you mean 'beta'"),
        ({"functionals": ["beta[sex]"]}, r"beta\[sex\]"),
        ({"functionals": {"f": lambda p: p["mu"].mean("draw")}}, "needs 'chain' and 'draw'"),
        ({"functionals": {"f": lambda p: p["mu"].values.T}}, "must start with"),
        ({"log_lik": "n"}, "no variable 'n'"),
        ({"log_lik": "mu"}, "not its sum"),
        ({"cluster": "school"}, "no coordinate or constant_data variable 'school'"),
        ({"cluster": "term"}, "runs over 'term'"),
        ({"cluster": [1, 1, 2]}, "3 IDs"),
        ({"cluster": [None, 1, 2] * 40}, "missing"),
        ({"units": "rows"}, "not 'rows'"),
    ],
)
def test_bad_options_are_named(flat, options, message):
    with pytest.raises(ValueError, match=message):
        ijse.from_arviz(simple(flat), **options)


def test_nothing_is_guessed(flat):
    two = {"m": (("a",), flat.m), "y": (("b",), flat.y)}
    grid = {"m": (("person", "item"), flat.m.reshape(CHAINS, DRAWS, K, SIZE))}
    renumbered = tree(
        posterior={"mu": ((), flat.mu[:, ::2])}, log_likelihood={"m": (("obs",), flat.m)}
    )
    short = edit(simple(flat), log_likelihood=lambda d: d.isel(draw=slice(1, None)))
    for idata, options, message in [
        (simple(flat, log_likelihood=two), {}, "several observed variables"),
        (simple(flat, {"b": range(N, 0, -1)}, log_likelihood=two), {"units": "same"}, "agree"),
        (simple(flat, log_likelihood=grid), {}, 'units="person" or units="item"'),
        (simple(flat, log_likelihood=grid), {"units": "same"}, "several observation dimensions"),
        (renumbered, {}, "does not line up"),
        (short, {}, "does not line up with the posterior along 'draw'"),
        (tree(posterior=flat.posterior), {}, "PyMC.*Bambi.*NumPyro.*Stan"),
        (tree(prior=flat.posterior), {}, "no posterior group"),
        ("nowhere.nc", {}, "no file"),
    ]:
        with pytest.raises(ValueError, match=message):
            ijse.from_arviz(idata, **options)
    with pytest.raises(TypeError, match="from_draws"):
        ijse.from_arviz({"mu": flat.mu})


@pytest.mark.filterwarnings("error:.*(hierarchical|each cluster)")
def test_every_way_to_add_the_random_effects_gives_the_joint_likelihood(nested):
    def density(p):
        return -0.5 * (p["u"] / p["tau"]) ** 2 - np.log(p["tau"])

    plain, numbers = multilevel(nested), 100 + np.argsort(nested.names)
    stored = multilevel(nested, u=nested.u, lp=nested.density)
    keyed = dict(zip(nested.names, np.moveaxis(nested.density, 2, 0), strict=True))
    effects = {"random_effects": {"u": "tau"}}
    for idata, options in [
        (plain, effects),
        (plain, effects | {"cluster": "school_idx"}),
        (multilevel(nested, range(K)), effects | {"cluster": nested.codes}),
        (
            multilevel(nested, numbers.astype(str)),
            effects | {"cluster": numbers[nested.codes] * 1.0},
        ),
        (multilevel(nested, u=nested.u, z=nested.z, a=nested.a), effects),
        (multilevel(nested, z=nested.z), {"random_effects": {"z": 1}}),
        (multilevel(nested, a=nested.a), {"random_effects": {"a": ("mu", "tau")}}),
        (plain, {"cluster_log_lik": density}),
        (plain, {"cluster_log_lik": density(dataset(plain, "posterior")).sortby("school")}),
        (plain, {"cluster_log_lik": keyed}),
        (stored, {"cluster_log_lik": "lp"}),
    ]:
        result = ijse.from_arviz(idata, **{"cluster": nested.ids} | options, likelihood="joint")
        assert se(result, "tau") == close(nested.right)
        assert list(result.summary().index) == ["mu", "tau"]


def test_random_effects_of_the_units_themselves(nested):
    grid = nested.rows[..., np.argsort(nested.codes)].reshape(CHAINS, DRAWS, K, SIZE)
    idata = tree(
        posterior={"tau": ((), nested.tau), "u": (("person",), nested.u)},
        log_likelihood={"y": (("person", "item"), grid)},
    )
    result = ijse.from_arviz(idata, units="person", random_effects={"u": "tau"}, likelihood="joint")
    assert se(result, "tau") == close(nested.right)
    with pytest.warns(ijse.IJSEWarning, match="hierarchical"):
        ijse.from_arviz(idata, units="person")


def test_a_missing_random_effect_term_is_a_warning(nested):
    other = np.random.default_rng(3).normal(size=nested.u.shape)
    clustered = {"cluster": nested.ids}
    for idata, options, message in [
        (multilevel(nested), clustered, "Pass random_effects={'u'"),
        (multilevel(nested), {}, "Pass cluster and random_effects={'u'"),
        (multilevel(nested, z=nested.z), {}, "hierarchical"),
        (multilevel(nested, a=nested.a), {}, "hierarchical"),
        (multilevel(nested, **{"1|g": 9 * nested.u}), {}, r"'1\|g'"),
        (
            multilevel(nested, u=nested.u, v=other),
            clustered | {"random_effects": {"u": "tau"}},
            "'v'",
        ),
    ]:
        with pytest.warns(ijse.IJSEWarning) as caught:
            result = ijse.from_arviz(idata, **options)
        assert any(pd.Series([str(w.message) for w in caught]).str.contains(message))
        assert "hierarchical" in repr(result)
    silent = ijse.from_arviz(multilevel(nested), ["mu", "u"], random_effects={}, **clustered)
    assert not any("random" in message for message in silent.warnings)


def test_random_effects_that_are_declared_wrongly(nested):
    extra = {"var": ((), nested.tau**2), "three": (("j",), np.stack([nested.tau] * 3, -1))}
    idata = multilevel(nested, extra=extra, u=nested.u, z=nested.z, a=nested.a, far=nested.a + 3)
    for effects, message in [
        ({"z": "tau"}, "non-centred"),
        ({"u": "var"}, "not a variance"),
        ({"far": "tau"}, "declared mean|declared SD"),
        ({"a": "tau"}, "have the mean 'mu'"),
    ]:
        with pytest.warns(ijse.IJSEWarning, match=message):
            ijse.from_arviz(idata, cluster=nested.ids, random_effects=effects)
    with pytest.warns(ijse.IJSEWarning, match="not their log-density.*compute_log_prior"):
        ijse.from_arviz(idata, cluster=nested.ids, cluster_log_lik="u")
    for options, message in [
        ({"random_effects": {"u": "mu"}}, "not always positive"),
        ({"random_effects": {"tau": "u"}}, "one value a draw"),
        ({"random_effects": {"u": "tua"}}, "Did you mean 'tau'"),
        ({"random_effects": {"u": "three"}}, "3 elements"),
        ({"random_effects": {"u": (0, "tau", "mu", 1)}}, "give 'u' an SD"),
        ({"random_effects": {"u": "tau"}, "cluster_log_lik": "z"}, "random_effects alone"),
        ({"effects": "u"}, "compute_log_prior"),
        ({"likelihood": "conditional"}, "likelihood must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            ijse.from_arviz(idata, cluster=nested.ids, **options)


def test_effects_are_never_matched_to_clusters_by_order(nested):
    for labels, cluster, message in [
        (range(K), nested.ids, "counted from 0"),
        (range(K), nested.codes + 1, "counted from 0"),
        (None, nested.codes, "labels that the model was given"),
        (np.argsort(nested.names), "school_idx", "either positions"),
    ]:
        with pytest.raises(ValueError, match=message):
            ijse.from_arviz(
                multilevel(nested, labels), cluster=cluster, random_effects={"u": "tau"}
            )
