"""What a decision asks of each response, which says how small a bias must be."""

from collections.abc import Callable, Sequence
from typing import NamedTuple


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

    def is_broken_by(self, mean: float) -> bool:
        return self.floor is not None and self.sign * mean < self.floor


Aims = Callable[[str], Sequence[Aim]]
"""This returns the aims of the response of a given name, which may have none."""


def margin_of(aims: Sequence[Aim], mean: float) -> float:
    """Return the smallest margin of these aims at a mean, or zero if there is none."""
    return min((aim.margin(mean) for aim in aims), default=0.0)
