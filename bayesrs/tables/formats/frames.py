"""DataFrames, and Parquet files by way of them."""

import io
from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.tables.formats.sources import Allowance, damage_as
from bayesrs.tables.table import Column, Role, Table


def table_of_frame(frame: pd.DataFrame) -> Table:
    columns = [
        _column(_checks.plain(header), place, values)
        for place, (header, values) in enumerate(frame.items(), 1)
    ]
    for level in reversed(range(frame.index.nlevels)):
        labels = frame.index.get_level_values(level)
        if labels.name is not None or not isinstance(labels, pd.RangeIndex):
            columns.insert(0, _column("index" if labels.name is None else labels.name, 0, labels))
            columns[0].declared = Role.LABEL
    return Table(columns, frame.index.to_numpy(), is_frame=True)


def _column(header: Hashable, place: int, values: pd.Series | pd.Index) -> Column:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return Column.of(header, place, values.to_numpy())
    if values.dtype.kind == "m":
        seconds = Column.of(header, place, pd.Series(values).dt.total_seconds().to_numpy())
        seconds.unit = "s"
        return seconds
    try:
        return Column.of(header, place, values.to_numpy(object))
    except TypeError:
        # Such as the dicts of scikit-learn's parameters.
        return Column.of(header, place, list(map(str, values)))


def read_parquet(content: bytes, allowance: Allowance) -> Table:
    try:
        import pyarrow.parquet
    except ImportError:
        raise ValueError(
            "this is a Parquet file, which needs pyarrow; pip install pyarrow, or export it as CSV"
        ) from None
    damaged = "this is not a readable Parquet file; export it again, or as CSV"
    with damage_as(damaged):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        groups = [file.metadata.row_group(n) for n in range(file.num_row_groups)]
    rows, size = sum(g.num_rows for g in groups), sum(g.total_byte_size for g in groups)
    width = file.metadata.num_columns
    what = f"the table has {rows:,} rows of {width:,} cells, in {size / 1e6:,.0f} MB"
    allowance.spend(what, max(size - len(content), 0), rows * width)
    with damage_as(damaged):
        table = table_of_frame(file.read().to_pandas())
    for column in table.columns:
        column.header = str(column.header)
    return Table(table.columns, np.arange(len(table)) + 1, ["Parquet"])
