"""This module makes a `Quantity` work under `jax.jit`, `jax.vmap` and `jax.grad`.

The work is always done in float64, whether or not the user has enabled that.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap
from jax.custom_derivatives import SymbolicZero

from bayesrs.functional.quantities import Inputs, Jacobians, Quantity
from bayesrs.models.independent.marginals import Marginals
from bayesrs.numerics.compilation import our_settings

Result = TypeVar("Result")


@functools.lru_cache(maxsize=32)
def transformable(quantity: Quantity, k: int, dtype: np.dtype) -> Callable[..., Array]:
    """Return the quantity as a function of loc, scale, df, delta and a random key's two words.

    The first three have shape (k,). They, delta and the result have this dtype.
    """

    # Tracing is slow, so each of these is traced only when it is first needed.
    @functools.cache
    def values_function() -> Callable[..., Array]:
        return _in_float64(quantity.values, k, dtype)

    @functools.cache
    def jacobians_function() -> Callable[..., Jacobians]:
        return _in_float64(quantity.jacobians, k, dtype)

    @jax.custom_jvp
    def function(*arguments: Array) -> Array:
        return values_function()(*arguments)

    def with_derivative(arguments: tuple, tangents: tuple) -> tuple[Array, Array]:
        loc_tangent, scale_tangent, df_tangent, delta_tangent, _ = tangents
        if not isinstance(df_tangent, SymbolicZero):
            raise TypeError("there is no derivative by df; hold it with jax.lax.stop_gradient")
        values = function(*arguments)
        jacobians = jacobians_function()(*arguments)

        derivative = jnp.zeros_like(values)
        for jacobian, tangent in [
            (jacobians.by_loc, loc_tangent),
            (jacobians.by_scale, scale_tangent),
            (jacobians.by_delta, delta_tangent),
        ]:
            if not isinstance(tangent, SymbolicZero):
                derivative += jacobian @ tangent.reshape(-1)
        return values, derivative

    function.defjvp(with_derivative, symbolic_zeros=True)
    return function


def _in_float64(
    method: Callable[[Inputs], Result], k: int, dtype: np.dtype
) -> Callable[..., Result]:
    """Return the method as a function of five arrays, which gives NaN if any is out of range."""

    def of_arrays(loc: Array, scale: Array, df: Array, delta: Array, key_words: Array) -> Result:
        loc, scale, df, delta = (array.astype(jnp.float64) for array in (loc, scale, df, delta))
        is_in_range = jnp.isfinite(loc + scale + delta) & (scale >= 0) & (df >= 1)
        is_valid = is_in_range.all() & (delta >= 0)

        # The method is given harmless numbers in place of invalid ones.
        marginals = Marginals(
            loc=jnp.where(is_valid, loc, 1.0),
            scale=jnp.where(is_valid, scale, 1.0),
            df=jnp.where(is_valid, df, 1.0),
        )
        result = method(Inputs(marginals, jnp.where(is_valid, delta, 0.0), key_words))
        return jax.tree.map(lambda part: jnp.where(is_valid, part, jnp.nan).astype(dtype), result)

    vector = jax.ShapeDtypeStruct((k,), dtype)
    scalar = jax.ShapeDtypeStruct((), dtype)
    two_words = jax.ShapeDtypeStruct((2,), np.uint32)
    # `jax.export` fixes the float64 types, which JAX would otherwise narrow without x64. This code
    # goes into the user's own programs, so it takes `jax.jit` and not our `compiled`.
    with our_settings():
        exported = jax.export.export(jax.jit(of_arrays))(vector, vector, vector, scalar, two_words)
    return jax.jit(sequential_vmap(exported.call))
