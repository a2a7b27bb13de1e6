"""Several files as one study: further rounds, or a file for each alternative."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.moments import Moments
from bayesrs.data.replications import Replications
from bayesrs.tables import overlap
from bayesrs.tables import vocabulary as words
from bayesrs.tables.table import Column, Role, Table


def stacked(tables: list[Table], names: list[str]) -> list[Table]:
    """Files with the same columns as one table, since a factor may vary only between them."""
    alike: dict[Any, dict[str, Table]] = {}
    for name, table in zip(names, tables, strict=True):
        headers = [(str(column.header), column.unit) for column in table.columns]
        shape = sorted(headers) if len(set(headers)) == len(headers) else headers
        alike.setdefault((*shape, table.delimiter), {})[name] = table
    # The widest comes first, so that its names are known when a later round has only some.
    return sorted(map(_stack, alike.values()), key=lambda table: -len(table.columns))


def _stack(files: dict[str, Table]) -> Table:
    tables = list(files.values())
    by_header = [sorted(table.columns, key=lambda c: str(c.header)) for table in tables]
    columns = []
    for first, *others in zip(*by_header, strict=True):
        cells = np.concatenate([c.levels.astype(object)[c.codes] for c in [first, *others]])
        joined = Column.of(first.header, first.place, cells, first.declared)
        if joined.declared == Role.CONSTANT and len(joined.levels) > 1:
            joined.declared = Role.FACTOR
        columns.append(dataclasses.replace(joined, unit=first.unit))
    owners = np.repeat(np.arange(len(tables)), list(map(len, tables)))
    source = Column("file", 0, owners, np.array(list(files), object), Role.LABEL)
    columns.sort(key=lambda column: column.place)
    return dataclasses.replace(
        tables[0],
        columns=[*columns, *_runs_in_names(columns, source), source],
        rows=np.concatenate([table.rows for table in tables]),
        notes=[note for table in tables for note in table.notes],
        warnings=[f"{name}: {text}" for name, table in files.items() for text in table.warnings],
        source=source,
    )


def _runs_in_names(columns: list[Column], source: Column) -> list[Column]:
    """A log of steps for each run, under names such as ppo_seed0."""
    matches = [words.NUMBERED_REPLICATION.fullmatch(words.key_of(name)) for name in source.levels]
    found = [(f"{m[1]} {m['after']}".strip(), m["n"]) for m in matches if m]
    logged = any(column.headed(words.STEP, words.TIME) for column in columns)
    counted = any(column.headed(words.COUNTER, words.SEED) for column in columns)
    if len(found) < len(matches) or counted or not logged:
        return []
    stems, numbers = np.array(found, object)[source.codes].T
    named = Column.of("name of the file", 0, stems, Role.FACTOR)
    return [named] * named.codes.any().item() + [Column.of("run", 0, numbers, Role.COUNTER)]


def require_one_quantity(tables: list[Table]) -> None:
    """Files with other headers may hold the output in other units, or another output."""
    if len(units := {table.unit for table in tables} - {""}) > 1:
        listed = _checks.listed(sorted(units))
        raise ValueError(f"the files are in {listed}; convert them to one unit")
    outputs = [str(table.output) for table in tables if table.output is not None]
    for of in words.unit_in, lambda header: words.measures_in(words.key_of(header)):
        if len(set(filter(None, map(of, outputs)))) > 1:
            raise ValueError(
                f"the files hold {_checks.listed(dict.fromkeys(outputs))}; if these are one "
                "quantity, convert them to one unit and head them alike"
            )


def merged(parts: Sequence[Replications], table: Table) -> Replications:
    """No replication counts twice, so a sheet may be given beside its earlier self."""
    if len(parts) == 1:
        return parts[0]
    everyone = list(dict.fromkeys(name for part in parts for name in part.names))
    names = _checks.labels(everyone, len(everyone))
    filled = sum(int(np.count_nonzero(part.moments.n)) for part in parts if len(part.names))
    if filled > len(names):
        table.notes.append(
            "files with the same names are rounds of one study (or add 'file' to --by)"
        )
    if all(part.summary is None for part in parts):
        return _merged_samples(parts, names, table)
    total = Moments.empty(len(names))
    for part in parts:
        total = overlap.pooled(total, part, names.get_indexer(part.names).tolist())
    return Replications(names[total.n > 0], [], summary=total.at(total.n > 0))


def _merged_samples(parts: Sequence[Replications], names: pd.Index, table: Table) -> Replications:
    values, labels = [np.zeros(0)] * len(names), [np.zeros(0, np.int64)] * len(names)
    numbered = any(part.labels is not None for part in parts)
    paired, copies = all(part.pairable for part in parts), 0
    for part in parts:
        where = names.get_indexer(part.names).tolist()
        held = [
            (labels[i] if numbered else np.full(values[i].size, None), values[i]) for i in where
        ]
        fresh = overlap.unheld(part, held)
        skipped = sum(map(len, part.values)) - sum(map(len, fresh.values))
        own = fresh.labels
        if own is None:
            own = _continued(
                part if not skipped else fresh, [labels[i] for i in where], skipped > 0
            )
            fresh = fresh if skipped else part
        else:
            copies += skipped
        for index, more, numbers in zip(where, fresh.values, own, strict=True):
            values[index] = np.append(values[index], more)
            labels[index] = np.append(labels[index], numbers)
    if copies:
        table.warn(f"{copies:,} results stand in more than one file, and are counted once")
    in_step = all((own == np.arange(own.size)).all() for own in labels)
    return Replications(
        names, values, labels if numbered or (paired and not in_step) else None, paired
    )


def _continued(part: Replications, held: list[np.ndarray], grown: bool) -> list[np.ndarray]:
    """Labels for a round after those held, that keep its rows paired."""
    ends = [int(own.max(initial=-1)) + 1 if own.dtype.kind == "i" else own.size for own in held]
    if part.labels is None:
        starts = ends if grown else [max(ends)] * len(ends)
        return [start + np.arange(own.size) for start, own in zip(starts, part.values, strict=True)]
    labels = np.concatenate(part.labels)
    codes = pd.factorize(labels, sort=labels.dtype != object)[0]
    return np.split(max(ends) + codes, np.cumsum(list(map(len, part.values)))[:-1])


def without_failed(data: Replications | None, table: Table, least: int) -> Replications:
    """Leave out the alternatives that failures have left with too few values, and say so."""
    if data is None or (data.summary is None and not any(map(len, data.values))):
        raise ValueError("every cell is missing or has failed, so nothing is left")
    counts = dict(zip(data.names, data.moments.n, strict=True))
    lost = [name for name in table.failed if counts.get(name, 0) < least]
    if not counts.keys() - lost:
        raise ValueError("the failed and missing cells leave no alternative with two values")
    if table.failed:
        cells = table.failed.total()
        table.warn(
            f"left out {cells:,} failed or missing cell{'s' * (cells != 1)} and {len(lost):,} "
            f"alternative{'s' * (len(lost) != 1)}{f' ({_checks.listed(lost)})' * bool(lost)}. This "
            "can bias the result, as the runs that fail are seldom typical"
        )
    if data.summary is not None or not lost:
        return data
    kept = np.flatnonzero(~data.names.isin(lost))
    labels = data.labels and [data.labels[i] for i in kept]
    return Replications(data.names[kept], [data.values[i] for i in kept], labels, data.pairable)
