"""Measures of a response's tail, which stand in the place of its mean."""

import dataclasses
import math
from typing import ClassVar

from bayesrs import _checks, _display, _fields
from bayesrs._fields import Checked

# The Bayesian bootstrap is too sure until about this many outputs lie in the tail.
_FEWEST_IN_TAIL = 10


def checked_level(name: str, value: object) -> float:
    """Return the level of a tail, which must lie strictly between 0 and 1."""
    if _checks.number(name, value) in (0, 1):
        raise ValueError(
            f"{name} must lie strictly between 0 and 1, got {value:g}: no number of replications "
            "shows the most extreme output that is possible"
        )
    return _checks.probability(name, value)


def _checked_quantile_level(value: object) -> float:
    return checked_level("a quantile's level", value)


def _checked_response(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be the name of a response, got {value!r}")
    return value


@dataclasses.dataclass(frozen=True)
class Tail(Checked):
    """A Tail is a `Quantile` or a `TailMean`, which explain its fields."""

    level: float = _fields.by(_checked_quantile_level)
    of: str | None = _fields.checked(_checked_response, None)

    averages: ClassVar[bool]
    """Whether it is the mean of the outputs beyond the quantile, and not the quantile itself."""
    column: ClassVar[str]
    """What a table calls it, in place of "mean"."""

    def share(self, sign: float) -> float:
        """Return the share of the outputs below the quantile, once larger is better."""
        if self.averages:
            return 1 - self.level
        return self.level if sign > 0 else 1 - self.level

    @property
    def fewest(self) -> int:
        """The sample size from which its posterior can be believed."""
        share_in_tail = 1 - self.level if self.averages else min(self.level, 1 - self.level)
        return math.ceil(_FEWEST_IN_TAIL / share_in_tail - 1e-6)

    @property
    def label(self) -> str:
        """What a table with several responses calls it, such as "wait_q0.95"."""
        response = self.of or "value"
        kind = "tail" if self.averages else "q"
        return f"{response}_{kind}{self.level:g}"

    def __str__(self) -> str:
        if self.averages:
            measure = f"mean of the worst {100 * (1 - self.level):.6g}%"
        else:
            measure = f"{self.level:g} quantile"
        return f"{measure} of {_display.label(self.of)}" if self.of else measure


@dataclasses.dataclass(frozen=True)
class Quantile(Tail):
    """For `objective=`: the value that this share of the replications do not exceed.

    It is a quantile over replications, not over the customers within one. For those, have the
    simulator return their quantile, and select by its mean. No normal law is assumed.

    Args:
        level: Such as 0.95 for a bad day's cost, or 0.05 for a bad day's profit.
        of: The response, if the simulator returns several.
    """

    averages = False
    column = "quantile"


@dataclasses.dataclass(frozen=True)
class TailMean(Tail):
    """For `objective=`: the mean of the worst replications. `Guaranteed` needs `bounds` for it.

    Args:
        level: 0.95 is for the worst 5%: the highest when minimising, and otherwise the lowest.
        of: The response, if the simulator returns several.
    """

    averages = True
    column = "tail_mean"
