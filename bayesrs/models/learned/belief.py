"""The belief under a prior learned from the alternatives."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import good_in
from bayesrs.models.belief import DRAWS, PAIRWISE, student_draws
from bayesrs.models.capabilities import HasPGSCeiling
from bayesrs.models.from_draws import BeliefFromDraws
from bayesrs.models.learned.hierarchy import Conditional, Evidence, Population
from bayesrs.models.learned.population_sampler import (
    DIMENSIONS,
    Proposal,
    map_points,
    over_populations,
    weigh,
)
from bayesrs.models.probability import precise_enough, small_blocks
from bayesrs.models.questions import with_stderr
from bayesrs.numerics import normal, qmc, ties
from bayesrs.numerics.arrays import AnyArray, Floats
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate, Settled, Within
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


def _one_pgs(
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


def _every_pgs(belief: Learned, delta: ArrayLike, points: qmc.Points, settled: Settled) -> Estimate:
    """All k in O(k): draw the rivals, and each alternative's own mean is in closed form."""

    def above_rivals(given: Conditional, uniforms: Array) -> Array:
        means = lax.optimization_barrier(draw_means(given, uniforms))
        return jnp.clip(1 - given.cdf(ties.highest_rival(means) - _margin(belief, delta)), 0, 1)

    return _expected(above_rivals, belief, points, settled)


_BLOCK_BITS, _BLOCK = 6, 1024
_MOST_DRAWS, _MOST_VALUES = 32 * _BLOCK, 2**23
# Draws share their populations, which at most about doubles the variance of an average.
_INFLATION = 2.0


class LearnedBelief(Learned, BeliefFromDraws, HasPGSCeiling):
    """PGS is by randomised quasi-Monte Carlo, and the rest is counted on draws."""

    tolerance, pgs_tolerance = 5e-3, 2e-3
    rough_draw = student_draws
    refusals: ClassVar[dict[str, str]] = dict.fromkeys(
        (PAIRWISE, DRAWS), 'with LearnedPrior use stopping="exact", EOC or Budget'
    )

    def points(self, block_bits: int = _BLOCK_BITS) -> Any:
        return population_points(block_bits)

    def weighted_draws(self) -> Any:
        evidence = self.evidence

        def draw(uniforms: Array) -> tuple[Array, Array]:
            means, weights = over_populations(draw_means, evidence, self.proposal, uniforms)
            return evidence.origin + evidence.unit * means.T.astype(float), weights

        return draw

    def draw(self, key: Array, count: int) -> Array:
        """By importance resampling, from a pool that is large enough to leave little bias."""
        key, picking = jax.random.split(key)
        uniforms = jax.random.uniform(key, (DIMENSIONS + 2, max(count, _BLOCK)), jnp.float32, 1e-7)
        pool, weights = self.weighted_draws()(uniforms)
        return jax.random.choice(picking, pool.T, (count,), p=weights)

    def effective_draws(self, draws: int) -> float:
        return draws / _INFLATION

    def pgs_ceiling(self, delta: ArrayLike) -> Array:
        """No bound but a cheap guess, for the likeliest alone. A miss delays stopping."""
        value, error = _every_pgs(self, delta, small_blocks(self, 2), Within(jnp.inf))
        return jnp.where(jnp.arange(value.size) == value.argmax(), value + error / 2, -1.0)

    def certified_pgs(
        self, index: ArrayLike, delta: ArrayLike, confidence: ArrayLike, reported: bool = True
    ) -> Array:
        settled = precise_enough(confidence, reported)
        estimate = _one_pgs(self, index, delta, small_blocks(self), settled)
        return estimate.certified(confidence)

    def pgs(self, delta: float, indices: Sequence[int], tolerance: float | None) -> Estimate:
        asked = delta, self.points(), Within(tolerance or self.pgs_tolerance)
        if len(indices) == 1:
            return Estimate(*np.array([compiled(_one_pgs)(self, int(indices[0]), *asked)]).T)
        return Estimate(*np.array(compiled(_every_pgs)(self, *asked)))

    def pgs_mc(self, criterion: BoundCriterion, draws: int, seed: int) -> tuple[Floats, Floats]:
        rng, hits = np.random.default_rng(seed), np.zeros(self.loc.size)
        for start in range(0, draws, self._chunk):
            means = self.sample(min(self._chunk, draws - start), rng)
            plain = criterion.is_plain
            hits += (
                good_in(means, criterion.delta).T if plain else criterion.each_is_good(means.T)
            ).sum(axis=1)
        return with_stderr(hits / draws, self.effective_draws(draws))

    @property
    def _chunk(self) -> int:
        return int(np.clip(_MOST_VALUES // self.loc.size, 2 * _BLOCK, _MOST_DRAWS))

    def with_populations(self, draws: int, rng: np.random.Generator) -> tuple[Population, Floats]:
        """Populations by importance resampling, and means given them, in the evidence's units."""
        blocks = -(-draws // _BLOCK)
        uniforms = np.clip(rng.random((max(blocks, 4), DIMENSIONS, _BLOCK)), 1e-12, 1 - 1e-12)
        parts = [jax.device_get(_weighted(self, block)) for block in uniforms]
        pool, weights = jax.tree.map(lambda *columns: np.concatenate(columns), *parts)
        levels = (rng.permutation(blocks * _BLOCK) + rng.random()) / (blocks * _BLOCK)
        picks = np.searchsorted(weights.cumsum()[:-1], levels * weights.sum())
        means = [
            _means_given(self, Population(*(f[part] for f in pool)), rng.random((_BLOCK, 2)))
            for part in picks.reshape(blocks, _BLOCK)
        ]
        populations = Population(*(field[picks[:draws]] for field in pool))
        return populations, np.concatenate(means, dtype=float)[:draws]

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        means = self.with_populations(count, rng)[1]
        return np.asarray(self.evidence.origin + self.evidence.unit * means)

    @functools.cached_property
    def held_draws(self) -> Floats:
        return self.sample(self._chunk, np.random.default_rng(0))

    def stderr(self, values: Floats) -> Floats:
        return np.sqrt(_INFLATION * values.var(axis=0) / len(values))


@compiled
def _weighted(belief: Learned, uniforms: Array) -> tuple[Population, Array]:
    _, weights = over_populations(lambda *_: (), belief.evidence, belief.proposal, uniforms)
    return weigh(belief.evidence, belief.proposal, uniforms)[0], weights


@compiled
def _means_given(belief: Learned, populations: Population, uniforms: Array) -> Array:
    def one(point: tuple[Population, Array]) -> Array:
        return draw_means(Conditional.given(belief.evidence, point[0]), point[1])

    return map_points(one, (populations, uniforms.astype(jnp.float32)), belief.loc.size)
