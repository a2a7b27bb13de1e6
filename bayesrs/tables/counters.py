"""Counters give the labels that say which rows are one replication of different alternatives."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.tables.cells import text_of
from bayesrs.tables.groups import grouped, is_unique, varies_within
from bayesrs.tables.options import Layout, Options
from bayesrs.tables.table import Column, Role, Table, quoted


class Numbering(NamedTuple):
    """A Numbering says which replication each row is."""

    labels: np.ndarray | None
    """Each row's label is distinct within its alternative. It is None if the table does not say."""
    columns: list[Column]
    """The columns that the labels come from."""


def require_filled(table: Table, column: Column) -> None:
    if column.blank.any():
        where = table.where(int(column.blank.argmax()), column)
        raise ValueError(f"{where} is empty; fill it in or remove the row")


def counters_of(table: Table, layout: Layout) -> list[Column]:
    """Return the counters: the user's first, and then the one that the alternatives share most."""

    def rank(column: Column) -> tuple[int, ...]:
        return column is not layout.replication, not column.varies, len(column.levels), column.place

    return sorted(table.having(Role.COUNTER), key=rank)


def number_replications(
    table: Table,
    layout: Layout,
    options: Options,
    *,
    alternatives: Integers,
    values: Floats,
    pooled: list[Column],
) -> Numbering:
    """Label the rows, given each row's alternative and output, and any factors that are pooled."""
    counters = counters_of(table, layout)
    if not counters or (options.series and not layout.replication):
        return Numbering(None, [])
    groups = grouped(table.files, alternatives)
    candidates = counters[:1] if layout.replication else counters
    sufficient = (column for column in candidates if is_unique(grouped(groups, column)))
    counter = next(sufficient, counters[0])

    # Where one counter does not tell an alternative's rows apart, other columns may help it.
    labels = _labels_in(table, counter)
    label_codes = pd.factorize(labels)[0]
    replications = grouped(groups, label_codes)
    helpers = []
    for column in [*pooled, *counters]:
        if varies_within(column, replications):
            helpers.append(column)
            replications = grouped(replications, column)
    if helpers:
        labels = grouped(label_codes, *helpers)
    columns = [counter, *helpers]
    table.notes.append(f"replications numbered by {quoted(columns)}")
    if is_unique(replications):
        return Numbering(labels, columns)

    try:
        return Numbering(_continued_over_rounds(table, counter, groups, labels, values), columns)
    except ValueError as error:
        # A DataFrame whose columns the user has named needs no counter.
        is_needed = bool(layout.replication) == (layout.kind == "long")
        if is_needed or not table.is_frame:
            raise
        table.warn(f"every row is counted, though {error}")
        return Numbering(None, [])


def _labels_in(table: Table, counter: Column) -> np.ndarray:
    require_filled(table, counter)
    if table.is_frame and not counter.is_whole:
        return counter.levels[counter.codes]
    if counter.is_text:
        texts = np.array([text_of(level) for level in counter.levels], object)
        return texts[counter.codes]
    values = counter.values
    if np.isnan(values).any():
        row = int(np.isnan(values).argmax())
        raise ValueError(
            f"{table.where(row, counter)}: {counter.cell(row)!r} is no replication's number; "
            "number or remove the row"
        )
    # A float cannot hold a longer seed exactly.
    if counter.is_whole and np.abs(values).max() < 2**53:
        return values.astype(np.int64)
    return counter.levels[counter.codes]


def _continued_over_rounds(
    table: Table, counter: Column, groups: Integers, labels: np.ndarray, values: Floats
) -> np.ndarray:
    """Return labels that go on counting where a further round has started from the beginning."""
    codes = pd.factorize(labels, sort=labels.dtype != object)[0]
    rows = pd.DataFrame({"group": groups, "label": codes, "value": values})
    times_seen = rows.groupby(["group", "label"]).cumcount()
    rounds = times_seen.groupby(groups).cummax().to_numpy()
    is_repeat = (times_seen > 0).to_numpy()
    is_copy = rows.duplicated().to_numpy()

    row = int(is_repeat.argmax())
    problem = f"{table.where(row, counter)} repeats replication {labels[row]}"
    if is_copy.sum() > 0.9 * is_repeat.sum():
        raise ValueError(f"{problem} with the same value; remove the copy")
    # Rounds number their rows 1 2 1 2, whereas 1 1 2 2 is several rows for each replication.
    are_rounds = is_unique(grouped(groups, rounds, codes))
    if not (are_rounds and counter.varies and is_repeat.sum() > 1):
        raise ValueError(
            f"{problem}. Give each replication one row, such as the mean of those that it has now, "
            "or add a column that tells the rows apart"
        )
    table.warn(f"{problem} with another value, so from there the rows are taken as a further round")
    are_small_integers = labels.dtype.kind == "i" and np.ptp(labels) < 2**31
    numbers = labels if are_small_integers else codes
    return numbers + rounds * (np.ptp(numbers) + 1)
