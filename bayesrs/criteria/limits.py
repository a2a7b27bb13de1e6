"""Limits on the means or the quantiles of responses."""

import dataclasses
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from bayesrs import _checks, _fields
from bayesrs._fields import Checked
from bayesrs.data.tails import Quantile, checked_level
from bayesrs.numerics.arrays import AnyArray, namespace


@dataclasses.dataclass(frozen=True)
class Constraint(Checked):
    """A Constraint is an `AtMost` or an `AtLeast`. Its `sign` is 1 if larger outputs meet it."""

    limit: float = _fields.checked(_checks.number)
    tolerance: float = _fields.checked(_checks.not_negative, 0.0)
    _: dataclasses.KW_ONLY
    bounds: tuple[float, float] | None = _fields.by(_checks.bounds, None)
    quantile: float | None = _fields.checked(checked_level, None)

    sign: ClassVar[float]

    def tail(self, response: str) -> Quantile | None:
        """Return the quantile of this response that is limited, or None if its mean is."""
        return None if self.quantile is None else Quantile(self.quantile, response)


@dataclasses.dataclass(frozen=True)
class AtMost(Constraint):
    """AtMost puts an upper limit on a mean, as in `constraints={"wait": AtMost(5.0, 0.1)}`.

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
    """AtLeast puts a lower limit on a response's mean. The arguments are those of `AtMost`."""

    sign = 1.0


# Each of these says how many tolerances an alternative must have to spare at every limit.
SELECTABLE = -1
"""Such an alternative may be selected."""
FEASIBLE = 0
"""Such an alternative meets the limits themselves."""
RIVAL = 1
"""Such an alternative may not be passed over, so the selection is compared with it."""
SPARES = SELECTABLE, FEASIBLE, RIVAL


class Limits(NamedTuple):
    """Limits hold the constraints as arrays, signed so that each response must reach its floor."""

    floor: AnyArray
    tolerance: AnyArray

    def bar(self, spare: AnyArray | float) -> AnyArray:
        """Return the floors with `spare` tolerances added, less a rounding error."""
        bar = self.floor + spare * self.tolerance
        return bar - 1e-15 * abs(bar)

    def slack(self, means: AnyArray, spare: float) -> AnyArray:
        """Return how far each signed mean lies above its `bar`."""
        return means - self.bar(spare)

    def met(self, means: AnyArray, spare: float) -> AnyArray:
        """Return whether the signed means, along the last axis, all reach their `bar`."""
        slack = self.slack(means, spare)
        return namespace(slack).all(slack >= 0, axis=-1)


def in_scales(slack: AnyArray, scales: AnyArray) -> AnyArray:
    """Return slack / scales. A mean that is known exactly is very far inside or outside."""
    xp = namespace(slack)
    varies = scales > 0
    if_known = xp.where(slack >= 0, 1e100, -1e100)
    safe_scales = xp.where(varies, scales, 1.0)
    return xp.where(varies, slack / safe_scales, if_known)


class Constraints(NamedTuple):
    """Constraints hold each of a problem's limits, with the name of its response."""

    each: tuple[tuple[str, Constraint], ...]

    @classmethod
    def of(cls, given: object) -> "Constraints | None":
        """Check a user's `constraints`, and return None if there are none."""
        if given is None:
            return None
        example = 'constraints must be a dict such as {"wait": AtMost(5.0, tolerance=0.1)}'
        if not isinstance(given, Mapping):
            raise TypeError(f"{example}, got {given!r}")
        named = []
        for name, value in given.items():
            constraints = value if isinstance(value, list | tuple) else [value]
            for constraint in constraints:
                if not isinstance(name, str) or not isinstance(constraint, AtMost | AtLeast):
                    raise TypeError(f"{example}, got {name!r}: {constraint!r}")
                named.append((name, constraint))
        return cls(tuple(named)) if named else None

    @property
    def by_response(self) -> dict[str, list[Constraint]]:
        """The constraints on each response, as a user may give them."""
        grouped: dict[str, list[Constraint]] = {}
        for name, constraint in self.each:
            grouped.setdefault(name, []).append(constraint)
        return grouped

    @property
    def by_label(self) -> dict[str, list[Constraint]]:
        """The constraints on each column of a result's tables, where a quantile has its own."""
        grouped: dict[str, list[Constraint]] = {}
        for name, constraint in self.each:
            tail = constraint.tail(name)
            grouped.setdefault(tail.label if tail else name, []).append(constraint)
        return grouped

    @property
    def limits(self) -> Limits:
        """The constraints as arrays, in their order."""
        floors = [constraint.sign * constraint.limit for _, constraint in self.each]
        tolerances = [constraint.tolerance for _, constraint in self.each]
        return Limits(np.array(floors), np.array(tolerances))

    def __str__(self) -> str:
        return " and ".join(_in_words(name, constraint) for name, constraint in self.each)


def _in_words(response: str, constraint: Constraint) -> str:
    subject = constraint.tail(response) or response
    relation = "≥" if constraint.sign > 0 else "≤"
    words = f"{subject} {relation} {constraint.limit:g}"
    if constraint.tolerance:
        words += f" (±{constraint.tolerance:g})"
    return words
