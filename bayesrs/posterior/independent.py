"""The posterior of independently simulated alternatives."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from bayesrs import _checks
from bayesrs.models.data import as_samples, labels_of
from bayesrs.models.marginals import Marginals
from bayesrs.models.moments import Moments
from bayesrs.models.priors import Prior
from bayesrs.numerics.runtime import Floats, compiled, padded_size, random_key
from bayesrs.posterior import exact_all, monte_carlo, opportunity_cost, pairwise
from bayesrs.posterior.labelled import Posterior, TooFewReplicationsError

# Padding is a point mass so far down that it changes no result.
_PADDING = Marginals(loc=-1e300, scale=0.0, df=math.inf)


class ConstantOutputWarning(UserWarning):
    """An alternative's replications are all equal, so its mean is taken as known."""


def _pairwise_range(
    marginals: Marginals, start: int, stop: int, delta: float, method: str
) -> Array:
    def add(index: Array, values: Array) -> Array:
        value = pairwise.pairwise_pgs(marginals, index, delta, pairwise.NEGLIGIBLE, method)
        return values.at[index].set(value)

    return lax.fori_loop(start, stop, add, jnp.zeros_like(marginals.loc))


_pairwise = compiled(_pairwise_range, "method")
_estimate_pgs = compiled(monte_carlo.estimate_pgs)
_eoc_of_leader = compiled(opportunity_cost.eoc_of_leader)


class IndependentPosterior(Posterior):
    """Independent means W_i = loc_i + scale_i T_i, with T_i Student t on df_i degrees of freedom.

    `fit` makes one from data. PGS is exact to 1e-8, and all k values together cost O(k).

    Args:
        loc: The centres, with the output's own sign.
        scale: One for all or one each. Zero is a point mass.
        df: One for all or one each, at least 1. The default, infinity, is the normal law.
        names: The alternatives' names; by default those of `loc`, or 0..k − 1.
        goal: "max" or "min".

    Example:
        >>> import bayesrs as brs
        >>> post = brs.IndependentPosterior([3.0, 0.0], scale=1.0, df=2)
        >>> round(post.pgs(1.0, of=0), 3), round(post.pgs(1.0, of=0, method="welch"), 3)
        (0.937, 0.976)
    """

    def __init__(
        self,
        loc: Any,
        scale: Any,
        df: Any = math.inf,
        names: Sequence[Hashable] | None = None,
        goal: str = "max",
    ) -> None:
        labels = labels_of("loc", loc, names)
        _checks.several(len(labels))
        loc = _checks.per_alternative("loc", loc, labels)
        scale = _checks.per_alternative("scale", scale, labels)
        df = _checks.per_alternative("df", df, labels)
        _checks.require_finite("loc", loc, labels)
        _checks.require_finite("scale", scale, labels)
        _checks.require("scale", scale, scale >= 0, "zero or positive", labels)
        _checks.require("df", df, df >= 1, "at least 1", labels)
        super().__init__(Marginals(_checks.sign_of(goal) * loc, scale, df), labels, goal)
        extra = padded_size(loc.size) - loc.size
        self._padded = Marginals(
            *(
                np.append(a, np.full(extra, fill))
                for a, fill in zip(self._marginals, _PADDING, strict=True)
            )
        )
        self._model: tuple[Prior, Moments] | None = None

    @classmethod
    def _fitted(
        cls, prior: Prior, moments: Moments, names: pd.Index, goal: str
    ) -> "IndependentPosterior":
        """From a bound prior and moments, both with larger better."""
        fewest = prior.fewest_replications()
        short = np.flatnonzero(moments.n < fewest)
        if short.size:
            raise TooFewReplicationsError(
                f"too few observations of {_checks.listed(names[short])}: "
                f"{_checks.plain(names[short[0]])!r} has {moments.n[short[0]]} and this prior "
                f"needs at least {fewest[short[0]]}. Run more replications, or give a proper "
                "prior (NormalGamma) or the variance (KnownVariance)"
            )
        loc, scale, df = prior.update(moments)
        posterior = cls(_checks.sign_of(goal) * loc, scale, df, names, goal)
        posterior._model, posterior._n = (prior, moments), moments.n
        return posterior

    def _warn_of_weak_data(self) -> Self:
        if constant := self._seemingly_constant():
            _checks.warn(
                f"all replications of {_checks.listed(constant)} are equal, so the mean is taken "
                "as known exactly (a point mass). A few equal values do not prove zero variance: "
                "with rare events, run more replications or give a NormalGamma prior",
                ConstantOutputWarning,
            )
        return self

    def _caveats(self) -> list[str]:
        """Clauses for a guarantee's sentence."""
        constant = self._seemingly_constant()
        return [f"it takes {_checks.listed(constant)} to be constant"] if constant else []

    def _seemingly_constant(self) -> list[Hashable]:
        """The alternatives whose variance the data, rather than the user, put at zero."""
        return list(self.names[(self._marginals.scale == 0) & np.isfinite(self._marginals.df)])

    def update(
        self,
        more_data: Any,
        *,
        by: Any = None,
        value: Hashable = None,
        replication: Hashable = None,
    ) -> "IndependentPosterior":
        """The posterior after more replications of some or all alternatives; this one is kept.

        `more_data` takes every layout that `fit` takes. The result is that of fitting all the
        data at once.
        """
        if self._model is None:
            raise ValueError(
                "this posterior was built from loc and scale, so it has no model of the "
                "replications to update; make it with fit(data) or fit(Summary(...))"
            )
        prior, moments = self._model
        more = as_samples(more_data, by, value, replication, self.names)
        added = Moments.empty(len(self.names))
        if where := _checks.positions(self.names, list(more.names)):  # type: ignore[arg-type]
            for field, values in zip(added, more._moments().times(self._sign), strict=True):
                field[where] = values
        return self._fitted(prior, moments.merge(added), self.names, self.goal)._warn_of_weak_data()

    def _pgs(self, delta: float, index: int | None, method: str) -> Floats:
        k = len(self.names)
        if method != "exact":
            start, stop = (0, k) if index is None else (index, index + 1)
            return np.asarray(_pairwise(self._padded, start, stop, delta, method))[start:stop]
        if index is None:
            return exact_all.pgs_of_all(self._padded, k, delta)
        return np.atleast_1d(np.asarray(exact_all.pgs_of_one(self._padded, index, delta)))

    def _pgs_mc(self, delta: float, draws: int, seed: int) -> Floats:
        estimate = _estimate_pgs(self._padded, delta, draws, random_key(seed))
        return np.asarray(estimate)[: len(self.names)]

    def _eoc_of_leader(self) -> float:
        return float(_eoc_of_leader(self._padded))

    def _deviations(self, draws: int, rng: np.random.Generator) -> Floats:
        _, scale, df = self._marginals
        return scale * rng.standard_t(np.minimum(df, 1e20), (draws, scale.size))
