"""A column's cells as checked numbers, with one decimal mark and one unit."""

import re

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats
from bayesrs.tables import vocabulary as words
from bayesrs.tables.cells import (
    MINUTES_AND_SECONDS,
    TRUTH,
    Kind,
    is_money,
    is_numeric,
    kind_of,
    parse,
    text_of,
)
from bayesrs.tables.options import question, spelled
from bayesrs.tables.table import Column, Table, first_rows

_SAMPLE = 2000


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
    if not unsure:
        return "."
    # Programs write 40.125 and mean it, except where they part cells with semicolons.
    are_points = table.delimiter != ";" and all("." in cell for _, cell in unsure)
    if are_points and not _may_part_thousands(columns, unsure):
        return "."
    column, cell = unsure[0]
    row = int((column.levels == cell)[column.codes].argmax())
    raise question(
        table,
        f"{table.where(row, column)}: {cell!r} could have a decimal mark or a thousands separator",
        [("for a decimal point", {"decimal": "."}), ("for a decimal comma", {"decimal": ","})],
    )


def _may_part_thousands(columns: list[Column], unsure: list[tuple[Column, str]]) -> bool:
    """Whether there is a sign that cells which are all like 1.234 stand for thousands."""
    counts = [column for column in columns if column.headed(words.COUNT, words.ATTEMPTS)]
    # Counts have no decimals, and money seldom has three.
    if any(c in counts or is_money(c.cell_unit) for c, _ in unsure):
        return True
    outputs = [column for column in columns if column not in counts]
    cells = [text_of(cell) for column in outputs for cell in column.levels[:_SAMPLE]]
    bare = parse(np.array([cell for cell in cells if "." not in cell], object), ".").values
    bare = np.abs(bare[(np.abs(bare) > 0) & (np.abs(bare) < 1000)])
    if not bare.size:
        return False
    # Whatever writes 1.230 for a fraction would write 987.000, and not 987.
    if any(re.search(r"\.\d\d0", cell) for _, cell in unsure):
        return True
    # Beside 987, 1.234 is nearer as 1234; beside 2, it is nearer as it stands.
    pointed = np.abs(parse(np.array([cell for _, cell in unsure], object), ".").values)
    return bool(bare.max() > np.sqrt(1000) * pointed.min())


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
