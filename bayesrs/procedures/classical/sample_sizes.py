"""Sample sizes of the single-stage procedures that do not select a normal mean."""

import bisect
import functools
import math
from collections.abc import Callable

import numpy as np
import scipy

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.procedures.classical.constants import checked_ratio, checked_risk, outdone


def naive_n(k: int, delta: float, confidence: float) -> int:
    """⌈(2/δ²) log(2k/α)⌉, from Hoeffding's inequality for outputs in [0, 1]."""
    odds = math.log(2 * k / checked_risk(k, confidence))
    return math.ceil(2 * odds / _checks.positive("delta", delta) ** 2)


def median_sizes(k: int, delta: float, confidence: float) -> list[int]:
    """Each round's ⌈(4/δ_l²) log(3/α_l)⌉ in median elimination, for outputs in [0, 1]."""
    risk, sizes = checked_risk(k, confidence) / 2, list[int]()
    delta = _checks.positive("delta", delta) / 4
    while 2 ** len(sizes) < k:
        sizes.append(math.ceil(min(4 / delta**2 * math.log(3 / risk), 1e15)))
        delta, risk = 0.75 * delta, risk / 2
    return sizes


def lowest(probability: Callable[[float], float], grid: Floats) -> float:
    """The least value of a smooth function: on a grid, and then around the grid's least."""
    values = [probability(point) for point in grid]
    least = int(np.argmin(values))
    bracket = grid[np.clip([least - 1, least + 1], 0, grid.size - 1)]
    just_inside = grid[least] + 1e-4 * (bracket.mean() - grid[least])
    if least in (0, grid.size - 1) and probability(just_inside) >= values[least]:
        return values[least]
    return min(*values, scipy.optimize.minimize_scalar(probability, bounds=bracket).fun)


def likely_counts(n: int, p: float) -> Integers:
    """All that a binomial could plausibly be."""
    reach = 4.5 * math.sqrt(n)
    return np.arange(max(int(n * p - reach), 0), min(int(n * p + reach) + 1, n) + 1)


def smallest(suffices: Callable[[int], bool]) -> int:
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
    checked_risk(k, confidence)
    delta = _checks.probability("delta", delta)

    def pcs(p: float, n: int) -> float:
        x, rival = likely_counts(n, p), max(p - delta, 0.0)
        pmf, cdf = scipy.stats.binom.pmf, scipy.stats.binom.cdf
        return pmf(x, n, p) @ _wins(cdf(x - 1, n, rival), pmf(x, n, rival), k)

    def suffices(n: int) -> bool:
        return lowest(functools.partial(pcs, n=n), np.linspace(delta, 1, 13)) >= confidence

    return smallest(suffices)


@functools.cache
def multinomial_n(k: int, theta: float, confidence: float) -> int:
    """The smallest n with PCS ≥ confidence at cell probabilities (θ, 1, …, 1)/(θ + k − 1)."""
    checked_risk(k, confidence)
    theta = checked_ratio(theta)

    def suffices(n: int) -> bool:
        # A multinomial is independent Poisson counts given their sum, and the probability of
        # that sum is a coefficient of their generating function, read off on the unit circle.
        rate, size = n / (theta + k - 1), 64 + int(20 * math.sqrt(n))
        first = max(int(rate - 9 * math.sqrt(rate)), 0)
        x = np.arange(first, min(int(theta * rate + 9 * math.sqrt(theta * rate)) + 25, n) + 1)[
            :, None
        ]
        turns = 2j * np.pi * np.arange(size) / size
        level = scipy.stats.poisson.pmf(x, rate) * np.exp(turns * x)
        wins = _wins(level.cumsum(axis=0) - level, level, k)
        own = scipy.stats.poisson.pmf(x, theta * rate) * np.exp(turns * (x - n))
        joint = (own * wins).sum().real / size
        return joint / scipy.stats.poisson.pmf(n, n) >= confidence - 1e-12

    return smallest(suffices)


@functools.cache
def bechhofer_sobel_n(k: int, theta: float, confidence: float) -> int:
    """The smallest n with PCS ≥ confidence when all other variances are θ times the smallest."""
    risk, theta = checked_risk(k, confidence), checked_ratio(theta)
    return 1 + smallest(lambda df: outdone(1 / theta, df, {df: k - 1}) <= risk)
