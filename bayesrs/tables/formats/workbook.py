"""Excel workbooks."""

import io
import itertools
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesrs import _checks
from bayesrs.tables.formats.header import Grid
from bayesrs.tables.formats.sources import Allowance, damage_as, other_archive

# Strict OOXML differs from the usual kind, as far as cells go, in these namespaces.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"
_NO_STORED_VALUE = re.compile(rb"(?:f>|<(?:\w+:)?f [^<>]*/>)(?:<v ?/>|<v></v>)?</(?:\w+:)?c>")

_DAMAGED = "this is not a readable .xlsx workbook; save it again as .xlsx or CSV"
Row = tuple[int, dict[int, Any]]
"""A row's number, and its filled cells by column."""


def read_workbook(content: bytes, sheet: str | int | None, allowance: Allowance) -> Grid:
    content, lacks_values = _prepared(content, allowance)
    book = _opened(content, data_only=True)
    filled = [page.title for page in book.worksheets if next(_rows(page), None)]
    if not filled and not lacks_values:
        raise ValueError("the workbook is empty")
    if sheet is None and len(filled) > 1:
        raise ValueError(f"choose a sheet with --sheet: {_checks.listed(filled, 20)}")
    titles = {str(n): title for n, title in enumerate(book.sheetnames, 1)}
    titles |= {title.casefold(): title for title in book.sheetnames}
    title = (filled or book.sheetnames)[0] if sheet is None else titles.get(str(sheet).casefold())
    if filled and title not in filled:
        raise ValueError(f"--sheet must be one of {_checks.listed(filled, 20)}; got {sheet!r}")
    if lacks_values:
        _require_values(book[title], _opened(content, data_only=False)[title])
    rows, places = [], set[int]()
    for row in _rows(book[title]):
        rows.append(row)
        places.update(row[1])
        allowance.require("the sheet is too large", cells=len(rows) * len(places))
    allowance.spend("the sheet is too large", cells=len(rows) * len(places))
    columns = sorted(places)
    cells = np.array([[own.get(place, "") for place in columns] for _, own in rows], object)
    numbers = np.array([number for number, _ in rows])
    return Grid(cells, numbers, np.array(columns), [f"Excel workbook, sheet {title!r}"])


def _prepared(content: bytes, allowance: Allowance) -> tuple[bytes, bool]:
    """A workbook that openpyxl can open, and whether some formula may lack its value."""
    with damage_as(_DAMAGED):
        archive = zipfile.ZipFile(io.BytesIO(content))
    if not any(name.endswith("workbook.xml") for name in archive.namelist()):
        raise other_archive(archive.namelist())
    size = sum(part.file_size for part in archive.infolist())
    allowance.spend(f"the workbook unpacks to {size / 1e6:,.0f} MB", max(size - len(content), 0))
    unpacked, lacks_values = io.BytesIO(), False
    with damage_as(_DAMAGED), zipfile.ZipFile(unpacked, "w") as usual:
        for name in archive.namelist():
            usual.writestr(name, part := _STRICT.sub(_USUAL, archive.read(name)))
            lacks_values |= "worksheets/" in name and bool(_NO_STORED_VALUE.search(part))
    return unpacked.getvalue(), lacks_values


def _opened(content: bytes, data_only: bool) -> Any:
    import openpyxl

    with damage_as(_DAMAGED):
        book = openpyxl.load_workbook(io.BytesIO(content), True, data_only=data_only)
    if not book.worksheets:
        raise ValueError(_DAMAGED)
    for page in book.worksheets:
        # Some programs record a wrong size, which would cut the table short.
        page.reset_dimensions()
    return book


def _stored_rows(page: Any, **options: Any) -> Iterator[tuple[int, Any]]:
    rows = itertools.islice(enumerate(page.iter_rows(**options), 1), 2**20 + 1)
    with damage_as(_DAMAGED):
        yield from ((number, row) for number, row in rows if row)


def _rows(page: Any) -> Iterator[Row]:
    """Cells that are only formatted count for nothing."""
    for number, row in _stored_rows(page, values_only=True):
        cells = {place: _plain(cell) for place, cell in enumerate(row, 1) if cell is not None}
        if cells := {place: cell for place, cell in cells.items() if cell != ""}:
            yield number, cells


def _require_values(values: Any, formulas: Any) -> None:
    for (_, stored), (_, written) in zip(_stored_rows(values), _stored_rows(formulas), strict=True):
        for value, formula in zip(stored, written, strict=True):
            # A formula that gives empty text is stored with the type of text.
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                raise ValueError(
                    f"cell {formula.coordinate} is a formula with no stored value; open the "
                    "workbook in a spreadsheet and save it, which stores the values"
                )


def _plain(cell: Any) -> Any:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return cell
    return unicodedata.normalize("NFC", str(cell).strip())
