"""The smallest set that holds a good alternative with a given probability.

P(S holds a good alternative) is the probability of a union of events, so it is increasing and
submodular in S: an alternative adds less to a larger set. A set misses if it holds no good one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.qmc import Estimate

EXHAUSTIVE_UP_TO = 12
"""Up to this many alternatives, the search is exhaustive."""
_MOST_EXCHANGES = 30
# Late picks of the greedy search hardly affect one another, so it picks in batches, whose size
# grows by one after every 50 picks.
_PICKS_PER_EXTRA_PICK = 50


class StandIn(NamedTuple):
    """A StandIn is a rough form of a belief, on which many sets can be compared quickly.

    Its tables have a row for each alternative, and a column for each of some equally likely draws.
    Given a draw, a set S misses with the probability Π_S bad × (1 − Σ_S best).

    Attributes:
        bad: The chance that the alternative is bad if it is not the best.
        best: The chance that it is the best. If that is zero throughout, one column will do.
    """

    bad: np.ndarray
    best: np.ndarray

    def greedy_order(self) -> list[int]:
        """Return all the alternatives, in an order in which each adds the most to those before."""
        bad = self.bad
        best = self.best
        k, draws = bad.shape
        has_best = best.any()
        bad_times_best = bad * best if has_best else best
        # In each draw, the set so far misses with the product of these two.
        all_bad = np.ones(draws, bad.dtype)
        none_best = np.ones(draws, bad.dtype)
        misses_alone = bad @ none_best - bad_times_best.sum(axis=1)

        order: list[int] = []
        while len(order) < k:
            misses = bad @ (all_bad * none_best)
            if has_best:
                misses = misses - bad_times_best @ all_bad
            misses[order] = np.inf
            count = min(1 + len(order) // _PICKS_PER_EXTRA_PICK, k - len(order))
            picks = np.lexsort((misses_alone, misses))[:count]
            order += picks.tolist()
            all_bad = all_bad * bad[picks].prod(axis=0)
            none_best = none_best - best[picks].sum(axis=0)

            # Draws in which the set can no longer miss are dropped once they are the majority.
            may_miss = all_bad > 0
            if may_miss.mean() < 0.5:
                open_draws = np.flatnonzero(may_miss)
                all_bad = all_bad[open_draws]
                none_best = none_best[open_draws]
                bad = _columns(bad, open_draws)
                best = _columns(best, open_draws)
                bad_times_best = _columns(bad_times_best, open_draws)
            if all_bad.size == 0:
                by_own_merit = np.argsort(misses_alone).tolist()
                return list(dict.fromkeys(order + by_own_merit))
        return order

    def one_fewer(self, members: list[int]) -> list[int]:
        """Drop a member, and then exchange members for outsiders while that helps."""
        members = self._without_least_useful(members)
        for _ in range(_MOST_EXCHANGES):
            outsider = self._most_useful_outsider(members)
            exchanged = self._without_least_useful([*members, outsider])
            if set(exchanged) == set(members):
                break
            members = exchanged
        return members

    def _most_useful_outsider(self, members: list[int]) -> int:
        all_bad = self.bad[members].prod(axis=0)
        none_best = 1 - self.best[members].sum(axis=0)
        open_draws = np.flatnonzero(all_bad)
        bad = _columns(self.bad, open_draws)
        best = _columns(self.best, open_draws)
        misses = bad @ (all_bad * none_best)[open_draws] - (bad * best) @ all_bad[open_draws]
        misses[members] = np.inf
        return int(misses.argmin())

    def _without_least_useful(self, members: list[int]) -> list[int]:
        bad = self.bad[members]
        best = self.best[members]
        # In a draw where two members are sure to be good, neither is missed.
        open_draws = np.flatnonzero((bad == 0).sum(axis=0) < 2)
        bad = _columns(bad, open_draws)
        best = _columns(best, open_draws)
        # The product over the other members is that of the earlier ones times that of the later.
        ones = np.ones_like(bad[:1])
        earlier_bad = np.cumprod(np.vstack([ones, bad[:-1]]), axis=0)
        later_bad = np.cumprod(np.vstack([ones, bad[:0:-1]]), axis=0)[::-1]
        no_other_best = 1 - best.sum(axis=0) + best
        misses_without = (earlier_bad * later_bad * no_other_best).sum(axis=1)
        dropped = misses_without.argmin()
        return members[:dropped] + members[dropped + 1 :]


def _columns(table: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Return the columns of these draws. A table with a single column has it for every draw."""
    return table.take(draws, axis=1, mode="clip") if table.shape[1] > 1 else table


def stand_in_from_draws(is_good: AnyArray) -> tuple[StandIn, list[int]]:
    """Return the stand-in for plain draws, and the alternatives in order of falling PGS.

    `is_good` has a row for each alternative and a column for each draw.
    """
    bad = np.ascontiguousarray(~is_good, np.float32)
    ranking = np.argsort(bad.sum(axis=1), kind="stable")
    return StandIn(bad=bad, best=np.zeros_like(bad[:, :1])), ranking.tolist()


def smallest_by_search(
    probability: Callable[[list[int]], Estimate], k: int, confidence: float
) -> list[int]:
    """Return the likeliest of the smallest sets that reach the confidence, by branch and bound.

    By submodularity, further members add to a set at most the sum of what each would add alone.
    """
    of_empty_set = Estimate(value=np.zeros(()), error=np.zeros(()))
    estimates: dict[frozenset[int], Estimate] = {frozenset(): of_empty_set}

    def limits(members: list[int]) -> tuple[AnyArray, AnyArray]:
        """Return the least and the most that a set's probability may be."""
        key = frozenset(members)
        if key not in estimates:
            estimates[key] = probability(members)
        value, error = estimates[key]
        return value - error, value + error

    best = list(range(k))
    to_beat: AnyArray | float = confidence

    def extend(members: list[int], candidates: list[int], places_left: int) -> None:
        nonlocal best, to_beat
        lower, upper = limits(members)
        if places_left == 0:
            if lower >= to_beat:
                best = members
                to_beat = upper
            return
        most_gain = {}
        for candidate in candidates:
            _, upper_with_candidate = limits([*members, candidate])
            most_gain[candidate] = upper_with_candidate - lower
        ranked = sorted(candidates, key=lambda candidate: -float(most_gain[candidate]))
        for rank in range(len(ranked) - places_left + 1):
            best_additions = ranked[rank : rank + places_left]
            if lower + sum(most_gain[candidate] for candidate in best_additions) < to_beat:
                break
            extend([*members, ranked[rank]], ranked[rank + 1 :], places_left - 1)

    for size in range(1, k):
        extend(members=[], candidates=list(range(k)), places_left=size)
        if len(best) == size:
            break
    return best


def small_by_greed(
    stand_in: StandIn, ranking: list[int], shortest_prefix: Callable[[list[int], int], int]
) -> list[int]:
    """Return a small set that reaches the confidence: a greedy one, improved by exchanges.

    Args:
        stand_in: It proposes the sets, but never decides that one suffices.
        ranking: A second order to try, which is the best one when δ = 0.
        shortest_prefix: Given an order and `most`, it returns how many leading alternatives
            suffice, or more than `most`.
    """
    order = stand_in.greedy_order()
    members = order[: shortest_prefix(order, len(order))]
    size = shortest_prefix(ranking, len(members))
    if size <= len(members):
        members = ranking[:size]
    while len(members) > 1:
        fewer = stand_in.one_fewer(members)
        size = shortest_prefix(fewer, len(fewer))
        if size > len(fewer):
            break
        members = fewer[:size]
    return members
