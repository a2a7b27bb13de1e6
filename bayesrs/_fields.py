"""Fields of a frozen dataclass that carry their own checks, which `Checked` applies."""

import dataclasses
from collections.abc import Callable
from typing import Any

from bayesrs import _checks
from bayesrs.numerics.pytree import Pytree

REQUIRED: Any = dataclasses.MISSING


class Checked(Pytree):
    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            check, value = field.metadata.get("check"), getattr(self, field.name, None)
            if check and not (value is field.default is None):
                self._set(**{field.name: check(field.name, value)})


def checked(check: Callable[[str, Any], Any], default: Any = REQUIRED) -> Any:
    """A field whose check is given its name and its value, and returns the value to keep."""
    return dataclasses.field(default=default, metadata={"check": check})


def by(check: Callable[[Any], Any], default: Any = REQUIRED) -> Any:
    """With a check that knows the argument's name."""
    return checked(lambda _, value: check(value), default)


def whole(default: Any, least: int) -> Any:
    return checked(lambda name, value: _checks.whole(name, value, least), default)


def one_of(default: str, *others: str) -> Any:
    return checked(lambda name, own: _checks.one_of(name, own, (default, *others)), default)


def probability(default: float) -> Any:
    return checked(_checks.probability, default)
