"""Beliefs whose quantities come from counting draws."""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesrs.criteria.delta import good_in, is_good
from bayesrs.models import subsets
from bayesrs.models.belief import Belief, central
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.qmc import ERROR_MULTIPLE, Estimate


class BeliefFromDraws(Belief):
    """The error is set by the draws held, so no tolerance applies unless the user gives one."""

    tolerance = pgs_tolerance = subset_tolerance = 1.0

    @property
    @abc.abstractmethod
    def draws(self) -> Floats:
        """A row per draw."""

    @abc.abstractmethod
    def stderr(self, values: Floats) -> Floats:
        """Of the mean of each column, which has a value for each draw."""

    def _good(self, delta: float) -> Floats:
        """Kept for the last δ, since a search tries many subsets."""
        kept = vars(self).get("_last_good")
        if kept is None or kept[0] != delta:
            kept = self._last_good = delta, good_in(self.draws, delta)
        return kept[1]

    def _share(self, events: Floats) -> Estimate:
        # An event never seen still gets the error of one draw.
        stderr = np.maximum(self.stderr(events), 1 / len(events))
        return Estimate(events.mean(axis=0), ERROR_MULTIPLE * stderr)

    def pgs(self, delta: float, indices: Sequence[int], tolerance: float | None) -> Estimate:
        events = self._good(delta)[:, indices]
        # Standard errors can be dear, and any probability is within 1 of the truth.
        return Estimate(events.mean(axis=0), 1.0) if tolerance == 1 else self._share(events)

    def pairwise(self, delta: float, indices: range, method: str) -> tuple[Floats, Any]:
        def value(index: int) -> float:
            beaten = ~is_good(self.draws[:, [index]], self.draws, delta)
            misses = beaten.mean(axis=0)
            if not delta:
                misses += (self.draws == self.draws[:, [index]]).mean(axis=0) / 2
            misses[index] = 0
            return (1 - misses).prod() if method == "welch" else max(1 - misses.sum(), 0)

        return np.array(list(map(value, indices))), False

    def eoc_of_leader(self) -> float:
        return float((self.draws.max(axis=1) - self.draws[:, self.loc.argmax()]).mean())

    def quantiles(self, level: float) -> Any:
        return np.quantile(self.draws, central(level), axis=0)

    def subset_pgs(self, members: list[int], delta: float, tolerance: float | None) -> Estimate:
        covered = self._good(delta)[:, members].sum(axis=1, keepdims=True)
        return Estimate(*np.ravel(self._share(np.minimum(covered, 1))))

    def scenarios(self, delta: float) -> tuple[subsets.Scenarios, list[int]]:
        return subsets.scenarios_of(self._good(delta).T > 0)

    def shortest_prefix(self, order: list[int], most: int, delta: float, confidence: float) -> int:
        covered = np.minimum(self._good(delta)[:, order[:most]].cumsum(axis=1), 1)
        for last in np.flatnonzero(covered.mean(axis=0) >= confidence):
            value, error = self._share(covered[:, [last]])
            if value - error >= confidence:
                return int(last) + 1
        return min(most + 1, self.loc.size)
