"""Checks that the first line of a stored file has the keys and the types of the format."""

from collections.abc import Mapping
from types import UnionType
from typing import Any

from bayesrs import _checks

_REQUIRED_TYPES: dict[str, type | UnionType] = {
    "kind": str,
    "k": int,
    "seed": int,
    "goal": str,
    "crn": bool,
    "alternatives": list | dict,
    "procedure": dict,
}
_OPTIONAL_TYPES: dict[str, type | UnionType] = {
    "records": int,
    "responses": list,
    "earlier": dict,
    "corrections": list,
    "ahead": list | bool,
    "counted": list,
    "unordered": list,
    "unasked": list,
    "aside": list,
    "first_delta": float,
    "known": dict,
    "ruled_out": list,
    "unstable": list,
    "steady_state": dict,
}
_KEYS_OF_RANGES = ("counted", "unordered", "unasked", "aside")


def fault_of(header: Mapping[str, Any]) -> str | None:
    """Return, in words, what a header lacks or has in the wrong form; or None if it is sound."""
    missing = [key for key in _REQUIRED_TYPES if key not in header]
    if missing:
        return f"it has no {_checks.listed(missing)}"
    wrong_key = _key_of_wrong_type(header) or _key_with_wrong_entries(header)
    if wrong_key:
        return f"its {wrong_key!r} is not as the format has it"
    return None


def _key_of_wrong_type(header: Mapping[str, Any]) -> str | None:
    types = _REQUIRED_TYPES | _OPTIONAL_TYPES
    for key, value in header.items():
        if key in types and not isinstance(value, types[key]):
            return key
    return None


def _key_with_wrong_entries(header: Mapping[str, Any]) -> str | None:
    for key in _KEYS_OF_RANGES:
        if not _is_table_of_integers(header.get(key, []), width=3):
            return key
    reused = header.get("earlier", {}).get("reused", [])
    if not _is_table_of_integers(reused, width=3):
        return "earlier"
    ahead = header.get("ahead")
    if isinstance(ahead, list) and not _is_table_of_integers(ahead, width=2):
        return "ahead"
    if not all(isinstance(name, str) for name in header.get("responses", [])):
        return "responses"
    for key in "ruled_out", "unstable":
        positions = header.get(key, [])
        if not _is_row_of_integers(positions, width=len(positions)):
            return key
    return None


def _is_table_of_integers(rows: object, width: int) -> bool:
    return isinstance(rows, list) and all(_is_row_of_integers(row, width) for row in rows)


def _is_row_of_integers(row: object, width: int) -> bool:
    if not isinstance(row, list) or len(row) != width:
        return False
    # `isinstance` would let a boolean pass.
    return all(type(entry) is int for entry in row)


def is_nested_beyond(value: object, depth: int) -> bool:
    """Return whether a JSON value has anything inside so many lists and objects."""
    level = [value]
    for _ in range(depth):
        next_level: list[object] = []
        for item in level:
            if isinstance(item, dict):
                next_level.extend(item.values())
            elif isinstance(item, list):
                next_level.extend(item)
        level = next_level
    return bool(level)
