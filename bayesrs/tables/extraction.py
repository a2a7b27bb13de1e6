"""Taking replication labels and values from a table whose layout is settled."""

import itertools
import re

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.replications import Replications
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.tables import design
from bayesrs.tables import vocabulary as words
from bayesrs.tables.cells import Kind, text_of
from bayesrs.tables.names import alternatives_of
from bayesrs.tables.options import Layout, Options, spelled
from bayesrs.tables.outputs import note_unit, numbers_in
from bayesrs.tables.replications import counters_of, labels_of
from bayesrs.tables.table import Column, Role, Table, first_rows, grouped, listed, splits


def _parts(
    table: Table,
    names: pd.Index,
    owners: Integers,
    values: Floats,
    labels: np.ndarray | None,
    rows: Integers,
) -> list[Replications]:
    """One for each file, of the values that are there. The first lists every name."""
    parts: list[Replications] = []
    there = np.flatnonzero(~np.isnan(values))
    files = table.files[rows[there]]
    order = there[np.lexsort((owners[there], files))]
    for chosen in np.split(order, np.flatnonzero(np.diff(np.sort(files))) + 1):
        present = np.unique(owners[chosen]) if parts else np.arange(len(names))
        groups = np.split(chosen, np.searchsorted(owners[chosen], present[1:]))
        own = None if labels is None else [labels[rows[group]] for group in groups]
        parts.append(Replications(names[present], [values[group] for group in groups], own))
    return parts


def read_long(table: Table, layout: Layout, options: Options, unit: str) -> list[Replications]:
    value = layout.value
    assert value is not None
    table.output = value.header
    others = [column for name in options.others if (column := table.lookup(name))]
    if options.unrun and not options.skip_missing:
        table.skip(np.all([c.blank for c in (value, *others)], axis=0), "rows without a result")
    _skip_means(table, layout, options)
    codes, names = alternatives_of(table, layout.by)
    (values,) = numbers_in(table, [value], options.decimal, options.skip_missing)
    note_unit(table, [value], [values], unit)
    # A replication that lacks one response is left out of all.
    for other in others:
        values = values + 0 * numbers_in(table, [other], options.decimal, options.skip_missing)[0]
    table.failed.update(names[codes[np.isnan(values)]])
    pooled = doubt_rows(table, layout, options, codes, values)
    labels, used = labels_of(table, layout, options, codes, values, pooled)
    table.notes.append(
        f"long layout: {np.count_nonzero(~np.isnan(values)):,} values of {listed([value])}, for "
        f"{len(names):,} alternatives by {listed(layout.by)}"
    )
    table.note_unused([value, *others, *layout.by, *used])
    spare = table.having(Role.NUMBER, Role.RESPONSE)
    table.responses = [c.header for c in spare if c.has_numbers and c not in layout.by]
    parts = _parts(table, names, codes, values, labels, np.arange(len(table)))
    return [part._replace(pairable=labels is not None) for part in parts]


def doubt_rows(
    table: Table, layout: Layout, options: Options, codes: Integers, values: Floats
) -> list[Column]:
    """Warn if an alternative's rows seem not to be its replications; return any pooled factors."""
    assert layout.value is not None
    pooled = [] if options.series else _warn_of_pooling(table, layout, codes)
    if (times := _times_each_stands(codes, values)) > 1:
        table.warn(
            f"each value of {listed([layout.value])} stands {times} times in a row, so the rows "
            "are not independent replications; keep one row for each run"
        )
    for note in table.headed(words.NOTE):
        if _may_be_cut_from(table, layout.value, note):
            where = table.where(int(np.isnan(note.values).argmin()), note)
            table.warn(
                f"{where} has a number, which may be the end of one that was split at its comma; "
                "if so, write that with a point"
            )
    return pooled


