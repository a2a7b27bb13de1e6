"""Programs that write their results in shapes of their own, turned into plain tables."""

import collections
from typing import Any

import numpy as np

from bayesrs.tables import vocabulary
from bayesrs.tables.cells import text_of
from bayesrs.tables.formats.header import NETLOGO_RUN
from bayesrs.tables.table import Column, Role, Table, splits
from bayesrs.tables.vocabulary import key_of

_OMNET = ["run", "type", "module", "name", "attrname", "attrvalue", "value"]
_NETLOGO_DATA = ("[all run data]", "[initial & final values]", "[final value]")


def reshaped(table: Table) -> Table:
    keys = [column.key for column in table.columns if column.place]
    _join_headers_of_statistics([column for column in table.columns if column.place])
    if table.columns and table.columns[0].header == NETLOGO_RUN and "step" not in keys:
        _netlogo_spreadsheet(table)
    elif set(_OMNET) <= set(keys):
        _omnet(table)
    elif table.columns:
        _statistics_in_rows(table)
    if {"run number", "step"} <= {column.key for column in table.columns}:
        _netlogo(table, table.headed("run number")[0], table.headed("step")[0])
    if {"method", "mean", "error", "stddev"} <= set(keys):
        # In BenchmarkDotNet's summaries N is the size of the problem.
        for column in table.headed("n"):
            column.declared = Role.FACTOR if column.codes.any() else Role.CONSTANT
        table.timings = "mean"
    if {"name", "real time", "cpu time"} <= set(keys):
        _google_benchmark(table)
    if {"name", "fullname", "stats mean"} <= set(keys):
        _pytest_benchmark(table)
    elif "stats data" in keys:
        table.timings = "stats data"
    if "command" in keys and ("times" in keys or {"mean", "user", "system"} <= set(keys)):
        table.timings = "times|mean"
    if {"statistic name", "statistic type"} <= set(keys):
        _arena(table.headed("statistic name")[0], table.headed("statistic type")[0])
    ours = ["alternative", "replication", "value"]
    named = [key for key in keys if key != "scenario"]
    if named[:3] == ours or {"alternative", "value"} <= set(keys) <= set(ours):
        # As `Study.data` has it, where a name may be a number that stands only once.
        table.headed("alternative")[0].declared = Role.FACTOR
    return table


def _join_headers_of_statistics(columns: list[Column]) -> None:
    """pandas' `agg` heads a column with a pair, such as ("cost", "mean")."""
    pairs = [column.header for column in columns if isinstance(column.header, tuple)]
    if any(pair[-1:] == ("mean",) for pair in pairs) and len(pairs) == len(columns):
        for column, pair in zip(columns, pairs, strict=True):
            column.header = " ".join(map(str, pair)).strip()


def _replace(table: Table, columns: dict[str, list[Any]], rows: Any, note: str) -> None:
    table.columns = [
        Column.of(header, place, cells) for place, (header, cells) in enumerate(columns.items(), 1)
    ]
    table.rows = np.asarray(rows)
    table.notes.append(note)


def _cells(column: Column) -> list[Any]:
    return column.levels[column.codes].tolist()


def _google_benchmark(table: Table) -> None:
    """Its statistics have rows of their own, and may be all that there is."""
    table.timings = "(real|cpu) time( mean)?"
    parts = [str(name).rpartition("_") for name in _cells(table.headed("name")[0])]
    summing = np.array([kind in ("mean", "median", "stddev", "cv") for *_, kind in parts])
    rows = {(name, kind): row for row, (name, _, kind) in enumerate(parts)}
    names = [name for name, kind in rows if kind == "mean" and (name, "stddev") in rows]
    if not (summing.all() and names and table.headed("iterations")):
        return table.skip(summing, "Google Benchmark's statistics")
    columns: dict[str, list[Any]] = {"name": names}
    for column in table.headed("iterations|(real|cpu) time|time unit"):
        for kind in ("mean", "stddev") if column.key.endswith("time") else ("",):
            header = "n" if column.key == "iterations" else f"{column.header} {kind}".strip()
            columns[header] = [column.cell(rows[name, kind or "mean"]) for name in names]
    kept = table.rows[[rows[name, "mean"] for name in names]]
    _replace(table, columns, kept, "Google Benchmark's statistics, with n from 'iterations'")


def _arena(name: Column, kind: Column) -> None:
    """Each row is a response, whose type is needed only if its name stands with several."""
    if not splits(kind, name.codes):
        name.declared, kind.declared = Role.METRIC, Role.REMARK


def _pytest_benchmark(table: Table) -> None:
    table.timings = "stats mean"
    (short, *_), (full, *_) = table.headed("name"), table.headed("fullname")
    for column in table.columns:
        column.declared = None if column.key.startswith("stats") else Role.REMARK
    (short if len(short.levels) == len(full.levels) else full).declared = Role.FACTOR


