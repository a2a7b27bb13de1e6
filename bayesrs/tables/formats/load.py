"""This module tells a file's format from its first bytes, and has it read."""

from bayesrs.tables import exports
from bayesrs.tables.formats.delimited import read_delimited
from bayesrs.tables.formats.frames import is_parquet, read_parquet
from bayesrs.tables.formats.header import find_table
from bayesrs.tables.formats.records import is_json, read_json
from bayesrs.tables.formats.sources import Allowance
from bayesrs.tables.formats.stored import is_stored, read_stored
from bayesrs.tables.formats.text import TextFile
from bayesrs.tables.formats.unreadable import refuse_unreadable
from bayesrs.tables.formats.workbook import is_workbook, read_workbook
from bayesrs.tables.options import FileOptions
from bayesrs.tables.table import Table


def load(content: bytes, options: FileOptions, allowance: Allowance) -> Table:
    """Return the table that a file holds."""
    if is_workbook(content):
        grid = read_workbook(content, options.sheet, allowance)
        return find_table(grid, options.header_row)
    refuse_unreadable(content)
    if options.sheet is not None:
        raise ValueError("--sheet is for workbooks, and this is not one")
    if is_parquet(content):
        return read_parquet(content, allowance)
    if is_stored(content):
        return read_stored(content)

    file = TextFile(content, options.encoding)
    if options.delimiter is None and is_json(file):
        return read_json(file, allowance)
    if options.delimiter is None and options.header_row is None:
        table = exports.table_of_text(file)
        if table is not None:
            return table
    grid = read_delimited(file, options.delimiter, allowance)
    return find_table(grid, options.header_row)
