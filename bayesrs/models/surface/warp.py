"""The monotone map between a response's means and the scale on which they are jointly normal.

It leaves ordinary means as they are. It shortens a fall to a penalty value, which would otherwise
set the unit of the whole surface, and it keeps the means of a positive response positive.
"""

from typing import NamedTuple

import numpy as np

from bayesrs.models.surface.sample import Summaries
from bayesrs.numerics.arrays import Floats

# A fall is a cliff if it is this many times the range of all the better means.
_CLIFF = 10.0
# Before a fall counts as one, the better means must be a fair sample, or else the fall be vast.
_FEWEST_ABOVE = 5
_LEAST_SHARE_ABOVE = 0.2
_VAST = 1e4


class Warp(NamedTuple):
    """The map from the normal scale, which is called *latent*, to the response's own.

    Attributes:
        latent_knots: Rising points between which the map is linear. Above the last it changes
            nothing, and below the first it only shifts. There are none without a cliff.
        knots: The same points on the response's own scale.
        sign: The sign that every mean has, or 0.
        knee: A mean of a smaller size than this is bent away from zero.
        ceiling: The largest size of a mean, which is 1 for a rate.
    """

    latent_knots: Floats = np.zeros(0)
    knots: Floats = np.zeros(0)
    sign: int = 0
    knee: float = 0.0
    ceiling: float = np.inf

    @classmethod
    def of(cls, summaries: Summaries, least_range: float, lowest_limit: float) -> "Warp":
        """Return the warp that suits these sample means.

        Args:
            summaries: The response at the designs that have been run.
            least_range: How far below the best a mean may still bear on the decision.
            lowest_limit: The lowest limit on the response, or ∞. No mean above it is moved.
        """
        warp = cls(
            sign=summaries.common_sign,
            knee=np.abs(summaries.means).min() / 2,
            ceiling=1.0 if summaries.is_rate else np.inf,
        )
        means = np.unique(summaries.means)[::-1]
        ranges = np.maximum(means[0] - np.minimum(means[:-1], lowest_limit), least_range)
        falls = means[:-1] - means[1:]
        count_above = np.arange(1, means.size)
        is_fair = count_above >= max(_FEWEST_ABOVE, _LEAST_SHARE_ABOVE * means.size)
        is_cliff = (ranges > 0) & (falls > np.where(is_fair, _CLIFF, _VAST) * ranges)
        if not is_cliff.any():
            return warp

        # The means beyond the cliff keep only their order, and lie twice the range below the best.
        cliff = is_cliff.argmax()
        beyond = means[:cliff:-1]
        edge = means[0] - 1.5 * ranges[cliff]
        latent_beyond = edge - ranges[cliff] * np.linspace(0.5, 1, beyond.size)[::-1]
        return warp._replace(
            latent_knots=np.append(latent_beyond, edge), knots=np.append(beyond, edge)
        )

    def to_latent(self, means: Floats) -> Floats:
        """Return sample means on the normal scale. None of those lies below the knee."""
        return _through(self.knots, self.latent_knots, means)

    def from_latent(self, latent: Floats) -> Floats:
        """Return these values on the response's own scale."""
        means = _through(self.latent_knots, self.knots, latent)
        if not self.sign:
            return means
        sizes = np.minimum(self.sign * means, self.ceiling)
        is_small = sizes < self.knee
        if self.knee:
            exponents = np.maximum(sizes[is_small] - self.knee, -30 * self.knee) / self.knee
            sizes[is_small] = self.knee * np.exp(exponents)
        else:
            sizes[is_small] = 0.0
        return self.sign * sizes


def _through(sources: Floats, images: Floats, values: Floats) -> Floats:
    """Return the images of these values under a map that is linear between knots."""
    if not sources.size:
        return values
    between = np.interp(values, sources, images) + np.minimum(values - sources[0], 0)
    return np.where(values >= sources[-1], values, between)
