"""A pytree as one array, since every array that crosses a compiled call costs microseconds."""

import itertools
import math
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs.numerics.random_numbers import as_key

Tree = TypeVar("Tree")
_Template = Array | jax.ShapeDtypeStruct
"""Anything that has a leaf's shape and type."""
_WORDS_IN_A_KEY = 2


def pack(tree: object) -> Array:
    """Return the leaves' bits as 64-bit integers, one leaf after another."""
    leaves = [jnp.asarray(leaf) for leaf in jax.tree.leaves(tree)]
    # Without the barrier XLA would compute every leaf inside one unvectorised loop.
    leaves = lax.optimization_barrier(leaves)
    return jnp.concatenate([_words_of(leaf).ravel() for leaf in leaves])


def unpack(packed: Array, like: Tree) -> Tree:
    """Return the tree at the start of `packed`. `like` has the shapes and types of its leaves."""
    templates, structure = jax.tree.flatten(like)
    ends = list(itertools.accumulate(map(_word_count, templates)))
    # The last part is whatever follows the tree.
    parts = jnp.split(packed, ends)[:-1]
    leaves = [_leaf_of(words, template) for words, template in zip(parts, templates, strict=True)]
    return jax.tree.unflatten(structure, leaves)


def _is_key(leaf: _Template) -> bool:
    return jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _word_count(template: _Template) -> int:
    size = math.prod(template.shape)
    return size * _WORDS_IN_A_KEY if _is_key(template) else size


def _words_of(leaf: Array) -> Array:
    if jnp.issubdtype(leaf.dtype, jnp.floating):
        return lax.bitcast_convert_type(leaf.astype(float), jnp.int64)
    if _is_key(leaf):
        return jax.random.key_data(leaf).astype(jnp.int64)
    return leaf.astype(jnp.int64)


def _leaf_of(words: Array, template: _Template) -> Array:
    if _is_key(template):
        return as_key(words.astype(jnp.uint32).reshape(*template.shape, _WORDS_IN_A_KEY))
    if jnp.issubdtype(template.dtype, jnp.floating):
        words = lax.bitcast_convert_type(words, jnp.float64)
    return words.astype(template.dtype).reshape(template.shape)
