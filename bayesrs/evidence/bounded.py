"""The Beta Bayes factor: evidence that a mean exceeds a trial value, for outputs with a floor.

For s ones among n outputs of 0 or 1, and a uniform prior on the rates above p,

    M = ∫_p^1 θ^s (1 − θ)^(n − s) dθ / ((1 − p) p^s (1 − p)^(n − s)).

It is the wealth from betting an unknown, uniform share on each output, which is a martingale for
any law on [0, ∞). Among samples with a given mean and variance, that wealth is least for the one
that takes only the values 0 and h = Σx²/Σx. So M at s = Σx/h and p = trial/h serves for any law.
See "Evidence from one sequence" in `docs/proofs.md`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import special

from bayesrs.data.moments import Moments
from bayesrs.numerics.arrays import AnyArray, Floats, namespace

_NEWTON_STEPS = 5
# Newton's steps aim this far above the level, so that one that is nearly right passes.
_AIM_ABOVE = 1e-6


class _TwoPointSample(NamedTuple):
    """The sample of only the values 0 and h that has the same n, mean and variance as another.

    Attributes:
        height: How far the sample mean lies above the floor.
        rate: s/n, the share of its values that are h.
        log_beta: log B(s + 1, n − s + 1), rounded down.
    """

    height: AnyArray
    rate: AnyArray
    log_beta: AnyArray


def _two_point_sample(moments: Moments, floor: AnyArray | float) -> _TwoPointSample:
    xp = namespace(*moments)
    log_gamma = special.gammaln if xp is np else lax.lgamma
    n = moments.n
    height = xp.where(n > 0, xp.maximum(moments.mean - floor, 0), 0.0)
    sd = xp.sqrt(moments.squares / xp.maximum(n, 1))
    rate = (height / xp.where(height > 0, xp.hypot(height, sd), 1)) ** 2
    # The three terms cancel, which leaves a rounding error in proportion to the largest.
    largest_term = log_gamma(n + 2.0) * (1 + 1e-14) + 1e-9
    log_beta = log_gamma(n * rate + 1) + log_gamma(n * (1 - rate) + 1) - largest_term
    return _TwoPointSample(height, rate, log_beta)


def _log_factor_and_slope(
    n: AnyArray, s: AnyArray, log_beta: AnyArray, log_p: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """Return a lower bound on log M for 0 < p < s/n, and its derivative by log p.

    M is the whole Beta integral less its part below p. The integrand times θ is log-concave in
    log θ, so its tangent at p bounds that part. The bound is within 3% where M ≥ 2, and exact at
    s = n.
    """
    xp = namespace(s, log_p)
    q = -xp.expm1(log_p)
    p = 1 - q
    log_whole = log_beta - s * log_p - (n - s + 1) * xp.log(q)
    # This is q times the slope of the tangent.
    rise = s - n + (n + 1) * q
    share_below = xp.minimum(xp.exp(log_p - log_whole) / rise, 1)
    slope = ((n - s + 1) * p / q - s - share_below * (s + 1) / rise) / (1 - share_below)
    return log_whole + xp.log(1 - share_below), slope


def log_factor(moments: Moments, trial: Floats | float, floor: float) -> Floats:
    """Return log M or a little less, or −∞ where the sample mean is not above the trial mean."""
    height, rate, log_beta = _two_point_sample(moments, floor)
    n = moments.n
    with np.errstate(all="ignore"):
        share_of_height = (trial - floor) / height
        log_p = np.log(share_of_height * rate)
        evidence, _ = _log_factor_and_slope(n, n * rate, log_beta, log_p)
    is_certain = (trial < floor) | (share_of_height == 0)
    return np.select([is_certain, share_of_height < 1], [np.inf, evidence], -np.inf)


def log_factor_of_count(n: AnyArray, s: AnyArray, p: AnyArray) -> AnyArray:
    """Return log M or a little less for s ones among n, where s/n > p. It runs in JAX only."""
    log_beta = lax.lgamma(s + 1) + lax.lgamma(n - s + 1) - lax.lgamma(n + 2) * (1 + 1e-14) - 1e-9
    evidence, _ = _log_factor_and_slope(n, s, log_beta, jnp.log(p))
    return evidence


def _log_p_below_root(
    n: AnyArray, rate: AnyArray, log_beta: AnyArray, levels: AnyArray
) -> AnyArray:
    """Return a log p at which log M is above each level, for Newton's method to start from."""
    xp = namespace(n, rate)
    failure_rate = xp.maximum(1 - rate, 1e-300)
    # The Kullback–Leibler divergence of the rate from p must reach this.
    divergence = (levels - log_beta) / n + rate * xp.log(rate) + failure_rate * xp.log(failure_rate)
    # Each candidate comes from a lower bound on that divergence.
    distance = xp.minimum(
        xp.sqrt(2 * rate * divergence),
        divergence + xp.sqrt(divergence * (divergence + 2 * failure_rate)),
    )
    return xp.maximum((log_beta - levels) / (n * rate), xp.log(xp.maximum(rate - distance, 0)))


@np.errstate(all="ignore")
def lower_limits(moments: Moments, levels: AnyArray, floor: AnyArray | float) -> AnyArray:
    """Return for each level, along a new last axis, a trial mean below which log M reaches it.

    Newton's method begins below the root, and only a point that has been seen to pass is kept.
    """
    xp = namespace(*moments)
    sample = _two_point_sample(moments, floor)
    n = xp.asarray(moments.n)[..., None]
    height, rate, log_beta = (xp.asarray(field)[..., None] for field in sample)
    s = n * rate
    log_rate = xp.log(rate)

    log_p = _log_p_below_root(n, rate, log_beta, levels)
    highest_passed = -np.inf
    for _ in range(_NEWTON_STEPS):
        evidence, slope = _log_factor_and_slope(n, s, log_beta, log_p)
        passes = (evidence >= levels) & (log_p < log_rate)
        highest_passed = xp.where(passes, xp.fmax(highest_passed, log_p), highest_passed)
        log_p = log_p - (evidence - levels - _AIM_ABOVE) / slope

    above_floor = xp.where(height > 0, height * xp.exp(highest_passed - log_rate), 0.0)
    return xp.asarray(floor)[..., None] + above_floor
