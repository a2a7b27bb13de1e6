"""Plots. Each takes `ax=` and returns it; matplotlib is imported on first use."""

from bayesrs.plots.beliefs import bounds, intervals, pgs_by_delta
from bayesrs.plots.experiments import continuation_region, reliability, sweep, tradeoff
from bayesrs.plots.runs import allocation, history

__all__ = [
    "allocation",
    "bounds",
    "continuation_region",
    "history",
    "intervals",
    "pgs_by_delta",
    "reliability",
    "sweep",
    "tradeoff",
]
