"""These helpers recognise an export, and build the plain table that it stands for."""

import dataclasses
from collections.abc import Mapping, Sequence

from bayesrs.tables.table import Column, Role, Table

Record = Mapping[str, object]
"""A Record holds the cells of one row, by header."""


def has_headers(table: Table, *keys: str) -> bool:
    """Return whether the table has all these headers, which are given as their `key_of`."""
    return set(keys) <= {column.key for column in table.users_columns}


def first_headed(table: Table, key: str) -> Column:
    return table.headed(key)[0]


def from_records(
    records: Sequence[Record],
    note: str,
    *,
    roles: Mapping[str, Role] | None = None,
    replacing: Table | None = None,
) -> Table:
    """Return a table with a row for each record. A cell that a record lacks is empty.

    Args:
        note: What to tell the user of how the export was read.
        roles: The roles of the columns, by header. Those not given are guessed, as in any table.
        replacing: The table that the records came from, whose notes and warnings are kept.
    """
    roles = roles or {}
    headers = dict.fromkeys(header for record in records for header in record)
    columns = []
    for place, header in enumerate(headers, 1):
        cells = [record.get(header, "") for record in records]
        columns.append(Column.of(header, place, cells, roles.get(header)))
    table = Table.of(columns, [note])
    if replacing is None:
        return table
    notes = [*replacing.notes, note]
    return dataclasses.replace(replacing, columns=columns, rows=table.rows, notes=notes)


def role_of_parameter(column: Column) -> Role:
    """Return the role of a column that is known to have been set before each run."""
    return Role.FACTOR if column.varies else Role.CONSTANT
