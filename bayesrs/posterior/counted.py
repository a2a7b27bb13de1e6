"""Posteriors whose quantities come from counting draws."""

import abc
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesrs.numerics.qmc import ERROR_MULTIPLE, Estimate
from bayesrs.numerics.runtime import Floats
from bayesrs.posterior import subsets
from bayesrs.posterior.doubts import (
    warn_of_bonferroni,
)
from bayesrs.posterior.goodness import is_good
from bayesrs.posterior.labelled import Posterior


def goodness_of(draws: Floats, delta: float) -> Floats:
    """1 where an alternative is good in a draw. At delta = 0 tied ones share that."""
    good = is_good(draws, draws.max(axis=1, keepdims=True), delta)
    return good / (1 if delta else good.sum(axis=1, keepdims=True))


class CountedPosterior(Posterior):
    """The error is set by the draws held, so no tolerance applies unless the user gives one."""

    _tolerance = _subset_tolerance = 1.0

    @property
    @abc.abstractmethod
    def _draws(self) -> Floats:
        """A row per draw; larger is better."""

    @abc.abstractmethod
    def _stderr(self, values: Floats) -> Floats:
        """Of the mean of each column, which has a value for each draw."""

    def _share(self, events: Floats) -> Estimate:
        # An event never seen still gets the error of one draw.
        stderr = np.maximum(self._stderr(events), 1 / len(events))
        return Estimate(events.mean(axis=0), ERROR_MULTIPLE * stderr)

    def _pgs(self, delta: float, indices: Sequence[int], tolerance: float | None) -> Estimate:
        return self._share(goodness_of(self._draws, delta)[:, indices])

    def _pairwise(self, delta: float, indices: range, method: str) -> Floats:
        def value(index: int) -> float:
            beaten = ~is_good(self._draws[:, [index]], self._draws, delta)
            misses = beaten.mean(axis=0)
            if not delta:
                misses += (self._draws == self._draws[:, [index]]).mean(axis=0) / 2
            misses[index] = 0
            return (1 - misses).prod() if method == "welch" else max(1 - misses.sum(), 0)

        if method == "slepian":
            warn_of_bonferroni(self.names[indices])
        return np.array(list(map(value, indices)))

    def _subset_pgs(self, members: list[int], delta: float, tolerance: float | None) -> Estimate:
        covered = goodness_of(self._draws, delta)[:, members].sum(axis=1, keepdims=True)
        return Estimate(*np.ravel(self._share(np.minimum(covered, 1))))

    def _scenarios(self, delta: float) -> tuple[subsets.Scenarios, list[int]]:
        return subsets.scenarios_of(self._draws, delta)

    def _shortest_prefix(self, order: list[int], most: int, delta: float, confidence: float) -> int:
        covered = np.minimum(goodness_of(self._draws, delta)[:, order[:most]].cumsum(axis=1), 1)
        for last in np.flatnonzero(covered.mean(axis=0) >= confidence):
            value, error = self._share(covered[:, [last]])
            if value - error >= confidence:
                return int(last) + 1
        return min(most + 1, len(self.names))

    def _eoc_of_leader(self) -> float:
        leader = self._draws[:, self._marginals.loc.argmax()]
        return float((self._draws.max(axis=1) - leader).mean())

    def _quantiles(self, level: float) -> tuple[Floats, Floats]:
        lower, upper = np.quantile(self._draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return lower, upper

    def _spread(self) -> list[pd.Series]:
        return [self.scale.rename("sd")]
