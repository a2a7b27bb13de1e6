"""Estimates from independent runs, with confidence intervals."""

from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy.special import betaincinv, ndtri, stdtrit


class Figure(NamedTuple):
    estimate: float
    lower: float
    upper: float


def proportion(events: Any, level: float) -> Figure:
    """With Clopper and Pearson's interval, which holds even when no run or every run failed."""
    hits, runs, tail = int(np.sum(events)), len(events), (1 - level) / 2
    lower = betaincinv(hits, runs - hits + 1, tail) if hits else 0.0
    upper = betaincinv(hits + 1, runs - hits, 1 - tail) if hits < runs else 1.0
    return Figure(hits / runs, float(lower), float(upper))


def mean(values: Any, level: float) -> Figure:
    """With Student's interval."""
    df, centre = len(values) - 1, float(np.mean(values))
    half = float(stdtrit(df, (1 + level) / 2) * scipy.stats.sem(values)) if df else np.inf
    return Figure(centre, centre - half, centre + half)


def quantile(values: Any, share: float, level: float) -> Figure:
    """With the distribution-free interval from order statistics; unbounded if runs are too few."""
    ordered = np.concatenate([[-np.inf], np.sort(values), [np.inf]])
    lower, upper = scipy.stats.binom.interval(level, len(values), share)
    estimate = np.quantile(values, share, method="inverted_cdf")
    return Figure(float(estimate), ordered[int(lower)], ordered[int(upper) + 1])


def paired_proportions(events: Any, baseline: Any, level: float) -> Figure:
    """Their difference, with Bonett and Price's (2012) interval, which never has zero width."""
    events, baseline, runs = np.asarray(events), np.asarray(baseline), len(events)
    gains, losses = (
        ((a & ~b).sum() + 1) / (runs + 2) for a, b in ((events, baseline), (baseline, events))
    )
    centre = gains - losses
    half = ndtri((1 + level) / 2) * np.sqrt((gains + losses - centre**2) / (runs + 2))
    return Figure(
        events.mean() - baseline.mean(), max(centre - half, -1.0), min(centre + half, 1.0)
    )
