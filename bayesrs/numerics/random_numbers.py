"""This module makes random keys from seeds, and uniform numbers by their position in a stream.

A stream is a 64-bit seed of SplitMix64 (Steele, Lea and Flood 2014).
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import define_prng_impl
from jax.typing import ArrayLike

from bayesrs.numerics.arrays import AnyArray, Floats, Integers


def key_words(seed: int) -> AnyArray:
    """Return the two 32-bit words of a JAX key, from a seed of any size."""
    return np.random.SeedSequence(seed).generate_state(2)


def as_key(words: AnyArray) -> Array:
    """Return a JAX key of one fixed kind, whatever generator the user has made JAX's default."""
    return jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")


def seed_of(uniforms: Array) -> Array:
    """Return a stream from the bits of two 32-bit numbers, which lie along the first axis."""
    words = jax.lax.bitcast_convert_type(uniforms, jnp.uint32).astype(jnp.uint64)
    return (words[0] << 32) | words[1]


def hashed_uniform(streams: AnyArray, position: Array) -> Array:
    """Return each stream's output at this position, as a uniform number on [0, 1).

    Any position can be had at once, so replication r of an alternative is the same number under
    every procedure. The hash also fuses with its neighbours, which JAX's own generator does not.
    """
    top_53_bits = _splitmix(streams, position) >> 11
    return top_53_bits.astype(jnp.int64) * 2.0**-53


def light_key(uniforms: Array) -> Array:
    """Return a JAX key of SplitMix64, from two float32 uniforms.

    JAX's samplers compile far sooner for such a key than for one of Threefry.
    """
    words = _words_of(seed_of(uniforms))
    return jax.random.wrap_key_data(words, impl=_SPLITMIX)


def _splitmix(streams: AnyArray, position: AnyArray) -> Array:
    """Return the 64 bits of each stream's output at this position."""
    z = streams + (position + 1).astype(jnp.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _words_of(streams: Array) -> Array:
    """Return the high and the low 32 bits of each stream, along a new last axis."""
    return jnp.stack([streams >> 32, streams], axis=-1).astype(jnp.uint32)


def _first_outputs(words: Array, shape: Sequence[int]) -> Array:
    stream = seed_of(words)
    positions = jnp.arange(math.prod(shape)).reshape(shape)
    return _splitmix(stream, positions)


# JAX defines a generator by the next four functions, which see a key as its two words.


def _seed(seed: Array) -> Array:
    return _words_of(seed.astype(jnp.uint64))


def _split(words: Array, shape: Sequence[int]) -> Array:
    return _words_of(_first_outputs(words, shape))


def _random_bits(words: Array, width: int, shape: Sequence[int]) -> Array:
    return _first_outputs(words, shape).astype(f"uint{width}")


def _fold_in(words: Array, data: ArrayLike) -> Array:
    # The complement is another stream, so that folding in gives other keys than splitting does.
    return _words_of(_splitmix(~seed_of(words), jnp.asarray(data)))


_SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=_seed,
    split=_split,
    random_bits=_random_bits,
    fold_in=_fold_in,
    name="bayesrs_splitmix",
)


def weighted_sample(log_weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Return up to `count` positions, drawn by their weights without replacement, in that order."""
    positions, _ = weighted_sample_with_chances(log_weights, count, rng)
    return positions


def weighted_sample_with_chances(
    log_weights: Floats, count: int, rng: np.random.Generator
) -> tuple[Integers, Floats]:
    """Return `weighted_sample`, and the chance that each had of being in it.

    The sample has the highest log weights once Gumbel noise is added. Each chance is that of
    passing the best score that is left out, so sums weighted by 1/chance are unbiased.
    """
    log_weights = np.maximum(log_weights, -1e12)
    scores = log_weights + rng.gumbel(size=log_weights.size)
    order = np.argsort(-scores)
    positions = order[:count]
    bar = scores[order[count]] if count < order.size else -np.inf
    return positions, -np.expm1(-np.exp(np.minimum(log_weights[positions] - bar, 50)))
