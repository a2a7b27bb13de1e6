"""This module opens what `read` is given, as tables that are yet to be interpreted."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias, cast

import pandas as pd

from bayesrs.tables.exports import reshaped
from bayesrs.tables.formats.frames import table_of_frame
from bayesrs.tables.formats.load import load
from bayesrs.tables.formats.sources import Allowance, Source, bytes_of
from bayesrs.tables.options import FileOptions
from bayesrs.tables.several_files import stacked
from bayesrs.tables.table import Table

Readable: TypeAlias = Source | Sequence[Source] | pd.DataFrame
"""This is what `read` takes."""


def tables_in(data: Readable, options: FileOptions) -> list[Table]:
    """Return a DataFrame's table, or a table for each set of files that have the same columns."""
    if isinstance(data, pd.DataFrame):
        return [reshaped(table_of_frame(data))]
    is_several = isinstance(data, Sequence) and not isinstance(data, str | bytes)
    sources = cast(Sequence[Source], data if is_several else [data])
    if not sources:
        raise ValueError("the list of files is empty")
    allowance = Allowance()
    names = _names_of(sources)
    # All the bytes are counted first, so that too many are refused before any is parsed.
    contents = {
        name: bytes_of(source, allowance) for name, source in zip(names, sources, strict=True)
    }

    tables = {}
    for name in names:
        try:
            tables[name] = reshaped(load(contents.pop(name), options, allowance))
        except ValueError as error:
            if len(names) > 1:
                error.args = (f"{name}: {error}",)
            raise
    return stacked(tables) if len(tables) > 1 else list(tables.values())


def _names_of(sources: Sequence[Source]) -> list[str]:
    """Return the shortest names that tell the files apart."""
    paths = [_path_of(source, number) for number, source in enumerate(sources, 1)]
    stems = [_stem_of(path) for path in paths]
    folders = [path.parent.name for path in paths]
    for names in stems, folders, [str(path) for path in paths]:
        if len(set(names)) == len(set(paths)) and all(names):
            break
    if len(set(names)) < len(names):
        raise ValueError(f"{max(names, key=names.count)} is given twice; give each file once")
    return names


def _path_of(source: Source, number: int) -> Path:
    if isinstance(source, str | os.PathLike):
        return Path(source)
    name = getattr(source, "name", None)
    return Path(name if isinstance(name, str | os.PathLike) else f"file {number}")


def _stem_of(path: Path) -> str:
    is_compressed = path.suffix in (".gz", ".bz2", ".xz")
    return Path(path.stem).stem if is_compressed else path.stem
