"""Orthant probabilities P(X ≤ limits) of a multivariate t with a correlation matrix.

The matrix may be singular, and an infinite limit switches its coordinate off.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from bayesrs.numerics import normal, qmc
from bayesrs.numerics.linalg import SINGULAR
from bayesrs.numerics.qmc import Estimate
from bayesrs.numerics.quadrature import integrate
from bayesrs.numerics.student_t import StudentT

_REACH = 7.5


def bivariate(limits: Array, correlation: Array, df: Array) -> Array:
    """Two coordinates, to 1e-8: given the first, the second is a t on df + 1 degrees of freedom."""
    first, given_first = StudentT.with_df(df), StudentT.with_df(df + 1)
    residual = jnp.maximum((1 - correlation) * (1 + correlation), 1e-200)
    tighter, looser = limits.min(), limits.max()

    def integrand(w: Array) -> Array:
        t, density = first.from_deviate(w)
        variance = residual * (1 + (t * t - 1) * given_first.inverse_df)
        return density * given_first.cdf((looser - correlation * t) * lax.rsqrt(variance))

    upper = jnp.minimum(first.to_deviate(tighter), _REACH)
    return jnp.clip(integrate(integrand, -_REACH, upper, 1e-10), 0, 1)


def _triangulate(limits: Array, correlation: Array) -> tuple[Array, Array, Array]:
    """Cholesky's factorisation, taking next the coordinate likeliest to exceed its limit.

    Returns the limits and the factor's rows in that order, and the rank.
    """
    size, on = limits.size, jnp.isfinite(limits)

    def usable(carry: tuple) -> Array:
        _, _, place, variance, _ = carry
        return on & (place == size) & (variance > SINGULAR)

    def eliminate(carry: tuple) -> tuple:
        rank, lower, place, variance, expected = carry
        z = (limits - expected) * lax.rsqrt(jnp.maximum(variance, SINGULAR))
        pivot = jnp.where(usable(carry), z, jnp.inf).argmin()
        column = (correlation[pivot] - lower @ lower[pivot]) * lax.rsqrt(variance[pivot])
        column = jnp.where(on & (place == size), column, 0.0)
        cut = jnp.clip(z[pivot], -5, 5)
        truncated_mean = -jnp.exp(-0.5 * cut**2) / (jnp.sqrt(2 * jnp.pi) * normal.cdf(cut))
        lower, place = lower.at[:, rank].set(column), place.at[pivot].set(rank)
        return rank + 1, lower, place, variance - column**2, expected + column * truncated_mean

    start = (
        jnp.int64(0),
        jnp.zeros((size, size)),
        jnp.full(size, size),
        jnp.ones(size),
        jnp.zeros(size),
    )
    rank, lower, place, _, _ = lax.while_loop(lambda carry: usable(carry).any(), eliminate, start)
    order = jnp.argsort(place + ~on)
    return limits[order], lower[order], rank


def by_conditioning(
    limits: Array,
    correlation: Array,
    df: Array,
    points: qmc.Points,
    settled: Callable[[Estimate], Array],
) -> Estimate:
    """Genz's (1992) separation of variables under randomised quasi-Monte Carlo.

    It needs as many dimensions as there are coordinates. The inner loop is in float32, which is
    three times as fast and rounds far below the sampling error.
    """
    on = jnp.isfinite(limits).sum()
    limits, lower, rank = _triangulate(limits, correlation)
    limits, lower, last = (
        limits.astype(jnp.float32),
        lower.astype(jnp.float32),
        jnp.maximum(rank - 1, 0),
    )

    def integrand(uniforms: Array) -> tuple[Array, Array]:
        chi, weight = normal.weighted_chi(normal.quantile(uniforms[0]), df)
        chi = chi.astype(jnp.float32)

        def room(row: Array, z: Array) -> Array:
            return limits[row] * chi - lower[row] @ z

        def condition(row: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            z, value = carry
            share = lax.optimization_barrier(normal.cdf(room(row, z) / lower[row, row]))
            drawn = lax.optimization_barrier(normal.quantile(share * uniforms[row + 1]))
            return z.at[row].set(drawn), value * share

        start = jnp.zeros((limits.size, chi.size), jnp.float32), jnp.ones_like(chi)
        z, value = lax.fori_loop(0, last, condition, start)

        # Beyond the rank, every remaining limit bounds the last variable from one side.
        def bound(row: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
            slope = lower[row, last]
            edge = room(row, z) / jnp.where(jnp.abs(slope) < 1e-20, 1e-20, slope)
            is_lower = slope <= -1e-20
            low, high = interval
            return jnp.where(is_lower, jnp.maximum(low, edge), low), jnp.where(
                is_lower, high, jnp.minimum(high, edge)
            )

        everything = jnp.full_like(chi, -jnp.inf), jnp.full_like(chi, jnp.inf)
        low, high = lax.fori_loop(last, on, bound, everything)
        return value * jnp.maximum(normal.cdf(high) - normal.cdf(low), 0), weight

    return qmc.average(integrand, points, settled)
