"""The constants of the normal-theory procedures, computed for any k, n0 and confidence.

In the formulas α = 1 − confidence, ν is a number of degrees of freedom, and U = √(χ²_ν/ν).
G(u) = ∫ Φ(x + u)^(k−1) φ(x) dx is the chance that a standard normal with a lead of u beats k − 1
others.
"""

import functools
import math

import numpy as np
import scipy
from scipy.special import betainc, betaincinv, log_ndtr, ndtr, stdtr, stdtrit, zeta

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats
from bayesrs.procedures.classical.arguments import checked_risk, first_stage_df, risk_of_each_rival
from bayesrs.procedures.classical.solving import (
    ALMOST_ONE,
    NORMAL_NODES,
    WEIGHTS,
    any_of,
    chi_nodes,
    solve,
)


def _beaten(k: int, lead: Floats | float) -> Floats:
    """Return 1 − G(lead), the chance that some rival beats the best."""
    by_one_rival = ndtr(-(np.asarray(lead)[..., None] + NORMAL_NODES))
    return any_of(k - 1, by_one_rival) @ WEIGHTS


def _lead_at_risk(k: int, risk: float) -> float:
    """Return the u with 1 − G(u) = risk."""
    return solve(lambda lead: float(_beaten(k, lead)), risk)


def _upper_t(df: int, tail: float) -> float:
    return float(-stdtrit(df, tail))


@functools.cache
def bechhofer_c(k: int, confidence: float) -> float:
    """Return the c with G(c) = confidence, for Bechhofer's procedure and Gupta's subset.

    G(u) = ∫ Φ(x + u)^(k−1) φ(x) dx is the chance that a standard normal with a lead of u beats
    k − 1 others.
    """
    return _lead_at_risk(k, checked_risk(k, confidence))


@functools.cache
def dunnett_t(k: int, df: float, confidence: float) -> float:
    """Return Dunnett's T, the one-sided point of k − 1 Student t's with correlation ½.

    It solves E G(√2 T U) = confidence, with G as in `bechhofer_c` and U = √(χ²/df).
    """
    risk = checked_risk(k, confidence)
    if df != math.inf:
        df = _checks.positive("df", df)
    chi = chi_nodes(df)
    return solve(lambda t: float(_beaten(k, math.sqrt(2) * t * chi) @ WEIGHTS), risk)


def unbalanced_dunnett_t(control: float, rivals: Floats, df: float, confidence: float) -> float:
    """Return Dunnett's T when the sample means of a control and its rivals have these variances."""
    variances, counts = np.unique(rivals, return_counts=True)
    # The integral is over both U and the control's error, so it takes every second node of each.
    chi = chi_nodes(df)[::2, None]
    control_error = math.sqrt(control) * NORMAL_NODES[::2]
    weights = WEIGHTS[::2] / WEIGHTS[::2].sum()

    def failure(t: float) -> float:
        log_all_within = np.zeros((weights.size, weights.size))
        for variance, count in zip(variances, counts, strict=True):
            limit = t * chi * math.sqrt(control + variance) + control_error
            log_all_within += count * log_ndtr(limit / math.sqrt(variance))
        return float(weights @ -np.expm1(log_all_within) @ weights)

    return solve(failure, checked_risk(rivals.size + 1, confidence))


def dudewicz_dalal_h(k: int, n0: int, confidence: float) -> float:
    """Return the h with ∫ F(t + h)^(k−1) f(t) dt = confidence.

    F and f are the distribution function and density of Student's t on n0 − 1 degrees of freedom.
    """
    checked_risk(k, confidence)
    return koenig_law_h(k, n0, confidence, 1)