def _netlogo(table: Table, run: Column, step: Column) -> None:
    """BehaviorSpace: parameters stand before [step] and outputs after it."""
    if not (run.place < step.place and step.has_numbers):
        return
    table.notes.append("NetLogo's BehaviorSpace")
    run.declared, step.declared = Role.COUNTER, Role.STEP
    for column in table.columns:
        if column.place > step.place and str(step.header).startswith("["):
            column.declared = Role.REMARK if column.is_text else Role.RESPONSE
        elif run.place < column.place < step.place:
            fixed = Role.FACTOR if column.codes.any() else Role.CONSTANT
            numbers_runs = column.headed(vocabulary.COUNTER, vocabulary.SEED)
            column.declared = Role.COUNTER if numbers_runs else fixed


def _netlogo_spreadsheet(table: Table) -> None:
    """A column for each run and reporter, with the parameters above the first of a run's."""
    labels, *others = map(_cells, table.columns)
    start = next((row for row, label in enumerate(labels) if label in _NETLOGO_DATA), None)
    if start is None:
        if "[steps]" in labels or "[total steps]" in labels:
            raise ValueError("this NetLogo spreadsheet has no results; export it as a table")
        return
    above = {
        "[step]" if label in ("[steps]", "[total steps]") else text_of(label): row
        for row, label in enumerate(labels[:start])
        if label in ("[steps]", "[total steps]") or not text_of(label).startswith("[")
    }
    runs: dict[Any, dict[str, Any]] = {}
    for column, cells in zip(table.columns[1:], others, strict=True):
        given = {header: cells[row] for header, row in above.items()}
        run = runs.setdefault(column.header, {NETLOGO_RUN: column.header} | given)
        run.setdefault("[step]", "0")
        if cells[start] not in ("", "[step]"):
            last = (cell for cell in reversed(cells[start + 1 :]) if cell != "")
            run[text_of(cells[start])] = next(last, "")
    headers = dict.fromkeys(header for run in runs.values() for header in run)
    if not headers:
        raise ValueError("this NetLogo spreadsheet has no runs")
    columns = {header: [run.get(header, "") for run in runs.values()] for header in headers}
    _replace(table, columns, range(1, len(runs) + 1), "the last values of a column for each run")


def _omnet(table: Table) -> None:
    """CSV-R: a run's attributes, iteration variables and scalars each have a row."""
    rows = list(zip(*(_cells(table.headed(header)[0]) for header in _OMNET), strict=True))
    settings: dict[Any, dict[str, Any]] = collections.defaultdict(dict)
    for run, kind, _, _, attribute, setting, _ in rows:
        if kind == "itervar" or (kind == "runattr" and attribute in ("configname", "repetition")):
            settings[run][text_of(attribute)] = text_of(setting)
    kept = [row for row, (_, kind, *_) in enumerate(rows) if kind == "scalar"]
    if not kept:
        raise ValueError("this OMNeT++ export has no scalars; record the output as one")
    scalars = [rows[row] for row in kept]
    modules = collections.Counter(name for _, name in {row[2:4] for row in scalars})
    headers = dict.fromkeys(header for own in settings.values() for header in own)
    columns = {h: [settings[run].get(h, "-") for run, *_ in scalars] for h in headers}
    columns["scalar"] = [
        f"{module}.{name}" if modules[name] > 1 else name for _, _, module, name, *_ in scalars
    ]
    columns["value"] = [row[-1] for row in scalars]
    _replace(table, columns, table.rows[kept], "the scalars of OMNeT++'s CSV-R")
    declared = {"repetition": Role.COUNTER, "scalar": Role.METRIC, "value": Role.RESPONSE}
    for column in table.columns:
        varies = len(column.levels) > 1 or column.header == "configname"
        column.declared = declared.get(str(column.header), Role.FACTOR if varies else Role.CONSTANT)


def _statistics_in_rows(table: Table) -> None:
    """A row for each statistic, as pandas' `describe` gives, is a summary on its side."""
    labels, *others = table.columns
    keys = [key_of(label) for label in labels.levels[:20]]
    statistics = all(vocabulary.ANY_STATISTIC.fullmatch(key) for key in keys)
    if (
        others
        and statistics
        and len(keys) == len(table)
        and {"mean", "std", "sd"} & set(keys) > {"mean"}
    ):
        columns = {"alternative": [column.header for column in others]}
        columns |= {key: [column.cell(row) for column in others] for row, key in enumerate(keys)}
        _replace(table, columns, range(1, len(others) + 1), "a row for each statistic")
        table.columns[0].declared = Role.FACTOR
