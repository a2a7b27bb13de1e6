"""Sample sizes of the single-stage procedures for outputs that are not normal."""

import bisect
import functools
import math
from collections.abc import Callable

import numpy as np

from bayesrs import _checks
from bayesrs.procedures.classical.constants import checked_risk


def naive_n(k: int, delta: float, confidence: float) -> int:
    """⌈(2/δ²) log(2k/α)⌉, from Hoeffding's inequality for outputs in [0, 1]."""
    odds = math.log(2 * k / checked_risk(k, confidence))
    return math.ceil(2 * odds / _checks.positive("delta", delta) ** 2)


def _smallest(suffices: Callable[[int], bool]) -> int:
    enough = 1
    while not suffices(enough):
        enough *= 2
    return bisect.bisect_left(range(enough), True, lo=enough // 2 + 1, key=suffices)


def _wins(below: np.ndarray, level: np.ndarray, k: int) -> np.ndarray:
    """∫₀¹ (below + u level)^(k−1) du: no rival is higher, and a tie is won at random."""
    negligible = np.abs(level) < 1e-8
    exact = ((below + level) ** k - below**k) / (k * np.where(negligible, 1, level))
    return np.where(negligible, (below + level / 2) ** (k - 1), exact)


@functools.cache
def sobel_huyett_n(k: int, delta: float, confidence: float) -> int:
    """The smallest n with PCS(p, p − δ, …, p − δ) ≥ confidence for every p, ties at random."""
    from scipy.optimize import minimize_scalar
    from scipy.stats import binom

    checked_risk(k, confidence)
    delta = _checks.probability("delta", delta)

    def pcs(p: float, n: int) -> float:
        reach = 4.5 * math.sqrt(n)
        x = np.arange(max(int(n * p - reach), 0), min(int(n * p + reach) + 1, n) + 1)
        rival = max(p - delta, 0.0)
        return binom.pmf(x, n, p) @ _wins(binom.cdf(x - 1, n, rival), binom.pmf(x, n, rival), k)

    def suffices(n: int) -> bool:
        grid = np.linspace(delta, 1, 13)
        values = [pcs(p, n) for p in grid]
        bracket = grid[np.clip(np.argmin(values) + np.array([-1, 1]), 0, 12)]
        return min(*values, minimize_scalar(pcs, bounds=bracket, args=(n,)).fun) >= confidence

    return _smallest(suffices)


@functools.cache
def multinomial_n(k: int, theta: float, confidence: float) -> int:
    """The smallest n with PCS ≥ confidence at cell probabilities (θ, 1, …, 1)/(θ + k − 1)."""
    from scipy.stats import poisson

    checked_risk(k, confidence)
    if _checks.number("theta", theta) <= 1:
        raise ValueError(f"theta must exceed 1, got {theta:g}")

    def suffices(n: int) -> bool:
        # A multinomial is independent Poisson counts given their sum, and the probability of
        # that sum is a coefficient of their generating function, read off on the unit circle.
        rate, size = n / (theta + k - 1), 64 + int(20 * math.sqrt(n))
        first = max(int(rate - 9 * math.sqrt(rate)), 0)
        x = np.arange(first, min(int(theta * rate + 9 * math.sqrt(theta * rate)) + 25, n) + 1)[
            :, None
        ]
        turns = 2j * np.pi * np.arange(size) / size
        level = poisson.pmf(x, rate) * np.exp(turns * x)
        wins = _wins(level.cumsum(axis=0) - level, level, k)
        joint = (poisson.pmf(x, theta * rate) * np.exp(turns * (x - n)) * wins).sum().real / size
        return joint / poisson.pmf(n, n) >= confidence - 1e-12

    return _smallest(suffices)
