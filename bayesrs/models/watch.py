"""Watching a run's outputs for rare events that could overturn its decision.

A `Watcher` knows the problem. It starts the `Watched` statistics that a run keeps, and at a look
turns them into a `Watch`, which says how many replications are still wanted.
"""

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
    """A Watch holds what the outputs so far say of rare events.

    Every array but `n` ends in an axis of responses.

    Attributes:
        n: Each design's sample size; under scenarios, the smallest that it has in any.
        lows: The size of the largest rare fall that any design has shown, or zero.
        highs: The size of the largest rare rise, or zero.
        unsettled: Under common random numbers, the rounds that each pair's difference still
            needs, because it is mostly one value.
    """

    n: AnyArray
    lows: AnyArray
    highs: AnyArray
    unsettled: AnyArray | None = None

    @np.errstate(all="ignore")
    def wanted(self, contest: Contest, room: AnyArray) -> AnyArray:
        """Return the further replications of each design after which rare events overturn no claim.

        `room` is how much of its lead each of the contest's claims can spare. A claim without any
        is in doubt already, and asks for nothing here.
        """
        xp = namespace(room)
        claims = contest.claims
        n_first, n_second = claims.entries(xp.maximum(self.n, 1.0), of_nothing=np.inf)
        # A claim is hurt by a fall of its first side, and by a rise of its second.
        fall = rare_events.allowance(self.lows[claims.response], n_first)
        rise = rare_events.allowance(self.highs[claims.response], n_second)
        is_threatened = (room > 0) & (fall + rise > room)

        # Each side that takes more than its half of the room must shrink to fit, as 1/n does.
        room_for_fall = xp.maximum(room - rise, room / 2)
        room_for_rise = xp.maximum(room - fall, room / 2)
        more_first = xp.where(is_threatened, n_first * (fall / room_for_fall - 1), 0)
        more_second = xp.where(is_threatened, n_second * (rise / room_for_rise - 1), 0)
        if self.unsettled is not None:
            rounds = self.unsettled[claims.first, claims.second, claims.response]
            rounds = xp.where(contest.is_of_pair, rounds, 0)
            more_first = xp.maximum(more_first, rounds)
            more_second = xp.maximum(more_second, rounds)

        designs = xp.concatenate([claims.first, claims.second])
        more = xp.where(designs == NOTHING, 0, xp.concatenate([more_first, more_second]))
        counts = xp.ceil(xp.clip(more, 0, 1e15)).astype(np.int64)
        return _largest_by_design(designs, counts, k=self.n.size)


def _largest_by_design(designs: AnyArray, values: AnyArray, k: int) -> AnyArray:
    """Return the largest value of each of k designs, or zero, where values[j] is of designs[j]."""
    largest = namespace(values).zeros(k, values.dtype)
    if isinstance(largest, np.ndarray):
        np.maximum.at(largest, designs, values)
        return largest
    return largest.at[designs].max(values)


class Watched(NamedTuple):
    """Watched holds what a run keeps of its outputs, in order to make a `Watch`.

    Attributes:
        outputs: The first four moments, in the shape of a round's values.
        differences: Under common random numbers, the vote on each pair's differences.
    """

    outputs: Stream
    differences: rare_events.Majority | None = None

    def add(self, values: AnyArray, sampled: AnyArray) -> "Watched":
        """Return what is kept after one more round."""
        is_new = sampled[:, None] if values.ndim > 1 else sampled
        outputs = self.outputs.add(values, is_new)
        if self.differences is None:
            return Watched(outputs)
        return Watched(outputs, self.differences.add_differences(values, is_new, outputs.moments))


@dataclasses.dataclass(frozen=True)
class Watcher(Pytree):
    """A Watcher holds what must be known of the problem to watch its outputs.

    Attributes:
        signs: The sign of each response, or one number if a round's values have no columns.
        is_open: Which responses to watch. The model of a tail allows for rare events itself.
        across: The reduction of each design's scenarios to one value, or None without scenarios.
        paired: Whether differences within a round are watched too.
    """

    signs: AnyArray | float
    is_open: AnyArray
    across: Across | None
    paired: bool

    @classmethod
    def of(cls, problem: SelectionProblem, paired: bool) -> "Watcher":
        columns = range(len(problem.columns))
        return cls(
            signs=problem.signs,
            is_open=np.array([column not in problem.tails for column in columns]),
            across=problem.across,
            paired=paired and problem.across is None,
        )

    def start(self, k: int) -> Watched:
        """Return what is kept before any output."""
        response_axis = np.shape(self.signs)
        outputs = Stream.empty((k, *response_axis))
        if not self.paired:
            return Watched(outputs)
        return Watched(outputs, rare_events.Majority.empty((k, k, *response_axis)))

    def watch(self, watched: Watched) -> Watch:
        """Return what the outputs so far say of rare events."""
        has_columns = np.ndim(self.signs) > 0
        outputs = watched.outputs if has_columns else watched.outputs.at(np.s_[:, None])
        moments = outputs.moments
        # The model of outputs that are 0 or 1 allows for rare ones itself.
        is_watched = self.is_open & ~moments.are_binary(self.signs).all(axis=0)
        falls, rises = rare_events.event_sizes(outputs)
        n = moments.n[:, 0]
        watch = Watch(
            n=n if self.across is None else self.across.split(n).min(axis=1),
            lows=falls * is_watched,
            highs=rises * is_watched,
        )
        if watched.differences is None:
            return watch

        shared_rounds = namespace(n).minimum(n[:, None], n)[..., None]
        lead = watched.differences.lead.reshape(n.size, n.size, -1)
        rounds_due = rare_events.replications_due(shared_rounds, lead, binary=np.False_)
        # Outputs that never vary are judged on their own, since they may be set by a formula.
        varies = (moments.squares > 0) & is_watched
        both_vary = varies[:, None] & varies
        return watch._replace(unsettled=rounds_due * both_vary)
