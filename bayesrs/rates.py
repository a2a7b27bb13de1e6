"""Large-deviations rates of the PGS, and the allocations that maximise them (Kim and Eckman)."""

from bayesrs.procedures.rate_optimal.functions import (
    OptimalAllocation,
    optimal_allocation,
    pairwise_rates,
    pgs_rate,
    rate_functions,
    rate_gradients,
)
from bayesrs.procedures.rate_optimal.rules import Mixture, PlugIn, Static

__all__ = [
    "Mixture",
    "OptimalAllocation",
    "PlugIn",
    "Static",
    "optimal_allocation",
    "pairwise_rates",
    "pgs_rate",
    "rate_functions",
    "rate_gradients",
]
