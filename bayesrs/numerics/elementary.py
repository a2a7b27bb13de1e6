"""These elementary functions are written in a form that XLA vectorises."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

# These are the bits of two float64 numbers, √½ and 2^52, read as integers.
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_BITS_OF_2_TO_52 = 0x4330000000000000
_MANTISSA_BITS = 52
# The series of artanh(s)/s in s² is 1 + s²/3 + s⁴/5 + ...
_ARTANH_SERIES = [1 / odd for odd in range(1, 21, 2)]


def log1p(x: Array) -> Array:
    """Return log(1 + x) for finite x ≥ 0, to a few units in the last place.

    JAX 0.10 computes float64 logarithms one at a time, which doubles the cost of the t CDF.
    Here 1 + x = 2^e m with m in [√½, √2), and log m = 2 artanh((m − 1)/(m + 1)) by its series.
    """
    bits = lax.bitcast_convert_type(1.0 + x, jnp.int64)
    exponent = lax.shift_right_logical(bits - _BITS_OF_ROOT_HALF, jnp.int64(_MANTISSA_BITS))
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)

    # Where e = 0, m − 1 is x itself, which has the digits that 1 + x lost.
    mantissa_less_one = jnp.where(exponent == 0, x, mantissa - 1.0)
    ratio = mantissa_less_one / (2.0 + mantissa_less_one)
    series = estrin(_ARTANH_SERIES, ratio * ratio)

    # Many processors convert integers one at a time, so e goes in the last bits of 2^52 instead.
    offset_exponent = lax.bitcast_convert_type(exponent | _BITS_OF_2_TO_52, jnp.float64)
    float_exponent = offset_exponent - 2.0**52
    return float_exponent * math.log(2) + 2 * ratio * series


def horner(coefficients: Array | Sequence, x: Array) -> Array:
    """Return Σ coefficients[n] xⁿ by Horner's rule, unrolled to fuse with its neighbours."""
    total, *lower_terms = coefficients[::-1]
    for coefficient in lower_terms:
        total = total * x + coefficient
    return total


def estrin(coefficients: Array | Sequence, x: Array) -> Array:
    """Return Σ coefficients[n] xⁿ by Estrin's scheme.

    Neighbouring terms are paired, which leaves a polynomial in x² of half the length. The chains
    of operations are shorter than by Horner's rule, and run side by side in the processor.
    """
    terms = list(coefficients)
    power = x
    while len(terms) > 1:
        pairs = [low + high * power for low, high in zip(terms[::2], terms[1::2], strict=False)]
        unpaired = terms[2 * len(pairs) :]
        terms = pairs + unpaired
        power = power * power
    return terms[0]
