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
"""The number of outputs of each alternative that a run keeps."""
_POWERS = np.arange(1, 4)


@dataclasses.dataclass(frozen=True)
class LowerTail(Pytree):
    """This is a `Tail` once larger is better, so that the bad outputs are the low ones.

    Attributes:
        share: The share of the outputs that lie below the quantile.
        averages: Whether the value is the mean of those outputs, and not the quantile itself.
    """

    share: float
    averages: bool

    @classmethod
    def of(cls, tail: Tail, sign: float) -> "LowerTail":
        """Return the tail of the outputs after they are multiplied by `sign`."""
        return cls(share=tail.share(sign), averages=tail.averages)


class Window(NamedTuple):
    """A window holds consecutive order statistics of each alternative.

    Attributes:
        n: The sample size of each alternative.
        values: A sorted row for each alternative, with ∞ in its empty places.
        below: How many outputs lie before the row.
        sums: The sums of the first three powers of those outputs' distances below the row.
    """

    n: AnyArray
    values: AnyArray
    below: AnyArray
    sums: AnyArray

    @classmethod
    def empty(cls, k: int, width: int = WIDTH) -> "Window":
        """Return the window of no outputs."""
        return cls(
            n=np.zeros(k, np.int64),
            values=np.full((k, width), np.inf),
            below=np.zeros(k, np.int64),
            sums=np.zeros((k, _POWERS.size)),
        )

    @classmethod
    def of_samples(cls, samples: Sequence[Floats], share: float) -> "Window":
        """Return a window that is centred on each sample's quantile, and wide enough for it."""
        longest = max(sample.size for sample in samples)
        width = padded_size(max(WIDTH, 8 * math.isqrt(longest)))
        window = cls.empty(len(samples), width)
        for i, sample in enumerate(samples):
            ordered = np.sort(sample)
            centred_start = round(share * sample.size) - width // 2
            start = max(min(centred_start, sample.size - width), 0)
            kept = ordered[start : start + width]
            window.n[i] = sample.size
            window.below[i] = start
            window.values[i, : kept.size] = kept
            distances = window.values[i, 0] - ordered[:start, None]
            window.sums[i] = (distances**_POWERS).sum(axis=0)
        return window

    @property
    def held(self) -> AnyArray:
        """A mask of the places that hold an output."""
        return self.values < np.inf

    def add(self, new: AnyArray, sampled: AnyArray, share: float | AnyArray) -> "Window":
        """Return the window with new[i] taken in for each alternative i where sampled[i].

        A full row drops an output at the end that is further from the quantile at `share`.
        """
        xp = namespace(new, sampled)
        old = self.values
        k, width = old.shape

        # Each row with its new output inserted in order is one place longer.
        infinity = xp.full((k, 1), np.inf)
        left_neighbours = xp.hstack([-infinity, old])
        right_neighbours = xp.hstack([old, infinity])
        merged = xp.minimum(xp.maximum(left_neighbours, new[:, None]), right_neighbours)

        # If outputs have been dropped at one end, a new value beyond that end has no known rank, so
        # it is dropped too.
        is_under = (new < old[:, 0]) & (self.below > 0)
        is_over = (new > old[:, -1]) & (self.below + width < self.n)
        lags_quantile = (self.n >= width) & (share * self.n - self.below > width / 2)
        drops_lowest = sampled & (is_under | (lags_quantile & ~is_over))
        values = xp.where(drops_lowest[:, None], merged[:, 1:], merged[:, :-1])
        values = xp.where(sampled[:, None], values, old)

        rise = xp.where(drops_lowest, merged[:, 1] - old[:, 0], 0.0)
        dropped_distance = xp.where(drops_lowest, merged[:, 1] - merged[:, 0], 0.0)
        return Window(
            n=self.n + sampled,
            values=values,
            below=self.below + drops_lowest,
            sums=self._sums_from_higher(rise) + dropped_distance[:, None] ** _POWERS,
        )

    def shortfalls(self, bar: AnyArray) -> AnyArray:
        """Return the sums of the first three powers of (bar − output)⁺, for a bar in each row."""
        xp = namespace(self.values, bar)
        shortfall = xp.maximum(bar[:, None] - self.values, 0)
        in_row = xp.stack([(shortfall**power).sum(axis=1) for power in (1, 2, 3)], axis=1)
        return in_row + self._sums_from_higher(shortfall[:, 0])

    def _sums_from_higher(self, rise: AnyArray) -> AnyArray:
        """Return `sums` once each distance is longer by `rise`, by the binomial theorem."""
        first, second, third = self.sums.T
        count = self.below
        powers = [
            first + count * rise,
            second + rise * (2 * first + count * rise),
            third + rise * (3 * second + rise * (3 * first + count * rise)),
        ]
        return namespace(self.sums, rise).stack(powers, axis=1)
