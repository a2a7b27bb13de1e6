"""Fields of a frozen dataclass that carry their own checks, which `Checked` applies.

As with `dataclasses.field`, a function here is typed as returning the value that its field holds.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar, cast

from bayesrs import _checks
from bayesrs.numerics.pytree import Pytree

Value = TypeVar("Value")

REQUIRED: object = dataclasses.MISSING
"""It stands in place of the default of a field that has none."""


class Checked(Pytree):
    """A Checked dataclass replaces each argument by what its field's check returns.

    None is not checked where it is the field's default.
    """

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            check = field.metadata.get("check")
            if check is None:
                continue
            value = getattr(self, field.name, None)
            is_left_out = value is None and field.default is None
            if not is_left_out:
                self._set(**{field.name: check(field.name, value)})


def checked(check: Callable[[str, Any], Value], default: object = REQUIRED) -> Value:
    """Return a field whose check takes its name and its value, and returns the value to keep."""
    return cast(Value, dataclasses.field(default=default, metadata={"check": check}))


def by(check: Callable[[Any], Value], default: object = REQUIRED) -> Value:
    """Return a field whose check takes only the value, since it knows the argument's name."""
    return checked(lambda _, value: check(value), default)


def whole(default: object, least: int) -> int:
    """Return a field for a whole number that is at least `least`."""
    return checked(lambda name, value: _checks.whole(name, value, least), default)


def one_of(default: str, *others: str) -> str:
    """Return a field for one of these words."""
    choices = (default, *others)
    return checked(lambda name, value: _checks.one_of(name, value, choices), default)


def probability(default: float) -> float:
    """Return a field for a probability."""
    return checked(_checks.probability, default)
