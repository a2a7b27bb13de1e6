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


def checked(check: Callable[[str, Any], Any], default: Any = REQUIRED, new: bool = False) -> Any:
    """`new` is for one that is newer than the format of stored files."""
    return dataclasses.field(default=default, metadata={"check": check, "new": new})


def changed(
    check: Callable[[str, Any], Any], default: Any, before: Any, follows: bool = False
) -> Any:
    """A new one whose default is not what earlier releases did; their files stand for `before`.

    If it `follows` another, its default is that one's name, and a file holds that one's value.
    """
    metadata = {"check": check, "before": before, "follows": follows}
    return dataclasses.field(default=default, metadata=metadata)


def by(check: Callable[[Any], Any], default: Any = REQUIRED) -> Any:
    """With a check that knows the argument's name."""
    return checked(lambda _, value: check(value), default)


def whole(default: Any, least: int, new: bool = False) -> Any:
    return checked(lambda name, value: _checks.whole(name, value, least), default, new)


def one_of(default: str, *others: str, new: bool = False) -> Any:
    return checked(lambda name, own: _checks.one_of(name, own, (default, *others)), default, new)


def probability(default: float) -> Any:
    return checked(_checks.probability, default)
