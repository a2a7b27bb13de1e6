"""What is assumed of the outputs, and so which Bayes factor applies."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesrs import _checks
from bayesrs.data.replications import Replications

Bounds = tuple[float, float]
"""The least and the greatest output that is possible, with the user's sign."""
BoundsArgument = Bounds | Mapping[str, Bounds] | None
"""A user gives bounds for the objective, or for several objectives by response."""


class Law(NamedTuple):
    """A Law stands for outputs of any law from `low` to `high`, or by default for normal ones."""

    low: float = -math.inf
    high: float = math.inf

    @property
    def is_normal(self) -> bool:
        return self.low == -math.inf

    def times(self, sign: float) -> "Law":
        """Return the law of the outputs times 1 or −1."""
        return self if sign > 0 else Law(-self.high, -self.low)

    def of_differences(self) -> "Law":
        """Return the law of the difference of two outputs."""
        return Law(self.low - self.high, self.high - self.low)


NORMAL = Law()
ZERO_OR_ONE = Law(0.0, 1.0)


def law_of(data: Replications, bounds: Bounds | None) -> Law:
    """Return the law to assume of one response, and refuse data that break its bounds."""
    if bounds is None:
        return ZERO_OR_ONE if data.binary else NORMAL
    low, high = _checks.bounds(bounds)
    wanted = f"within the bounds, {low:g} and {high:g}"
    data.require(lambda values: (values >= low) & (values <= high), wanted)
    summary = data.summary
    if summary is not None:
        mean = np.asarray(summary.mean)
        is_within = (summary.n <= 0) | ((mean >= low) & (mean <= high))
        _checks.require("the mean", mean, is_within, wanted, data.names)
        # Published summaries are rounded, so the variance may be a little above its greatest.
        is_possible = summary.squares <= 1.05 * summary.n * (mean - low) * (high - mean)
        variance = np.asarray(summary.variance)
        _checks.require("the variance", variance, is_possible, f"possible {wanted}", data.names)
    return Law(low, high)
