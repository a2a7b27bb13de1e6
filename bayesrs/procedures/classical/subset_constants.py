"""The constants of the rules that keep a subset."""

import functools
import math
from collections.abc import Mapping

import numpy as np
import scipy
from scipy.special import bdtrc, expit, log_ndtr, ndtr

from bayesrs import _checks
from bayesrs.numerics.arrays import Integers
from bayesrs.procedures.classical.arguments import checked_risk, first_stage_df
from bayesrs.procedures.classical.sample_sizes import likely_counts
from bayesrs.procedures.classical.solving import (
    NORMAL_NODES,
    WEIGHTS,
    minimum_of,
    smaller_variance_probability,
    smallest_sufficient,
    solve,
)


def santner_failure(k: int, most: int, lead: float, d: float) -> float:
    """Return P(the best's sample mean is more than d behind a rival's, or behind `most` of them).

    The best's true `lead` and d are in standard errors.
    """
    if _checks.whole("most", most, 1) > k:
        raise ValueError(f"most must not exceed the number of alternatives, {k}; got {most}")
    best = NORMAL_NODES + lead
    limit = best + d
    log_all_within = (k - 1) * log_ndtr(limit)
    ahead_if_within = (ndtr(-best) - ndtr(-limit)) / ndtr(limit)
    crowded_out = bdtrc(most - 1, k - 1, np.clip(ahead_if_within, 0, 1))
    failure = np.exp(log_all_within) * crowded_out - np.expm1(log_all_within)
    return float(failure @ WEIGHTS)


def _santner_lead(k: int, most: int, d: float, risk: float) -> float:
    """Return the lead, in standard errors, at which Santner's subset has this risk."""
    return solve(lambda lead: santner_failure(k, most, lead, d), risk)


def santner_d(k: int, most: int, lead: float, confidence: float) -> float:
    """Return the d of Santner's subset when the best leads by `lead` = δ√n/σ standard errors."""
    risk = checked_risk(k, confidence)
    if santner_failure(k, most, lead, math.inf) >= risk:
        needed = _santner_lead(k, most, math.inf, risk)
        more = f"{(needed / lead) ** 2:.3g} times the replications" if lead else "a positive delta"
        raise ValueError(
            f"even the best {most} means hold the best alternative too seldom; that takes {more}. "
            "Or raise most, or delta"
        )
    return solve(lambda d: santner_failure(k, most, lead, d), risk)


def santner_n(
    k: int, most: int, delta: float, confidence: float, variance: float, d: float = math.inf
) -> int:
    """Return the replications of each with which Santner's subset needs at most this d."""
    if d != math.inf:
        d = _checks.positive("d", d)
    lead = _santner_lead(k, most, d, checked_risk(k, confidence))
    variance = _checks.positive("variance", variance)
    delta = _checks.positive("delta", delta)
    return math.floor(variance * (lead / delta) ** 2) + 1


@functools.cache
def gupta_huyett_sobel_d(k: int, n: int, confidence: float) -> int:
    """Return the least d with P(no rival has d + 1 more successes in n) ≥ confidence.

    That must hold at every common rate.
    """
    checked_risk(k, confidence)
    widest_logit = math.log(10 * k * _checks.whole("n", n, 1))
    logits = np.linspace(-widest_logit, widest_logit, 61)
    binomial = scipy.stats.binom

    def kept(logit: float, d: int) -> float:
        p = expit(logit)
        successes = likely_counts(n, p)
        return binomial.pmf(successes, n, p) @ binomial.cdf(successes + d, n, p) ** (k - 1)

    def suffices(d: int) -> bool:
        return minimum_of(functools.partial(kept, d=d), logits) >= confidence

    return smallest_sufficient(suffices, least=0)


