"""This module interprets tables, for one response or several, and makes the Reading."""

import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np

from bayesrs import _checks
from bayesrs.data.replications import Replications
from bayesrs.tables.layouts import interpret
from bayesrs.tables.options import Options
from bayesrs.tables.responses import side_by_side
from bayesrs.tables.samples import Reading
from bayesrs.tables.scenarios import in_scenarios
from bayesrs.tables.several_files import merged, require_one_quantity
from bayesrs.tables.table import Table
from bayesrs.tables.wording import counted, plural


def reading_of(tables: list[Table], options: Options, responses: Sequence[Hashable]) -> Reading:
    """Read the responses, and give the warnings. A response of None is whichever the table has."""
    if not responses:
        raise ValueError("the list of responses is empty")
    run = tables[0].run
    if list(responses) == [None] and run.get("objective") and tables[0].responses:
        responses = tables[0].responses
    if run.get("scenarios"):
        options = dataclasses.replace(options, scenario="scenario")

    data, records = _read_each(tables, options, list(dict.fromkeys(responses)))
    notes = list(dict.fromkeys(note for record in records for note in record.notes))
    warnings = list(dict.fromkeys(text for record in records for text in record.warnings))
    for warning in warnings:
        _checks.warn(warning)
    reading = Reading(
        data,
        notes,
        warnings=warnings,
        factors=records[-1].factors,
        unit=records[0].unit,
        goal="min" if records[0].is_smaller_better else None,
    )
    reading = dataclasses.replace(reading, **run)
    if options.scenario is None:
        return reading
    return in_scenarios(reading, designs=None, scenarios=reading.scenarios)


def _read_each(
    tables: list[Table], options: Options, responses: list[Hashable]
) -> tuple[Replications, list[Table]]:
    """Return the data, and for each response the table that records how it was read."""
    if len(responses) == 1:
        (response,) = responses
        data = replications_in(tables, dataclasses.replace(options, value=response, others=[]))
        if data.summary is None and isinstance(response, str):
            data = dataclasses.replace(data, responses={response: data.values})
        return data, tables[:1]

    parts = {}
    records = []
    for response in responses:
        copies = [table.copy() for table in tables]
        others = [other for other in responses if other != response]
        of_response = dataclasses.replace(options, value=response, others=others)
        parts[response] = replications_in(copies, of_response)
        records.append(copies[0])
    return side_by_side(parts), records


def replications_in(tables: list[Table], options: Options) -> Replications:
    """Return the data of one response. The tables are changed, and the first takes all notes."""
    parts: list[Replications] = []
    for table in tables:
        names_so_far = {name for part in parts for name in part.names}
        parts += interpret(table, dataclasses.replace(options, known=names_so_far or options.known))
    require_one_quantity(tables)
    first, *others = tables
    for table in others:
        first.notes += table.notes
        first.warnings += table.warnings
        first.failed.update(table.failed)

    data = merged(parts, first) if parts else None
    has_nothing = data is None or (data.summary is None and not any(map(len, data.values)))
    if data is None or (options.skip_missing and has_nothing):
        raise ValueError("every cell is missing or has failed, so nothing is left")
    if not options.skip_missing:
        return data
    # One value is of use if it is added to some that are held.
    return _without_failed_alternatives(data, first, least=1 if options.known else 2)


def _without_failed_alternatives(data: Replications, table: Table, least: int) -> Replications:
    """Leave out the alternatives that failures have left with too few values, and say so."""
    counts = dict(zip(data.names, data.moments.n, strict=True))
    lost = [name for name in table.failed if counts.get(name, 0) < least]
    if not counts.keys() - lost:
        raise ValueError("the failed and missing cells leave no alternative with two values")
    if table.failed:
        cells = table.failed.total()
        alternatives = counted(len(lost), "alternative")
        if lost:
            alternatives += f" ({_checks.listed(lost)})"
        table.warn(
            f"left out {cells:,} failed or missing {plural('cell', cells)} and {alternatives}. "
            "This can bias the result, as the runs that fail are seldom typical"
        )
    if data.summary is not None or not lost:
        return data
    kept = np.flatnonzero(~data.names.isin(lost))
    return Replications(
        names=data.names[kept],
        values=[data.values[index] for index in kept],
        labels=[data.labels[index] for index in kept] if data.labels else None,
        pairable=data.pairable,
    )
