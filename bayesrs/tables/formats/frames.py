"""A DataFrame becomes a Table here, and so does a Parquet file by way of one."""

import io
from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.tables.formats.sources import Allowance, reporting_damage
from bayesrs.tables.table import Column, Role, Table

_DAMAGED = "this is not a readable Parquet file; export it again, or as CSV"


def table_of_frame(frame: pd.DataFrame) -> Table:
    columns = [
        _column(_checks.plain(header), place, values)
        for place, (header, values) in enumerate(frame.items(), 1)
    ]
    return Table(_index_columns(frame.index) + columns, frame.index.to_numpy(), is_frame=True)


def _index_columns(index: pd.Index) -> list[Column]:
    """Return a column for each level of an index, unless it is only pandas' default."""
    columns = []
    for level in range(index.nlevels):
        labels = index.get_level_values(level)
        if labels.name is None and isinstance(labels, pd.RangeIndex):
            continue
        header = "index" if labels.name is None else labels.name
        column = _column(header, place=0, values=labels)
        column.declared = Role.LABEL
        columns.append(column)
    return columns


def _column(header: Hashable, place: int, values: pd.Series | pd.Index) -> Column:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return Column.of(header, place, values.to_numpy())
    if values.dtype.kind == "m":
        seconds = pd.Series(values).dt.total_seconds().to_numpy()
        durations = Column.of(header, place, seconds)
        durations.unit = "s"
        return durations
    try:
        return Column.of(header, place, values.to_numpy(object))
    except TypeError:
        # Some cells cannot be hashed, such as the dicts of scikit-learn's parameters.
        return Column.of(header, place, list(map(str, values)))


def is_parquet(content: bytes) -> bool:
    # A text file may start with these letters too, but has no zero bytes.
    return content.startswith(b"PAR1") and b"\0" in content[:1000]


def read_parquet(content: bytes, allowance: Allowance) -> Table:
    try:
        import pyarrow.parquet
    except ImportError:
        raise ValueError(
            "this is a Parquet file, which needs pyarrow; pip install pyarrow, or export it as CSV"
        ) from None
    with reporting_damage(_DAMAGED):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        groups = [file.metadata.row_group(number) for number in range(file.num_row_groups)]

    rows = sum(group.num_rows for group in groups)
    size = sum(group.total_byte_size for group in groups)
    width = file.metadata.num_columns
    problem = f"the table has {rows:,} rows of {width:,} cells, in {size / 1e6:,.0f} MB"
    allowance.spend(problem, size=max(size - len(content), 0), cells=rows * width)

    with reporting_damage(_DAMAGED):
        table = table_of_frame(file.read().to_pandas())
    for column in table.columns:
        column.header = str(column.header)
    return Table(table.columns, np.arange(len(table)) + 1, ["Parquet"])
