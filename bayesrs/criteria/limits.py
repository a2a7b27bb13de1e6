"""Limits on the means or the quantiles of responses."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayesrs import _checks, _fields
from bayesrs._fields import Checked
from bayesrs.data.tails import Quantile, checked_level
from bayesrs.numerics.arrays import AnyArray, namespace


@dataclasses.dataclass(frozen=True)
class Constraint(Checked):
    limit: float = _fields.checked(_checks.number)
    tolerance: float = _fields.checked(_checks.not_negative, 0.0)
    _: dataclasses.KW_ONLY
    bounds: tuple[float, float] | None = _fields.by(_checks.bounds, None)
    quantile: float | None = _fields.checked(checked_level, None)

    sign: ClassVar[float]

    def tail(self, response: str) -> Quantile | None:
        return None if self.quantile is None else Quantile(self.quantile, response)


@dataclasses.dataclass(frozen=True)
class AtMost(Constraint):
    """An upper limit on a response's mean, for `constraints={"wait": AtMost(5.0, 0.1)}`.

    Args:
        limit: The highest mean that is feasible.
        tolerance: Within this distance of the limit, either verdict will do. The selection may
            miss the limit by so much, and an alternative that meets it by less may be passed
            over. Without one, a mean near the limit takes many replications, so a run has a
            default budget of 10,000 for each alternative.
        bounds: (low, high), which no output of this response can lie outside. `Guaranteed` then
            allows it any law.
        quantile: To limit this quantile over the replications in place of the mean: with 0.95,
            at most one replication in twenty may exceed the limit. See `Quantile`.
    """

    sign = -1.0


@dataclasses.dataclass(frozen=True)
class AtLeast(Constraint):
    """A lower limit on a response's mean. The arguments are those of `AtMost`."""

    sign = 1.0


SELECTABLE, FEASIBLE, RIVAL = SPARES = -1, 0, 1
"""How many tolerances an alternative must have to spare."""


class Limits(NamedTuple):
    """The constraints as arrays, with each response's sign such that it must reach its floor."""

    floor: AnyArray
    tolerance: AnyArray

    def bar(self, spare: Any) -> AnyArray:
        """The floors with so many tolerances added, less a rounding error."""
        bar = self.floor + spare * self.tolerance
        return bar - 1e-15 * abs(bar)

    def slack(self, means: AnyArray, spare: float) -> AnyArray:
        return means - self.bar(spare)

    def met(self, means: AnyArray, spare: float) -> AnyArray:
        return (self.slack(means, spare) >= 0).all(axis=-1)


def in_scales(slack: AnyArray, scales: AnyArray) -> AnyArray:
    """A mean that is known exactly is very far inside or outside its limit."""
    xp, varies = namespace(slack), scales > 0
    known = xp.where(slack >= 0, 1e100, -1e100)
    return xp.where(varies, slack / xp.where(varies, scales, 1.0), known)


class Constraints(NamedTuple):
    """Each limit, with the name of its response."""

    each: tuple[tuple[str, Constraint], ...]

    @classmethod
    def of(cls, given: Any) -> "Constraints | None":
        if given is None:
            return None
        example = 'constraints must be a dict such as {"wait": AtMost(5.0, tolerance=0.1)}'
        if not isinstance(given, Mapping):
            raise TypeError(f"{example}, got {given!r}")
        lists = {k: v if isinstance(v, list | tuple) else [v] for k, v in given.items()}
        each = tuple((name, limit) for name, limits in lists.items() for limit in limits)
        for name, limit in each:
            if not (isinstance(name, str) and isinstance(limit, AtMost | AtLeast)):
                raise TypeError(f"{example}, got {name!r}: {limit!r}")
        return cls(each) if each else None

    @property
    def by_response(self) -> dict[str, list[Constraint]]:
        """As a user may give them."""
        return {name: [c for own, c in self.each if own == name] for name, _ in self.each}

    @property
    def by_label(self) -> dict[str, list[Constraint]]:
        """By the columns of a result's tables."""
        labelled = ((t.label if (t := c.tail(name)) else name, c) for name, c in self.each)
        return Constraints(tuple(labelled)).by_response

    @property
    def limits(self) -> Limits:
        return Limits(*np.array([(c.sign * c.limit, c.tolerance) for _, c in self.each]).T)

    def __str__(self) -> str:
        return " and ".join(
            f"{c.tail(name) or name} {'≥' if c.sign > 0 else '≤'} {c.limit:g}"
            + f" (±{c.tolerance:g})" * bool(c.tolerance)
            for name, c in self.each
        )