@functools.cache
def koenig_law_h(k: int, n0: int, confidence: float, top: int, best: int | None = None) -> float:
    """Return the h with which the `top` selected include the `best` best; by default best = top.

    The confidence is the chance that all of the `best` best, as Student t's with a lead of h,
    exceed the (k − top)-th lowest of the others.
    """
    risk = 1 - _checks.probability("confidence", confidence)
    df = first_stage_df(n0)
    if best is None:
        best = top
    if not 1 <= _checks.whole("best", best, 1) <= _checks.whole("top", top, 1) < k:
        raise ValueError(f"best ≤ top < k must hold, got {best}, {top} and {k}")
    # On a uniform scale, the order statistic that must be cleared has the law Beta(a, b).
    a = k - top
    b = top - best + 1

    def failure(h: float) -> float:
        def some_fall_short(quantile: Floats) -> Floats:
            uniform = np.clip(betaincinv(a, b, quantile), 1e-100, ALMOST_ONE)
            return any_of(best, stdtr(df, stdtrit(df, uniform) - h))

        # The integral is split where the order statistic is 0, h/2 and h.
        splits = betainc(a, b, stdtr(df, [0, h / 2, h]))
        edges = np.unique([0, 1, *splits])
        pieces = scipy.integrate.tanhsinh(
            some_fall_short, edges[:-1], edges[1:], atol=1e-12 * risk, minlevel=4
        )
        return pieces.integral.sum()

    return solve(failure, risk)


@functools.cache
def rinott_h(k: int, n0: int, confidence: float) -> float:
    """Return the h with E_Y[(E_X Φ(h/√(ν/X + ν/Y)))^(k−1)] = confidence.

    X and Y are independent χ² on ν = n0 − 1 degrees of freedom.
    """
    risk = checked_risk(k, confidence)
    inverse_square = chi_nodes(first_stage_df(n0)) ** -2
    spread = np.sqrt(inverse_square[:, None] + inverse_square)

    def failure(h: float) -> float:
        by_one_rival = ndtr(-h / spread) @ WEIGHTS
        return float(any_of(k - 1, by_one_rival) @ WEIGHTS)

    return solve(failure, risk)


@functools.cache
def gupta_kim_h(k: int, n0: int, confidence: float, d: float | None = None) -> float:
    """Return the h with E[G(dU) G(hU)] = confidence; by default d = h.

    G and U are as in `dunnett_t`, on k(n0 − 1) degrees of freedom.
    """
    risk = checked_risk(k, confidence)
    df = k * first_stage_df(n0)
    chi = chi_nodes(df)
    screened_out = None
    if d is not None:
        screened_out = _beaten(k, _checks.positive("d", d) * chi)
        if screened_out @ WEIGHTS >= risk:
            least = math.sqrt(2) * dunnett_t(k, df, confidence)
            raise ValueError(
                f"d must exceed {least:.4f}, or screening alone breaks the confidence; got {d:g}"
            )

    def failure(h: float) -> float:
        in_second = _beaten(k, h * chi)
        in_first = in_second if screened_out is None else screened_out
        return float((in_first + in_second - in_first * in_second) @ WEIGHTS)

    return solve(failure, risk)


def nsgs_t(k: int, n0: int, confidence: float) -> float:
    """Return the screening constant of NSGS, which is Student's t at level (1 − α/2)^(1/(k−1))."""
    df = first_stage_df(n0)
    at_half_the_risk = 1 - checked_risk(k, confidence) / 2
    return _upper_t(df, risk_of_each_rival(k, at_half_the_risk))


def clark_yang_t(k: int, n0: int, confidence: float) -> float:
    """Return Student's t on n0 − 1 degrees of freedom at level 1 − α/(k − 1)."""
    return _upper_t(first_stage_df(n0), checked_risk(k, confidence) / (k - 1))


def kn_h_squared(k: int, n0: int | None, confidence: float) -> float:
    """Return Kim and Nelson's h² = ν((2β)^(−2/ν) − 1), with β = α/(k − 1) and ν = n0 − 1.

    For known variances n0 is None, and h² is the limit −2 log(2β).
    """
    limit = -2 * math.log(2 * checked_risk(k, confidence) / (k - 1))
    if n0 is None:
        return limit
    df = first_stage_df(n0)
    return df * math.expm1(limit / df)


