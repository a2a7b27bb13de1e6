"""The differences W_j − W_i under a correlated posterior, and the bounds that follow from them."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.delta import is_good
from bayesrs.models.correlated.parameters import Joint
from bayesrs.numerics import linalg
from bayesrs.numerics.arrays import AnyArray, namespace
from bayesrs.numerics.student_t import StudentT

# The variance of a difference cancels to about this share of the variances.
_CANCELLATION = 2e-14


def pair_scales(matrix: AnyArray) -> AnyArray:
    """The scale of every difference; exactly zero for twins, whose difference is known."""
    xp = namespace(matrix)
    sums = xp.diagonal(matrix) + xp.diagonal(matrix)[:, None]
    variances = sums - 2 * matrix
    return xp.sqrt(xp.where(variances > _CANCELLATION * sums, variances, 0.0))


def first_twin(matrix: AnyArray) -> AnyArray:
    """Whose random deviation each alternative takes, so that rounding never parts twins."""
    return (pair_scales(matrix) == 0).argmax(axis=1)


def twin_share(belief: Any, delta: ArrayLike) -> Array:
    """Each alternative's PGS among its twins. At delta = 0 duplicates share it equally."""
    twins = pair_scales(belief.matrix) == 0
    good = is_good(belief.loc, jnp.where(twins, belief.loc, -jnp.inf).max(axis=1), delta)
    return good / jnp.where(jnp.equal(delta, 0), jnp.maximum((twins & good).sum(axis=1), 1), 1)


def standardised(joint: Joint, index: ArrayLike, delta: ArrayLike) -> tuple[Array, Array]:
    """Limits and correlations with PGS = P(X ≤ limits). Twins of `index` have no limit."""
    matrix, scales = joint.matrix, pair_scales(joint.matrix)[index]
    covariance = matrix - matrix[index] - matrix[index][:, None] + matrix[index, index]
    covariance = jnp.where((scales > 0) & (scales > 0)[:, None], covariance, 0.0)
    limits = jnp.where(scales > 0, (joint.loc[index] - joint.loc + delta) / scales, jnp.inf)
    return limits, jnp.clip(linalg.standardise(covariance)[1], -1, 1)


def pair_probabilities(joint: Joint, delta: ArrayLike) -> Array:
    """P(W_i > W_j − δ) at [i, j], and 1 between twins."""
    scales = pair_scales(joint.matrix)
    limits = (joint.loc[:, None] - joint.loc + delta) / scales
    return jnp.where(scales > 0, StudentT.with_df(joint.df).cdf(limits), 1.0)


def slepian_applies(joint: Joint, index: ArrayLike, delta: ArrayLike) -> Array:
    """Whether the product of pairwise probabilities is sure to be a lower bound.

    Slepian's inequality needs differences that are not negatively correlated. A t also needs
    limits of one sign, so that all factors move together with the common χ².
    """
    limits, correlation = standardised(joint, index, delta)
    # Rivals so far away that they never win, padding among them, cannot matter.
    matters = limits < 1e100
    aligned = (jnp.where(matters & matters[:, None], correlation, 0.0) >= -1e-12).all()
    return (matters.sum() <= 1) | (aligned & (jnp.isinf(joint.df) | (limits >= 0).all()))


def combine(probabilities: Array, tie_share: Array, as_product: ArrayLike) -> Array:
    """Pairwise probabilities along the last axis, as their product or as Bonferroni's bound."""
    bonferroni = jnp.maximum(1 - (1 - probabilities).sum(axis=-1), 0)
    return tie_share * jnp.where(as_product, probabilities.prod(axis=-1), bonferroni)
