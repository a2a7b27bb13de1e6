"""Which replications meet a procedure's request."""

import itertools
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import NamedTuple

from bayesrs.numerics.arrays import Integers
from bayesrs.storage.files import MOST_RECORDS, NEXT_ATTEMPT, Pair, round_of

Queues = Mapping[int, list[int]]
"""For an alternative's index, the numbers of its results in hand, in the order to use them."""


class Plan(NamedTuple):
    batch: list[Pair]
    """Alternative by alternative, and each one's in the order that the procedure will see them."""
    replaced: dict[Pair, int]
    """The failures that it passes over, each with how many of its alternative's in a row."""


class Numbering:
    """Each alternative's replications are numbered from 0, and a failed number is skipped.

    In rounds of common random numbers a replication's number is that of its round, so one that
    sits a round out skips that number. One that fails tries again on a stream of its own, and the
    others keep their results: to replace the whole round would bias their means.
    """

    def __init__(self, k: int, in_rounds: bool) -> None:
        self._in_rounds = in_rounds
        self._next = [0] * (1 if in_rounds else k)

    def __copy__(self) -> "Numbering":
        other = Numbering(0, self._in_rounds)
        other._next = self._next[:]
        return other

    def next_number(self, index: int) -> int:
        return self._next[0 if self._in_rounds else index]

    def is_passed(self, pair: Pair) -> bool:
        """Whether the run has gone beyond this replication."""
        index, number = pair
        return (round_of(number) if self._in_rounds else number) < self.next_number(index)

    def record(self, pairs: Iterable[Pair]) -> None:
        following = self._next
        for index, number in pairs:
            if self._in_rounds:
                index, number = 0, round_of(number)
            if number >= following[index]:
                following[index] = number + 1

    def plan(self, request: Integers, failed: Container[Pair], in_hand: Queues) -> Plan:
        """What is in hand comes first. More failures can only add to what a plan has run."""
        (indices,) = request.nonzero()
        counts = dict(zip(indices.tolist(), request[indices].tolist(), strict=True))
        if (total := sum(counts.values())) > MOST_RECORDS:
            raise ValueError(
                f"the procedure asks for {total:,} replications at once, and a run can hold at "
                f"most {MOST_RECORDS:,}; take a larger delta, or a smaller n0 or batch"
            )
        plan = Plan([], {})
        rounds = self.open_rounds(in_hand) if self._in_rounds else []
        for index, count in counts.items():
            if self._in_rounds:
                for number in itertools.islice(self._numbers(index, rounds), count):
                    attempts = itertools.count(number, NEXT_ATTEMPT)
                    _add_next(plan, index, attempts, failed)
            else:
                numbers = self._numbers(index, in_hand.get(index, []))
                for _ in range(count):
                    _add_next(plan, index, numbers, failed)
        return plan

    def open_rounds(self, in_hand: Queues) -> list[int]:
        """The rounds still to come of which some result is in hand."""
        rounds = {round_of(number) for numbers in in_hand.values() for number in numbers}
        return sorted(number for number in rounds if number >= self._next[0])

    def _numbers(self, index: int, in_hand: list[int]) -> Iterator[int]:
        first_new = max(self.next_number(index), max(in_hand, default=-1) + 1)
        return itertools.chain(in_hand, itertools.count(first_new))


def _add_next(plan: Plan, index: int, numbers: Iterator[int], failed: Container[Pair]) -> None:
    """Add the first of these replications that has not failed."""
    for in_a_row, number in enumerate(numbers, 1):
        if (index, number) not in failed:
            plan.batch.append((index, number))
            return
        plan.replaced[index, number] = in_a_row
