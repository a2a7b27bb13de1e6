"""δ, absolute or relative, and when a known mean counts as good."""

import dataclasses
import re
import sys
from collections.abc import Hashable, Mapping
from typing import Any, cast

import numpy as np

from bayesrs import _checks
from bayesrs._display import label
from bayesrs.numerics.arrays import AnyArray, namespace
from bayesrs.numerics.pytree import Pytree

_PERCENTAGE = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e-\d+)?)\s*%\s*")
# Among laws this narrow, which stand in for point masses, a margin of LEAST lets ties pass.
NARROWEST = 1e-200
LEAST = 1e-160
# A difference of two floats may be out by this share of their size.
_ROUNDING = 4 * sys.float_info.epsilon


@dataclasses.dataclass(frozen=True)
class Relative(Pytree):
    """A Relative δ is this share of the best mean's size."""

    share: AnyArray | float

    def __format__(self, style: str) -> str:
        return f"{100 * self.share:.12g}%"


@dataclasses.dataclass(frozen=True, eq=False)
class Deltas(Pytree):
    """Deltas hold a δ for each of several objectives, and the names of those objectives."""

    sizes: AnyArray
    names: tuple[Hashable, ...] = ()

    _host_only = ("names",)

    def __format__(self, style: str) -> str:
        parts = [
            f"{size:{style or 'g'}} in {label(name)}"
            for size, name in zip(self.sizes, self.names, strict=True)
        ]
        return " and ".join(parts)


DeltaArgument = float | str | Mapping[str, float]
"""A δ as a user writes it: a number, a percentage, or a number for each objective."""
FixedDelta = float | AnyArray
"""A δ in the output's units. In compiled code it is an array."""
OneDelta = FixedDelta | Relative
"""The δ of one objective."""
BoundDelta = OneDelta | Deltas
"""A δ that has been checked, as a bound criterion or procedure holds it."""
DeltaLike = DeltaArgument | BoundDelta
"""A δ in either form, for what both users and the library supply."""


def checked_delta(value: object) -> BoundDelta:
    """Return the δ that a user gave as a number, a percentage, or a number for each objective."""
    if isinstance(value, Relative | Deltas):
        return value
    if isinstance(value, Mapping):
        return _checked_deltas(value)
    if isinstance(value, str) and value.strip().endswith("%"):
        return _checked_percentage(value)
    return _checks.delta(value)


def _checked_deltas(by_objective: Mapping[Hashable, object]) -> Deltas:
    for name, size in by_objective.items():
        if isinstance(size, str):
            raise ValueError(f"with several objectives delta must be a number for {name!r}")
    sizes = np.array([_checks.delta(size) for size in by_objective.values()])
    return Deltas(sizes, names=tuple(by_objective))


def _checked_percentage(text: str) -> Relative | float:
    match = _PERCENTAGE.fullmatch(text)
    if match is None or float(match[1]) >= 100:
        raise ValueError(f'a relative delta must be from "0%" to below "100%", got {text!r}')
    percent = float(match[1])
    return Relative(percent / 100) if percent else 0.0


def stored_delta(value: object) -> float | str | dict[Any, float]:
    """Return a checked δ in a form that a file can hold."""
    delta = checked_delta(value)
    if isinstance(delta, Deltas):
        return dict(zip(delta.names, delta.sizes.tolist(), strict=True))
    return delta if isinstance(delta, float) else f"{delta}"


def as_one_delta(delta: BoundDelta) -> OneDelta:
    """Return δ, for a caller who knows that there is only one objective."""
    return cast(OneDelta, delta)


def _size(values: AnyArray) -> AnyArray:
    # mypy cannot tell what `abs` returns for a union of array types.
    return cast(AnyArray, abs(values))


def allowance(delta: OneDelta, best: AnyArray) -> FixedDelta:
    """Return δ in the output's units, given the best mean."""
    if not isinstance(delta, Relative):
        return delta
    return delta.share * _size(best)


def headroom(delta: OneDelta, mean: AnyArray) -> FixedDelta:
    """Return how far above a mean the best may lie before that mean is bad.

    For a share s of the best, it is the h that solves h = s |mean + h|.
    """
    if not isinstance(delta, Relative):
        return delta
    xp = namespace(mean)
    return delta.share * _size(mean) / (1 - delta.share * xp.sign(mean))


def least_headroom(delta: OneDelta, lower: AnyArray, upper: AnyArray) -> FixedDelta:
    """Return the least `headroom` of any mean that lies between these limits."""
    nearest_to_zero = namespace(lower).clip(0.0, lower, upper)
    return headroom(delta, nearest_to_zero)


def margin(delta: OneDelta, mean: AnyArray) -> AnyArray:
    """Return the `headroom` under the rules of `is_good`.

    A gap of δ, to within rounding, is bad, and a tie is good.
    """
    xp = namespace(mean)
    room = headroom(delta, mean)
    rounding = _ROUNDING * (_size(mean) + room)
    return xp.where(room > 0, room - xp.minimum(rounding, room / 2), LEAST)


def is_good(mean: AnyArray, best: AnyArray, delta: OneDelta) -> AnyArray:
    """Return whether `mean` is less than delta below `best`, or is the best itself.

    A gap of exactly delta is bad. 0.3 − 0.2 is below 0.1 in floating point, so a gap within
    rounding of delta counts as delta.
    """
    allowed = allowance(delta, best)
    xp = namespace(mean, best, allowed)
    rounding = _ROUNDING * xp.maximum(_size(mean), _size(best))
    is_best = best <= mean
    is_near = best - mean < allowed - xp.minimum(rounding, allowed / 2)
    return is_best | is_near


def good_in(draws: AnyArray, delta: float) -> AnyArray:
    """Return 1 where an alternative is good in a draw, or else 0. At δ = 0, ties share the 1."""
    good = is_good(draws, draws.max(axis=1, keepdims=True), delta)
    sharers = 1 if delta else good.sum(axis=1, keepdims=True)
    return good / sharers
