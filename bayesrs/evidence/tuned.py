"""Normal limits that are narrowest for effects of about δ/σ, with σ guessed from the first outputs.

Under the normal law, the difference of a sequence's first two outputs is independent of their mean
and of all that follows. So once it is left out of the t statistic, which loses a degree of freedom,
it may choose the prior. With ν the count less that lost degree of freedom, and u as in `normal`, a
prior variance g gives

    M_g ≥ (2 (1 − u²)^(−ν/2) − 1)/√(1 + ng),

which can be solved for the trial mean. The prior is named by its *scale*, the s of g = 2^(−s).
See "Tuned to δ" in `docs/proofs.md`.
"""

import dataclasses
from typing import Self

import numpy as np

from bayesrs.data.stream import Stream
from bayesrs.evidence import normal
from bayesrs.evidence.sequences import Index, SequenceEvidence
from bayesrs.numerics.arrays import AnyArray, Floats, namespace

FEWEST = 5
"""A sequence has no limits until it has so many outputs."""
# Ville's inequality is loose by the last step's overshoot, and by the steps before FEWEST. So at
# each scale, a chance of exp(−x) needs a level of only x less a refund, which is a weighted sum of
# `shapes`. These are the weights, with a row for each scale, which benchmarks/overshoot.py finds.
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
"""A higher level gets no refund."""
LOWEST = 0.3
"""A lower level is raised to this. The chance has kinks there, which the shapes cannot follow."""


def priors(scale: AnyArray) -> list[tuple[AnyArray | float, AnyArray | float]]:
    """Return the three prior variances of the effect, each with its share.

    Hopeless rivals, and gaps far above δ, need the two broader ones.
    """
    g = 0.5**scale
    middle_share = 0.03 * (scale + 1)
    return [(g, 0.92 - middle_share), (4 * g**0.5, middle_share), (16.0, 0.08)]


def least_r_squared(n: AnyArray, lost_df: AnyArray, scale: AnyArray, levels: AnyArray) -> AnyArray:
    """Return the least r² at which some prior's M_g, times its share, reaches exp(level).

    `lost_df` is 1 for a sequence whose first difference is left out, and otherwise 0.
    """
    xp = namespace(n, scale, levels)
    count = xp.maximum(n, FEWEST)
    least = xp.inf
    for g, share in priors(scale):
        # This is what log (1 − u²)^(−ν/2) must reach.
        needed = xp.log((xp.exp(levels) * xp.sqrt(1 + count * g) / share + 1) / 2)
        u_squared = -xp.expm1(-2 * needed / (count - lost_df))
        least = xp.minimum(least, u_squared * (1 + 1 / (count * g)))
    return xp.where(n >= FEWEST, xp.maximum(least, 0), xp.inf)


def shapes(levels: AnyArray) -> AnyArray:
    """Return the three functions of the level that make up a refund, along a new last axis."""
    xp = namespace(levels)
    return xp.stack([xp.ones_like(levels), 2 / (2 + levels), xp.exp(-2 * levels)], axis=-1)


def refunded(scale: AnyArray, levels: AnyArray) -> AnyArray:
    """Return the lower levels that are ever reached with a chance of at most exp(−level)."""
    xp = namespace(scale, levels)
    weights = xp.asarray(REFUNDS)[scale]
    levels = xp.maximum(levels, LOWEST)
    refund = (weights * shapes(levels)).sum(axis=-1)
    return levels - (levels <= REFUNDED) * refund


@dataclasses.dataclass(frozen=True, eq=False)
class TunedEvidence(SequenceEvidence):
    """The evidence of normal sequences, under the prior that their first outputs have chosen.

    Attributes:
        left_out: The squares of each sequence that were used to guess σ, or zero.
        scale: The scale of each sequence's prior.
    """

    left_out: AnyArray
    scale: AnyArray

    @classmethod
    def of(cls, outputs: Stream, guesses: AnyArray, expected_lead: AnyArray | float) -> Self:
        """Choose the prior from the first two outputs of some sequences.

        Args:
            outputs: The sequences.
            guesses: A mask of those along the last axis that guess σ for all.
            expected_lead: How far the true mean is expected to lie above a trial mean.
        """
        xp = namespace(outputs.early, expected_lead)
        left_out = outputs.early * guesses
        sd = xp.sqrt(left_out.sum(axis=-1, keepdims=True) / guesses.sum(axis=-1, keepdims=True))
        # At this scale, g = 2^(−s) is nearest to the square of the expected effect.
        nearest = xp.round(2 * xp.log2(xp.maximum(sd / expected_lead, 1)))
        scale = xp.minimum(nearest, len(REFUNDS) - 1).astype(int)
        return cls(outputs.moments, left_out, xp.broadcast_to(scale, left_out.shape))

    def at(self, index: Index) -> Self:
        return type(self)(self.moments.at(index), self.left_out[index], self.scale[index])

    def negated(self) -> Self:
        return dataclasses.replace(self, moments=self.moments.times(-1))

    def lower_limits(self, levels: Floats) -> Floats:
        return np.asarray(normal.below_mean(self.moments, self.multiples(levels)))

    def multiples(self, levels: AnyArray) -> AnyArray:
        """Return what `normal.multiples` does, with the levels along a new last axis."""
        xp = namespace(self.left_out, levels)
        n = self.moments.n[..., None]
        squares = self.moments.squares[..., None]
        left_out = self.left_out[..., None]
        scale = self.scale[..., None]
        safe_levels = refunded(scale, levels) + normal.SAFETY
        r_squared = least_r_squared(n, left_out > 0, scale, safe_levels)
        is_reached = r_squared < 1
        r_squared = xp.where(is_reached, r_squared, 0)
        share_kept = xp.maximum(1 - left_out / xp.where(squares > 0, squares, 1.0), 0)
        return xp.where(is_reached, xp.sqrt(share_kept * r_squared / (1 - r_squared)), xp.inf)
