"""These are the exports of tools that time code.

Each sets the table's `timings`, or has units such as ns/op, which show that smaller is better.
"""

import re
import statistics

import numpy as np

from bayesrs.tables.exports.long_table import (
    first_headed,
    from_records,
    has_headers,
    role_of_parameter,
)
from bayesrs.tables.formats.json_tables import Json
from bayesrs.tables.formats.text import TextFile
from bayesrs.tables.table import Role, Table

_GO_OPENING = re.compile(r"^goos: |^Benchmark.* ns/op", re.MULTILINE)
_GO_LINE = re.compile(r"^(Benchmark\S*)[ \t]+\d+((?:[ \t]+[-\d.e+]+ \S+)+)[ \t\r]*$", re.MULTILINE)
_GOOGLE_STATISTICS = ("mean", "median", "stddev", "cv")


def go_test(file: TextFile) -> Table | None:
    """A line of `go test -bench` has a name, a count of loops, and figures with their units."""
    if not _GO_OPENING.search(file.opening(2000)):
        return None
    records = []
    for name, figures in _GO_LINE.findall(file.decoded()):
        by_unit = {unit: number for number, unit in re.findall(r"(\S+) (\S+)", figures)}
        records.append({"name": name} | by_unit)
    if not records:
        return None
    table = from_records(records, f"Go's benchmarks in {file.note}", roles={"name": Role.FACTOR})
    for column in table.columns[1:]:
        column.declared = Role.RESPONSE
        column.unit = str(column.header)
    return table


def pyperf(document: Json) -> Table | None:
    """The values of one of pyperf's runs share a process, so their mean is one replication."""
    if not isinstance(document, dict):
        return None
    try:
        records = _means_of_runs(document)
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
        return None
    if not records:
        return None
    note = "the mean of each of pyperf's runs, without its warm-ups"
    table = from_records(records, note, roles={"name": Role.FACTOR})
    table.timings = "value"
    return table


def _means_of_runs(suite: dict) -> list[dict[str, object]]:
    records: list[dict[str, object]] = []
    for benchmark in suite["benchmarks"]:
        metadata = suite.get("metadata", {}) | benchmark.get("metadata", {})
        for run in benchmark["runs"]:
            if run.get("values"):
                mean = statistics.fmean(map(float, run["values"]))
                records.append({"name": str(metadata["name"]), "value": mean})
    return records


def benchmark_dotnet(table: Table) -> Table | None:
    """In BenchmarkDotNet's summaries, N is the size of the problem and not a count."""
    if not has_headers(table, "method", "mean", "error", "stddev"):
        return None
    for column in table.headed("n"):
        column.declared = role_of_parameter(column)
    table.timings = "mean"
    return table


def google_benchmark(table: Table) -> Table | None:
    """Google Benchmark gives statistics rows of their own, which may be all that there is."""
    if not has_headers(table, "name", "real time", "cpu time"):
        return None
    table.timings = "(real|cpu) time( mean)?"
    # Such a row is named after its benchmark and its statistic, as in "sort_mean".
    names = [str(name).rpartition("_") for name in first_headed(table, "name").to_list()]
    is_statistic = np.array([suffix in _GOOGLE_STATISTICS for _, _, suffix in names], bool)
    means = {name: row for row, (name, _, suffix) in enumerate(names) if suffix == "mean"}
    sds = {name: row for row, (name, _, suffix) in enumerate(names) if suffix == "stddev"}
    summarised = [name for name in means if name in sds]
    if not (is_statistic.all() and summarised and table.headed("iterations")):
        table.skip(is_statistic, "Google Benchmark's statistics")
        return table

    records = [_google_summary(table, name, means[name], sds[name]) for name in summarised]
    note = "Google Benchmark's statistics, with n from 'iterations'"
    summary = from_records(records, note, replacing=table)
    summary.rows = table.rows[[means[name] for name in summarised]]
    return summary


def _google_summary(table: Table, name: str, mean_row: int, sd_row: int) -> dict[str, object]:
    record: dict[str, object] = {"name": name}
    for column in table.columns:
        if column.key == "iterations":
            record["n"] = column.cell(mean_row)
        elif column.key in ("real time", "cpu time"):
            record[f"{column.header} mean"] = column.cell(mean_row)
            record[f"{column.header} stddev"] = column.cell(sd_row)
        elif column.key == "time unit":
            record[str(column.header)] = column.cell(mean_row)
    return record


def pytest_benchmark(table: Table) -> Table | None:
    """pytest-benchmark writes statistics, and on request the timings themselves."""
    if has_headers(table, "name", "fullname", "stats mean"):
        for column in table.columns:
            column.declared = None if column.key.startswith("stats") else Role.REMARK
        short = first_headed(table, "name")
        full = first_headed(table, "fullname")
        name = short if len(short.levels) == len(full.levels) else full
        name.declared = Role.FACTOR
        table.timings = "stats mean"
        return table
    if has_headers(table, "stats data"):
        table.timings = "stats data"
        return table
    return None


def hyperfine(table: Table) -> Table | None:
    """hyperfine's JSON has each command's times, and its CSV has their statistics."""
    has_times = has_headers(table, "command", "times")
    has_statistics = has_headers(table, "command", "mean", "user", "system")
    if not (has_times or has_statistics):
        return None
    table.timings = "times|mean"
    return table
