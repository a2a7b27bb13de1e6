"""A procedure's compiled functions, called one batch at a time."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.numerics.runtime import Floats, Integers, compiled, float64, random_key
from bayesrs.procedures.protocol import (
    STALLED_MESSAGE,
    Procedure,
    Setting,
    Status,
    advance,
    initial_state,
)


def _absorb_round(procedure: Procedure, state: Any, row: Array) -> Any:
    """NaN marks the alternatives that the round does not hold."""
    sampled = ~jnp.isnan(row)
    values = jnp.where(sampled, row, 0.0)
    return lax.cond(sampled.any(), lambda: procedure.absorb(state, values, sampled), lambda: state)


def _step_function(
    procedure: Procedure, state: Any, row: Array, room: Array, crn: bool
) -> tuple[Any, Array]:
    state, status, counts = advance(
        procedure, _absorb_round(procedure, state, row), room, row.size, crn
    )
    # One array, since each transfer to Python costs as much as a small step.
    return state, jnp.append(counts, status)


_step = compiled(_step_function, "crn")
_start = compiled(initial_state, "k")
_absorb = compiled(_absorb_round)
_choose = compiled(lambda procedure, state: procedure.choose(state))


class Stepper:
    """The state of one run of a bound procedure.

    Attributes:
        status: A `Status`.
        request: The replications it wants next; none once it is finished or at its limit.
        total: The replications it has seen.
    """

    def __init__(self, procedure: Procedure, setting: Setting, seed: int, limit: int) -> None:
        self._setting, self._limit = setting, limit
        with float64():
            self._procedure = jax.device_put(procedure)
        self._state = _start(self._procedure, setting.k, random_key(seed))
        self.total = 0
        self._review(np.full(setting.k, np.nan))

    @property
    def done(self) -> bool:
        return self.status != Status.RUNNING

    @property
    def finished(self) -> bool:
        return self.status == Status.FINISHED

    def feed(self, alternatives: list[int], values: list[float]) -> None:
        """Show the procedure a batch, with each alternative's values in their order."""
        row = np.full(self._setting.k, np.nan)
        if len(values) == 1:
            row[alternatives[0]] = self._setting.sign * values[0]
        else:
            owners, signed = np.array(alternatives), self._setting.sign * np.array(values)
            *earlier, last = _rounds(owners)
            for members in earlier:
                full = row.copy()
                full[owners[members]] = signed[members]
                self._state = _absorb(self._procedure, self._state, full)
            row[owners[last]] = signed[last]
        self.total += len(values)
        self._review(row)

    def _review(self, row: Floats) -> None:
        room = max(self._limit - self.total, 0)
        self._state, answer = _step(self._procedure, self._state, row, room, self._setting.crn)
        answer = np.asarray(answer)
        self.request: Integers = answer[:-1]
        self.status = int(answer[-1])
        if self.status == Status.STALLED:
            raise ValueError(STALLED_MESSAGE)

    def choose(self) -> tuple[int, float]:
        """The index that would be selected now, and the stopping quantity."""
        index, value = map(np.asarray, _choose(self._procedure, self._state))
        if not 0 <= index < self._setting.k:
            raise ValueError(f"the procedure chose index {index}, which no alternative has")
        return int(index), float(value)


def _rounds(alternatives: Integers) -> list[Any]:
    """Positions in a batch, grouped so that round r holds each alternative's r-th value."""
    order = np.argsort(alternatives, kind="stable")
    rank = np.arange(order.size) - np.searchsorted(alternatives[order], alternatives[order])
    return np.split(order[np.argsort(rank, kind="stable")], np.cumsum(np.bincount(rank))[:-1])
