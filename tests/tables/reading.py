"""The tests of the reader share these outputs, and these ways to write and read them."""

import io

import numpy as np
import openpyxl
import pytest

import bayesrs as brs

PINE, LARCH = [31.5, 34.25, 32.0], [27.75, 29.5, 26.25]
PAIR = [(3, pytest.approx(np.mean(PINE))), (3, pytest.approx(np.mean(LARCH)))]


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return brs.read(io.BytesIO(content) if isinstance(content, bytes) else content, **options)


def found(reading):
    """Return each alternative's count and mean."""
    table = reading.to_frame()
    if "value" in table:
        table = table.groupby("alternative", sort=False)["value"].agg(["count", "mean"])
    return list(zip(table.iloc[:, 0], table["mean"], strict=True))


def names(reading):
    table = reading.to_frame()
    return list(dict.fromkeys(table.get("alternative", table.index)))


def wide(header, row):
    """Return the header, and the row filled in for each replication r and its outputs a and b."""
    rows = (row.format(r=r, a=a, b=b) for r, (a, b) in enumerate(zip(PINE, LARCH, strict=True)))
    return "\n".join([header, *rows]) + "\n"


def long(header, *rows):
    """Return the header, and the rows filled in for each output y.

    It is replication r of alternative i, which has a name, and is the run-th of all. `other` is a
    second response.
    """
    runs = [(i, r, y) for i, sample in enumerate([PINE, LARCH]) for r, y in enumerate(sample)]
    lines = (
        row.format(i=i, name=("pine", "larch")[i], r=r, y=y, run=run, other=round(y / 7 + r, 2))
        for run, (i, r, y) in enumerate(runs)
        for row in rows
    )
    return "\n".join([header, *lines]) + "\n"


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(list(row))
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()
