"""Calling a user's own rule from compiled code."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bayesrs.procedures.situation import Situation


def call_rule(function: Callable[[Situation], Any], situation: Situation) -> Array:
    try:
        return jnp.asarray(function(situation))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            f"the rule {getattr(function, '__qualname__', function)} is compiled by JAX, so it "
            "must use jax.numpy rather than numpy, and jnp.where rather than `if` on values"
        ) from error
