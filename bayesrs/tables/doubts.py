"""These checks warn if the rows of a long table seem not to be independent replications."""

import numpy as np

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.tables import factors, vocabulary
from bayesrs.tables.cells import Kind
from bayesrs.tables.counters import counters_of
from bayesrs.tables.groups import first_rows, grouped, is_unique, varies_within
from bayesrs.tables.options import Layout, Options, as_typed
from bayesrs.tables.table import Column, Role, Table

_STATUS_KEYS = ("status", "state", "exit code", "exit codes")


def doubt_rows(
    table: Table, layout: Layout, options: Options, alternatives: Integers, values: Floats
) -> list[Column]:
    """Warn of every sign that the rows are not independent, and return any pooled factors.

    `alternatives` and `values` hold each row's alternative and output.
    """
    output = layout.value
    assert output is not None
    pooled = []
    if not options.series:
        pooled = _warn_of_pooling(table, layout, output, alternatives)
        _warn_of_statuses(table)
    copies = _copies_of_each_value(alternatives, values)
    if copies > 1:
        table.warn(
            f"each value of {output.quoted} stands {copies} times in a row, so the rows "
            "are not independent replications; keep one row for each run"
        )
    for notes in table.headed(vocabulary.NOTE):
        if may_hold_split_numbers(table, notes, after=output):
            where = table.where(int(np.isnan(notes.values).argmin()), notes)
            table.warn(
                f"{where} has a number, which may be the end of one that was split at its comma; "
                "if so, write that with a point"
            )
    return pooled


def may_hold_split_numbers(table: Table, column: Column, *, after: Column) -> bool:
    """Return whether a column has numbers that the delimiter may have cut from the one before."""
    if table.delimiter not in (",", " ") or column.place != after.place + 1:
        return False
    return not column.declared and column.kinds[Kind.NUMBER] > 0


def _warn_of_pooling(
    table: Table, layout: Layout, output: Column, alternatives: Integers
) -> list[Column]:
    """Warn of the factors that vary within an alternative, and return them."""
    counters = counters_of(table, layout)
    further = None
    if counters:
        replications = grouped(alternatives, table.files, *counters)
        further = factors.distinguishing_factors(table, replications)
    # Where the counters alone number each alternative's rows, the doubt is smaller.
    are_numbered = further == []
    least_signs = factors.SURE_SIGNS if are_numbered else 1

    def is_factor(column: Column) -> bool:
        if further and column in further:
            return True
        if column.role == Role.NUMBER:
            return factors.signs_of_factor(column, alternatives, output) >= least_signs
        return column.role == Role.FACTOR and not is_unique(column.codes)

    unnamed = [column for column in table.columns if column not in (*layout.by, output)]
    pooled = [
        column for column in unnamed if varies_within(column, alternatives) and is_factor(column)
    ]
    for column in pooled:
        if not is_unique(grouped(alternatives, column)):
            advice = f"to tell its levels apart, give {as_typed(table, by=[*layout.by, column])}"
        elif are_numbered:
            continue
        else:
            option = as_typed(table, replication=column)
            advice = f"if it only numbers the replications, give {option}"
        levels = np.unique(column.codes[~column.absent]).size
        table.warn(f"pooled the {levels:,} levels of {column.quoted}; {advice}")
    return pooled


def _warn_of_statuses(table: Table) -> None:
    for column in table.having(Role.REMARK):
        if column.key in _STATUS_KEYS and column.varies:
            statuses = _checks.listed(column.levels)
            table.warn(f"counted every row, whether its {column.quoted} is {statuses}")


def _copies_of_each_value(alternatives: Integers, values: Floats) -> int:
    """Return m if each alternative's values all come in stretches of m copies, or else 1."""
    order = np.argsort(alternatives, kind="stable")
    changes = (np.diff(values[order]) != 0) | (np.diff(alternatives[order]) != 0)
    starts = np.flatnonzero(np.append(True, changes))
    copies = int(np.gcd.reduce(np.diff(starts, append=len(values))))
    if copies == 1:
        return 1
    # Few stretches, or few distinct values, could come out that way by chance.
    has_few_stretches = starts.size < 2 * len(first_rows(alternatives))
    has_few_copies = starts.size * (copies - 1) < 8
    if has_few_stretches or has_few_copies or np.unique(values).size < 4:
        return 1
    return copies
