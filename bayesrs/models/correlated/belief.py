"""What the correlated beliefs share: their probabilities, by randomised quasi-Monte Carlo."""

import abc
import functools
import math
from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.comparisons import Comparisons
from bayesrs.criteria.delta import FixedDelta
from bayesrs.models import subsets
from bayesrs.models.belief import student_quantiles
from bayesrs.models.capabilities import HasDirectEOC, HasDirectPGS, HasPGSCeiling
from bayesrs.models.correlated import differences
from bayesrs.models.correlated.coverage import COSTLY_BEYOND, Coverage
from bayesrs.models.correlated.draws import CorrelatedDraws
from bayesrs.models.probability import small_blocks
from bayesrs.numerics import qmc
from bayesrs.numerics.arrays import AnyArray, Floats
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate, Settled, Within

# In a run, a PGS is refined to this error while it is unclear which side of the confidence it is.
_FINEST_ERROR = 1e-4
# A PGS that a run will report has at most this error.
_REPORTED_ERROR = 1e-3
# This is a share of the largest scale of any difference.
_EOC_TOLERANCE = 2e-4


class CorrelatedBelief(CorrelatedDraws, HasDirectPGS, HasPGSCeiling, HasDirectEOC):
    """The means are correlated. A subclass gives the integrals, and this class refines them."""

    tolerance = 1e-3
    pgs_tolerance = 1e-4

    @abc.abstractmethod
    def beats_rivals(
        self, index: ArrayLike, delta: FixedDelta, points: qmc.Points, settled: Settled
    ) -> Estimate:
        """Return one alternative's PGS among those that are not its twins."""

    @abc.abstractmethod
    def finite_eoc(self, unit: Array, points: qmc.Points, settled: Settled) -> Estimate:
        """Return the leader's EOC, if that is finite. `unit` is its widest difference's scale."""

    @abc.abstractmethod
    def shifted(self, shift: Floats) -> Self:
        """Return the belief with this added to the means, and perhaps a constant added to all."""

    @property
    def padded(self) -> Self:
        return self

    def quantiles(self, level: float) -> AnyArray:
        return student_quantiles(self, level)

    def errors_of(self, claims: Comparisons) -> AnyArray:
        return claims.standard_errors(self.matrix)

    # The probability of good selection.

    def traced_pgs(
        self, index: ArrayLike, delta: FixedDelta, points: qmc.Points, settled: Settled
    ) -> Estimate:
        """Return one alternative's PGS, in compiled code."""
        among_rivals = self.beats_rivals(index, delta, points, settled)
        return among_rivals.times(self.tie_share(delta)[index])

    def certified_pgs(
        self, index: ArrayLike, delta: FixedDelta, confidence: ArrayLike, reported: bool = True
    ) -> Array:
        finest = jnp.minimum(_FINEST_ERROR, jnp.maximum((1 - confidence) / 20, 2e-6))

        def settled(estimate: Estimate) -> Array:
            value, error = estimate
            # The margin is wider for stopping, since a run takes many looks.
            is_clear = (value + error < confidence) | (value - 2 * error >= confidence)
            is_fit_to_report = (error <= _REPORTED_ERROR) | (not reported)
            return (finest >= error) | (is_clear & is_fit_to_report)

        estimate = self.traced_pgs(index, delta, small_blocks(self), settled)
        return estimate.certified(confidence)

    def pgs(self, delta: float, indices: Sequence[int], tolerance: float | None) -> Estimate:
        tolerance = tolerance or self.pgs_tolerance
        estimates = [self.padded.pgs_of_one(int(index), delta, tolerance) for index in indices]
        values, errors = np.array(estimates, float).T
        return Estimate(values, errors)

    def pgs_of_one(self, index: int, delta: float, tolerance: float) -> Estimate:
        """Return one PGS from Python, on points whose errors are uncorrelated with the others'."""
        points = self.points().shifted(index)
        return compiled(CorrelatedBelief.traced_pgs)(self, index, delta, points, Within(tolerance))

    # The expected opportunity cost.

    def traced_eoc(self, points: qmc.Points, settled: Settled) -> Estimate:
        """Return the leader's EOC, in compiled code. It is infinite if a df is 1 or less."""
        unit = differences.pair_scales(self.matrix)[self.loc.argmax()].max()
        is_infinite = (jnp.min(self.df) <= 1) & (unit > 0)

        def settled_or_infinite(estimate: Estimate) -> Array:
            return is_infinite | settled(estimate)

        value, error = self.finite_eoc(unit, points, settled_or_infinite)
        return Estimate(jnp.where(is_infinite, jnp.inf, value), error)

    def eoc_against(self, threshold: ArrayLike) -> Array:
        value, error = self.traced_eoc(small_blocks(self), qmc.clear_of(threshold, 0.01))
        return jnp.add(value, error)

    def eoc_of_leader(self) -> float:
        settled = Within(_EOC_TOLERANCE * differences.pair_scales(self.matrix).max())
        estimate = compiled(CorrelatedBelief.traced_eoc)(self.padded, self.padded.points(), settled)
        return float(estimate.value)

    # Subsets.

    @functools.cached_property
    def _coverage(self) -> Coverage:
        return Coverage(self.padded)

    def subset_pgs(self, members: list[int], delta: float, tolerance: float | None) -> Estimate:
        if len(members) > subsets.EXHAUSTIVE_UP_TO:
            values, errors = self._coverage.of_prefixes(members, delta, tolerance or self.tolerance)
            return Estimate(values[-1], errors[-1])

        tie_share = np.asarray(compiled(CorrelatedBelief.tie_share)(self.padded, delta))
        members = [member for member in members if tie_share[member] > 0]
        if not members:
            return Estimate(np.zeros(()), np.zeros(()))
        # A member is good just when a member is best after δ is added to the members' means.
        is_member = np.isin(np.arange(self.loc.size), members)
        favoured = self.shifted(np.where(is_member, delta, 0.0))
        member_tolerance = (tolerance or self.pgs_tolerance) / math.sqrt(len(members))
        values, errors = favoured.pgs(0.0, members, member_tolerance)
        return Estimate(values.sum(), np.asarray(np.linalg.norm(errors)))

    def subset_stand_in(self, delta: float) -> tuple[subsets.StandIn, list[int]] | None:
        if self.loc.size <= COSTLY_BEYOND:
            return None
        good = self._coverage.good_in_other_draws(delta)
        return subsets.stand_in_from_draws(good[: self.loc.size])

    def shortest_prefix(self, order: list[int], most: int, delta: float, confidence: float) -> int:
        # Cheap draws can be many; at k = 1,000 a looser tolerance keeps the search to seconds.
        share_of_risk = 0.02 if self.loc.size <= COSTLY_BEYOND else 0.1
        tolerance = (1 - confidence) * share_of_risk
        values, errors = self._coverage.of_prefixes(order[:most], delta, tolerance, confidence)
        sufficient = np.flatnonzero(values - errors >= confidence)
        if sufficient.size:
            return int(sufficient[0]) + 1
        return min(most + 1, self.loc.size)
