"""The run under `select` and `Study`: it asks for replications, and is given their results."""

import collections
import copy
import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.alternatives import Alternatives
from bayesrs.data.known import KnownRows
from bayesrs.data.space.space import Space
from bayesrs.evidence.wording import aim_of
from bayesrs.procedures.protocol import (
    Procedure,
    ProcedureSettings,
    checked_procedure,
    criterion_of,
)
from bayesrs.procedures.setting import Question, Setting
from bayesrs.procedures.space_setting import setting_of_space
from bayesrs.running.beginning import earlier_of, stepper_of
from bayesrs.running.earlier import Earlier
from bayesrs.running.feeding import next_plan, usable_now
from bayesrs.running.giving_up import LEAST_PATIENCE
from bayesrs.running.journal import Journal
from bayesrs.running.ledger import Ledger, data_frame
from bayesrs.running.lengths import Lengths
from bayesrs.running.numbering import Numbering, Plan
from bayesrs.running.request import Request, Stream, request_for
from bayesrs.running.responses import ResponseNames, objective_of
from bayesrs.running.space_stepper import SpaceStepper
from bayesrs.running.stepper import Batch, Stepper
from bayesrs.running.workers.checking import Given
from bayesrs.storage.files import Header, Output, Pair, round_of
from bayesrs.storage.identity import Identity

# Sums of costs may be out by this share.
_ROUNDING = 1e-9


