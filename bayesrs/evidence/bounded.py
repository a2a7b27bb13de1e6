"""The Beta Bayes factor: evidence that a mean exceeds a trial value, for outputs with a floor.

For s ones among n outputs of 0 or 1, and a uniform prior on the rates above p,

    M = ∫_p^1 θ^s (1 − θ)^(n − s) dθ / ((1 − p) p^s (1 − p)^(n − s)).

It is the wealth from betting an unknown, uniform share on each output, which is a martingale for
any law on [0, ∞). Among samples with a given mean and variance, that wealth is least for the one
that takes only the values 0 and h = Σx²/Σx. So M at s = Σx/h and p = trial/h serves for any law.
"""

from typing import Any

import jax
import numpy as np
import scipy

from bayesrs.data.moments import Moments
from bayesrs.numerics.arrays import AnyArray, namespace

_NEWTON_STEPS = 5
# Steps aim this far above the level, so that one that is nearly right passes.
_AIM = 1e-6


def _two_point(stream: Moments, floor: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """The sample mean's height above the floor, s/n, and log B(s + 1, n − s + 1) rounded down."""
    xp, n = namespace(*stream), stream.n
    gammaln: Any = scipy.special.gammaln if xp is np else jax.lax.lgamma
    height = xp.where(n > 0, xp.maximum(stream.mean - floor, 0), 0.0)
    spread = xp.sqrt(stream.squares / xp.maximum(n, 1))
    rate = (height / xp.where(height > 0, xp.hypot(height, spread), 1)) ** 2
    # The three terms cancel, which leaves a rounding error in proportion to the largest.
    whole = gammaln(n + 2.0) * (1 + 1e-14) + 1e-9
    return height, rate, gammaln(n * rate + 1) + gammaln(n * (1 - rate) + 1) - whole


def _log_factor_and_slope(
    n: AnyArray, s: AnyArray, log_beta: AnyArray, log_p: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """A lower bound on log M for 0 < p < s/n, and its derivative by log p.

    M is the whole Beta integral less its part below p. The integrand times θ is log-concave in
    log θ, so its tangent at p bounds that part. The bound is within 3% where M ≥ 2, and exact at
    s = n.
    """
    xp = namespace(s, log_p)
    failure = -xp.expm1(log_p)
    p, whole = 1 - failure, log_beta - s * log_p - (n - s + 1) * xp.log(failure)
    rise = s - n + (n + 1) * failure
    below = xp.minimum(xp.exp(log_p - whole) / rise, 1)
    slope = ((n - s + 1) * p / failure - s - below * (s + 1) / rise) / (1 - below)
    return whole + xp.log(1 - below), slope


def log_factor(stream: Moments, trial: AnyArray, floor: float) -> AnyArray:
    """log M or a little less; −∞ where the sample mean is not above the trial mean."""
    height, rate, log_beta = _two_point(stream, floor)
    with np.errstate(all="ignore"):
        share = (trial - floor) / height
        value, _ = _log_factor_and_slope(stream.n, stream.n * rate, log_beta, np.log(share * rate))
    return np.select([trial < floor, share == 0, share < 1], [np.inf, np.inf, value], -np.inf)


def log_factor_of_count(n: AnyArray, s: AnyArray, p: AnyArray) -> AnyArray:
    """The same for s ones, where s/n > p, in JAX."""
    gammaln = jax.lax.lgamma
    log_beta = gammaln(s + 1) + gammaln(n - s + 1) - gammaln(n + 2) * (1 + 1e-14) - 1e-9
    return _log_factor_and_slope(n, s, log_beta, jax.numpy.log(p))[0]


@np.errstate(all="ignore")
def lower_limits(stream: Moments, levels: AnyArray, floor: AnyArray) -> AnyArray:
    """For each level, along a new last axis, a trial mean below which log M reaches it.

    Newton's method begins below the root, and only a point that has been seen to pass is kept.
    """
    xp = namespace(*stream)
    n, height, rate, log_beta, floor = (
        xp.asarray(a)[..., None] for a in (stream.n, *_two_point(stream, floor), floor)
    )
    s, log_rate, rest = n * rate, xp.log(rate), xp.maximum(1 - rate, 1e-300)
    # The divergence of the rate from p must reach this. Each start comes from a bound on it.
    wanted = (levels - log_beta) / n + rate * log_rate + rest * xp.log(rest)
    drop = xp.minimum(xp.sqrt(2 * rate * wanted), wanted + xp.sqrt(wanted * (wanted + 2 * rest)))
    log_p = xp.maximum((log_beta - levels) / s, xp.log(xp.maximum(rate - drop, 0)))
    passed = -np.inf
    for _ in range(_NEWTON_STEPS):
        value, slope = _log_factor_and_slope(n, s, log_beta, log_p)
        passed = xp.where((value >= levels) & (log_p < log_rate), xp.fmax(passed, log_p), passed)
        log_p = log_p - (value - levels - _AIM) / slope
    return floor + xp.where(height > 0, height * xp.exp(passed - log_rate), 0.0)
