"""The factors that describe the alternatives, and where these lie among them."""

import dataclasses
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.alternatives import Position
from bayesrs.data.scenarios import Cell
from bayesrs.numerics.arrays import Floats


def levels_in(item: Any, factors: Sequence[Any] = ()) -> Mapping[Any, Any]:
    """Of a dict, a tuple, a dataclass, a number, or a name such as "staff=2, beds=5"."""
    if isinstance(item, Cell):
        return {**levels_in(item.design, factors), "scenario": item.scenario}
    if isinstance(item, Mapping):
        return item
    if dataclasses.is_dataclass(item):
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    if isinstance(item, tuple | list | np.ndarray):
        item = item if isinstance(item, tuple | list) else item.ravel()
        return dict(zip(getattr(item, "_fields", factors or range(len(item))), item, strict=False))
    if isinstance(item, numbers.Real) and not isinstance(item, Position):
        return {next(iter(factors), 0): item}
    parts = [part.partition("=") for part in str(item).split(", ")]
    named = {factor: level for factor, equals, level in parts if equals}
    # A file's numbers are names in text.
    is_number = not named and isinstance(item, str) and np.isfinite(_sizes([item])[0])
    return {next(iter(factors), 0): item} if is_number else named


def factors_in(item: Any) -> dict[str, Any]:
    """Those that an object of the user's names."""
    is_named = isinstance(item, Mapping) or hasattr(item, "_fields")
    is_named |= dataclasses.is_dataclass(item) and not isinstance(item, type)
    return {str(name): level for name, level in levels_in(item).items()} if is_named else {}


def levels_like(item: Any, examples: Iterable[Any], factors: Sequence[Any] = ()) -> Any:
    """Its levels, if it has the very factors of one of the examples; otherwise None."""
    for wanted in filter(None, map(levels_in, examples)):
        for own in levels_in(item, factors), levels_in(item, list(wanted)):
            if own.keys() == wanted.keys():
                return dict(own)
    return None


def _sizes(levels: Any) -> Floats:
    """NaN for a word."""
    return np.asarray(pd.to_numeric(np.asarray(levels, object), errors="coerce"), float)


def _in_order(levels: pd.Series) -> pd.Categorical:
    """Numbers by size, and anything else as it came."""
    texts = levels.map(lambda level: str(getattr(level, "__name__", _checks.plain(level))))
    sizes = _sizes(order := texts.unique())
    return pd.Categorical(texts, order if np.isnan(sizes).any() else order[np.argsort(sizes)])


def levels_of(
    described: Iterable[Iterable[Any]], factors: Sequence[Any] = (), more: Sequence[Any] = ()
) -> pd.DataFrame:
    """A row for each alternative, and a column for each factor that varies.

    The alternatives may be `described` in several ways, of which the first full one is taken.
    `factors` names the places of a tuple. `more` are the levels of further rows.
    """
    found = pd.DataFrame()
    for items in described:
        rows = [levels_in(item, factors) for item in items]
        if more and not (rows and rows[0].keys() == more[0].keys()):
            continue
        table = pd.DataFrame([*rows, *more], dtype=object)
        columns = {name: _in_order(own) for name, own in table.items()}
        varied = {name: own for name, own in columns.items() if own.categories.size > 1}
        found = pd.DataFrame(varied) if len(varied) > found.shape[1] else found
        if found.shape[1] > 1:
            break
    return found


def places_of(levels: pd.DataFrame) -> Floats:
    """A row for each factor. Numbers lie from 0 to 1, and each word is at least 1 from the rest.

    A number lies midway between its place by size and its place by rank, so that levels such as
    1, 10 and 100 do not crowd together.
    """
    rows = []
    for _, column in levels.items():
        sizes = _sizes(column.cat.categories)
        places = np.arange(sizes.size, dtype=float)
        if np.isfinite(sizes).all() and np.ptp(sizes):
            places = (places / places[-1] + (sizes - sizes[0]) / np.ptp(sizes)) / 2
        rows.append(places[column.cat.codes])
    return np.array(rows)
