"""Users call `read`, and every other function that takes replications calls `as_reading`."""

import dataclasses
import os
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.factors import levels_in
from bayesrs.data.scenarios import Scenarios
from bayesrs.tables.formats.sources import Source
from bayesrs.tables.names import held_names
from bayesrs.tables.opening import Readable, tables_in
from bayesrs.tables.options import FileOptions, Keywords, Options
from bayesrs.tables.readings import reading_of, replications_in
from bayesrs.tables.responses import responses_in
from bayesrs.tables.samples import BatchMeans, Reading, samples_of
from bayesrs.tables.scenarios import in_scenarios, unnested
from bayesrs.tables.table import Table

_FILE_OPTIONS = {field.name for field in dataclasses.fields(FileOptions)}
_TABLE_OPTIONS = {field.name for field in dataclasses.fields(Options)}
# The package passes these whatever the data are, so they are no mistake beside a dict.
_OUR_OPTIONS = ("series", "unrun")
_NAMES_SEARCHED_FOR_FACTORS = 10_000


def read(
    path: Source | Sequence[Source] | pd.DataFrame,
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
            is CSV or other text, a workbook, JSON, Parquet, a checkpoint or a study, and may be
            compressed. Several are further rounds, or one for each alternative. The limit is
            200 MB in all.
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
    if isinstance(by, Sequence) and not isinstance(by, str):
        by = list(by)
    options = Options(
        by=by,
        replication=replication,
        scenario=scenario,
        step=step,
        layout=layout or None,
        n=n,
        skip_missing=skip_missing,
        decimal=decimal or None,
    )
    file_options = FileOptions(
        sheet=sheet, header_row=header_row, delimiter=delimiter, encoding=encoding
    )
    responses = value if isinstance(value, list) else [value]
    return reading_of(tables_in(path, file_options), options, responses)


class Opened(NamedTuple):
    """Opened holds tables that are yet to be interpreted, and options that say what they mean."""

    tables: list[Table]
    options: Keywords


def opened(data: Readable | Opened, **options: object) -> Opened:
    """Open what `read` takes, with its options. If it is open already, its own options prevail."""
    stated: Keywords = {name: setting for name, setting in options.items() if setting is not None}
    if isinstance(data, Opened):
        return Opened(data.tables, stated | data.options)
    of_files = {name: stated.pop(name) for name in _FILE_OPTIONS if name in stated}
    return Opened(tables_in(data, FileOptions(**of_files)), stated)


def is_table(data: object) -> bool:
    """Return whether the data must be interpreted, unlike a dict, an array or a Reading."""
    return isinstance(data, Opened | str | os.PathLike | pd.DataFrame)


def as_reading(
    data: object,
    names: pd.Index | None = None,
    crn: bool = False,
    wanted: Sequence[str] = (),
    every: bool = False,
    scenarios: Scenarios | None = None,
    optional: Collection[str] = (),
    **options: object,
) -> Reading:
    """Read data in any form that `fit` takes.

    Args:
        names: The alternatives, if data are added to some that are held.
        crn: Whether the replications are to be paired.
        wanted: The responses to read, the objective first.
        every: Whether to read any other responses too.
        scenarios: The scenarios, if any. Each name is then a pair of a design and a scenario.
        optional: Those of the wanted responses that the data need not have.
        options: Those of `read`.
    """
    unknown = options.keys() - _FILE_OPTIONS - _TABLE_OPTIONS
    if unknown:
        raise TypeError(f"unexpected keyword argument {_checks.listed(unknown)}")
    if not isinstance(scenarios, Scenarios | None):
        raise TypeError(f"scenarios must be Scenarios({{name: value}}), got {scenarios!r}")
    if scenarios is not None:
        data = unnested(data, scenarios)
        if is_table(data):
            options["scenario"] = options.get("scenario") or "scenario"

    if isinstance(data, pd.DataFrame) and data.empty:
        alternatives = [] if options.get("by") else data.columns
        reading = as_reading({name: [] for name in alternatives}, names)
    elif is_table(data):
        tables = opened(data, **options)
        reading = _read_tables(tables, names, wanted, optional, crn=crn, every=every)
    else:
        _refuse_options(options)
        reading = _read_samples(data, names, wanted, optional, every=every)

    if scenarios or reading.scenarios:
        return in_scenarios(reading, names, scenarios or reading.scenarios)
    if names is None:
        return reading
    return reading.renamed(held_names(reading.replications.names, reading.factors, names))


def _refuse_options(options: Keywords) -> None:
    stated = [name for name, setting in options.items() if setting is not None]
    idle = [name for name in stated if name not in _OUR_OPTIONS]
    if idle:
        raise TypeError(f"{' and '.join(idle)} can be given only for a DataFrame, or to read")


def _read_samples(
    data: object,
    names: pd.Index | None,
    wanted: Sequence[str],
    optional: Collection[str],
    *,
    every: bool,
) -> Reading:
    if isinstance(data, Reading):
        needed = [response for response in wanted if response not in optional]
        return _with_objective(data, needed[0]) if needed else data
    with_responses = None
    if isinstance(data, Mapping):
        with_responses = responses_in(data, wanted, optional, every=every)
    samples = with_responses or samples_of(data, names)
    if isinstance(data, BatchMeans):
        samples = dataclasses.replace(samples, runs=data.runs_behind(samples))
    notes = [f"the means of {samples.batching}"] if samples.runs else []
    return Reading(samples, notes)


def _with_objective(reading: Reading, objective: str) -> Reading:
    """Make a response the output. A reading's only response serves, whatever it is called."""
    responses = reading.replications.responses or {}
    if len(responses) < 2 and objective not in responses:
        return reading
    return dataclasses.replace(reading, replications=reading.replications.of_response(objective))


def _read_tables(
    data: Opened,
    names: pd.Index | None,
    wanted: Sequence[str],
    optional: Collection[str],
    *,
    crn: bool,
    every: bool,
) -> Reading:
    keywords = dict(data.options)
    value = keywords.pop("value", None)
    values = value if isinstance(value, list) else [value]
    needed = [response for response in wanted if response not in optional]
    if wanted and values[0] not in (None, wanted[0], needed[0]):
        raise ValueError(f"value={values[0]!r} contradicts objective={wanted[0]!r}; give one")
    options = Options(**keywords, known=() if names is None else set(names))
    # A counter that the user passed over only pairs the rows. It does not say which are held.
    ignores_counter = options.by is not None and options.replication is None and not crn

    if names is not None and options.by is None and options.layout is None:
        options = dataclasses.replace(options, by=_columns_with_names(data.tables[0], names))
    wanted = [
        response
        for response in wanted
        if response in needed or _has_response(data.tables, options, response)
    ]
    if every:
        wanted = [*wanted, *_all_responses(data.tables[0], options, wanted)]
    reading = reading_of(data.tables, options, wanted or values)
    if not ignores_counter:
        return reading
    unlabelled = dataclasses.replace(reading.replications, labels=None)
    return dataclasses.replace(reading, replications=unlabelled)


def _has_response(tables: list[Table], options: Options, response: str) -> bool:
    """Return whether every table has a column of this name, besides those that name the designs."""
    by = options.by if isinstance(options.by, list | tuple) else [options.by]
    for table in tables:
        factors = [table.lookup(name) for name in by if name is not None]
        column = table.lookup(response)
        if column is None or any(column is factor for factor in factors):
            return False
    return True


def _all_responses(table: Table, options: Options, wanted: Sequence[str]) -> list[str]:
    """Return the headers of all the table's responses, which a trial reading shows."""
    objective, *others = wanted
    trial = table.copy()
    replications_in([trial], dataclasses.replace(options, value=objective, others=others))
    responses = [header for header in trial.responses if isinstance(header, str)]

    # A result's own data repeat the objective as "value".
    repeat = table.lookup("value")
    original = table.lookup(objective)
    if repeat and original and np.array_equal(repeat.values, original.values, equal_nan=True):
        return [response for response in responses if response != "value"]
    return responses


def _columns_with_names(table: Table, names: pd.Index) -> list[Hashable] | None:
    """Return the column that holds these names, or else the columns of their factors, if any."""
    texts = {str(name) for name in names}
    for column in table.users_columns:
        if column.is_text and texts.issuperset(map(str, column.levels)):
            return [f"column {column.place}"]

    searched = names[:_NAMES_SEARCHED_FOR_FACTORS]
    factors = dict.fromkeys(factor for name in searched for factor in levels_in(name))
    # A factor may apply to only some of the alternatives, and the table may then lack it.
    needed: list[Hashable] = [
        factor
        for factor in factors
        if isinstance(factor, str) and (factor in levels_in(names[0]) or table.lookup(factor))
    ]
    return needed if needed and all(map(table.lookup, needed)) else None
