"""These functions rank scores, and break ties without favouring an index.

A tie goes to the higher priority, which is drawn at random once for each run. NaN ranks lowest.
"""

import jax
import numpy as np
from jax import Array

from bayesrs.numerics.arrays import AnyArray, namespace


def random_priority(k: int, key: Array) -> Array:
    """Return a run's order of preference among tied alternatives, as k numbers in [0, 1)."""
    return jax.random.uniform(jax.random.fold_in(key, 0), (k,))


def argmax(scores: AnyArray, priority: AnyArray | float) -> AnyArray:
    """Return the index of the highest score."""
    xp = namespace(scores)
    scores = _with_nan_lowest(scores)
    is_highest = scores == scores.max()
    return xp.where(is_highest, priority, -np.inf).argmax()


def ranking(scores: AnyArray, priority: AnyArray | float) -> AnyArray:
    """Return all the indices, from that of the highest score down."""
    xp = namespace(scores)
    scores = _with_nan_lowest(scores)
    priority = xp.broadcast_to(priority, scores.shape)
    # The last key is the one that is sorted by first.
    return xp.lexsort((-priority, -scores))


def first(count: int, scores: AnyArray, priority: AnyArray | float) -> AnyArray:
    """Return the indices of the `count` highest scores, in order."""
    if count == 1:
        # One index needs no sort.
        return argmax(scores, priority)[None]
    return ranking(scores, priority)[:count]


def highest_rival(values: AnyArray) -> AnyArray:
    """Return for each entry the largest of the other entries in its column."""
    xp = namespace(values)
    rows = xp.indices(values.shape)[0]
    is_highest = rows == values.argmax(axis=0)
    second_highest = xp.where(is_highest, -np.inf, values).max(axis=0)
    return xp.where(is_highest, second_highest, values.max(axis=0))


def _with_nan_lowest(scores: AnyArray) -> AnyArray:
    xp = namespace(scores)
    return xp.where(xp.isnan(scores), -np.inf, scores)
