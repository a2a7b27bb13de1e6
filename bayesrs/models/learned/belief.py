"""The belief under a prior learned from the alternatives."""

import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.delta import good_in
from bayesrs.models.belief import DRAWS, PAIRWISE, student_draws
from bayesrs.models.from_draws import BeliefFromDraws
from bayesrs.models.learned import probabilities
from bayesrs.models.learned.hierarchy import Conditional, Population
from bayesrs.models.learned.population_sampler import (
    DIMENSIONS,
    map_points,
    over_populations,
    weigh,
)
from bayesrs.models.learned.probabilities import Learned, population_points
from bayesrs.models.probability import precise_enough, small_blocks
from bayesrs.models.questions import with_stderr
from bayesrs.numerics import qmc
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate

_BLOCK_BITS, _BLOCK = 6, 1024
_MOST_DRAWS, _MOST_VALUES = 32 * _BLOCK, 2**23
# Draws share their populations, which at most about doubles the variance of an average.
_INFLATION = 2.0


class LearnedBelief(Learned, BeliefFromDraws):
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
            means, weights = over_populations(
                probabilities.draw_means, evidence, self.proposal, uniforms
            )
            return evidence.origin + evidence.unit * means.T.astype(float), weights

        return draw

    def draw(self, key: Array, count: int) -> Array:
        """By importance resampling, from a pool that is large enough to leave little bias."""
        key, picking = jax.random.split(key)
        uniforms = jax.random.uniform(key, (DIMENSIONS + 2, max(count, _BLOCK)), jnp.float32, 1e-7)
        pool, weights = self.weighted_draws()(uniforms)
        return jax.random.choice(picking, pool.T, (count,), p=weights)

    def effective(self, draws: int) -> float:
        return draws / _INFLATION

    def pgs_ceiling(self, delta: ArrayLike) -> Array:
        """No bound but a cheap guess, for the likeliest alone. A miss delays stopping."""
        value, error = probabilities.every_pgs(
            self, delta, small_blocks(self, 2), lambda _: jnp.bool_(True)
        )
        return jnp.where(jnp.arange(value.size) == value.argmax(), value + error / 2, -1.0)

    def pgs_against(
        self, index: ArrayLike, delta: ArrayLike, confidence: ArrayLike, reported: bool = True
    ) -> Array:
        settled = precise_enough(confidence, reported)
        estimate = probabilities.pgs(self, index, delta, small_blocks(self), settled)
        return estimate.certified(confidence)

    def pgs(self, delta: float, indices: Sequence[int], tolerance: float | None) -> Estimate:
        points, most = population_points(_BLOCK_BITS), tolerance or self.pgs_tolerance
        if len(indices) == 1:
            return Estimate(*np.array([_one(self, int(indices[0]), delta, points, most)]).T)
        return Estimate(*np.array(_every(self, delta, points, most)))

    def pgs_mc(self, criterion: Criterion, draws: int, seed: int) -> tuple[Floats, Floats]:
        rng, hits = np.random.default_rng(seed), np.zeros(self.loc.size)
        for start in range(0, draws, self._chunk):
            means = self.sample(min(self._chunk, draws - start), rng)
            plain = criterion._is_plain
            hits += (
                good_in(means, criterion.delta).T if plain else criterion._each_good(means.T)
            ).sum(axis=1)
        return with_stderr(hits / draws, self.effective(draws))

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
    def _held(self) -> Floats:
        return self.sample(self._chunk, np.random.default_rng(0))

    def stderr(self, values: Floats) -> Floats:
        return np.sqrt(_INFLATION * values.var(axis=0) / len(values))


@compiled
def _one(belief: Learned, index: int, delta: float, points: qmc.Points, most: float) -> Estimate:
    return probabilities.pgs(belief, index, delta, points, lambda e: e.error <= most)


@compiled
def _every(belief: Learned, delta: float, points: qmc.Points, most: float) -> Estimate:
    return probabilities.every_pgs(belief, delta, points, lambda e: e.error.max() <= most)


@compiled
def _weighted(belief: Learned, uniforms: Array) -> tuple[Population, Array]:
    _, weights = over_populations(lambda *_: (), belief.evidence, belief.proposal, uniforms)
    return weigh(belief.evidence, belief.proposal, uniforms)[0], weights


@compiled
def _means_given(belief: Learned, populations: Population, uniforms: Array) -> Array:
    def one(point: tuple[Population, Array]) -> Array:
        return probabilities.draw_means(Conditional.given(belief.evidence, point[0]), point[1])

    return map_points(one, (populations, uniforms.astype(jnp.float32)), belief.loc.size)