class Run:
    """Results wait until a whole batch is in, and the procedure then sees them in a fixed order.

    So its decisions do not depend on the order of arrival, and replaying stored results gives
    the very run that stored them.

    To `give` results is to enter them in the journal, where they wait. To `feed` them is to show
    them to the procedure, which then takes a look. Every look goes through `feed`: `feed_in_hand`,
    `feed_part` and `catch_up` only decide which results it gets.

    Attributes:
        procedure: The user's settings; `bound` is the procedure for this problem.
        journal: Every replication so far.
        earlier: The data that it began with.
        lengths: In steady state, each design's pilot, warm-up and length; otherwise None.
        budget: The most to spend, in the units that the procedure counts.
        origin: What its files say of how the replications were made.
        plan: The replications that it wants next, which are `batch`.
        asked: Whether a study has handed that batch out.
        patience: A design is given up if so many of its first replications all fail. It is None if
            the procedure needs results of every design.
        taken_at_once: A checkpoint's results, if they were taken in without the run's own looks.
    """

    def __init__(
        self,
        alternatives: object,
        procedure: ProcedureSettings,
        goal: str,
        seed: int,
        budget: float | None,
        crn: bool,
        question: Question,
        *,
        data: object = None,
        checkpoint: Path | None = None,
        origin: Header | None = None,
    ) -> None:
        """The arguments are those of `select`. Without `data`, it has any of the checkpoint's."""
        self.seed = _checks.whole("seed", seed, 0)
        self.procedure = checked_procedure(procedure)
        self._listed: Alternatives | None = None
        if isinstance(alternatives, Space):
            self.procedure = self.procedure.for_space()
            self.setting = setting_of_space(alternatives, goal, crn, question, self.seed)
        else:
            self._listed = Alternatives.of(alternatives)
            self.setting = Setting.of(self._listed, goal, crn, question)
        self._asked_setting = self.setting
        self._asked_budget = budget
        self.origin = origin or {}
        # The identity has a digest of the earlier data, which are yet to be read.
        self.earlier = Earlier()
        self.earlier = earlier_of(data, checkpoint, self.setting, self.identity, self.origin)
        self._bind()
        if self.lengths is not None:
            self.lengths.require_suited_to_delta()

    def _bind(self) -> None:
        """Bind the procedure to the setting as the earlier data and any pilots have left it."""
        setting = self.earlier.within(self._asked_setting)
        budget = self._asked_budget
        self.lengths: Lengths | None = None
        if setting.steady_state is not None:
            self.lengths = Lengths(setting, self.procedure, budget, self.earlier.pilots)
            setting = self.lengths.priced(setting)
            budget = self.lengths.procedure_budget(setting, has_data=bool(self.earlier.results))
        self.setting = setting
        self.budget = budget
        self.responses = ResponseNames(setting, self.earlier.responses)
        cost_in_hand = self.cost_of(self.earlier.results)
        self.stepper = stepper_of(self.procedure, setting, self.seed, budget, cost_in_hand)
        self._first_model = self.bound.model(self.setting)
        self.in_rounds = self.stepper.in_rounds
        self.patience = LEAST_PATIENCE if self._first_model.over_factors else None
        self._begin()

    def _begin(self) -> None:
        # A posterior does not depend on the order of the results, and shared streams fix it.
        order_matters = self.bound.keeps_proof or not self.bound.takes_any_data
        shuffling_seed = self.seed if order_matters and not self.setting.crn else None
        self.journal = Journal(self.setting.k, self.in_rounds, shuffling_seed)
        self.numbering = Numbering(self.setting.k, self.in_rounds)
        self.asked = False
        self._given_up: tuple[int, ...] = ()
        self.taken_at_once: dict[Pair, Output] = {}
        self._replaced: list[Pair] = []
        self._spent_anew = 0.0
        self.replan()

    # What it is.

    @property
    def alternatives(self) -> Alternatives:
        """The user's list, or the designs of a space that are listed so far."""
        if self._listed is not None:
            return self._listed
        designs = list(self.setting.alternatives)
        return Alternatives(designs, self.names, given=designs)

    @property
    def names(self) -> pd.Index:
        return self.setting.names

    @property
    def bound(self) -> Procedure:
        return self.stepper.bound

    @property
    def ledger(self) -> Ledger:
        """The part of the journal that the procedure has seen."""
        return self.journal.seen

    @property
    def failures(self) -> dict[Pair, str]:
        return self.journal.failures

    @property
    def streams(self) -> int:
        """The seed of the replications' random numbers."""
        return self.earlier.terms.get("streams", self.seed)

    @property
    def identity(self) -> Identity:
        """What a stored run must share with this one to be resumed by it."""
        listing = self.setting.listing
        return {
            "alternatives": self.alternatives.given if listing is None else listing.given,
            "procedure": self.procedure,
            "seed": self.seed,
            "goal": self.setting.goal,
            "crn": self.setting.crn,
            **self.setting.question._asdict(),
            "data": self.earlier.digest,
        }

    def criterion(self, chosen: list[int]) -> BoundCriterion:
        """Return the criterion for a choice. Without constraints, that shows how many to select."""
        criterion = criterion_of(self.procedure, self.setting)
        if self.setting.criterion.is_plain:
            return criterion.with_delta(criterion.delta, len(chosen))
        return criterion

    def direction(self) -> str:
        """Return the words for what it seeks, such as "Smaller is better"."""
        return aim_of(self.setting, self.bound.other_aim)

    def cost_of(self, pairs: Iterable[Pair]) -> float:
        owners = [index for index, _ in pairs]
        return len(owners) if self.setting.costs is None else self.setting.costs[owners].sum()

    def table_of(self, results: Mapping[Pair, Output]) -> pd.DataFrame:
        """Return results as a table. In rounds, a failure's replacement has its round's number."""
        table = data_frame(self.setting, results, self.responses.names)
        return table.assign(replication=round_of(table["replication"])) if self.in_rounds else table

    def failure_table(self) -> pd.DataFrame:
        """Return the failures that were replaced, in an order that timing has no part in."""
        pairs = sorted(self.replaced, key=lambda pair: (round_of(pair[1]), pair))
        table = data_frame(self.setting, dict.fromkeys(pairs, 0.0), []).drop(columns="value")
        return table.assign(error=pd.Series([self.failures[pair] for pair in pairs], dtype=str))

    # What it wants.

    def replan(self) -> None:
        """Work out the next batch, after a look or a failure."""
        self._follow_list()
        self.plan = next_plan(self)
        if self.budget is not None and self.earlier.results:
            # The stepper's limit allows for every earlier result, though some may never be used.
            spending = self._spent_anew + self._cost_beyond_earlier(self.plan.batch)
            if spending > self.budget * (1 + _ROUNDING):
                self.stepper.halt()
                self.plan = Plan([], {})
        self.batch = self.plan.batch

    def enlist(self, designs: Sequence[dict[str, Any]]) -> list[int]:
        """Return the index of each of a space's designs, and list those that are new."""
        indices = cast(SpaceStepper, self.stepper).enlist(designs)
        self._follow_list()
        return indices

    def unlist(self, stepper_before: Stepper) -> None:
        """Go back to a copy of the stepper, from before some designs were listed in vain."""
        self.stepper = stepper_before
        self._follow_list()

    def with_last_rivals(self) -> "Run":
        """Return a copy that lists all the designs which its last look has a belief about."""
        if not isinstance(self.stepper, SpaceStepper):
            return self
        other = self.fork()
        cast(SpaceStepper, other.stepper).enlist_last_rivals()
        other._follow_list()
        return other

    def _follow_list(self) -> None:
        """Make room for the designs of a space that the stepper has listed."""
        listed = self.stepper.setting
        if listed.k != self.setting.k:
            self.setting = dataclasses.replace(listed, binary=False)
            self.journal.resize(listed.k)
            self.numbering.resize(listed.k)

    def _cost_beyond_earlier(self, pairs: list[Pair]) -> float:
        return self.cost_of(pair for pair in pairs if pair not in self.earlier.results)

    def outstanding(self) -> list[Pair]:
        """Return the replications of the current batch that have no result yet."""
        waiting = self.journal.waiting
        return [pair for pair in self.batch if pair not in waiting]

    def request(self, index: int, number: int) -> Request:
        """Return one replication as a user is handed it."""
        setting = self.setting
        (alternative,) = setting.to_hand_out(slice(index, index + 1))
        name = _checks.plain(self.names[index])
        position = setting.position_of(index)
        stream = Stream(self.streams, 0 if setting.crn else position)
        if setting.across is None:
            return request_for(alternative, name, position, number, stream)
        design_name, scenario_name = name
        design = position // setting.across.count
        return request_for(
            alternative.design,
            design_name,
            design,
            number,
            stream,
            alternative.scenario,
            scenario_name,
        )

    @property
    def replaced(self) -> list[Pair]:
        """The failures that the run has passed over, or that its next batch does."""
        return list(dict.fromkeys([*self._replaced, *self.plan.replaced]))

    @property
    def given_up(self) -> tuple[int, ...]:
        """The alternatives that were given up, and have not been told any result since."""
        return tuple(sorted({i for i in self._given_up if self.numbering.next_number(i) == 0}))

    def is_settled(self, pair: Pair) -> bool:
        """Return whether a replication has ended, or can no longer be asked for."""
        has_ended = pair in self.journal.waiting or pair in self.failures
        return has_ended or self.numbering.is_passed(pair)

    def has_seen(self, pair: Pair) -> bool:
        return self.numbering.is_passed(pair) and self.ledger.holds(pair)

    def first_stage_done(self, count: int | None = None) -> bool:
        """Return whether the first `count` results, or all that were seen, cover that stage."""
        has_enough = self.ledger.moments(count).n >= self.bound.first_counts(self.setting.k)
        return bool(np.delete(has_enough, list(self.given_up)).all())

    # Taking results.

    def require_replaceable(self) -> None:
        if self.setting.crn and not self.in_rounds:
            raise ValueError(
                "under GaussianProcess with crn=True every design needs the same streams, so a "
                "failed or withdrawn replication cannot be replaced; run it again, or leave out crn"
            )

    def acceptable(self, given: Given) -> Output:
        """Return the output, unless it has other responses or would void the guarantee."""
        output = self.responses.output_of(given)
        if objection := self._objection(output):
            raise ValueError(objection)
        return output

    def acceptable_with_known(self, given: Given, index: int) -> Output:
        """Return an alternative's output as `acceptable` does, with any known responses in it."""
        known = KnownRows.of(self.setting)
        return self.acceptable(given if known is None else known.merged(given, index))

    def _objection(self, output: Output) -> str | None:
        value = objective_of(output)
        if objection := self.bound.objection(value):
            return f"{value:g}, but {objection}"
        if not self.setting.others:
            return None
        (values,) = self.responses.shown([output])
        for column, name in enumerate(self.setting.columns):
            if objection := self._first_model.of_column(column).objection(values[column]):
                return f"{name!r} = {values[column]:g}, but {objection}"
        return None

    def give(self, results: Mapping[Pair, Output]) -> None:
        """Take results that were given. They come before any that are still to be run."""
        # A classical procedure in rounds can only take results by their numbers.
        must_count = self.bound.takes_any_data or not self.setting.crn
        self.journal.enter(results, must_count=must_count)

    def set_aside(self, pairs: Set[Pair]) -> None:
        """Leave these waiting results out, and number any new replications beyond them."""
        self.journal.set_aside(pairs)
        self.numbering.record(pairs)

    def take_earlier(self) -> None:
        """Begin with the earlier data, or refuse them before anything is simulated."""
        earlier = self.earlier
        for (index, number), output in earlier.results.items():
            if objection := self._objection(output):
                name = _checks.plain(self.names[index])
                raise ValueError(f"replication {number} of {name!r} in the data is {objection}")
        if self.budget is not None and earlier.results:
            self._require_budget_for_first_stage(self.budget)
        if earlier.results or earlier.failures:
            self.journal.unordered = set(earlier.unordered)
            if self.in_rounds:
                self.journal.awaited = earlier.missing_rounds(self.setting.k)
            self.begin_with(earlier.results, earlier.failures)

    def _require_budget_for_first_stage(self, budget: float) -> None:
        k = self.setting.k
        in_hand = np.bincount([index for index, _ in self.earlier.results], minlength=k)
        cost = self.stepper.cost_of(np.maximum(self.bound.first_counts(k) - in_hand, 0))
        if cost > budget:
            raise ValueError(
                f"a budget of {budget:,} does not cover the first stage, which takes "
                f"{cost:,g} beyond the data; raise the budget"
            )

    # Starting again.

    def start_again(self) -> None:
        """Forget every result."""
        if len(self.ledger):
            self.stepper = copy.copy(self.stepper)
            self.stepper.restart(self.seed)
        self._begin()

    def begin_with(self, results: Mapping[Pair, Output], failures: Mapping[Pair, str]) -> None:
        """Start again with these in hand, keeping what is known of how they came."""
        before = self.journal
        self.start_again()
        self.journal.awaited = before.awaited
        self.journal.unordered = before.unordered
        self.journal.corrections = before.corrections
        self.journal.failures = dict(failures)
        self.give(results)
        if self.bound.keeps_proof:
            self.set_aside(before.aside & results.keys())
        self.replan()
        self.feed_in_hand()

    def begin_anew(self, earlier: Earlier) -> None:
        """Start again from these data, whose pilots may change the designs and their costs."""
        self.earlier = earlier
        self._bind()
        self.take_earlier()

    def restarted(self, seed: int) -> "Run":
        """Return the same run at its beginning, with nothing bound or compiled again."""
        other = copy.copy(self)
        other.seed = seed
        other.stepper = copy.copy(self.stepper)
        other.stepper.restart(seed)
        other._begin()
        return other

    def fork(self) -> "Run":
        """Return a copy that can be fed without changing this run."""
        other = copy.copy(self)
        other.journal = self.journal.copy()
        other.stepper = copy.copy(self.stepper)
        other.numbering = copy.copy(self.numbering)
        other._replaced = self._replaced[:]
        return other

    # Showing results to the procedure.

    def feed(
        self,
        pairs: list[Pair],
        meanwhile: Callable[[], object] | None = None,
        batch_sizes: Iterable[int] | None = None,
    ) -> None:
        """Show the procedure these waiting results as one batch, each alternative's in order.

        Args:
            pairs: The replications.
            meanwhile: What to call while the compiled step runs on another thread.
            batch_sizes: For the ledger, if the procedure once saw them in several batches.
        """
        had_results_in_hand = bool(self.journal.in_hand)
        outputs = self.journal.mark_seen(pairs, batch_sizes)
        self.numbering.record(pairs)
        if self.earlier.results:
            self._spent_anew += self._cost_beyond_earlier(pairs)
        is_planned = pairs == self.batch
        if is_planned:
            self._replaced += self.plan.replaced
        if self.failures and (had_results_in_hand or not is_planned):
            # Results that were not asked for may pass over failures too.
            passed = filter(self.numbering.is_passed, self.failures)
            self._replaced = list(dict.fromkeys([*self._replaced, *passed]))
        batch = self.as_batch(pairs, outputs)
        if self.plan.given_up:
            self._given_up += self.plan.given_up
            self._replaced = self.replaced
            batch = batch._replace(failed=self.plan.given_up)
        try:
            self.stepper.feed(batch, meanwhile)
        finally:
            # Even if the procedure raises, it has been shown this batch.
            self.replan()

    def as_batch(self, pairs: list[Pair], outputs: list[Output]) -> Batch:
        """Return results in the form in which a stepper takes them."""
        return Batch(
            owners=[index for index, _ in pairs],
            values=self.responses.shown(outputs),
            rounds=[round_of(number) for _, number in pairs] if self.in_rounds else None,
        )

    def feed_in_hand(self, last: bool = False) -> None:
        """Show the procedure every result in hand that it can use now.

        With `last`, none is kept back for a partner that may yet come.
        """
        while pairs := usable_now(self, last):
            self.feed(pairs)

    def feed_part(self) -> None:
        """Of an incomplete stage, show each alternative's results up to its first missing one.

        Those beyond it would favour the replications that end soonest.
        """
        if self.bound.takes_any_data and self.first_stage_done():
            return
        places = {}
        counts = collections.Counter[int]()
        first_missing: dict[int, int] = {}
        for pair in self.batch:
            index = pair[0]
            places[pair] = counts[index]
            counts[index] += 1
            if pair not in self.journal.waiting:
                first_missing.setdefault(index, places[pair])
        if first_missing and (self.in_rounds or self.bound.pairs_rounds):
            first_missing = dict.fromkeys(counts, min(first_missing.values()))
        pairs = [pair for pair in self.batch if places[pair] < first_missing.get(pair[0], np.inf)]
        if pairs:
            self.feed(pairs)

    def catch_up(self) -> None:
        """Take the looks that are due. None is while a batch that was handed out is incomplete."""
        if self.asked:
            if self.outstanding():
                return
            self.feed(self.batch)
            self.asked = False
        self.feed_in_hand()
        if self.journal.in_hand:
            self.replan()
        while self.plan.has_work and not self.outstanding():
            self.feed(self.batch)
            self.feed_in_hand()
