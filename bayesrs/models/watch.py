"""Watching a run's outputs for rare events that could overturn its decision."""

import dataclasses
from typing import NamedTuple

import numpy as np

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.scenarios import Across
from bayesrs.data.stream import Stream
from bayesrs.models import rare_events
from bayesrs.models.caution import Contest
from bayesrs.numerics.arrays import AnyArray, namespace
from bayesrs.numerics.pytree import Pytree


class Watch(NamedTuple):
    """What the outputs so far say of rare events. Every array ends in an axis of responses.

    Attributes:
        n: Each design's replications; under scenarios, the fewest that it has in any.
        lows: The size of the largest rare fall that any design has shown, or zero.
        highs: That of the largest rare rise.
        unsettled: Under common random numbers, the rounds that each pair's difference still
            needs, because it is mostly one value.
    """

    n: AnyArray
    lows: AnyArray
    highs: AnyArray
    unsettled: AnyArray = None

    @np.errstate(all="ignore")
    def wanted(self, contest: Contest, room: AnyArray) -> AnyArray:
        """The replications that each design needs before rare events cannot use up this room.

        `room` is for each of the contest's claims. One that has none is in doubt already.
        """
        xp, claims = namespace(room), contest.claims
        n_first, n_second = claims.entries(xp.maximum(self.n, 1.0), np.inf)
        by_first = rare_events.allowance(self.lows[claims.response], n_first)
        by_second = rare_events.allowance(self.highs[claims.response], n_second)
        is_open = (room > 0) & (by_first + by_second > room)
        # Each side that takes more than its half of the room must shrink to fit.
        room_first = xp.maximum(room - by_second, room / 2)
        room_second = xp.maximum(room - by_first, room / 2)
        more_first = xp.where(is_open, n_first * (by_first / room_first - 1), 0)
        more_second = xp.where(is_open, n_second * (by_second / room_second - 1), 0)
        if self.unsettled is not None:
            rounds = self.unsettled[claims.first, claims.second, claims.response]
            rounds = xp.where(contest.is_of_pair, rounds, 0)
            more_first = xp.maximum(more_first, rounds)
            more_second = xp.maximum(more_second, rounds)
        designs = xp.concatenate([claims.first, claims.second])
        more = xp.where(designs == NOTHING, 0, xp.concatenate([more_first, more_second]))
        return largest_by(designs, xp.ceil(xp.clip(more, 0, 1e15)).astype(np.int64), self.n.size)


class Watched(NamedTuple):
    """What a run keeps of its outputs, in the shape of a round's values, for a `Watch`."""

    outputs: Stream
    differences: rare_events.Majority | None = None
    """For each pair, under common random numbers."""

    def add(self, values: AnyArray, sampled: AnyArray) -> "Watched":
        held = sampled[:, None] if values.ndim > 1 else sampled
        outputs = self.outputs.add(values, held)
        if self.differences is None:
            return Watched(outputs)
        return Watched(outputs, self.differences.add_differences(values, held, outputs.moments))


@dataclasses.dataclass(frozen=True)
class Watcher(Pytree):
    """What a `Watch` needs to know of the problem.

    Attributes:
        signs: Of each response, or one number if a round's values have no columns.
        is_open: Which responses to watch. The model of a tail allows for rare events itself.
        paired: Whether differences within a round are watched too.
    """

    signs: AnyArray
    is_open: AnyArray
    across: Across | None
    paired: bool

    @classmethod
    def of(cls, problem: SelectionProblem, paired: bool) -> "Watcher":
        is_open = np.array([c not in problem.tails for c in range(len(problem.columns))])
        return cls(problem.signs, is_open, problem.across, paired and problem.across is None)

    def start(self, k: int) -> Watched:
        columns = np.shape(self.signs)
        differences = rare_events.Majority.empty((k, k, *columns)) if self.paired else None
        return Watched(Stream.empty((k, *columns)), differences)

    def watch(self, watched: Watched) -> Watch:
        has_columns = np.ndim(self.signs) > 0
        outputs = watched.outputs if has_columns else watched.outputs.at(np.s_[:, None])
        moments = outputs.moments
        # The model of outputs that are 0 or 1 allows for rare ones itself.
        is_watched = self.is_open & ~moments.are_binary(self.signs).all(axis=0)
        lows, highs = rare_events.event_sizes(outputs)
        n = moments.n[:, 0]
        fewest = n if self.across is None else self.across.split(n).min(axis=1)
        watch = Watch(fewest, lows * is_watched, highs * is_watched)
        if watched.differences is None:
            return watch
        together = namespace(n).minimum(n[:, None], n)[..., None]
        lead = watched.differences.lead.reshape(n.size, n.size, -1)
        # Outputs that never vary are judged on their own, since they may be set by a formula.
        varies = (moments.squares > 0) & is_watched
        unsettled = rare_events.replications_due(together, lead, np.False_) * (
            varies[:, None] & varies
        )
        return watch._replace(unsettled=unsettled)


def largest_by(designs: AnyArray, values: AnyArray, k: int) -> AnyArray:
    """For each of k designs, the largest of its values, or zero."""
    largest = namespace(values).zeros(k, values.dtype)
    if isinstance(largest, np.ndarray):
        np.maximum.at(largest, designs, values)
        return largest
    return largest.at[designs].max(values)
