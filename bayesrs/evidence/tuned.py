"""Normal limits that are narrowest for effects of about δ/σ, with σ guessed from the first outputs.

Under the normal law, the difference of a stream's first two outputs is independent of their mean
and of all that follows. So once it is left out of the t statistic, which loses a degree of freedom,
it may choose the prior. With ν the count less that, and u as in `normal`, a prior variance g gives

    M_g ≥ (2 (1 − u²)^(−ν/2) − 1)/√(1 + ng),

which can be solved for the trial mean. `docs/proofs.md` has the rest.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.evidence import normal
from bayesrs.evidence.law import Law
from bayesrs.numerics.arrays import AnyArray, namespace

FEWEST = 5
"""Outputs, before which there are no limits."""
# Ville's inequality is loose by the last step's overshoot, and by the steps before FEWEST. So at
# each scale, a chance of exp(−x) needs a level of only x less a sum of `shapes`, up to REFUNDED.
# These are their weights, which benchmarks/overshoot.py finds.
REFUNDS = np.array(
    [
        [0.273, 0.148, 1.481],
        [0.249, 0.156, 1.14],
        [0.227, 0.17, 0.802],
        [0.18, 0.267, 0.435],
        [0.113, 0.398, 0.217],
        [0.083, 0.428, 0.142],
        [0.045, 0.47, 0.09],
        [0.014, 0.492, 0.08],
        [0.0, 0.452, 0.131],
        [0.0, 0.364, 0.198],
        [0.0, 0.283, 0.466],
    ]
)
REFUNDED = 16.0
LOWEST = 0.3
"""A lower level is raised to this. The chance has kinks there, which the shapes cannot follow."""


def priors(scale: AnyArray) -> list[tuple[Any, Any]]:
    """The effect's variance, with its share. Hopeless rivals, and gaps far above δ, need the two
    broader ones."""
    g, middle = 0.5**scale, 0.03 * (scale + 1)
    return [(g, 0.92 - middle), (4 * g**0.5, middle), (16.0, 0.08)]


def squared_cosines(n: AnyArray, spent: Any, scale: AnyArray, levels: AnyArray) -> AnyArray:
    """The least r² at which some prior's M_g, times its share, reaches exp(level)."""
    xp = namespace(n, scale, levels)
    count, least = xp.maximum(n, FEWEST), xp.inf
    for g, share in priors(scale):
        needed = xp.log((xp.exp(levels) * xp.sqrt(1 + count * g) / share + 1) / 2)
        least = xp.minimum(least, -xp.expm1(-2 * needed / (count - spent)) * (1 + 1 / (count * g)))
    return xp.where(n >= FEWEST, xp.maximum(least, 0), xp.inf)


def shapes(levels: AnyArray) -> AnyArray:
    xp = namespace(levels)
    return xp.stack([xp.ones_like(levels), 2 / (2 + levels), xp.exp(-2 * levels)], axis=-1)


def refunded(scale: AnyArray, levels: AnyArray) -> AnyArray:
    xp = namespace(scale, levels)
    weights, levels = xp.asarray(REFUNDS)[scale], xp.maximum(levels, LOWEST)
    return levels - (levels <= REFUNDED) * (weights * shapes(levels)).sum(axis=-1)


class Staged(NamedTuple):
    """Streams, with what their first outputs have settled."""

    moments: Moments
    aside: AnyArray
    """The squares that are left out, if any."""
    scale: AnyArray

    @classmethod
    def of(cls, streams: Stream, chosen: AnyArray, reach: Any) -> "Staged":
        """Those `chosen` along the last axis guess σ for all. `reach` is the lead to expect."""
        xp, aside = namespace(streams.early, reach), streams.early * chosen
        sd = xp.sqrt(aside.sum(axis=-1, keepdims=True) / chosen.sum(axis=-1, keepdims=True))
        scale = xp.minimum(xp.round(2 * xp.log2(xp.maximum(sd / reach, 1))), len(REFUNDS) - 1)
        return cls(streams.moments, aside, xp.broadcast_to(scale.astype(int), aside.shape))

    @property
    def n(self) -> AnyArray:
        return self.moments.n

    @property
    def squares(self) -> AnyArray:
        return self.moments.squares

    def at(self, index: Any) -> "Staged":
        return Staged(self.moments.at(index), self.aside[index], self.scale[index])

    def times(self, sign: float) -> "Staged":
        return self._replace(moments=self.moments.times(sign))

    def multiples(self, levels: AnyArray) -> AnyArray:
        """As `normal.multiples`, with the levels along a new last axis."""
        xp = namespace(self.aside, levels)
        n, squares, aside, scale = (own[..., None] for own in (self.n, self.squares, *self[1:]))
        r2 = squared_cosines(n, aside > 0, scale, refunded(scale, levels) + normal.SAFETY)
        kept, own = 1 - aside / xp.where(squares > 0, squares, 1.0), xp.where(r2 < 1, r2, 0)
        return xp.where(r2 < 1, xp.sqrt(xp.maximum(kept, 0) * own / (1 - own)), xp.inf)


class Tuned(Law):
    """The normal law, for `Staged` streams."""

    def times(self, sign: float) -> Law:
        return self

    def of_differences(self) -> Law:
        return self

    def lower_limits(self, stream: Any, levels: AnyArray) -> AnyArray:
        return normal.below_mean(stream.moments, stream.multiples(levels))
