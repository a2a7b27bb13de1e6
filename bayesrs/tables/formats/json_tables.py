"""Columns of JSON values become a Table, in which any lists of replications are spread out."""

import json
import operator
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from bayesrs import _checks
from bayesrs.tables import vocabulary
from bayesrs.tables.cells import is_numeric
from bayesrs.tables.formats.sources import Allowance
from bayesrs.tables.table import Column, Role, Table
from bayesrs.tables.vocabulary import key_of

Json: TypeAlias = "dict[str, Json] | list[Json] | str | float | None"
_Cells = list[str | float]


def table_of_columns(
    columns: dict[str, list[Json]], notes: list[str], allowance: Allowance
) -> Table:
    nested = [header for header, items in columns.items() if list in map(type, items)]
    sampled = [header for header in nested if any(map(_is_sample, columns[header]))]
    if sampled:
        return _with_samples_spread_out(columns, sampled, notes, allowance)
    allowance.spend("the table is too large", cells=sum(map(len, columns.values())))
    return _table(columns, roles={}, notes=notes)


def _is_sample(item: Json) -> bool:
    return isinstance(item, list) and any(map(is_numeric, _values_in(item)))


def _values_in(item: Json) -> list[Json]:
    """Return a flat list of values, even if there is a list for each fork or batch."""
    if not isinstance(item, list):
        return [] if item == "" else [item]
    values: list[Json] = []
    for part in item:
        values += part if isinstance(part, list) else [part]
    return values


def _with_samples_spread_out(
    columns: dict[str, list[Json]], sampled: list[str], notes: list[str], allowance: Allowance
) -> Table:
    """Return a long table, where each record is an alternative with lists of replications.

    The columns that are not `sampled` either name the alternative or sum it up.
    """
    samples = {header: list(map(_values_in, columns[header])) for header in sampled}
    lengths = {header: list(map(len, lists)) for header, lists in samples.items()}
    counts = max(lengths.values(), key=sum)
    samples = {header: lists for header, lists in samples.items() if lengths[header] == counts}
    scalars = {
        header: list(map(_cell, items))
        for header, items in columns.items()
        if header not in sampled
    }

    repeated = {header: scalars[header] for header in _naming_headers(scalars, len(counts))}
    if not repeated:
        repeated = {"record": list(range(1, len(counts) + 1))}
    roles = {
        header: Role.FACTOR
        for header in repeated
        if not vocabulary.COUNTER.fullmatch(key_of(header))
    }
    # A unit applies to the lists that stand in the same object.
    parents = set(map(_parent_of, samples))
    for header, cells in scalars.items():
        if vocabulary.UNIT.fullmatch(key_of(header)) and _parent_of(header) in parents:
            repeated[header] = cells
            roles[header] = Role.UNIT

    ignored = [header for header in columns if header not in repeated and header not in samples]
    if ignored:
        notes.append(f"ignored {_checks.listed(ignored, 8)}")
    allowance.spend("the table is too large", cells=sum(counts) * (len(repeated) + len(samples)))
    long: dict[str, list[Json]] = {}
    for header, cells in repeated.items():
        long[header] = np.repeat(np.array(cells, object), counts).tolist()
    for header, lists in samples.items():
        long[header] = [value for values in lists for value in values]
    return _table(long, roles, notes)


def _parent_of(header: str) -> str:
    return header.rpartition(".")[0]


def _naming_headers(scalars: dict[str, _Cells], records: int) -> list[str]:
    """Return the plainest choice of headers whose cells tell all the records apart."""
    varying = [header for header, cells in scalars.items() if len(set(cells)) > 1]
    texts = [
        header
        for header in varying or scalars
        if all(isinstance(cell, str) for cell in scalars[header])
    ]
    parameters = [header for header in varying if re.search("param", header, re.IGNORECASE)]
    not_statistics = [
        header
        for header in varying
        if not vocabulary.ANY_STATISTIC.fullmatch(key_of(header.rpartition(".")[2]))
    ]
    choices = [[header] for header in texts]
    choices += [texts, list(dict.fromkeys(texts + parameters)), not_statistics]
    for headers in choices:
        names = zip(*(scalars[header] for header in headers), strict=True)
        if len(set(names)) == records:
            return headers
    # A record may also be one of several batches of an alternative.
    return texts


def _table(columns: Mapping[str, list[Json]], roles: dict[str, Role], notes: list[str]) -> Table:
    if not any(columns.values()):
        raise ValueError(
            "this JSON holds no table; give a list of records, or a list for each name"
        )
    made = [
        Column.of(_cell(header), place, _cells(items), roles.get(header))
        for place, (header, items) in enumerate(columns.items(), 1)
    ]
    return Table.of(made, notes)


def _cells(items: list[Json]) -> Sequence[object]:
    # Only NaN is unequal to itself.
    are_numbers = set(map(type, items)) <= {int, float} and all(map(operator.eq, items, items))
    return items if are_numbers else list(map(_cell, items))


def _cell(item: Json) -> str | float:
    """Return a number as it is, and anything else, NaN included, as printable text."""
    if isinstance(item, int | float) and not isinstance(item, bool) and item == item:
        return item
    text = item if isinstance(item, str) else json.dumps(item, ensure_ascii=False)
    if not text.isascii():
        # JSON can hold half of a surrogate pair, which no encoding can write.
        text = text.encode(errors="backslashreplace").decode()
        text = unicodedata.normalize("NFC", text)
    return text.replace("\0", "\\0").strip()
