"""The run under `select` and `Study`: it asks for replications, and is told their results."""

import collections
import copy
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.alternatives import Alternatives
from bayesrs.procedures.protocol import checked_procedure
from bayesrs.procedures.setting import Setting
from bayesrs.running.earlier import Earlier, taken
from bayesrs.running.ledger import Ledger, data_frame
from bayesrs.running.numbering import Numbering
from bayesrs.running.request import Request, request_for
from bayesrs.running.responses import ResponseNames, objective_of
from bayesrs.running.standing import Standing
from bayesrs.running.stepper import Stepper
from bayesrs.running.workers.simulator import Given
from bayesrs.storage.files import Contents, Header, Output, Pair, header_of
from bayesrs.storage.identity import Identity, described


class Run(Standing):
    """Results wait until a whole batch is in, and the procedure then sees them in a fixed order.

    So its decisions do not depend on the order of arrival, and replaying stored results gives
    the very run that stored them.

    Attributes:
        procedure: As the user gave it; `bound` is its copy for this problem.
        ledger: The results that it has seen; those in `waiting` it has not.
        batch: The replications that it wants next; `asked` is whether they have been handed out.
        ahead: Those that a study handed out early. Their results wait until they are asked for.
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
        *aims: Any,
        data: Any = None,
        checkpoint: Path | None = None,
        origin: Header | None = None,
    ) -> None:
        """`aims` are those of `Setting.of`, in its order. Its files hold the `origin` too.

        Without `data` it has any that the `checkpoint` began with.
        """
        self.alternatives = Alternatives.of(alternatives)
        self.setting = Setting.of(self.alternatives, goal, crn, *aims)
        self.names, self.seed = self.setting.names, _checks.whole("seed", seed, 0)
        self.procedure, self.origin = checked_procedure(procedure), origin or {}
        self.earlier = Earlier()
        if data is None and checkpoint is not None:
            data = Earlier.begun_in(checkpoint, self.setting.k)
        if isinstance(data, Earlier):
            self.earlier = data
        elif data is not None:
            now = described(self.identity) | self.origin
            self.earlier, self.procedure = taken(data, self.setting, procedure, now)
        self.setting, self.budget = self.earlier.within(self.setting), budget
        self.responses = ResponseNames(self.setting, self.earlier.responses)
        in_hand = self._cost_of(self.earlier.results)
        self.stepper = Stepper(self.procedure, self.setting, self.seed, budget, in_hand)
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
        """Before anything is simulated."""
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
        if results:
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
        self.ahead: set[Pair] = set()
        self.failures: dict[Pair, str] = {}
        self._replaced: list[Pair] = []
        self._spent_anew = 0
        in_hand = () if self.setting.crn else [*self.earlier.results, *self.earlier.failures]
        self.numbering = Numbering(self.setting.k, self.in_rounds, in_hand)
        self.replan()

    def replan(self) -> None:
        """After a look, or a failure."""
        self.plan = self.numbering.plan(self.stepper.request, self.failures)
        if self.budget is not None and self.earlier.results:
            # The stepper's limit allows for every earlier result, though some may never be used.
            new = [pair for pair in self.plan.batch if pair not in self.earlier.results]
            if self._spent_anew + self._cost_of(new) > self.budget * (1 + 1e-9):
                self.stepper.halt()
                self.plan = self.numbering.plan(self.stepper.request, self.failures)
        self.batch = self.plan.batch

    def begin_with(self, results: dict[Pair, Output], failures: dict[Pair, str]) -> None:
        """Start again, with these in hand."""
        if len(self.ledger):
            self.stepper = copy.copy(self.stepper)
            self.stepper.restart(self.seed)
        self._begin()
        self.waiting, self.failures = dict(results), dict(failures)
        self.replan()
        # A proof keeps the best of every look, so it takes the looks that it would have taken.
        while self.bound.keeps_proof and self.batch and not self.outstanding():
            self.feed(self.batch)
        self.feed_extras()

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
            **setting.aims,
            "data": self.earlier.digest,
        }

    def contents(self, kind: str, fields: Header) -> Contents:
        """As a file holds it, with these `fields` in its header."""
        terms = {"earlier": self.earlier.terms} if self.earlier.terms else {}
        own = fields | self.origin | terms, self.responses.names, bool(self.failures)
        header = header_of(kind, self.setting.k, *own)
        return Contents(header, list(self.ledger.batches()), self.waiting, self.failures)

    def outstanding(self) -> list[Pair]:
        """The replications of the current batch that have no result yet."""
        return [pair for pair in self.batch + self.plan.partners if pair not in self.waiting]

    def is_settled(self, pair: Pair) -> bool:
        """Whether it has ended, or can no longer be asked for."""
        passed = pair[1] < self.numbering.next_number(pair[0])
        return passed or pair in self.waiting or pair in self.failures

    def has_seen(self, pair: Pair) -> bool:
        return pair[1] < self.numbering.next_number(pair[0]) and self.ledger.holds(pair)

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

    def feed(self, pairs: list[Pair], meanwhile: Callable[[], object] = tuple) -> None:
        """Show the procedure these waiting results, sorted, as one batch."""
        values = [self.waiting[pair] for pair in pairs]
        self.ledger.record(pairs, values)
        self.numbering.record(pairs)
        if self.earlier.results:
            self._spent_anew += self._cost_of(p for p in pairs if p not in self.earlier.results)
        self._replaced += self.plan.replaced
        if self.failures and pairs != self.batch:
            # Results that were not asked for may pass over failures too.
            passed = (p for p in self.failures if p[1] < self.numbering.next_number(p[0]))
            self._replaced = list(dict.fromkeys([*self._replaced, *passed]))
        for pair in pairs:
            del self.waiting[pair]
        self.stepper.feed([index for index, _ in pairs], self.responses.shown(values), meanwhile)
        self.replan()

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
            self.feed_extras()
            while self.batch and not self.outstanding():
                self.feed(self.batch)

    def feed_extras(self, last: bool = False) -> None:
        """Show the procedure every waiting result that it can use without having asked for it.

        With `last`, none is kept back for a partner that may yet come.
        """
        if not self.bound.takes_any_data:
            return
        if self.bound.pairs_rounds:
            self._feed_in_turn(last)
            return
        pairs = sorted(self.waiting.keys() - self.ahead)
        if self.in_rounds:
            held = collections.Counter(replication for _, replication in pairs)
            pairs = [pair for pair in pairs if held[pair[1]] == self.setting.k]
        elif self.setting.crn:
            pairs = self.numbering.without_gaps(pairs)
        if pairs:
            self.feed(pairs)

    def _feed_in_turn(self, last: bool) -> None:
        """Meet the procedure's requests from the waiting results, whatever their numbers.

        The procedure alone then decides which values are compared, as its proof needs. For the
        same reason what is left at the last goes in one alternative at a time.
        """
        queues: dict[int, list[Pair]] = collections.defaultdict(list)
        for pair in sorted(self.waiting.keys() - self.ahead, reverse=True):
            queues[pair[0]].append(pair)
        while self.batch and all(
            len(queues[index]) >= count for index, count in enumerate(self.stepper.request)
        ):
            self.feed([queues[index].pop() for index, _ in self.batch])
        for queue in queues.values() if last else ():
            if queue:
                self.feed(queue[::-1])

    def failure_table(self) -> pd.DataFrame:
        pairs = self.replaced
        table = data_frame(self.setting, dict.fromkeys(pairs, 0.0), []).drop(columns="value")
        return table.assign(error=pd.Series([self.failures[pair] for pair in pairs], dtype=str))
