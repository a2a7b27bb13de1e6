"""The posterior under a prior learned from the alternatives."""

import functools
import math
from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayesrs import _checks
from bayesrs.models.data import Samples, Summary
from bayesrs.models.hierarchy import POOLINGS, Conditional, Population
from bayesrs.models.learned_prior import Learned, population_points
from bayesrs.models.marginals import Marginals
from bayesrs.models.moments import Moments
from bayesrs.models.population_sampler import DIMENSIONS, map_points, over_populations, weigh
from bayesrs.models.priors import Prior
from bayesrs.numerics import qmc
from bayesrs.numerics.qmc import Estimate
from bayesrs.numerics.runtime import Floats, Integers, compiled
from bayesrs.posterior import learned_pgs, planning
from bayesrs.posterior.counted import CountedPosterior, goodness_of
from bayesrs.posterior.doubts import (
    ConstantOutputWarning,
    Doubt,
    require_replications,
)
from bayesrs.posterior.independent import with_more_data

_BLOCK_BITS, _BLOCK = 6, 1024
_MOST_DRAWS, _MOST_VALUES = 32 * _BLOCK, 2**23
# Draws share their populations, which at most about doubles the variance of an average.
_INFLATION = 2.0

_update = compiled(lambda prior, moments, bits: prior.update(moments, bits), "bits")


@compiled
def _one(belief: Learned, index: int, delta: float, points: qmc.Points, most: float) -> Estimate:
    return learned_pgs.pgs(belief, index, delta, points, lambda e: e.error <= most)


@compiled
def _every(belief: Learned, delta: float, points: qmc.Points, most: float) -> Estimate:
    return learned_pgs.every_pgs(belief, delta, points, lambda e: e.error.max() <= most)


@compiled
def _weighted(belief: Learned, uniforms: Array) -> tuple[Population, Array]:
    _, weights = over_populations(lambda *_: (), belief.evidence, belief.proposal, uniforms)
    return weigh(belief.evidence, belief.proposal, uniforms)[0], weights


@compiled
def _means_given(belief: Learned, populations: Population, uniforms: Array) -> Array:
    def one(point: tuple[Population, Array]) -> Array:
        return learned_pgs.draw_means(Conditional.given(belief.evidence, point[0]), point[1])

    return map_points(one, (populations, uniforms.astype(jnp.float32)), belief.loc.size)