def _times_each_stands(owners: Integers, values: Floats) -> int:
    """m if each alternative's values all come in stretches of m copies, beyond chance; or 1."""
    order = np.argsort(owners, kind="stable")
    changes = (np.diff(values[order]) != 0) | (np.diff(owners[order]) != 0)
    starts = np.flatnonzero(np.append(True, changes))
    times = int(np.gcd.reduce(np.diff(starts, append=len(values))))
    if times == 1 or starts.size < 2 * len(first_rows(owners)) or np.unique(values).size < 4:
        return 1
    return times if starts.size * (times - 1) >= 8 else 1


def _skip_means(table: Table, layout: Layout, options: Options) -> None:
    """JaamSim adds each scenario's mean as a row without a replication number."""
    counter, value = next(iter(counters_of(table, layout)), None), layout.value
    if counter is None or value is None or not counter.blank.any():
        return
    if table.is_frame or (counter.blank.mean() > 0.5 and not layout.replication):
        counter.role = counter.role if layout.replication else Role.REMARK
        return
    codes, counted = grouped(*layout.by), ~counter.blank
    (values,) = numbers_in(table, [value], options.decimal, options.skip_missing)
    means = pd.Series(np.where(counted, values, np.nan)).groupby(codes).mean().to_numpy()
    for row in np.flatnonzero(~counted).tolist():
        digits = len(re.split(r"[.,]", text_of(value.cell(row)) + ".")[1])
        if not abs(values[row] - means[codes[row]]) <= 10.0**-digits + 1e-4 * abs(values[row]):
            raise ValueError(
                f"{table.where(row, counter)} is empty, and the row is not its alternative's mean; "
                "number or remove it"
            )
    table.skip(~counted, "means, which have no replication number")


def _warn_of_pooling(table: Table, layout: Layout, codes: Integers) -> list[Column]:
    """The factors that vary within an alternative."""
    assert layout.value is not None
    key = grouped(codes, table.files, *counters_of(table, layout))
    needed = design.completing(table, key) if counters_of(table, layout) else None
    # Where the counters number each alternative's rows, the doubt is smaller.
    enough = 1 + (needed == [])
    pooled = [
        column
        for column in table.columns
        if column not in (*layout.by, layout.value)
        and splits(column, codes)
        and (
            (column.role == Role.FACTOR and not design.is_unique(column.codes))
            or column in (needed or [])
            or (
                column.role == Role.NUMBER
                and design.signs_of_factor(column, codes, layout.value) >= enough
            )
        )
    ]
    for column in pooled:
        if not design.is_unique(grouped(codes, column)):
            advice = f"to tell its levels apart, give {spelled(table, by=[*layout.by, column])}"
        elif needed == []:
            continue
        else:
            advice = (
                f"if it only numbers the replications, give {spelled(table, replication=column)}"
            )
        count = np.unique(column.codes[~column.absent]).size
        table.warn(f"pooled the {count:,} levels of {listed([column])}; {advice}")
    for column in table.having(Role.REMARK):
        if column.key in ("status", "state", "exit code", "exit codes") and len(column.levels) > 1:
            levels = _checks.listed(column.levels)
            table.warn(f"counted every row, whether its {listed([column])} is {levels}")
    return pooled


def read_wide(table: Table, layout: Layout, options: Options, unit: str) -> list[Replications]:
    columns = table.having(Role.NUMBER, Role.RESPONSE)
    names = _checks.labels([require_header(table, column) for column in columns], len(columns))
    values = numbers_in(table, columns, options.decimal, options.skip_missing, ragged=True)
    note_unit(table, columns, values, unit)
    holes, gaps, same_file = [], False, np.diff(table.files) == 0
    for name, column, own in zip(names, columns, values, strict=True):
        if (absent := np.isnan(own)).any():
            empty = column.blank & (not table.is_frame)
            failed = int((absent & ~empty).sum())
            table.failed.update({name: failed} if failed or empty.all() else {})
            before_value = np.flatnonzero(absent[:-1] & ~absent[1:] & same_file)
            holes += [(row, column) for row in before_value[empty[before_value]][:3]]
            gaps |= bool(before_value.size)
    if holes:
        places = "; ".join(table.where(*hole) for hole in holes[:3])
        table.warn(f"skipped empty cells between values, such as {places}")
    everyone = np.zeros(len(table), np.int64)
    pooled = [c for c in table.having(Role.FACTOR) if not design.is_unique(c.codes)]
    for column in pooled:
        table.warn(f"pooled the levels of {listed([column])}, which is text and no alternative")
    labels, used = labels_of(table, layout, options, everyone, values[0], pooled)
    # Rows are paired by position, which a gap must not shift.
    if labels is None and gaps:
        labels = np.arange(len(table)) - first_rows(table.files)[table.files]
    count = sum(np.count_nonzero(~np.isnan(own)) for own in values)
    table.notes.append(
        f"wide layout: {count:,} values, a column for each of {len(names):,} alternatives"
    )
    table.note_unused([*columns, *used])
    owners, rows = np.divmod(np.arange(len(columns) * len(table)), max(len(table), 1))
    return _parts(table, names, owners, np.concatenate(values), labels, rows)


