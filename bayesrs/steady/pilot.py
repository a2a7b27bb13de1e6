"""One design's pilot: a few runs, made longer at each stage until they settle or plainly do not."""

import collections
import functools
import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrs.steady.series import Averages, Cut, Series
from bayesrs.steady.settings import SteadyState
from bayesrs.steady.trace import BINS, Trace, trace_of

RUNS = 4
"""A stage has this many runs, each on a stream of its own."""
RUNNING, SETTLED, UNSTABLE, FAILING = "running", "settled", "unstable", "failing"

# A length may be a time in any unit, so the first is short. Runs grow until they have enough rows.
_FIRST_LENGTH = 125
_FEWEST_ROWS = 800
_MOST_LENGTHENING = 8
# An output that has not changed at all may be waiting for the system to fill.
_FEWEST_CONSTANT_ROWS = 3200
_MOST_ROWS = 4_000_000
_MOST_LENGTH = 10**12
# This is about a week, if the unit is a second.
_LONGEST_WITHOUT_EVENTS = 500_000

# A design counts as unstable once its growth, in sds, times its runs' rows reaches one of these.
# A stable design that fills slowly looks the same at first, so it is given longer if it could win.
_EVIDENCE_IF_HOPELESS = 200_000
_EVIDENCE_OTHERWISE = 4_000_000
_MOST_GROWTH_COUNTED = 20

# With these, the pilot and the warm-ups of ten replications take under a third of the simulation.
_PILOT_LENGTH_IN_WARM_UPS = 4
_RUN_LENGTH_IN_WARM_UPS = 10
_STEPS_OF_WARM_UP = 20
_AIM_OF_BIAS = 1 / 20
"""The warm-up is made so long that the estimated bias is at most this share of the margin."""
# Without a margin, a bias must stay below the standard error of thousands of replications.
_SPREADS_IN_PLACE_OF_A_MARGIN = 0.01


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


class Aim(NamedTuple):
    """An Aim is what the decision asks of a response, as an objective or through a limit.

    Attributes:
        sign: 1 if larger is better, and otherwise −1.
        margin: A function of the response's mean that returns δ, or the limit's tolerance.
        floor: For a limit, the least signed mean that may be selected.
    """

    sign: float
    margin: Callable[[float], float]
    floor: float | None = None


Aims = Callable[[str], Sequence[Aim]]
"""This returns the aims of the response of a given name, which may have none."""


class Pilot(NamedTuple):
    """A Pilot is what the pilot runs of one design have shown so far.

    Attributes:
        status: "running", "settled", "unstable", or "failing" if its runs give no series.
        stages: How many stages it has had.
        spent: The length of all of its runs together.
        next_length: While it is running, the length of the next stage's runs.
        traces: Each response's trace at the last stage.
        levels: The responses that are averaged over time.
        cut: Once it has settled, the warm-up and the length of the design's replications.
    """

    status: str = RUNNING
    stages: int = 0
    spent: float = 0
    next_length: float = _FIRST_LENGTH
    traces: dict[str, Trace] = {}  # noqa: RUF012
    levels: Sequence[str] = ()
    cut: Cut | None = None

    @property
    def length(self) -> float:
        """The length of the last stage's runs."""
        return max((trace.length for trace in self.traces.values()), default=0)

    @property
    def is_set_aside(self) -> bool:
        return self.status in (UNSTABLE, FAILING)

    def as_stored(self) -> dict[str, Any]:
        traces = {name: trace._asdict() for name, trace in self.traces.items()}
        return self._asdict() | {"traces": traces}

    @classmethod
    def of_stored(cls, stored: dict[str, Any]) -> "Pilot":
        """Return the pilot of a file's record, or raise a TypeError, KeyError or ValueError."""
        traces = {name: Trace(**trace) for name, trace in dict(stored["traces"]).items()}
        cut = stored["cut"] and Cut(*stored["cut"])
        if cut and not 0 <= cut.warm_up < cut.length:
            raise ValueError("the warm-up leaves nothing of the run")
        return cls(**stored)._replace(traces=traces, cut=cut)

    def bias_in_margins(self, cut: Cut, aims: Aims) -> float:
        """Return the largest share of its margin by which the start may bias a response."""
        shares = [0.0]
        for name, trace in self.traces.items():
            if trace.spread and aims(name):
                margin = _margin_of(aims(name), trace.level)
                margin = margin or _SPREADS_IN_PLACE_OF_A_MARGIN * trace.spread
                shares.append(trace.bias(cut) / margin)
        return max(shares)


