"""The functions that a `Stepper` compiles.

Every array that crosses a compiled call costs microseconds. So a state travels packed into one
array, which ends in the procedure's request and its status, and the values travel as one row.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.models.belief import Belief
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.packing import pack, unpack
from bayesrs.numerics.random_numbers import as_key, key_words
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.protocol import Procedure, State
from bayesrs.procedures.stepping import advance, initial_state


def blank_row(shape: tuple[int, ...], separable: bool) -> Floats:
    """Return a row that holds no values yet, which NaN marks.

    A row is one round of this shape, or for a `separable` procedure up to k pairs of an index and
    a value. Its last entry is the room that is left in the budget.
    """
    size = math.prod(shape)
    return np.full((2 * size if separable else size) + 1, np.nan)


def start(procedure: Procedure, words: Array, k: int) -> Array:
    return _packed_without_request(initial_state(procedure, k, as_key(words)), k)


def absorb(procedure: Procedure, packed: Array, row: Array, shape: tuple[int, ...]) -> Array:
    """Take in a row that is not the last of its batch."""
    state = _absorbed(procedure, _unpacked(procedure, packed, shape[0]), row, shape)
    return _packed_without_request(state, shape[0])


def step(
    procedure: Procedure,
    packed: Array,
    row: Array,
    costs: Array | None,
    shape: tuple[int, ...],
    crn: bool,
) -> Array:
    """Take in the last row of a batch, take a look, and ask for the next batch."""
    state = _absorbed(procedure, _unpacked(procedure, packed, shape[0]), row, shape)
    state, status, request = advance(procedure, state, row[-1], shape[0], crn, costs)
    return pack((state, request, status))


def choose(
    procedure: Procedure[State], packed: Array, is_cut: Array, k: int
) -> tuple[tuple[ArrayLike, ...], State | None, Belief | None]:
    """Return the choice, the state if a proof is to be read from it, and any kept belief."""
    state = _unpacked(procedure, packed, k)
    choice = procedure.choose(procedure.cut_short(state, is_cut))
    return tuple(choice), state if procedure.keeps_proof else None, procedure.last_belief(state)


def _packed_without_request(state: object, k: int) -> Array:
    return pack((state, jnp.zeros(k + 1, jnp.int64)))


def _unpacked(procedure: Procedure[State], packed: Array, k: int) -> State:
    like = jax.eval_shape(lambda: initial_state(procedure, k, as_key(key_words(0))))
    return unpack(packed, like)


def _absorbed(
    procedure: Procedure[State], state: State, row: Array, shape: tuple[int, ...]
) -> State:
    if procedure.separable:
        owners, values = row[:-1].reshape(-1, 2).T
        entries = Entries(owners.astype(jnp.int64), values, (~jnp.isnan(owners)).sum())
        return procedure.absorb_each(state, entries)
    values = row[:-1].reshape(shape)
    is_held = ~jnp.isnan(values)
    sampled = is_held[:, 0] if is_held.ndim > 1 else is_held
    values = jnp.where(is_held, values, 0.0)
    return lax.cond(sampled.any(), lambda: procedure.absorb(state, values, sampled), lambda: state)
