"""What `data=` may be, as each design's replications and its place in the run at hand."""

import collections
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.factors import levels_like
from bayesrs.data.scenarios import Cell
from bayesrs.procedures.setting import Setting
from bayesrs.storage import files
from bayesrs.storage.description import NotRebuildableError, rebuild
from bayesrs.storage.files import Header, Output
from bayesrs.storage.matching import parts_of, places
from bayesrs.tables.formats.stored import names_in
from bayesrs.tables.reader import as_reading, opened


class Held(NamedTuple):
    """One design's replications, under one scenario if there are any."""

    place: int | None
    """Its index in the run; None if it is not there."""
    name: Any
    records: dict[Any, Output | str]
    """By number and in order; text for a failure."""
    levels: dict[Any, Any] | None = None
    """Of one that is not there, if it has the same factors as those that are."""
    batches: Any = None
    """The warm-up and the size, if its records are batch means."""
    unordered: Collection[Any] = ()
    """The numbers of the records that may have been sorted by value, as any table's may."""


class Source(NamedTuple):
    held: list[Held]
    responses: list[str]
    crn: bool | None
    """None if it does not say."""
    header: Header
    """Empty for a table."""
    picked: bool


@runtime_checkable
class HoldsRun(Protocol):
    """A `Selection` or a `Study`, which lie above this module."""

    def stored_contents(self) -> files.Contents:
        """Return what a file of it would hold."""


def source_of(data: Any, setting: Setting, now: Header) -> Source:
    """`now` describes the run at hand."""
    if isinstance(data, HoldsRun):
        return _of_run(data.stored_contents(), setting, now)
    if isinstance(data, str | os.PathLike) and Path(data).is_file():
        with open(data, "rb") as file:
            if file.peek().startswith(files.OPENING):
                return _of_run(files.parse(file, data), setting, now)
    are_files = isinstance(data, list) and all(isinstance(own, str | os.PathLike) for own in data)
    return _of_table(opened(data) if are_files else data, setting)


def _levels(item: Any, setting: Setting, factors: Any = ()) -> dict[Any, Any] | None:
    return levels_like(item, [setting.alternatives[0], setting.described[0]], factors)


def _rebuilt(described: Any) -> Any:
    try:
        return rebuild(described)
    except NotRebuildableError:
        return None


def _of_run(stored: files.Contents, setting: Setting, now: Header) -> Source:
    header, earlier = stored.header, stored.header.get("earlier", {})
    if ("scenarios" in header) != ("scenarios" in now):
        whose = "data have" if "scenarios" in header else "run has"
        raise ValueError(f"only the {whose} scenarios, so the replications are not of one thing")
    details = [own.get("details", {}).get("alternatives", {}) for own in (header, now)]
    designs = places(header["alternatives"], now["alternatives"], details)
    inputs = [own["scenarios"]["fields"]["values"] for own in (header, now) if "scenarios" in own]
    scenarios, count = places(*inputs) if inputs else [0], setting.k // len(setting.designs)
    (keys, objects), names = parts_of(header["alternatives"]), names_in(header)
    records: dict[int, dict[int, Any]] = collections.defaultdict(dict)
    for (index, number), record in sorted((stored.results | stored.failures).items()):
        records[index][number] = record

    batches = dict(header.get("batches") or earlier.get("batches", ()))
    unordered = files.in_ranges(stored.results, header.get("unordered", ()))

    def held(index: int) -> Held:
        d, s = divmod(index, len(scenarios))
        name, design, scenario = names.get(d, d), designs[d], scenarios[s]
        if design is not None and scenario is not None:
            loose = [number for number in records[index] if (index, number) in unordered]
            place = design * count + scenario
            return Held(place, name, records[index], None, batches.get(index), loose)
        forms = [_rebuilt(own[d]) for own in (objects, keys) if own]
        forms = [Cell(f, _rebuilt(parts_of(inputs[0])[1][s])) if inputs else f for f in forms]
        levels = next(filter(None, (_levels(form, setting) for form in forms)), None)
        return Held(None, name, records[index], levels)

    found = [*map(held, records), *_outside(earlier.get("outside", []), setting)]
    return Source(found, header.get("responses", []), header["crn"], header, "picked" in earlier)


def _outside(stored: list[Any], setting: Setting) -> list[Held]:
    """Those that informed the earlier run from outside it, which may be in this one."""

    def key(levels: Any) -> frozenset[str]:
        return _checks.unordered(_checks.settings(levels or {}))

    cells = setting.alternatives if stored else ()
    where = {key(_levels(own, setting)): place for place, own in enumerate(cells)}
    return [
        Held(where.get(key(own)), _checks.settings(own), dict(records), _levels(own, setting))
        for own, records in rebuild(stored)
    ]


def _of_table(data: Any, setting: Setting) -> Source:
    asked = setting.designs, setting.crn, setting.responses, False, setting.scenarios
    reading = as_reading(data, *asked, unrun=True)
    if (table := reading.replications).summary is not None:
        raise ValueError("a run needs the replications themselves, not a Summary")
    if setting.crn:
        table.require_pairable()
    responses = setting.responses if table.responses else []
    columns = [table.of_response(name).values for name in responses] or [table.values]
    where = {name: place for place, name in enumerate(setting.names)}
    inputs = setting.scenarios
    values = dict(zip(inputs.names, inputs.objects, strict=True)) if inputs else {}

    def held(at: int, name: Any) -> Held:
        rows = np.column_stack([own[at] for own in columns]).tolist()
        outputs = [tuple(row) if row[1:] else row[0] for row in rows]
        numbers = np.asarray(table.numbers[at]).tolist()
        if not pd.Index(numbers).is_unique:
            numbers = list(range(len(rows)))
        form = Cell(name[0], values[name[1]]) if inputs else name
        levels = None if name in where else _levels(form, setting, reading.factors)
        records, batches = (
            dict(zip(numbers, outputs, strict=True)),
            table.runs and table.runs[at][0][1:],
        )
        return Held(where.get(name), name, records, levels, batches, numbers)

    found = [held(at, name) for at, name in enumerate(table.names) if table.values[at].size]
    return Source(found, responses, reading.crn or None, {}, reading.is_picked)
