"""The format of checkpoints and saved studies, which `docs/running.md` describes."""

import bisect
import contextlib
import json
import math
import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

from bayesrs import _checks
from bayesrs.numerics.arrays import Integers
from bayesrs.storage.locked import CheckpointError
from bayesrs.storage.migration import FORMAT_VERSION, has_unsound_looks, migrated

OPENING = b'{"format": "bayesrs"'
_LOOK = "look"
MOST_RECORDS = 50_000_000
_MOST_BYTES, _DEEPEST = 4 * 2**30, 100
NEXT_ATTEMPT = 10**9
"""Under common random numbers, what is added to a failed replication's number to replace it."""

_RANGES = "counted", "unordered", "unasked", "aside"
# The type of each key of a header. Those that every file has come first.
_REQUIRED: dict[str, Any] = {
    "kind": str,
    "k": int,
    "seed": int,
    "goal": str,
    "crn": bool,
    "alternatives": list | dict,
    "procedure": dict,
}
_OPTIONAL: dict[str, Any] = {
    "records": int,
    "responses": list,
    "earlier": dict,
    "corrections": list,
    "ahead": list | bool,
    **dict.fromkeys(_RANGES, list),
    "first_delta": float,
}

Pair = tuple[int, int]
"""An alternative's index and a replication's number."""
Output = float | tuple[float, ...]
"""A replication's value; or that of each response, the objective first."""
Number = TypeVar("Number", int, Integers)
StrPath = str | os.PathLike[str]
Header = dict[str, Any]


class Contents(NamedTuple):
    header: Header
    seen: list[dict[Pair, Output]]
    """The batches that a study's procedure has seen."""
    waiting: dict[Pair, Output]
    failures: dict[Pair, str]
    length: int = 0
    """The bytes up to the end of the last whole line."""
    is_migrated: bool = False
    """Whether the file itself has the header of an earlier version."""
    given_up: int = 0
    """How many records were damaged, and have a line `null` in their place."""

    @property
    def results(self) -> dict[Pair, Output]:
        return dict(result for batch in [*self.seen, self.waiting] for result in batch.items())

    def lines(self) -> Iterator[bytes]:
        yield header_line(self.header)
        yield from map(record, self.failures, self.failures.values())
        for batch in self.seen:
            yield from map(record, batch, batch.values())
            yield f'"{_LOOK}"\n'.encode()
        yield from map(record, self.waiting, self.waiting.values())


def round_of(number: Number) -> Number:
    """The round of common random numbers that a replication belongs to, or stands in for."""
    return number % NEXT_ATTEMPT


def as_ranges(pairs: Iterable[Pair]) -> list[list[int]]:
    """Of numbers in a row: the index, the first, and one beyond the last."""
    ranges: list[list[int]] = []
    for index, number in sorted(pairs):
        if not (ranges and ranges[-1][::2] == [index, number]):
            ranges.append([index, number, number])
        ranges[-1][2] += 1
    return ranges


def in_ranges(pairs: Iterable[Pair], ranges: Iterable[Sequence[int]]) -> set[Pair]:
    """Those of the pairs that lie in some range."""
    starts = sorted(map(tuple, ranges))
    found = set()
    for index, number in pairs if starts else ():
        own_index, first, stop = starts[bisect.bisect(starts, (index, number, math.inf)) - 1]
        if own_index == index and first <= number < stop:
            found.add((index, number))
    return found


def header_of(kind: str, k: int, fields: Mapping[str, Any], responses: Sequence[str]) -> Header:
    named = {"responses": list(responses)} if responses else {}
    return {"format": "bayesrs", "version": FORMAT_VERSION, "kind": kind, "k": k, **fields, **named}


def header_line(header: Header) -> bytes:
    return json.dumps(header, allow_nan=False).encode() + b"\n"


def record(pair: Pair, value: Output | str) -> bytes:
    """Of a result, or of the text of a failure."""
    shown: Any = list(value) if isinstance(value, tuple) else value
    shown = json.dumps({"error": value}) if isinstance(value, str) else shown
    return f"[{pair[0]}, {pair[1]}, {shown}]\n".encode()


def _output(stored: Any, width: int) -> Output:
    values = stored if width > 1 else [stored]
    if len(values) != width or not all(abs(value) <= _checks.LARGEST_VALUE for value in values):
        raise ValueError
    return tuple(map(float, values)) if width > 1 else float(stored)


def _damaged(path: StrPath, number: int, line: bytes) -> CheckpointError:
    remedy = ", or write null in its place to give up that record" * (number > 1)
    return CheckpointError(
        f"line {number} of {path} is damaged: {line[:60]!r}. Mend that line{remedy}"
    )


