"""`read`, and the way in for every other function that takes replications."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.factors import levels_in
from bayesrs.data.replications import Replications
from bayesrs.data.scenarios import Scenarios
from bayesrs.tables.exports import reshaped
from bayesrs.tables.formats.frames import table_of_frame
from bayesrs.tables.formats.load import load
from bayesrs.tables.formats.sources import Allowance, Source, bytes_of
from bayesrs.tables.layouts import interpret
from bayesrs.tables.names import held_names
from bayesrs.tables.options import Options
from bayesrs.tables.responses import of_mapping, together
from bayesrs.tables.rounds import merged, require_one_quantity, stacked, without_failed
from bayesrs.tables.samples import BatchMeans, Reading, samples_of
from bayesrs.tables.scenarios import in_scenarios, unnested
from bayesrs.tables.table import Table

_MOST_NAMES = 10_000
_OURS = "series", "unrun"
_OF_FILES = "sheet", "header_row", "delimiter", "encoding"


def read(
    path: str | os.PathLike[str] | IO[Any] | Sequence[Source] | pd.DataFrame,
    by: str | Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
    replication: str | None = None,
    *,
    layout: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    step: str | None = None,
    n: int | None = None,
    skip_missing: bool = False,
    scenario: str | None = None,
) -> Reading:
    """Read a table of replications, for `fit`. Print the result to see how it was read.

    What the table makes plain needs no argument. If it can be read in several ways, an
    `AmbiguousTableError` lists the options of `bayesrs analyze` for each; every option is an
    argument here. Column names match whatever their case and spacing, and "column 3" is the third.
    A file's alternatives have text for names.

    Args:
        path: A path, an open file, "-" for standard input, a list of those, or a DataFrame. A file
            is CSV or other text, .xlsx, JSON, Parquet, a checkpoint or a study, and may be gzipped.
            Several are further rounds, or one for each alternative; at most 200 MB in all.
        by: The column or columns that name the alternatives.
        value: The output's column, or its name where it has several columns or shares one. A list
            reads several responses, for `fit`'s `objective` and `constraints`.
        replication: The column that numbers the replications.
        layout: "wide" (a column per alternative), "long" (a row per replication), "rows" (a row
            of replications per alternative) or "summary" (a row of statistics per alternative).
        sheet: A workbook's sheet, by name or by number from 1.
        header_row: The row that names the columns, from 1; or 0 if there is none.
        delimiter: One character, or "tab".
        decimal: "." or ",".
        encoding: A text encoding, such as "cp1251".
        step: The column of time steps. Only each run's last counts.
        n: The replications of each alternative, for a summary that does not say.
        skip_missing: Leave out failed and empty cells, runs that ended early, and alternatives
            that then have fewer than two values. It warns, since that can bias the result.
        scenario: The column that says under which scenario each replication was run.
    """
    by = by if by is None or isinstance(by, str) or not isinstance(by, Sequence) else list(by)
    options = Options(by, None, replication, layout or None, step, n, skip_missing, decimal or None)
    tables = _tables(path, sheet, header_row, delimiter, encoding)
    values = value if isinstance(value, list) else [value]
    return _reading(tables, dataclasses.replace(options, scenario=scenario), values)


class Opened(NamedTuple):
    """Tables that are yet to be interpreted, and the options that say what they mean."""

    tables: list[Table]
    options: dict[str, Any]


def opened(data: Any, **options: Any) -> Opened:
    """Of what `read` takes, with its options."""
    given = {name: own for name, own in options.items() if own is not None}
    if isinstance(data, Opened):
        return Opened(data.tables, given | data.options)
    of_files = [given.pop(name, None) for name in _OF_FILES]
    return Opened(_tables(data, *of_files), given)


def is_table(data: Any) -> bool:
    return isinstance(data, Opened | str | os.PathLike | pd.DataFrame)


def _tables(path: Any, sheet: Any, header_row: Any, delimiter: Any, encoding: Any) -> list[Table]:
    if isinstance(path, pd.DataFrame):
        return [reshaped(table_of_frame(path))]
    header_row = None if header_row is None else _checks.whole("header_row", header_row, 0)
    sources: Any = path if isinstance(path, list | tuple) else [path]
    if not sources:
        raise ValueError("the list of files is empty")
    names, allowance, tables = _names_of(sources), Allowance(), []
    contents = [bytes_of(source, allowance) for source in sources]
    for name in names:
        try:
            table = load(contents.pop(0), allowance, sheet, header_row, delimiter, encoding)
            tables.append(reshaped(table))
        except ValueError as error:
            error.args = (f"{name}: " * (len(names) > 1) + str(error),)
            raise
    return tables if len(tables) == 1 else stacked(tables, names)


def _names_of(sources: Sequence[Source]) -> list[str]:
    """The shortest names that tell the files apart."""
    given = [s if isinstance(s, str | os.PathLike) else getattr(s, "name", None) for s in sources]
    paths = [
        Path(path if isinstance(path, str | os.PathLike) else f"file {number}")
        for number, path in enumerate(given, 1)
    ]
    stems = [Path(p.stem).stem if p.suffix in (".gz", ".bz2", ".xz") else p.stem for p in paths]
    for names in stems, [path.parent.name for path in paths], list(map(str, paths)):
        if len(set(names)) == len(set(paths)) and all(names):
            break
    if len(set(names)) < len(names):
        raise ValueError(f"{max(names, key=names.count)} is given twice; give each file once")
    return names


def _reading(tables: list[Table], options: Options, values: Sequence[Any]) -> Reading:
    if not values:
        raise ValueError("the list of responses is empty")
    if list(values) == [None] and tables[0].run.get("objective"):
        values = tables[0].responses
    if tables[0].run.get("scenarios"):
        options = dataclasses.replace(options, scenario="scenario")
    parts, notes, warnings, read_as = {}, list[str](), list[str](), []
    for value in (values := list(dict.fromkeys(values))):
        own = [table.copy() for table in tables] if len(values) > 1 else tables
        others = [other for other in values if other != value]
        parts[value] = _data(own, dataclasses.replace(options, value=value, others=others))
        read_as.append((own[0].is_smaller_better, own[0].unit))
        notes, warnings = notes + own[0].notes, warnings + own[0].warnings
    data = together(parts) if len(values) > 1 else parts[value]
    if len(values) == 1 and data.summary is None and isinstance(value, str):
        data = data._replace(responses={value: data.values})
    for warning in (warnings := list(dict.fromkeys(warnings))):
        _checks.warn(warning)
    notes, first = list(dict.fromkeys(notes)), own[0]
    is_smaller_better, unit = read_as[0]
    says: Any = {"goal": "min" if is_smaller_better else None, "_unit": unit}
    reading = Reading(data, notes, **says | first.run, warnings=warnings, _factors=first.factors)
    return reading if options.scenario is None else in_scenarios(reading, None, reading.scenarios)


def _data(tables: list[Table], options: Options) -> Replications:
    """The first table takes the notes of all."""
    parts: list[Replications] = []
    for table in tables:
        held = {name for part in parts for name in part.names}
        parts += interpret(table, dataclasses.replace(options, known=held or options.known))
    first, *others = tables
    require_one_quantity(tables)
    for table in others:
        first.notes += table.notes
        first.warnings += table.warnings
        first.failed.update(table.failed)
    data = merged(parts, first) if parts else None
    if options.skip_missing:
        data = without_failed(data, first, least=1 if options.known else 2)
    assert data is not None
    return data


def as_reading(
    data: Any,
    names: pd.Index | None = None,
    crn: bool = False,
    wanted: Sequence[str] = (),
    every: bool = False,
    scenarios: Scenarios | None = None,
    **options: Any,
) -> Reading:
    """Read any layout that `fit` takes.

    Args:
        names: The alternatives, if data are added to some that are held.
        wanted: The responses to read, the objective first; with `every`, any others too.
        scenarios: If there are any. The reading's names are then pairs of a design and one.
        options: Those of `read` that say what a table means.
    """
    known = {*_OF_FILES, *(field.name for field in dataclasses.fields(Options))}
    if unknown := options.keys() - known:
        raise TypeError(f"unexpected keyword argument {_checks.listed(unknown)}")
    if not isinstance(scenarios, Scenarios | None):
        raise TypeError(f"scenarios must be Scenarios({{name: value}}), got {scenarios!r}")
    if scenarios is not None and is_table(data):
        options["scenario"] = options.get("scenario") or "scenario"
    data = data if scenarios is None else unnested(data, scenarios)
    reading = _as_given(data, names, crn, wanted, every, options)
    if scenarios or reading.scenarios:
        return in_scenarios(reading, names, scenarios or reading.scenarios)
    if names is None:
        return reading
    held = held_names(reading._data.names, reading._factors, names)
    return reading._with(names=held)


def _as_given(
    data: Any, names: pd.Index | None, crn: bool, wanted: Sequence[str], every: bool, options: Any
) -> Reading:
    if not is_table(data):
        if idle := [n for n, it in options.items() if it is not None and n not in _OURS]:
            raise TypeError(f"{' and '.join(idle)} can be given only for a DataFrame, or to read")
        if isinstance(data, Reading):
            held = data._data.responses
            named = wanted and held and (len(held) > 1 or wanted[0] in held)
            return data._with(values=data._data.of_response(wanted[0]).values) if named else data
        several = of_mapping(data, wanted, every) if isinstance(data, Mapping) else None
        samples = several or samples_of(data, names)
        samples = (
            samples._replace(runs=data._behind(samples))
            if isinstance(data, BatchMeans)
            else samples
        )
        return Reading(samples, [f"the means of {samples.batching}"] * bool(samples.runs))
    if isinstance(data, pd.DataFrame) and data.empty:
        return as_reading({} if options.get("by") else {name: [] for name in data}, names)
    tables, given = opened(data, **options)
    values = own if isinstance(own := given.pop("value", None), list) else [own]
    if wanted and values[0] not in (None, wanted[0]):
        raise ValueError(f"value={values[0]!r} contradicts objective={wanted[0]!r}; give one")
    known = Options(**given, known=() if names is None else set(names))
    # A counter that the user passed over only pairs the rows; it does not say which are held.
    passed_over = known.by is not None and known.replication is None and not crn
    if names is not None and known.by is known.layout is None:
        known = dataclasses.replace(known, by=_naming(tables[0], names))
    if every:
        _data(
            trial := [tables[0].copy()],
            dataclasses.replace(known, value=wanted[0], others=wanted[1:]),
        )
        # A result's own data repeat the objective as "value".
        copy, first = tables[0].lookup("value"), tables[0].lookup(wanted[0])
        is_copy = copy and first and np.array_equal(copy.values, first.values, equal_nan=True)
        others = [r for r in trial[0].responses if isinstance(r, str)]
        wanted = [*wanted, *(r for r in others if not (is_copy and r == "value"))]
    reading = _reading(tables, known, wanted or values)
    return reading._with(labels=None) if passed_over else reading


def _naming(table: Table, names: pd.Index) -> list[Any] | None:
    """The columns that hold these names, or failing that their factors."""
    texts = set(map(str, names))
    for column in table.columns:
        if column.is_text and column.place and texts.issuperset(map(str, column.levels)):
            return [f"column {column.place}"]
    # A factor may apply to only some of the alternatives.
    found = dict.fromkeys(factor for name in names[:_MOST_NAMES] for factor in levels_in(name))
    factors = [factor for factor in found if isinstance(factor, str)]
    factors = [f for f in factors if f in levels_in(names[0]) or table.lookup(f)]
    return factors if factors and all(map(table.lookup, factors)) else None
