"""The posterior of independently simulated alternatives."""

import bisect
import math
from collections.abc import Hashable, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from bayesrs import _checks
from bayesrs.models.data import Samples, Summary, labels_of
from bayesrs.models.marginals import Marginals
from bayesrs.models.moments import Moments
from bayesrs.models.priors import Prior
from bayesrs.numerics.backend import portable
from bayesrs.numerics.qmc import Estimate
from bayesrs.numerics.runtime import Floats, Integers, compiled, padded_size
from bayesrs.posterior import exact, exact_all, opportunity_cost, pairwise, planning, subsets
from bayesrs.posterior.doubts import (
    ConstantOutputWarning,
    Doubt,
    require_replications,
)
from bayesrs.posterior.goodness import point_mass_credit
from bayesrs.posterior.labelled import Posterior
from bayesrs.posterior.maximum import Factors

# Padding is a point mass so far down that it changes no result.
PADDING = Marginals(loc=-1e300, scale=0.0, df=math.inf)
_SCENARIO_VALUES = 2**21


def _pad(marginals: Marginals) -> Marginals:
    extra = padded_size(marginals.loc.size) - marginals.loc.size
    return Marginals(
        *(np.append(a, np.full(extra, fill)) for a, fill in zip(marginals, PADDING, strict=True))
    )


def independent_pgs(marginals: Marginals, delta: float, indices: Sequence[int]) -> Floats:
    return exact_all.pgs_of(_pad(marginals), np.asarray(indices), delta)


@compiled
def _given_the_maximum(marginals: Marginals, delta: float, maxima: Array) -> tuple[Array, Array]:
    """Given each value of the largest mean: P(bad | not the best), and P(the best)."""
    factors, x = Factors.of(marginals).about(marginals.loc.max()), maxima[:, None]
    below = jnp.maximum(factors.each_cdf(x), 1e-300)
    bad = jnp.where(factors.included, factors.each_cdf(x - delta) / below, factors.loc + delta <= x)
    at_point = ~factors.included & (factors.loc == x)
    hazard = jnp.where(at_point.any(axis=1, keepdims=True), at_point, factors.each_pdf(x) / below)
    return bad.T, (hazard / jnp.maximum(hazard.sum(axis=1, keepdims=True), 1e-300)).T


def _pairwise_range(
    marginals: Marginals, start: int, stop: int, delta: float, method: str
) -> Array:
    def add(index: Array, values: Array) -> Array:
        value = pairwise.pairwise_pgs(marginals, index, delta, pairwise.NEGLIGIBLE, method)
        return values.at[index].set(value)

    return lax.fori_loop(start, stop, add, jnp.zeros_like(marginals.loc))


_pairwise = compiled(_pairwise_range, "method")
_point_mass_credit = compiled(point_mass_credit)
_eoc_of_leader = portable(compiled(opportunity_cost.eoc_of_leader))


