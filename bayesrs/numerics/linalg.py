"""These functions factorise covariance matrices that may be singular."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from bayesrs.numerics.arrays import AnyArray, namespace

# A conditional variance below this share of the variance is a rounding error of zero.
SINGULAR = 1e-11
# So is an eigenvalue below this share of the largest.
_NEGLIGIBLE_EIGENVALUE = 1e-15


def standardise(covariance: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Return the standard deviations and the correlations.

    A constant is taken as uncorrelated with everything.
    """
    xp = namespace(covariance)
    sds = xp.sqrt(xp.maximum(xp.diagonal(covariance), 0))
    divisors = xp.where(sds > 0, sds, 1.0)
    correlation = covariance / divisors / divisors[:, None]
    return sds, correlation


def root(covariance: AnyArray) -> AnyArray:
    """Return a matrix R with R Rᵀ = covariance, whose first columns carry the most variance."""
    xp = namespace(covariance)
    sds, correlation = standardise(covariance)
    eigenvalues, eigenvectors = xp.linalg.eigh(correlation)
    is_positive = eigenvalues > _NEGLIGIBLE_EIGENVALUE * eigenvalues[-1]
    eigenvalues = xp.where(is_positive, eigenvalues, 0)
    smallest_first = sds[:, None] * eigenvectors * xp.sqrt(eigenvalues)
    return smallest_first[:, ::-1]


class Cholesky(NamedTuple):
    """A Cholesky holds the lower factor L of a covariance matrix, and its inverse.

    A variable that its predecessors determine has a zero column in `lower`, and a zero row in
    `whitening`.
    """

    lower: Array
    whitening: Array
    """The inverse of L, which makes the variables uncorrelated and of variance 1."""


def cholesky(covariance: Array) -> Cholesky:
    """Return Cholesky's factorisation, with the variables in the order given."""
    index = jnp.arange(len(covariance))

    def eliminate(j: Array, factors: Cholesky) -> Cholesky:
        lower, whitening = factors
        conditional_covariances = covariance[j] - lower @ lower[j]
        conditional_variance = conditional_covariances[j]
        is_random = conditional_variance > SINGULAR * covariance[j, j]
        inverse_sd = jnp.where(is_random, lax.rsqrt(conditional_variance), 0.0)
        whitening_row = inverse_sd * ((index == j) - lower[j] @ whitening)
        lower_column = inverse_sd * conditional_covariances * (index >= j)
        return Cholesky(lower.at[:, j].set(lower_column), whitening.at[j].set(whitening_row))

    zeros = jnp.zeros_like(covariance)
    return lax.fori_loop(0, index.size, eliminate, Cholesky(zeros, zeros))
