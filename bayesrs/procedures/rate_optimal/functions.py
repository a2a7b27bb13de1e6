"""Rate functions and optimal allocations for known means and variances."""

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.delta import is_good
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.compilation import compiled
from bayesrs.procedures.rate_optimal.solver import optimal_weights

_solve = compiled(optimal_weights)


def _instance(means: Any, variances: Any, goal: str) -> tuple[pd.Index, Floats, Floats]:
    """The names, the means with smaller better, and the variances."""
    signed, names = _checks.signed_means("means", means, None, goal)
    return names, -signed, _checks.positive_each("variances", variances, names)


def checked_weights(weights: Any, names: pd.Index) -> Floats:
    weights = _checks.per_alternative("weights", weights, names)
    _checks.require(
        "weights", weights, np.isfinite(weights) & (weights >= 0), "zero or positive", names
    )
    return weights


def _gradients(weights: Floats, costs: Floats, variances: Floats) -> Floats:
    mu, w = costs - costs.min(), weights / variances
    order = np.argsort(mu)
    # x_j is a weighted mean of μ_j and the means below x_j; the lowest candidate is the one.
    total, moment = w[:, None] + w[order].cumsum(), (w * mu)[:, None] + (w * mu)[order].cumsum()
    usable = (mu[order] < mu[:, None]) & (total > 0)
    x = np.where(usable, moment / np.where(usable, total, 1), mu[:, None]).min(axis=1)
    pulled = np.maximum(x[:, None] - mu, 0)
    np.fill_diagonal(pulled, mu - x)
    return pulled**2 / (2 * variances)


def rate_gradients(weights: Any, means: Any, variances: Any, goal: str = "max") -> pd.DataFrame:
    """The derivative of each alternative's rate (rows) by each weight (columns)."""
    names, costs, variances = _instance(means, variances, goal)
    return pd.DataFrame(_gradients(checked_weights(weights, names), costs, variances), names, names)


def rate_functions(weights: Any, means: Any, variances: Any, goal: str = "max") -> pd.Series:
    """G̃_j = lim −(1/n) log P(j has the best sample mean) under a static allocation, for each j."""
    gradients = rate_gradients(weights, means, variances, goal)
    # The rates are homogeneous of degree one.
    return (gradients @ checked_weights(weights, gradients.index)).rename("rate")


def pairwise_rates(weights: Any, means: Any, variances: Any, goal: str = "max") -> pd.Series:
    """Glynn and Juneja's G_j = lim −(1/n) log P(j's sample mean beats the best alternative's)."""
    names, costs, variances = _instance(means, variances, goal)
    with np.errstate(divide="ignore"):
        spread = variances / checked_weights(weights, names)
    return pd.Series(
        (costs - costs.min()) ** 2 / (2 * (spread + spread[costs.argmin()])), names, name="rate"
    )


def pgs_rate(weights: Any, means: Any, variances: Any, delta: float, goal: str = "max") -> float:
    """lim −(1/n) log(1 − PGS): the least rate of a bad alternative, or infinity if all are good."""
    _, costs, _ = _instance(means, variances, goal)
    bad = ~is_good(-costs, -costs.min(), _checks.delta(delta))
    return float(
        rate_functions(weights, means, variances, goal).to_numpy()[bad].min(initial=math.inf)
    )


@dataclasses.dataclass(frozen=True, eq=False)
class OptimalAllocation:
    """The result of `optimal_allocation`.

    Attributes:
        weights: The share of the budget for each alternative; exactly zero for some good ones.
        rate: The exponential rate at which 1 − PGS then falls with the budget.
    """

    weights: pd.Series
    rate: float


def optimal_allocation(
    means: Any, variances: Any, delta: float, goal: str = "max"
) -> OptimalAllocation:
    """The static allocation under which the best sample mean is good at the fastest rate.

    delta = 0 gives the PCS-optimal allocation of Glynn and Juneja, with tied best means all
    counted correct. If every alternative is good, the weights are equal and the rate is infinite.

    Example:
        >>> import bayesrs as brs
        >>> best = brs.rates.optimal_allocation([1.0, 0.9, 0.0], [1.0, 4.0, 1.0], delta=0.5)
        >>> best.weights.round(3).tolist(), round(best.rate, 3)
        ([0.5, 0.0, 0.5], 0.125)
    """
    names, costs, checked = _instance(means, variances, goal)
    weights, residual = map(np.array, _solve(costs, checked, _checks.delta(delta), 1e-10))
    if not residual < 1e-6:
        _checks.warn(f"the allocation meets its optimality conditions only to {residual:.1e}")
    return OptimalAllocation(
        pd.Series(weights, names, name="weight"), pgs_rate(weights, means, variances, delta, goal)
    )
