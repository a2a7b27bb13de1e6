"""This module reads JSON and JSON Lines, by way of a flat record for each row."""

import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence

from bayesrs import _checks
from bayesrs.tables import exports
from bayesrs.tables.formats.json_tables import Json, table_of_columns
from bayesrs.tables.formats.sources import Allowance
from bayesrs.tables.formats.text import TextFile
from bayesrs.tables.table import Table

_OPENING = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{]|-?\d[\d.eE+-]*\s*,))')
# This is a Markdown fence or a comment. No line of JSON opens so, as strings hold no line breaks.
_ASIDE_MARKS = ("```", "//", "# ")
_ASIDE = re.compile(rf"^(?:{'|'.join(_ASIDE_MARKS)}).*", re.MULTILINE)

Record = dict[str, Json]


def is_json(file: TextFile) -> bool:
    opening = _ASIDE.sub("", file.opening(2000))
    return _OPENING.match(opening) is not None


def read_json(file: TextFile, allowance: Allowance) -> Table:
    values = sum(file.content.count(mark) for mark in (b",", b"[", b"{"))
    allowance.require(f"the file has about {values:,} values", cells=values)
    try:
        document, name_of_format = _parse(file.decoded())
        notes = [f"{name_of_format} in {file.note}"]
        exported = exports.table_of_json(document)
        if exported is not None:
            allowance.spend("the table is too large", cells=len(exported) * len(exported.columns))
            exported.notes = notes + exported.notes
            return exported
        records = _records(document, notes)
    except RecursionError:
        raise ValueError("this JSON is nested too deeply to be a table") from None
    # Each form of a large file is dropped as soon as the next is made.
    del document

    headers = list(dict.fromkeys(itertools.chain.from_iterable(records)))
    problem = f"the table has {len(records):,} rows of {len(headers):,} cells"
    allowance.require(problem, cells=len(records) * len(headers))
    columns = {header: [record.get(header, "") for record in records] for header in headers}
    del records
    return table_of_columns(columns, notes, allowance)


def _parse(text: str) -> tuple[Json, str]:
    """Return the document and the name of its format. JSON Lines become one list."""
    if any(mark in text for mark in _ASIDE_MARKS):
        text = _ASIDE.sub("", text)
    try:
        documents = _one_object_a_line(text) or list(_documents(text))
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise ValueError(f"this is not well-formed JSON: {error.msg}, at {place}") from None
    if len(documents) == 1:
        return documents[0], "JSON"
    return documents, "JSON Lines"


def _one_object_a_line(text: str) -> list[Json] | None:
    """Parse the usual JSON Lines as one list, which is far quicker. Return None for other text."""
    text = text.strip()
    lines = text.count("\n") + 1
    if lines == 1 or text.count("}\n{") != lines - 1:
        return None
    try:
        documents = json.loads("[" + text.replace("}\n{", "},\n{") + "]")
    except ValueError:
        return None
    return documents if len(documents) == lines else None


def _documents(text: str) -> Iterator[Json]:
    decoder = json.JSONDecoder(parse_int=_integer_or_text)
    not_space = re.compile(r"\S")
    position = 0
    while start := not_space.search(text, position):
        document, position = decoder.raw_decode(text, start.start())
        yield document


def _integer_or_text(digits: str) -> int | str:
    """Python refuses to convert thousands of digits, so a very long number stays text."""
    return int(digits) if len(digits) < 100 else digits


def _records(document: Json, notes: list[str]) -> list[Record]:
    """Return a flat record for each row, whichever way the document arranges them."""
    if isinstance(document, list):
        return _records_of_list(document)
    if isinstance(document, dict):
        return _records_of_object(document, notes)
    return []


def _records_of_list(items: list[Json]) -> list[Record]:
    objects = _objects_in(items)
    if len(objects) == len(items):
        return [_flat(record) for record in objects]
    rows: list[list[Json]] = [item if isinstance(item, list) else [item] for item in items]
    if len(rows) > 1 and all(isinstance(cell, str) for cell in rows[0]):
        return _records_under(rows[0], rows[1:])
    width = max(map(len, rows))
    return _records_under([f"column {place}" for place in range(1, width + 1)], rows)


def _records_of_object(document: Record, notes: list[str]) -> list[Record]:
    lists = {key: item for key, item in document.items() if isinstance(item, list)}
    if "columns" in lists and "data" in lists:
        return _records_under(lists["columns"], lists["data"])
    objects = {key: item for key, item in document.items() if isinstance(item, dict)}
    tables = {
        key: _objects_in(items)
        for key, items in lists.items()
        if items and all(isinstance(item, dict) for item in items)
    }

    used = list(tables or lists or objects)
    ignored = [key for key in document if key not in used]
    if ignored:
        notes.append(f"ignored {_checks.listed(ignored)}")
    if len(used) == 1 and (tables or not lists):
        # The object only wraps the table, as in {"results": [...]}.
        return _records(document[used[0]], notes)
    if tables:
        return [{"alternative": key, **_flat(row)} for key, rows in tables.items() for row in rows]
    if lists:
        # A list that is shorter leaves cells empty, as a shorter column does.
        by_row = {
            key: {str(row): item for row, item in enumerate(items)} for key, items in lists.items()
        }
        return _records_of_columns(by_row)
    # pandas writes an object for each column, keyed by the rows' numbers.
    if all(key.isdecimal() for column in objects.values() for key in column):
        return _records_of_columns(objects)
    return [{"": key, **_flat(record)} for key, record in objects.items()]


def _objects_in(items: list[Json]) -> list[Record]:
    return [item for item in items if isinstance(item, dict)]


def _records_of_columns(columns: Mapping[str, Mapping[str, Json]]) -> list[Record]:
    """Turn {header: {row: cell}} into a record for each row."""
    records: dict[str, Record] = {}
    for header, column in columns.items():
        for row, cell in column.items():
            records.setdefault(row, {})[header] = cell
    return list(records.values())


def _records_under(headers: Sequence[Json], rows: Sequence[Json]) -> list[Record]:
    keys = [str(header) for header in headers]
    # This refuses two headers that are the same.
    _checks.labels(keys, len(keys))
    records = []
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) > len(keys):
            raise ValueError(f"row {number} is not a list of up to {len(keys)} cells")
        records.append(dict(zip(keys, row, strict=False)))
    return records


def _flat(record: Record, prefix: str = "") -> Record:
    """Return the record with keys such as "stats.mean" in place of nested objects."""
    if not prefix and dict not in map(type, record.values()):
        return record
    flat: Record = {}
    for key, item in record.items():
        if isinstance(item, dict):
            flat |= _flat(item, prefix=f"{prefix}{key}.")
        else:
            flat[prefix + key] = item
    return flat
