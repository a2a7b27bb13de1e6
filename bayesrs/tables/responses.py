"""These functions handle replications that have several responses each."""

import dataclasses
from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.replications import Replications
from bayesrs.tables.samples import samples_of


def as_mapping(output: object) -> Mapping[str, object] | None:
    """Return a replication's responses by name, or None if they have no names."""
    if isinstance(output, Mapping):
        return output
    if isinstance(output, tuple) and hasattr(output, "_asdict"):
        return output._asdict()
    if isinstance(output, pd.Series):
        has_names = output.index.inferred_type == "string" and output.index.is_unique
        return output.to_dict() if has_names else None
    return None


def responses_in(
    data: Mapping[Hashable, object],
    wanted: Sequence[str],
    optional: Collection[str] = (),
    *,
    every: bool,
) -> Replications | None:
    """Read {alternative: its responses}, or return None if the values are plain numbers.

    The `wanted` responses come first, and with `every` any others follow. Those that are
    `optional` are read only if the data have them.
    """
    tables = {}
    for name, replications in data.items():
        columns = _by_response(name, replications)
        if columns is not None:
            tables[name] = columns
    if not tables:
        return None
    available = list(next(iter(tables.values())))
    if not wanted:
        raise ValueError(
            f"the data have the responses {_checks.listed(available, 20)}; say which to optimise "
            "with objective="
        )

    wanted = [response for response in wanted if response in available or response not in optional]
    parts: dict[Hashable, Replications] = {}
    for response in dict.fromkeys([*wanted, *available] if every else wanted):
        lacking = [name for name in data if response not in tables.get(name, ())]
        if lacking:
            raise ValueError(
                f"alternative {lacking[0]!r} has no response {response!r}; the responses are "
                f"{_checks.listed(available, 20)}"
            )
        samples = {name: columns[response] for name, columns in tables.items()}
        try:
            parts[response] = samples_of(samples, names=None)
        except ValueError as error:
            raise ValueError(f"in {response!r}, {error}") from None
    return side_by_side(parts)


def _by_response(name: Hashable, replications: object) -> Mapping[str, object] | None:
    """Return one alternative's values of each response, or None if the responses have no names."""
    if isinstance(replications, pd.DataFrame | Mapping):
        return dict(replications.items())
    if not isinstance(replications, list | tuple) or not replications:
        return None
    first = as_mapping(replications[0])
    if first is None:
        return None
    columns: dict[str, list[object]] = {response: [] for response in first}
    for number, row in enumerate(map(as_mapping, replications)):
        if row is None or row.keys() != first.keys():
            raise ValueError(
                f"replication {number} of alternative {name!r} has other responses than the first, "
                f"{_checks.listed(first, 20)}"
            )
        for response, values in columns.items():
            values.append(row[response])
    return columns


def side_by_side(parts: Mapping[Hashable, Replications]) -> Replications:
    """Join the same replications, as they were read for each response. The first is the output."""
    if any(part.summary is not None for part in parts.values()):
        raise ValueError(
            "several responses need the replications themselves: a summary has no correlations"
        )
    (first_response, first), *others = parts.items()
    for response, part in others:
        if _names_and_numbers(part) != _names_and_numbers(first):
            raise ValueError(
                f"{first_response!r} and {response!r} are not there for the same replications; "
                "give each replication every response, in the same order"
            )
    # A DataFrame's responses may be named by numbers as well as by text.
    responses: dict = {response: part.values for response, part in parts.items()}
    return dataclasses.replace(first, responses=responses)


def _names_and_numbers(data: Replications) -> list[tuple[Hashable, list[Hashable]]]:
    numbers = [np.asarray(labels).tolist() for labels in data.numbers]
    return list(zip(data.names, numbers, strict=True))
