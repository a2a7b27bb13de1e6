"""What is assumed of the outputs, and so which Bayes factor applies."""

import math
from typing import NamedTuple

from bayesrs.data.moments import Moments
from bayesrs.evidence import bounded, normal
from bayesrs.numerics.arrays import AnyArray, Floats


class Law(NamedTuple):
    """Outputs of any law from `low` to `high`, or by default normal ones. Larger is better."""

    low: AnyArray = -math.inf
    high: AnyArray = math.inf

    @property
    def is_normal(self) -> bool:
        return self.low == -math.inf

    def times(self, sign: float) -> "Law":
        return self if sign > 0 else Law(-self.high, -self.low)

    def of_differences(self) -> "Law":
        return Law(self.low - self.high, self.high - self.low)

    def log_factor(self, stream: Moments, trial: AnyArray) -> Floats:
        """The evidence that each stream's mean is above the trial mean."""
        if self.is_normal:
            return normal.log_factor(stream, trial)
        return bounded.log_factor(stream, trial, self.low)

    def lower_limits(self, stream: Moments, levels: Floats) -> Floats:
        """For each level, along a new last axis, the trial mean up to which it is reached.

        The true mean is ever at or below that limit with probability at most exp(−level).
        """
        if self.is_normal:
            return normal.lower_limits(stream, levels)
        return bounded.lower_limits(stream, levels, self.low)

    def upper_limits(self, stream: Moments, levels: Floats) -> Floats:
        return -self.times(-1).lower_limits(stream.times(-1), levels)


NORMAL, ZERO_OR_ONE = Law(), Law(0.0, 1.0)
