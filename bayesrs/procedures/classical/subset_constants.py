"""The constants of the rules that keep a subset."""

import functools
import math
from collections.abc import Mapping

import numpy as np
import scipy
from scipy.special import bdtrc, expit, log_ndtr, ndtr

from bayesrs import _checks
from bayesrs.procedures.classical.constants import (
    SCORES,
    WEIGHTS,
    checked_risk,
    first_stage_df,
    outdone,
    solve,
)
from bayesrs.procedures.classical.sample_sizes import likely_counts, lowest, smallest


def santner_failure(k: int, most: int, lead: float, d: float) -> float:
    """P(the best is more than d behind a rival, or behind `most` of them), in standard errors."""
    if not _checks.whole("most", most, 1) <= k:
        raise ValueError(f"most must not exceed the number of alternatives, {k}; got {most}")
    own, reach = SCORES + lead, SCORES + lead + d
    log_within = (k - 1) * log_ndtr(reach)
    ahead = (ndtr(-own) - ndtr(-reach)) / ndtr(reach)
    crowded = bdtrc(most - 1, k - 1, np.clip(ahead, 0, 1))
    return float((np.exp(log_within) * crowded - np.expm1(log_within)) @ WEIGHTS)


def santner_d(k: int, most: int, lead: float, confidence: float) -> float:
    """The d of Santner's subset when the best leads by `lead` = δ√n/σ standard errors."""
    risk = checked_risk(k, confidence)
    if santner_failure(k, most, lead, math.inf) >= risk:
        needed = solve(lambda lead: santner_failure(k, most, lead, math.inf), risk)
        more = f"{(needed / lead) ** 2:.3g} times the replications" if lead else "a positive delta"
        raise ValueError(
            f"even the best {most} means hold the best alternative too seldom; that takes {more}. "
            "Or raise most, or delta"
        )
    return solve(lambda d: santner_failure(k, most, lead, d), risk)


def santner_n(
    k: int, most: int, delta: float, confidence: float, variance: float, d: float = math.inf
) -> int:
    """The replications of each with which Santner's subset needs at most this d."""
    d, risk = d if d == math.inf else _checks.positive("d", d), checked_risk(k, confidence)
    lead = solve(lambda lead: santner_failure(k, most, lead, d), risk)
    size = _checks.positive("variance", variance) * (lead / _checks.positive("delta", delta)) ** 2
    return math.floor(size) + 1


@functools.cache
def gupta_huyett_sobel_d(k: int, n: int, confidence: float) -> int:
    """The least d with P(no rival has d + 1 more successes) ≥ confidence, at any common rate."""
    checked_risk(k, confidence)
    reach = math.log(10 * k * _checks.whole("n", n, 1))

    def kept(logit: float, d: int) -> float:
        p = expit(logit)
        x = likely_counts(n, p)
        return scipy.stats.binom.pmf(x, n, p) @ scipy.stats.binom.cdf(x + d, n, p) ** (k - 1)

    def suffices(d: int) -> bool:
        return lowest(functools.partial(kept, d=d), np.linspace(-reach, reach, 61)) >= confidence

    return smallest(lambda above: suffices(above - 1)) - 1


def _kept_in_multinomial(n: int, d: int, equals: int, share: float) -> float:
    """P(no count exceeds the first by more than d), with `equals` cells as likely as the first,
    itself included, and one more that is `share` times as likely."""
    # A multinomial is independent Poisson counts given their sum; see `multinomial_n`.
    rate, size = n / (equals + share), 32 + int(8 * math.sqrt(n))
    turns = 2j * np.pi * np.arange(size // 2 + 1) / size
    reach = 7.5 * math.sqrt(rate) + 15

    def terms(mean: float) -> tuple[np.ndarray, np.ndarray]:
        x = np.arange(max(int(mean - reach), 0), int(mean + reach) + 1)
        return x, scipy.stats.poisson.pmf(x, mean)[:, None] * np.exp(turns * x[:, None])

    (x, own), (y, odd) = terms(rate), terms(share * rate)
    rivals = own.cumsum(axis=0)[np.minimum(x + d, x[-1]) - x[0]] ** (equals - 1)
    last = odd.cumsum(axis=0)[np.minimum(x + d, y[-1]) - y[0]]
    half = ((own * rivals * last).sum(axis=0) * np.exp(-turns * n)).real
    total = 2 * half.sum() - half[0] - half[-1] * (size % 2 == 0)
    return total / size / scipy.stats.poisson.pmf(n, n)


@functools.cache
def gupta_nagel_d(k: int, n: int, confidence: float) -> int:
    """The least d with P(no cell has d + 1 more wins than the likeliest) ≥ confidence, always.

    The hardest chances have the form (p, …, p, s, 0, …, 0) with s ≤ p (Gupta and Nagel 1967).
    """
    risk, n = checked_risk(k, confidence), _checks.whole("n", n, 0)
    equals = np.arange(1, k)

    def suffices(d: int) -> bool:
        if d >= n:
            return True
        # Chernoff's bound on each rival clears most of the numbers of equal cells at once.
        tilt = np.arcsinh((d + 1) * equals / (2 * n))
        bound = np.log(equals) + n * np.log1p(2 / equals * (np.cosh(tilt) - 1)) - tilt * (d + 1)
        doubtful = equals[np.argsort(-bound)][: (bound > math.log(risk)).sum()]
        return all(
            lowest(functools.partial(_kept_in_multinomial, n, d, count), np.linspace(0, 1, 5))
            >= confidence - 1e-12
            for count in doubtful.tolist()
        )

    # What two equal cells need.
    least = max(2 * int(scipy.stats.binom.ppf(confidence - 1e-12, n, 0.5)) - n, 0)
    return least - 1 + smallest(lambda above: suffices(least - 1 + above))


def variance_ratio(df: int, rivals: Mapping[int, int], confidence: float) -> float:
    """The c ≤ 1 with P(c s² ≤ every rival's s²) = confidence at equal variances."""
    risk = checked_risk(1 + sum(rivals.values()), confidence)
    return math.exp(-solve(lambda minus_log: outdone(math.exp(-minus_log), df, rivals), risk))


def gupta_sobel_c(k: int, n: int, confidence: float) -> float:
    """The c with which Gupta and Sobel's subset keeps each s² ≤ min s²/c, from n values each."""
    df = first_stage_df(n)
    return variance_ratio(df, {df: _checks.whole("k", k, 0) - 1}, confidence)
