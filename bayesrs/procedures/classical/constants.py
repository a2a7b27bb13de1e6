"""The constants of the normal-theory procedures, computed for any k, n0 and confidence.

G(u) = ∫ Φ(x + u)^(k−1) φ(x) dx and U = √(χ²_ν/ν). Everything is solved for the probability of
failure, which keeps its relative accuracy when the confidence is near 1.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy
from scipy.special import (
    betainc,
    betaincinv,
    chdtr,
    gammainccinv,
    gammaincinv,
    log_ndtr,
    ndtr,
    stdtr,
    stdtrit,
    zeta,
)

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats

# On a normal scale the trapezoidal rule converges geometrically.
SCORES = np.linspace(-8.5, 8.5, 341)
WEIGHTS = np.exp(-0.5 * SCORES**2) / np.exp(-0.5 * SCORES**2).sum()


def checked_risk(k: Any, confidence: Any) -> float:
    """1 − confidence."""
    _checks.several(_checks.whole("k", k, 0))
    if _checks.probability("confidence", confidence) <= 1 / k:
        raise ValueError(
            f"confidence must exceed 1/k = {1 / k:.3g}, which guessing achieves; got {confidence:g}"
        )
    return 1 - confidence


def risk_of_each_rival(k: int, confidence: float) -> float:
    """1 − confidence^(1/(k−1))."""
    return -math.expm1(math.log1p(-checked_risk(k, confidence)) / (k - 1))


def checked_ratio(theta: Any) -> float:
    if _checks.number("theta", theta) <= 1:
        raise ValueError(f"theta must exceed 1, got {theta:g}")
    return float(theta)


def first_stage_df(n0: Any) -> int:
    return _checks.whole("n0", n0, 2) - 1


@functools.lru_cache(maxsize=256)
def chi_nodes(df: float) -> Floats:
    """Values of U that go with `WEIGHTS`."""
    if df == math.inf:
        return np.ones(SCORES.size)
    lower, upper = (
        inverse(df / 2, ndtr(-np.abs(SCORES))) for inverse in (gammaincinv, gammainccinv)
    )
    return np.sqrt(2 * np.where(SCORES < 0, lower, upper) / df)


def solve(failure: Callable[[float], float], risk: float, lowest: float = 0.0) -> float:
    """The constant at which a falling probability of failure equals `risk`."""
    highest = lowest + 2.0
    if failure(lowest) <= risk:
        return lowest
    while failure(highest) > risk:
        lowest, highest = highest, 2 * highest
    accuracy = {"xtol": 1e-12, "rtol": 1e-12}
    return float(scipy.optimize.brentq(lambda x: failure(x) - risk, lowest, highest, **accuracy))


def _any_of(count: int, probability: Floats) -> Floats:
    return -np.expm1(count * np.log1p(-np.minimum(probability, 1 - 1e-16)))


def _one_less_g(k: int, u: Any) -> Floats:
    return _any_of(k - 1, ndtr(-(np.asarray(u)[..., None] + SCORES))) @ WEIGHTS


@functools.cache
def bechhofer_c(k: int, confidence: float) -> float:
    """c with G(c) = confidence: for Bechhofer's procedure and Gupta's subset."""
    return solve(lambda c: float(_one_less_g(k, c)), checked_risk(k, confidence))


@functools.cache
def dunnett_t(k: int, df: float, confidence: float) -> float:
    """T with E G(√2 T U) = confidence: the one-sided point of k − 1 t's with correlation ½."""
    risk = checked_risk(k, confidence)
    chi = chi_nodes(df if df == math.inf else _checks.positive("df", df))
    return solve(lambda t: _one_less_g(k, math.sqrt(2) * t * chi) @ WEIGHTS, risk)


def unbalanced_dunnett_t(own: float, rivals: Floats, df: float, confidence: float) -> float:
    """Dunnett's point when the sample means have unequal variances, `own` being the control's."""
    variances, counts = np.unique(rivals, return_counts=True)
    chi, scores, weights = chi_nodes(df)[::2, None], SCORES[::2], WEIGHTS[::2] / WEIGHTS[::2].sum()

    def failure(t: float) -> float:
        logs = sum(
            count
            * log_ndtr(
                (t * chi * math.sqrt(own + variance) + math.sqrt(own) * scores)
                / math.sqrt(variance)
            )
            for variance, count in zip(variances, counts, strict=True)
        )
        return weights @ -np.expm1(logs) @ weights

    return solve(failure, checked_risk(rivals.size + 1, confidence))


