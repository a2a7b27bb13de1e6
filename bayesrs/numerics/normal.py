"""Normal and chi variates from uniforms."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


def cdf(z: Array) -> Array:
    """Φ, with absolute accuracy only."""
    return 0.5 + 0.5 * lax.erf(math.sqrt(0.5) * z)


def quantile(p: Array) -> Array:
    """Φ⁻¹, kept finite at 0 and 1."""
    edge = 1 - float(jnp.finfo(p.dtype).epsneg)
    return math.sqrt(2) * lax.erf_inv(jnp.clip(2 * p - 1, -edge, edge))


def weighted_chi(z: Array, df: ArrayLike) -> tuple[Array, Array]:
    """√(χ²/df) from a normal z, with a weight near 1 that makes its law exact up to a constant.

    With λ = χ²/df and η = z √(2/df), solving λ − 1 − log λ = η²/2 gives z a normal density times
    η/(λ − 1) (Temme 1979). No incomplete gamma function has to be inverted.
    """
    eta = z.astype(float) * jnp.sqrt(2 / df)
    series = eta * (1 - eta / 6 + eta**2 / 36)
    small = jnp.abs(eta) < 1e-3
    log_ratio = jnp.where(eta > 0, jnp.log1p(eta + eta**2 / 2), eta * (1 - eta / 6))
    for _ in range(4):
        slope = jnp.expm1(log_ratio)
        log_ratio -= (slope - log_ratio - eta**2 / 2) / slope
    log_ratio = jnp.where(small, series, log_ratio)
    weight = jnp.where(small, 1 - eta / 3 + eta**2 / 12, eta / jnp.expm1(log_ratio))
    return jnp.exp(log_ratio / 2), weight
