"""The functions that a `Stepper` compiles.

Every array that crosses a compiled call costs microseconds. So a state travels packed into one
array, which ends in the procedure's request and its status, and the values travel as one row.
"""

import math
from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.models.belief import Belief
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.numerics.packing import pack, unpack
from bayesrs.numerics.random_numbers import as_key, key_words
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.protocol import Choice, Procedure, State
from bayesrs.procedures.stepping import advance, initial_state

# With few alternatives, rows of only k values would make a long batch cost thousands of calls.
_LEAST_PAIRS = 64


def blank_row(shape: tuple[int, ...], separable: bool) -> Floats:
    """Return a row that holds no values yet, which NaN marks.

    A row is one round of this shape, or for a `separable` procedure pairs of an index and a
    value. If the row ends its batch, its last entry is the room that is left in the budget.
    """
    size = math.prod(shape)
    if separable:
        size = 2 * max(size, _LEAST_PAIRS)
    return np.full(size + 1, np.nan)


def rows_of_pairs(blank: Floats, owners: Integers, values: Floats) -> Iterator[Floats]:
    """Yield a batch in copies of a separable procedure's `blank_row`."""
    pairs = blank.size // 2
    for first in range(0, owners.size, pairs):
        row = blank.copy()
        end = 2 * min(pairs, owners.size - first)
        row[:end:2] = owners[first : first + pairs]
        row[1:end:2] = values[first : first + pairs]
        yield row


def rows_of_rounds(
    blank: Floats,
    shape: tuple[int, ...],
    owners: Integers,
    values: Floats,
    rounds: list[int] | None,
) -> Iterator[Floats]:
    """Yield a batch in copies of any other procedure's `blank_row`, one for each round."""
    for members in _by_round(owners, rounds):
        row = blank.copy()
        row[:-1].reshape(shape)[owners[members]] = values[members]
        yield row


def _by_round(owners: Integers, rounds: list[int] | None) -> Sequence[Integers | slice]:
    """Return the positions in a batch, grouped by round."""
    if owners.size == 1:
        return [slice(None)]
    if rounds is None:
        order = np.argsort(owners, kind="stable")
        firsts = np.searchsorted(owners[order], owners[order])
        numbers = np.empty_like(order)
        numbers[order] = np.arange(order.size) - firsts
    else:
        numbers = np.array(rounds)
    by_round = np.argsort(numbers, kind="stable")
    starts = np.flatnonzero(np.diff(numbers[by_round])) + 1
    return np.split(by_round, starts)


def start(procedure: Procedure, words: Array, k: int) -> Array:
    return _packed_without_request(initial_state(procedure, k, as_key(words)), k)


def step(
    procedure: Procedure,
    packed: Array,
    row: Array,
    costs: Array | None,
    shape: tuple[int, ...],
    crn: bool,
) -> Array:
    """Take in a row. If it ends its batch, take a look and ask for the next batch."""
    k = shape[0]
    room = row[-1]
    state = _absorbed(procedure, _unpacked(procedure, packed, k), row, shape)

    def with_look() -> Array:
        reviewed, status, request = advance(procedure, state, room, k, crn, costs)
        return pack((reviewed, request, status))

    return lax.cond(jnp.isnan(room), lambda: _packed_without_request(state, k), with_look)


def replay(
    procedure: Procedure, packed: Array, owners: Array, values: Array, is_look: Array, k: int
) -> tuple[Array, Choice]:
    """Take in values one by one, and return the state and the choice after each that ends a look.

    It is for a separable procedure that forgets its looks, so that none needs to be reviewed.
    """

    def take(state: object, entry: tuple[Array, Array, Array]) -> tuple[object, Choice]:
        owner, value, wants_choice = entry
        state = procedure.absorb_each(state, Entries(owner[None], value[None], jnp.int64(1)))
        shapes = jax.eval_shape(procedure.choose, state)
        nothing = jax.tree.map(jnp.zeros_like, shapes)
        return state, lax.cond(wants_choice, procedure.choose, lambda _: nothing, state)

    state = _unpacked(procedure, packed, k)
    state, choices = lax.scan(take, state, (owners, values, is_look))
    return _packed_without_request(state, k), choices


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
