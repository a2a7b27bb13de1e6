"""This module turns a column's cells into checked numbers, with one decimal mark and one unit."""

import re

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats
from bayesrs.tables import vocabulary
from bayesrs.tables.cells import (
    MINUTES_AND_SECONDS,
    OTHER_MARK,
    TRUTH,
    Kind,
    is_money,
    is_numeric,
    kind_of,
    parse,
    text_of,
)
from bayesrs.tables.groups import first_rows
from bayesrs.tables.options import as_typed
from bayesrs.tables.questions import Answer, question
from bayesrs.tables.table import Column, Role, Table

_LEVELS_SAMPLED = 2000


def numbers_in(
    table: Table,
    columns: list[Column],
    decimal: str | None,
    *,
    skip_missing: bool | None = None,
    allow_empty: bool = False,
) -> list[Floats]:
    """Return each column's numbers, with NaN for the cells that may be left out.

    Args:
        skip_missing: Whether failed and empty cells may be left out. It is None where the user has
            no such option, so that an error does not suggest it.
        allow_empty: Whether empty cells may be left out in any case, as in columns of unequal
            length.
    """
    decimal = decimal or _decimal_mark(table, columns)
    if decimal == ",":
        table.notes.append("decimal commas")
    has_truths = any(
        column.has_numbers and TRUTH in column.parsed(decimal).units.values() for column in columns
    )
    numbers = []
    for column in columns:
        values, units = column.parsed(decimal)
        if units and not has_truths:
            # "Failed" counts as the output 0 only in pass/fail data. Elsewhere it is a failed run.
            values = values.copy()
            values[[code for code, unit in units.items() if unit == TRUTH]] = np.nan
        for code in np.flatnonzero(np.isnan(values)).tolist():
            cell = _checks.plain(column.levels[code])
            if (allow_empty and kind_of(cell) == Kind.EMPTY) or (
                skip_missing and _is_missing(cell)
            ):
                continue
            can_skip = skip_missing is not None and _is_missing(cell)
            raise _unusable_cell(table, column, code, decimal, can_skip=can_skip)
        numbers.append(values[column.codes])
    return numbers


def _is_missing(cell: object) -> bool:
    """Return whether `skip_missing` may leave out this cell, which holds no usable number.

    A cell with digits that is not a known failure is a mistyped number, and is never skipped.
    """
    return kind_of(cell) in (Kind.FAILED, Kind.EMPTY) or not re.search(r"\d", text_of(cell))


def _unusable_cell(
    table: Table, column: Column, code: int, decimal: str, *, can_skip: bool
) -> ValueError:
    row = int((column.codes == code).argmax())
    cell = column.cell(row)
    where = table.where(row, column)
    if isinstance(cell, float):
        problem = f"{where} has {_checks.fault_of(cell)}"
    elif kind_of(cell) == Kind.EMPTY:
        problem = f"{where} is empty"
    else:
        problem = f"{where}: {text_of(cell)[:40]!r} is not a usable number"
    if can_skip:
        option = as_typed(table, skip_missing=True)
        return ValueError(f"{problem}. Correct it, or leave such cells out with {option}")
    other_mark = OTHER_MARK[decimal]
    if is_numeric(cell) and not np.isnan(column.parsed(other_mark).values[code]):
        problem += f" with the decimal mark {decimal!r}; it would be with {other_mark!r}"
    return ValueError(f"{problem}. Correct it, or remove the row")


def _decimal_mark(table: Table, columns: list[Column]) -> str:
    """Return the mark that fits the cells. If both do, the rest of the table decides, or we ask."""
    if not any(any(column.cells_by_marks.values()) for column in columns):
        return "."
    all_numbers = [column for column in table.columns if column.has_numbers]
    for evidence in columns, all_numbers:
        points = sum(len(column.cells_by_marks["."]) for column in evidence)
        commas = sum(len(column.cells_by_marks[","]) for column in evidence)
        if points != commas:
            return "." if points > commas else ","

    unsure = [(column, cell) for column in columns for cell in column.cells_by_marks[".,"]]
    if not unsure:
        return "."
    # Programs write 40.125 and mean it, except where they part cells with semicolons.
    are_points = table.delimiter != ";" and all("." in cell for _, cell in unsure)
    if are_points and not _may_be_thousands(columns, unsure):
        return "."
    column, cell = unsure[0]
    where = table.where(int((column.levels == cell)[column.codes].argmax()), column)
    answers = [
        Answer("for a decimal point", {"decimal": "."}),
        Answer("for a decimal comma", {"decimal": ","}),
    ]
    problem = f"{where}: {cell!r} could have a decimal mark or a thousands separator"
    raise question(table, problem, answers)


