"""A procedure's compiled functions, called one batch at a time."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.models.belief import Belief
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.numerics.compilation import Program, program
from bayesrs.numerics.packing import pack, unpack
from bayesrs.numerics.random_numbers import as_key, key_words
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.protocol import Choice, Procedure, ProcedureSettings, bound_to, chosen_of
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.stepping import Status, advance, initial_state, spending_limit


def _start(procedure: Procedure, words: Array, k: int) -> Array:
    return pack((initial_state(procedure, k, as_key(words)), jnp.zeros(k + 1, jnp.int64)))


def _opened(procedure: Procedure, packed: Array, k: int) -> Any:
    like = jax.eval_shape(lambda: initial_state(procedure, k, as_key(key_words(0))))
    return unpack(packed, like)


def _absorbed(procedure: Procedure, packed: Array, row: Array, shape: tuple[int, ...]) -> Any:
    """NaN marks what a row does not hold. It is a round, or pairs of an index and a value."""
    state = _opened(procedure, packed, shape[0])
    if procedure.separable:
        owners, values = row[:-1].reshape(-1, 2).T
        entries = Entries(owners.astype(jnp.int64), values, (~jnp.isnan(owners)).sum())
        return procedure.absorb_each(state, entries)
    values = row[:-1].reshape(shape)
    held = ~jnp.isnan(values)
    sampled, values = held[:, 0] if held.ndim > 1 else held, jnp.where(held, values, 0.0)
    return lax.cond(sampled.any(), lambda: procedure.absorb(state, values, sampled), lambda: state)


def _absorb(procedure: Procedure, packed: Array, row: Array, shape: tuple[int, ...]) -> Array:
    return pack((_absorbed(procedure, packed, row, shape), jnp.zeros(shape[0] + 1, jnp.int64)))


def _step(
    procedure: Procedure, packed: Array, row: Array, costs: Any, shape: tuple[int, ...], crn: bool
) -> Array:
    """The row ends in the budget's room, and the result in the request and the status."""
    state = _absorbed(procedure, packed, row, shape)
    state, status, counts = advance(procedure, state, row[-1], shape[0], crn, costs)
    return pack((state, counts, status))


def _choose(procedure: Procedure, packed: Array, is_cut: Array, k: int) -> Any:
    state = _opened(procedure, packed, k)
    choice = procedure.choose(procedure.cut_short(state, is_cut))
    return tuple(choice), state if procedure.keeps_proof else None, procedure.last_belief(state)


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


class _Compiled(NamedTuple):
    """Each takes the procedure's leaves first; passing it whole would take as long as a step."""

    leaves: list[Array]
    start: Program
    step: Program
    choose: Program
    absorb: Program