def _parsed_header(file: IO[bytes], path: StrPath) -> tuple[Header, int]:
    opening = file.read(len(OPENING))
    if opening != OPENING:
        raise CheckpointError(
            f"{path} is not a bayesrs checkpoint or saved study; use another file"
        )
    line = opening + file.readline()
    try:
        header = json.loads(line)
        version = header["version"]
    except (ValueError, KeyError):
        raise _damaged(path, 1, line) from None
    except RecursionError:
        raise _too_deep(path, 1) from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise CheckpointError(f"{path} has format version {version}; upgrade bayesrs to open it")
    if _is_deeper(header, _DEEPEST):
        raise _too_deep(path, 1)
    if fault := _fault_of(header):
        raise CheckpointError(f"line 1 of {path} is damaged: {fault}. Mend that line")
    if max(header["k"], header.get("records", 0)) > MOST_RECORDS:
        raise CheckpointError(f"{path} claims more than the {MOST_RECORDS:,} records that fit")
    return header, len(line)


def _too_deep(path: StrPath, number: int) -> CheckpointError:
    return CheckpointError(f"line {number} of {path} is nested more than {_DEEPEST} deep")


def _is_deeper(item: Any, levels: int) -> bool:
    level = [item]
    for _ in range(levels):
        containers = (own for own in level if isinstance(own, list | dict))
        level = [x for own in containers for x in (own.values() if isinstance(own, dict) else own)]
    return bool(level)


def _fault_of(header: Header) -> str | None:
    """What is missing from a header, or is not of its type."""
    if missing := [key for key in _REQUIRED if key not in header]:
        return f"it has no {_checks.listed(missing)}"
    kinds = _REQUIRED | _OPTIONAL
    wrong = [key for key in header if not isinstance(header[key], kinds.get(key, object))]
    if not wrong:
        tables = {
            **{key: (header.get(key, []), 3) for key in _RANGES},
            "earlier": (header.get("earlier", {}).get("reused", []), 3),
            "ahead": (header["ahead"] if isinstance(header.get("ahead"), list) else [], 2),
        }
        wrong = [key for key, (rows, width) in tables.items() if not _is_table(rows, width)]
        if not all(isinstance(name, str) for name in header.get("responses", [])):
            wrong.append("responses")
    return f"its {wrong[0]!r} is not as the format has it" if wrong else None


def _is_table(rows: Any, width: int) -> bool:
    """Whether these are rows of so many whole numbers."""
    return isinstance(rows, list) and all(
        isinstance(row, list) and list(map(type, row)) == [int] * width for row in rows
    )


def header_in(path: Path) -> Header:
    """Empty if there is none. Whatever is wrong with the file is reported when it is parsed."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            with open(path, "rb") as file:
                return _current(_parsed_header(file, path)[0], (), path)
    return {}


def _current(header: Header, recorded: Collection[Pair], path: StrPath) -> Header:
    try:
        return header if header["version"] == FORMAT_VERSION else migrated(header, recorded)
    except (KeyError, TypeError, AttributeError):
        raise CheckpointError(f"line 1 of {path} is damaged. Mend that line") from None


def parse(file: IO[bytes], path: StrPath) -> Contents:
    """A file of any released version, as today's version has it."""
    if file.seek(0, os.SEEK_END) > _MOST_BYTES:
        raise CheckpointError(f"{path} is larger than {_MOST_BYTES // 2**30} GB, the most that fit")
    file.seek(0)
    header, length = _parsed_header(file, path)
    contents, known, given_up = Contents(header, [], {}, {}), set(), 0
    k, width = header["k"], max(len(header.get("responses", [])), 1)
    for number, line in enumerate(file, 2):
        if not line.endswith(b"\n"):
            break
        length += len(line)
        try:
            if (found := json.loads(line)) is None:
                given_up += 1
            elif found == _LOOK:
                # What the procedure saw after a record that is gone, it must ask for again.
                if not given_up:
                    contents.seen.append(dict(contents.waiting))
                    contents.waiting.clear()
            else:
                index, replication, value = found
                sound = type(index) is type(replication) is int and 0 <= replication < 2**62
                if not (sound and 0 <= index < k) or (pair := (index, replication)) in known:
                    raise ValueError
                known.add(pair)
                if isinstance(value, dict):
                    contents.failures[pair] = str(value["error"])
                else:
                    contents.waiting[pair] = _output(value, width)
        except (ValueError, TypeError, KeyError):
            raise _damaged(path, number, line) from None
        except RecursionError:
            raise _too_deep(path, number) from None
    if not len(known) <= (records := header.get("records", len(known))) <= len(known) + given_up:
        raise CheckpointError(
            f"{path} is incomplete: it should hold {records} results. To give up those that are "
            "lost, add a line null for each"
        )
    current = _current(header, contents.results.keys(), path)
    if current is not header and has_unsound_looks(header, bool(contents.failures)):
        contents = contents._replace(seen=[], waiting=contents.results)
        current["asked"] = False
    is_migrated = current is not header
    return contents._replace(
        header=current, length=length, is_migrated=is_migrated, given_up=given_up
    )
