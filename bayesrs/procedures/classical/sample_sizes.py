"""Sample sizes of the procedures that do not select a normal mean. α is 1 − confidence."""

import functools
import math

import numpy as np
import scipy

from bayesrs import _checks
from bayesrs.numerics.arrays import Integers
from bayesrs.procedures.classical.arguments import checked_ratio, checked_risk
from bayesrs.procedures.classical.solving import (
    minimum_of,
    smaller_variance_probability,
    smallest_sufficient,
)

# Sizes are cut off here, far beyond any budget, so that they fit in an integer.
LARGEST_SIZE = 1e15


def naive_n(k: int, delta: float, confidence: float) -> int:
    """Return ⌈(2/δ²) log(2k/α)⌉, which Hoeffding's inequality gives for outputs in [0, 1]."""
    log_odds = math.log(2 * k / checked_risk(k, confidence))
    return math.ceil(2 * log_odds / _checks.positive("delta", delta) ** 2)


def median_sizes(k: int, delta: float, confidence: float) -> list[int]:
    """Return each round's ⌈(4/δ_r²) log(3/α_r)⌉ in median elimination, for outputs in [0, 1].

    The first round has δ/4 and α/2. Each later one has 3/4 of the last δ_r and half the last α_r.
    """
    round_risk = checked_risk(k, confidence) / 2
    round_delta = _checks.positive("delta", delta) / 4
    sizes: list[int] = []
    while 2 ** len(sizes) < k:
        size = 4 / round_delta**2 * math.log(3 / round_risk)
        sizes.append(math.ceil(min(size, LARGEST_SIZE)))
        round_delta *= 0.75
        round_risk /= 2
    return sizes


def likely_counts(n: int, p: float) -> Integers:
    """Return a binomial's values within 4.5√n of its mean, which is nine sds or more."""
    reach = 4.5 * math.sqrt(n)
    lowest = max(int(n * p - reach), 0)
    highest = min(int(n * p + reach) + 1, n)
    return np.arange(lowest, highest + 1)


def _win_probability(below: np.ndarray, tied: np.ndarray, k: int) -> np.ndarray:
    """Return ∫₀¹ (below + u tied)^(k−1) du, the chance of winning when ties are won at random.

    Each of k − 1 independent rivals is lower with probability `below`, and equal with `tied`.
    """
    is_negligible = np.abs(tied) < 1e-8
    exact = ((below + tied) ** k - below**k) / (k * np.where(is_negligible, 1, tied))
    return np.where(is_negligible, (below + tied / 2) ** (k - 1), exact)


@functools.cache
def sobel_huyett_n(k: int, delta: float, confidence: float) -> int:
    """Return the smallest n whose PCS at the rates (p, p − δ, …, p − δ) reaches the confidence.

    That must hold for every p. Ties are broken at random.
    """
    checked_risk(k, confidence)
    delta = _checks.probability("delta", delta)
    binomial = scipy.stats.binom

    def pcs(p: float, n: int) -> float:
        successes = likely_counts(n, p)
        rival_rate = max(p - delta, 0.0)
        below = binomial.cdf(successes - 1, n, rival_rate)
        tied = binomial.pmf(successes, n, rival_rate)
        return binomial.pmf(successes, n, p) @ _win_probability(below, tied, k)

    def suffices(n: int) -> bool:
        rates = np.linspace(delta, 1, 13)
        return minimum_of(functools.partial(pcs, n=n), rates) >= confidence

    return smallest_sufficient(suffices)


def _multinomial_pcs(k: int, theta: float, n: int) -> float:
    """Return the PCS after n trials at the cell probabilities (θ, 1, …, 1)/(θ + k − 1).

    A multinomial is independent Poisson counts given that their sum is n. The probability of that
    sum is a coefficient of their generating function, which is its mean over points on the unit
    circle. The arrays have a row for each count, and a column for each point.
    """
    poisson = scipy.stats.poisson
    rival_rate = n / (theta + k - 1)
    best_rate = theta * rival_rate
    lowest = max(int(rival_rate - 9 * math.sqrt(rival_rate)), 0)
    highest = min(int(best_rate + 9 * math.sqrt(best_rate)) + 25, n)
    counts = np.arange(lowest, highest + 1)[:, None]
    point_count = 64 + int(20 * math.sqrt(n))
    log_points = 2j * np.pi * np.arange(point_count) / point_count

    tied = poisson.pmf(counts, rival_rate) * np.exp(log_points * counts)
    below = tied.cumsum(axis=0) - tied
    best = poisson.pmf(counts, best_rate) * np.exp(log_points * (counts - n))
    wins_with_sum_n = (best * _win_probability(below, tied, k)).sum().real / point_count
    return wins_with_sum_n / poisson.pmf(n, n)


@functools.cache
def multinomial_n(k: int, theta: float, confidence: float) -> int:
    """Return the fewest trials whose PCS reaches the confidence at (θ, 1, …, 1)/(θ + k − 1)."""
    checked_risk(k, confidence)
    theta = checked_ratio(theta)
    return smallest_sufficient(lambda n: _multinomial_pcs(k, theta, n) >= confidence - 1e-12)


@functools.cache
def bechhofer_sobel_n(k: int, theta: float, confidence: float) -> int:
    """Return the least n with PCS ≥ confidence when all other variances are θ times the least."""
    risk = checked_risk(k, confidence)
    theta = checked_ratio(theta)

    def suffices(df: int) -> bool:
        return smaller_variance_probability(1 / theta, df, rivals={df: k - 1}) <= risk

    return 1 + smallest_sufficient(suffices)
