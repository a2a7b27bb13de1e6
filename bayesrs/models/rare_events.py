"""When outputs that are mostly one value may be believed. A few do not show that none differ."""

from typing import Any, NamedTuple

import numpy as np

from bayesrs.data.moments import Moments
from bayesrs.numerics.arrays import AnyArray, namespace

# This many replications, or this many values other than the commonest, settle it.
ENOUGH, ENOUGH_OTHERS = 100, 10


def owed(n: AnyArray, lead: AnyArray, binary: Any) -> AnyArray:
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
    return owed(moments.n, lead, binary) * ~is_computed(moments)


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

    def add(self, values: AnyArray, sampled: AnyArray) -> "Majority":
        xp = namespace(values, sampled)
        value = xp.where(self.lead == 0, values, self.value)
        return Majority(value, self.lead + sampled * xp.where(values == value, 1, -1))
