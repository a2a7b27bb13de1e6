"""A format that is recognised but cannot be read is named, with a way to convert it."""

from typing import NamedTuple


class _Format(NamedTuple):
    name: str
    remedy: str

    def error(self) -> ValueError:
        return ValueError(f"this is {self.name}, which cannot be read; {self.remedy}")


def _with_pandas(reader: str) -> str:
    return f"convert it with pandas.{reader}(path).to_csv(...)"


_UNPACK = "unpack it first"
_PICKLE = _Format("a Python pickle", f"if you trust it, {_with_pandas('read_pickle')}")
_OMNET = _Format("an OMNeT++ result file", "convert it with opp_scavetool x -F CSV-R")
_WEB_PAGE = _Format("a web page", "open it in a spreadsheet, and save it as CSV")

_BY_OPENING = {
    b"SQLite format 3": _Format("an SQLite database", "export the table with sqlite3 -header -csv"),
    b"\x89HDF": _Format(
        "an HDF5 or NetCDF-4 file", "export the table as CSV, with pandas or xarray"
    ),
    b"\x93NUMPY": _Format("a NumPy array", "convert it with numpy.savetxt(out, numpy.load(path))"),
    b"ARROW1": _Format("a Feather file", _with_pandas("read_feather")),
    b"\x80\x04\x95": _PICKLE,
    b"\x80\x05\x95": _PICKLE,
    b"<stata_dta>": _Format("a Stata file", _with_pandas("read_stata")),
    b"$FL2": _Format("an SPSS file", _with_pandas("read_spss")),
    b"X\n\0\0": _Format("an R .rds file", "convert it in R with write.csv(readRDS(path), ...)"),
    b"RDX": _Format("an R workspace", "export the table in R with write.csv"),
    b"MATLAB 5": _Format("a MATLAB file", "export the table in MATLAB with writetable"),
    b"%PDF": _Format("a PDF document", "copy its table into a spreadsheet, and save that as CSV"),
    b"(\xb5/\xfd": _Format("a Zstandard archive", "unpack it with unzstd"),
    b"7z\xbc\xaf": _Format("a 7-Zip archive", _UNPACK),
    b"version 2\nrun ": _OMNET,
    b"version 3\nrun ": _OMNET,
    b"<?xml": _Format(
        "an XML file",
        f"{_with_pandas('read_xml')}, or save it from your spreadsheet as .xlsx or CSV",
    ),
    b"<!DOCTYPE html": _WEB_PAGE,
    b"<!doctype html": _WEB_PAGE,
    b"<html": _WEB_PAGE,
    b"<table": _WEB_PAGE,
}
# A zip archive is known by how the name of one of its parts ends.
_BY_PART = {
    ".iwa": _Format("an Apple Numbers file", "export it as CSV"),
    "document.xml": _Format("a Word document", "copy its table into a spreadsheet"),
    ".npy": _Format("a NumPy .npz archive", "convert an array of it with numpy.savetxt"),
}


def refuse_unreadable(content: bytes) -> None:
    if content[257:262] == b"ustar":
        raise _Format("a tar archive", _UNPACK).error()
    for opening, unreadable in _BY_OPENING.items():
        if content.startswith(opening):
            raise unreadable.error()


def unreadable_archive(parts: list[str]) -> ValueError:
    """Return the error for a zip archive that has these parts and is no workbook."""
    for ending, unreadable in _BY_PART.items():
        if any(part.endswith(ending) for part in parts):
            return unreadable.error()
    return _Format("a zip archive", _UNPACK).error()
