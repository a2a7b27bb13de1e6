"""Results that a run was given, rather than asked for, and the order in which it may use them.

They must all count. But neither their order nor their presence may depend on their values, as it
does in a sorted table, or when the quick runs are told first.
"""

import collections
import copy
import math
from collections.abc import Iterable, Set

import numpy as np

from bayesrs.data.replications import Replications
from bayesrs.running.numbering import Queues
from bayesrs.storage.files import Pair, round_of


class InHand:
    """The bookkeeping of those results. Their values are in the run's `waiting`.

    Attributes:
        pairs: The results in hand that the procedure has not seen yet.
        awaited: Replications that were handed out, and have neither a result nor a failure. One
            that lies before a result of its alternative is a gap, and what follows it waits.
        aside: Results that cannot count, as a proof's cannot if they follow a missing row.
        unordered: Results that were not asked for by their numbers, so that their order may have
            been set by their values.
    """

    def __init__(self, in_rounds: bool, shuffling_seed: int | None) -> None:
        """With a `shuffling_seed`, unordered results are used in a random order."""
        self._in_rounds, self._shuffling_seed = in_rounds, shuffling_seed
        self.pairs: set[Pair] = set()
        self.awaited: set[Pair] = set()
        self.aside: set[Pair] = set()
        self.unordered: set[Pair] = set()

    @property
    def shuffles(self) -> bool:
        return self._shuffling_seed is not None

    def copy(self) -> "InHand":
        other = copy.copy(self)
        other.pairs, other.awaited = set(self.pairs), set(self.awaited)
        other.aside = set(self.aside)
        return other

    def _place(self, number: int) -> int:
        return round_of(number) if self._in_rounds else number

    def queues(self, beyond_gaps: bool = False) -> Queues:
        """Each alternative's numbers in the order to use them, by default up to its first gap."""
        if not self.pairs:
            return {}
        first_gaps: dict[int, float] = collections.defaultdict(lambda: math.inf)
        for index, number in () if beyond_gaps else self.awaited:
            first_gaps[index] = min(first_gaps[index], self._place(number))
        queues: dict[int, list[int]] = {}
        for index, number in sorted(self.pairs, key=lambda pair: (pair[0], self._place(pair[1]))):
            if self._place(number) < first_gaps[index]:
                queues.setdefault(index, []).append(number)
        return {index: self._shuffled(index, numbers) for index, numbers in queues.items()}

    def _shuffled(self, index: int, numbers: list[int]) -> list[int]:
        if self._shuffling_seed is None or not self.unordered:
            return numbers
        places = [at for at, number in enumerate(numbers) if (index, number) in self.unordered]
        rng = np.random.default_rng([self._shuffling_seed, index, numbers[0]])
        shuffled = np.array(numbers)
        shuffled[places] = rng.permutation(shuffled[places])
        return shuffled.tolist()

    def with_gaps(self) -> list[Pair]:
        """The results in hand and the gaps that they wait for, each alternative's in order."""
        last: dict[int, int] = {}
        for index, number in self.pairs:
            last[index] = max(last.get(index, 0), self._place(number))
        gaps = {pair for pair in self.awaited if self._place(pair[1]) < last.get(pair[0], 0)}
        return self.together_with(gaps)

    def together_with(self, others: set[Pair]) -> list[Pair]:
        """The results in hand and these other replications, each alternative's in order."""
        whole = self.copy()
        whole.pairs |= others
        return pairs_in(whole.queues(beyond_gaps=True))

    def whole_rounds(self, members: Iterable[int]) -> list[Pair]:
        """The rounds in hand, up to the first that lacks one of these members or awaits any."""
        rounds: dict[int, list[Pair]] = collections.defaultdict(list)
        for pair in pairs_in(self.queues()):
            rounds[round_of(pair[1])].append(pair)
        needed, awaited = set(members), {round_of(number) for _, number in self.awaited}
        usable: list[Pair] = []
        for number in sorted(rounds):
            if number in awaited or not needed <= {index for index, _ in rounds[number]}:
                break
            usable += rounds[number]
        return sorted(usable, key=lambda pair: pair[0])


def pairs_in(queues: Queues, depth: int | None = None) -> list[Pair]:
    """Alternative by alternative, and at most so many of each."""
    return [(index, number) for index, numbers in queues.items() for number in numbers[:depth]]


def unsorted(data: Replications, unordered: Set[Pair]) -> Replications:
    """The data with the unordered results of a sorted table renumbered at random.

    The checks of the order would otherwise take the sorting for a drift.
    """
    labels, rng = [np.array(numbers) for numbers in data.numbers], np.random.default_rng(0)
    for index in sorted({index for index, _ in unordered}):
        is_unordered = [(index, number) in unordered for number in labels[index].tolist()]
        numbers = labels[index][is_unordered]
        steps = np.diff(data.values[index][is_unordered][np.argsort(numbers)])
        if (steps >= 0).all() or (steps <= 0).all():
            labels[index][is_unordered] = rng.permutation(numbers)
    return data._replace(labels=labels)
