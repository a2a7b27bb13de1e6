"""What a run would ask for next, so that workers can run it ahead.

A copy of the procedure is fed the results that are in, and stand-ins for the others. Nothing of
this reaches the run itself: a poor forecast costs time, and changes no result.
"""

import collections
import copy
import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from bayesrs.running.numbering import Numbering
from bayesrs.running.run import Run
from bayesrs.running.stepper import Stepper
from bayesrs.storage.files import Output, Pair

# Steps of this size around a circle cover it evenly, however many are taken.
_GOLDEN_STEP = (5**0.5 - 1) / 2
# Each rehearsal starts its stand-ins at another quantile. The next is tried when one has ended.
_FIRST_QUANTILES = 0.5, 0.2, 0.8, 0.05, 0.95
# Unless they are 0 or 1, stand-ins are shrunk this far towards their mean. At 0 their noise
# misleads, and at 1 their variance collapses; either triples the work that is not used.
_SHRINKAGE = 0.5
# A forecast works for at most this many seconds before the run collects new results.
_TIME_SLICE = 0.002
_MOST_FURTHER_ROUNDS = 64


class _StandIns:
    """The stand-ins for an alternative's missing results are its own outputs again.

    So its estimates hold, and any bounds on the outputs are kept.
    """

    def __init__(self, run: Run, waiting: dict[Pair, Output]) -> None:
        seen_owners, _ = run.ledger.first()
        waiting_owners = np.fromiter((index for index, _ in waiting), int)
        owners = np.append(seen_owners, waiting_owners)
        parts = [run.ledger.rows(), np.array(list(waiting.values()))]
        rows = np.concatenate([part.reshape(len(part), -1) for part in parts if len(part)])

        counts = np.bincount(owners, minlength=run.setting.k)
        sums = np.transpose([np.bincount(owners, column) for column in rows.T])
        means = sums[owners] / counts[owners, None]
        is_binary = np.isin(rows, (0, 1)).all(axis=0)
        rows += np.where(is_binary, 0.0, _SHRINKAGE) * (means - rows)

        # The rows are kept alternative by alternative, in the order of the objective.
        self._rows = rows[np.lexsort((rows[:, 0], owners))]
        self._counts = counts
        self._starts = counts.cumsum() - counts

    def at(self, index: int, quantile: float) -> Output:
        """Return an alternative's output at this quantile, which is taken modulo 1."""
        start = self._starts[index]
        count = self._counts[index]
        if not count:
            # Any alternative's outputs will do for one that has none.
            start = 0
            count = len(self._rows)
        row = self._rows[start + int(quantile % 1 * count)].tolist()
        return tuple(row) if len(row) > 1 else row[0]


class _Snapshot:
    """A _Snapshot holds a run as it stood when a forecast began. The run itself moves on."""

    def __init__(self, run: Run) -> None:
        self.waiting = dict(run.journal.waiting)
        self.stepper = copy.copy(run.stepper)
        self.numbering = copy.copy(run.numbering)


class _Rehearsal:
    """A _Rehearsal takes a copy of the procedure from a snapshot to its end, on stand-ins."""

    def __init__(
        self, run: Run, start: _Snapshot, stand_ins: _StandIns, first_quantile: float
    ) -> None:
        self._run = run
        self._start = start
        self._stand_ins = stand_ins
        self._first_quantile = first_quantile
        self._stepper = copy.copy(start.stepper)
        self._numbering = copy.copy(start.numbering)
        self._stand_ins_used = collections.Counter[int]()

    def steps(self) -> Iterator[Pair | int]:
        """Yield what each batch lacks, and then the total sample size that it brings."""
        while batch := self._next_batch():
            yield from (pair for pair in batch if pair not in self._start.waiting)
            outputs = [self._output_for(pair) for pair in batch]
            self._numbering.record(batch)
            try:
                self._stepper.feed(self._run.as_batch(batch, outputs)._replace(rounds=None))
            except ValueError:
                # The procedure has stalled on data that are not real.
                return
            yield self._stepper.total

    def further_rounds(self) -> Iterator[Pair]:
        """Yield rounds beyond the rehearsal's end, of the alternatives that needed stand-ins."""
        is_chosen = np.isin(np.arange(self._run.setting.k), list(self._stand_ins_used))
        return _further_rounds(is_chosen, self._numbering, self._stepper)

    def _next_batch(self) -> list[Pair]:
        return self._numbering.plan(self._stepper.request, self._run.failures, {}).batch

    def _output_for(self, pair: Pair) -> Output:
        """Return the real result if it has come in, and otherwise a stand-in."""
        output = self._start.waiting.get(pair, self._run.journal.waiting.get(pair))
        if output is not None:
            return output
        index, number = pair
        turn = self._stand_ins_used[index]
        self._stand_ins_used[index] += 1
        if self._run.in_rounds:
            # The stand-ins of one round share a quantile, as its outputs share random numbers.
            turn = number - self._start.numbering.next_number(0)
        return self._stand_ins.at(index, self._first_quantile + turn * _GOLDEN_STEP)


