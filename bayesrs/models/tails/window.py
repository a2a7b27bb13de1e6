"""Each alternative's outputs about a quantile, in order.

A run's state cannot grow, and need not: only the order statistics within a few √n ranks of the
quantile are ever read. So it keeps the nearest, and counts and sums those below (Munro and Paterson
1980). That loses nothing until an alternative has 200,000 outputs or more.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrs.data.tails import Tail
from bayesrs.numerics.arrays import AnyArray, Floats, namespace, padded_size
from bayesrs.numerics.pytree import Pytree

WIDTH = 2048
_POWERS = np.arange(1, 4)


@dataclasses.dataclass(frozen=True)
class LowerTail(Pytree):
    """A `Tail` once larger is better."""

    share: float
    averages: bool

    @classmethod
    def of(cls, tail: Tail, sign: float) -> "LowerTail":
        return cls(tail.share(sign), tail.averages)


class Window(NamedTuple):
    n: AnyArray
    values: AnyArray
    """A sorted row for each alternative, with ∞ in its empty places."""
    below: AnyArray
    """How many outputs lie before the row."""
    sums: AnyArray
    """Of the first three powers of their distances below its first value."""

    @classmethod
    def empty(cls, k: int, width: int = WIDTH) -> "Window":
        counts = np.zeros(k, np.int64)
        return cls(counts, np.full((k, width), np.inf), counts.copy(), np.zeros((k, 3)))

    @classmethod
    def of_samples(cls, samples: Sequence[Floats], share: float) -> "Window":
        longest = max(own.size for own in samples)
        window = cls.empty(len(samples), padded_size(max(WIDTH, 8 * math.isqrt(longest))))
        width = window.values.shape[1]
        for i, own in enumerate(map(np.sort, samples)):
            below = max(min(round(share * own.size) - width // 2, own.size - width), 0)
            window.n[i], window.below[i] = own.size, below
            window.values[i, : min(own.size, width)] = own[below : below + width]
            window.sums[i] = ((window.values[i, 0] - own[:below, None]) ** _POWERS).sum(axis=0)
        return window

    @property
    def held(self) -> AnyArray:
        return self.values < np.inf

    def add(self, new: AnyArray, sampled: AnyArray, share: AnyArray) -> "Window":
        xp, (k, width), old = namespace(new, sampled), self.values.shape, self.values
        far = xp.full((k, 1), np.inf)
        merged = xp.minimum(xp.maximum(xp.hstack([-far, old]), new[:, None]), xp.hstack([old, far]))
        # Beyond an end that has lost some, a new value's rank is unknown, so it goes too.
        is_under = (new < old[:, 0]) & (self.below > 0)
        is_over = (new > old[:, -1]) & (self.below + width < self.n)
        is_low = (self.n >= width) & (share * self.n - self.below > width / 2)
        shifts = sampled & (is_under | (is_low & ~is_over))
        values = xp.where(shifts[:, None], merged[:, 1:], merged[:, :-1])
        values = xp.where(sampled[:, None], values, old)
        step, gone = (xp.where(shifts, merged[:, 1] - own[:, 0], 0.0) for own in (old, merged))
        sums = moved(self.below, self.sums, step) + gone[:, None] ** _POWERS
        return Window(self.n + sampled, values, self.below + shifts, sums)

    def shortfalls(self, bar: AnyArray) -> AnyArray:
        """The sums of the first three powers of (bar − output)⁺, for a bar within each row."""
        xp = namespace(self.values, bar)
        short = xp.maximum(bar[:, None] - self.values, 0)
        own = xp.stack([(short**power).sum(axis=1) for power in (1, 2, 3)], axis=1)
        return own + moved(self.below, self.sums, short[:, 0])


def moved(count: AnyArray, sums: AnyArray, step: AnyArray) -> AnyArray:
    """Sums of three powers of distances, once each distance is longer by `step`."""
    first, second, third = sums.T
    return namespace(sums, step).stack(
        [
            first + count * step,
            second + step * (2 * first + count * step),
            third + step * (3 * second + step * (3 * first + count * step)),
        ],
        axis=1,
    )
