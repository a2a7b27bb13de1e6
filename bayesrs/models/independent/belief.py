"""The belief that the means are independent Student t."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.delta import FixedDelta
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
from bayesrs.models.independent.maximum import ContinuousMeans
from bayesrs.numerics.arrays import AnyArray, Floats, staggered_size
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate

PADDING = Marginals(loc=np.array(-1e300), scale=np.array(0.0), df=np.array(np.inf))
"""This alternative only fills up an array. It is a point mass too low to change any result."""
_VALUES_IN_STAND_IN = 2**21


class IndependentBelief(
    Marginals,
    HasIndependentLaws,
    HasDirectPGS,
    HasPGSCeiling,
    HasCompiledPairwise,
    HasDirectEOC,
    HasTies,
):
    """The means are independent Student t, and every probability is by quadrature, to 1e-8."""

    tolerance = 2e-3

    # Draws and intervals.

    def draw(self, key: Array, count: int) -> Array:
        return student_draws(self, key, count)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        finite_df = np.minimum(self.df, 1e20)
        t = rng.standard_t(finite_df, (count, self.loc.size))
        return np.asarray(self.loc + self.scale * t)

    def quantiles(self, level: float) -> AnyArray:
        return student_quantiles(self, level)

    # In compiled code.

    def laws(self) -> StudentLaws:
        return StudentLaws.of(self)

    def certified_pgs(
        self, index: ArrayLike, delta: FixedDelta, confidence: ArrayLike, reported: bool = True
    ) -> Array:
        return one_pgs.pgs(self, index, delta, floor=None if reported else confidence)

    def pgs_ceiling(self, delta: FixedDelta) -> Array:
        return ceiling.pgs_ceiling(self, delta)

    def may_reach(self, delta: FixedDelta, confidence: ArrayLike) -> Array | bool:
        return ceiling.may_reach(self, delta, confidence)

    def pairwise_pgs(
        self, index: ArrayLike, delta: FixedDelta, floor: ArrayLike, method: str
    ) -> Array:
        return pairwise.pairwise_pgs(self, index, delta, floor, method)

    def welch_ceiling(self, delta: FixedDelta) -> Array:
        return pairwise.welch_ceiling(self, delta)

    def eoc_against(self, threshold: ArrayLike) -> Array:
        return opportunity_cost.eoc_of_leader(self)

    def tie_share(self, delta: FixedDelta) -> Array:
        return point_mass_share(self, delta)

    # From Python.

    @functools.cached_property
    def padded(self) -> "IndependentBelief":
        k = self.loc.size
        rows = np.empty((len(PADDING), staggered_size(k)))
        for row, values, filler in zip(rows, self, PADDING, strict=True):
            row[:k] = values
            row[k:] = filler
        loc, scale, df = rows
        return IndependentBelief(loc, scale, df)

    def pgs(self, delta: float, indices: Sequence[int], tolerance: float | None = None) -> Estimate:
        values = every_pgs.pgs_of(self.padded, np.asarray(indices), delta)
        return Estimate(values, np.full_like(values, one_pgs.ACCURACY))

    def subset_pgs(self, members: list[int], delta: float, tolerance: float | None) -> Estimate:
        """A member is good just when a member is best after δ is added to the members' means."""
        # A point mass that another point mass makes bad can never be good.
        tie_share = np.asarray(compiled(point_mass_share)(self.padded, delta))
        may_be_good = np.array(members)[tie_share[members] > 0]
        loc = np.asarray(self.padded.loc - self.loc.max())
        loc[may_be_good] += delta
        chances_of_best = every_pgs.pgs_of(self.padded._replace(loc=loc), may_be_good, 0.0)
        return Estimate(chances_of_best.sum(), error=np.zeros(()))

    def subset_stand_in(self, delta: float) -> tuple[subsets.StandIn, list[int]]:
        """Only the largest mean is drawn. The rest has a closed form, so a few draws go far."""
        k = self.loc.size
        count = int(np.clip(_VALUES_IN_STAND_IN // self.padded.loc.size, 64, 1024))
        centred = self._replace(loc=self.loc - self.loc.max())
        maxima = centred.sample(count, np.random.default_rng(0)).max(axis=1)
        bad, best = _given_the_maximum(self.padded, delta, maxima)
        stand_in = subsets.StandIn(bad=np.array(bad)[:k], best=np.array(best)[:k])
        ranking = np.argsort(-self.pgs(delta, range(k)).value, kind="stable")
        return stand_in, ranking.tolist()


@compiled
def _given_the_maximum(marginals: Marginals, delta: float, maxima: Array) -> tuple[Array, Array]:
    """Return P(i is bad | i is not the best) and P(i is the best), given the largest mean.

    Both have a row for each alternative i, and a column for each of the `maxima`, which are
    measured from the largest centre.
    """
    means = ContinuousMeans.of(marginals).measured_from(marginals.loc.max())
    x = maxima[:, None]
    below_maximum = jnp.maximum(means.cdfs(x), 1e-300)
    bad_if_continuous = means.cdfs(x - delta) / below_maximum
    bad = jnp.where(means.is_included, bad_if_continuous, means.loc + delta <= x)

    # A point mass at the maximum is the best. Otherwise i is so in proportion to f_i(x)/F_i(x).
    is_at_maximum = ~means.is_included & (means.loc == x)
    has_point_mass = is_at_maximum.any(axis=1, keepdims=True)
    weights = jnp.where(has_point_mass, is_at_maximum, means.pdfs(x) / below_maximum)
    best = weights / jnp.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return bad.T, best.T
