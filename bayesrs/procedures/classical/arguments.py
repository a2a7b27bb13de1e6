"""Checks of the arguments that many of the constants share."""

import math

from bayesrs import _checks


def checked_risk(k: int, confidence: float) -> float:
    """Return α = 1 − confidence, after checking that the confidence beats a guess among k."""
    _checks.several(_checks.whole("k", k, 0))
    if _checks.probability("confidence", confidence) <= 1 / k:
        raise ValueError(
            f"confidence must exceed 1/k = {1 / k:.3g}, which guessing achieves; got {confidence:g}"
        )
    return 1 - confidence


def risk_of_each_rival(k: int, confidence: float) -> float:
    """Return 1 − confidence^(1/(k−1)), the risk of each of k − 1 independent comparisons."""
    log_confidence = math.log1p(-checked_risk(k, confidence))
    return -math.expm1(log_confidence / (k - 1))


def checked_ratio(theta: float) -> float:
    if _checks.number("theta", theta) <= 1:
        raise ValueError(f"theta must exceed 1, got {theta:g}")
    return float(theta)


def first_stage_df(n0: int) -> int:
    """Return ν = n0 − 1, the degrees of freedom of a variance from the first stage."""
    return _checks.whole("n0", n0, 2) - 1
