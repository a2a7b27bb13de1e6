"""JSON and JSON Lines."""

import contextlib
import itertools
import json
import operator
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesrs import _checks
from bayesrs.tables import vocabulary
from bayesrs.tables.cells import is_numeric
from bayesrs.tables.formats import encodings
from bayesrs.tables.formats.benchmarks import pyperf
from bayesrs.tables.formats.sources import Allowance
from bayesrs.tables.table import Column, Role, Table
from bayesrs.tables.vocabulary import key_of

_OPENING = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{]|-?\d[\d.eE+-]*\s*,))')
# A Markdown fence or a comment. No line of JSON opens so, as its strings hold no line breaks.
_ASIDE = re.compile(r"^(?:```|//|# ).*", re.MULTILINE)
Record = dict[str, Any]


def is_json(content: bytes, encoding: str | None) -> bool:
    return _OPENING.match(_ASIDE.sub("", encodings.opening(content, encoding, 2000))) is not None


def read_json(content: bytes, encoding: str | None, allowance: Allowance) -> Table:
    items = sum(map(content.count, (b",", b"[", b"{")))
    allowance.require(f"the file has about {items:,} values", cells=items)
    text, note = encodings.decoded(content, encoding)
    if any(mark in text for mark in ("```", "//", "# ")):
        text = _ASIDE.sub("", text)
    try:
        documents = _lines(text) or list(_documents(text))
        notes = [f"JSON{' Lines' * (len(documents) > 1)} in {note}"]
        document = documents[0] if len(documents) == 1 else documents
        records = (timed := pyperf(document)) or _records(document, notes)
        notes += ["the mean of each of pyperf's runs, without its warm-ups"] * bool(timed)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise ValueError(f"this is not well-formed JSON: {error.msg}, at {place}") from None
    except RecursionError:
        raise ValueError("this JSON is nested too deeply to be a table") from None
    del text, documents, document
    headers = list(dict.fromkeys(itertools.chain.from_iterable(records)))
    size = f"the table has {len(records):,} rows of {len(headers):,} cells"
    allowance.require(size, cells=(cells := len(records) * len(headers)))
    columns = {header: [record.get(header, "") for record in records] for header in headers}
    del records
    nested = [header for header in headers if list in map(type, columns[header])]
    if series := [header for header in nested if any(map(_is_series, columns[header]))]:
        return _exploded(columns, series, notes, allowance)
    allowance.spend(size, cells=cells)
    table = _table(columns, {"name": Role.FACTOR} if timed else {}, notes)
    table.timings = "value" if timed else None
    return table


def _lines(text: str) -> list[Any]:
    """JSON Lines as one list, which is parsed far more quickly; empty if it is not that."""
    lines = text.strip()
    with contextlib.suppress(ValueError):
        if breaks := lines.count("}\n{"):
            documents = json.loads("[" + lines.replace("}\n{", "},\n{") + "]")
            return documents if len(documents) == breaks + 1 == lines.count("\n") + 1 else []
    return []


def _documents(text: str) -> Iterator[Any]:
    decode, search = json.JSONDecoder(parse_int=_whole).raw_decode, re.compile(r"\S").search
    position = 0
    while start := search(text, position):
        document, position = decode(text, start.start())
        yield document


def _whole(digits: str) -> int | str:
    """Python refuses to convert thousands of digits."""
    return int(digits) if len(digits) < 100 else digits


def _records(document: Any, notes: list[str]) -> list[Record]:
    """A flat record for each row, whichever way the document arranges them."""
    if isinstance(document, list):
        if all(isinstance(row, dict) for row in document):
            return list(map(_flat, document))
        rows = [row if isinstance(row, list) else [row] for row in document]
        if len(rows) > 1 and all(isinstance(cell, str) for cell in rows[0]):
            return _rows_under(rows[0], rows[1:])
        return _rows_under([f"column {n + 1}" for n in range(max(map(len, rows)))], rows)
    if not isinstance(document, dict):
        return []
    if all(isinstance(document.get(key), list) for key in ("columns", "data")):
        return _rows_under(document["columns"], document["data"])
    lists = {key: item for key, item in document.items() if isinstance(item, list)}
    tables = [key for key, rows in lists.items() if rows and all(type(r) is dict for r in rows)]
    inner = {key: item for key, item in document.items() if isinstance(item, dict)}
    used = tables or list(lists or inner)
    if others := [key for key in document if key not in used]:
        notes.append(f"ignored {_checks.listed(others)}")
    if len(used) == 1 and (tables or not lists):
        return _records(document[used[0]], notes)
    if tables:
        return [{"alternative": key} | _flat(row) for key in tables for row in lists[key]]
    if lists:
        # A list that is shorter leaves cells empty, as a shorter column does.
        return _by_column({key: dict(enumerate(items)) for key, items in lists.items()})
    # pandas writes a dict for each column, keyed by the rows' numbers.
    if all(key.isdecimal() for column in inner.values() for key in column):
        return _by_column(inner)
    return [{"": key} | _flat(record) for key, record in inner.items()]


