"""Which of a stored run's alternatives or scenarios are which of another run's."""

import collections
import json
from collections.abc import Iterable, Mapping
from typing import Any

from bayesrs.storage.description import agree


def _canonical(described: Any) -> Any:
    """Neither the order of a dict's entries matters, nor whether a number is whole."""
    if isinstance(described, list):
        return list(map(_canonical, described))
    if not isinstance(described, dict):
        return int(described) if type(described) is float and not described % 1 else described
    if isinstance(described.get("dict"), list):
        return {"dict": sorted(_canonical(described["dict"]), key=json.dumps)}
    return {key: _canonical(value) for key, value in described.items()}


def parts_of(described: Any) -> tuple[list[Any] | None, list[Any]]:
    """The names, if it is of a dict, and the objects."""
    if isinstance(described, list):
        return None, described
    return [name for name, _ in described["dict"]], [own for _, own in described["dict"]]


def _keys(items: list[Any], details: Mapping[str, str]) -> list[str | None]:
    """None for those that nothing tells apart."""
    hidden = collections.defaultdict(list)
    for path, digest in sorted(details.items()):
        place, _, inside = path.partition("/")
        hidden[int(place)].append([inside, digest])
    # The shell and a table give a number's text for its name.
    items = [str(own) if type(own) in (int, float) else own for own in map(_canonical, items)]
    keys = [json.dumps([item, hidden[place]]) for place, item in enumerate(items)]
    counts = collections.Counter(keys)
    return [key if counts[key] == 1 else None for key in keys]


def _found(old: Iterable[str | None], new: Iterable[str | None]) -> list[int | None]:
    where = {key: place for place, key in enumerate(new) if key}
    return [where.get(key or "") for key in old]


def places(old: Any, new: Any, details: Iterable[Mapping[str, str]] = ({}, {})) -> list[int | None]:
    """Where each of the `old` stands among the `new`, by its name or else by what it is."""
    (old_names, before), (names, now), (old_details, own) = parts_of(old), parts_of(new), details
    if (old, old_details) == (new, own):
        return list(range(len(now)))
    alike = _found(_keys(before, old_details), _keys(now, own))
    if not (old_names or names):
        return alike
    named = _found(_keys(old_names or before, {}), _keys(names or now, {}))
    for name, was, place in zip(old_names or (), before, named, strict=False):
        if names and place is not None and not agree(*_canonical([was, now[place]])):
            raise ValueError(
                f"{name!r} stood for {json.dumps(was)[:100]} in the data, and is now "
                f"{json.dumps(now[place])[:100]}; give the new one another name"
            )
    taken = set(named)
    return [a if n is None and a not in taken else n for n, a in zip(named, alike, strict=True)]
