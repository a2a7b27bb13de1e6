"""A pilot's stages: a few runs, made longer each time until they settle or plainly do not."""

import collections
import functools
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrs.steady.aims import Aim, Aims, margin_of
from bayesrs.steady.pilot import SETTLED, UNSTABLE, Pilot
from bayesrs.steady.series import Averages, Series
from bayesrs.steady.trace import BINS, Trace, trace_of

RUNS = 4
"""A stage has this many runs, each on a stream of its own."""

# Runs are not judged until they have so many rows.
_FEWEST_ROWS = 1600
# An output that has not changed at all may be waiting for the system to fill.
_FEWEST_CONSTANT_ROWS = 6400
# With so many values of a rare tally in a pilot run, a replication is all but sure to have one.
_FEWEST_OF_A_TALLY = 8
_MOST_LENGTHENING = 16
_TIMES_A_PEER_IF_QUIET = 4
_MOST_ROWS = 4_000_000
_MOST_LENGTH = 10**12
# This is about a week, if the unit is a second.
_LONGEST_WITHOUT_EVENTS = 500_000

# A design counts as unstable once its growth, in sds, times its runs' rows reaches one of these.
# A stable design that fills slowly looks the same at first, so it is given longer if it could win.
_EVIDENCE_IF_HOPELESS = 200_000
_EVIDENCE_OTHERWISE = 4_000_000
_GROWTH_COUNTED = 1, 30


class Profile(NamedTuple):
    """A Profile is what a worker keeps of one pilot run.

    Attributes:
        responses: The averages of each response in each bin.
        rows: The number of rows within the run's length.
        levels: The responses that were averaged over time.
    """

    responses: dict[str, Averages]
    rows: int
    levels: tuple[str, ...]

    @classmethod
    def of(cls, series: Series, length: float) -> "Profile":
        edges = np.linspace(0, length, BINS + 1)
        responses = {name: series.averages(name, edges) for name in series.responses}
        return cls(responses, int(np.searchsorted(series.times, length)), series.levels)

    @property
    def rarest_tally(self) -> float:
        """The fewest values that any response has which is averaged over the rows."""
        tallies = (each for name, each in self.responses.items() if name not in self.levels)
        return min((tally.weights.sum() for tally in tallies), default=math.inf)


class Peers(NamedTuple):
    """Peers sum up the designs that have settled, for judging one that has not.

    Attributes:
        shortest: The least length at which any of them settled.
        bars: For an objective, the level beyond which a design cannot hope to be selected.
    """

    shortest: float
    bars: dict[str, float]

    @classmethod
    def of(cls, settled: Sequence[Pilot], aims: Aims, top: int | None) -> "Peers":
        """`top` is how many are selected, or None if a design with a bad objective still may be."""
        shortest = min((pilot.length for pilot in settled), default=math.inf)
        feasible = [pilot for pilot in settled if _meets_limits(pilot, aims)]
        if top is None or len(feasible) < top:
            return cls(shortest, {})
        levels = collections.defaultdict(list)
        for pilot in feasible:
            for name, trace in pilot.traces.items():
                levels[name].append(trace.level)
        # Their levels are only rough, so a design must be behind half of them, and not just `top`.
        place = max(top - 1, (len(feasible) - 1) // 2)
        bars = {
            name: sorted(levels[name], reverse=aim.sign > 0)[place]
            for name in levels
            for aim in aims(name)
            if aim.floor is None
        }
        return cls(shortest, bars)


def _meets_limits(pilot: Pilot, aims: Aims) -> bool:
    traces = pilot.traces.items()
    return not any(aim.is_broken_by(trace.level) for name, trace in traces for aim in aims(name))


def after_stage(pilot: Pilot, runs: Sequence[Profile], aims: Aims, peers: Peers) -> Pilot:
    """Return a pilot after one more stage.

    Raises:
        ValueError: Runs of no length have enough rows to be judged.
    """
    length = pilot.next_length
    pilot = pilot._replace(stages=pilot.stages + 1)
    rows = statistics.mean(run.rows for run in runs)
    if not all(run.rows for run in runs):
        if length > (_MOST_LENGTH if rows else _LONGEST_WITHOUT_EVENTS):
            raise ValueError(f"its runs of length {length:,} have no observation")
        return pilot._replace(next_length=length * _MOST_LENGTHENING)

    traces = {}
    for name in runs[0].responses:
        margin = functools.partial(margin_of, aims(name))
        traces[name] = trace_of([run.responses[name] for run in runs], length, margin)
    pilot = pilot._replace(traces=traces, levels=runs[0].levels)
    if _is_unstable(pilot, rows, aims, peers):
        return pilot._replace(status=UNSTABLE)

    for_traces = max(trace.lengthening for trace in traces.values())
    lengthening = max(for_traces, _lengthening_for_rows(pilot, runs, peers))
    if lengthening == 1:
        return pilot._replace(status=SETTLED)
    if length * lengthening > _MOST_LENGTH:
        raise ValueError(f"its runs of length {length:,} have only {rows:,.0f} rows")
    return pilot._replace(next_length=length * lengthening)


def _lengthening_for_rows(pilot: Pilot, runs: Sequence[Profile], peers: Peers) -> int:
    """Return how many times as long the runs must be to have enough rows to be judged."""
    rows = statistics.mean(run.rows for run in runs)
    is_constant = all(trace.is_constant for trace in pilot.traces.values())
    lacking = (_FEWEST_CONSTANT_ROWS if is_constant else _FEWEST_ROWS) / rows
    # A level that is logged only when it changes may have few rows however long it runs.
    has_outlasted_peers = pilot.length >= _TIMES_A_PEER_IF_QUIET * peers.shortest
    if has_outlasted_peers or (is_constant and pilot.length > _LONGEST_WITHOUT_EVENTS):
        lacking = 1
    if rows < _MOST_ROWS / _MOST_LENGTHENING:
        rarest = statistics.mean(run.rarest_tally for run in runs)
        lacking = max(lacking, _FEWEST_OF_A_TALLY / max(rarest, 1))
    doublings = max(math.ceil(math.log2(lacking)), 0)
    return min(2**doublings, _MOST_LENGTHENING)


def _is_unstable(pilot: Pilot, rows: float, aims: Aims, peers: Peers) -> bool:
    if rows >= _MOST_ROWS:
        return bool(pilot.unsettled)
    growths = [abs(trace.growth) for trace in pilot.traces.values() if trace.is_far_from_settled]
    if not growths:
        return False
    needed = _EVIDENCE_IF_HOPELESS if is_hopeless(pilot, aims, peers) else _EVIDENCE_OTHERWISE
    return rows * np.clip(max(growths), *_GROWTH_COUNTED) >= needed


def is_hopeless(pilot: Pilot, aims: Aims, peers: Peers) -> bool:
    """Return whether some response is too bad for the design to win, and is not getting better."""
    return any(
        _is_too_bad(trace, aim, peers.bars.get(name)) and aim.sign * trace.growth < 1
        for name, trace in pilot.traces.items()
        for aim in aims(name)
        if trace.is_far_from_settled
    )


def _is_too_bad(trace: Trace, aim: Aim, bar: float | None) -> bool:
    if aim.floor is not None:
        return aim.is_broken_by(trace.level)
    return bar is not None and aim.sign * (bar - trace.level) > aim.margin(bar)
