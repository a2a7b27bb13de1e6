"""The format of checkpoints and saved studies, which `docs/running.md` describes."""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

from bayesrs import _checks
from bayesrs.storage.locked import CheckpointError

FORMAT_VERSIONS = 1, 2, 3
OPENING = b'{"format": "bayesrs"'
_LOOK = "look"
_OF_VERSION_3 = {"control", "scenarios", "earlier", "corrections"}

Pair = tuple[int, int]
"""An alternative's index and a replication's number."""
Output = float | tuple[float, ...]
"""A replication's value; or that of each response, the objective first."""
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

    @property
    def results(self) -> dict[Pair, Output]:
        return dict(result for batch in [*self.seen, self.waiting] for result in batch.items())

    def unseen(self) -> "Contents":
        """With every result waiting."""
        return self._replace(seen=[], waiting=self.results)

    def lines(self) -> Iterator[bytes]:
        yield header_line(self.header)
        yield from map(record, self.failures, self.failures.values())
        for batch in self.seen:
            yield from map(record, batch, batch.values())
            yield f'"{_LOOK}"\n'.encode()
        yield from map(record, self.waiting, self.waiting.values())


def header_of(
    kind: str, k: int, fields: Mapping[str, Any], responses: Sequence[str], failures: bool
) -> Header:
    """The lowest version that can hold the run, so that older releases open what they can."""
    version = 2 if len(responses) > 1 or "constraints" in fields or failures else 1
    limits = json.dumps(fields.get("constraints"))
    is_tail = isinstance(fields.get("objective"), dict) or '"quantile": ' in limits
    version = 3 if is_tail or _OF_VERSION_3 & fields.keys() else version
    named = {"responses": list(responses)} if responses else {}
    return {"format": "bayesrs", "version": version, "kind": kind, "k": k, **fields, **named}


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
        version, responses = header["version"], header.get("responses", [])
    except (ValueError, KeyError):
        raise _damaged(path, 1, line) from None
    if version not in FORMAT_VERSIONS:
        raise CheckpointError(f"{path} has format version {version}; upgrade bayesrs to open it")
    named = isinstance(responses, list) and all(isinstance(name, str) for name in responses)
    if not named or any(type(header.get(name, 0)) is not int for name in ("k", "records")):
        raise _damaged(path, 1, line)
    return header, len(line)


def header_in(path: Path) -> Header:
    """Empty if there is none. Whatever is wrong with the file is reported when it is parsed."""
    with contextlib.suppress(OSError, ValueError, RecursionError):
        if path.is_file():
            with open(path, "rb") as file:
                return _parsed_header(file, path)[0]
    return {}


def parse(file: IO[bytes], path: StrPath) -> Contents:
    header, length = _parsed_header(file, path)
    contents, known, given_up = Contents(header, [], {}, {}), set(), 0
    k, width = header.get("k", 0), max(len(header.get("responses", [])), 1)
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
                sound = type(index) is type(replication) is int and replication >= 0
                if not (sound and 0 <= index < k) or (pair := (index, replication)) in known:
                    raise ValueError
                known.add(pair)
                if isinstance(value, dict):
                    contents.failures[pair] = str(value["error"])
                else:
                    contents.waiting[pair] = _output(value, width)
        except (ValueError, TypeError, KeyError):
            raise _damaged(path, number, line) from None
    if not len(known) <= (records := header.get("records", len(known))) <= len(known) + given_up:
        raise CheckpointError(
            f"{path} is incomplete: it should hold {records} results. To give up those that are "
            "lost, add a line null for each"
        )
    return contents._replace(length=length)