def dudewicz_dalal_h(k: int, n0: int, confidence: float) -> float:
    """h with ∫ F_ν(t + h)^(k−1) f_ν(t) dt = confidence, ν = n0 − 1."""
    checked_risk(k, confidence)
    return koenig_law_h(k, n0, confidence, 1)


@functools.cache
def koenig_law_h(k: int, n0: int, confidence: float, top: int, best: int | None = None) -> float:
    """h with which the `top` selected hold the `best` best, by default as many.

    That is the chance that all of those clear the (k − top)-th lowest of the others.
    """
    risk, df = 1 - _checks.probability("confidence", confidence), first_stage_df(n0)
    best = top if best is None else best
    if not 1 <= _checks.whole("best", best, 1) <= _checks.whole("top", top, 1) < k:
        raise ValueError(f"best ≤ top < k must hold, got {best}, {top} and {k}")
    order = k - top, top - best + 1

    def failure(h: float) -> float:
        def missed(q: Floats) -> Floats:
            p = np.clip(betaincinv(*order, q), 1e-100, 1 - 1e-16)
            return _any_of(best, stdtr(df, stdtrit(df, p) - h))

        edges = np.unique([0, 1, *betainc(*order, stdtr(df, [0, h / 2, h]))])
        return scipy.integrate.tanhsinh(
            missed, edges[:-1], edges[1:], atol=1e-12 * risk, minlevel=4
        ).integral.sum()

    return solve(failure, risk)


@functools.cache
def rinott_h(k: int, n0: int, confidence: float) -> float:
    """h with E_Y[(E_X Φ(h/√(ν/X + ν/Y)))^(k−1)] = confidence; X and Y are χ² on ν = n0 − 1."""
    risk, inverse = checked_risk(k, confidence), chi_nodes(first_stage_df(n0)) ** -2
    spread = np.sqrt(inverse[:, None] + inverse)
    return solve(lambda h: _any_of(k - 1, ndtr(-h / spread) @ WEIGHTS) @ WEIGHTS, risk)


@functools.cache
def gupta_kim_h(k: int, n0: int, confidence: float, d: float | None = None) -> float:
    """h with E[G(dU) G(hU)] = confidence, on k(n0 − 1) degrees of freedom; by default d = h."""
    risk, chi = checked_risk(k, confidence), chi_nodes(k * first_stage_df(n0))
    screened = None if d is None else _one_less_g(k, _checks.positive("d", d) * chi)
    if screened is not None and screened @ WEIGHTS >= risk:
        least = math.sqrt(2) * dunnett_t(k, k * (n0 - 1), confidence)
        raise ValueError(
            f"d must exceed {least:.4f}, or screening alone breaks the confidence; got {d:g}"
        )

    def failure(h: float) -> float:
        second = _one_less_g(k, h * chi)
        first = second if screened is None else screened
        return (first + second - first * second) @ WEIGHTS

    return solve(failure, risk)


def outdone(c: float, df: int, rivals: Mapping[int, int]) -> float:
    """P(some rival's U² < c U²). `rivals` says how many there are on each df."""
    squares = c * chi_nodes(df) ** 2
    logs = sum(
        count * np.log1p(-np.minimum(chdtr(own, own * squares), 1 - 1e-16))
        for own, count in rivals.items()
    )
    return float(-np.expm1(logs) @ WEIGHTS)


def _upper_t(df: int, tail: float) -> float:
    return float(-stdtrit(df, tail))


def nsgs_t(k: int, n0: int, confidence: float) -> float:
    """The screening constant of NSGS: Student's t at level (1 − α/2)^(1/(k−1))."""
    return _upper_t(first_stage_df(n0), risk_of_each_rival(k, 1 - checked_risk(k, confidence) / 2))