def refuse_split_numbers(table: Table) -> None:
    """An unquoted 31,1 makes two cells, which pushes a number out beyond the last header."""
    for before, column in itertools.pairwise(table.columns):
        if column.header == "" and before.header != "" and _may_be_cut_from(table, before, column):
            require_header(table, column)


def _may_be_cut_from(table: Table, before: Column, column: Column) -> bool:
    """Whether a column has numbers that the delimiter may have cut from the one before it."""
    if table.delimiter not in (",", " ") or column.place != before.place + 1:
        return False
    return not column.declared and column.kinds[Kind.NUMBER] > 0


def require_header(table: Table, column: Column) -> object:
    if column.header == "":
        raise ValueError(
            f"row {table.rows[int(column.blank.argmin())]}, column {column.place} has a value but "
            "the column has no header; add one, remove any rows of statistics, or if numbers have "
            "been split at their commas, write them with points or give --delimiter"
        )
    return column.header


def require_one_row_each(table: Table, by: list[Column], codes: Integers, names: pd.Index) -> None:
    if (again := pd.Series(grouped(table.files, codes)).duplicated().to_numpy()).any():
        row = int(again.argmax())
        raise ValueError(
            f"{table.where(row, by[0])} repeats {names[codes[row]]!r}; give each alternative one "
            "row, or add a column that tells them apart"
        )


def read_rows(
    table: Table, by: list[Column], columns: dict[int, Column], options: Options, unit: str
) -> list[Replications]:
    """A row for each alternative, and these columns by their replications' numbers."""
    codes, names = alternatives_of(table, by)
    require_one_row_each(table, by, codes, names)
    used = list(columns.values())
    values = numbers_in(table, used, options.decimal, options.skip_missing, ragged=True)
    note_unit(table, used, values, unit)
    absent = np.isnan(values)
    empty = np.array([column.blank for column in used]) & (not table.is_frame)
    table.failed.update(names[codes[np.nonzero(absent & ~empty)[1]]])
    table.failed.update(dict.fromkeys(names[codes[empty.all(axis=0)]], 0))
    if (holes := np.argwhere(empty[:-1] & ~absent[1:])).size:
        place = table.where(holes[0, 1], used[holes[0, 0]])
        table.warn(f"skipped empty cells between values, such as {place}")
    table.notes.append(
        f"a row for each of {len(names):,} alternatives{f', by {listed(by)}' * bool(by)}: "
        f"{(~absent).sum():,} values in {listed(used[:1])} to {listed(used[-1:])}"
    )
    if any("split" in column.key or "fold" in column.key for column in used):
        table.warn(
            "the folds of a cross-validation share data, so they are not independent replications "
            "and the probabilities will be too sure"
        )
    table.note_unused([*by, *used])
    parts = []
    for file in np.unique(table.files):
        rows = np.flatnonzero(table.files == file)
        own = np.array(values).T[rows]
        numbers = [np.array(list(columns))[~np.isnan(row)] for row in own]
        parts.append(
            Replications(names[codes[rows]], [row[~np.isnan(row)] for row in own], numbers)
        )
    return parts
