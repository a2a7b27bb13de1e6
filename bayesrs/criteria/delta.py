"""δ, absolute or relative, and when a known mean counts as good."""

import dataclasses
import re
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrs import _checks
from bayesrs._display import label
from bayesrs.numerics.arrays import AnyArray, namespace
from bayesrs.numerics.pytree import Pytree

_PERCENTAGE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")
# Among laws this narrow, which stand in for point masses, a margin of LEAST lets ties pass.
NARROWEST, LEAST = 1e-200, 1e-160


@dataclasses.dataclass(frozen=True)
class Relative(Pytree):
    """A δ that is this share of the best mean's size."""

    share: AnyArray

    def __format__(self, style: str) -> str:
        return f"{100 * self.share:g}%"


@dataclasses.dataclass(frozen=True, eq=False)
class Deltas(Pytree):
    """A δ for each of several objectives."""

    sizes: AnyArray
    names: tuple[Any, ...] = ()

    _host_only = ("names",)

    def __format__(self, style: str) -> str:
        each = zip(self.sizes, self.names, strict=True)
        return " and ".join(f"{size:{style or 'g'}} in {label(name)}" for size, name in each)


Delta = Any
"""A number in the output's units, a `Relative`, or `Deltas`."""


def checked_delta(value: Any) -> Delta:
    if isinstance(value, Relative | Deltas):
        return value
    if isinstance(value, Mapping):
        if relative := [name for name, own in value.items() if isinstance(own, str)]:
            raise ValueError(f"with several objectives delta must be a number for {relative[0]!r}")
        return Deltas(np.array(list(map(_checks.delta, value.values()))), tuple(value))
    if not (isinstance(value, str) and value.strip().endswith("%")):
        return _checks.delta(value)
    if not (match := _PERCENTAGE.fullmatch(value)) or float(match[1]) >= 100:
        raise ValueError(f'a relative delta must be from "0%" to below "100%", got {value!r}')
    return Relative(float(match[1]) / 100) if float(match[1]) else 0.0


def allowance(delta: Delta, best: AnyArray) -> AnyArray:
    """δ in the output's units, given the best mean."""
    return delta.share * abs(best) if isinstance(delta, Relative) else delta


def headroom(delta: Delta, own: AnyArray) -> AnyArray:
    """How far above a mean the best may lie before that mean is bad."""
    if not isinstance(delta, Relative):
        return delta
    return delta.share * abs(own) / (1 - delta.share * namespace(own).sign(own))


def least_headroom(delta: Delta, lower: AnyArray, upper: AnyArray) -> AnyArray:
    """Of a mean that lies between these limits."""
    return headroom(delta, namespace(lower).clip(0.0, lower, upper))


def margin(delta: Delta, own: AnyArray) -> AnyArray:
    """`headroom` with `is_good`'s rules: a gap of δ, to within rounding, is bad, and a tie good."""
    xp, room = namespace(own), headroom(delta, own)
    rounding = 4 * sys.float_info.epsilon * (abs(own) + room)
    return xp.maximum(room - xp.minimum(rounding, room / 2), LEAST)


def is_good(mean: AnyArray, best: AnyArray, delta: Delta) -> AnyArray:
    """Whether `mean` is less than delta below `best`, or is the best itself.

    A gap of exactly delta is bad. 0.3 − 0.2 is below 0.1 in floating point, so a gap within
    rounding of delta counts as delta.
    """
    xp = namespace(mean, best, delta := allowance(delta, best))
    rounding = 4 * sys.float_info.epsilon * xp.maximum(abs(mean), abs(best))
    return (best <= mean) | (best - mean < delta - xp.minimum(rounding, delta / 2))


def good_in(draws: AnyArray, delta: float) -> AnyArray:
    """1 where an alternative is good in a draw. At delta = 0 tied ones share that."""
    good = is_good(draws, draws.max(axis=1, keepdims=True), delta)
    return good / (1 if delta else good.sum(axis=1, keepdims=True))


def stored_delta(value: Any) -> Any:
    """Checked, in a form that a file can hold."""
    if isinstance(delta := checked_delta(value), Deltas):
        return dict(zip(delta.names, delta.sizes.tolist(), strict=True))
    return delta if isinstance(delta, float) else f"{delta}"
