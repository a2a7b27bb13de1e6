"""Benchmark tools that write no table."""

import re
import statistics
from typing import Any

import numpy as np

from bayesrs.tables.formats import encodings
from bayesrs.tables.table import Column, Role, Table

_GO = re.compile(r"^(Benchmark\S*)[ \t]+\d+((?:[ \t]+[-\d.e+]+ \S+)+)[ \t\r]*$", re.MULTILINE)


def go_bench(content: bytes, encoding: str | None) -> Table | None:
    """A line of `go test -bench` has a name, a count of loops, and figures with their units."""
    if not re.search(
        r"^goos: |^Benchmark.* ns/op", encodings.opening(content, encoding, 2000), re.M
    ):
        return None
    text, note = encodings.decoded(content, encoding)
    if not (lines := _GO.findall(text)):
        return None
    rows = [dict(zip(own.split()[1::2], own.split()[::2], strict=True)) for _, own in lines]
    columns = [Column.of("name", 1, [name for name, _ in lines], Role.FACTOR)]
    for place, unit in enumerate(dict.fromkeys(unit for row in rows for unit in row), 2):
        columns.append(Column.of(unit, place, [row.get(unit, "") for row in rows], Role.RESPONSE))
        columns[-1].unit = unit
    return Table(columns, np.arange(len(rows)) + 1, [f"Go's benchmarks in {note}"])


def pyperf(document: Any) -> list[dict[str, Any]] | None:
    """The values of a run share a process, so their mean is one replication."""
    try:
        shared = document.get("metadata", {})
        return [
            {
                "name": (shared | own.get("metadata", {}))["name"],
                "value": statistics.fmean(map(float, values)),
            }
            for own in document["benchmarks"]
            for run in own["runs"]
            if (values := run.get("values"))
        ]
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
        return None
