"""These functions make normal and chi variates from uniforms."""

import functools
import math
import statistics

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import chebyshev, polynomial

from bayesrs.numerics.elementary import estrin

# The float32 quantile is a polynomial in s = √(2 − log 4p(1 − p)). As far as float32 can tell p
# from 1, s runs from √2 to √18.
_MIDDLE_OF_S = 2 * math.sqrt(2)
_HALF_RANGE_OF_S = math.sqrt(2)
_QUANTILE_DEGREE = 13
_NEWTON_STEPS = 4


def cdf(z: Array) -> Array:
    """Return Φ(z), with absolute accuracy only."""
    return 0.5 + 0.5 * lax.erf(math.sqrt(0.5) * z)


def quantile(p: Array) -> Array:
    """Return Φ⁻¹(p), kept finite at 0 and 1.

    XLA's own is not vectorised, so float32 has a fit of ours.
    """
    largest_below_one = 1 - float(jnp.finfo(p.dtype).epsneg)
    x = jnp.clip(2 * p - 1, -largest_below_one, largest_below_one)
    if p.dtype != jnp.float32:
        return math.sqrt(2) * lax.erf_inv(x)
    s = jnp.sqrt(2 - jnp.log((1 - x) * (1 + x)))
    return x * estrin(_quantile_series(), s - _MIDDLE_OF_S)


@functools.cache
def _quantile_series() -> list[float]:
    """Return the coefficients of Φ⁻¹(p)/x, where x = 2p − 1, in powers of s less its middle."""
    s = _MIDDLE_OF_S + _HALF_RANGE_OF_S * chebyshev.chebpts1(_QUANTILE_DEGREE + 1)
    x = np.sqrt(-np.expm1(2 - s**2))
    quantiles = np.array([statistics.NormalDist().inv_cdf(p) for p in (1 + x) / 2])
    return polynomial.polyfit(s - _MIDDLE_OF_S, quantiles / x, _QUANTILE_DEGREE).tolist()


def weighted_chi(z: Array, df: ArrayLike) -> tuple[Array, Array]:
    """Return √(χ²/df) for a normal z, and a weight near 1 that makes its law exact.

    With λ = χ²/df and η = z √(2/df), solving λ − 1 − log λ = η²/2 gives z a normal density times
    η/(λ − 1), up to a constant (Temme 1979). No incomplete gamma function has to be inverted.
    """
    eta = z.astype(float) * jnp.sqrt(2 / df)

    log_lambda = jnp.where(eta > 0, jnp.log1p(eta + eta**2 / 2), eta * (1 - eta / 6))
    for _ in range(_NEWTON_STEPS):
        slope = jnp.expm1(log_lambda)
        log_lambda -= (slope - log_lambda - eta**2 / 2) / slope

    # Near η = 0 both Newton's step and the weight are 0/0, so their series take over.
    is_near_zero = jnp.abs(eta) < 1e-3
    log_lambda = jnp.where(is_near_zero, eta * (1 - eta / 6 + eta**2 / 36), log_lambda)
    weight = jnp.where(is_near_zero, 1 - eta / 3 + eta**2 / 12, eta / jnp.expm1(log_lambda))
    return jnp.exp(log_lambda / 2), weight