def _by_column(columns: dict[str, dict[Any, Any]]) -> list[Record]:
    records: dict[Any, Record] = {}
    for header, column in columns.items():
        for row, cell in column.items():
            records.setdefault(row, {})[header] = cell
    return list(records.values())


def _rows_under(headers: list[Any], rows: list[Any]) -> list[Record]:
    headers = list(map(str, headers))
    _checks.labels(headers, len(headers))
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) > len(headers):
            raise ValueError(f"row {number} is not a list of up to {len(headers)} cells")
    return [dict(zip(headers, row, strict=False)) for row in rows]


def _flat(record: Record, prefix: str = "") -> Record:
    if not prefix and dict not in map(type, record.values()):
        return record
    flat: Record = {}
    for key, item in record.items():
        flat |= _flat(item, f"{prefix}{key}.") if isinstance(item, dict) else {prefix + key: item}
    return flat


def _is_series(cell: Any) -> bool:
    return isinstance(cell, list) and any(map(is_numeric, _items(cell)))


def _items(cell: Any) -> list[Any]:
    """A list of values; one list for each fork or batch is made one."""
    rows = cell if isinstance(cell, list) else [cell] * (cell != "")
    return [item for row in rows for item in (row if isinstance(row, list) else [row])]


def _exploded(
    columns: dict[str, list[Any]], series: list[str], notes: list[str], allowance: Allowance
) -> Table:
    """Each record is an alternative with lists of replications; the rest names or sums it up."""
    lists = {header: list(map(_items, columns[header])) for header in series}
    sizes = {header: list(map(len, items)) for header, items in lists.items()}
    counts = max(sizes.values(), key=sum)
    lists = {header: items for header, items in lists.items() if sizes[header] == counts}
    scalars = {h: list(map(_cell, cells)) for h, cells in columns.items() if h not in series}
    varying = [header for header, cells in scalars.items() if len(set(cells)) > 1]
    texts = [h for h in varying or scalars if all(isinstance(cell, str) for cell in scalars[h])]
    parameters = [h for h in varying if re.search("param", h, re.IGNORECASE)]
    statistic = vocabulary.ANY_STATISTIC
    plain = [h for h in varying if not statistic.fullmatch(key_of(h.split(".")[-1]))]
    # A record may also be one of several batches of an alternative, so the text alone comes last.
    trials = [*([h] for h in texts), texts, list(dict.fromkeys(texts + parameters)), plain]
    identifying = (
        t for t in trials if len(set(zip(*(scalars[h] for h in t), strict=True))) == len(counts)
    )
    names = {header: scalars[header] for header in next(identifying, texts)}
    names = names or {"record": list(range(1, len(counts) + 1))}
    roles = {h: Role.FACTOR for h in names if not vocabulary.COUNTER.fullmatch(key_of(h))}
    beside = {header.rpartition(".")[0] for header in lists}
    for header in scalars:
        if vocabulary.UNIT.fullmatch(key_of(header)) and header.rpartition(".")[0] in beside:
            names[header], roles[header] = scalars[header], Role.UNIT
    if others := [header for header in columns if header not in names and header not in lists]:
        notes.append(f"ignored {_checks.listed(others, 8)}")
    allowance.spend("the table is too large", cells=sum(counts) * (len(names) + len(lists)))
    long = {h: np.repeat(np.array(cells, object), counts).tolist() for h, cells in names.items()}
    long |= {h: [item for items in each for item in items] for h, each in lists.items()}
    return _table(long, roles, notes)


def _cell(item: Any) -> Any:
    if type(item) in (int, float) and item == item:
        return item
    text = item if isinstance(item, str) else json.dumps(item, ensure_ascii=False)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.encode(errors="backslashreplace").decode())
    return text.replace("\0", "\\0").strip()


def _cells(items: list[Any]) -> list[Any]:
    plain = set(map(type, items)) <= {int, float} and all(map(operator.eq, items, items))
    return items if plain else list(map(_cell, items))


def _table(columns: dict[str, list[Any]], roles: dict[str, Role], notes: list[str]) -> Table:
    if not any(columns.values()):
        raise ValueError(
            "this JSON holds no table; give a list of records, or a list for each name"
        )
    made = [
        Column.of(_cell(header), place, _cells(cells), roles.get(header))
        for place, (header, cells) in enumerate(columns.items(), 1)
    ]
    return Table(made, np.arange(len(made[0].codes)) + 1, notes)
