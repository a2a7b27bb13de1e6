"""What one long run shows of its own start, and of how far its batch means can be trusted."""

import math

import numpy as np

from bayesrs.numerics.arrays import Floats
from bayesrs.steady.batches import lag_one_correlation, means_of_batches

_FEWEST_FOR_A_WARM_UP = 40
# The start is looked for in single observations, and then in ever longer parts of the run.
_PART_COUNTS = (640, 160, 40)
_FAR_START_SDS = 3
_WARM_UP_IN_CORRELATION_TIMES = 5

# A run that is cut into so many parts is of no use once they have this lag-1 correlation. The
# longer parts reveal a slow process beneath quick noise.
_MOST_CORRELATION = {160: 0.85, 40: 0.65}
_FEWEST_TO_SHOW_CORRELATION = 80
# These were fitted on M/M/1 and M/M/19 queues and on AR(1) processes; see benchmarks/long_runs.py.
_WIDENING = 1.5
_WIDENING_PER_SKEW = 2.5
_WIDENING_FOR_RARE_PEAKS = 8


def warm_up_of(series: Floats) -> int:
    """Return how many observations to delete from the start of a run, which is at most half.

    That is twice as many as lie far from the level of the second half, and five correlation times
    besides. A rule such as MSER, which deletes whatever makes the rest look most precise, would
    also delete a busy queue's early peaks, and so bias its mean low.
    """
    if series.size < _FEWEST_FOR_A_WARM_UP or not np.ptp(series):
        return 0
    scaled = (series - series[-1]) / np.ptp(series)
    half = series.size // 2
    later = scaled[half:]
    deleted = 0
    part_sizes = {max(series.size // count, 1) for count in _PART_COUNTS}
    for size in sorted({1, *part_sizes}):
        if deleted >= half:
            break
        deviations = means_of_batches(scaled[deleted:], size) - later.mean()
        sd = means_of_batches(later, size).std()
        deleted += 2 * size * _far_at_first(deviations, sd)
    unseen = min(_WARM_UP_IN_CORRELATION_TIMES * _correlation_time(later), series.size / 10)
    return min(deleted + int(unseen), half)


def _far_at_first(deviations: Floats, sd: float) -> int:
    """Return how many values it takes a far start to come within one sd of the level."""
    if abs(deviations[0]) <= _FAR_START_SDS * sd:
        return 0
    has_arrived = np.sign(deviations[0]) * deviations <= sd
    return int(has_arrived.argmax()) if has_arrived.any() else deviations.size


def _correlation_time(series: Floats) -> float:
    """Return about the sum of the autocorrelations, from the variance of ten batches."""
    if not np.ptp(series):
        return 0.0
    size = series.size // 10
    ratio = size * means_of_batches(series, size).var() / series.var()
    # The ratio of independent values is 1, and is seldom estimated at more than 2.
    return max(ratio - 2, 0) / 2


def widening_of(series: Floats) -> float:
    """Return the factor by which a run's batch means vary too little, or ∞ if it is too short.

    A queue that happens to have no long busy spell has a low mean, and looks less variable and less
    correlated than it is. Any sharp test of the correlation would let through just those runs. So
    the factor grows without bound as the correlation nears its limit, and the faster for a skewed
    output.
    """
    if series.size < _FEWEST_TO_SHOW_CORRELATION:
        return math.inf
    nearness = max(
        lag_one_correlation(_in_parts(series, count)) / most
        for count, most in _MOST_CORRELATION.items()
    )
    if nearness >= 1:
        return math.inf
    odds = max(nearness, 0) ** 3 / (1 - nearness**3)
    parts = _in_parts(series, max(_MOST_CORRELATION))
    skew = abs(_skew(parts))
    # This is about 1/√j if the mean comes from j rare peaks.
    skew_of_mean = skew / math.sqrt(parts.size)
    for_correlation = (_WIDENING + _WIDENING_PER_SKEW * skew) * odds
    return 1 + for_correlation + _WIDENING_FOR_RARE_PEAKS * skew_of_mean**3


def times_too_short(series: Floats) -> int:
    """Return roughly how many times as long a run must be for its batches to need little widening.

    Parts that are a share s of the correlation time have a lag-1 correlation of about 1 − 2s/3.
    """
    correlation = lag_one_correlation(_in_parts(series, max(_MOST_CORRELATION)))
    parts_per_correlation_time = (2 / 3) / max(1 - correlation, 1e-3)
    # The aim is parts of 2.25 correlation times. The estimate is rough, so it is given in tens.
    times = 2.25 * parts_per_correlation_time
    return int(np.clip(round(times, -1), 10, 100))


def _in_parts(series: Floats, count: int) -> Floats:
    return means_of_batches(series, max(series.size // count, 1))


def _skew(values: Floats) -> float:
    if not np.ptp(values):
        return 0.0
    deviations = (values - values.mean()) / np.ptp(values)
    return float((deviations**3).mean() / deviations.var() ** 1.5)
