"""What tells apart the user's objects whose descriptions are alike, such as two lambdas.

A description leaves out an object's *hidden* parts: its private attributes, a method's `self`, and
a function's defaults, code and captured variables. The *details* are a digest of each such part,
under a path that leads to it, such as "2/self/_mean" within the third alternative.
"""

import dataclasses
import enum
import functools
import hashlib
import json
import os
import sys
import types
from collections.abc import Iterator, Mapping, Set

import numpy as np

from bayesrs.storage.description import attributes_of, describe, public_attributes_of

_MOST_DEPTH = 6
_PLAIN_TYPES = (type(None), bool, int, float, str, bytes, np.generic, Set, os.PathLike, enum.Enum)


def digest(described: object) -> str:
    """Return a short hash of a JSON value."""
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()[:16]


def details(items: object) -> dict[str, str]:
    """Return the details of the items of a list or a dict.

    Private attributes often hold what changes from run to run, so they count only where nothing
    public tells the items apart.
    """
    members = list(_visible_parts(items).values())
    descriptions = [json.dumps(describe(member)) for member in members]
    some_look_alike = len(set(descriptions)) < len(descriptions)
    found: dict[str, str] = {}
    for place, member in enumerate(members):
        has_users_object = '{"object": ' in descriptions[place]
        if has_users_object:
            search = _Search(counts_private=some_look_alike)
            found.update(search.details_of(member, path=str(place), is_hidden=False))
    return found


class _Search:
    """A _Search goes through one item's parts, and visits each object in it only once."""

    def __init__(self, counts_private: bool) -> None:
        self._counts_private = counts_private
        self._visited: set[int] = set()

    def details_of(self, item: object, path: str, is_hidden: bool) -> Iterator[tuple[str, str]]:
        """Yield the path and the digest of the item, if it is hidden, and of its hidden parts."""
        if _is_described_in_full(item):
            if is_hidden:
                yield path, digest(describe(item))
            return
        if isinstance(item, type | types.ModuleType):
            if is_hidden:
                yield path, item.__name__
            return
        if id(item) in self._visited or path.count("/") >= _MOST_DEPTH:
            return
        self._visited.add(id(item))
        if is_hidden:
            yield path, _label_of(item)
        for name, part in _visible_parts(item).items():
            yield from self.details_of(part, f"{path}/{name}", is_hidden)
        for name, part in _hidden_parts(item, self._counts_private).items():
            yield from self.details_of(part, f"{path}/{name}", is_hidden=True)


def _is_described_in_full(item: object) -> bool:
    if isinstance(item, list | tuple):
        return all(isinstance(part, _PLAIN_TYPES) for part in item)
    if isinstance(item, Mapping) or callable(item):
        return False
    return isinstance(item, _PLAIN_TYPES) or hasattr(item, "__array__") or not attributes_of(item)


def _label_of(item: object) -> str:
    """Return what stands for an object apart from its parts: a mapping's keys, or else a name."""
    if isinstance(item, Mapping):
        return digest(describe(list(item)))
    return getattr(item, "__qualname__", type(item).__qualname__)


def _visible_parts(item: object) -> Mapping[str, object]:
    """Return the parts that a description shows. Those of a collection are named by position."""
    if isinstance(item, Mapping):
        item = list(item.values())
    if isinstance(item, list | tuple):
        return {str(place): part for place, part in enumerate(item)}
    if isinstance(item, functools.partial):
        return {"function": item.func, "arguments": item.args, "keywords": item.keywords}
    if dataclasses.is_dataclass(item):
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    return public_attributes_of(item)


def _hidden_parts(item: object, counts_private: bool) -> Mapping[str, object]:
    if isinstance(item, types.MethodType | types.BuiltinMethodType):
        return {"self": item.__self__}
    if isinstance(item, types.FunctionType):
        return _hidden_parts_of_function(item)
    attributes = attributes_of(item)
    private = {name: value for name, value in attributes.items() if name.startswith("_")}
    has_nothing_public = len(private) == len(attributes)
    return private if counts_private or has_nothing_public else {}


def _hidden_parts_of_function(function: types.FunctionType) -> dict[str, object]:
    parts: dict[str, object] = {}
    empty_cell = types.CellType()
    cells = function.__closure__ or ()
    for name, cell in zip(function.__code__.co_freevars, cells, strict=True):
        if cell != empty_cell:
            parts[name] = cell.cell_contents
    # The code of a function with a name does not count, so that it may be mended.
    if function.__name__ == "<lambda>":
        # Each Python has instructions of its own, so only those of one version are compared.
        version = f"{sys.version_info.major}.{sys.version_info.minor}"
        parts[f"code {version}"] = digest(_instructions_of(function.__code__))
    parts["defaults"] = function.__defaults__
    parts["keywords"] = function.__kwdefaults__
    return parts


def _instructions_of(code: types.CodeType) -> list[object]:
    constants: list[object] = []
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            constants.append(_instructions_of(constant))
        else:
            constants.append(describe(constant))
    return [code.co_code.hex(), code.co_names, constants]
