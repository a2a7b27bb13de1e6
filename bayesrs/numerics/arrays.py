"""Array types, and shapes that compile well."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import numpy.typing as npt
from jax.typing import ArrayLike

Floats = npt.NDArray[np.float64]
Integers = npt.NDArray[np.int64]
# Formulas shared by the edges (NumPy) and the compiled loops (JAX) take either kind of array.
AnyArray = np.ndarray | jax.Array


def namespace(*arrays: ArrayLike) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, or else `numpy`."""
    return jax.numpy if any(isinstance(array, jax.Array) for array in arrays) else np


def padded_size(size: int) -> int:
    """The array length that nearby sizes share, so that they share one compilation."""
    bits = (size - 1).bit_length()
    granule = max(8, 1 << (bits if size <= 256 else bits - 3))
    return -(-size // granule) * granule


def staggered_size(size: int) -> int:
    """`padded_size` for rows that are read side by side.

    Long rows that lie a power of two apart compete for the same few lines of the cache.
    """
    return padded_size(size) + 16 * (size > 256)


def map_blocks(function: Callable[[jax.Array], Any], size: int, block: int) -> Any:
    """Apply a function of an index array to 0..size − 1, a block at a time."""
    if size <= block:
        return function(jax.numpy.arange(size))
    indices = jax.numpy.minimum(jax.numpy.arange(-(-size // block) * block), size - 1)
    blocks = jax.lax.map(function, indices.reshape(-1, block))
    return jax.tree.map(lambda values: values.reshape(-1, *values.shape[2:])[:size], blocks)
