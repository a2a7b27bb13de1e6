"""Estimates from independent runs, with confidence intervals."""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import scipy
from scipy.special import betaincinv, ndtri, stdtrit

Column: TypeAlias = pd.Series | np.ndarray
"""A value for each run."""


class Figure(NamedTuple):
    """An estimate with the limits of its confidence interval."""

    estimate: float
    lower: float
    upper: float


def proportion(events: Column, level: float) -> Figure:
    """Return the share of runs with an event, and Clopper and Pearson's interval.

    That interval holds even when no run or every run had the event.
    """
    hits = int(np.sum(events))
    runs = len(events)
    tail = (1 - level) / 2
    lower = betaincinv(hits, runs - hits + 1, tail) if hits > 0 else 0.0
    upper = betaincinv(hits + 1, runs - hits, 1 - tail) if hits < runs else 1.0
    return Figure(hits / runs, float(lower), float(upper))


def mean(values: Column, level: float) -> Figure:
    """Return the mean, and Student's interval."""
    estimate = float(np.mean(values))
    df = len(values) - 1
    if df == 0:
        half_width = np.inf
    else:
        half_width = float(stdtrit(df, (1 + level) / 2) * scipy.stats.sem(values))
    return Figure(estimate, estimate - half_width, estimate + half_width)


def quantile(values: Column, share: float, level: float) -> Figure:
    """Return a quantile, and the distribution-free interval from order statistics.

    The interval is unbounded if the runs are too few.
    """
    ordered = np.concatenate([[-np.inf], np.sort(values), [np.inf]])
    fewest_below, most_below = scipy.stats.binom.interval(level, len(values), share)
    estimate = np.quantile(values, share, method="inverted_cdf")
    return Figure(float(estimate), ordered[int(fewest_below)], ordered[int(most_below) + 1])


def paired_proportions(events: Column, baseline: Column, level: float) -> Figure:
    """Return the difference of two paired proportions, and Bonett and Price's (2012) interval.

    That interval adds one run to each kind of disagreement, so it never has zero width.
    """
    events = np.asarray(events)
    baseline = np.asarray(baseline)
    adjusted_runs = len(events) + 2
    share_gained = ((events & ~baseline).sum() + 1) / adjusted_runs
    share_lost = ((baseline & ~events).sum() + 1) / adjusted_runs
    centre = share_gained - share_lost
    stderr = np.sqrt((share_gained + share_lost - centre**2) / adjusted_runs)
    half_width = ndtri((1 + level) / 2) * stderr
    return Figure(
        estimate=events.mean() - baseline.mean(),
        lower=max(centre - half_width, -1.0),
        upper=min(centre + half_width, 1.0),
    )
