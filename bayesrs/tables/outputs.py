"""A column's cells as checked numbers, with one decimal mark and one unit."""

import re

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats
from bayesrs.tables.cells import MINUTES_AND_SECONDS, TRUTH, Kind, is_numeric, kind_of, text_of
from bayesrs.tables.options import question, spelled
from bayesrs.tables.table import Column, Table, first_rows


def numbers_in(
    table: Table,
    columns: list[Column],
    decimal: str | None,
    skip_missing: bool | None = None,
    ragged: bool = False,
) -> list[Floats]:
    """With NaN for the cells that may be left out.

    Args:
        skip_missing: Whether failed cells may be; None where that is no option.
        ragged: Whether empty cells may be.
    """
    decimal = decimal or _decimal_mark(table, columns)
    if decimal == ",":
        table.notes.append("decimal commas")
    parsed = [column.parsed(decimal) for column in columns]
    truths = any(
        TRUTH in own.units.values() and c.has_numbers
        for c, own in zip(columns, parsed, strict=True)
    )
    found = []
    for column, (values, units) in zip(columns, parsed, strict=True):
        if units and not truths:
            # "Failed" is an output only among passes.
            values = values.copy()
            values[[code for code, unit in units.items() if unit == TRUTH]] = np.nan
        for code in np.flatnonzero(np.isnan(values)).tolist():
            cell = _checks.plain(column.levels[code])
            kind = kind_of(cell)
            missing = kind in (Kind.FAILED, Kind.EMPTY) or not re.search(r"\d", text_of(cell))
            if not ((kind == Kind.EMPTY and ragged) or (missing and skip_missing)):
                raise _unusable(table, column, code, decimal, missing and skip_missing is not None)
        found.append(values[column.codes])
    return found


def _unusable(table: Table, column: Column, code: int, decimal: str, skippable: bool) -> ValueError:
    row = int((column.codes == code).argmax())
    cell, where = column.cell(row), table.where(row, column)
    problem = f"{where}: {text_of(cell)[:40]!r} is not a usable number"
    if isinstance(cell, float):
        problem = f"{where} has {_checks.fault_of(cell)}"
    elif kind_of(cell) == Kind.EMPTY:
        problem = f"{where} is empty"
    if skippable:
        skip = spelled(table, skip_missing=True)
        return ValueError(f"{problem}. Correct it, or leave such cells out with {skip}")
    if is_numeric(cell) and not np.isnan(
        column.parsed(other := ".,".replace(decimal, "")).values[code]
    ):
        problem += f" with the decimal mark {decimal!r}; it would be with {other!r}"
    return ValueError(f"{problem}. Correct it, or remove the row")


def _decimal_mark(table: Table, columns: list[Column]) -> str:
    """The mark that fits the cells; if both do, the rest of the table or the user decides."""
    if not any(any(column.marked.values()) for column in columns):
        return "."
    for evidence in columns, [c for c in table.columns if c.has_numbers]:
        points, commas = (sum(len(column.marked[mark]) for column in evidence) for mark in ".,")
        if points != commas:
            return "." if points > commas else ","
    unsure = [(column, cell) for column in columns for cell in column.marked[".,"]]
    # Programs write 40.125 in comma- and tab-separated files, and mean it.
    all_marked = all(
        "." in text_of(cell)
        for c in columns
        for cell in c.levels[:200]
        if kind_of(cell) == Kind.NUMBER
    )
    if not unsure or (
        all("." in cell for _, cell in unsure)
        and (table.delimiter == "," or (table.delimiter != ";" and all_marked))
    ):
        return "."
    column, cell = unsure[0]
    row = int((column.levels == cell)[column.codes].argmax())
    raise question(
        table,
        f"{table.where(row, column)}: {cell!r} could have a decimal mark or a thousands separator",
        [("for a decimal point", {"decimal": "."}), ("for a decimal comma", {"decimal": ","})],
    )


def note_unit(table: Table, columns: list[Column], values: list[Floats], stated: str) -> None:
    """Columns that are compared must have one unit, in every cell."""
    seen: dict[str, tuple[int, Column]] = {}
    for column, own in zip(columns, values, strict=True):
        units, usable = column.parsed().units, np.flatnonzero(~np.isnan(own))
        spellings = np.full(len(column.levels), "", object)
        spellings[list(units)] = list(units.values())
        rows = usable[first_rows(pd.factorize(spellings)[0][column.codes[usable]])]
        rows.sort()
        for row, code in zip(rows.tolist(), column.codes[rows].tolist(), strict=True):
            seen.setdefault(units.get(code) or column.unit or stated, (row, column))
    if len(seen) > 1:
        (one, first), (other, second), *_ = seen.items()
        one, other = (f"in {unit!r}" if unit else "without a unit" for unit in (one, other))
        raise ValueError(
            f"{table.where(*second)}: {second[1].cell(second[0])!r} is {other}, but "
            f"{table.where(*first)} is {one}. Convert the values to one unit"
        )
    unit = table.unit = next(iter(seen), "")
    if unit == MINUTES_AND_SECONDS:
        table.warn("took the durations as minutes:seconds, so the values and δ are in seconds")
    elif unit == TRUTH:
        table.notes.append("true or passed counts as 1, and false or failed as 0")
    elif unit:
        table.notes.append(f"the values, and so δ, are in {unit}")
