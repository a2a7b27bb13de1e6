"""This module finds the table in a grid of cells: its header, any row of units, and its body."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrs.numerics.arrays import Integers
from bayesrs.tables import vocabulary
from bayesrs.tables.cells import Kind, is_numeric, is_unit, kind_of, text_of
from bayesrs.tables.questions import Answer, question
from bayesrs.tables.table import Column, Mask, Table
from bayesrs.tables.vocabulary import key_of
from bayesrs.tables.wording import counted

_SAMPLE_ROWS = 200
_SAMPLE_COLUMNS = 200


class Grid(NamedTuple):
    """A Grid holds a file's cells, before anything is known of its header."""

    cells: np.ndarray
    """Each is stripped text or a true number."""
    rows: Integers
    """These are the rows' numbers in the file, from 1."""
    places: Integers
    """These are the columns' numbers in the file, from 1."""
    notes: list[str]
    delimiter: str | None = None
    warnings: Sequence[str] = ()


class _Header:
    """A _Header holds each column's name and unit, which may be spread over several rows."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.units = [""] * len(names)

    def absorb(self, row: np.ndarray) -> str | None:
        """Take in the next row if it belongs to the header, and return a note on it; else None."""
        words = [cell for cell in row if cell != ""]
        if not all(isinstance(word, str) and not is_numeric(word) for word in words):
            return None
        pairs = list(zip(self.names, row, strict=True))

        fills_only_gaps = not any(name and cell for name, cell in pairs)
        if not self.names[0] and row[0] and fills_only_gaps:
            self.names = [name or cell for name, cell in pairs]
            return "names the index"

        statistics = [word for word in words if vocabulary.ANY_STATISTIC.fullmatch(key_of(word))]
        if len(statistics) > 1 and not all(map(is_unit, words)):
            self.names = [f"{name} {cell}".strip() for name, cell in pairs]
            return "goes on with the header"

        if set(words) == {"-"}:
            return "has only dashes, and is skipped"
        has_failure = any(kind_of(word) == Kind.FAILED for word in words if word != "-")
        starts_with_name = row[0] not in ("", "-") and not is_unit(row[0])
        if has_failure or starts_with_name:
            return None
        self.units = [cell.strip("()[]-") for cell in row]
        return "gives the units"


def find_table(grid: Grid, header_row: int | None) -> Table:
    """Return the table below the header row, which is found if it is None and absent if it is 0."""
    is_filled = grid.cells != ""
    # These, like `body` below, are positions in the grid rather than numbers in the file.
    used = np.flatnonzero(is_filled.any(axis=1))
    if used.size == 0:
        raise ValueError("the file is empty")
    if header_row is None:
        header_row = _find_header_row(grid, used[:_SAMPLE_ROWS])
    body = used[grid.rows[used] > header_row]
    if body.size == 0:
        raise ValueError(f"there are no rows of data below the header in row {header_row}")
    has_data = is_filled[body].any(axis=0)
    notes = [*grid.notes, *_notes_on_rows(grid, header_row, grid.rows[used])]

    header = _header_in(grid, header_row, has_data)
    if header_row:
        while body.size > 1:
            meaning = header.absorb(grid.cells[body[0]])
            if meaning is None:
                break
            notes.append(f"row {grid.rows[body[0]]} {meaning}")
            body = body[1:]
        if _lacks_first_name(header.names, grid, body, is_filled):
            header.names = ["", *header.names[:-1]]

    columns = []
    for position, name in enumerate(header.names):
        if name or has_data[position]:
            column = Column.of(name, int(grid.places[position]), grid.cells[body, position])
            column.unit = header.units[position]
            columns.append(column)
    table = Table(
        columns, grid.rows[body], notes, warnings=list(grid.warnings), delimiter=grid.delimiter
    )
    _skip_repeated_headers(table)
    return table


def _notes_on_rows(grid: Grid, header_row: int, filled_rows: Integers) -> list[str]:
    notes = []
    titles = int((filled_rows < header_row).sum())
    if titles:
        notes.append(f"header in row {header_row}, below {counted(titles, 'row')} of titles")
    elif header_row:
        notes.append(f"header in row {header_row}")
    notes += grid.warnings
    above_body = max(header_row, filled_rows[0] - 1)
    empty = int(filled_rows[-1] - above_body - (filled_rows > header_row).sum())
    if empty:
        notes.append(f"skipped {counted(empty, 'empty row')}")
    return notes


def _header_in(grid: Grid, header_row: int, has_data: Mask) -> _Header:
    if not header_row:
        columns = zip(grid.places, has_data, strict=True)
        return _Header([f"column {place}" if is_used else "" for place, is_used in columns])
    matching = grid.cells[grid.rows == header_row]
    if len(matching) == 0:
        # A workbook's grid leaves out its empty rows.
        return _Header([""] * len(grid.places))
    return _Header([text_of(cell) for cell in matching[0]])


def _lacks_first_name(names: list[str], grid: Grid, body: Integers, is_filled: Mask) -> bool:
    """Return whether the header is one cell short, as R's is, with nothing above the row names."""
    last = np.flatnonzero(is_filled[body].any(axis=0))[-1]
    is_one_short = last > 0 and all(names[:last]) and not names[last]
    if not (is_one_short and is_filled[body, last].all()):
        return False
    row_names = [text_of(cell) for cell in grid.cells[body, 0]]
    if row_names == [str(number) for number in range(1, body.size + 1)]:
        return True
    # With commas, the cell too many may be the decimals of a number.
    if grid.delimiter not in (" ", "\t"):
        return False
    are_distinct = len(set(row_names)) == len(row_names)
    return are_distinct and not re.search(r"\d[.,]\d", " ".join(row_names))


