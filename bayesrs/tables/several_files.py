"""Several files are read as one study: as further rounds, or as a file for each alternative."""

import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.moments import Moments
from bayesrs.data.replications import Replications
from bayesrs.tables import overlap, vocabulary
from bayesrs.tables.table import Column, Role, Table
from bayesrs.tables.vocabulary import key_of


def stacked(tables: dict[str, Table]) -> list[Table]:
    """Join the files that have the same columns, since a factor may vary only between them.

    The tables are given under their files' names.
    """
    by_shape: dict[Hashable, dict[str, Table]] = {}
    for name, table in tables.items():
        by_shape.setdefault(_shape_of(table), {})[name] = table
    stacks = [_stack(alike) for alike in by_shape.values()]
    # The widest comes first, so that its names are known when a later round has only some.
    return sorted(stacks, key=lambda table: -len(table.columns))


def _shape_of(table: Table) -> Hashable:
    headers = [(str(column.header), column.unit) for column in table.columns]
    # The order of the columns matters only where a header stands twice.
    if len(set(headers)) == len(headers):
        headers.sort()
    return tuple(headers), table.delimiter


def _stack(files: dict[str, Table]) -> Table:
    tables = list(files.values())
    in_one_order = [
        sorted(table.columns, key=lambda column: str(column.header)) for table in tables
    ]
    columns = [_stack_columns(alike) for alike in zip(*in_one_order, strict=True)]
    columns.sort(key=lambda column: column.place)
    source = Column(
        header="file",
        place=0,
        codes=np.repeat(np.arange(len(tables)), [len(table) for table in tables]),
        levels=np.array(list(files), object),
        declared=Role.LABEL,
    )
    return dataclasses.replace(
        tables[0],
        columns=[*columns, *_columns_from_file_names(columns, source), source],
        rows=np.concatenate([table.rows for table in tables]),
        notes=[note for table in tables for note in table.notes],
        warnings=[f"{name}: {text}" for name, table in files.items() for text in table.warnings],
        source=source,
    )


def _stack_columns(columns: Sequence[Column]) -> Column:
    first = columns[0]
    cells = np.concatenate([column.levels.astype(object)[column.codes] for column in columns])
    joined = Column.of(first.header, first.place, cells, first.declared)
    joined.unit = first.unit
    if joined.declared == Role.CONSTANT and joined.varies:
        joined.declared = Role.FACTOR
    return joined


def _columns_from_file_names(columns: list[Column], source: Column) -> list[Column]:
    """If each file logs the steps of one run, a name such as ppo_seed0 says which run that is."""
    has_steps = any(column.headed(vocabulary.STEP, vocabulary.TIME) for column in columns)
    has_counter = any(column.headed(vocabulary.COUNTER, vocabulary.SEED) for column in columns)
    matches = [vocabulary.numbered_replication(key_of(name)) for name in source.levels]
    if has_counter or not has_steps or None in matches:
        return []
    stems, numbers = np.array(matches, object)[source.codes].T
    alternative = Column.of("name of the file", 0, stems, Role.FACTOR)
    counter = Column.of("run", 0, numbers, Role.COUNTER)
    return [alternative, counter] if alternative.varies else [counter]


def require_one_quantity(tables: list[Table]) -> None:
    """Refuse files whose units or headers show that their outputs are different quantities."""
    units = {table.unit for table in tables} - {""}
    if len(units) > 1:
        raise ValueError(
            f"the files are in {_checks.listed(sorted(units))}; convert them to one unit"
        )
    outputs = [str(table.output) for table in tables if table.output is not None]
    header_units = set(map(vocabulary.unit_in, outputs)) - {""}
    measures = set(map(vocabulary.measures_in, outputs)) - {frozenset()}
    if len(header_units) > 1 or len(measures) > 1:
        raise ValueError(
            f"the files hold {_checks.listed(dict.fromkeys(outputs))}; if these are one "
            "quantity, convert them to one unit and head them alike"
        )


def merged(parts: Sequence[Replications], table: Table) -> Replications:
    """Join the files' data, and leave the notes with the table.

    No replication counts twice, so a sheet may be given beside its earlier self.
    """
    if len(parts) == 1:
        return parts[0]
    distinct = list(dict.fromkeys(name for part in parts for name in part.names))
    names = _checks.labels(distinct, len(distinct))
    samples = sum(int(np.count_nonzero(part.moments.n)) for part in parts if len(part.names))
    if samples > len(names):
        table.notes.append(
            "files with the same names are rounds of one study (or add 'file' to --by)"
        )
    if all(part.summary is None for part in parts):
        return _merged_samples(parts, names, table)

    total = Moments.empty(len(names))
    for part in parts:
        total = overlap.pooled(total, part, names.get_indexer(part.names).tolist())
    has_data = total.n > 0
    return Replications(names[has_data], [], summary=total.at(has_data))


def _merged_samples(parts: Sequence[Replications], names: pd.Index, table: Table) -> Replications:
    values = [np.zeros(0) for _ in names]
    labels = [np.zeros(0, np.int64) for _ in names]
    are_numbered = any(part.labels is not None for part in parts)
    copies = 0
    for part in parts:
        indices = names.get_indexer(part.names).tolist()
        held = [
            (labels[index] if are_numbered else np.full(values[index].size, None), values[index])
            for index in indices
        ]
        new = overlap.unheld(part, held)
        skipped = sum(map(len, part.values)) - sum(map(len, new.values))
        new_labels = new.labels
        if new_labels is not None:
            copies += skipped
        else:
            # A round that is wholly new is taken as it came, with any labels that pair its rows.
            new = new if skipped else part
            held_labels = [labels[index] for index in indices]
            new_labels = _labels_after(held_labels, new, has_grown=skipped > 0)
        for index, more_values, more_labels in zip(indices, new.values, new_labels, strict=True):
            values[index] = np.append(values[index], more_values)
            labels[index] = np.append(labels[index], more_labels)
    if copies:
        table.warn(f"{copies:,} results stand in more than one file, and are counted once")

    pairable = all(part.pairable for part in parts)
    are_positions = all((numbers == np.arange(numbers.size)).all() for numbers in labels)
    needs_labels = are_numbered or (pairable and not are_positions)
    return Replications(names, values, labels if needs_labels else None, pairable=pairable)


def _labels_after(held: list[np.ndarray], new: Replications, has_grown: bool) -> list[np.ndarray]:
    """Return labels that follow the held ones, and keep the new rows paired.

    If a sheet `has_grown`, each alternative goes on from its own end. A further round starts after
    the last of them all.
    """
    ends = [
        int(labels.max(initial=-1)) + 1 if labels.dtype.kind == "i" else labels.size
        for labels in held
    ]
    sizes = [len(sample) for sample in new.values]
    if new.labels is None:
        starts = ends if has_grown else [max(ends)] * len(ends)
        return [start + np.arange(size) for start, size in zip(starts, sizes, strict=True)]
    all_labels = np.concatenate(new.labels)
    codes = pd.factorize(all_labels, sort=all_labels.dtype != object)[0]
    return np.split(max(ends) + codes, np.cumsum(sizes)[:-1])
