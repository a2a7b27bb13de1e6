"""Breaking ties without favouring an index."""

import jax
import numpy as np
from jax import Array

from bayesrs.numerics.arrays import AnyArray, namespace


def random_priority(k: int, key: Array) -> Array:
    """A run's order of preference among tied alternatives: k numbers in [0, 1)."""
    return jax.random.uniform(jax.random.fold_in(key, 0), (k,))


def argmax(scores: AnyArray, priority: AnyArray) -> AnyArray:
    """The index of the highest score, and among equals of the highest priority. NaN is lowest."""
    xp = namespace(scores)
    scores = xp.where(xp.isnan(scores), -np.inf, scores)
    return xp.where(scores == scores.max(), priority, -np.inf).argmax()


def ranking(scores: AnyArray, priority: AnyArray) -> AnyArray:
    """All indices, in the order in which `argmax` would pick them."""
    xp = namespace(scores)
    scores = xp.where(xp.isnan(scores), -np.inf, scores)
    return xp.lexsort((-xp.broadcast_to(priority, scores.shape), -scores))


def first(count: int, scores: AnyArray, priority: AnyArray) -> AnyArray:
    """So many of `ranking`, without a sort if one will do."""
    return argmax(scores, priority)[None] if count == 1 else ranking(scores, priority)[:count]


def highest_rival(values: AnyArray) -> AnyArray:
    """For each row, the largest of the other rows, column by column."""
    xp = namespace(values)
    is_top = xp.indices(values.shape)[0] == values.argmax(axis=0)
    return xp.where(is_top, xp.where(is_top, -np.inf, values).max(axis=0), values.max(axis=0))
