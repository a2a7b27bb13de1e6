"""Elementary functions in a form that XLA vectorises."""

import functools
import math

import jax.numpy as jnp
from jax import Array, lax

_BITS_OF_ROOT_HALF, _BITS_OF_2_TO_52 = 0x3FE6A09E667F3BCD, 0x4330000000000000


def log1p(x: Array) -> Array:
    """log(1 + x) for finite x ≥ 0, to a few units in the last place.

    JAX 0.10 computes float64 logarithms one at a time, which doubles the cost of the t CDF.
    Here 1 + x = 2^e m with m in [√½, √2), and log m = 2 artanh((m − 1)/(m + 1)) by its series.
    """
    bits = lax.bitcast_convert_type(1.0 + x, jnp.int64)
    exponent = lax.shift_right_logical(bits - _BITS_OF_ROOT_HALF, jnp.int64(52))
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    excess = jnp.where(exponent == 0, x, mantissa - 1.0)
    ratio = excess / (2.0 + excess)
    series = estrin([1 / odd for odd in range(1, 21, 2)], ratio * ratio)
    # In the last bits of 2^52, since many processors convert integers one at a time.
    power = lax.bitcast_convert_type(exponent | _BITS_OF_2_TO_52, jnp.float64) - 2.0**52
    return power * math.log(2) + 2 * ratio * series


def horner(coefficients: Array | list, x: Array) -> Array:
    """Σ coefficients[n] xⁿ, unrolled so that it fuses with its neighbours."""
    return functools.reduce(lambda total, lower: total * x + lower, coefficients[::-1])


def estrin(coefficients: Array | list, x: Array) -> Array:
    """`horner` by halves. Its short chains of operations run side by side in the processor."""
    terms = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]
