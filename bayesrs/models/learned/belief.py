"""The belief under a prior learned from the alternatives."""

import functools
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import FixedDelta, good_in
from bayesrs.models.belief import DRAWS, PAIRWISE, WeightedDraws, student_draws
from bayesrs.models.capabilities import HasPGSCeiling
from bayesrs.models.from_draws import BeliefFromDraws
from bayesrs.models.learned.hierarchy import Conditional, Population, StandardisedData
from bayesrs.models.learned.population_sampler import (
    draw_populations,
    map_conditionals,
    over_populations,
)
from bayesrs.models.learned.proposal import DIMENSIONS, Proposal
from bayesrs.models.probability import precise_enough, small_blocks
from bayesrs.models.questions import with_stderr
from bayesrs.numerics import normal, qmc, ties
from bayesrs.numerics.arrays import AnyArray, Floats
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate, Settled, Within
from bayesrs.numerics.random_numbers import hashed_uniform, seed_of

# Beside a population's uniforms, two serve to draw one mean, or as the seed of all the means.
_FURTHER_DIMENSIONS = 2
# Random draws are made in blocks of this size, so that any number shares one compilation.
_DRAWS_PER_BLOCK = 1024
# At most so many draws, and about so many values, are held at a time.
_MOST_DRAWS = 32 * _DRAWS_PER_BLOCK
_MOST_VALUES = 2**23
# Draws share their populations, which at most about doubles the variance of an average.
_VARIANCE_INFLATION = 2.0


class Learned(NamedTuple):
    """These are the parameters of the hierarchical posterior. Larger is better.

    `loc`, `scale` and `df` are a rough Student t for each mean, for allocation rules, and `weight`
    is its effective sample size. Probabilities come from `data` and `proposal` alone.
    """

    loc: AnyArray
    scale: AnyArray
    df: AnyArray
    weight: AnyArray
    data: StandardisedData
    proposal: Proposal


def population_points(block_bits: int) -> qmc.Points:
    """Return Sobol' points, each of which gives a population and the means under it."""
    return qmc.sobol_points(DIMENSIONS + _FURTHER_DIMENSIONS, block_bits)