class LearnedPosterior(CountedPosterior):
    """The hierarchical posterior that `fit(data, LearnedPrior())` makes.

    The means are dependent, and no Student t: `loc` and `scale` are their posterior means and
    standard deviations. PGS is by randomised quasi-Monte Carlo with a fixed seed, to 0.002 or the
    `tolerance` given. Intervals, EOC and subsets are counted on up to 32,768 draws, and
    `good_subset` keeps a margin for that.
    """

    _tolerance = 2e-3
    _model: tuple[Prior, Moments]

    def __init__(self, prior: Prior, moments: Moments, names: pd.Index, goal: str) -> None:
        require_replications(moments.n, prior.fewest_replications(), names)
        self._belief: Learned = jax.device_get(_update(prior, moments, 8))
        loc, scale, df = self._belief[:3]
        sd = scale * np.sqrt(df / (df - 2))
        super().__init__(Marginals(loc, sd, np.full(loc.size, math.inf)), names, goal)
        self._model, self._n = (prior, moments), moments.n

    def _updated(self, more: Samples | Summary) -> Self:
        moments, observed = with_more_data(self, more)
        return type(self)(self._model[0], moments, self.names, self.goal)._observing(observed)

    def _doubts(self) -> list[Doubt]:
        if self._model[1].squares.any():
            return []
        message = (
            "no alternative's replications vary, so the means are taken as known. A few equal "
            "values do not prove zero variance: with rare events, run more replications"
        )
        return [Doubt(ConstantOutputWarning, message, "it takes every alternative to be constant")]

    def _pgs(self, delta: float, indices: Sequence[int], tolerance: float | None) -> Estimate:
        points, most = population_points(_BLOCK_BITS), tolerance or self._tolerance
        if len(indices) == 1:
            return Estimate(*np.array([_one(self._belief, indices[0], delta, points, most)]).T)
        return Estimate(*np.array(_every(self._belief, delta, points, most)))

    def pgs_mc(self, delta: float, draws: int = 100_000, seed: int = 0) -> pd.DataFrame:
        """Every PGS by posterior simulation, in bounded memory: columns estimate and stderr."""
        delta, draws = _checks.delta(delta), _checks.whole("draws", draws, 2)
        rng, hits = np.random.default_rng(_checks.whole("seed", seed, 0)), 0.0
        for start in range(0, draws, self._chunk):
            means = self._sample(min(self._chunk, draws - start), rng)[1]
            hits += goodness_of(means, delta / float(self._belief.evidence.unit)).sum(axis=0)
        return self._proportions(hits / draws, draws / _INFLATION)

    @property
    def _chunk(self) -> int:
        return int(np.clip(_MOST_VALUES // len(self.names), 2 * _BLOCK, _MOST_DRAWS))

    def _sample(self, draws: int, rng: np.random.Generator) -> tuple[Population, Floats]:
        """Populations by importance resampling, and means given them, in the evidence's units."""
        blocks = -(-draws // _BLOCK)
        uniforms = np.clip(rng.random((max(blocks, 4), DIMENSIONS, _BLOCK)), 1e-12, 1 - 1e-12)
        parts = [jax.device_get(_weighted(self._belief, block)) for block in uniforms]
        pool, weights = jax.tree.map(lambda *columns: np.concatenate(columns), *parts)
        levels = (rng.permutation(blocks * _BLOCK) + rng.random()) / (blocks * _BLOCK)
        picks = np.searchsorted(weights.cumsum()[:-1], levels * weights.sum())
        means = [
            _means_given(
                self._belief, Population(*(f[part] for f in pool)), rng.random((_BLOCK, 2))
            )
            for part in picks.reshape(blocks, _BLOCK)
        ]
        populations = Population(*(field[picks[:draws]] for field in pool))
        return populations, np.concatenate(means, dtype=float)[:draws]

    def _deviations(self, draws: int, rng: np.random.Generator) -> Floats:
        evidence = self._belief.evidence
        return evidence.origin - self._belief.loc + evidence.unit * self._sample(draws, rng)[1]

    @functools.cached_property
    def _draws(self) -> Floats:
        return self._belief.loc + self._deviations(self._chunk, np.random.default_rng(0))

    def _stderr(self, values: Floats) -> Floats:
        return np.sqrt(_INFLATION * values.var(axis=0) / len(values))

    def _joint_draws(self, chains: int, draws: int, rng: np.random.Generator) -> dict[str, Floats]:
        (populations, means), data = self._sample(chains * draws, rng), self._belief.evidence
        worth, noise = POOLINGS[populations.pooling, None], np.exp(populations.log_noise)[:, None]
        squares = worth * noise + data.squares + data.n * (means - data.mean) ** 2
        variances = data.unit**2 * squares / rng.chisquare(worth + data.n)
        means = np.asarray(data.origin + data.unit * means)
        return {"mean": means, "variance": variances, "output": rng.normal(means, variances**0.5)}

    def _top_up(self, delta: float, confidence: float) -> Integers | None:
        (prior, moments), belief = self._model, self._belief

        def suffices(more: Integers) -> bool:
            n = moments.n + more
            # New replications are expected about the posterior mean, not the sample mean.
            offset = moments.offset + (belief.loc - moments.mean) * more / n
            future = Moments(n, moments.origin, offset, moments.variance * (n - 1))
            posterior = LearnedPosterior(prior, future, self.names, self.goal)
            leader = [int(belief.loc.argmax())]
            return (
                posterior._pgs(delta, leader, max((1 - confidence) / 10, 1e-3)).value >= confidence
            )

        shares = planning.ratio_shares(Marginals(*belief[:3]), belief.weight, delta)
        return planning.fewest_more(shares, belief.weight, suffices)
