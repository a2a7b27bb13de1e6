"""The quadrature and the searches by which the constants and sample sizes are found.

U stands for √(χ²_ν/ν), the ratio of a sample standard deviation to the true one. Constants are
solved for the probability of failure, which keeps its relative accuracy when the confidence is
near 1.
"""

import bisect
import functools
import math
from collections.abc import Callable, Mapping

import numpy as np
import scipy
from scipy.special import chdtr, gammainccinv, gammaincinv, ndtr

from bayesrs.numerics.arrays import Floats

# With Z standard normal, E f(Z) is `f(NORMAL_NODES) @ WEIGHTS`. On a normal scale the trapezoidal
# rule converges geometrically.
NORMAL_NODES = np.linspace(-8.5, 8.5, 341)
_DENSITY = np.exp(-0.5 * NORMAL_NODES**2)
WEIGHTS = _DENSITY / _DENSITY.sum()

ALMOST_ONE = 1 - 1e-16


@functools.lru_cache(maxsize=256)
def chi_nodes(df: float) -> Floats:
    """Return the quantiles of U at the normal nodes, so that E f(U) is `f(nodes) @ WEIGHTS`."""
    if df == math.inf:
        return np.ones(NORMAL_NODES.size)
    tail = ndtr(-np.abs(NORMAL_NODES))
    lower = gammaincinv(df / 2, tail)
    upper = gammainccinv(df / 2, tail)
    return np.sqrt(2 * np.where(NORMAL_NODES < 0, lower, upper) / df)


def any_of(count: int, probability: Floats) -> Floats:
    """Return 1 − (1 − p)^count, the chance that any of so many independent events happens."""
    return -np.expm1(count * np.log1p(-np.minimum(probability, ALMOST_ONE)))


def smaller_variance_probability(c: float, df: int, rivals: Mapping[int, int]) -> float:
    """Return P(some rival's U² < c U²), where U has `df` degrees of freedom.

    Args:
        rivals: How many rivals there are with each number of degrees of freedom.
    """
    thresholds = c * chi_nodes(df) ** 2
    log_none_smaller = np.zeros_like(thresholds)
    for rival_df, count in rivals.items():
        smaller = chdtr(rival_df, rival_df * thresholds)
        log_none_smaller += count * np.log1p(-np.minimum(smaller, ALMOST_ONE))
    return float(-np.expm1(log_none_smaller) @ WEIGHTS)


def solve(failure: Callable[[float], float], risk: float, lowest: float = 0.0) -> float:
    """Return the constant, at least `lowest`, at which a falling `failure` equals `risk`."""
    if failure(lowest) <= risk:
        return lowest
    highest = lowest + 2.0
    while failure(highest) > risk:
        lowest = highest
        highest = 2 * highest
    root = scipy.optimize.brentq(
        lambda constant: failure(constant) - risk, lowest, highest, xtol=1e-12, rtol=1e-12
    )
    return float(root)


def smallest_sufficient(suffices: Callable[[int], bool], least: int = 1) -> int:
    """Return the smallest whole number, from `least` on, that suffices. All larger ones must."""
    base = least - 1
    step = 1
    while not suffices(base + step):
        step *= 2
    untried = range(base + step // 2 + 1, base + step)
    return untried.start + bisect.bisect_left(untried, True, key=suffices)


def minimum_of(function: Callable[[float], float], grid: Floats) -> float:
    """Return a smooth function's least value: first on a grid, then around the grid's least."""
    values = [function(point) for point in grid]
    least = int(np.argmin(values))
    bracket = grid[np.clip([least - 1, least + 1], 0, grid.size - 1)]
    if least in (0, grid.size - 1):
        just_inside = grid[least] + 1e-4 * (bracket.mean() - grid[least])
        if function(just_inside) >= values[least]:
            return values[least]
    refined = scipy.optimize.minimize_scalar(function, bounds=bracket)
    return min(values[least], refined.fun)
