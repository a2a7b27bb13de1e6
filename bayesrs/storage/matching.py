"""Matching the alternatives or scenarios of a stored run with those of another run."""

import collections
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

from bayesrs.storage.description import Description, agree


def parts_of(described: Description) -> tuple[list[Any] | None, list[Any]]:
    """Return the names and the items of a described dict, or None and the items of a list."""
    if isinstance(described, list):
        return None, described
    entries = cast(dict[str, Any], described)["dict"]
    names = [name for name, _ in entries]
    items = [item for _, item in entries]
    return names, items


def places(
    old: Description, new: Description, details: Iterable[Mapping[str, str]] = ({}, {})
) -> list[int | None]:
    """Return where each of the old items stands among the new, or None for one that is gone.

    An item is found by its name, or else by what it is.

    Args:
        old: The description of a list or a dict.
        new: The description of another.
        details: The `details.details` of the old items, and those of the new.

    Raises:
        ValueError: A name stands for one thing in the old dict, and for another in the new.
    """
    old_names, old_items = parts_of(old)
    new_names, new_items = parts_of(new)
    old_details, new_details = details
    if old == new and old_details == new_details:
        return list(range(len(new_items)))

    by_value = _match(_keys(old_items, old_details), _keys(new_items, new_details))
    if not old_names and not new_names:
        return by_value

    # The items of a list are their own names.
    by_name = _match(_keys(old_names or old_items, {}), _keys(new_names or new_items, {}))
    if old_names and new_names:
        for name, old_item, place in zip(old_names, old_items, by_name, strict=True):
            if place is not None:
                _require_same_item(name, old_item, new_items[place])

    taken_by_name = set(by_name)
    found = []
    for place_by_name, place_by_value in zip(by_name, by_value, strict=True):
        if place_by_name is None and place_by_value not in taken_by_name:
            found.append(place_by_value)
        else:
            found.append(place_by_name)
    return found


def _require_same_item(name: Description, old_item: Description, new_item: Description) -> None:
    if not agree(_canonical(old_item), _canonical(new_item)):
        raise ValueError(
            f"{name!r} stood for {json.dumps(old_item)[:100]} in the data, and is now "
            f"{json.dumps(new_item)[:100]}; give the new one another name"
        )


def _canonical(described: Description) -> Description:
    """Return the description with each dict's entries sorted, and whole floats as integers."""
    if type(described) is float and described.is_integer():
        return int(described)
    if isinstance(described, list):
        return [_canonical(item) for item in described]
    if not isinstance(described, dict):
        return described
    if isinstance(described.get("dict"), list):
        entries = [_canonical(entry) for entry in described["dict"]]
        return {"dict": sorted(entries, key=json.dumps)}
    return {key: _canonical(value) for key, value in described.items()}


def _keys(items: Sequence[Description], details: Mapping[str, str]) -> list[str | None]:
    """Return a text that identifies each item, or None for items that nothing tells apart."""
    details_by_place = collections.defaultdict(list)
    for path, digest in sorted(details.items()):
        place, _, path_within = path.partition("/")
        details_by_place[int(place)].append([path_within, digest])

    keys = []
    for position, item in enumerate(items):
        value = _canonical(item)
        # The shell and a table give a number's text for its name.
        if type(value) in (int, float):
            value = str(value)
        keys.append(json.dumps([value, details_by_place[position]]))
    counts = collections.Counter(keys)
    return [key if counts[key] == 1 else None for key in keys]


def _match(old_keys: Iterable[str | None], new_keys: Iterable[str | None]) -> list[int | None]:
    """Return where each old key stands among the new. None matches nothing."""
    new_places = {key: place for place, key in enumerate(new_keys)}
    return [None if key is None else new_places.get(key) for key in old_keys]
