"""Plots. Each draws on `ax=` and returns it; matplotlib is imported on first use."""

from bayesrs.plots.by_delta import bounds, pgs_by_delta
from bayesrs.plots.designs import heat_map
from bayesrs.plots.experiments import continuation_region, reliability, sweep, tradeoff
from bayesrs.plots.fronts import pareto
from bayesrs.plots.responses import constraint
from bayesrs.plots.rows import differences, intervals, ranks, replications
from bayesrs.plots.runs import allocation, history, progress
from bayesrs.plots.spaces import good_ranges
from bayesrs.plots.steady import warm_up
from bayesrs.plots.surfaces import effects, surface

__all__ = [
    "allocation",
    "bounds",
    "constraint",
    "continuation_region",
    "differences",
    "effects",
    "good_ranges",
    "heat_map",
    "history",
    "intervals",
    "pareto",
    "pgs_by_delta",
    "progress",
    "ranks",
    "reliability",
    "replications",
    "surface",
    "sweep",
    "tradeoff",
    "warm_up",
]
