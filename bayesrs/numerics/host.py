"""Running NumPy code: on one thread, or from compiled code."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import threadpoolctl
from jax import Array, lax

Result = TypeVar("Result")


_threads_lock = threading.RLock()


@functools.cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep linear algebra on the calling thread within this block.

    On matrices of a few hundred rows more threads gain nothing, and beside busy workers they double
    the time. The setting is the whole process's, so only one thread at a time may change it.
    """
    with _threads_lock, _thread_pools().limit(limits=1, user_api="blas"):
        yield


def call_on_host(function: Callable[..., Result], like: Result, *arguments: object) -> Result:
    """Return `function(*arguments)` in traced code, though the function itself is not traced.

    It is given NumPy arrays, and must return a pytree of floats with the shapes of `like`.
    JAX would narrow 64-bit numbers on the thread that calls back, so they travel as their bits.
    """
    leaves, layout = jax.tree.flatten(arguments)
    arrays = [jnp.asarray(leaf) for leaf in leaves]
    examples, result_layout = jax.tree.flatten(like)
    shapes = [np.shape(example) for example in examples]

    def callback(*words: Array) -> list[np.ndarray]:
        values = [_from_words(bits, array.dtype) for bits, array in zip(words, arrays, strict=True)]
        results = jax.tree.leaves(function(*jax.tree.unflatten(layout, values)))
        return [
            np.array(result, np.float64).reshape(*shape, 1).view(np.uint32)
            for result, shape in zip(results, shapes, strict=True)
        ]

    types = [jax.ShapeDtypeStruct((*shape, 2), np.uint32) for shape in shapes]
    words = jax.pure_callback(callback, types, *map(_as_words, arrays), vmap_method="sequential")
    results = [lax.bitcast_convert_type(bits, jnp.float64) for bits in words]
    return jax.tree.unflatten(result_layout, results)


def _as_words(array: Array) -> Array:
    return lax.bitcast_convert_type(array, jnp.uint32) if array.dtype.itemsize == 8 else array


def _from_words(words: Array, dtype: np.dtype) -> np.ndarray:
    array = np.array(words)
    return array.view(dtype)[..., 0] if dtype.itemsize == 8 else array
