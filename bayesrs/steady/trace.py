"""What a few runs of one length show of a response: whether it has settled, and how fast.

A bias of δ/10 cannot be seen directly, as that would take far more simulation than the selection
does. But a process forgets its start about as fast as it forgets any other state, which its
autocorrelation shows. So runs count as settled once they are many correlation times long and their
start has sunk into the noise, and what is left of the start is extrapolated from there.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesrs.numerics.arrays import Floats
from bayesrs.steady.batches import lag_one_correlation, means_of_batches
from bayesrs.steady.series import Averages, Cut

BINS = 128
"""A pilot run is kept as its means in this many equal stretches. The sizes below are in bins."""

# The start may show in so many bins, and the tests of correlation and of a trend leave them out.
_START = BINS // 8
# With an exponential autocorrelation, batches of one correlation time have a lag-1 correlation of
# 0.54. The longer batches reveal a slow process beneath quick noise, and their limits are about two
# standard errors.
_MOST_CORRELATION = {4: 0.55, 8: 0.4, 16: 0.45}
# So a settled run is at least 32 correlation times long. This allows for underestimating them.
_DECAY_TIMES_IN_A_RUN = 24
# The start shows if the runs' median is so many sds of a batch away from the level.
_VISIBLE_SDS = {1: 4.0, 4: 2.5, 16: 1.8}
_MOST_TREND_SES = 2.6


class Trace(NamedTuple):
    """A Trace sums up one response over the runs of a pilot's stage.

    Attributes:
        length: The length of those runs.
        curve: The runs' average in each bin.
        level: The mean of their second halves.
        spread: The sd there of batches of about one correlation time.
        shows_until: Up to this length the start can be told from the noise.
        growth: How far the level lies above the first sixteenth of the runs, in sds of that part.
        lengthening: How many times as long the next runs should be; 1 if the response has settled.
    """

    length: float
    curve: list[float]
    level: float
    spread: float
    shows_until: float
    growth: float
    lengthening: int

    @property
    def is_constant(self) -> bool:
        return min(self.curve) == max(self.curve)

    @property
    def is_far_from_settled(self) -> bool:
        """Whether even runs twice as long would not be enough."""
        return self.lengthening > 2

    @property
    def decay_time(self) -> float:
        """The length over which what is left of the start shrinks by a factor of e, or more."""
        return self.length / _DECAY_TIMES_IN_A_RUN

    def bias(self, cut: Cut) -> float:
        """Return an estimate of the most that the start adds to the mean of a run, or takes off."""
        decays = (cut.warm_up - self.shows_until) / self.decay_time
        return self.spread * self.decay_time * math.exp(-decays) / (cut.length - cut.warm_up)


def trace_of(runs: Sequence[Averages], length: float, margin: Callable[[float], float]) -> Trace:
    """Return the trace of a response. `margin` gives its δ or its tolerance, at a given mean."""
    means = _with_equal_weights(runs)
    second_half = means[:, BINS // 2 :]
    level = float(second_half.mean())
    # In these units nothing underflows, and a constant series is all zeros.
    extent = float(np.ptp(means))
    scaled = (means - level) / extent if extent else np.zeros_like(means)

    visible_bins = _bins_where_the_start_shows(scaled)
    later_extent = np.ptp(means[:, _START:])
    # A start that dies away without noise is perfectly correlated, however little is left of it.
    has_died_away = later_extent <= min(margin(level) / 100, extent / 10)
    # A figure for the whole run, which a simulator may return beside its series, has no start.
    is_flat = all(np.nanmin(run.means) == np.nanmax(run.means) for run in runs if run.weights.any())
    first = scaled[:, : BINS // 16]
    return Trace(
        length=length,
        curve=means.mean(axis=0).tolist(),
        level=level,
        spread=extent * float(means_of_batches(scaled[:, BINS // 2 :], 4).std(ddof=1)),
        shows_until=length * min(visible_bins, _START) / BINS,
        growth=float(-first.mean() / max(first.std(ddof=1), 1e-6)),
        lengthening=1 if has_died_away or is_flat else _lengthening(scaled, visible_bins),
    )


def _with_equal_weights(runs: Sequence[Averages]) -> Floats:
    """Return a row of means for each run, such that a plain average of them is the weighted one.

    A bin without any observation gets the overall mean.
    """
    means = np.array([run.means for run in runs])
    weights = np.array([run.weights for run in runs])
    is_observed = weights > 0
    if not is_observed.any():
        return np.zeros_like(means)
    origin = means[is_observed][-1]
    offsets = np.where(is_observed, means - origin, 0.0)
    overall = np.average(offsets, weights=weights)
    # Weights that differ only by the rounding of the bins' edges would put a ripple on a far start.
    are_alike = weights.min() >= 0.8 * weights.max()
    shares = 1.0 if are_alike else weights / weights.mean()
    return origin + overall + shares * (offsets - overall)


def _bins_where_the_start_shows(scaled: Floats) -> int:
    """Return how far into the first quarter the runs stand apart from their level, which is 0.

    The median is used since one run of a busy queue often strays far.
    """
    bins = 0
    for size, sds in _VISIBLE_SDS.items():
        usual = means_of_batches(scaled[:, BINS // 2 :], size).std(ddof=1)
        early = np.median(means_of_batches(scaled[:, : BINS // 4], size), axis=0)
        (apart,) = np.nonzero(np.abs(early) > sds * usual)
        if apart.size:
            bins = max(bins, size * (int(apart[-1]) + 1))
    return bins


def _lengthening(scaled: Floats, visible_bins: int) -> int:
    later = scaled[:, _START:]
    correlations = {
        size: lag_one_correlation(means_of_batches(later, size)) for size in _MOST_CORRELATION
    }
    if correlations[8] > _MOST_CORRELATION[4]:
        # Runs twice as long would fail the test on their shortest batches.
        return 4
    is_correlated = any(correlations[size] > most for size, most in _MOST_CORRELATION.items())
    return 2 if is_correlated or visible_bins > _START or _has_trend(later) else 1


def _has_trend(later: Floats) -> bool:
    batches = means_of_batches(later, 8)
    if not np.ptp(batches):
        return False
    places = np.broadcast_to(np.arange(batches.shape[1]), batches.shape)
    correlation = np.corrcoef(places.ravel(), batches.ravel())[0, 1]
    return bool(abs(correlation) * math.sqrt(batches.size) > _MOST_TREND_SES)
