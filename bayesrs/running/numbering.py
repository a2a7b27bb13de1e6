"""Which replications meet a procedure's request."""

import bisect
import collections
from collections.abc import Container, Iterable
from typing import NamedTuple

import numpy as np

from bayesrs.numerics.arrays import Integers
from bayesrs.storage.files import Pair


class Plan(NamedTuple):
    batch: list[Pair]
    """Sorted."""
    replaced: dict[Pair, int]
    """The failures that it passes over, each with how many of its alternative's in a row."""
    partners: list[Pair]
    """The rest of their rounds. They are run too, or timing would decide which failures show."""


class Numbering:
    """A failed replication's number is skipped, so the next stream replaces it.

    Under common random numbers a replication's number is that of its round. An alternative that
    sits a round out therefore skips that number, and a failure has the whole round replaced.
    """

    def __init__(self, k: int, crn: bool, in_hand: Iterable[Pair] = ()) -> None:
        """Without `crn`, the numbers `in_hand` come first, and gaps between them are skipped."""
        self._crn, self._next = crn, [0] * (1 if crn else k)
        self._in_hand: dict[int, list[int]] = {}
        for index, number in () if crn else sorted(in_hand):
            self._in_hand.setdefault(index, []).append(number)

    def __copy__(self) -> "Numbering":
        other = Numbering(0, self._crn)
        other._next, other._in_hand = self._next[:], self._in_hand
        return other

    def next_number(self, index: int) -> int:
        return self._from(index, self._next[0 if self._crn else index])

    def _from(self, index: int, number: int) -> int:
        held = self._in_hand.get(index)
        return held[bisect.bisect_left(held, number)] if held and number < held[-1] else number

    def record(self, pairs: Iterable[Pair]) -> None:
        following, apart = self._next, not self._crn
        for index, number in pairs:
            if number >= following[index * apart]:
                following[index * apart] = number + 1

    def without_gaps(self, pairs: list[Pair]) -> list[Pair]:
        """Of these, which are sorted, each alternative's up to the first number that it lacks."""
        ahead, kept = self.__copy__(), []
        for pair in pairs:
            if pair[1] == ahead.next_number(pair[0]):
                kept.append(pair)
                ahead.record([pair])
        return kept

    def plan(self, request: Integers, failed: Container[Pair]) -> Plan:
        """More failures can only add to what a plan has run, so none of it is in vain."""
        (indices,) = request.nonzero()
        counts = dict(zip(indices.tolist(), request[indices].tolist(), strict=True))
        plan = Plan([], {}, [])
        for index, count in counts.items():
            first = self.next_number(index)
            held = self._in_hand.get(index, ())
            numbers = [*held[(at := bisect.bisect_left(held, first)) : at + count]]
            first = numbers[-1] + 1 if numbers else first
            numbers += range(first, first + count - len(numbers))
            plan.batch.extend([(index, number) for number in numbers])
        if not failed or not any(map(failed.__contains__, plan.batch)):
            return plan
        plan.batch.clear()
        for together in [counts] if self._crn else ({i: count} for i, count in counts.items()):
            self._add_rounds(plan, together, failed)
        plan.batch.sort()
        return plan

    def _add_rounds(self, plan: Plan, counts: dict[int, int], failed: Container[Pair]) -> None:
        number = self.next_number(first := next(iter(counts)))
        for place in range(np.max(list(counts.values()))):
            members = [index for index, count in counts.items() if count > place]
            in_a_row: collections.Counter[int] = collections.Counter()
            while lost := [index for index in members if (index, number) in failed]:
                in_a_row.update(lost)
                plan.replaced.update({(index, number): in_a_row[index] for index in lost})
                plan.partners.extend((index, number) for index in members if index not in lost)
                number = self._from(first, number + 1)
            plan.batch.extend((index, number) for index in members)
            number = self._from(first, number + 1)
