"""Random keys from seeds, and uniform numbers by position."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import define_prng_impl

from bayesrs.numerics.arrays import AnyArray


def key_words(seed: int) -> AnyArray:
    """The two 32-bit words of a JAX key, from a seed of any size."""
    return np.random.SeedSequence(seed).generate_state(2)


def as_key(words: AnyArray) -> jax.Array:
    """A JAX key of one fixed kind, whatever generator the user has made JAX's default."""
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def seed_of(uniforms: Array) -> Array:
    """A stream from the bits of two float32 uniforms, which lie along the first axis."""
    words = jax.lax.bitcast_convert_type(uniforms, jnp.uint32).astype(jnp.uint64)
    return words[0] << 32 | words[1]


def _hashed(streams: AnyArray, position: AnyArray) -> Array:
    z = streams + (position + 1).astype(jnp.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def hashed_uniform(streams: AnyArray, position: Array) -> Array:
    """Output number `position` of SplitMix64 (Steele, Lea and Flood 2014), on [0, 1).

    Any position can be had at once, so replication r of an alternative is the same number under
    every procedure, and the hash fuses with its neighbours, which JAX's own generator does not.
    """
    return (_hashed(streams, position) >> 11).astype(jnp.int64) * 2.0**-53


def _outputs(key: Array, shape: Sequence[int]) -> Array:
    return _hashed(key, jnp.arange(math.prod(shape)).reshape(shape))


_SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: _words(seed.astype(jnp.uint64)),
    split=lambda key, shape: _words(_outputs(seed_of(key), shape)),
    random_bits=lambda key, width, shape: _outputs(seed_of(key), shape).astype(f"uint{width}"),
    fold_in=lambda key, data: _words(_hashed(~seed_of(key), data)),
    name="bayesrs_splitmix",
)


def _words(streams: Array) -> Array:
    return jnp.stack([streams >> 32, streams], axis=-1).astype(jnp.uint32)


def light_key(uniforms: Array) -> Array:
    """A JAX key from two float32 uniforms. Its samplers compile far sooner than Threefry's."""
    return jax.random.wrap_key_data(_words(seed_of(uniforms)), impl=_SPLITMIX)
