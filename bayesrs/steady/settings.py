"""What a user may say about the runs of a steady-state simulation."""

import dataclasses
import re
from collections.abc import Iterable, Sequence

import numpy as np

from bayesrs import _checks, _fields
from bayesrs._fields import Checked
from bayesrs.numerics.arrays import Floats

# A duration belongs to a customer, and so cannot be a level of the system.
_DURATIONS = "wait", "delay", "latency", "sojourn", "time", "duration", "tardiness", "lateness"
_WORD = re.compile("[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


def _as_int_if_whole(value: float) -> float:
    """A simulator that counts customers needs an integer."""
    return int(value) if value.is_integer() else value


def _checked_warm_up(value: object) -> float:
    return _as_int_if_whole(_checks.not_negative("warm_up", value))


def _checked_length(value: object) -> float:
    return _as_int_if_whole(_checks.positive("length", value))


def _checked_name(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be the name of a column, got {value!r}")
    return value


def _checked_tallies(value: object) -> tuple[str, ...]:
    names = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(_checked_name("each of tallies", name) for name in names)


@dataclasses.dataclass(frozen=True)
class SteadyState(Checked):
    """For `steady_state=`: a replication is the mean of one run beyond its warm-up.

    The simulator is called as `simulate(design, rng, length)`, and returns that run's observations
    in time order: an array, or a table with a column for each response. `length` counts the
    observations. If the table has a time column, it is the time to simulate, from zero.

    A pilot finds whatever is left out. `steady_state=True` leaves out everything.

    Args:
        warm_up: How much of each run to delete, in the units of `length`.
        length: The length of each run, its warm-up included.
        time: The name of the time column, in capitals or not.
        tallies: In a table with a time column, the responses to average over the rows, such as
            each customer's wait. The others are levels, such as a queue's size, which hold until
            the next row and are averaged over time. By default the tallies are the responses that
            are named as durations, such as wait, delay, latency or flow_time.

    Example:
        >>> import bayesrs as brs
        >>> def simulate(mean, rng, length):
        ...     return rng.normal(mean, 10, length) + [100 * 0.9**t for t in range(length)]
        >>> result = brs.select(simulate, [0, 1, 3], brs.Bayesian(0.5), steady_state=True)
        >>> result.selected, result.warm_up, result.run_length
        (3, 500, 6000)
    """

    warm_up: float | None = _fields.by(_checked_warm_up, None)
    length: float | None = _fields.by(_checked_length, None)
    _: dataclasses.KW_ONLY
    time: str = _fields.checked(_checked_name, "time")
    tallies: Sequence[str] | None = _fields.by(_checked_tallies, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.warm_up is not None and self.length is not None and self.warm_up >= self.length:
            raise ValueError(
                f"a warm-up of {self.warm_up:,} leaves nothing of a run of {self.length:,}; the "
                "length includes the warm-up"
            )

    @property
    def needs_pilot(self) -> bool:
        return self.warm_up is None or self.length is None

    @property
    def leaves_both(self) -> bool:
        """Whether the pilot chooses both the warm-up and the length."""
        return self.warm_up is None and self.length is None

    def is_tally(self, response: str, values: Floats) -> bool:
        """Return whether a response of a table with a time column is averaged over its rows."""
        if self.tallies is not None:
            return response in self.tallies
        words = {word.lower().removesuffix("s") for word in _WORD.findall(response)}
        if any(duration.removesuffix("s") in words for duration in _DURATIONS):
            return True
        # A name such as "waiting" may be of a duration, or of a count of customers.
        has_fractions = bool((values % 1 > 0).any())
        return has_fractions and any(duration in response.lower() for duration in _DURATIONS)


SteadyStateArgument = SteadyState | bool | None


def checked_steady_state(value: object) -> SteadyState | None:
    """Return the settings that `steady_state=` stands for, or None for ordinary replications."""
    if isinstance(value, bool | np.bool_):
        return SteadyState() if value else None
    if not isinstance(value, SteadyState | None):
        raise TypeError(
            f"steady_state must be True, or SteadyState(warm_up=..., length=...); got {value!r}"
        )
    return value
