"""Procedures and alternatives as plain JSON data, to store, to compare, and to rebuild."""

import dataclasses
import enum
import functools
import json
import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from bayesrs.data.alternatives import Design
from bayesrs.numerics.pytree import Pytree

_DEEPEST = 12


class NotRebuildableError(ValueError):
    """A description of one of the user's own objects, which only identifies it."""


def _is_ours(kind: type) -> bool:
    return (
        kind.__module__.startswith("bayesrs.")
        and dataclasses.is_dataclass(kind)
        and kind.__name__ != "FunctionRule"
    )


def describe(item: Any, depth: int = 0) -> Any:
    """Null, booleans, finite numbers, strings and lists stay as they are; the rest is tagged."""

    def each(items: Any) -> list[Any]:
        return [describe(inner, depth + 1) for inner in items]

    def by_name(attributes: Mapping[str, Any]) -> dict[str, Any]:
        return dict(zip(attributes, each(attributes.values()), strict=True))

    kind, item = type(item), item.item() if isinstance(item, np.generic) else item
    if isinstance(item, float) and not math.isfinite(item):
        return {"float": str(item)}
    if item is None or type(item) in (bool, int, float, str):
        return item
    if depth > _DEEPEST:
        return {"object": kind.__qualname__}
    if kind is list:
        return each(item)
    if kind is tuple:
        return {"tuple": each(item)}
    if isinstance(item, Mapping | pd.Series):
        if isinstance(item, pd.Series) and isinstance(item.index, pd.RangeIndex):
            return each(item)
        return {"dict": [each(pair) for pair in item.items()]} | (
            {"grid": True} if kind is Design else {}
        )
    if isinstance(item, pd.DataFrame):
        return {"table": each([item.to_numpy().tolist(), list(item.index), list(item.columns)])}
    if hasattr(item, "__array__") and not isinstance(item, type):
        return {"array": describe(np.asarray(item).tolist(), depth + 1)}
    if dataclasses.is_dataclass(kind):
        fields = by_name(
            {field.name: getattr(item, field.name) for field in dataclasses.fields(kind)}
        )
        return {"bayesrs" if _is_ours(kind) else "object": kind.__qualname__, "fields": fields}
    return {"object": kind.__qualname__, "identity": _identity(item, each, by_name)}


def _identity(item: Any, each: Any, by_name: Any) -> Any:
    """What tells an object from others of its class, and is the same in another process."""
    if isinstance(item, Set):
        return sorted(each(item), key=json.dumps)
    if isinstance(item, tuple | list):
        return each(item)
    if isinstance(item, functools.partial):
        return each([item.func, item.args, item.keywords])
    if isinstance(item, enum.Enum):
        return item.name
    if hasattr(item, "__qualname__"):
        return item.__qualname__
    if " at 0x" not in (text := repr(item)):
        return text
    return by_name({name: own for name, own in attributes_of(item).items() if name[:1] != "_"})


def attributes_of(item: Any) -> dict[str, Any]:
    names = [*getattr(item, "__dict__", ()), *getattr(item, "__slots__", ())]
    return {name: getattr(item, name, None) for name in names}


def our_classes(base: Any = Pytree) -> dict[str, type]:
    found: dict[str, type] = {base.__qualname__: base} if _is_ours(base) else {}
    for kind in base.__subclasses__():
        found |= our_classes(kind)
    return found


def rebuild(description: Any) -> Any:
    """The inverse of `describe`. It makes only plain data and this package's own classes."""
    if isinstance(description, list):
        return [rebuild(item) for item in description]
    if not isinstance(description, dict):
        return description
    (tag, content), *_ = description.items()
    if tag == "bayesrs" and content in (classes := our_classes()):
        fields = {name: rebuild(value) for name, value in description["fields"].items()}
        return classes[content](**fields)
    makers = {
        "float": float,
        "tuple": tuple,
        "dict": Design if description.get("grid") else dict,
        "array": np.array,
        "table": lambda parts: pd.DataFrame(*parts),
    }
    if tag not in makers:
        raise NotRebuildableError(content)
    return makers[tag](rebuild(content))  # type: ignore[operator]


def agree(stored: Any, now: Any, are_attributes: bool = False) -> bool:
    """Either side of an object may have attributes besides the other's: a simulator sets some."""
    if isinstance(stored, list) and isinstance(now, list):
        return len(stored) == len(now) and all(map(agree, stored, now))
    if not (isinstance(stored, dict) and isinstance(now, dict)):
        return bool(stored == now)
    shared = stored.keys() & now.keys()
    sizes = len(stored), len(now)
    return len(shared) == (min(sizes) if are_attributes else max(sizes)) and all(
        agree(stored[key], now[key], key == "identity" and not are_attributes) for key in shared
    )
