"""Procedures and alternatives as plain JSON data, to store, to compare, and to rebuild.

In a description, null, booleans, finite numbers, strings and lists stand for themselves. Any other
value is a JSON object whose first key is a tag, as in `{"tuple": [1, 2]}`.
"""

import dataclasses
import enum
import functools
import json
import math
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from bayesrs.data.alternatives import Design
from bayesrs.numerics.pytree import Pytree

Description = bool | int | float | str | list[Any] | dict[str, Any] | None
"""A Description is the JSON value that `describe` makes of an object."""

# Below this depth an object is known only by its class, so one that holds itself can be described.
_MOST_DEPTH = 12


class NotRebuildableError(ValueError):
    """The description is of one of the user's own objects, which it only identifies."""


def describe(item: object, depth: int = 0) -> Description:
    """Return an object's description. `depth` is how many other objects it lies within."""
    item_class = type(item)
    if isinstance(item, np.generic):
        item = item.item()
    if isinstance(item, float) and not math.isfinite(item):
        return {"float": str(item)}
    # A subclass, such as an enumeration of integers, is described as an object.
    if item is None or type(item) is bool or type(item) is str:
        return item
    if type(item) is int or type(item) is float:
        return item
    if depth > _MOST_DEPTH:
        return {"object": item_class.__qualname__}
    return _describe_compound(item, item_class, depth + 1)


def _describe_compound(item: object, item_class: type, inner_depth: int) -> Description:
    if isinstance(item, list) and item_class is list:
        return _describe_all(item, inner_depth)
    if isinstance(item, tuple) and item_class is tuple:
        return {"tuple": _describe_all(item, inner_depth)}
    if isinstance(item, pd.Series) and isinstance(item.index, pd.RangeIndex):
        return _describe_all(item, inner_depth)
    if isinstance(item, Mapping | pd.Series):
        entries = [_describe_all(entry, inner_depth) for entry in item.items()]
        if item_class is Design:
            return {"dict": entries, "grid": True}
        return {"dict": entries}
    if isinstance(item, pd.DataFrame):
        parts = [item.to_numpy().tolist(), list(item.index), list(item.columns)]
        return {"table": _describe_all(parts, inner_depth)}
    if hasattr(item, "__array__") and not isinstance(item, type):
        return {"array": describe(np.asarray(item).tolist(), inner_depth)}
    if dataclasses.is_dataclass(item_class):
        tag = "bayesrs" if _is_ours(item_class) else "object"
        fields = {field.name: getattr(item, field.name) for field in dataclasses.fields(item_class)}
        return {tag: item_class.__qualname__, "fields": _describe_by_name(fields, inner_depth)}
    return {"object": item_class.__qualname__, "identity": _identity_of(item, inner_depth)}


def _describe_all(items: Iterable[object], depth: int) -> list[Description]:
    return [describe(item, depth) for item in items]


def _describe_by_name(values: Mapping[str, object], depth: int) -> dict[str, Description]:
    return {name: describe(value, depth) for name, value in values.items()}


def _identity_of(item: object, inner_depth: int) -> Description:
    """Return what tells an object from others of its class, and is the same in another process."""
    if isinstance(item, Set):
        return sorted(_describe_all(item, inner_depth), key=json.dumps)
    if isinstance(item, tuple | list):
        return _describe_all(item, inner_depth)
    if isinstance(item, functools.partial):
        return _describe_all([item.func, item.args, item.keywords], inner_depth)
    if isinstance(item, enum.Enum):
        return item.name
    if hasattr(item, "__qualname__"):
        return item.__qualname__
    text = repr(item)
    shows_an_address = " at 0x" in text
    if not shows_an_address:
        return text
    return _describe_by_name(public_attributes_of(item), inner_depth)


def attributes_of(item: object) -> dict[str, object]:
    """Return the attributes that an object itself holds, by name."""
    names = [*getattr(item, "__dict__", ()), *getattr(item, "__slots__", ())]
    return {name: getattr(item, name, None) for name in names}


def public_attributes_of(item: object) -> dict[str, object]:
    return {name: value for name, value in attributes_of(item).items() if not name.startswith("_")}


def _is_ours(item_class: type) -> bool:
    """Return whether a class is this package's own, and can be rebuilt from its fields."""
    return (
        item_class.__module__.startswith("bayesrs.")
        and dataclasses.is_dataclass(item_class)
        # This one wraps a function of the user's, which no file can hold.
        and item_class.__name__ != "FunctionRule"
    )


def our_classes(base: type[object] = Pytree) -> dict[str, type]:
    """Return the classes that a stored file may name, by their names."""
    classes = {}
    if _is_ours(base):
        classes[base.__qualname__] = base
    for subclass in base.__subclasses__():
        classes.update(our_classes(subclass))
    return classes


def rebuild(description: Description) -> Any:
    """Return the object that was described. It is plain data, or of this package's own classes.

    Raises:
        NotRebuildableError: The description holds an object of the user's own class.
    """
    if isinstance(description, list):
        return [rebuild(item) for item in description]
    if not isinstance(description, dict):
        return description
    tag, *_ = description
    content = description[tag]
    if tag == "float":
        return float(rebuild(content))
    if tag == "tuple":
        return tuple(rebuild(content))
    if tag == "dict":
        entries = rebuild(content)
        return Design(entries) if description.get("grid") else dict(entries)
    if tag == "array":
        return np.array(rebuild(content))
    if tag == "table":
        values, index, columns = rebuild(content)
        return pd.DataFrame(values, index=index, columns=columns)
    classes = our_classes()
    if tag == "bayesrs" and content in classes:
        fields = {name: rebuild(value) for name, value in description["fields"].items()}
        return classes[content](**fields)
    raise NotRebuildableError(content)


def agree(stored: Description, now: Description, are_attributes: bool = False) -> bool:
    """Return whether two descriptions are of the same thing.

    With `are_attributes` they describe an object's attributes. It is then enough that one's names
    are a subset of the other's, since a simulator may set attributes on its alternatives.
    """
    if isinstance(stored, list) and isinstance(now, list):
        return len(stored) == len(now) and all(map(agree, stored, now))
    if not (isinstance(stored, dict) and isinstance(now, dict)):
        return bool(stored == now)
    if are_attributes:
        keys_agree = stored.keys() <= now.keys() or now.keys() <= stored.keys()
    else:
        keys_agree = stored.keys() == now.keys()
    if not keys_agree:
        return False
    for key in stored.keys() & now.keys():
        # Among attributes, "identity" is a name like any other.
        holds_attributes = key == "identity" and not are_attributes
        if not agree(stored[key], now[key], holds_attributes):
            return False
    return True
