"""Probabilities under the hierarchical posterior, by weighted quasi-Monte Carlo."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.models.learned.hierarchy import Conditional, Evidence
from bayesrs.models.learned.population_sampler import DIMENSIONS, Proposal, over_populations
from bayesrs.numerics import normal, qmc
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.qmc import Estimate, Settled
from bayesrs.numerics.random_numbers import hashed_uniform, seed_of

Statistic = Callable[[Conditional, Array], Array]


class Learned(NamedTuple):
    """The hierarchical posterior. Larger is better.

    `loc`, `scale`, `df` and `weight` are a rough Student t for each mean, for allocation rules.
    Probabilities come from `evidence` and `proposal` alone.
    """

    loc: AnyArray
    scale: AnyArray
    df: AnyArray
    weight: AnyArray
    evidence: Evidence
    proposal: Proposal


def population_points(block_bits: int) -> qmc.Points:
    """Two further dimensions serve to draw one mean, or as the seed of all."""
    return qmc.sobol_points(DIMENSIONS + 2, block_bits)


def _expected(
    statistic: Statistic, belief: Learned, points: qmc.Points, settled: Settled
) -> Estimate:
    def integrand(uniforms: Array) -> tuple[Array, Array]:
        values, weights = over_populations(statistic, belief.evidence, belief.proposal, uniforms)
        return values.T, weights

    return qmc.average(integrand, points, settled)


def _margin(belief: Learned, delta: ArrayLike) -> Array:
    return jnp.minimum(delta / belief.evidence.unit, 1e30).astype(jnp.float32)


def pgs(
    belief: Learned, index: ArrayLike, delta: ArrayLike, points: qmc.Points, settled: Settled
) -> Estimate:
    """One alternative's: draw the population and its mean, and the rivals are in closed form."""

    def rivals_below(given: Conditional, uniforms: Array) -> Array:
        component = (given.weight[:-1, index].cumsum() < uniforms[1]).sum()
        own = given.loc[component, index] + given.sd[component, index] * normal.quantile(
            uniforms[0]
        )
        below = given.cdf(own + _margin(belief, delta))
        return jnp.where(jnp.arange(below.size) == index, 1.0, jnp.minimum(below, 1)).prod()

    return _expected(rivals_below, belief, points, settled)


def draw_means(given: Conditional, uniforms: Array) -> Array:
    """All the means, pseudo-randomly from the bits of two uniforms."""
    places = jnp.arange(given.loc.shape[1])
    pick, level = (
        hashed_uniform(seed_of(uniforms), 2 * places + half).astype(jnp.float32) for half in (0, 1)
    )
    return given.draw(pick, normal.quantile(level))


def every_pgs(belief: Learned, delta: ArrayLike, points: qmc.Points, settled: Settled) -> Estimate:
    """All k in O(k): draw the rivals, and each alternative's own mean is in closed form."""

    def above_rivals(given: Conditional, uniforms: Array) -> Array:
        means = lax.optimization_barrier(draw_means(given, uniforms))
        is_best = jnp.arange(means.size) == means.argmax()
        best_rival = jnp.where(is_best, jnp.where(is_best, -jnp.inf, means).max(), means.max())
        return jnp.clip(1 - given.cdf(best_rival - _margin(belief, delta)), 0, 1)

    return _expected(above_rivals, belief, points, settled)
