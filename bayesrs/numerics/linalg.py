"""Factorisations of covariance matrices that may be singular."""

import jax.numpy as jnp
from jax import Array, lax

from bayesrs.numerics.arrays import AnyArray, namespace

# A conditional variance below this share of the variance is a rounding error of zero.
SINGULAR = 1e-11
_BLOCK = 32


def standardise(covariance: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Standard deviations and correlations; a constant is uncorrelated with everything."""
    xp = namespace(covariance)
    sds = xp.sqrt(xp.maximum(xp.diagonal(covariance), 0))
    divisor = xp.where(sds > 0, sds, 1.0)
    return sds, covariance / divisor / divisor[:, None]


def root(covariance: AnyArray) -> AnyArray:
    """A matrix R with R Rᵀ = covariance, whose first columns carry the most variance."""
    xp = namespace(covariance)
    sds, correlation = standardise(covariance)
    values, vectors = xp.linalg.eigh(correlation)
    return (sds[:, None] * vectors * xp.sqrt(xp.where(values > 1e-15 * values[-1], values, 0)))[
        :, ::-1
    ]


def cholesky(covariance: Array) -> tuple[Array, Array]:
    """The lower factor in the given order, and the matrix that whitens by it.

    A variable that its predecessors determine has a zero column in the first, and a zero row in
    the second.
    """
    index = jnp.arange(len(covariance))

    def eliminate(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        lower, inverse = carry
        column = covariance[j] - lower @ lower[j]
        factor = jnp.where(column[j] > SINGULAR * covariance[j, j], lax.rsqrt(column[j]), 0.0)
        whitened = factor * ((index == j) - lower[j] @ inverse)
        return lower.at[:, j].set(factor * column * (index >= j)), inverse.at[j].set(whitened)

    return lax.fori_loop(0, index.size, eliminate, (jnp.zeros_like(covariance),) * 2)


def inverse_root(covariance: Array) -> Array:
    """`cholesky`'s whitening matrix, by blocks of rows, for hundreds of variables.

    LAPACK's threads wait for each other, which takes twenty times as long while the cores are busy.
    """
    size = len(covariance)
    padded = jnp.pad(covariance, (0, -size % _BLOCK))

    def add_block(number: Array, inverse: Array) -> Array:
        start = number * _BLOCK
        rows = lax.dynamic_slice_in_dim(padded, start, _BLOCK)
        lower = rows @ inverse.T
        own = cholesky(lax.dynamic_slice_in_dim(rows, start, _BLOCK, 1) - lower @ lower.T)[1]
        ones = start + jnp.arange(_BLOCK)[:, None] == jnp.arange(len(padded))
        return lax.dynamic_update_slice_in_dim(inverse, own @ (ones - lower @ inverse), start, 0)

    return lax.fori_loop(0, len(padded) // _BLOCK, add_block, jnp.zeros_like(padded))[:size, :size]
