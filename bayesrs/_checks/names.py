"""These functions check the names of alternatives, and find alternatives by name."""

import operator
from collections.abc import Hashable, Iterable, Mapping, Sequence, Sized
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrs._checks.wording import listed, plain, settings, unordered


class UnknownAlternativeError(KeyError, ValueError):
    """No alternative has the name that was asked for."""

    # A KeyError would put its whole message in quotes.
    __str__ = ValueError.__str__


def labels(names: Iterable[Hashable] | None, k: int) -> pd.Index:
    """Return the distinct names of k alternatives as an index. By default they are 0 to k − 1."""
    if names is None:
        return pd.RangeIndex(k, name="alternative")
    if isinstance(names, str):
        raise TypeError(f"names must be a list with one name per alternative, got {names!r}")

    index = _as_index(names)
    if len(index) != k:
        raise ValueError(f"names has length {len(index)} but there are {k} alternatives")
    if index.has_duplicates:
        duplicates = index[index.duplicated()].unique()
        raise ValueError(
            f"duplicate alternative names: {listed(duplicates)}. "
            "Give each alternative a name of its own"
        )
    return index


def _as_index(names: Iterable[Hashable]) -> pd.Index:
    if isinstance(names, pd.Index) and names.name == "alternative":
        return names
    plain_names = [plain(name) for name in names]
    # Left to itself, pandas would turn the name 1 into 1.0 if another were a float.
    has_mixed_types = len({type(name) for name in plain_names}) > 1
    dtype = object if has_mixed_types else None
    return pd.Index(plain_names, name="alternative", tupleize_cols=False, dtype=dtype)


def labels_of(argument: str, values: object, names: Iterable[Hashable] | None) -> pd.Index:
    """Return the names of the alternatives that `values` has a number for.

    They are `names` if those are given, or else the keys of `values`, or else 0 to k − 1.
    """
    if isinstance(values, Mapping | pd.Series):
        if names is None:
            names = list(values.keys())
    elif np.ndim(cast(ArrayLike, values)) != 1:
        raise ValueError(f"{argument} must hold one number per alternative, got {values!r}")
    return labels(names, k=len(cast(Sized, values)))


def positions(names: pd.Index, wanted: Sequence[Hashable]) -> list[int]:
    """Return the position among the names of each one that is wanted.

    A design can also be asked for as a dict of its levels, or with its factors in another order.
    """
    found = []
    unknown = []
    by_levels: dict[frozenset[str], int] = {}
    for name in wanted:
        position = _position_by_name(names, name)
        if position is None:
            # There may be very many names, so this is built only when it is first needed.
            by_levels = by_levels or _positions_by_levels(names)
            position = _position_by_levels(by_levels, name)
        if position is None:
            unknown.append(name)
        else:
            found.append(position)
    if unknown:
        raise UnknownAlternativeError(
            f"no alternative is named {listed(unknown)}; the names are {listed(names)}"
        )
    return found


def _position_by_name(names: pd.Index, name: Hashable) -> int | None:
    try:
        return operator.index(names.get_loc(name))
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        return None


def _positions_by_levels(names: pd.Index) -> dict[frozenset[str], int]:
    return {unordered(str(name)): position for position, name in enumerate(names)}


def _position_by_levels(by_levels: dict[frozenset[str], int], name: object) -> int | None:
    """Find a design by its levels, whether these are its name or it is only shown by them."""
    text = settings(name) if isinstance(name, Mapping) else name
    if isinstance(text, str) and "=" in text:
        return by_levels.get(unordered(text))
    return None


def members(names: pd.Index, wanted: Iterable[Hashable]) -> list[int]:
    """Return the positions of a set of alternatives, in order and each once."""
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        raise TypeError(f"names must be a list of alternatives' names, got {wanted!r}")
    return sorted(set(positions(names, list(wanted))))
