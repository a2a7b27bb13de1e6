"""Rate functions and optimal allocations for known means and variances."""

import dataclasses
import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrs import _checks
from bayesrs.criteria.delta import is_good
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.compilation import compiled
from bayesrs.procedures.rate_optimal.solver import optimal_weights

ByAlternative: TypeAlias = ArrayLike | Mapping[Hashable, float] | pd.Series
"""A number for each alternative, in their order or by name."""

_TOLERANCE = 1e-10
_LARGEST_RESIDUAL = 1e-6
_compiled_optimal_weights = compiled(optimal_weights)


class _KnownInstance(NamedTuple):
    """A checked instance. Its means are signed so that smaller is better, as in the paper."""

    names: pd.Index
    means: Floats
    variances: Floats


def _checked_instance(means: ByAlternative, variances: ByAlternative, goal: str) -> _KnownInstance:
    larger_is_better, names = _checks.signed_means("means", means, None, goal)
    checked_variances = _checks.positive_each("variances", variances, names)
    return _KnownInstance(names=names, means=-larger_is_better, variances=checked_variances)


def checked_weights(weights: ByAlternative, names: pd.Index) -> Floats:
    """Return a user's weights as an array, if they are finite and not negative."""
    checked = _checks.per_alternative("weights", weights, names)
    is_valid = np.isfinite(checked) & (checked >= 0)
    _checks.require("weights", checked, is_valid, "zero or positive", names)
    return checked


def _gradients(weights: Floats, instance: _KnownInstance) -> Floats:
    """Return the derivative of rate j by weight i, as entry [j, i].

    Alternative j most likely wins by having its sample mean at some x_j, with the sample mean of
    every alternative that is truly below x_j raised to x_j. Each of these moves adds its
    distance²/(2σ_i²) to the derivative by that alternative's weight.
    """
    mu = instance.means - instance.means.min()
    precisions = weights / instance.variances
    order = np.argsort(mu)
    # x_j is a weighted mean of μ_j and the means below x_j. Column c tries the c + 1 lowest means,
    # and the lowest of these candidates is the right one.
    precision_sums = precisions[:, None] + precisions[order].cumsum()
    weighted_means = precisions * mu
    weighted_sums = weighted_means[:, None] + weighted_means[order].cumsum()
    is_candidate = (mu[order] < mu[:, None]) & (precision_sums > 0)
    candidates = weighted_sums / np.where(is_candidate, precision_sums, 1)
    x = np.where(is_candidate, candidates, mu[:, None]).min(axis=1)
    distances = np.maximum(x[:, None] - mu, 0)
    np.fill_diagonal(distances, mu - x)
    return distances**2 / (2 * instance.variances)


def rate_gradients(
    weights: ByAlternative, means: ByAlternative, variances: ByAlternative, goal: str = "max"
) -> pd.DataFrame:
    """Return the derivative of each alternative's rate (rows) by each weight (columns)."""
    instance = _checked_instance(means, variances, goal)
    gradients = _gradients(checked_weights(weights, instance.names), instance)
    return pd.DataFrame(gradients, index=instance.names, columns=instance.names)


def rate_functions(
    weights: ByAlternative, means: ByAlternative, variances: ByAlternative, goal: str = "max"
) -> pd.Series:
    """Return each G̃_j = lim −(1/n) log P(j has the best sample mean) under a static allocation."""
    gradients = rate_gradients(weights, means, variances, goal)
    # The rates are homogeneous of degree one, so Euler's theorem gives them from their gradients.
    rates = gradients @ checked_weights(weights, gradients.index)
    return rates.rename("rate")


def pairwise_rates(
    weights: ByAlternative, means: ByAlternative, variances: ByAlternative, goal: str = "max"
) -> pd.Series:
    """Return each of Glynn and Juneja's G_j = lim −(1/n) log P(j's sample mean beats the best's).

    It is (μ_j − μ_b)²/(2 (σ_j²/w_j + σ_b²/w_b)), for the best alternative b and the weights w.
    """
    instance = _checked_instance(means, variances, goal)
    with np.errstate(divide="ignore"):
        variances_of_means = instance.variances / checked_weights(weights, instance.names)
    gaps = instance.means - instance.means.min()
    best = instance.means.argmin()
    rates = gaps**2 / (2 * (variances_of_means + variances_of_means[best]))
    return pd.Series(rates, index=instance.names, name="rate")


def pgs_rate(
    weights: ByAlternative,
    means: ByAlternative,
    variances: ByAlternative,
    delta: float,
    goal: str = "max",
) -> float:
    """Return lim −(1/n) log(1 − PGS) under a static allocation.

    It is the least rate of a bad alternative, or infinity if all are good.
    """
    larger_is_better = -_checked_instance(means, variances, goal).means
    is_bad = ~is_good(larger_is_better, larger_is_better.max(), _checks.delta(delta))
    rates = rate_functions(weights, means, variances, goal).to_numpy()
    return float(rates[is_bad].min(initial=math.inf))


@dataclasses.dataclass(frozen=True, eq=False)
class OptimalAllocation:
    """An OptimalAllocation holds the result of `optimal_allocation`.

    Attributes:
        weights: The share of the budget for each alternative; exactly zero for some good ones.
        rate: The exponential rate at which 1 − PGS then falls with the budget.
    """

    weights: pd.Series
    rate: float


def optimal_allocation(
    means: ByAlternative, variances: ByAlternative, delta: float, goal: str = "max"
) -> OptimalAllocation:
    """Return the static allocation under which the best sample mean is good at the fastest rate.

    delta = 0 gives the PCS-optimal allocation of Glynn and Juneja, with tied best means all
    counted correct. If every alternative is good, the weights are equal and the rate is infinite.

    Example:
        >>> import bayesrs as brs
        >>> best = brs.rates.optimal_allocation([1.0, 0.9, 0.0], [1.0, 4.0, 1.0], delta=0.5)
        >>> best.weights.round(3).tolist(), round(best.rate, 3)
        ([0.5, 0.0, 0.5], 0.125)
    """
    instance = _checked_instance(means, variances, goal)
    delta = _checks.delta(delta)
    solution = _compiled_optimal_weights(instance.means, instance.variances, delta, _TOLERANCE)
    weights = np.array(solution.weights)
    residual = float(solution.residual)
    # This comparison also catches NaN.
    if not residual < _LARGEST_RESIDUAL:
        _checks.warn(f"the allocation meets its optimality conditions only to {residual:.1e}")
    return OptimalAllocation(
        weights=pd.Series(weights, index=instance.names, name="weight"),
        rate=pgs_rate(weights, means, variances, delta, goal),
    )