def with_more_data(
    posterior: Posterior, more: Samples | Summary
) -> tuple[Moments, list[Floats] | None]:
    """A fitted posterior's moments and observations, with these added."""
    names = posterior.names
    added = Moments.empty(len(names))
    if where := _checks.positions(names, list(more.names)):  # type: ignore[arg-type]
        for field, values in zip(added, more._moments().times(posterior._sign), strict=True):
            field[where] = values
    observed = None
    if posterior._observed is not None and isinstance(more, Samples):
        observed = list(posterior._observed)
        for index, values in zip(where, more.values, strict=True):
            observed[index] = np.append(observed[index], values)
    return posterior._require_model(posterior._model)[1].merge(added), observed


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

    _padded: Marginals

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
        self._padded = _pad(self._marginals)
        self._model: tuple[Prior, Moments] | None = None

    @classmethod
    def _fitted(cls, prior: Prior, moments: Moments, names: pd.Index, goal: str) -> Self:
        """From a bound prior and moments, both with larger better."""
        require_replications(moments.n, prior.fewest_replications(), names)
        loc, scale, df = prior.update(moments)
        posterior = cls(_checks.sign_of(goal) * loc, scale, df, names, goal)
        posterior._model, posterior._n = (prior, moments), moments.n
        return posterior

    def _doubts(self) -> list[Doubt]:
        # With an infinite df it was the user, not the data, who put the variance at zero.
        constant = self.names[(self._marginals.scale == 0) & np.isfinite(self._marginals.df)]
        if constant.empty:
            return []
        message = (
            f"all replications of {_checks.listed(constant)} are equal, so the mean is taken as "
            "known exactly (a point mass). A few equal values do not prove zero variance: with "
            "rare events, run more replications or give a NormalGamma prior"
        )
        return [
            Doubt(
                ConstantOutputWarning,
                message,
                f"it takes {_checks.listed(constant)} to be constant",
            )
        ]

    def _updated(self, more: Samples | Summary) -> Self:
        (prior, _), (moments, observed) = (
            self._require_model(self._model),
            with_more_data(self, more),
        )
        return self._fitted(prior, moments, self.names, self.goal)._observing(observed)

    def _pgs(self, delta: float, indices: Sequence[int], tolerance: float | None) -> Estimate:
        values = exact_all.pgs_of(self._padded, np.asarray(indices), delta)
        return Estimate(values, np.full_like(values, exact.ACCURACY))

    def _pairwise(self, delta: float, indices: range, method: str) -> Floats:
        return np.asarray(_pairwise(self._padded, indices.start, indices.stop, delta, method))[
            indices
        ]

    def _subset_pgs(self, members: list[int], delta: float, tolerance: float | None) -> Estimate:
        # A member is good just when a member is best after δ is added to the members' means.
        able = np.array(members)[np.asarray(_point_mass_credit(self._padded, delta))[members] > 0]
        loc = self._padded.loc - self._padded.loc.max()
        loc[able] += delta
        return Estimate(exact_all.pgs_of(self._padded._replace(loc=loc), able, 0.0).sum(), 0.0)

    def _shortest_prefix(self, order: list[int], most: int, delta: float, confidence: float) -> int:
        def suffices(size: int) -> bool:
            return (
                size == len(self.names)
                or self._subset_pgs(order[:size], delta, None).value >= confidence
            )

        return (
            bisect.bisect_left(range(most), True, lo=1, key=suffices)
            if suffices(most)
            else most + 1
        )

    def _scenarios(self, delta: float) -> tuple[subsets.Scenarios, list[int]]:
        # Given the largest mean the rest is in closed form, so a few scenarios go far.
        k, rng = len(self.names), np.random.default_rng(0)
        count = int(np.clip(_SCENARIO_VALUES // self._padded.loc.size, 64, 1024))
        maxima = (
            self._marginals.loc - self._marginals.loc.max() + self._deviations(count, rng)
        ).max(axis=1)
        bad, best = (np.array(a)[:k] for a in _given_the_maximum(self._padded, delta, maxima))
        ranking = np.argsort(-self.pgs(delta).to_numpy(), kind="stable")
        return subsets.Scenarios(bad, best), ranking.tolist()

    def _top_up(self, delta: float, confidence: float) -> Integers | None:
        prior, moments = self._require_model(self._model)
        (loc, scale, df), weight = self._marginals, prior.weight(moments)

        def suffices(more: Integers) -> bool:
            shrunk = Marginals(loc, scale * np.sqrt(weight / (weight + more)), df + more)
            return independent_pgs(shrunk, delta, [int(loc.argmax())])[0] >= confidence

        return planning.fewest_more(
            planning.ratio_shares(self._marginals, weight, delta), weight, suffices
        )

    def _eoc_of_leader(self) -> float:
        return float(_eoc_of_leader(self._padded))

    def _deviations(self, draws: int, rng: np.random.Generator) -> Floats:
        _, scale, df = self._marginals
        return scale * rng.standard_t(np.minimum(df, 1e20), (draws, scale.size))

    def _joint_draws(self, chains: int, draws: int, rng: np.random.Generator) -> dict[str, Floats]:
        if self._model is None:
            return super()._joint_draws(chains, draws, rng)
        (prior, moments), (loc, scale, df) = self._model, self._marginals
        weight, df = prior.weight(moments), np.minimum(df, 1e300)
        errors = scale**2 * (df / rng.chisquare(df, (chains * draws, loc.size)))
        means, variances = rng.normal(loc, errors**0.5), errors * weight
        return {"mean": means, "variance": variances, "output": rng.normal(means, variances**0.5)}
