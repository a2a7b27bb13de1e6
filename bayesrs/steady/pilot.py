"""What one design's pilot has shown, and the warm-up and the run length that follow from it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bayesrs.numerics.arrays import Floats
from bayesrs.steady.aims import Aims, margin_of
from bayesrs.steady.series import Cut
from bayesrs.steady.settings import SteadyState
from bayesrs.steady.trace import Trace

RUNNING, SETTLED, UNSTABLE, FAILING = "running", "settled", "unstable", "failing"

# A length may be a time in any unit, so the first is short.
_FIRST_LENGTH = 125

# With these, the pilot and the warm-ups of ten replications take under a third of the simulation.
# Shorter runs of a queue would also have means so skewed that a selection is too often wrong.
_PILOT_LENGTH_IN_WARM_UPS = 4
_RUN_LENGTH_IN_WARM_UPS = 12
_STEPS_OF_WARM_UP = 20
# The warm-up is made so long that the estimated bias is at most this share of the margin.
_AIM_OF_BIAS = 1 / 20
# Without a margin, a bias must stay below the standard error of thousands of replications.
_SPREADS_IN_PLACE_OF_A_MARGIN = 0.01
# A replication's mean should lie within about a third of a spread of the pilot's level.
_MOST_SPREADS_FROM_LEVEL = 1.2


class Pilot(NamedTuple):
    """A Pilot is what the pilot runs of one design have shown so far.

    Attributes:
        status: "running", "settled", "unstable", or "failing" if its runs give no series.
        stages: How many stages it has had.
        spent: The length of all of its runs together.
        next_length: While it is running, the length of the next stage's runs.
        traces: Each response's trace at the last stage.
        levels: The responses that are averaged over time.
        cut: The warm-up and the length of the design's replications, once they are chosen.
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
    def unsettled(self) -> list[str]:
        """The responses that had not settled at the last stage."""
        return [name for name, trace in self.traces.items() if trace.lengthening > 1]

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
                margin = margin_of(aims(name), trace.level)
                margin = margin or _SPREADS_IN_PLACE_OF_A_MARGIN * trace.spread
                shares.append(trace.bias(cut) / margin)
        return max(shares)

    def is_contradicted_by(self, means: Mapping[str, Floats], aims: Aims) -> bool:
        """Return whether replications' means lie much further from its levels than it would expect.

        The replications are longer than its runs and more in number, so they may show a slow change
        that it missed.
        """
        for name, trace in self.traces.items():
            if aims(name):
                allowed = max(
                    _MOST_SPREADS_FROM_LEVEL * trace.spread,
                    margin_of(aims(name), trace.level) / 2,
                    # The means of a constant response differ only by rounding.
                    1e-9 * abs(trace.level),
                )
                distances = means[name] - trace.level
                if math.hypot(*distances) / math.sqrt(distances.size) > allowed:
                    return True
        return False

    def reopened(self, replications: int, is_contradicted: bool) -> "Pilot":
        """Return the pilot without its cut, and with the cost of the replications that had it."""
        spent = self.spent + replications * (self.cut.length if self.cut else 0)
        pilot = self._replace(spent=spent, cut=None)
        if not is_contradicted:
            return pilot
        # The next runs are longer than the replications that showed the change.
        return pilot._replace(status=RUNNING, next_length=4 * self.length)


def least_length(settings: SteadyState) -> float:
    """Return the shortest that the replications of any design can be."""
    return settings.length or _RUN_LENGTH_IN_WARM_UPS * (_FIRST_LENGTH // _PILOT_LENGTH_IN_WARM_UPS)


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