def clark_yang_t(k: int, n0: int, confidence: float) -> float:
    """Student's t at level 1 − α/(k − 1)."""
    return _upper_t(first_stage_df(n0), checked_risk(k, confidence) / (k - 1))


def kn_h_squared(k: int, n0: int | None, confidence: float) -> float:
    """h² of Kim and Nelson's procedure; n0 is None for known variances."""
    known = -2 * math.log(2 * checked_risk(k, confidence) / (k - 1))
    return known if n0 is None else (df := first_stage_df(n0)) * math.expm1(known / df)


@functools.cache
def gsp_eta(k: int, n0: int, confidence: float) -> float:
    """η with E 2Φ(−η√R) = 1 − confidence^(1/(k−1)); R is the smaller of two χ² on n0 − 1."""
    df = first_stage_df(n0)
    roots, weights = math.sqrt(df) * chi_nodes(df), 2 * ndtr(-SCORES) * WEIGHTS
    return solve(
        lambda eta: 2 * ndtr(-eta * roots) @ weights,
        risk_of_each_rival(k, confidence),
    )


@functools.cache
def tamhane_bechhofer_constants(k: int, confidence: float) -> tuple[float, float, float]:
    """The (c1, c2, d) that spend least at equal means, with G(c1 + d) G(√(c1² + c2²)) = confidence.

    That mean total is k[c1² + c2²(G(d) − G(−d))] in units of (σ/δ)².
    """
    log_confidence = math.log1p(-checked_risk(k, confidence))

    def cheapest(screening_share: float) -> tuple[float, tuple[float, float, float]]:
        screen, final = (
            solve(lambda c: float(_one_less_g(k, c)), -math.expm1(share * log_confidence))
            for share in (screening_share, 1 - screening_share)
        )

        def total(c1: float) -> float:
            goes_on = _one_less_g(k, c1 - screen) - _one_less_g(k, screen - c1)
            return float(c1**2 + (final**2 - c1**2) * goes_on)

        c1 = float(scipy.optimize.minimize_scalar(total, bounds=(0, min(screen, final))).x)
        return total(c1), (c1, math.sqrt(final**2 - c1**2), screen - c1)

    least = scipy.optimize.minimize_scalar(lambda share: cheapest(share)[0], bounds=(1e-4, 0.99))
    return cheapest(least.x)[1]


@functools.cache
def kaufmann_koolen_c(k: int, confidence: float) -> float:
    """C(½ log((k − 1)/α)), the part of EB-TC's threshold that does not grow with the run."""
    x = math.log((k - 1) / checked_risk(k, confidence)) / 2

    def bound(power: float) -> float:
        g = 2 * power * (1 - math.log(4 * power)) + math.log(zeta(2 * power) / math.sqrt(1 - power))
        return (g + x) / power

    least = scipy.optimize.minimize_scalar(bound, bounds=(0.5, 1), options={"xatol": 1e-9})
    return float(least.fun)


def andradottir_kim_h_squared(
    k: int, n0: int, confidence: float, constraints: int = 1, crn: bool = False
) -> float:
    """h² of AK+, whose β solves β + 2[1 − (1 − β)^((k−1)/2)] = α.

    With several constraints or common random numbers, β = α/(k − 1 + constraints).
    """
    risk, df = checked_risk(k, confidence), first_stage_df(n0)
    each = risk / (k - 1 + _checks.whole("constraints", constraints, 1))
    if constraints == 1 and not crn:

        def failure(evidence: float) -> float:
            beta = math.exp(-evidence)
            return beta - 2 * math.expm1((k - 1) / 2 * math.log1p(-beta))

        each = math.exp(-solve(failure, risk, 0.1))
    return df * math.expm1(-2 * math.log(2 * each) / df)


def paulson_a(k: int, delta: float, variance: float, confidence: float) -> float:
    """a = σ² log((k − 1)/α)/(δ − λ) with λ = δ/4."""
    odds = math.log((k - 1) / checked_risk(k, confidence))
    return _checks.positive("variance", variance) * odds / (0.75 * _checks.positive("delta", delta))


def biz_c(k: int, confidence: float) -> float:
    """The largest elimination threshold that BIZ allows, 1 − confidence^(1/(k−1))."""
    return risk_of_each_rival(k, confidence)
