"""One run of a procedure, taken on one batch at a time."""

import abc
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.models.belief import Belief
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.procedures.protocol import Procedure, ProcedureSettings, bound_to
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.stepping import Status, spending_limit

Meanwhile = Callable[[], object] | None
"""What to call while a compiled step runs on its own thread."""


class Batch(NamedTuple):
    """Results that a procedure is shown together, with each alternative's in their order.

    Attributes:
        owners: The alternative of each.
        values: A value for each, or with several responses a row, in the user's sign.
        rounds: The round of each. Without them, round r holds each alternative's r-th value.
        failed: The alternatives that are given up with this batch, since they always fail.
    """

    owners: list[int]
    values: Sequence[float] | Floats
    rounds: list[int] | None = None
    failed: Sequence[int] = ()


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


class Stepper(abc.ABC):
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
        self.limit = spending_limit(self.bound, setting, budget, in_hand=cost_in_hand)
        self._prepare()
        self.restart(seed)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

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

    @property
    def room(self) -> float:
        """What is left of the budget."""
        return max(self.limit - self.spent, 0)

    def cost_of(self, counts: Integers) -> float:
        """Return the cost of so many replications of each alternative."""
        costs = self.setting.costs
        return (counts if costs is None else counts * costs).sum()

    # Going on.

    def restart(self, seed: int) -> None:
        self.setting = dataclasses.replace(self.setting, binary=False)
        self.total = 0
        self.spent: float = 0
        self._start(seed)

    def halt(self) -> None:
        """End the run as if its budget were spent."""
        self.status = Status.OUT_OF_BUDGET.value
        self.request = np.zeros_like(self.request)

    def feed(self, batch: Batch, meanwhile: Meanwhile = None) -> None:
        """Show the procedure a batch."""
        self._note_whether_binary(batch)
        costs = self.setting.costs
        self.total += len(batch.owners)
        self.spent += len(batch.owners) if costs is None else costs[batch.owners].sum()
        self._take(batch, meanwhile)

    def _note_whether_binary(self, batch: Batch) -> None:
        could_be_binary = self.setting.binary or not self.total
        if could_be_binary and batch.owners and not self.setting.others:
            self.setting = dataclasses.replace(self.setting, binary=set(batch.values) <= {0, 1})

    def _answer(self, request: Integers, status: int) -> None:
        """Keep what a step has come to."""
        self.request = request
        self.status = status
        if status == Status.STALLED:
            raise ValueError(self.bound.stalled())

    # What the two kinds of stepper do in their own ways.

    def _prepare(self) -> None:
        """Make what all of its runs share."""
        return None

    @abc.abstractmethod
    def _start(self, seed: int) -> None:
        """Make the first state, and find the first request."""

    @abc.abstractmethod
    def _take(self, batch: Batch, meanwhile: Meanwhile) -> None:
        """Take a batch into the state, review that, and find the next request."""

    @abc.abstractmethod
    def look(self) -> Look:
        """Return the leaders so far."""

    @abc.abstractmethod
    def last_look(self) -> Look:
        """Return the selection if the run ends here, with all that a result is made from."""
