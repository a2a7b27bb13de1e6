"""The paired form: evidence from the differences between two alternatives' replications.

Alternative i has cleared j once the evidence that their mean difference exceeds −δ reaches
log((k − 1)/α). One that has cleared all others is proved good, under any correlation.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrs.data.moments import Moments
from bayesrs.evidence.law import Law
from bayesrs.numerics.arrays import Floats


def level(k: int, risk: float, top: int = 1) -> Floats:
    return np.array([math.log(top * (k - top) / risk)])


def differences(rows: Floats, index: int) -> Moments:
    """Of one column less each column, over the rows in which neither is NaN."""
    values = rows[:, [index]] - rows
    held = ~np.isnan(values)
    return Moments.of_values(held.nonzero()[1], values[held], rows.shape[1])


class Paired(NamedTuple):
    """What paired streams prove as they stand."""

    differences: Callable[[int], Any]
    """Of the alternative at an index, less each: `Moments`, or `Staged` if `is_tuned`."""
    law: Law
    is_tuned: bool = False
    is_paired: bool = True

    def negated(self) -> "Paired":
        return self._replace(differences=lambda index: self.differences(index).times(-1))

    def gaps(self, risk: float, indices: Sequence[int], rivals: Any = True, top: int = 1) -> Floats:
        """Against those in the mask `rivals`; −∞ if there is none."""

        def of(index: int) -> float:
            k = (row := self.differences(index)).n.size
            limits = self.law.of_differences().lower_limits(row, level(k, risk, top))[:, 0]
            return -limits.min(initial=np.inf, where=rivals & (np.arange(k) != index))

        return np.array(list(map(of, indices)))

    def risks(self, delta: float, indices: Sequence[int]) -> Floats:
        law = self.law.of_differences()
        streams = (Moments(*(np.delete(own, i) for own in self.differences(i))) for i in indices)
        logs = [math.log(s.n.size) - law.log_factor(s, np.float64(-delta)).min() for s in streams]
        return np.exp(np.minimum(logs, 0))
