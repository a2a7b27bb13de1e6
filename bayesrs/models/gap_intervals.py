"""Simultaneous credible intervals for the gaps max W − W_i."""

import numpy as np

from bayesrs.models.belief import Belief
from bayesrs.numerics.arrays import Floats

_VALUES_PER_CHUNK = 2**21


def gap_intervals(
    belief: Belief, level: float, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Median, lower and upper limits.

    A pilot sample gives each gap its own widths below and above the median. One common multiple
    of them is then set so that the asked share of fresh draws lies inside every interval.
    """
    rows = max(100, min(draws, _VALUES_PER_CHUNK // belief.loc.size))

    def gaps(count: int) -> Floats:
        means = belief.sample(count, rng)
        return means.max(axis=1, keepdims=True) - means

    low, median, high = np.quantile(gaps(rows), [0.025, 0.5, 0.975], axis=0)
    # A gap that is nearly always zero still needs some width.
    least = max(0.02 * float(np.median(high - low)), 1e-6 * float(np.max(high - low)), 1e-300)
    below, above = np.maximum(median - low, least), np.maximum(high - median, least)
    excursions = []
    for start in range(0, draws, rows):
        away = gaps(min(rows, draws - start)) - median
        excursions.append(np.maximum(away / above, -away / below).max(axis=1))
    multiple = np.quantile(np.concatenate(excursions), level, method="higher")
    return median, np.maximum(median - multiple * below, 0), median + multiple * above
