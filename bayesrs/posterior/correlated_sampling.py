"""Quantities of a correlated posterior that come from counting draws."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesrs.models.joint import Joint, Nested
from bayesrs.numerics import linalg, qmc
from bayesrs.numerics.qmc import Estimate
from bayesrs.numerics.runtime import Floats, compiled
from bayesrs.posterior import correlated_pgs, differences


def deviations(belief: Joint | Nested, draws: int, rng: np.random.Generator) -> Floats:
    """Exact, unweighted posterior draws less `loc`, a row each."""
    k = belief.loc.size
    z = rng.standard_normal((draws, k))
    if isinstance(belief, Joint):
        df = min(belief.df, 1e20)
        values = z @ linalg.root(belief.matrix).T / np.sqrt(rng.chisquare(df, (draws, 1)) / df)
    else:
        values, loc = np.zeros((draws, k)), belief.loc[belief.order]
        for centre, lower, whitening, inverse_count, df, start, stop in list(
            zip(*belief.stages, strict=True)
        )[::-1]:
            e = (values + (loc - centre)) @ whitening.T
            spread = np.sqrt((inverse_count + (e * e).sum(axis=1)) / rng.chisquare(df, draws))
            e[:, start:stop] = spread[:, None] * z[:, start:stop]
            values[:, start:stop] = (centre - loc)[start:stop] + e @ lower[start:stop].T
        values = values[:, np.argsort(belief.order)]
    return values[:, differences.first_twin(belief.matrix)]


def favouring(belief: Joint | Nested, members: list[int], delta: float) -> Joint | Nested:
    """The belief with delta added to these means: the best is then a member if one was good."""
    shift = delta * np.isin(np.arange(belief.loc.size), members)
    if isinstance(belief, Joint):
        return belief._replace(loc=belief.loc - belief.loc.max() + shift)
    stages = belief.stages._replace(centre=belief.stages.centre + shift[belief.order])
    return belief._replace(loc=belief.loc + shift, stages=stages)


@compiled
def _coverage(
    belief: Joint | Nested,
    order: Array,
    length: int,
    delta: float,
    points: qmc.Points,
    tolerance: float,
    confidence: float,
) -> Estimate:
    draw, credit = correlated_pgs.sampler(belief), differences.twin_credit(belief, delta)
    place = jnp.arange(order.size)
    # Duplicates share a win at δ = 0; a lottery number decides which of them takes it.
    twins = (differences.pair_scales(belief.matrix) == 0) & (credit > 0)
    ticket = jnp.where(credit < 1, jnp.tril(twins, -1).sum(axis=1) * credit, 0.0)

    def integrand(uniforms: Array) -> tuple[Array, Array]:
        means, weight = draw(uniforms)
        lottery = (uniforms[-1] * 4096) % 1 - ticket[:, None]
        good = (means + delta >= means.max(axis=0)) & (lottery >= 0) & (lottery < credit[:, None])
        first_good = jnp.where(good[order], place[:, None], order.size).min(axis=0)
        return (first_good <= place[:, None]).astype(float), weight

    def settled(estimate: Estimate) -> Array:
        unclear = jnp.abs(estimate.value - confidence) < estimate.error
        wanted = jnp.where(jnp.isnan(confidence), place == length - 1, unclear & (place < length))
        return ~(wanted & (estimate.error > tolerance)).any()

    return qmc.average(integrand, points, settled)


def coverage(
    belief: Joint | Nested,
    order: list[int],
    delta: float,
    tolerance: float,
    confidence: float | None,
) -> Estimate:
    """For each prefix of `order`, the probability that it holds a good alternative.

    The tolerance is met by the prefixes too near `confidence` to call, or without one by the last.
    """
    points, target = correlated_pgs.points_for(belief), np.nan if confidence is None else confidence
    estimate = _coverage(
        belief, np.resize(order, belief.loc.size), len(order), delta, points, tolerance, target
    )
    return Estimate(*(np.asarray(field)[: len(order)] for field in estimate))


@compiled
def _pair_misses(
    nested: Nested, index: int, delta: float, points: qmc.Points
) -> tuple[Estimate, Array]:
    draw, is_rival = (
        correlated_pgs.sampler(nested),
        differences.pair_scales(nested.matrix)[index] > 0,
    )

    def integrand(uniforms: Array) -> tuple[Array, Array]:
        means, weight = draw(uniforms)
        return ((means > means[index] + delta) & is_rival[:, None]).astype(float), weight

    misses = qmc.average(integrand, points, lambda estimate: estimate.error.max() <= 1e-3)
    return misses, differences.twin_credit(nested, delta)[index]


def pairwise(nested: Nested, index: int, delta: float, as_product: bool) -> float:
    """The product of simulated pairwise probabilities, or Bonferroni's bound less its error."""
    (misses, errors), credit = jax.device_get(
        _pair_misses(nested, index, delta, correlated_pgs.points_for(nested))
    )
    return float(
        credit * ((1 - misses).prod() if as_product else max(1 - (misses + errors).sum(), 0))
    )