class Stepper:
    """The state of one run of a procedure.

    Attributes:
        setting: It changes once the outputs are seen to be, or to be no longer, all 0 or 1.
        bound: The procedure's copy for that setting.
        limit: The most that the run may spend.
        status: A `Status`.
        request: The replications it wants next; none once it is finished or at its limit.
        total: The replications it has seen; `spent` is their cost, or again their number.
    """

    request: Integers

    def __init__(
        self,
        procedure: ProcedureSettings,
        setting: Setting,
        seed: int,
        budget: Any,
        in_hand: Any = 0,
    ) -> None:
        self._given, self.setting = procedure, setting
        # Copies share these, so that a user's rule is the same throughout a run and its replays.
        self._bound: dict[bool, Procedure] = {}
        self._programs: dict[bool, _Compiled] = {}
        self.limit = spending_limit(self.bound, setting, budget, in_hand=in_hand)
        self._shape = setting.k, *np.shape(setting.signs)
        self._blank = np.full(np.prod(self._shape) * (1 + self.bound.separable) + 1, np.nan)
        self._costs = () if setting.costs is None else (setting.costs,)
        self.restart(seed)

    def bound_for(self, binary: bool) -> Procedure:
        if binary not in self._bound:
            self._bound[binary] = bound_to(
                self._given, dataclasses.replace(self.setting, binary=binary)
            )
        return self._bound[binary]

    @property
    def bound(self) -> Procedure:
        return self.bound_for(self.setting.binary)

    @property
    def in_rounds(self) -> bool:
        return self.setting.crn and self.bound.model(self.setting).is_in_rounds(self.setting)

    @property
    def _call(self) -> _Compiled:
        return self._programs.get(self.setting.binary) or self._compile()

    def _compile(self) -> _Compiled:
        procedure, k, words = self.bound, self.setting.k, key_words(0)
        with jax.enable_x64(True):
            leaves = jax.device_put(jax.tree.leaves(procedure))
        start = program(_start, procedure, words, k=k)
        packed = start(*leaves, words)
        costs, crn = self.setting.costs, self.in_rounds
        step = program(_step, procedure, packed, self._blank, costs, shape=self._shape, crn=crn)
        choose = program(_choose, procedure, packed, False, k=k)
        absorb = program(_absorb, procedure, packed, self._blank, shape=self._shape)
        self._programs[self.setting.binary] = _Compiled(leaves, start, step, choose, absorb)
        return self._call

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_state": np.asarray(self._state), "_programs": {}}

    def restart(self, seed: int) -> None:
        self.setting = dataclasses.replace(self.setting, binary=False)
        self._state, self.total = self._call.start(*self._call.leaves, key_words(seed)), 0
        self.spent: Any = 0
        self._review(self._blank.copy())

    @property
    def done(self) -> bool:
        return self.status != Status.RUNNING

    @property
    def finished(self) -> bool:
        return self.status == Status.FINISHED

    def halt(self) -> None:
        self.status, self.request = Status.OUT_OF_BUDGET.value, 0 * self.request

    def cost_of(self, counts: Integers) -> Any:
        return (counts * self._costs[0] if self._costs else counts).sum()

    def feed(
        self,
        alternatives: list[int],
        values: Any,
        meanwhile: Callable[[], object] = tuple,
        rounds: list[int] | None = None,
    ) -> None:
        """Show the procedure a batch, with each alternative's values in their order.

        Unless each value's number is given in `rounds`, round r holds each one's r-th value.
        `meanwhile` is called while the compiled step runs on another thread.
        """
        if (self.setting.binary or not self.total) and not self.setting.others:
            self.setting = dataclasses.replace(self.setting, binary=set(values) <= {0, 1})
        rows = self._rows(alternatives, values, rounds)
        row = next(rows)
        for following in rows:
            self._state, row = self._call.absorb(*self._call.leaves, self._state, row), following
        self.total += len(values)
        self.spent += self._costs[0][alternatives].sum() if self._costs else len(values)
        self._review(row, meanwhile)

    def _rows(
        self, alternatives: list[int], values: Any, rounds: list[int] | None
    ) -> Iterator[Floats]:
        owners, signed = np.array(alternatives), self.setting.signs * np.array(values)
        if self.bound.separable:
            for start in range(0, owners.size, k := self.setting.k):
                row, end = self._blank.copy(), 2 * min(k, owners.size - start)
                row[:end:2], row[1:end:2] = owners[start : start + k], signed[start : start + k]
                yield row
        else:
            for members in _rounds(owners, rounds):
                row = self._blank.copy()
                row[:-1].reshape(self._shape)[owners[members]] = signed[members]
                yield row

    def _review(self, row: Floats, meanwhile: Callable[[], object] = tuple) -> None:
        row[-1] = max(self.limit - self.spent, 0)
        self._state = self._call.step(*self._call.leaves, self._state, row, *self._costs)
        meanwhile()
        answer = np.asarray(self._state)[-self.setting.k - 1 :]
        self.request = answer[:-1]
        self.status = int(answer[-1])
        if self.status == Status.STALLED:
            raise ValueError(self.bound.stalled())

    def look(self) -> Look:
        """Return the leaders so far."""
        (chosen, value), _, _ = self._call.choose(*self._call.leaves, self._state, False)
        return Look(chosen_of(np.asarray(chosen), self.setting), float(np.asarray(value)))

    def last_look(self) -> Look:
        """Return the selection if the run ends here, with all that a result is made from."""
        answer = self._call.choose(*self._call.leaves, self._state, not self.finished)
        (chosen, value), state, belief = jax.device_get(answer)
        proof = None
        if self.bound.keeps_proof:
            proof = self.bound.proof(state, self.setting, Choice(chosen, value))
        is_reusable = self.bound.model(self.setting).has_final_belief_in_runs
        return Look(
            chosen_of(chosen, self.setting), float(value), belief if is_reusable else None, proof
        )


def _rounds(alternatives: Integers, numbers: Any) -> list[Any]:
    """Positions in a batch, grouped by round."""
    if alternatives.size == 1:
        return [slice(None)]
    if numbers is None:
        order = np.argsort(alternatives, kind="stable")
        firsts = np.searchsorted(alternatives[order], alternatives[order])
        numbers = np.empty_like(order)
        numbers[order] = np.arange(order.size) - firsts
    by_round = np.argsort(numbers, kind="stable")
    starts = np.flatnonzero(np.diff(np.asarray(numbers)[by_round])) + 1
    return np.split(by_round, starts)