def _further_rounds(
    is_chosen: np.ndarray, numbering: Numbering, stepper: Stepper, cost_due: float = 0
) -> Iterator[Pair]:
    """Yield rounds of the chosen alternatives within the budget, for want of a better guess."""
    chosen = np.flatnonzero(is_chosen).tolist()
    round_cost = stepper.cost_of(is_chosen)
    for ahead in range(_MOST_FURTHER_ROUNDS):
        if stepper.spent + cost_due + (ahead + 1) * round_cost > stepper.limit:
            return
        for index in chosen:
            yield index, numbering.next_number(index) + ahead


def _predictions(run: Run) -> Iterator[Pair | int]:
    """Yield the replications that the run is likely to ask for, soonest first.

    After each step comes the total sample size that it has reached, so that the caller can pause.
    """
    start = _Snapshot(run)
    if not start.waiting and not len(run.ledger):
        # Without any result there are no stand-ins.
        start.numbering.record(run.batch)
        request = start.stepper.request
        cost_due = start.stepper.cost_of(request)
        yield from _further_rounds(request > 0, start.numbering, start.stepper, cost_due)
        return
    stand_ins = _StandIns(run, start.waiting)
    for first_quantile in _FIRST_QUANTILES:
        rehearsal = _Rehearsal(run, start, stand_ins, first_quantile)
        yield from rehearsal.steps()
    if run.bound.takes_any_data:
        # Such a run often goes on for longer than its estimates suggest.
        yield from rehearsal.further_rounds()


class _Reader:
    """A _Reader works through one forecast a little at a time, while the run moves on.

    Attributes:
        reached: The total sample size of its first rehearsal so far; infinite once that has ended.
        seconds: The time that it has taken in all.
    """

    def __init__(self, run: Run, is_sent: Callable[[Pair], bool]) -> None:
        self._run = run
        self._is_sent = is_sent
        self._predictions = _predictions(run)
        self.reached: float = 0
        self.seconds = 0.0

    def take(self, count: int, seconds: float) -> list[Pair] | None:
        """Return up to `count` replications that are neither settled nor sent, soonest first.

        It returns None if it needs more than these `seconds` to find one.
        """
        started = time.monotonic()
        pairs = self._read(count, deadline=started + seconds)
        self.seconds += time.monotonic() - started
        return pairs

    def _read(self, count: int, deadline: float) -> list[Pair] | None:
        # Rehearsals repeat each other, so the keys of a dict serve as an ordered set.
        pairs: dict[Pair, None] = {}
        for item in self._predictions:
            if isinstance(item, int):
                # The total falls back when the next rehearsal begins.
                self.reached = item if item > self.reached else math.inf
                if time.monotonic() > deadline:
                    return list(pairs) or None
            elif not (self._run.is_settled(item) or self._is_sent(item)):
                pairs[item] = None
                if len(pairs) == count:
                    return list(pairs)
        self.reached = math.inf
        return list(pairs)


def can_forecast(run: Run) -> bool:
    """On a space, the slightest change in a result leads to other designs, so nothing is likely.

    Nor can a design be run ahead of its pilot.
    """
    pilots_on_demand = run.lengths is not None and run.lengths.pilots_on_demand
    return run.setting.listing is None and not pilots_on_demand


def likely_pairs(run: Run, count: int, is_sent: Callable[[Pair], bool]) -> list[Pair]:
    """Return up to `count` replications that are likely to be wanted, however long that takes."""
    if not can_forecast(run):
        return []
    return _Reader(run, is_sent).take(count, math.inf) or []


class Forecast:
    """A Forecast is made anew as results come in.

    The previous one serves while a new one catches up with it.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._readers: list[_Reader] = []
        """The newest forecast, and perhaps the previous one after it."""
        self._ended_count = -1
        """How many replications had ended when the newest forecast began."""
        self._empty_since = math.inf
        """When the newest forecast began to come up empty; infinite while it gives answers."""

    def take(
        self, count: int, is_sent: Callable[[Pair], bool], patience: float
    ) -> list[Pair] | None:
        """Return up to `count` replications to run ahead, or None if it needs more time for one.

        `patience` is how many seconds a worker may wait for the newest forecast.
        """
        now = time.monotonic()
        self._drop_previous_if_needless(patience, now)
        self._renew(is_sent)
        is_late = now - self._empty_since > patience
        pairs = self._readers[0].take(count, _TIME_SLICE / 4 if is_late else _TIME_SLICE)
        if pairs is not None:
            self._empty_since = math.inf
            return pairs
        self._empty_since = min(self._empty_since, now)
        if is_late and len(self._readers) > 1:
            return self._readers[1].take(count, _TIME_SLICE) or None
        return None

    def _drop_previous_if_needless(self, patience: float, now: float) -> None:
        if len(self._readers) < 2:
            return
        newest, previous = self._readers
        # A forecast that was quick to make, and has served, can as well be made again.
        is_cheap = newest.seconds < patience / 2 and self._empty_since > now
        if is_cheap or newest.reached >= previous.reached:
            self._readers.pop()

    def _renew(self, is_sent: Callable[[Pair], bool]) -> None:
        """Begin a new forecast if more replications have ended, unless one is still catching up."""
        run = self._run
        ended_count = len(run.ledger) + len(run.journal.waiting) + len(run.failures)
        if ended_count != self._ended_count and len(self._readers) < 2:
            self._ended_count = ended_count
            self._readers.insert(0, _Reader(run, is_sent))
