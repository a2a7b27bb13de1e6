"""What a run would ask for next, so that workers can run it ahead.

A copy of the procedure is fed the results that are in, and stand-ins for the others. Nothing of
this reaches the run itself: a poor forecast costs time, and changes no result.
"""

import copy
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bayesrs.running.numbering import Numbering
from bayesrs.running.run import Run
from bayesrs.running.stepper import Stepper
from bayesrs.storage.files import Output, Pair

# Steps of this size around a circle cover it evenly, however many are taken.
_GOLDEN = (5**0.5 - 1) / 2
# Each future starts its stand-ins at another quantile; a later one is tried when a run would end.
_FIRST_QUANTILES = 0.5, 0.2, 0.8, 0.05, 0.95
# Unless they are 0 or 1, stand-ins are drawn this far towards their mean. At 0 their noise
# misleads, and at 1 their variance collapses; either triples the work that is not used.
_PULL = 0.5
# The most seconds for which it keeps the run from results that have come in.
_SLICE = 0.002
_MOST_FURTHER_ROUNDS = 64


class _StandIns:
    """An alternative's own outputs again, so that its estimates hold and any bounds are kept."""

    def __init__(self, run: Run, waiting: dict[Pair, Output]) -> None:
        owners = np.append(run.ledger.first()[0], np.fromiter((i for i, _ in waiting), int))
        parts = run.ledger.rows(), np.array(list(waiting.values()))
        rows = np.concatenate([part.reshape(len(part), -1) for part in parts if len(part)])
        self._counts = np.bincount(owners, minlength=run.setting.k)
        self._starts = self._counts.cumsum() - self._counts
        sums = np.transpose([np.bincount(owners, column) for column in rows.T])
        pull = _PULL * ~np.isin(rows, (0, 1)).all(axis=0)
        rows += pull * (sums[owners] / self._counts[owners, None] - rows)
        self._rows = rows[np.lexsort((rows[:, 0], owners))]

    def of(self, index: int, quantile: float) -> Output:
        """Any alternative's will do for one that has none."""
        count = self._counts[index]
        start, count = (self._starts[index], count) if count else (0, len(self._rows))
        row = self._rows[start + int(quantile % 1 * count)].tolist()
        return tuple(row) if len(row) > 1 else row[0]


def _more_of(chosen: Any, numbering: Numbering, stepper: Stepper, owed: Any = 0) -> Iterator[Pair]:
    """For want of a better guess, further rounds of these alternatives, within the budget."""
    for more in range(_MOST_FURTHER_ROUNDS):
        if stepper.spent + owed + (more + 1) * stepper.cost_of(chosen) > stepper.limit:
            return
        yield from ((i, numbering.next_number(i) + more) for i in np.flatnonzero(chosen).tolist())


def _futures(run: Run) -> Iterator[Pair | int]:
    """After each step comes the count that it has reached, so that the caller can pause."""
    waiting, begun, numbered = (
        dict(run.journal.waiting),
        copy.copy(run.stepper),
        copy.copy(run.numbering),
    )
    if not (waiting or len(run.ledger)):
        numbered.record(run.batch)
        yield from _more_of(begun.request > 0, numbered, begun, begun.cost_of(begun.request))
        return
    stand_ins = _StandIns(run, waiting)
    for first in _FIRST_QUANTILES:
        stepper, numbering, used = copy.copy(begun), copy.copy(numbered), dict[int, int]()
        while batch := numbering.plan(stepper.request, run.failures, {}).batch:
            yield from (pair for pair in batch if pair not in waiting)
            values = []
            for pair in batch:
                if (value := waiting.get(pair, run.journal.waiting.get(pair))) is None:
                    turn = used[pair[0]] = used.get(pair[0], -1) + 1
                    turn = pair[1] - numbered.next_number(0) if run.in_rounds else turn
                    value = stand_ins.of(pair[0], first + turn * _GOLDEN)
                values.append(value)
            numbering.record(batch)
            try:
                stepper.feed(run.as_batch(batch, values)._replace(rounds=None))
            except ValueError:
                # The procedure has stalled on data that are not real.
                break
            yield stepper.total
    if run.bound.takes_any_data:
        # Such a run often goes on for longer than its estimates suggest.
        yield from _more_of(np.isin(np.arange(run.setting.k), list(used)), numbering, stepper)


class _Reader:
    """Of one forecast, while the run moves on."""

    def __init__(self, run: Run, is_sent: Callable[[Pair], bool]) -> None:
        self._run, self._is_sent, self._items = run, is_sent, _futures(run)
        self.reached: float = 0
        """How far its first future has gone; infinite once that has ended."""
        self.seconds = 0.0

    def take(self, count: int, seconds: float) -> list[Pair] | None:
        """Up to so many that have no result, soonest first; None if it needs more time for one."""
        started = time.monotonic()
        pairs = self._read(count, started + seconds)
        self.seconds += time.monotonic() - started
        return pairs

    def _read(self, count: int, last: float) -> list[Pair] | None:
        pairs: dict[Pair, None] = {}
        for item in self._items:
            if isinstance(item, int):
                self.reached = item if item > self.reached else math.inf
                if time.monotonic() > last:
                    return list(pairs) or None
            elif not (self._run.is_settled(item) or self._is_sent(item)):
                pairs[item] = None
                if len(pairs) == count:
                    return list(pairs)
        self.reached = math.inf
        return list(pairs)


def likely_pairs(run: Run, count: int, is_sent: Callable[[Pair], bool]) -> list[Pair]:
    return _Reader(run, is_sent).take(count, math.inf) or []


class Forecast:
    """Made anew as results come in. The last one stands in while a new one catches up with it."""

    def __init__(self, run: Run) -> None:
        self._run, self._known, self._empty_since = run, -1, math.inf
        self._readers: list[_Reader] = []

    def take(
        self, count: int, is_sent: Callable[[Pair], bool], patience: float
    ) -> list[Pair] | None:
        """As `_Reader.take`. `patience` is how long a worker may wait for the newest forecast."""
        run, readers, now = self._run, self._readers, time.monotonic()
        # One that was quick to make, and has served, can as well be made again.
        is_cheap = bool(readers) and readers[0].seconds < patience / 2 and self._empty_since > now
        if readers[1:] and (is_cheap or readers[0].reached >= readers[1].reached):
            readers.pop()
        known = len(run.ledger) + len(run.journal.waiting) + len(run.failures)
        if known != self._known and len(readers) < 2:
            self._known = known
            readers.insert(0, _Reader(run, is_sent))
        is_late = now - self._empty_since > patience
        if (pairs := readers[0].take(count, _SLICE / 4 if is_late else _SLICE)) is not None:
            self._empty_since = math.inf
            return pairs
        self._empty_since = min(self._empty_since, now)
        return (readers[1].take(count, _SLICE) or None) if is_late and readers[1:] else None