class LearnedBelief(Learned, BeliefFromDraws, HasPGSCeiling):
    """A PGS is by randomised quasi-Monte Carlo, and the rest is counted on draws."""

    tolerance = 5e-3
    pgs_tolerance = 2e-3
    refusals: ClassVar[dict[str, str]] = dict.fromkeys(
        (PAIRWISE, DRAWS), 'with LearnedPrior use stopping="exact", EOC or Budget'
    )

    # Draws in compiled code.

    def points(self, block_bits: int = 6) -> qmc.Points:
        return population_points(block_bits)

    def weighted_draws(self) -> WeightedDraws:
        def draw(uniforms: Array) -> tuple[Array, Array]:
            means, weights = over_populations(_draw_means, self.data, self.proposal, uniforms)
            return self.data.origin + self.data.unit * means.T.astype(float), weights

        return draw

    def draw(self, key: Array, count: int) -> Array:
        """Draw by importance resampling, from a pool that is large enough to leave little bias."""
        pool_key, choice_key = jax.random.split(key)
        shape = (DIMENSIONS + _FURTHER_DIMENSIONS, max(count, _DRAWS_PER_BLOCK))
        uniforms = jax.random.uniform(pool_key, shape, jnp.float32, minval=1e-7)
        pool, weights = self.weighted_draws()(uniforms)
        return jax.random.choice(choice_key, pool.T, (count,), p=weights)

    def rough_draw(self, key: Array, count: int) -> Array:
        return student_draws(self, key, count)

    # Draws in NumPy.

    def sample_with_populations(
        self, count: int, rng: np.random.Generator
    ) -> tuple[Population, Floats]:
        """Return populations by importance resampling, and standardised means under each."""
        block_count = -(-count // _DRAWS_PER_BLOCK)
        pool, weights = self._population_pool(max(block_count, 4), rng)

        # This is systematic resampling, in a random order.
        size = block_count * _DRAWS_PER_BLOCK
        levels = (rng.permutation(size) + rng.random()) / size
        picks = np.searchsorted(weights.cumsum()[:-1], levels * weights.sum())

        means = []
        for block in picks.reshape(block_count, _DRAWS_PER_BLOCK):
            uniforms = rng.random((_DRAWS_PER_BLOCK, _FURTHER_DIMENSIONS))
            means.append(_means_under(self, _picked(pool, block), uniforms))
        return _picked(pool, picks[:count]), np.concatenate(means, dtype=float)[:count]

    def _population_pool(
        self, block_count: int, rng: np.random.Generator
    ) -> tuple[Population, Floats]:
        """Return populations from the proposal, and their importance weights."""
        uniforms = rng.random((block_count, DIMENSIONS, _DRAWS_PER_BLOCK))
        uniforms = np.clip(uniforms, 1e-12, 1 - 1e-12)
        blocks = [jax.device_get(_weighted_populations(self, block)) for block in uniforms]
        return jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        _, means = self.sample_with_populations(count, rng)
        return np.asarray(self.data.origin + self.data.unit * means)

    @property
    def _chunk_size(self) -> int:
        return int(np.clip(_MOST_VALUES // self.loc.size, 2 * _DRAWS_PER_BLOCK, _MOST_DRAWS))

    @functools.cached_property
    def held_draws(self) -> Floats:
        return self.sample(self._chunk_size, np.random.default_rng(0))

    def effective_draws(self, draws: int) -> float:
        return draws / _VARIANCE_INFLATION

    def stderr(self, values: Floats) -> Floats:
        return np.sqrt(_VARIANCE_INFLATION * values.var(axis=0) / len(values))

    # The probability of good selection.

    def pgs_ceiling(self, delta: FixedDelta) -> Array:
        """Return a cheap, optimistic estimate of the highest PGS, and −1 for all the others.

        The estimate is no strict bound, but a value that is too low only delays stopping.
        """
        values, errors = _every_pgs(self, delta, small_blocks(self, 2), Within(jnp.inf))
        is_likeliest = jnp.arange(values.size) == values.argmax()
        return jnp.where(is_likeliest, values + errors / 2, -1.0)

    def certified_pgs(
        self, index: ArrayLike, delta: FixedDelta, confidence: ArrayLike, reported: bool = True
    ) -> Array:
        settled = precise_enough(confidence, reported)
        estimate = _one_pgs(self, index, delta, small_blocks(self), settled)
        return estimate.certified(confidence)

    def pgs(self, delta: float, indices: Sequence[int], tolerance: float | None) -> Estimate:
        settled = Within(tolerance or self.pgs_tolerance)
        if len(indices) == 1:
            value, error = compiled(_one_pgs)(self, int(indices[0]), delta, self.points(), settled)
            return Estimate(np.array([value]), np.array([error]))
        values, errors = compiled(_every_pgs)(self, delta, self.points(), settled)
        return Estimate(np.array(values)[list(indices)], np.array(errors)[list(indices)])

    def pgs_mc(self, criterion: BoundCriterion, draws: int, seed: int) -> tuple[Floats, Floats]:
        rng = np.random.default_rng(seed)
        hits = np.zeros(self.loc.size)
        for start in range(0, draws, self._chunk_size):
            means = self.sample(min(self._chunk_size, draws - start), rng)
            if criterion.is_plain:
                hits += good_in(means, criterion.fixed_delta).T.sum(axis=1)
            else:
                hits += criterion.each_is_good(means.T).sum(axis=1)
        return with_stderr(hits / draws, self.effective_draws(draws))


def _picked(populations: Population, picks: AnyArray) -> Population:
    return jax.tree.map(lambda field: field[picks], populations)


def _draw_means(conditional: Conditional, uniforms: Array) -> Array:
    """Draw all the means, pseudo-randomly from the bits of two uniforms."""
    seed = seed_of(uniforms)
    alternatives = jnp.arange(conditional.loc.shape[1])
    for_component = hashed_uniform(seed, 2 * alternatives).astype(jnp.float32)
    for_deviate = hashed_uniform(seed, 2 * alternatives + 1).astype(jnp.float32)
    return conditional.draw(for_component, normal.quantile(for_deviate))


@compiled
def _weighted_populations(belief: Learned, uniforms: Array) -> tuple[Population, Array]:
    def nothing(conditional: Conditional, further: Array) -> None:
        return None

    _, weights = over_populations(nothing, belief.data, belief.proposal, uniforms)
    populations, _ = draw_populations(belief.data, belief.proposal, uniforms)
    return populations, weights


@compiled
def _means_under(belief: Learned, populations: Population, uniforms: Array) -> Array:
    return map_conditionals(_draw_means, belief.data, populations, uniforms.astype(jnp.float32))


def _expectation(
    function: Callable[[Conditional, Array], Array],
    belief: Learned,
    points: qmc.Points,
    settled: Settled,
) -> Estimate:
    """Return the posterior mean of a function of the conditional law and two further uniforms."""

    def integrand(uniforms: Array) -> tuple[Array, Array]:
        values, weights = over_populations(function, belief.data, belief.proposal, uniforms)
        return values.T, weights

    return qmc.average(integrand, points, settled)


def _standardised_delta(belief: Learned, delta: FixedDelta) -> Array:
    return jnp.minimum(delta / belief.data.unit, 1e30).astype(jnp.float32)


def _one_pgs(
    belief: Learned, index: ArrayLike, delta: FixedDelta, points: qmc.Points, settled: Settled
) -> Estimate:
    """Return one PGS. The population and this mean are drawn, and the rivals are in closed form."""

    def all_rivals_below(conditional: Conditional, uniforms: Array) -> Array:
        component = (conditional.weight[:-1, index].cumsum() < uniforms[1]).sum()
        deviate = normal.quantile(uniforms[0])
        mean = conditional.loc[component, index] + conditional.sd[component, index] * deviate
        below = conditional.cdf(mean + _standardised_delta(belief, delta))
        is_itself = jnp.arange(below.size) == index
        return jnp.where(is_itself, 1.0, jnp.minimum(below, 1)).prod()

    return _expectation(all_rivals_below, belief, points, settled)


def _every_pgs(
    belief: Learned, delta: FixedDelta, points: qmc.Points, settled: Settled
) -> Estimate:
    """Return all k in O(k). The rivals are drawn, and each mean itself is in closed form."""

    def above_rivals(conditional: Conditional, uniforms: Array) -> Array:
        means = lax.optimization_barrier(_draw_means(conditional, uniforms))
        needed = ties.highest_rival(means) - _standardised_delta(belief, delta)
        return jnp.clip(1 - conditional.cdf(needed), 0, 1)

    return _expectation(above_rivals, belief, points, settled)
