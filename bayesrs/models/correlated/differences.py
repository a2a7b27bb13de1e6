"""The differences W_j − W_i under a correlated posterior, and the bounds that follow from them.

Two alternatives are *twins* if their difference is known exactly. Each is its own twin.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.delta import FixedDelta, is_good
from bayesrs.models.correlated.parameters import Joint
from bayesrs.numerics import linalg
from bayesrs.numerics.arrays import AnyArray, namespace
from bayesrs.numerics.student_t import StudentT

# The variance of a difference cancels to about this share of the variances.
_CANCELLATION = 2e-14


def pair_scales(matrix: AnyArray) -> AnyArray:
    """Return the scale of every difference, which is exactly zero for twins."""
    xp = namespace(matrix)
    sums = xp.diagonal(matrix) + xp.diagonal(matrix)[:, None]
    variances = sums - 2 * matrix
    return xp.sqrt(xp.where(variances > _CANCELLATION * sums, variances, 0.0))


def are_twins(matrix: AnyArray) -> AnyArray:
    """Return a mask of the pairs whose difference is known."""
    return pair_scales(matrix) == 0


def first_twin(matrix: AnyArray) -> AnyArray:
    """Return the index of each alternative's first twin.

    In a draw, twins all take that one's deviation, so that rounding cannot change their difference.
    """
    return are_twins(matrix).argmax(axis=1)


def twin_share(loc: AnyArray, matrix: AnyArray, delta: FixedDelta) -> Array:
    """Return each alternative's PGS among its twins. At δ = 0 duplicates share it equally."""
    twins = are_twins(matrix)
    best_twin = jnp.where(twins, loc, -jnp.inf).max(axis=1)
    good = jnp.asarray(is_good(loc, best_twin, delta))
    good_twins = jnp.maximum((twins & good).sum(axis=1), 1)
    return good / jnp.where(jnp.equal(delta, 0), good_twins, 1)


def standardised(joint: Joint, index: ArrayLike, delta: FixedDelta) -> tuple[Array, Array]:
    """Return the limits and correlations of a standard t vector X with PGS = P(X ≤ limits).

    X_j stands for W_j − W_index. The twins of `index` have no limit.
    """
    loc = jnp.asarray(joint.loc)
    matrix = jnp.asarray(joint.matrix)
    scales = jnp.asarray(pair_scales(matrix))[index]
    is_rival = scales > 0

    covariance = matrix - matrix[index] - matrix[index][:, None] + matrix[index, index]
    covariance = jnp.where(is_rival & is_rival[:, None], covariance, 0.0)
    _, correlation = linalg.standardise(covariance)
    limits = jnp.where(is_rival, (loc[index] - loc + delta) / scales, jnp.inf)
    return limits, jnp.clip(correlation, -1, 1)


def pair_probabilities(joint: Joint, delta: FixedDelta) -> Array:
    """Return the table with P(W_i > W_j − δ) at [i, j], and 1 between twins."""
    scales = pair_scales(joint.matrix)
    limits = (joint.loc[:, None] - joint.loc + delta) / scales
    return jnp.where(scales > 0, StudentT.with_df(joint.df).cdf(limits), 1.0)


def slepian_applies(joint: Joint, index: ArrayLike, delta: FixedDelta) -> Array:
    """Return whether the product of pairwise probabilities is sure to be a lower bound.

    Slepian's inequality needs differences that are not negatively correlated. A t also needs
    limits of one sign, so that all factors move together with the common χ².
    """
    limits, correlation = standardised(joint, index, delta)
    # Rivals so far away that they never win, padding among them, cannot matter.
    matters = limits < 1e100
    correlation = jnp.where(matters & matters[:, None], correlation, 0.0)
    none_negative = (correlation >= -1e-12).all()
    factors_move_together = jnp.isinf(joint.df) | (limits >= 0).all()
    return (matters.sum() <= 1) | (none_negative & factors_move_together)


def combine(probabilities: Array, tie_share: Array, as_product: ArrayLike) -> Array:
    """Return the product of pairwise probabilities along the last axis, or Bonferroni's bound."""
    bonferroni = jnp.maximum(1 - (1 - probabilities).sum(axis=-1), 0)
    return tie_share * jnp.where(as_product, probabilities.prod(axis=-1), bonferroni)
