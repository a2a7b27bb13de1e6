"""Measures of a response's tail, which stand in the place of its mean."""

import dataclasses
import math
from typing import Any, ClassVar

from bayesrs import _checks, _fields
from bayesrs._display import label
from bayesrs._fields import Checked

# The Bayesian bootstrap is too sure until about this many outputs lie in the tail.
_FEWEST_IN_TAIL = 10


def checked_level(name: str, value: Any) -> float:
    if _checks.number(name, value) in (0, 1):
        raise ValueError(
            f"{name} must lie strictly between 0 and 1, got {value:g}: no number of replications "
            "shows the most extreme output that is possible"
        )
    return _checks.probability(name, value)


def _response(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be the name of a response, got {value!r}")
    return value


@dataclasses.dataclass(frozen=True)
class Tail(Checked):
    level: float = _fields.by(lambda level: checked_level("a quantile's level", level))
    of: str | None = _fields.checked(_response, None)

    averages: ClassVar[bool]
    column: ClassVar[str]
    """What a table calls it, in place of "mean"."""

    def share(self, sign: float) -> float:
        """Of the outputs that lie below it, once larger is better."""
        return self.level if sign > 0 and not self.averages else 1 - self.level

    @property
    def fewest(self) -> int:
        """The replications from which its posterior can be believed."""
        rarer = 1 - self.level if self.averages else min(self.level, 1 - self.level)
        return math.ceil(_FEWEST_IN_TAIL / rarer - 1e-6)

    @property
    def label(self) -> str:
        """For a table with several responses."""
        return f"{self.of or 'value'}_{'tail' if self.averages else 'q'}{self.level:g}"

    def __str__(self) -> str:
        share = f"mean of the worst {100 * (1 - self.level):.6g}%"
        words = share if self.averages else f"{self.level:g} quantile"
        return words + f" of {label(self.of)}" * bool(self.of)


@dataclasses.dataclass(frozen=True)
class Quantile(Tail):
    """For `objective=`: the value that this share of the replications do not exceed.

    It is a quantile over replications, not over the customers within one. For those, have the
    simulator return their quantile, and select by its mean. No normal law is assumed.

    Args:
        level: Such as 0.95 for a bad day's cost, or 0.05 for a bad day's profit.
        of: The response, if the simulator returns several.
    """

    averages, column = False, "quantile"


@dataclasses.dataclass(frozen=True)
class TailMean(Tail):
    """For `objective=`: the mean of the worst replications. `Guaranteed` needs `bounds` for it.

    Args:
        level: 0.95 is for the worst 5%: the highest when minimising, and otherwise the lowest.
        of: The response, if the simulator returns several.
    """

    averages, column = True, "tail_mean"
