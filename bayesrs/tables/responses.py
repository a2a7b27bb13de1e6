"""Replications with several responses each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.replications import Replications
from bayesrs.tables.samples import samples_of


def as_mapping(output: Any) -> Mapping[Any, Any] | None:
    """A replication's responses by name, if it has names."""
    if isinstance(output, Mapping):
        return output
    if isinstance(output, tuple) and hasattr(output, "_asdict"):
        return output._asdict()
    named = isinstance(output, pd.Series) and output.index.inferred_type == "string"
    return output.to_dict() if named and output.index.is_unique else None


def _columns(name: Any, given: Any) -> Mapping[Any, Any] | None:
    """One alternative's values of each response."""
    if isinstance(given, pd.DataFrame | Mapping):
        return dict(given.items())
    rows = list(map(as_mapping, given)) if isinstance(given, list | tuple) else []
    if not rows or (first := rows[0]) is None:
        return None
    for number, row in enumerate(rows):
        if row is None or row.keys() != first.keys():
            raise ValueError(
                f"replication {number} of alternative {name!r} has other responses than the first, "
                f"{_checks.listed(first, 20)}"
            )
    return {key: [row[key] for row in rows if row] for key in first}


def of_mapping(data: Mapping[Any, Any], wanted: Sequence[str], every: bool) -> Replications | None:
    """From {alternative: its responses}; None if the values are plain numbers."""
    each = {name: _columns(name, given) for name, given in data.items()}
    tables = {name: columns for name, columns in each.items() if columns is not None}
    if not tables:
        return None
    offered = list(next(iter(tables.values())))
    if not wanted:
        raise ValueError(
            f"the data have the responses {_checks.listed(offered, 20)}; say which to optimise "
            "with objective="
        )
    parts = {}
    for response in dict.fromkeys([*wanted, *offered * every]):
        if lacking := [name for name in each if response not in tables.get(name, ())]:
            raise ValueError(
                f"alternative {lacking[0]!r} has no response {response!r}; the responses are "
                f"{_checks.listed(offered, 20)}"
            )
        try:
            parts[response] = samples_of({n: own[response] for n, own in tables.items()}, None)
        except ValueError as error:
            raise ValueError(f"in {response!r}, {error}") from None
    return together(parts)


def together(parts: Mapping[str, Replications]) -> Replications:
    """The same replications, as read for each response."""
    if any(part.summary is not None for part in parts.values()):
        raise ValueError(
            "several responses need the replications themselves: a summary has no correlations"
        )
    (name, first), *others = parts.items()

    def shape(part: Replications) -> tuple[list[Any], ...]:
        return list(part.names), [np.asarray(own).tolist() for own in part.numbers]

    for other, part in others:
        if shape(part) != shape(first):
            raise ValueError(
                f"{name!r} and {other!r} are not there for the same replications; give each "
                "replication every response, in the same order"
            )
    return first._replace(responses={name: part.values for name, part in parts.items()})
