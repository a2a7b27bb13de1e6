"""A file's bytes, unpacked and within the limits."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import sys
import zlib
from collections.abc import Iterator
from typing import IO, Any

MOST_BYTES, MOST_CELLS = 200_000_000, 20_000_000
_PACKED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_SAVE = "save it from your spreadsheet as .xlsx or CSV"
_PANDAS = "convert it with pandas.{}(path).to_csv(...)".format
_UNREAD = {
    b"\xd0\xcf\x11\xe0": ("an .xls or password-protected Excel file", _SAVE),
    b"SQLite format 3": ("an SQLite database", "export the table with sqlite3 -header -csv"),
    b"\x89HDF": ("an HDF5 or NetCDF-4 file", "export the table as CSV, with pandas or xarray"),
    b"\x93NUMPY": ("a NumPy array", "convert it with numpy.savetxt(out, numpy.load(path))"),
    b"ARROW1": ("a Feather file", _PANDAS("read_feather")),
    b"\x80\x04\x95": ("a Python pickle", "if you trust it, " + _PANDAS("read_pickle")),
    b"\x80\x05\x95": ("a Python pickle", "if you trust it, " + _PANDAS("read_pickle")),
    b"<stata_dta>": ("a Stata file", _PANDAS("read_stata")),
    b"$FL2": ("an SPSS file", _PANDAS("read_spss")),
    b"X\n\0\0": ("an R .rds file", "convert it in R with write.csv(readRDS(path), ...)"),
    b"RDX": ("an R workspace", "export the table in R with write.csv"),
    b"MATLAB 5": ("a MATLAB file", "export the table in MATLAB with writetable"),
    b"%PDF": ("a PDF document", "copy its table into a spreadsheet, and save that as CSV"),
    b"(\xb5/\xfd": ("a Zstandard archive", "unpack it with unzstd"),
    b"7z\xbc\xaf": ("a 7-Zip archive", "unpack it first"),
    b"version 2\nrun ": ("an OMNeT++ result file", "convert it with opp_scavetool x -F CSV-R"),
    b"version 3\nrun ": ("an OMNeT++ result file", "convert it with opp_scavetool x -F CSV-R"),
    b"<?xml": ("an XML file", _PANDAS("read_xml") + ", or " + _SAVE),
    **dict.fromkeys(
        [b"<!DOCTYPE html", b"<!doctype html", b"<html", b"<table"],
        ("a web page", "open it in a spreadsheet, and save it as CSV"),
    ),
}
_UNREAD_ARCHIVES = {
    "content.xml": ("an OpenDocument (.ods) file", _SAVE),
    "workbook.bin": ("a binary Excel (.xlsb) file", _SAVE),
    ".iwa": ("an Apple Numbers file", "export it as CSV"),
    "document.xml": ("a Word document", "copy its table into a spreadsheet"),
    ".npy": ("a NumPy .npz archive", "convert an array of it with numpy.savetxt"),
    "": ("a zip archive", "unpack it first"),
}

Source = str | os.PathLike[str] | IO[Any]


class Allowance:
    """What is left of the limits, which hold for all the files of one reading together."""

    def __init__(self) -> None:
        self.bytes, self.cells = MOST_BYTES, MOST_CELLS

    def spend(self, what: str, size: int = 0, cells: int = 0) -> None:
        self.require(what, size, cells)
        self.bytes, self.cells = self.bytes - size, self.cells - cells

    def require(self, what: str, size: int = 0, cells: int = 0) -> None:
        if size > self.bytes or cells > self.cells:
            raise ValueError(
                f"{what}, beyond the limit of {MOST_BYTES // 10**6} MB and {MOST_CELLS:,} cells in "
                "all. Keep only the columns needed, or give each alternative's n, mean and sd"
            )


def bytes_of(source: Source, allowance: Allowance) -> bytes:
    if isinstance(source, str) and source == "-":
        source = sys.stdin.buffer
    if isinstance(source, str | os.PathLike):
        size = os.path.getsize(source)
        allowance.require(f"the file has {size / 1e6:,.0f} MB", size)
        with open(source, "rb") as file:
            return bytes_of(file, allowance)
    if not hasattr(source, "read"):
        raise TypeError(f"a table must be a path, an open file or a DataFrame, got {source!r:.60}")
    content = _all_of(source, allowance, "the input is too long")
    for opening, unpack in _PACKED.items():
        if content.startswith(opening):
            try:
                content = _all_of(unpack(io.BytesIO(content)), allowance, "it unpacks to too much")
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"the compressed file is damaged: {error}") from None
    allowance.spend("the input is too long", len(content))
    return content


def _all_of(file: IO[Any], allowance: Allowance, too_long: str) -> bytes:
    content = io.BytesIO()
    while part := file.read(2**20):
        content.write(part.encode(errors="backslashreplace") if isinstance(part, str) else part)
        allowance.require(too_long, content.tell())
    return content.getvalue()


@contextlib.contextmanager
def damage_as(message: str) -> Iterator[None]:
    """It shows as almost any exception from the libraries beneath."""
    try:
        yield
    except Exception:
        raise ValueError(message) from None


def _unread(what: str, remedy: str) -> ValueError:
    return ValueError(f"this is {what}, which cannot be read; {remedy}")


def refuse_other_formats(content: bytes) -> None:
    if content[257:262] == b"ustar":
        raise _unread("a tar archive", "unpack it first")
    for opening, advice in _UNREAD.items():
        if content.startswith(opening):
            raise _unread(*advice)


def other_archive(parts: list[str]) -> ValueError:
    """The error for a zip archive with these parts, which is no workbook."""
    endings = (end for end in _UNREAD_ARCHIVES if any(part.endswith(end) for part in parts))
    return _unread(*_UNREAD_ARCHIVES[next(endings, "")])
