"""The run under `select` and `Study`: it asks for replications, and is told their results."""

import collections
import copy
import dataclasses
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.alternatives import Alternatives
from bayesrs.procedures.protocol import checked_procedure
from bayesrs.procedures.setting import Question, Setting
from bayesrs.running.earlier import Earlier, taken
from bayesrs.running.feeding import planned, usable
from bayesrs.running.in_hand import InHand
from bayesrs.running.ledger import Ledger, data_frame
from bayesrs.running.numbering import Numbering, Plan
from bayesrs.running.request import Request, request_for
from bayesrs.running.responses import ResponseNames, objective_of
from bayesrs.running.standing import Standing
from bayesrs.running.stepper import Stepper
from bayesrs.running.workers.simulator import Given
from bayesrs.storage.files import (
    Contents,
    Header,
    Output,
    Pair,
    as_ranges,
    header_in,
    header_of,
    round_of,
)
from bayesrs.storage.identity import Identity, described


class Run(Standing):
    """Results wait until a whole batch is in, and the procedure then sees them in a fixed order.

    So its decisions do not depend on the order of arrival, and replaying stored results gives
    the very run that stored them.

    Attributes:
        procedure: As the user gave it; `bound` is its copy for this problem.
        ledger: The results that it has seen; those in `waiting` it has not.
        batch: The replications that it wants next; `asked` is whether they have been handed out.
        in_hand: Which of the waiting results it was given, so that they must count. The others
            were run ahead, and wait until they are asked for.
        failures: What went wrong with each that failed. `replaced` are those that were asked for.
    """

    def __init__(
        self,
        alternatives: Any,
        procedure: Any,
        goal: str,
        seed: Any,
        budget: Any,
        crn: Any,
        question: Question,
        *,
        data: Any = None,
        checkpoint: Path | None = None,
        origin: Header | None = None,
    ) -> None:
        """The arguments are those of `select`. Its files hold the `origin` too.

        Without `data` it has any that the `checkpoint` began with.
        """
        self.alternatives = Alternatives.of(alternatives)
        self.setting = Setting.of(self.alternatives, goal, crn, question)
        self.names, self.seed = self.setting.names, _checks.whole("seed", seed, 0)
        self.procedure, self.origin = checked_procedure(procedure), origin or {}
        self.earlier, self.budget = Earlier(), budget
        header = {} if checkpoint is None else header_in(checkpoint)
        if data is None and checkpoint and "earlier" in header and header["k"] == self.setting.k:
            data = Earlier.begun_in(checkpoint)
        if isinstance(data, Earlier):
            self.earlier = data
        elif data is not None:
            now = described(self.identity) | self.origin
            self.earlier = taken(data, self.setting, procedure, now)
        self.setting = self.earlier.within(self.setting)
        if "first_delta" in header:
            self.setting = dataclasses.replace(self.setting, first_delta=header["first_delta"])
        self.responses = ResponseNames(self.setting, self.earlier.responses)
        cost_in_hand = self._cost_of(self.earlier.results)
        self.stepper = Stepper(self.procedure, self.setting, self.seed, budget, cost_in_hand)
        self._first_model = self.bound.model(self.setting)
        self.in_rounds = self.stepper.in_rounds
        self._begin()

    @property
    def streams(self) -> int:
        """The seed of the replications' random numbers."""
        return self.earlier.terms.get("streams", self.seed)

    def request(self, index: int, number: int) -> Request:
        setting, name = self.setting, _checks.plain(self.names[index])
        given, stream = setting.alternatives[index], (self.streams, 0 if setting.crn else index)
        if setting.across is None:
            return request_for(given, name, index, number, stream)
        design = index // setting.across.count
        return request_for(given.design, name[0], design, number, stream, given.scenario, name[1])

    def _cost_of(self, pairs: Iterable[Pair]) -> Any:
        owners = [index for index, _ in pairs]
        return len(owners) if self.setting.costs is None else self.setting.costs[owners].sum()

    def take_earlier(self) -> None:
        """Begin with the earlier data, or refuse them before anything is simulated."""
        results, k = self.earlier.results, self.setting.k
        for (index, number), output in results.items():
            if objection := self._objection(output):
                name = _checks.plain(self.names[index])
                raise ValueError(f"replication {number} of {name!r} in the data is {objection}")
        first = np.broadcast_to(self.bound.first_counts(k), k)
        if self.budget is not None and results:
            owed = np.maximum(first - np.bincount([index for index, _ in results], minlength=k), 0)
            if (lacking := self.stepper.cost_of(owed)) > self.budget:
                raise ValueError(
                    f"a budget of {self.budget:,} does not cover the first stage, which takes "
                    f"{lacking:,g} beyond the data; raise the budget"
                )
        if results or self.earlier.failures:
            self.in_hand.unordered = set(self.earlier.unordered)
            self.in_hand.awaited = self.earlier.missing_rounds(k) if self.in_rounds else set()
            self.begin_with(results, self.earlier.failures)

    def require_replaceable(self) -> None:
        if self.setting.crn and not self.in_rounds:
            raise ValueError(
                "under GaussianProcess with crn=True every design needs the same streams, so a "
                "failed replication cannot be replaced; run it again, or leave out crn"
            )

    def _begin(self) -> None:
        self.ledger, self.asked = Ledger(self.setting.k), False
        self.waiting = {}
        self.failures = {}
        self._replaced: list[Pair] = []
        self._spent_anew = 0
        self.numbering = Numbering(self.setting.k, self.in_rounds)
        # A posterior does not depend on the order of the results, and shared streams fix it.
        is_ordered = self.bound.keeps_proof or not self.bound.takes_any_data
        is_shuffled = is_ordered and not self.setting.crn
        self.in_hand = InHand(self.in_rounds, self.seed if is_shuffled else None)
        self.replan()

    def start_again(self) -> None:
        """Forget every result."""
        if len(self.ledger):
            self.stepper = copy.copy(self.stepper)
            self.stepper.restart(self.seed)
        self._begin()

    def begin_with(self, results: dict[Pair, Output], failures: dict[Pair, str]) -> None:
        """Start again, with these in hand."""
        before = self.in_hand
        self.start_again()
        self.in_hand.awaited, self.in_hand.unordered = before.awaited, before.unordered
        self.failures = dict(failures)
        self.hold(results)
        if self.bound.keeps_proof:
            self.set_aside(before.aside & results.keys())
        self.replan()
        self.feed_in_hand()

    def hold(self, results: dict[Pair, Output]) -> None:
        """Take results that were given. They come before any that are still to be run."""
        self.waiting |= results
        self.in_hand.awaited.difference_update(results)
        if self.bound.takes_any_data or not self.setting.crn:
            self.in_hand.pairs.update(results)

    def set_aside(self, pairs: set[Pair]) -> None:
        """Leave these waiting results out, and number any new replications beyond them."""
        self.in_hand.aside |= pairs
        self.in_hand.pairs -= pairs
        self.numbering.record(pairs)

    def fail(self, pair: Pair, text: str) -> None:
        self.failures[pair] = text
        self.in_hand.awaited.discard(pair)

    def replan(self) -> None:
        """After a look, or a failure."""
        self.plan = planned(self)
        if self.budget is not None and self.earlier.results:
            # The stepper's limit allows for every earlier result, though some may never be used.
            new = [pair for pair in self.plan.batch if pair not in self.earlier.results]
            if self._spent_anew + self._cost_of(new) > self.budget * (1 + 1e-9):
                self.stepper.halt()
                self.plan = Plan([], {})
        self.batch = self.plan.batch

    @property
    def replaced(self) -> list[Pair]:
        return list(dict.fromkeys([*self._replaced, *self.plan.replaced]))

    def restarted(self, seed: int) -> "Run":
        """The same run from its beginning, with nothing bound or compiled again."""
        other = copy.copy(self)
        other.seed, other.stepper = seed, copy.copy(self.stepper)
        other.stepper.restart(seed)
        other._begin()
        return other

    def fork(self) -> "Run":
        """A copy that can be fed without changing this run."""
        other = copy.copy(self)
        other.ledger, other.stepper = copy.deepcopy(self.ledger), copy.copy(self.stepper)
        other.waiting, other.numbering = dict(self.waiting), copy.copy(self.numbering)
        other.failures, other._replaced = dict(self.failures), self._replaced[:]
        other.in_hand = self.in_hand.copy()
        return other

    @property
    def identity(self) -> Identity:
        setting = self.setting
        return {
            "alternatives": self.alternatives.given,
            "procedure": self.procedure,
            "seed": self.seed,
            "goal": setting.goal,
            "crn": setting.crn,
            **setting.question._asdict(),
            "data": self.earlier.digest,
        }

    @property
    def _first_delta(self) -> float:
        """Zero unless it is one number, since only such a δ tunes a proof."""
        delta = self.setting.first_delta
        delta = self.procedure.delta if delta is None else delta
        return delta if isinstance(delta, float) else 0.0

    def contents(self, kind: str, fields: Header) -> Contents:
        """As a file holds it, with these `fields` in its header."""
        terms: Header = {"earlier": self.earlier.terms} if self.earlier.terms else {}
        if self.bound.keeps_proof:
            terms["first_delta"] = self._first_delta
        if unordered := self.in_hand.unordered or self.earlier.unordered:
            terms["unordered"] = as_ranges(unordered)
        header = header_of(kind, self.setting.k, fields | self.origin | terms, self.responses.names)
        return Contents(header, list(self.ledger.batches()), self.waiting, self.failures)

    def outstanding(self) -> list[Pair]:
        """The replications of the current batch that have no result yet."""
        return [pair for pair in self.batch if pair not in self.waiting]

    def is_settled(self, pair: Pair) -> bool:
        """Whether it has ended, or can no longer be asked for."""
        return self.numbering.is_passed(pair) or pair in self.waiting or pair in self.failures

    def has_seen(self, pair: Pair) -> bool:
        return self.numbering.is_passed(pair) and self.ledger.holds(pair)

    def acceptable(self, given: Given) -> Output:
        """The output, unless it has other responses or would void the procedure's guarantee."""
        output = self.responses.output_of(given)
        if objection := self._objection(output):
            raise ValueError(objection)
        return output

    def _objection(self, output: Output) -> str | None:
        if objection := self.bound.objection(value := objective_of(output)):
            return f"{value:g}, but {objection}"
        if self.setting.others:
            shown = zip(self.setting.columns, self.responses.shown([output])[0], strict=True)
            for column, (name, value) in enumerate(shown):
                if objection := self._first_model.of_column(column).objection(value):
                    return f"{name!r} = {value:g}, but {objection}"
        return None

    def feed(
        self,
        pairs: list[Pair],
        meanwhile: Callable[[], object] = tuple,
        sizes: Iterable[int] | None = None,
    ) -> None:
        """Show the procedure these waiting results as one batch, each alternative's in order.

        If it once saw them in several batches, the ledger is given their `sizes`.
        """
        values = [self.waiting.pop(pair) for pair in pairs]
        self.ledger.record(pairs, values, sizes)
        self.numbering.record(pairs)
        if self.earlier.results:
            self._spent_anew += self._cost_of(p for p in pairs if p not in self.earlier.results)
        if pairs == self.batch:
            self._replaced += self.plan.replaced
        if self.failures and (self.in_hand.pairs or pairs != self.batch):
            # Results that were not asked for may pass over failures too.
            passed = filter(self.numbering.is_passed, self.failures)
            self._replaced = list(dict.fromkeys([*self._replaced, *passed]))
        self.in_hand.pairs.difference_update(pairs)
        self.in_hand.awaited.difference_update(pairs)
        self.show(self.stepper, pairs, values, meanwhile)
        self.replan()

    def show(
        self,
        stepper: Stepper,
        pairs: list[Pair],
        values: list[Output],
        meanwhile: Callable[[], object] = tuple,
    ) -> None:
        """Give a batch to this run's stepper, or to one that replays it."""
        rounds = [round_of(number) for _, number in pairs] if self.in_rounds else None
        indices = [index for index, _ in pairs]
        stepper.feed(indices, self.responses.shown(values), meanwhile, rounds)

    def feed_part(self) -> None:
        """Of an incomplete stage, each alternative's results up to its first that is missing.

        Those beyond it would favour the replications that end soonest.
        """
        if self.bound.takes_any_data and self.first_stage_done():
            return
        places, counts, gaps = [], collections.Counter[int](), dict[int, int]()
        for pair in self.batch:
            places.append(counts[pair[0]])
            counts[pair[0]] += 1
            if pair not in self.waiting:
                gaps.setdefault(pair[0], places[-1])
        if self.in_rounds or self.bound.pairs_rounds:
            gaps = dict.fromkeys(counts, min(gaps.values(), default=len(places)))
        each = zip(self.batch, places, strict=True)
        if pairs := [pair for pair, place in each if place < gaps.get(pair[0], len(places))]:
            self.feed(pairs)

    def catch_up(self) -> None:
        """Take the looks that are due. None is while a batch that was handed out is incomplete."""
        if self.asked and not self.outstanding():
            self.feed(self.batch)
            self.asked = False
        if not self.asked:
            self.feed_in_hand()
            if self.in_hand.pairs:
                self.replan()
            while self.batch and not self.outstanding():
                self.feed(self.batch)
                self.feed_in_hand()

    def feed_in_hand(self, last: bool = False) -> None:
        """Show the procedure every result in hand that it can use now.

        With `last`, none is kept back for a partner that may yet come.
        """
        while pairs := usable(self, last):
            self.feed(pairs)

    def failure_table(self) -> pd.DataFrame:
        """In an order that does not depend on when each failure arrived."""
        pairs = sorted(self.replaced, key=lambda pair: (round_of(pair[1]), pair))
        table = data_frame(self.setting, dict.fromkeys(pairs, 0.0), []).drop(columns="value")
        return table.assign(error=pd.Series([self.failures[pair] for pair in pairs], dtype=str))
