"""Telling a file's format from its first bytes."""

import warnings

from bayesrs.storage.files import OPENING
from bayesrs.tables.formats.benchmarks import go_bench
from bayesrs.tables.formats.delimited import read_delimited
from bayesrs.tables.formats.frames import read_parquet
from bayesrs.tables.formats.header import find_table
from bayesrs.tables.formats.records import is_json, read_json
from bayesrs.tables.formats.sources import Allowance, refuse_other_formats
from bayesrs.tables.formats.stored import read_stored
from bayesrs.tables.formats.workbook import read_workbook
from bayesrs.tables.table import Table


def load(
    content: bytes,
    allowance: Allowance,
    sheet: str | int | None,
    header_row: int | None,
    delimiter: str | None,
    encoding: str | None,
) -> Table:
    if content.startswith(b"PK\x03\x04"):
        # openpyxl warns of styles and extensions that it does not know.
        with warnings.catch_warnings(action="ignore"):
            return find_table(read_workbook(content, sheet, allowance), header_row)
    refuse_other_formats(content)
    if sheet is not None:
        raise ValueError("--sheet is for .xlsx files, and this is not one")
    if content.startswith(b"PAR1") and b"\0" in content[:1000]:
        return read_parquet(content, allowance)
    if content.startswith(OPENING):
        return read_stored(content)
    if delimiter is None and is_json(content, encoding):
        return read_json(content, encoding, allowance)
    if delimiter is header_row is None and (table := go_bench(content, encoding)):
        return table
    return find_table(read_delimited(content, encoding, delimiter, allowance), header_row)
