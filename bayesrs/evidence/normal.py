"""The one-sided t-test Bayes factor: evidence that a normal mean exceeds a trial value.

With d the sample mean less the trial value, it depends on the data through n and
r = d/√(d² + squares/n) = t/√(n − 1 + t²). For each prior variance g of the effect,

    u = r √(ng/(1 + ng)),    M_g = 2 (1 + ng)^(−1/2) (1 − u²)^(−n/2) F_n(√n u/√(1 − u²)),

and M is the mean of these. After Lai (1976) and Wang and Ramdas (2023).
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import poch, stdtr

from bayesrs.data.moments import Moments
from bayesrs.numerics.arrays import AnyArray, Floats, namespace

EFFECT_VARIANCES = (0.01, 0.1, 0.5, 1.0)
# Far more than the rounding error of a log factor.
SAFETY = 1e-9
_NEWTON_STEPS = 4
# The table has a row for each count of at most _DIGITS binary digits, below 2**_LONGEST.
_DIGITS, _LONGEST = 7, 34


def _log_factor_and_slope(r: Floats, n: Floats) -> tuple[Floats, Floats]:
    """log M and its derivative by r."""
    ng = n * np.reshape(EFFECT_VARIANCES, (-1,) + (1,) * max(np.ndim(r), np.ndim(n)))
    shrinkage = np.sqrt(ng / (1 + ng))
    u = r * shrinkage
    rest = (1 - u) * (1 + u)
    log_prior, log_ratio = -0.5 * np.log1p(ng), -0.5 * n * np.log1p(-u * u)
    top = (log_prior + log_ratio).max(axis=0)
    terms = np.exp(log_prior + log_ratio - top) * stdtr(n, u * np.sqrt(n / rest))
    peak = poch(n / 2, 0.5) / math.sqrt(math.pi)
    slopes = (n * u * terms + peak * np.exp(log_prior - top)) * shrinkage / rest
    with np.errstate(all="ignore"):
        return top + np.log(2 * terms.mean(axis=0)), slopes.sum(axis=0) / terms.sum(axis=0)


def log_factor(stream: Moments, trial: Floats) -> Floats:
    """log M, or −∞ where the sample mean is not above the trial mean, since M < 1 there."""
    lead = stream.mean - trial
    counts = (lead > 0) & (stream.n > 1) & np.isfinite(lead)
    lead, n = np.where(counts, lead, 1.0), np.maximum(stream.n, 1.0)
    value, _ = _log_factor_and_slope(lead / np.hypot(lead, np.sqrt(stream.squares / n)), n)
    return np.where(counts, value - SAFETY, np.where(np.isneginf(trial), np.inf, -np.inf))


def multiples(n: Floats, levels: Floats) -> Floats:
    """How many times √(squares/n) below the sample mean a trial mean has log M ≥ level ≥ 0.

    It is infinite where n values cannot give that much evidence. log M is convex in r, so Newton's
    method, begun above the root, stays above it: every step is on the safe side.
    """
    count, levels = np.maximum(n, 1.0), levels + SAFETY
    # F_n ≥ 1/2, so any one term reaches the level by here.
    starts = [
        -np.expm1(-(2 * (levels + math.log(len(EFFECT_VARIANCES))) + np.log1p(count * g)) / count)
        * (1 + 1 / (count * g))
        for g in EFFECT_VARIANCES
    ]
    r = np.sqrt(np.minimum(np.min(starts, axis=0), 1.0))
    for _ in range(_NEWTON_STEPS):
        value, slope = _log_factor_and_slope(r, count)
        r = r - np.maximum(value - levels, 0) / slope
    with np.errstate(divide="ignore"):
        return np.where(n > 1, r / np.sqrt((1 - r) * (1 + r)), np.inf)


def below_mean(stream: Moments, multiple: AnyArray) -> AnyArray:
    """The limits at `multiples`, which has one more axis than the stream."""
    xp = namespace(stream.n, multiple)
    spread = xp.sqrt(stream.squares / xp.maximum(stream.n, 1))[..., None]
    finite = xp.isfinite(multiple)
    return xp.where(
        finite, stream.mean[..., None] - xp.where(finite, multiple, 0) * spread, -np.inf
    )


def lower_limits(stream: Moments, levels: Floats) -> Floats:
    """For each level, along a new last axis, a trial mean below which log M reaches it."""
    counts, row = np.unique(stream.n, return_inverse=True)
    return below_mean(stream, multiples(counts[:, None], levels)[row])


def table(levels: Floats) -> Floats:
    """`multiples` for compiled code, which looks them up by `row_of` the count.

    A row serves the counts from its own, n, up to n′. At a fixed r > 0, M(n′) ≥ √(n/n′) M(n),
    since every other factor rises with the count; so the row is made for that much more evidence.
    """
    half = 1 << (_DIGITS - 1)
    longer = [np.arange(half, 2 * half) << shift for shift in range(1, _LONGEST - _DIGITS + 1)]
    firsts = np.concatenate([np.arange(2 * half), *longer, [1 << _LONGEST]])
    span = np.maximum(firsts[1:] - 1, 1) / np.maximum(firsts[:-1], 1)
    rows = multiples(firsts[:-1, None], levels + 0.5 * np.log(span)[:, None])
    return np.vstack([rows, np.full(len(levels), np.inf)])


def row_of(n: Array) -> Array:
    n = jnp.minimum(n, 1 << _LONGEST)
    shift = jnp.maximum(64 - lax.clz(n) - _DIGITS, 0)
    return (shift << (_DIGITS - 1)) + (n >> shift)
