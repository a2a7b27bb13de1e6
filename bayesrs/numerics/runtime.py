"""Running JAX in float64 without touching the user's configuration."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.float64]
Integers = npt.NDArray[np.int64]
# Formulas shared by the edges (NumPy) and the compiled loops (JAX) take either kind of array.
AnyArray = Any


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """The settings that our JAX code assumes, for this thread and this block only."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


@functools.cache
def _compiler_options() -> dict[str, Any]:
    """Options that about halve our run times on a CPU, if this version of XLA knows them."""
    options = {
        "xla_cpu_prefer_vector_width": 512,
        # Handing our small reductions to a library costs more than it saves.
        "xla_cpu_experimental_ynn_fusion_type": "",
        # The first pass drops our optimization barriers before fusion, which is what they are for.
        # Splitting each sum in two kernels, as the second does, doubles a small step's kernels.
        "xla_disable_hlo_passes": "cse_barrier_expander,tree_reduction_rewriter",
    }
    try:
        jax.jit(lambda x: x, compiler_options=options).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def compiled(function: Callable[..., Any], *static: str) -> Callable[..., Any]:
    """`jax.jit`, traced and run in float64. The named arguments are compile-time constants."""

    @functools.cache
    def jitted() -> Callable[..., Any]:
        # Made on first use, so that importing the package starts no JAX backend.
        return jax.jit(function, static_argnames=static, compiler_options=_compiler_options())

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        with float64():
            return jitted()(*args, **kwargs)

    return run


def namespace(*arrays: AnyArray) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, or else `numpy`."""
    return jax.numpy if any(isinstance(array, jax.Array) for array in arrays) else np


def padded_size(size: int) -> int:
    """The array length that nearby sizes share, so that they share one compilation."""
    bits = (size - 1).bit_length()
    granule = max(8, 1 << (bits if size <= 256 else bits - 3))
    return -(-size // granule) * granule


def map_blocks(function: Callable[[jax.Array], Any], size: int, block: int) -> Any:
    """Apply a function of an index array to 0..size − 1, a block at a time."""
    if size <= block:
        return function(jax.numpy.arange(size))
    indices = jax.numpy.minimum(jax.numpy.arange(-(-size // block) * block), size - 1)
    blocks = jax.lax.map(function, indices.reshape(-1, block))
    return jax.tree.map(lambda values: values.ravel()[:size], blocks)


def key_words(seed: int) -> AnyArray:
    """The two 32-bit words of a JAX key, from a seed of any size."""
    return np.random.SeedSequence(seed).generate_state(2)


def as_key(words: AnyArray) -> jax.Array:
    """A JAX key of one fixed kind, whatever generator the user has made JAX's default."""
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def random_key(seed: int) -> jax.Array:
    return as_key(key_words(seed))