def _kept_in_multinomial(share: float, *, n: int, d: int, equal_cells: int) -> float:
    """Return P(no count exceeds the first by more than d) after n trials.

    There are `equal_cells` as likely as the first, itself included, and one odd cell that is
    `share` times as likely. The method is that of `sample_sizes._multinomial_pcs`.
    """
    poisson = scipy.stats.poisson
    rate = n / (equal_cells + share)
    reach = 7.5 * math.sqrt(rate) + 15
    point_count = 32 + int(8 * math.sqrt(n))
    # The lower half of the circle gives the conjugates of the upper half.
    log_points = 2j * np.pi * np.arange(point_count // 2 + 1) / point_count

    def generating_terms(mean: float) -> tuple[Integers, np.ndarray]:
        """Return a Poisson's likely counts, and their terms with a column for each point."""
        counts = np.arange(max(int(mean - reach), 0), int(mean + reach) + 1)
        return counts, poisson.pmf(counts, mean)[:, None] * np.exp(log_points * counts[:, None])

    first_counts, first_terms = generating_terms(rate)

    def within_d_of_first(counts: Integers, terms: np.ndarray) -> np.ndarray:
        highest = np.minimum(first_counts + d, counts[-1])
        return terms.cumsum(axis=0)[highest - counts[0]]

    equal_rivals = within_d_of_first(first_counts, first_terms) ** (equal_cells - 1)
    odd_counts, odd_terms = generating_terms(share * rate)
    odd_rival = within_d_of_first(odd_counts, odd_terms)
    generating_function = (first_terms * equal_rivals * odd_rival).sum(axis=0)
    upper_half = (generating_function * np.exp(-log_points * n)).real

    # The points on the real axis have no separate conjugate.
    whole_circle = 2 * upper_half.sum() - upper_half[0]
    if point_count % 2 == 0:
        whole_circle -= upper_half[-1]
    return whole_circle / point_count / poisson.pmf(n, n)


@functools.cache
def gupta_nagel_d(k: int, n: int, confidence: float) -> int:
    """Return the least d with P(no cell has d + 1 more wins than the likeliest) ≥ confidence.

    That must hold after n trials, whatever the cells' chances. The hardest chances have the form
    (p, …, p, s, 0, …, 0) with s ≤ p (Gupta and Nagel 1967).
    """
    risk = checked_risk(k, confidence)
    n = _checks.whole("n", n, 0)
    target = confidence - 1e-12

    def cell_counts_in_doubt(d: int) -> list[int]:
        """Return the numbers of equal cells that Chernoff's bound cannot clear, worst first."""
        cells = np.arange(1, k)
        tilt = np.arcsinh((d + 1) * cells / (2 * n))
        log_bound = np.log(cells) + n * np.log1p(2 / cells * (np.cosh(tilt) - 1)) - tilt * (d + 1)
        in_doubt = (log_bound > math.log(risk)).sum()
        return cells[np.argsort(-log_bound)][:in_doubt].tolist()

    def least_kept(d: int, equal_cells: int) -> float:
        kept = functools.partial(_kept_in_multinomial, n=n, d=d, equal_cells=equal_cells)
        return minimum_of(kept, np.linspace(0, 1, 5))

    def suffices(d: int) -> bool:
        return d >= n or all(least_kept(d, cells) >= target for cells in cell_counts_in_doubt(d))

    for_two_equal_cells = max(2 * int(scipy.stats.binom.ppf(target, n, 0.5)) - n, 0)
    return smallest_sufficient(suffices, least=for_two_equal_cells)


def variance_ratio(df: int, rivals: Mapping[int, int], confidence: float) -> float:
    """Return the c ≤ 1 with P(c s² ≤ every rival's s²) = confidence at equal variances.

    Args:
        rivals: How many rivals there are with each number of degrees of freedom.
    """
    risk = checked_risk(1 + sum(rivals.values()), confidence)

    def failure(minus_log_c: float) -> float:
        return smaller_variance_probability(math.exp(-minus_log_c), df, rivals)

    return math.exp(-solve(failure, risk))


def gupta_sobel_c(k: int, n: int, confidence: float) -> float:
    """Return the c with which Gupta and Sobel's subset keeps each s² ≤ min s²/c, from n of each."""
    df = first_stage_df(n)
    rival_count = _checks.whole("k", k, 0) - 1
    return variance_ratio(df, {df: rival_count}, confidence)
