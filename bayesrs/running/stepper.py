"""A procedure's compiled functions, called one batch at a time."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import jax
import numpy as np
from jax import Array

from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.models.belief import Belief
from bayesrs.numerics.arrays import AnyArray, Floats, Integers
from bayesrs.numerics.compilation import Program, program
from bayesrs.numerics.random_numbers import key_words
from bayesrs.procedures.protocol import Choice, Procedure, ProcedureSettings, bound_to, chosen_of
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.stepping import Status, spending_limit
from bayesrs.running import steps

# A long replay goes to its compiled loop in pieces of about so many values.
_VALUES_IN_A_PIECE = 2**16

_REPLAYED_AT_ONCE = 1024


class Batch(NamedTuple):
    """Results that a procedure is shown together, with each alternative's in their order.

    Attributes:
        owners: The alternative of each.
        values: A value for each, or with several responses a row, in the user's sign.
        rounds: The round of each. Without them, round r holds each alternative's r-th value.
    """

    owners: list[int]
    values: Sequence[float] | Floats
    rounds: list[int] | None = None


class Look(NamedTuple):
    """What a procedure makes of the replications that it has seen.

    Attributes:
        chosen: The leading indices, best first.
        value: The quantity that decides stopping.
        belief: At the last look, the model's belief, if the procedure keeps it.
        proof: At the last look, what has been proved, if the procedure keeps a proof.
    """

    chosen: list[int]
    value: float = math.nan
    belief: Belief | None = None
    proof: Simultaneous | None = None


class _Programs(NamedTuple):
    """Each takes the procedure's `leaves` first; passing it whole would take as long as a step."""

    leaves: list[Array]
    start: Program
    step: Program
    choose: Program


class Stepper:
    """The state of one run of a procedure.

    Attributes:
        setting: It changes once the outputs are seen to be, or to be no longer, all 0 or 1.
        limit: The most that the run may spend.
        status: A `Status`.
        request: The replications that it wants next; none once it is finished or at its limit.
        total: The replications that it has seen.
        spent: Their cost, or without costs again their number.
    """

    request: Integers

    def __init__(
        self,
        procedure: ProcedureSettings,
        setting: Setting,
        seed: int,
        budget: float | None,
        cost_in_hand: float = 0,
    ) -> None:
        self._procedure = procedure
        self.setting = setting
        # These go by whether the outputs are binary. Copies share them, so that a user's rule is
        # the same throughout a run and its replays.
        self._bound: dict[bool, Procedure] = {}
        self._compiled: dict[bool, _Programs] = {}
        self.limit = spending_limit(self.bound, setting, budget, in_hand=cost_in_hand)
        self._shape = setting.k, *np.shape(setting.signs)
        self._blank_row = steps.blank_row(self._shape, self.bound.separable)
        self._costs = () if setting.costs is None else (setting.costs,)
        self.restart(seed)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_state": np.asarray(self._state), "_compiled": {}}

    def bound_for(self, binary: bool) -> Procedure:
        """Return the procedure as it is for outputs that are all 0 or 1, or for others."""
        if binary not in self._bound:
            setting = dataclasses.replace(self.setting, binary=binary)
            self._bound[binary] = bound_to(self._procedure, setting)
        return self._bound[binary]

    @property
    def bound(self) -> Procedure:
        return self.bound_for(self.setting.binary)

    @property
    def in_rounds(self) -> bool:
        return self.setting.crn and self.bound.model(self.setting).is_in_rounds(self.setting)

    @property
    def done(self) -> bool:
        return self.status != Status.RUNNING

    @property
    def finished(self) -> bool:
        return self.status == Status.FINISHED

    def cost_of(self, counts: Integers) -> float:
        """Return the cost of so many replications of each alternative."""
        costs = self.setting.costs
        return (counts if costs is None else counts * costs).sum()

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

    # Going on.

    def restart(self, seed: int) -> None:
        self.setting = dataclasses.replace(self.setting, binary=False)
        self._state = self._programs.start(*self._programs.leaves, key_words(seed))
        self.total = 0
        self.spent: float = 0
        self._step(self._blank_row.copy())

    def halt(self) -> None:
        """End the run as if its budget were spent."""
        self.status = Status.OUT_OF_BUDGET.value
        self.request = np.zeros_like(self.request)

    def feed(self, batch: Batch, meanwhile: Callable[[], object] | None = None) -> None:
        """Show the procedure a batch. `meanwhile` is called while the step runs on its thread."""
        self._note_whether_binary(batch)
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
        costs = self.setting.costs
        self.total += len(batch.owners)
        self.spent += len(batch.owners) if costs is None else costs[batch.owners].sum()
        self._step(row, meanwhile)

    def _note_whether_binary(self, batch: Batch) -> None:
        could_be_binary = self.setting.binary or not self.total
        if could_be_binary and not self.setting.others:
            self.setting = dataclasses.replace(self.setting, binary=set(batch.values) <= {0, 1})

    def _step(self, row: Floats, meanwhile: Callable[[], object] | None = None) -> None:
        row[-1] = max(self.limit - self.spent, 0)
        programs = self._programs
        self._state = programs.step(*programs.leaves, self._state, row, *self._costs)
        if meanwhile is not None:
            meanwhile()
        answer = np.asarray(self._state)[-self.setting.k - 1 :]
        self.request = answer[:-1]
        self.status = int(answer[-1])
        if self.status == Status.STALLED:
            raise ValueError(self.bound.stalled())

    # Looking.

    def look(self) -> Look:
        """Return the leaders so far."""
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
        """Return the selection if the run ends here, with all that a result is made from."""
        answer = self._programs.choose(*self._programs.leaves, self._state, not self.finished)
        (chosen, value), state, belief = jax.device_get(answer)
        look = Look(chosen_of(chosen, self.setting), float(value))
        if self.bound.model(self.setting).has_final_belief_in_runs:
            look = look._replace(belief=belief)
        if self.bound.keeps_proof:
            look = look._replace(proof=self.bound.proof(state, self.setting, Choice(chosen, value)))
        return look