def andradottir_kim_h_squared(
    k: int, n0: int, confidence: float, constraints: int = 1, crn: bool = False
) -> float:
    """Return the h² of AK+, which is Kim and Nelson's at the β with β + 2[1 − (1 − β)^m] = α.

    Here m = (k − 1)/2. With several constraints or common random numbers,
    β = α/(k − 1 + constraints).
    """
    risk = checked_risk(k, confidence)
    df = first_stage_df(n0)
    constraints = _checks.whole("constraints", constraints, 1)

    def failure(minus_log_beta: float) -> float:
        beta = math.exp(-minus_log_beta)
        return beta - 2 * math.expm1((k - 1) / 2 * math.log1p(-beta))

    if constraints == 1 and not crn:
        beta = math.exp(-solve(failure, risk, lowest=0.1))
    else:
        beta = risk / (k - 1 + constraints)
    return df * math.expm1(-2 * math.log(2 * beta) / df)


@functools.cache
def gsp_eta(k: int, n0: int, confidence: float) -> float:
    """Return the η with E 2Φ(−η√R) = 1 − confidence^(1/(k−1)).

    R is the smaller of two independent χ² on n0 − 1 degrees of freedom.
    """
    df = first_stage_df(n0)
    root_r = math.sqrt(df) * chi_nodes(df)
    # The smaller of two has the density 2(1 − F)f.
    weights = 2 * ndtr(-NORMAL_NODES) * WEIGHTS
    return solve(lambda eta: 2 * ndtr(-eta * root_r) @ weights, risk_of_each_rival(k, confidence))


@functools.cache
def tamhane_bechhofer_constants(k: int, confidence: float) -> tuple[float, float, float]:
    """Return the (c1, c2, d) that spend least at equal means and reach the confidence.

    They meet G(c1 + d) G(√(c1² + c2²)) = confidence, with G as in `bechhofer_c`. The mean total at
    equal means is k[c1² + c2²(G(d) − G(−d))], in units of (σ/δ)².
    """
    log_confidence = math.log1p(-checked_risk(k, confidence))

    def cheapest(screening_share: float) -> tuple[float, tuple[float, float, float]]:
        """Return the least total and its constants, if screening has this share of the log."""
        # These are c1 + d and √(c1² + c2²).
        screening = _lead_at_risk(k, -math.expm1(screening_share * log_confidence))
        final = _lead_at_risk(k, -math.expm1((1 - screening_share) * log_confidence))

        def total(c1: float) -> float:
            goes_on = _beaten(k, c1 - screening) - _beaten(k, screening - c1)
            return float(c1**2 + (final**2 - c1**2) * goes_on)

        c1 = float(scipy.optimize.minimize_scalar(total, bounds=(0, min(screening, final))).x)
        c2 = math.sqrt(final**2 - c1**2)
        d = screening - c1
        return total(c1), (c1, c2, d)

    share = scipy.optimize.minimize_scalar(lambda share: cheapest(share)[0], bounds=(1e-4, 0.99)).x
    _, constants = cheapest(share)
    return constants


@functools.cache
def kaufmann_koolen_c(k: int, confidence: float) -> float:
    """Return C(½ log((k − 1)/α)), the part of EB-TC's threshold that does not grow with the run.

    C(x) is the least of (g(λ) + x)/λ for λ between ½ and 1, where
    g(λ) = 2λ(1 − log(4λ)) + log(ζ(2λ)/√(1 − λ)).
    """
    x = math.log((k - 1) / checked_risk(k, confidence)) / 2

    def bound(power: float) -> float:
        g = 2 * power * (1 - math.log(4 * power)) + math.log(zeta(2 * power) / math.sqrt(1 - power))
        return (g + x) / power

    least = scipy.optimize.minimize_scalar(bound, bounds=(0.5, 1), options={"xatol": 1e-9})
    return float(least.fun)


def paulson_a(k: int, delta: float, variance: float, confidence: float) -> float:
    """Return Paulson's a = σ² log((k − 1)/α)/(δ − λ), with λ = δ/4."""
    log_odds = math.log((k - 1) / checked_risk(k, confidence))
    variance = _checks.positive("variance", variance)
    delta = _checks.positive("delta", delta)
    return variance * log_odds / (0.75 * delta)


def biz_c(k: int, confidence: float) -> float:
    """Return the largest elimination threshold that BIZ allows, 1 − confidence^(1/(k−1))."""
    return risk_of_each_rival(k, confidence)
