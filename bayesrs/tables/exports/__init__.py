"""Some programs write their results in shapes of their own, which are made plain tables here.

To read a new kind of export, write one function and add it to one of the three lists below,
according to what the file is. The function returns None if the file is not of its kind. Otherwise
it returns the long table, most easily by `long_table.from_records`. No other code need know of it.
"""

from collections.abc import Callable

from bayesrs.tables.exports import benchmarks, dataframes, simulators
from bayesrs.tables.formats.json_tables import Json
from bayesrs.tables.formats.text import TextFile
from bayesrs.tables.table import Table

TEXT_EXPORTS: list[Callable[[TextFile], Table | None]] = [benchmarks.go_test]
"""These are given text that need not be a table at all."""

JSON_EXPORTS: list[Callable[[Json], Table | None]] = [benchmarks.pyperf]
"""These are given a JSON document."""

TABLE_EXPORTS: list[Callable[[Table], Table | None]] = [
    dataframes.pandas_agg,
    dataframes.pandas_describe,
    simulators.netlogo_spreadsheet,
    simulators.netlogo_table,
    simulators.omnet,
    simulators.arena,
    benchmarks.benchmark_dotnet,
    benchmarks.google_benchmark,
    benchmarks.pytest_benchmark,
    benchmarks.hyperfine,
    dataframes.study_data,
]
"""These are given a table from any format, each as the one before left it.

One whose export is long already need only declare its columns' roles, and return the same table.
"""


def table_of_text(file: TextFile) -> Table | None:
    tables = (export(file) for export in TEXT_EXPORTS)
    return next((table for table in tables if table is not None), None)


def table_of_json(document: Json) -> Table | None:
    tables = (export(document) for export in JSON_EXPORTS)
    return next((table for table in tables if table is not None), None)


def reshaped(table: Table) -> Table:
    """Return the table in a plain shape, with the roles that its program gives its columns."""
    for export in TABLE_EXPORTS:
        converted = export(table)
        if converted is not None:
            table = converted
    return table
