"""This module takes the replications out of a table whose layout is settled.

Each `read_` function returns one `Replications` for each of the table's files.
"""

import itertools
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.replications import Replications
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.tables.cells import text_of
from bayesrs.tables.counters import counters_of, number_replications
from bayesrs.tables.doubts import doubt_rows, may_hold_split_numbers
from bayesrs.tables.groups import first_rows, grouped, is_unique, one_group
from bayesrs.tables.names import alternatives_of
from bayesrs.tables.options import Layout, Options
from bayesrs.tables.outputs import numbers_in, settle_unit
from bayesrs.tables.table import Column, Mask, Role, Table, quoted

_HOLES_NAMED = 3


def read_long(table: Table, layout: Layout, options: Options, unit: str) -> list[Replications]:
    """Read a table with a row for each replication."""
    output = layout.value
    assert output is not None
    table.output = output.header
    others = options.other_responses(table)
    if options.unrun and not options.skip_missing:
        has_no_result = np.all([column.blank for column in (output, *others)], axis=0)
        table.skip(has_no_result, "rows without a result")
    _skip_unnumbered_means(table, layout, output, options)

    alternatives, names = alternatives_of(table, layout.by)
    values = _outputs_in(table, output, options)
    settle_unit(table, [output], [values], unit)
    # A replication that lacks one response is left out of all.
    for other in others:
        values = np.where(np.isnan(_outputs_in(table, other, options)), np.nan, values)
    table.failed.update(names[alternatives[np.isnan(values)]])
    pooled = doubt_rows(table, layout, options, alternatives, values)
    numbering = number_replications(
        table, layout, options, alternatives=alternatives, values=values, pooled=pooled
    )

    table.notes.append(
        f"long layout: {np.count_nonzero(~np.isnan(values)):,} values of {output.quoted}, for "
        f"{len(names):,} alternatives by {quoted(layout.by)}"
    )
    table.note_unused([output, *others, *layout.by, *numbering.columns])
    table.responses = [
        column.header
        for column in table.having(Role.NUMBER, Role.RESPONSE)
        if column.has_numbers and column not in layout.by
    ]
    return _by_file(
        names,
        values=values,
        alternatives=alternatives,
        files=table.files,
        labels=numbering.labels,
        pairable=numbering.labels is not None,
    )


def _outputs_in(table: Table, column: Column, options: Options) -> Floats:
    return numbers_in(table, [column], options.decimal, skip_missing=options.skip_missing)[0]


def _skip_unnumbered_means(table: Table, layout: Layout, output: Column, options: Options) -> None:
    """Leave out the rows of means without a replication number, as JaamSim adds for a scenario."""
    counters = counters_of(table, layout)
    if not counters or not counters[0].blank.any():
        return
    counter = counters[0]
    if not layout.replication and (table.is_frame or counter.blank.mean() > 0.5):
        counter.role = Role.REMARK
        return
    if table.is_frame:
        return

    alternatives = grouped(*layout.by)
    values = _outputs_in(table, output, options)
    numbered = pd.Series(np.where(counter.blank, np.nan, values))
    means = numbered.groupby(alternatives).mean().to_numpy()
    for row in np.flatnonzero(counter.blank).tolist():
        parts = re.split(r"[.,]", text_of(output.cell(row)))
        decimals = len(parts[1]) if len(parts) > 1 else 0
        tolerance = 10.0**-decimals + 1e-4 * abs(values[row])
        is_mean = abs(values[row] - means[alternatives[row]]) <= tolerance
        if not is_mean:
            raise ValueError(
                f"{table.where(row, counter)} is empty, and the row is not its alternative's mean; "
                "number or remove it"
            )
    table.skip(counter.blank, "means, which have no replication number")


def read_wide(table: Table, layout: Layout, options: Options, unit: str) -> list[Replications]:
    """Read a table with a column for each alternative."""
    columns = table.having(Role.NUMBER, Role.RESPONSE)
    names = _checks.labels([require_header(table, column) for column in columns], len(columns))
    values = numbers_in(
        table, columns, options.decimal, skip_missing=options.skip_missing, allow_empty=True
    )
    settle_unit(table, columns, values, unit)
    has_gaps = _account_for_gaps(table, columns, names, values)

    pooled = [column for column in table.having(Role.FACTOR) if not is_unique(column.codes)]
    for column in pooled:
        table.warn(f"pooled the levels of {column.quoted}, which is text and no alternative")
    labels, counters = number_replications(
        table, layout, options, alternatives=one_group(len(table)), values=values[0], pooled=pooled
    )
    # Rows are paired by position, which a gap must not shift.
    if labels is None and has_gaps:
        labels = np.arange(len(table)) - first_rows(table.files)[table.files]

    stacked = np.concatenate(values)
    table.notes.append(
        f"wide layout: {np.count_nonzero(~np.isnan(stacked)):,} values, a column for each of "
        f"{len(names):,} alternatives"
    )
    table.note_unused([*columns, *counters])
    return _by_file(
        names,
        values=stacked,
        alternatives=np.repeat(np.arange(len(columns)), len(table)),
        files=np.tile(table.files, len(columns)),
        labels=None if labels is None else np.tile(labels, len(columns)),
    )


def _left_empty(table: Table, column: Column) -> Mask:
    """Mark the cells that were never filled in. A DataFrame has none: its NaN may be a failure."""
    return np.zeros(len(table), bool) if table.is_frame else column.blank


