"""The stepper of a procedure that is compiled."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from bayesrs.numerics.arrays import AnyArray, Floats, Integers
from bayesrs.numerics.compilation import Program, program
from bayesrs.numerics.random_numbers import key_words
from bayesrs.procedures.protocol import Choice, chosen_of
from bayesrs.running import steps
from bayesrs.running.stepper import Batch, Look, Meanwhile, Stepper

_REPLAYED_AT_ONCE = 1024


class _Programs(NamedTuple):
    """Each takes the procedure's `leaves` first; passing it whole would take as long as a step."""

    leaves: list[Array]
    start: Program
    step: Program
    choose: Program


class CompiledStepper(Stepper):
    """It keeps the state packed in one array, and calls the programs of `steps.py` on that."""

    def _prepare(self) -> None:
        # These go by whether the outputs are binary. Copies share them.
        self._compiled: dict[bool, _Programs] = {}
        setting = self.setting
        self._shape = setting.k, *np.shape(setting.signs)
        self._blank_row = steps.blank_row(self._shape, self.bound.separable)
        self._costs = () if setting.costs is None else (setting.costs,)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_state": np.asarray(self._state), "_compiled": {}}

    @property
    def _programs(self) -> _Programs:
        binary = self.setting.binary
        if binary not in self._compiled:
            self._compiled[binary] = self._compile()
        return self._compiled[binary]

    def _compile(self) -> _Programs:
        procedure = self.bound
        k = self.setting.k
        with jax.enable_x64(True):
            leaves = jax.device_put(jax.tree.leaves(procedure))
        start = program(steps.start, procedure, key_words(0), k=k)
        state = start(*leaves, key_words(0))
        row = self._blank_row
        costs = self.setting.costs
        return _Programs(
            leaves=leaves,
            start=start,
            step=program(
                steps.step, procedure, state, row, costs, shape=self._shape, crn=self.in_rounds
            ),
            choose=program(steps.choose, procedure, state, False, k=k),
        )

    def _start(self, seed: int) -> None:
        self._state = self._programs.start(*self._programs.leaves, key_words(seed))
        self._step(self._blank_row.copy())

    def _take(self, batch: Batch, meanwhile: Meanwhile) -> None:
        programs = self._programs
        owners = np.array(batch.owners)
        values = self.setting.signs * np.array(batch.values)
        if self.bound.separable:
            rows = steps.rows_of_pairs(self._blank_row, owners, values)
        else:
            rows = steps.rows_of_rounds(self._blank_row, self._shape, owners, values, batch.rounds)
        row = next(rows)
        for next_row in rows:
            self._state = programs.step(*programs.leaves, self._state, row, *self._costs)
            row = next_row
        self._step(row, meanwhile)

    def _step(self, row: Floats, meanwhile: Meanwhile = None) -> None:
        row[-1] = self.room
        programs = self._programs
        self._state = programs.step(*programs.leaves, self._state, row, *self._costs)
        if meanwhile is not None:
            meanwhile()
        answer = np.asarray(self._state)[-self.setting.k - 1 :]
        self._answer(request=answer[:-1], status=int(answer[-1]))

    def look(self) -> Look:
        (chosen, value), _, _ = self._programs.choose(*self._programs.leaves, self._state, False)
        return Look(chosen_of(np.asarray(chosen), self.setting), float(np.asarray(value)))

    def replayed_choices(self, owners: Integers, values: Floats, is_look: AnyArray) -> Choice:
        """Return the choice after each further value that ends a look, without going on itself.

        This is far quicker than `feed` and `look`, but only for what `steps.replay` takes.
        """
        leaves = self._programs.leaves
        k = self.setting.k
        # Pieces of one size share a compilation. The last is filled up with what is no look.
        filling = (0, -owners.size % _REPLAYED_AT_ONCE)
        columns = owners, self.setting.sign * values, is_look
        pieces = [np.pad(column, filling).reshape(-1, _REPLAYED_AT_ONCE) for column in columns]
        state = self._state
        first_piece = [column[0] for column in pieces]
        replay = program(steps.replay, self.bound, state, *first_piece, k=k, one_thread=True)
        choices = []
        for piece in zip(*pieces, strict=True):
            state, choice = replay(*leaves, state, *piece)
            choices.append(choice)
        looks = np.flatnonzero(is_look)
        return jax.tree.map(lambda *parts: np.concatenate(parts)[looks], *choices)

    def last_look(self) -> Look:
        answer = self._programs.choose(*self._programs.leaves, self._state, not self.finished)
        (chosen, value), state, belief = jax.device_get(answer)
        look = Look(chosen_of(chosen, self.setting), float(value))
        if self.bound.model(self.setting).has_final_belief_in_runs:
            look = look._replace(belief=belief)
        if self.bound.keeps_proof:
            look = look._replace(proof=self.bound.proof(state, self.setting, Choice(chosen, value)))
        return look
