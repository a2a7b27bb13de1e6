"""Branches, loops and assignments for code that is written once for NumPy and for JAX.

Each is JAX's own where an operand is a JAX array, and plain Python otherwise.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from bayesrs.numerics.arrays import AnyArray

Carry = TypeVar("Carry")
Result = TypeVar("Result")


def _has_jax_arrays(*trees: object) -> bool:
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees))


def cond(holds: ArrayLike, if_true: Callable[[], Result], if_false: Callable[[], Result]) -> Result:
    """Return the result of one of the two functions, without calling on the other's work."""
    if _has_jax_arrays(holds):
        return lax.cond(holds, if_true, if_false)
    return if_true() if holds else if_false()


def while_loop(
    goes_on: Callable[[Carry], ArrayLike], step: Callable[[Carry], Carry], carry: Carry
) -> Carry:
    """Apply `step` for as long as `goes_on` holds."""
    if _has_jax_arrays(carry):
        return lax.while_loop(goes_on, step, carry)
    while goes_on(carry):
        carry = step(carry)
    return carry


def fori_loop(count: ArrayLike, step: Callable[[Any, Carry], Carry], carry: Carry) -> Carry:
    """Apply `step` with each number from 0 up to `count`."""
    if _has_jax_arrays(count, carry):
        return lax.fori_loop(0, count, step, carry)
    for number in range(np.asarray(count).item()):
        carry = step(number, carry)
    return carry


def with_entry(array: AnyArray, index: ArrayLike, value: ArrayLike) -> AnyArray:
    """Return a copy of the array with another value at this index."""
    if isinstance(array, jax.Array):
        return array.at[index].set(value)
    changed = array.copy()
    changed[np.asarray(index)] = value
    return changed