class Peers(NamedTuple):
    """Peers sum up the designs that have settled, for judging one that has not.

    Attributes:
        shortest: The least length at which any of them settled.
        levels: The median level of each response.
    """

    shortest: float
    levels: dict[str, float]

    @classmethod
    def of(cls, settled: Sequence[Pilot]) -> "Peers":
        levels = collections.defaultdict(list)
        for pilot in settled:
            for name, trace in pilot.traces.items():
                levels[name].append(trace.level)
        shortest = min((pilot.length for pilot in settled), default=math.inf)
        return cls(shortest, {name: statistics.median(each) for name, each in levels.items()})


def _margin_of(aims: Sequence[Aim], mean: float) -> float:
    return min((aim.margin(mean) for aim in aims), default=0.0)


def least_length(settings: SteadyState) -> float:
    """Return the shortest that the replications of any design can be."""
    return settings.length or _RUN_LENGTH_IN_WARM_UPS * (_FIRST_LENGTH // _PILOT_LENGTH_IN_WARM_UPS)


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
        margin = functools.partial(_margin_of, aims(name))
        traces[name] = trace_of([run.responses[name] for run in runs], length, margin)
    pilot = pilot._replace(traces=traces, levels=runs[0].levels)
    lengthening = max(trace.lengthening for trace in traces.values())
    if lengthening > 1 and _is_unstable(pilot, rows, aims, peers):
        return pilot._replace(status=UNSTABLE)
    lengthening = max(lengthening, _lengthening_for_rows(pilot, rows, peers))
    if lengthening == 1:
        return pilot._replace(status=SETTLED)
    if length * lengthening > _MOST_LENGTH:
        raise ValueError(f"its runs of length {length:,} have only {rows:,.0f} rows")
    return pilot._replace(next_length=length * lengthening)


def _lengthening_for_rows(pilot: Pilot, rows: float, peers: Peers) -> int:
    """Return how many times as long the runs must be to have enough rows to be judged."""
    # A level that is logged only when it changes may have few rows however long it runs.
    if pilot.length >= _MOST_LENGTHENING * peers.shortest:
        return 1
    is_constant = all(trace.is_constant for trace in pilot.traces.values())
    if is_constant and pilot.length > _LONGEST_WITHOUT_EVENTS:
        return 1
    lacking = (_FEWEST_CONSTANT_ROWS if is_constant else _FEWEST_ROWS) / max(rows, 1)
    doublings = max(math.ceil(math.log2(lacking)), 0)
    return min(2**doublings, _MOST_LENGTHENING)


def _is_unstable(pilot: Pilot, rows: float, aims: Aims, peers: Peers) -> bool:
    if rows >= _MOST_ROWS:
        return True
    for name, trace in pilot.traces.items():
        if trace.lengthening <= 2:
            continue
        is_hopeless = any(_is_hopeless(trace, aim, peers.levels.get(name)) for aim in aims(name))
        evidence = rows * min(abs(trace.growth), _MOST_GROWTH_COUNTED)
        if evidence >= (_EVIDENCE_IF_HOPELESS if is_hopeless else _EVIDENCE_OTHERWISE):
            return True
    return False


def _is_hopeless(trace: Trace, aim: Aim, usual: float | None) -> bool:
    """Return whether a response is getting worse, and is already too bad for its design to win."""
    if aim.sign * trace.growth >= 0:
        return False
    if aim.floor is not None:
        return aim.sign * trace.level < aim.floor
    return usual is not None and aim.sign * (usual - trace.level) > aim.margin(usual)


def cut_for(pilot: Pilot, aims: Aims, settings: SteadyState) -> Cut:
    """Return the warm-up and the length for a design that has settled. A given one is kept."""
    warm_up: float = math.ceil(pilot.length / _PILOT_LENGTH_IN_WARM_UPS)
    if settings.warm_up is not None:
        length = math.ceil(_RUN_LENGTH_IN_WARM_UPS * max(warm_up, settings.warm_up))
        return Cut(settings.warm_up, length)

    # No more than half of a given length is deleted.
    most = math.inf if settings.length is None else (settings.length // 2 or settings.length / 2)
    while True:
        cut = Cut(min(warm_up, most), settings.length or _RUN_LENGTH_IN_WARM_UPS * warm_up)
        if warm_up >= most or pilot.bias_in_margins(cut, aims) <= _AIM_OF_BIAS:
            return cut
        warm_up += math.ceil(pilot.length / _STEPS_OF_WARM_UP)