def _skip_repeated_headers(table: Table) -> None:
    if all(is_numeric(column.header) for column in table.columns):
        return
    is_repeat = np.ones(len(table), bool)
    for column in table.columns:
        is_repeat &= (column.levels == column.header)[column.codes]
    table.skip(is_repeat, "repeats of the header")


def _find_header_row(grid: Grid, positions: Integers) -> int:
    """Return the number of the header's row among those at these positions, or 0 for none."""
    cells = grid.cells[positions]
    rows = grid.rows[positions].tolist()
    for row, first_cell in zip(rows, cells[:, 0], strict=True):
        if first_cell == vocabulary.NETLOGO_RUN:
            return row

    top = _TopRows(cells, rows)
    header = top.header_above_numbers()
    if header is not None:
        return rows[header]
    if top.widths.max() == 1 and top.is_numeric[0].any():
        return 0

    first = top.first_wide
    has_index_below = top.cells[first, 0] == "" and (top.cells[first + 1 :, 0] != "").all()
    if has_index_below or not top.is_numeric[first].any():
        return rows[first]
    answers = [
        Answer("if it names the columns", {"header_row": rows[first]}),
        Answer("if there is no header", {"header_row": 0}),
    ]
    raise question(Table([], grid.rows), f"row {rows[first]} could be a header or data", answers)


class _TopRows:
    """_TopRows holds the kinds of cell in a file's first filled rows, which it counts from 0."""

    def __init__(self, cells: np.ndarray, numbers_in_file: list[int]) -> None:
        self.numbers_in_file = numbers_in_file
        is_filled = cells != ""
        self.widths = is_filled.sum(axis=1)
        self.cells = cells[:, is_filled.any(axis=0)][:, :_SAMPLE_COLUMNS]

        kinds = np.vectorize(kind_of, otypes=[int])(self.cells)
        self.is_text = kinds == Kind.TEXT
        self.is_plain_number = kinds == Kind.NUMBER
        self.is_numeric = self.is_plain_number | (kinds == Kind.WITH_UNIT)
        if not self.is_numeric.any():
            raise ValueError(
                f"there are no numbers below row {numbers_in_file[0]}; remove any words beside "
                "them, or if cells run together, give --delimiter"
            )
        # "None" or "error" can head a column, but NaN cannot.
        is_not_finite = np.isin(np.char.lower(self.cells.astype("U4")), ["nan", "inf", "-inf"])
        self.may_be_name = self.is_text | ((kinds == Kind.FAILED) & ~is_not_finite)

        # A row is wide if it has about as many cells as the rows of data.
        usual_width = np.median(self.widths[self.is_numeric.any(axis=1)])
        least_width = max(min(2, self.widths.max()), usual_width - 1)
        self.is_wide = self.widths >= least_width
        self.first_wide = int(self.is_wide.argmax())

    def header_above_numbers(self) -> int | None:
        """Return the first wide row that has a name above a column of numbers, if there is one."""
        candidates = [
            row
            for row in np.flatnonzero(self.is_wide[:-1]).tolist()
            if self._heads_numbers(row) and not self._is_below_data(row)
        ]
        if not candidates:
            return None
        header, *later = candidates
        # A first row of numbers is no title, so a failure below it is no header.
        if self.is_numeric[header].any() and self.is_numeric[self.first_wide : header].any():
            return None
        for row in later:
            if self._is_header_below_title(row, title=header):
                header = row
        return header

    def _heads_numbers(self, row: int) -> bool:
        below = slice(row + 1, None)
        is_mostly_numeric = self.is_numeric[below].sum(axis=0) > self.is_text[below].sum(axis=0)
        # "10%" can head a column of plain numbers.
        has_unit = self.is_numeric[row] & ~self.is_plain_number[row]
        is_mostly_plain = 2 * self.is_plain_number[below].sum(axis=0) > len(self.cells[below])
        heads = (self.may_be_name[row] & is_mostly_numeric) | (has_unit & is_mostly_plain)
        return bool(heads.any())

    def _is_below_data(self, row: int) -> bool:
        """Return whether two wide rows above it have as many numbers as the row below it."""
        enough = max(self.is_numeric[row + 1].sum(), 1)
        is_data = self.is_wide[:row] & (self.is_numeric[:row].sum(axis=1) >= enough)
        return bool(is_data.sum() >= 2)

    def _is_header_below_title(self, row: int, title: int) -> bool:
        """A title can be nearly as wide as the table. The header is then wider, or set apart."""
        if self.is_numeric[row].any() or not self.is_text[row].any():
            return False
        numbers = self.numbers_in_file
        if self.widths[row] > self.widths[title]:
            # A row whose first cell is empty may go on in the next, as pandas' headers do.
            end_of_title = numbers[title] + 1 if self.cells[title, 0] == "" else numbers[title]
            return numbers[row] > end_of_title
        follows_empty_row = numbers[row] - numbers[row - 1] > 1
        return bool(
            follows_empty_row
            and self.widths[row] == self.widths[title]
            and (self.cells[row] != self.cells[title]).any()
            and not self.is_numeric[title:row].any()
        )
