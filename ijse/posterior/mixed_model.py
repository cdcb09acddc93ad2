"""What a fit's random effects add to each cluster's log-likelihood, and the doubts about it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ijse.core.checks import check_choice, listing
from ijse.posterior import arrays, formats, grouping, hierarchy, marginal
from ijse.posterior.effects import Effects, declared, keyed, level_dim, matched
from ijse.posterior.units import Pointwise
from ijse.posterior.variable import Variable, are_positions, as_list, look_up, summed

MOST_SHARED = 200  # parameters to regress on and to check

JOINT = (
    "This is the joint likelihood of the rows and the random effects, which can be far off for an "
    "outcome that is not normal or for unequal clusters. Give the effects themselves as effects, "
    "beside their log-density, for the marginal likelihood."
)
UNSEEN = (
    "If the model has random effects for these clusters, a log-likelihood conditional on them "
    "gives wrong SEs: declare them, or pass effects and their log-density as cluster_log_lik."
)


class MixedModel:
    """A fit's variables, sorted into random effects and the parameters that units share.

    `codes` is each row's cluster, if any, and `ids` labels the clusters or else the rows. Let
    `seen` watch the log-likelihood, and then ask for `terms`.
    """

    def __init__(
        self,
        posterior: Mapping[str, Variable],
        log_lik: Pointwise,
        codes: np.ndarray | None,
        ids: pd.Index | None,
        layouts: set[tuple[int, ...]],
        *,
        random_effects: Mapping[str, Any] | None = None,
        cluster_log_lik: Any = None,
        effects: Any = None,
        likelihood: str = "marginal",
    ) -> None:
        self.likelihood = check_choice("likelihood", likelihood, ("marginal", "joint"))
        self.posterior, self.ids, self.clustered = posterior, ids, codes is not None
        self.grouped = self.clustered or log_lik.repeated
        self.has_none, self.package, self.n_effects = random_effects == {}, "", 0
        self.notes, self.doubts, self.cautions = list[str](), list[str](), list[str]()
        if not isinstance(random_effects, Mapping | None):
            raise TypeError('random_effects must map effects to their SD, as in {"u": "sigma_u"}.')
        if random_effects if cluster_log_lik is not None else effects is not None:
            raise ValueError(
                "Give random_effects alone, or else effects and the log-density of them all as "
                "cluster_log_lik. In PyMC, pm.stats.compute_log_prior(idata) stores that."
            )
        self.effects = self._given(effects, layouts, "effects")
        if cluster_log_lik is None:
            self.effects = self._normal(random_effects)
        self.densities = self._given(cluster_log_lik, layouts, "cluster_log_lik")

        sources = [name for each in self.effects for name in each.sources]
        others = {name: v for name, v in posterior.items() if name not in sources}
        counts = {len(each.labels) for each in self.effects if len(each.labels) > 9}
        counts |= {len(ids)} if ids is not None and self.grouped else set()
        local = {n: v for n, v in others.items() if log_lik.lengths & {v.size, *v.data.shape[2:]}}
        # With no effects to compare it with, a value for each row is judged by `seen`.
        judged = {n: v for n, v in others.items() if self.effects or n not in local}
        self.suspects = hierarchy.likely_effects(judged, counts - log_lik.lengths)
        self.shared = [name for name in others if name not in (*local, *self.suspects)]
        self.n_shared = sum(others[name].size for name in self.shared)
        self.names, self.theta = self._parameters(int(np.prod(max(layouts))))

        n_rows = len(codes) if codes is not None else 0 if ids is None else len(ids)
        unplaced = {len(each.labels) for each in self.effects if not len(each.owner)}
        lacks_cluster = not self.grouped and len(unplaced) == 1 and max(unplaced) < n_rows / 2
        step = 1 if unplaced and not lacks_cluster else max(1, (n_rows or 10**9) // grouping.ROWS)
        self.latent = {} if self.effects else hierarchy.free_by_row(local, step, self.theta)
        watched = [each.values for each in self.effects] or [*self.latent.values()]
        self.seen = grouping.Followers(watched, self.theta, step)

    def _normal(self, random_effects: Mapping[str, Any] | None) -> list[Effects]:
        packages = formats.recognise(self.posterior)
        if random_effects is None:
            self.package = " and ".join(packages)
            found = [each for effects in packages.values() for each in effects]
            return [self._labelled(each, None) for each in found if self.ids is not None]
        # R's packages keep variances and correlations under names of their own.
        from_r = [each for key in ("brms", "rstanarm") for each in packages.get(key, ())]
        found = [each for each in from_r if set(each.sources) & set(random_effects)]
        for name, given in random_effects.items():
            if not any(name in each.sources for each in from_r):
                found.append(declared(name, given, self.posterior, self.ids))
        return [self._labelled(each, "random_effects") for each in found]

    def _given(self, given: Any, layouts: set[tuple[int, ...]], argument: str) -> list[Effects]:
        """Read effects or their log-density, as names, as variables, or keyed by cluster."""
        found = []
        for item in as_list(given):
            if not isinstance(item, str | Variable):
                if self.ids is None:
                    raise ValueError(f"{argument} needs cluster, the ID of each observation")
                values = arrays.by_cluster(given, self.ids, layouts, argument)
                if argument == "effects":
                    return keyed(values, self.ids)
                return [
                    Effects.of_any_kind(argument, self.ids, values, owner=np.arange(len(values)))
                ]
            v = look_up(item, self.posterior, argument) if isinstance(item, str) else item
            dim = level_dim(v, self.ids, argument)
            found.append(
                Effects.of_any_kind(v.name, v.dims[dim], v.by_level(dim), sources=[v.name])
            )
        return [self._labelled(each, argument) for each in found]

    def _labelled(self, effects: Effects, argument: str | None) -> Effects:
        """Match levels to clusters by label. A caller's, if they are as many, must match."""
        owner = matched(effects.labels, self.ids) if self.grouped or argument else None
        if (
            owner is None
            and argument
            and self.ids is not None
            and len(effects.labels) == len(self.ids)
        ):
            starts = [start for start in (0, 1) if are_positions(effects.labels, start)]
            if self.clustered:
                remedy = "the labels that the model was given"
                if starts:
                    remedy = f"the index that picked each row's effect, counted from {starts[0]}"
                raise ValueError(
                    f"{argument}: {effects.name!r} is labelled {listing(effects.labels, 4)}, but "
                    f"the clusters are {listing(self.ids, 4)}. Pass as cluster {remedy}."
                )
            owner = np.arange(len(self.ids))  # `seen` checks it
        effects.owner = effects.owner if owner is None else owner
        return effects

    def _parameters(self, n_draws: int) -> tuple[list[str], np.ndarray]:
        """Give the shared parameters' names and draws, those of the smallest variables first."""
        chosen: dict[str, np.ndarray] = {}
        most = min(MOST_SHARED, n_draws // 10)
        for variable in sorted(map(self.posterior.__getitem__, self.shared), key=lambda v: v.size):
            for name, draws in variable.columns().items() if len(chosen) < most else ():
                if (
                    len(chosen) < most
                    and np.isfinite(draws).all()
                    and not arrays.is_constant(draws)
                ):
                    chosen[name] = draws
        return list(chosen), np.array([*chosen.values()], float).reshape(-1, n_draws)

    def terms(self, codes: np.ndarray) -> Iterator[tuple[str, pd.Index, np.ndarray, np.ndarray]]:
        """Yield what is to be added to the clusters: a name, labels, (levels, draws) and owners."""
        followed = (self.seen.levels >= 0).mean(axis=1) if len(self.seen.rows) else ()
        effects, ids = self.effects, pd.RangeIndex(len(codes)) if self.ids is None else self.ids
        one_each = not self.clustered and any(len(each.labels) == len(ids) for each in effects)
        if self.package and one_each and max(followed) < 0.1:
            self.notes.append("The log-likelihood is free of the random effects, so is marginal.")
            return
        effects, self.doubts = grouping.place(effects, self.seen, self.theta, codes, self.clustered)
        self._doubt([n for n, share in zip(self.latent, followed, strict=False) if share > 0.5])
        for each in self.densities:
            twins = (e.owner for e in effects if e.labels.equals(each.labels))
            if not len(owner := each.owner if len(each.owner) else next(twins, each.owner)):
                raise ValueError(
                    f"cluster_log_lik: {each.name!r} runs over {len(each.labels):,} groups, not "
                    f"the {len(ids):,} units. Pass cluster; if the groups are nested in the "
                    "clusters, name their effects too."
                )
            self.n_effects += len(owner) * (not effects)
            yield "cluster_log_lik", each.labels, summed(each.values), owner
        if effects:
            self._describe(effects)
            added = marginal.cluster_terms(
                effects, self.theta, len(ids), self.likelihood != "joint"
            )
            yield "the random effects' density", ids, added, np.arange(len(ids))

    def _doubt(self, latent: list[str]) -> None:
        """Warn of effects that are undeclared or lack their density, and of the joint route."""
        known = list(self.effects)
        if self.densities:
            named = self._given([n for n in self.suspects if not known], set(), "")
            known = grouping.covered(known or named, self.densities, self.theta)
            if not self.effects and self.likelihood == "marginal":
                self.cautions.append(JOINT)
            self.doubts += hierarchy.not_densities([d for d in self.densities if d.sources])
        names = [*self.suspects, *(name for each in self.effects for name in each.sources)]
        names = [n for n in names if not any(n in each.sources for each in known)]
        missed = [n for n in names if not hierarchy.is_copy(self.posterior[n], known)]
        if (missed := missed + latent * (not self.densities)) and not self.has_none:
            self.doubts.append(hierarchy.undeclared(missed, self.grouped or missed == latent))
        elif self.clustered and not (known or self.densities or self.has_none):
            self.notes.append(UNSEEN)

    def _describe(self, effects: list[Effects]) -> None:
        self.n_effects = sum(each.values[..., 0].size for each in effects)
        names = "; ".join(map(str, effects))
        source = f", as recognised by {self.package}'s names" * bool(self.package)
        how = f"Random effects of the {self.likelihood} likelihood"
        self.notes.append(f"{how}{source}: {names}.")
        shared = {name: self.posterior[name] for name in self.shared}
        for each in effects:
            self.doubts += hierarchy.misdeclared(each, shared if not self.package else {})
        wanted = marginal.DRAWS_PER_EFFECT * (size := marginal.longest(effects))
        if self.theta.shape[1] < wanted and self.likelihood == "marginal":
            self.cautions.append(
                f"Too few draws to integrate out the {size:,} random effects of the largest "
                f"cluster, so the IJSE may be far off. Take at least {wanted:,} draws."
            )