def _may_be_thousands(columns: list[Column], unsure: list[tuple[Column, str]]) -> bool:
    """Return whether there is a sign that cells which are all like 1.234 stand for thousands."""
    counts = [column for column in columns if column.headed(vocabulary.COUNT, vocabulary.ATTEMPTS)]
    # Counts have no decimals, and money seldom has three.
    if any(column in counts or is_money(column.cell_unit) for column, _ in unsure):
        return True
    outputs = [column for column in columns if column not in counts]
    cells = [text_of(cell) for column in outputs for cell in column.levels[:_LEVELS_SAMPLED]]
    without_point = _sizes_of([cell for cell in cells if "." not in cell])
    without_point = without_point[(without_point > 0) & (without_point < 1000)]
    if not without_point.size:
        return False
    # Whatever writes 1.230 for a fraction would write 987.000, and not 987.
    if any(re.search(r"\.\d\d0", cell) for _, cell in unsure):
        return True
    # Beside 987, 1.234 is nearer as 1234. Beside 2, it is nearer as it stands.
    with_point = _sizes_of([cell for _, cell in unsure])
    return bool(without_point.max() > np.sqrt(1000) * with_point.min())


def _sizes_of(cells: list[str]) -> Floats:
    return np.abs(parse(np.array(cells, object), ".").values)


def stated_unit(table: Table) -> str:
    """Return the one unit that a column of units gives, or "" if there is no such column."""
    columns = table.having(Role.UNIT)
    if not columns:
        return ""
    column = columns[0]
    if column.varies:
        row = int((column.codes != 0).argmax())
        raise ValueError(
            f"{table.where(row, column)}: the unit is {column.cell(row)!r}, but "
            f"{column.cell(0)!r} above. Convert the values to one unit"
        )
    return text_of(column.cell(0))


def settle_unit(table: Table, columns: list[Column], values: list[Floats], stated: str) -> None:
    """Set the table's unit, which every value of the columns that are compared must have.

    A cell's own unit comes first, then its header's, and then the `stated_unit`.
    """
    first_cells: dict[str, tuple[int, Column]] = {}
    for column, numbers in zip(columns, values, strict=True):
        for row, unit in _first_row_of_each_unit(column, numbers):
            first_cells.setdefault(unit or column.unit or stated, (row, column))
    if len(first_cells) > 1:
        usual_unit, other_unit, *_ = first_cells
        row, column = first_cells[other_unit]
        raise ValueError(
            f"{table.where(row, column)}: {column.cell(row)!r} is {_in_unit(other_unit)}, but "
            f"{table.where(*first_cells[usual_unit])} is {_in_unit(usual_unit)}. Convert the "
            "values to one unit"
        )

    table.unit = next(iter(first_cells), "")
    if table.unit == MINUTES_AND_SECONDS:
        table.warn("took the durations as minutes:seconds, so the values and δ are in seconds")
    elif table.unit == TRUTH:
        table.notes.append("true or passed counts as 1, and false or failed as 0")
    elif table.unit:
        table.notes.append(f"the values, and so δ, are in {table.unit}")


def _first_row_of_each_unit(column: Column, values: Floats) -> list[tuple[int, str]]:
    """Return the first row with a value in each unit that the cells have, "" among them."""
    units = column.parsed().units
    usable = np.flatnonzero(~np.isnan(values))
    if not units:
        return [(row, "") for row in usable[:1].tolist()]
    unit_of_level = np.full(len(column.levels), "", object)
    unit_of_level[list(units)] = list(units.values())
    unit_codes = pd.factorize(unit_of_level)[0][column.codes[usable]]
    rows = np.sort(usable[first_rows(unit_codes)])
    return [(row, unit_of_level[column.codes[row]]) for row in rows.tolist()]


def _in_unit(unit: str) -> str:
    return f"in {unit!r}" if unit else "without a unit"