def _account_for_gaps(
    table: Table, columns: list[Column], names: pd.Index, values: list[Floats]
) -> bool:
    """Count a wide table's failed cells, and return whether any value follows a missing one."""
    has_gaps = False
    holes = []
    next_is_same_file = np.diff(table.files) == 0
    for name, column, sample in zip(names, columns, values, strict=True):
        is_missing = np.isnan(sample)
        if not is_missing.any():
            continue
        is_empty = _left_empty(table, column)
        failures = int((is_missing & ~is_empty).sum())
        if failures or is_empty.all():
            table.failed[name] += failures
        gaps = np.flatnonzero(is_missing[:-1] & ~is_missing[1:] & next_is_same_file)
        has_gaps = has_gaps or gaps.size > 0
        holes += [table.where(row, column) for row in gaps[is_empty[gaps]][:_HOLES_NAMED]]
    if holes:
        table.warn(f"skipped empty cells between values, such as {'; '.join(holes[:_HOLES_NAMED])}")
    return has_gaps


def _by_file(
    names: pd.Index,
    *,
    values: Floats,
    alternatives: Integers,
    files: Integers,
    labels: np.ndarray | None,
    pairable: bool = True,
) -> list[Replications]:
    """Sort the values that are not NaN by file and alternative. The first file lists every name."""
    usable = np.flatnonzero(~np.isnan(values))
    order = usable[np.lexsort((alternatives[usable], files[usable]))]
    file_starts = np.flatnonzero(np.diff(files[order])) + 1
    parts: list[Replications] = []
    for in_file in np.split(order, file_starts):
        present = np.unique(alternatives[in_file]) if parts else np.arange(len(names))
        samples = np.split(in_file, np.searchsorted(alternatives[in_file], present[1:]))
        part = Replications(
            names=names[present],
            values=[values[sample] for sample in samples],
            labels=None if labels is None else [labels[sample] for sample in samples],
            pairable=pairable,
        )
        parts.append(part)
    return parts


def read_rows(
    table: Table, by: list[Column], replications: dict[int, Column], options: Options, unit: str
) -> list[Replications]:
    """Read a table with a row for each alternative, and a column for each replication's number."""
    alternatives, names = alternatives_of(table, by)
    require_one_row_each(table, by, alternatives, names)
    columns = list(replications.values())
    values = numbers_in(
        table, columns, options.decimal, skip_missing=options.skip_missing, allow_empty=True
    )
    settle_unit(table, columns, values, unit)

    # These masks have a row for each replication, and a column for each of the table's rows.
    is_missing = np.isnan(values)
    is_empty = np.array([_left_empty(table, column) for column in columns])
    _, failed_rows = np.nonzero(is_missing & ~is_empty)
    table.failed.update(names[alternatives[failed_rows]])
    never_run = names[alternatives[is_empty.all(axis=0)]]
    table.failed.update(dict.fromkeys(never_run, 0))
    holes = np.argwhere(is_empty[:-1] & ~is_missing[1:])
    if holes.size:
        replication, row = holes[0]
        where = table.where(row, columns[replication])
        table.warn(f"skipped empty cells between values, such as {where}")

    named_by = f", by {quoted(by)}" if by else ""
    table.notes.append(
        f"a row for each of {len(names):,} alternatives{named_by}: "
        f"{(~is_missing).sum():,} values in {columns[0].quoted} to {columns[-1].quoted}"
    )
    if any("split" in column.key or "fold" in column.key for column in columns):
        table.warn(
            "the folds of a cross-validation share data, so they are not independent replications "
            "and the probabilities will be too sure"
        )
    table.note_unused([*by, *columns])

    samples = np.array(values).T
    numbers = np.array(list(replications))
    parts = []
    for file in np.unique(table.files):
        rows = np.flatnonzero(table.files == file)
        part = Replications(
            names=names[alternatives[rows]],
            values=[sample[~np.isnan(sample)] for sample in samples[rows]],
            labels=[numbers[~np.isnan(sample)] for sample in samples[rows]],
        )
        parts.append(part)
    return parts


def refuse_split_numbers(table: Table) -> None:
    """Refuse a table in which a decimal comma seems to have been taken for the delimiter.

    An unquoted 31,1 makes two cells, which pushes a number out beyond the last header.
    """
    for before, column in itertools.pairwise(table.columns):
        is_beyond_header = column.header == "" and before.header != ""
        if is_beyond_header and may_hold_split_numbers(table, column, after=before):
            require_header(table, column)


def require_header(table: Table, column: Column) -> Hashable:
    """Return the column's header, and refuse a column that has none."""
    if column.header == "":
        raise ValueError(
            f"row {table.rows[int(column.blank.argmin())]}, column {column.place} has a value but "
            "the column has no header; add one, remove any rows of statistics, or if numbers have "
            "been split at their commas, write them with points or give --delimiter"
        )
    return column.header


def require_one_row_each(
    table: Table, by: list[Column], alternatives: Integers, names: pd.Index
) -> None:
    is_repeat = pd.Series(grouped(table.files, alternatives)).duplicated().to_numpy()
    if is_repeat.any():
        row = int(is_repeat.argmax())
        raise ValueError(
            f"{table.where(row, by[0])} repeats {names[alternatives[row]]!r}; give each "
            "alternative one row, or add a column that tells them apart"
        )
