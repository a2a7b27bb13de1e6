"""Users' alternatives and their names."""

import itertools
import operator
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any, NamedTuple, Self, TypeVar

import pandas as pd

from bayesrs import _checks

Item = TypeVar("Item")

_MOST_NAMED = 8
MOST_ALTERNATIVES = 2_000_000
"""Each takes memory before anything is run, so a slip such as 1000³ designs would fill it."""


def at_most(count: int, items: Iterable[Item]) -> list[Item] | None:
    """The items as a list, or None if there are more than `count`. They may be endless."""
    try:
        if operator.length_hint(items) > count:
            return None
    except OverflowError:
        return None
    first = list(itertools.islice(items, count + 1))
    return first if len(first) <= count else None


class Design(dict[str, Any]):
    """A point of a `grid`. Unlike a plain dict, it is named by its values."""


def grid(**factors: Iterable[Any]) -> list[dict[str, Any]]:
    """The alternatives of a factorial design: a dict for each combination of the factors' levels.

    Each is named by its values, as in "staff=2, beds=5". To leave some out, filter the list.
    A grid of more than 2,000,000 designs is refused.

    Example:
        >>> import bayesrs as brs
        >>> brs.grid(staff=[2, 3], beds=[5])
        [{'staff': 2, 'beds': 5}, {'staff': 3, 'beds': 5}]
    """
    if not factors:
        raise TypeError("grid needs a factor, as in grid(staff=[2, 3], beds=[5, 6])")
    levels = _levels_within_limit(factors)
    for name, own in zip(factors, levels, strict=True):
        texts = pd.Index([_checks.settings({name: level}) for level in own])
        if texts.has_duplicates:
            raise ValueError(f"{texts[texts.duplicated()][0]} stands twice; give each level once")
    return [Design(zip(factors, values, strict=True)) for values in itertools.product(*levels)]


def _levels_within_limit(factors: Mapping[str, Iterable[Item]]) -> list[list[Item]]:
    """Each factor's levels, of which no more are read than the largest grid has room for."""
    levels, room = [], MOST_ALTERNATIVES
    for name, given in factors.items():
        if isinstance(given, str | Set | Mapping) or not isinstance(given, Iterable):
            raise TypeError(f"the levels of {name} must be a list, got {given!r}")
        own = at_most(room, given)
        if own is None:
            raise ValueError(
                f"the levels of {name} take the grid beyond {MOST_ALTERNATIVES:,} designs, which "
                "is the limit; begin with fewer levels, and refine the grid around the best"
            )
        if not own:
            raise ValueError(f"{name} has no levels")
        levels.append(own)
        room //= len(own)
    return [list(map(_checks.plain, own)) for own in levels]


class Position(int):
    """The name of a plain dict: its position, which is shown as its values."""

    text: str

    def __new__(cls, position: int, text: str = "") -> Self:
        made = super().__new__(cls, position)
        made.text = text
        return made

    def __repr__(self) -> str:
        return self.text


def _names(given: list[Any]) -> Any:
    """None where the alternatives go by their positions."""
    if all(isinstance(item, Mapping) for item in given):
        texts = list(map(_checks.settings, given))
        if len(set(texts)) == len(texts) and all(texts) and not any(" at 0x" in t for t in texts):
            if all(isinstance(item, Design) for item in given):
                return texts
            if any(not isinstance(item, Hashable) for item in given):
                positions = list(itertools.starmap(Position, enumerate(texts)))
                return pd.Index(positions, object, name="alternative")
    try:
        hash(tuple(given))
    except TypeError:
        return None
    return None if any(name is None for name in given) else given


class Alternatives(NamedTuple):
    objects: list[Any]
    """What the simulator is given."""
    names: pd.Index
    given: list[Any] | dict[Any, Any]

    def selected(self, index: int) -> Any:
        """What a result reports: a dict's key, or else the object."""
        return list(self.given)[index]

    @classmethod
    def of(cls, given: Any) -> "Alternatives":
        if isinstance(given, str | Set | pd.DataFrame) or not isinstance(given, Iterable):
            raise TypeError(
                "alternatives must be a list, or a dict {name: alternative}, so that their order "
                f"is fixed; got {type(given).__name__}"
            )
        selectable = at_most(MOST_ALTERNATIVES, given)
        if selectable is None:
            raise ValueError(
                f"there are more than {MOST_ALTERNATIVES:,} alternatives, which is the limit; "
                "begin with fewer, and refine the list around the best"
            )
        objects = list(given.values()) if isinstance(given, Mapping) else selectable
        _checks.several(len(objects))
        return cls(
            objects,
            _checks.labels(_names(selectable), len(objects)),
            dict(given) if isinstance(given, Mapping) else objects,
        )

    def describe(self, chosen: list[int]) -> str:
        return described(self.names[chosen])


def as_held(read: pd.Index, factors: Sequence[Any], held: pd.Index) -> pd.Index:
    """A table's names as those that are held: by the levels of its factors, or as text."""
    as_text = {str(int(name)): name for name in held if isinstance(name, Position)}
    as_text |= {str(name): name for name in held}
    by_levels = {_checks.unordered(text): name for text, name in as_text.items() if "=" in text}

    def one(name: Any) -> Any:
        levels = name if isinstance(name, tuple) else (name,)
        given = dict(zip(factors, levels, strict=False))
        text = _checks.settings(given) if len(factors) == len(levels) else str(name)
        usual = name if name in held else as_text.get(name, name)
        usual = by_levels.get(_checks.unordered(str(name)), usual)
        return by_levels.get(_checks.unordered(text), usual)

    return _checks.labels(
        pd.Index(list(map(one, read)), object, name="alternative", tupleize_cols=False), len(read)
    )


def described(names: Iterable[Hashable]) -> str:
    """Some alternatives, for a sentence. No name is cut short, since a reader may act on it."""
    plain = [name.text if isinstance(name, Position) else _checks.plain(name) for name in names]
    if not plain:
        return "nothing feasible"
    words = [*map(repr, plain[:_MOST_NAMED]), f"{len(plain) - _MOST_NAMED:,} more"]
    *first, last = words if len(plain) > _MOST_NAMED else words[:-1]
    kind = f"alternative{'s' * bool(first)} " * isinstance(plain[0], int | float)
    return kind + " and ".join(filter(None, [", ".join(first), last]))
