"""Independent Student t means."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesrs.models import subsets
from bayesrs.models.belief import student_draws, student_quantiles
from bayesrs.models.capabilities import (
    HasCompiledPairwise,
    HasDirectEOC,
    HasDirectPGS,
    HasIndependentLaws,
    HasPGSCeiling,
    HasTies,
)
from bayesrs.models.independent import ceiling, every_pgs, one_pgs, opportunity_cost, pairwise
from bayesrs.models.independent.marginals import Marginals, StudentLaws, point_mass_share
from bayesrs.models.independent.maximum import Factors
from bayesrs.numerics.arrays import Floats, staggered_size
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate

# Padding is a point mass so far down that it changes no result.
PADDING = Marginals(loc=-1e300, scale=0.0, df=math.inf)
_SCENARIO_VALUES = 2**21


class IndependentBelief(
    Marginals,
    HasIndependentLaws,
    HasDirectPGS,
    HasPGSCeiling,
    HasCompiledPairwise,
    HasDirectEOC,
    HasTies,
):
    """Every probability is by quadrature, to 1e-8."""

    tolerance = 2e-3

    draw, quantiles = student_draws, student_quantiles
    pgs_ceiling = ceiling.pgs_ceiling
    may_reach = ceiling.may_reach
    pairwise_pgs = pairwise.pairwise_pgs
    welch_ceiling = pairwise.welch_ceiling
    tie_share = point_mass_share

    def laws(self) -> StudentLaws:
        return StudentLaws.of(self)

    def certified_pgs(
        self, index: ArrayLike, delta: ArrayLike, confidence: ArrayLike, reported: bool = True
    ) -> Array:
        return one_pgs.pgs(self, index, delta, None if reported else confidence)

    def eoc_against(self, threshold: ArrayLike) -> Array:
        return opportunity_cost.eoc_of_leader(self)

    @functools.cached_property
    def padded(self) -> "IndependentBelief":
        k = self.loc.size
        fields = np.empty((len(PADDING), staggered_size(k)))
        for padded, field, fill in zip(fields, self, PADDING, strict=True):
            padded[:k], padded[k:] = field, fill
        return IndependentBelief(*fields)

    def pgs(self, delta: float, indices: Sequence[int], tolerance: Any = None) -> Estimate:
        values = every_pgs.pgs_of(self.padded, np.asarray(indices), delta)
        return Estimate(values, np.full_like(values, one_pgs.ACCURACY))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        df = np.minimum(self.df, 1e20)
        return self.loc + self.scale * rng.standard_t(df, (count, self.loc.size))

    def subset_pgs(self, members: list[int], delta: float, tolerance: float | None) -> Estimate:
        # A member is good just when a member is best after δ is added to the members' means.
        able = np.array(members)[
            np.asarray(compiled(point_mass_share)(self.padded, delta))[members] > 0
        ]
        loc = self.padded.loc - self.loc.max()
        loc[able] += delta
        return Estimate(every_pgs.pgs_of(self.padded._replace(loc=loc), able, 0.0).sum(), 0.0)

    def subset_stand_in(self, delta: float) -> tuple[subsets.Scenarios, list[int]]:
        # Given the largest mean the rest is in closed form, so a few scenarios go far.
        k, count = self.loc.size, int(np.clip(_SCENARIO_VALUES // self.padded.loc.size, 64, 1024))
        centred = self._replace(loc=self.loc - self.loc.max())
        maxima = centred.sample(count, np.random.default_rng(0)).max(axis=1)
        bad, best = (np.array(a)[:k] for a in _given_the_maximum(self.padded, delta, maxima))
        ranking = np.argsort(-self.pgs(delta, range(k)).value, kind="stable")
        return subsets.Scenarios(bad, best), ranking.tolist()


@compiled
def _given_the_maximum(marginals: Marginals, delta: float, maxima: Array) -> tuple[Array, Array]:
    """Given each value of the largest mean: P(bad | not the best), and P(the best)."""
    factors, x = Factors.of(marginals).about(marginals.loc.max()), maxima[:, None]
    below = jnp.maximum(factors.each_cdf(x), 1e-300)
    bad = jnp.where(factors.included, factors.each_cdf(x - delta) / below, factors.loc + delta <= x)
    at_point = ~factors.included & (factors.loc == x)
    hazard = jnp.where(at_point.any(axis=1, keepdims=True), at_point, factors.each_pdf(x) / below)
    return bad.T, (hazard / jnp.maximum(hazard.sum(axis=1, keepdims=True), 1e-300)).T
