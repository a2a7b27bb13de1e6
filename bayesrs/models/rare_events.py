"""Rare events: what has not happened in a few replications may still happen.

Outputs that are mostly one value are not believed until there are enough of them. And an event
that one alternative has shown is allowed for in those that have not shown it.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.numerics.arrays import AnyArray, namespace

# This many replications, or this many values other than the commonest, settle it.
ENOUGH, ENOUGH_OTHERS = 100, 10
# Differences are the same if they agree to this share of the outputs' sd, as rounded ones do.
SAME_DIFFERENCE = 1e-3
# An event lies at least so many sds from the ordinary outputs, and so far that normal outputs
# would do it with only this chance.
_APART, _BY_CHANCE = 10.0, 1e-6


def replications_due(n: AnyArray, lead: AnyArray, binary: Any) -> AnyArray:
    """The fewest further replications that could settle each alternative.

    `lead` is how far its commonest value outnumbers the rest. Outputs that are taken as `binary`
    need none once some alternative has shown both 0 and 1, since their model allows for rare ones.
    """
    xp = namespace(n, lead)
    wanted = xp.minimum(ENOUGH - n, ENOUGH_OTHERS - (n - lead) // 2)
    return xp.maximum(wanted, 0) * ((lead >= 2) & ~(binary & (lead < n).any(axis=0)))


def is_computed(moments: Moments) -> AnyArray:
    """Which of several responses are plainly set by the alternative, as a bill for wages is.

    Such a one never varies within an alternative, though another response does, and differs
    between alternatives by other values than 0 and 1.
    """
    constant, mean = (moments.squares == 0).all(axis=0), moments.mean
    differs = (mean != mean[0]).any(axis=0) & ((mean != 0) & (abs(mean) != 1)).any(axis=0)
    return constant & differs & ~constant.all()


def owed_to_responses(moments: Moments, lead: AnyArray, binary: Any) -> AnyArray:
    """`owed`, with a column for each response."""
    return replications_due(moments.n, lead, binary) * ~is_computed(moments)


@np.errstate(all="ignore")
def event_sizes(outputs: Stream) -> tuple[AnyArray, AnyArray]:
    """The largest rare fall and the largest rare rise of any alternative, or zero for none.

    The outputs are taken as two clusters with the same first four moments. At skewness γ those
    lie √(γ² + 4) sds apart, and the kurtosis beyond its least value, γ² + 1, gives the noise
    within them. There is an event if one cluster is the rarer by far, and well clear of the noise.
    """
    xp, n = namespace(outputs.cubes), 1.0 * outputs.moments.n
    skewness = outputs.skewness
    squared_distance = skewness**2 + 4
    noise_variance = (outputs.kurtosis - skewness**2 - 1) / squared_distance
    by_chance = n * xp.expm1(-2 * np.log(_BY_CHANCE) / xp.maximum(n - 2, 1))
    is_apart = squared_distance > noise_variance * xp.maximum(_APART**2, by_chance)
    sizes = xp.sqrt(squared_distance * outputs.moments.squares / xp.maximum(n, 1))
    lows = xp.where(is_apart & (skewness < -1), sizes, 0.0)
    highs = xp.where(is_apart & (skewness > 1), sizes, 0.0)
    return lows.max(axis=0), highs.max(axis=0)


def allowance(size: AnyArray, n: AnyArray) -> AnyArray:
    """How far an event of this size may move a mean, if n replications have not shown it.

    By the rule of three, its chance is then below 3/n with 95% confidence.
    """
    return 3 * size / n


def missable(n: int) -> str:
    """An event of this chance is absent from n replications one time in twenty."""
    return (
        f"an event as common as 1 in {1 / -np.expm1(np.log(0.05) / n):.3g} could have been missed"
    )


class Majority(NamedTuple):
    """Boyer and Moore's running vote. `lead` is never too small, and below 2 if none recurs."""

    value: AnyArray
    lead: AnyArray

    @classmethod
    def empty(cls, shape: Any) -> "Majority":
        return cls(np.zeros(shape), np.zeros(shape, np.int64))

    def add(self, values: AnyArray, sampled: AnyArray, tolerance: AnyArray = 0.0) -> "Majority":
        xp = namespace(values, sampled)
        value = xp.where(self.lead == 0, values, self.value)
        is_same = abs(values - value) <= tolerance
        return Majority(value, self.lead + sampled * xp.where(is_same, 1, -1))

    def add_differences(self, values: AnyArray, sampled: AnyArray, own: Moments) -> "Majority":
        """Take in a round's difference for each pair. `own` are the moments with this round."""
        xp = namespace(values, sampled)
        sds = xp.sqrt(own.variance)
        tolerance = SAME_DIFFERENCE * xp.minimum(sds[:, None], sds)
        return self.add(values[:, None] - values, sampled[:, None] & sampled, tolerance)
