"""IJ standard errors from any sampler's draws."""

from typing import Any

import pandas as pd

from ijse.core.result import Result
from ijse.posterior import arrays
from ijse.posterior.fit import Bounds, analyse_fit
from ijse.posterior.units import Pointwise
from ijse.posterior.variable import gather


def from_draws(
    draws: Any,
    log_lik: Any,
    *,
    cluster: Any = None,
    cluster_log_lik: Any = None,
    effects: Any = None,
    bounds: Bounds | None = None,
    debias: bool = False,
    level: float = 0.95,
) -> Result:
    """Robust standard errors for the posterior means of any model, from one run of its sampler.

    A mixed model needs `cluster`, and also `effects` and `cluster_log_lik` unless `draws` holds the
    effects as brms, rstanarm or Bambi names them.

    Parameters
    ----------
    draws : mapping, DataFrame or array
        Draws of each functional, of shape ``(draws,)`` or ``(chains, draws)``. Further axes make
        a vector of functionals.
    log_lik : array, DataFrame or iterable of them
        Each observation's log-likelihood at the same draws, of shape ``(draws, n)`` or
        ``(chains, draws, n)``. It may be memory-mapped, or come as successive blocks of
        observations, and is read once. A DataFrame's columns label the observations.
    cluster : sequence, optional
        One ID for each observation. Clusters are then the independent units.
    cluster_log_lik : mapping, DataFrame or array, optional
        The log-density of each cluster's random effects at every draw, keyed by cluster ID. An
        array with one column for each cluster will do when the IDs are 0 to K - 1 or 1 to K.
    effects : mapping, DataFrame or array, optional
        The draws of those effects, ``(draws, clusters[, terms])``, keyed in the same way. With
        them the likelihood is the marginal one, and without them the joint one.
    bounds : mapping, optional
        Name to ``(low, high)``, with None for no bound, for the interval to respect.
    debias : bool
        Remove the Monte Carlo noise that inflates the IJSE when there are few draws for the
        number of parameters.
    level : float
        Level of the intervals.

    Returns
    -------
    Result

    Examples
    --------
    A model that takes the SD to be 1 when it is 3 understates the SE of the mean threefold:

    >>> import ijse, numpy as np
    >>> rng = np.random.default_rng(1)
    >>> y = rng.normal(0, 3, size=400)
    >>> mu = rng.normal(y.mean(), 1 / np.sqrt(400), size=4000)
    >>> result = ijse.from_draws({"mu": mu}, -0.5 * (y - mu[:, None]) ** 2)
    >>> row = result.summary().loc["mu"]
    >>> round(row["ijse"] / row["post_sd"])
    3
    """
    log_lik = arrays.without_bookkeeping(log_lik)
    axes, blocks = arrays.log_lik_blocks(log_lik, draws)
    names, values, n_chains = arrays.stack_draws(draws, axes)
    arrays.check_same_order(draws, log_lik, axes)
    labels = None
    if hasattr(log_lik, "__array__"):
        arrays.check_orientation(whole := arrays.real_array(log_lik, "log_lik"))
        labels = arrays.labels_of(log_lik)
        labels = pd.RangeIndex(whole.shape[-1]) if labels is None else labels
    if cluster is None and cluster_log_lik is not None and effects is None:
        raise ValueError("cluster_log_lik needs cluster, or effects if each row has its own")
    by_chain = values.T.reshape(n_chains, -1, len(names))
    return analyse_fit(
        gather(names, by_chain),
        Pointwise(blocks, labels, set()),
        dict(zip(names, values, strict=True)),
        cluster=cluster,
        cluster_log_lik=cluster_log_lik,
        effects=effects,
        bounds=bounds,
        debias=debias,
        level=level,
    )
