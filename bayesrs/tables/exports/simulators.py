"""These are the exports of simulation software."""

import collections
from collections.abc import Hashable
from typing import NamedTuple

from bayesrs.tables import vocabulary
from bayesrs.tables.cells import text_of
from bayesrs.tables.exports.long_table import (
    first_headed,
    from_records,
    has_headers,
    role_of_parameter,
)
from bayesrs.tables.groups import varies_within
from bayesrs.tables.table import Role, Table
from bayesrs.tables.vocabulary import NETLOGO_RUN

_NETLOGO_RESULTS = ("[all run data]", "[initial & final values]", "[final value]")
_NETLOGO_STEPS = ("[steps]", "[total steps]")


def arena(table: Table) -> Table | None:
    """Each of Arena's rows holds one response, which has a statistic name and a type.

    The type is ignored unless some name occurs with several types.
    """
    if not has_headers(table, "statistic name", "statistic type"):
        return None
    names = first_headed(table, "statistic name")
    types = first_headed(table, "statistic type")
    if not varies_within(types, names.codes):
        names.declared = Role.METRIC
        types.declared = Role.REMARK
    return table


def netlogo_table(table: Table) -> Table | None:
    """BehaviorSpace's table has the parameters before [step], and the outputs after it."""
    if not (table.headed("run number") and table.headed("step")):
        return None
    run = first_headed(table, "run number")
    step = first_headed(table, "step")
    if not (run.place < step.place and step.has_numbers):
        return None
    table.notes.append("NetLogo's BehaviorSpace")
    run.declared = Role.COUNTER
    step.declared = Role.STEP
    for column in table.columns:
        if column.place > step.place and str(step.header).startswith("["):
            column.declared = Role.REMARK if column.is_text else Role.RESPONSE
        elif run.place < column.place < step.place:
            numbers_runs = column.headed(vocabulary.COUNTER, vocabulary.SEED)
            column.declared = Role.COUNTER if numbers_runs else role_of_parameter(column)
    return table


def netlogo_spreadsheet(table: Table) -> Table | None:
    """BehaviorSpace's spreadsheet has a column for each run and reporter.

    A run's parameters stand above the first of its columns. The result is BehaviorSpace's table.
    """
    if not table.columns or table.columns[0].header != NETLOGO_RUN or has_headers(table, "step"):
        return None
    labels = [text_of(label) for label in table.columns[0].to_list()]
    reporter_row = next((row for row, text in enumerate(labels) if text in _NETLOGO_RESULTS), None)
    if reporter_row is None:
        if any(label in _NETLOGO_STEPS for label in labels):
            raise ValueError("this NetLogo spreadsheet has no results; export it as a table")
        return None

    parameter_rows = {}
    for row, label in enumerate(labels[:reporter_row]):
        if label in _NETLOGO_STEPS:
            parameter_rows["[step]"] = row
        elif not label.startswith("["):
            parameter_rows[label] = row

    runs: dict[Hashable, dict[str, object]] = {}
    for column in table.columns[1:]:
        cells = column.to_list()
        parameters = {header: cells[row] for header, row in parameter_rows.items()}
        run = runs.setdefault(column.header, {NETLOGO_RUN: column.header, **parameters})
        run.setdefault("[step]", "0")
        reporter = text_of(cells[reporter_row])
        if reporter not in ("", "[step]"):
            values = [cell for cell in cells[reporter_row + 1 :] if cell != ""]
            run[reporter] = values[-1] if values else ""
    if not runs:
        raise ValueError("this NetLogo spreadsheet has no runs")
    note = "the last values of a column for each run"
    return from_records(list(runs.values()), note, replacing=table)


class _OmnetRow(NamedTuple):
    """The fields are the headers of CSV-R."""

    run: Hashable
    type: Hashable
    module: Hashable
    name: Hashable
    attrname: Hashable
    attrvalue: Hashable
    value: Hashable


def omnet(table: Table) -> Table | None:
    """In OMNeT++'s CSV-R, a run's attributes, iteration variables and scalars each have a row."""
    if not has_headers(table, *_OmnetRow._fields):
        return None
    columns = [first_headed(table, key).to_list() for key in _OmnetRow._fields]
    rows = list(map(_OmnetRow._make, zip(*columns, strict=True)))
    scalars = [row for row in rows if row.type == "scalar"]
    if not scalars:
        raise ValueError("this OMNeT++ export has no scalars; record the output as one")

    settings = _omnet_settings(rows)
    unset = {header: "-" for of_run in settings.values() for header in of_run}
    # A scalar's name needs its module only if several modules record it.
    recorded = {(scalar.module, scalar.name) for scalar in scalars}
    modules = collections.Counter(name for _, name in recorded)
    records = []
    for scalar in scalars:
        name = f"{scalar.module}.{scalar.name}" if modules[scalar.name] > 1 else scalar.name
        records.append({**unset, **settings[scalar.run], "scalar": name, "value": scalar.value})

    roles = {
        "configname": Role.FACTOR,
        "repetition": Role.COUNTER,
        "scalar": Role.METRIC,
        "value": Role.RESPONSE,
    }
    long = from_records(records, "the scalars of OMNeT++'s CSV-R", roles=roles, replacing=table)
    long.rows = table.rows[[row.type == "scalar" for row in rows]]
    for column in long.columns:
        column.declared = column.declared or role_of_parameter(column)
    return long


def _omnet_settings(rows: list[_OmnetRow]) -> dict[Hashable, dict[str, str]]:
    """Return each run's configuration, repetition and iteration variables."""
    settings: dict[Hashable, dict[str, str]] = collections.defaultdict(dict)
    for row in rows:
        names_run = row.type == "runattr" and row.attrname in ("configname", "repetition")
        if names_run or row.type == "itervar":
            settings[row.run][text_of(row.attrname)] = text_of(row.attrvalue)
    return settings
