"""Workbooks (.xlsx, .xls, .xlsb and .ods) are read by python-calamine."""

import io
import re
import unicodedata
import zipfile
from collections.abc import Iterator, Sequence
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineWorkbook, CellError, SheetTypeEnum

from bayesrs import _checks
from bayesrs.tables.formats.header import Grid
from bayesrs.tables.formats.sources import Allowance, reporting_damage
from bayesrs.tables.formats.unreadable import unreadable_archive

_ZIP_OPENING = b"PK\x03\x04"
_XLS_OPENING = b"\xd0\xcf\x11\xe0"
# One of these parts is in every .xlsx, .xlsb or .ods file.
_MAIN_PARTS = ("workbook.xml", "workbook.bin", "content.xml")

_DAMAGED = (
    "this is not a readable .xlsx, .xls or .ods workbook; save it again as .xlsx or CSV, without "
    "a password or stray cells far from the table"
)
_TOO_LARGE = "the sheet is too large"

_FORMULA_WITHOUT_VALUE = re.compile(
    rb"<(?:\w+:)?c (?P<attributes>[^<>]*)>"
    rb"<(?:\w+:)?f\b(?:[^<>]*/>|[^<>]*>[^<>]*</(?:\w+:)?f>)"
    rb"(?:<v ?/>|<v></v>)?</(?:\w+:)?c>"
)


def is_workbook(content: bytes) -> bool:
    """Return whether the content is in a container that workbooks use."""
    return content.startswith((_ZIP_OPENING, _XLS_OPENING))


def read_workbook(content: bytes, sheet: str | int | None, allowance: Allowance) -> Grid:
    """Return the filled cells of the sheet that is asked for, or of the only one that has any."""
    archive = _checked_archive(content, allowance) if content.startswith(_ZIP_OPENING) else None
    with reporting_damage(_DAMAGED):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    title = _chosen_title(book, sheet)
    if archive and "xl/workbook.xml" in archive.namelist():
        _require_stored_values(archive, title)

    rows: dict[int, dict[int, str | float]] = {}
    used_places: set[int] = set()
    for number, cells in _filled_rows(book, title):
        rows[number] = cells
        used_places.update(cells)
        allowance.require(_TOO_LARGE, cells=len(rows) * len(used_places))
    if not rows:
        raise ValueError("the workbook is empty")
    allowance.spend(_TOO_LARGE, cells=len(rows) * len(used_places))

    places = sorted(used_places)
    return Grid(
        cells=np.array([[row.get(place, "") for place in places] for row in rows.values()], object),
        rows=np.array(list(rows)),
        places=np.array(places),
        notes=[f"workbook, sheet {title!r}"],
    )


def _checked_archive(content: bytes, allowance: Allowance) -> zipfile.ZipFile:
    """Open a zip archive, and refuse one that is no workbook or that unpacks to too much."""
    with reporting_damage(_DAMAGED):
        archive = zipfile.ZipFile(io.BytesIO(content))
    if not any(part.endswith(_MAIN_PARTS) for part in archive.namelist()):
        raise unreadable_archive(archive.namelist())
    size = sum(part.file_size for part in archive.infolist())
    problem = f"the workbook unpacks to {size / 1e6:,.0f} MB"
    allowance.spend(problem, size=max(size - len(content), 0))
    # This also finds a part that is larger than it claims to be.
    with reporting_damage(_DAMAGED):
        damaged_part = archive.testzip()
    if damaged_part is not None:
        raise ValueError(_DAMAGED)
    return archive


def _chosen_title(book: CalamineWorkbook, sheet: str | int | None) -> str:
    """Return the title of the sheet with this name or number, or of the only filled one."""
    titles = [page.name for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
    if not titles:
        raise ValueError(_DAMAGED)
    if sheet is None and len(titles) == 1:
        return titles[0]
    filled = [title for title in titles if next(_filled_rows(book, title), None)]
    if sheet is None and len(filled) > 1:
        raise ValueError(f"choose a sheet with --sheet: {_checks.listed(filled, 20)}")
    if sheet is None or not filled:
        return (filled or titles)[0]

    by_number = {str(number): title for number, title in enumerate(book.sheet_names, 1)}
    by_name = {title.casefold(): title for title in book.sheet_names}
    title = (by_number | by_name).get(str(sheet).casefold())
    if title is None or title not in filled:
        raise ValueError(f"--sheet must be one of {_checks.listed(filled, 20)}; got {sheet!r}")
    return title


def _filled_rows(
    book: CalamineWorkbook, title: str
) -> Iterator[tuple[int, dict[int, str | float]]]:
    """Yield the number of each row that has anything in it, and its filled cells by column."""
    with reporting_damage(_DAMAGED):
        page = book.get_sheet_by_name(title, load_merged_cells=False)
    if page.start is None:
        return
    # The rows start at the top of the sheet, but the columns at the first that is used.
    first_place = page.start[1] + 1
    rows: Iterator[Sequence[object]] = page.iter_rows(preserve_errors=True)
    for number, row in enumerate(rows, 1):
        if row.count("") == len(row):
            continue
        cells = enumerate(map(_number_or_text, row), first_place)
        filled = {place: cell for place, cell in cells if cell != ""}
        if filled:
            yield number, filled


def _number_or_text(cell: object) -> str | float:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return cell
    if isinstance(cell, CellError):
        return cell.value
    return unicodedata.normalize("NFC", str(cell).strip())


def _require_stored_values(archive: zipfile.ZipFile, title: str) -> None:
    """Refuse a formula that no spreadsheet has computed, which calamine gives as an empty cell."""
    with reporting_damage(_DAMAGED):
        xml = _xml_of_sheet(archive, title)
    for match in _FORMULA_WITHOUT_VALUE.finditer(xml):
        attributes = dict(re.findall(r'(\w+)="([^"]*)"', match["attributes"].decode("latin-1")))
        # A formula that gives empty text is stored with the type of text.
        if attributes.get("t", "n") == "n":
            cell = f"cell {attributes['r']}" if "r" in attributes else "a cell"
            raise ValueError(
                f"{cell} is a formula with no stored value; open the workbook in a spreadsheet "
                "and save it, which stores the values"
            )


def _xml_of_sheet(archive: zipfile.ZipFile, title: str) -> bytes:
    """Follow the link from an .xlsx file's list of sheets to the part that holds this one."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == title)
    link_id = next(value for name, value in sheet.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == link_id)
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
