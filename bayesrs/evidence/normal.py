"""The one-sided t-test Bayes factor: evidence that a normal mean exceeds a trial value.

With d the sample mean less the trial value, it depends on the data through n and
r = d/√(d² + squares/n) = t/√(n − 1 + t²). For each prior variance g of the effect,

    u = r √(ng/(1 + ng)),    M_g = 2 (1 + ng)^(−1/2) (1 − u²)^(−n/2) F_n(√n u/√(1 − u²)),

and M is the mean of these. It follows Lai (1976) and Wang and Ramdas (2023); see "Evidence from one
sequence" in `docs/proofs.md`.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import poch, stdtr

from bayesrs.data.moments import Moments
from bayesrs.numerics.arrays import AnyArray, Floats, namespace

EFFECT_VARIANCES = (0.01, 0.1, 0.5, 1.0)
SAFETY = 1e-9
"""This is taken from each log M. It is far more than the rounding error."""
_NEWTON_STEPS = 4
# The table has a row for each count of at most so many significant binary digits.
_SIGNIFICANT_BITS = 7
# It ends at the count 2**_MOST_BITS.
_MOST_BITS = 34


def _log_factor_and_slope(r: Floats, n: Floats) -> tuple[Floats, Floats]:
    """Return log M and its derivative by r."""
    # The prior variances lie along a new first axis.
    other_axes = (1,) * max(np.ndim(r), np.ndim(n))
    ng = n * np.reshape(EFFECT_VARIANCES, (-1, *other_axes))
    shrinkage = np.sqrt(ng / (1 + ng))
    u = r * shrinkage
    one_less_u2 = (1 - u) * (1 + u)
    log_prior = -0.5 * np.log1p(ng)
    log_ratio = -0.5 * n * np.log1p(-u * u)
    # The largest is taken out of every term, so that none overflows.
    log_largest = (log_prior + log_ratio).max(axis=0)
    terms = np.exp(log_prior + log_ratio - log_largest) * stdtr(n, u * np.sqrt(n / one_less_u2))
    # This is √n times the peak of Student's density.
    peak = poch(n / 2, 0.5) / math.sqrt(math.pi)
    slopes = (n * u * terms + peak * np.exp(log_prior - log_largest)) * shrinkage / one_less_u2
    with np.errstate(all="ignore"):
        evidence = log_largest + np.log(2 * terms.mean(axis=0))
        slope = slopes.sum(axis=0) / terms.sum(axis=0)
    return evidence, slope


def log_factor(moments: Moments, trial: Floats | float) -> Floats:
    """Return log M, or −∞ where the sample mean is not above the trial mean, since M < 1 there."""
    lead = moments.mean - trial
    has_evidence = (lead > 0) & (moments.n > 1) & np.isfinite(lead)
    safe_lead = np.where(has_evidence, lead, 1.0)
    n = np.maximum(moments.n, 1.0)
    r = safe_lead / np.hypot(safe_lead, np.sqrt(moments.squares / n))
    evidence, _ = _log_factor_and_slope(r, n)
    otherwise = np.where(np.isneginf(trial), np.inf, -np.inf)
    return np.where(has_evidence, evidence - SAFETY, otherwise)


def _r_above_root(n: Floats, levels: Floats) -> Floats:
    """Return an r at which log M has reached each level, or 1 if none is known."""
    # F_n ≥ 1/2, so any one term reaches the level by its own r².
    level_of_one_term = levels + math.log(len(EFFECT_VARIANCES))
    squares = []
    for g in EFFECT_VARIANCES:
        u2 = -np.expm1(-(2 * level_of_one_term + np.log1p(n * g)) / n)
        squares.append(u2 * (1 + 1 / (n * g)))
    return np.sqrt(np.minimum(np.min(squares, axis=0), 1.0))


def multiples(n: np.ndarray, levels: Floats) -> Floats:
    """Return how many times √(squares/n) below the sample mean a trial mean has log M ≥ level ≥ 0.

    It is infinite where n values cannot give that much evidence. log M is convex in r, so Newton's
    method, begun above the root, stays above it: every step is on the safe side.
    """
    count = np.maximum(n, 1.0)
    levels = levels + SAFETY
    r = _r_above_root(count, levels)
    for _ in range(_NEWTON_STEPS):
        evidence, slope = _log_factor_and_slope(r, count)
        r = r - np.maximum(evidence - levels, 0) / slope
    with np.errstate(divide="ignore"):
        return np.where(n > 1, r / np.sqrt((1 - r) * (1 + r)), np.inf)


def below_mean(moments: Moments, multiple: AnyArray) -> AnyArray:
    """Return the limits at these `multiples`, which have one more axis than the moments."""
    xp = namespace(moments.n, multiple)
    sd = xp.sqrt(moments.squares / xp.maximum(moments.n, 1))[..., None]
    is_finite = xp.isfinite(multiple)
    limits = moments.mean[..., None] - xp.where(is_finite, multiple, 0) * sd
    return xp.where(is_finite, limits, -np.inf)


def lower_limits(moments: Moments, levels: Floats) -> AnyArray:
    """Return for each level, along a new last axis, a trial mean below which log M reaches it."""
    counts, row = np.unique(moments.n, return_inverse=True)
    return below_mean(moments, multiples(counts[:, None], levels)[row])


def table(levels: Floats) -> Floats:
    """Return a table of `multiples` for compiled code, which looks a count up by `row_of`.

    A row serves the counts from its own, n, up to n′. At a fixed r > 0, M(n′) ≥ √(n/n′) M(n),
    since every other factor rises with the count; so the row is made for that much more evidence.
    """
    rows_per_doubling = 1 << (_SIGNIFICANT_BITS - 1)
    small_counts = np.arange(2 * rows_per_doubling)
    leading_bits = np.arange(rows_per_doubling, 2 * rows_per_doubling)
    large_counts = [leading_bits << shift for shift in range(1, _MOST_BITS - _SIGNIFICANT_BITS + 1)]
    edges = np.concatenate([small_counts, *large_counts, [1 << _MOST_BITS]])
    first_counts = edges[:-1]
    last_counts = edges[1:] - 1
    ratios = np.maximum(last_counts, 1) / np.maximum(first_counts, 1)
    rows = multiples(first_counts[:, None], levels + 0.5 * np.log(ratios)[:, None])
    beyond_the_table = np.full(len(levels), np.inf)
    return np.vstack([rows, beyond_the_table])


def row_of(n: AnyArray) -> Array:
    """Return the row of `table` that serves each count."""
    count = jnp.minimum(n, 1 << _MOST_BITS)
    bits = 64 - lax.clz(count)
    shift = jnp.maximum(bits - _SIGNIFICANT_BITS, 0)
    return (shift << (_SIGNIFICANT_BITS - 1)) + (count >> shift)
