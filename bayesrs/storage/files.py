"""The format of checkpoints and saved studies, which `docs/file-format.md` describes."""

import bisect
import contextlib
import itertools
import json
import math
import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

from bayesrs import _checks
from bayesrs.numerics.arrays import Integers
from bayesrs.steady.pilot import Pilot
from bayesrs.storage.header_checks import fault_of, is_nested_beyond
from bayesrs.storage.locked import CheckpointError
from bayesrs.storage.migration import FORMAT_VERSION, has_unsound_looks, migrated

OPENING = b'{"format": "bayesrs"'
"""Every stored file begins with these bytes."""
MOST_RECORDS = 50_000_000
NEXT_ATTEMPT = 10**9
"""Under common random numbers, this is added to a failed replication's number to replace it."""

_END_OF_BATCH = "look"
_MOST_BYTES = 4 * 2**30
_MOST_NESTING = 100
_REPLICATION_LIMIT = 2**62

Pair = tuple[int, int]
"""A Pair is an alternative's index and a replication's number."""
Output = float | tuple[float, ...]
"""An Output is a replication's value, or that of each response with the objective first."""
Header = dict[str, Any]
"""A Header is the JSON object on a file's first line."""
StoredDesign = dict[str, Any]
"""A StoredDesign has a design's level of each factor of a space, as a JSON value."""
Number = TypeVar("Number", int, Integers)
StrPath = str | os.PathLike[str]


class Contents(NamedTuple):
    """The Contents are all that a checkpoint or a saved study holds.

    Attributes:
        header: The first line, as today's version of the format has it.
        seen: The results that the procedure has seen, batch by batch.
        waiting: The other results.
        failures: What went wrong with each replication that failed.
        length: The number of bytes up to the end of the last whole line.
        is_migrated: Whether the file itself has the header of an earlier version.
        given_up: How many records were damaged, and have a line `null` in their place.
        designs: On a space, the designs that the indices stand for.
        pilots: In steady state, each alternative's pilot, by its position in the user's list.
    """

    header: Header
    seen: list[dict[Pair, Output]]
    waiting: dict[Pair, Output]
    failures: dict[Pair, str]
    length: int = 0
    is_migrated: bool = False
    given_up: int = 0
    designs: Sequence[StoredDesign] = ()
    pilots: Mapping[int, Pilot] = {}

    @property
    def results(self) -> dict[Pair, Output]:
        """All the results, seen or waiting, in the order of the file."""
        results: dict[Pair, Output] = {}
        for batch in self.seen:
            results.update(batch)
        results.update(self.waiting)
        return results

    def lines(self) -> Iterator[bytes]:
        """Yield the lines of a file with these contents."""
        yield header_line(self.header)
        yield from itertools.starmap(design_line, enumerate(self.designs))
        yield from itertools.starmap(pilot_line, self.pilots.items())
        for pair, text in self.failures.items():
            yield failure_line(pair, text)
        for batch in self.seen:
            for pair, output in batch.items():
                yield result_line(pair, output)
            yield f'"{_END_OF_BATCH}"\n'.encode()
        for pair, output in self.waiting.items():
            yield result_line(pair, output)


def round_of(number: Number) -> Number:
    """Return the round of common random numbers that a replication belongs to, or stands in for."""
    return number % NEXT_ATTEMPT


def as_ranges(pairs: Iterable[Pair]) -> list[list[int]]:
    """Return `[index, first, beyond the last]` for each stretch of consecutive replications."""
    ranges: list[list[int]] = []
    for index, number in sorted(pairs):
        if ranges:
            last_index, _, last_stop = ranges[-1]
            if last_index == index and last_stop == number:
                ranges[-1][2] = number + 1
                continue
        ranges.append([index, number, number + 1])
    return ranges


def in_ranges(pairs: Iterable[Pair], ranges: Iterable[Sequence[int]]) -> set[Pair]:
    """Return those of the pairs that lie in one of the ranges, which are as `as_ranges` gives."""
    sorted_ranges = sorted(map(tuple, ranges))
    if not sorted_ranges:
        return set()
    inside = set()
    for index, number in pairs:
        # Only the last range that begins at or before the pair can hold it.
        place = bisect.bisect(sorted_ranges, (index, number, math.inf)) - 1
        range_index, first, stop = sorted_ranges[place]
        if range_index == index and first <= number < stop:
            inside.add((index, number))
    return inside


def header_of(kind: str, k: int, fields: Mapping[str, Any], responses: Sequence[str]) -> Header:
    """Return the header of a new file, whose `kind` is "checkpoint" or "study"."""
    header = {"format": "bayesrs", "version": FORMAT_VERSION, "kind": kind, "k": k, **fields}
    if responses:
        header["responses"] = list(responses)
    return header


def is_of_space(header: Header) -> bool:
    """Return whether the run is on a space, so that its records say what its designs are."""
    described = header["alternatives"]
    return isinstance(described, dict) and described.get("bayesrs") == "Space"


def header_line(header: Header) -> bytes:
    return json.dumps(header, allow_nan=False).encode() + b"\n"


def design_line(index: int, design: StoredDesign) -> bytes:
    return json.dumps({"design": index, "levels": design}).encode() + b"\n"


def pilot_line(position: int, pilot: Pilot) -> bytes:
    return json.dumps({"pilot": position, "state": pilot.as_stored()}).encode() + b"\n"


def result_line(pair: Pair, output: Output) -> bytes:
    index, number = pair
    # Python writes finite floats, and lists of them, as JSON does, and is quicker about it.
    value = list(output) if isinstance(output, tuple) else output
    return f"[{index}, {number}, {value}]\n".encode()


def failure_line(pair: Pair, text: str) -> bytes:
    index, number = pair
    value = json.dumps({"error": text})
    return f"[{index}, {number}, {value}]\n".encode()


def header_in(path: Path) -> Header:
    """Return a file's header, or an empty one if it has none that can be read.

    Whatever is wrong with the file is reported when it is parsed.
    """
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            with open(path, "rb") as file:
                header = _read_header(file, path)
            if header["version"] == FORMAT_VERSION:
                return header
            return _migrated_header(header, recorded=(), path=path)
    return {}


def parse(file: IO[bytes], path: StrPath) -> Contents:
    """Return the contents of a file of any released version, as today's version has them.

    The `path` serves only to name the file in a `CheckpointError`.
    """
    size = file.seek(0, os.SEEK_END)
    if size > _MOST_BYTES:
        raise CheckpointError(f"{path} is larger than {_MOST_BYTES // 2**30} GB, the most that fit")
    file.seek(0)
    header = _read_header(file, path)
    contents = _read_records(file, header, path)
    if header["version"] == FORMAT_VERSION:
        return contents
    return _migrated_contents(contents, path)


def _read_header(file: IO[bytes], path: StrPath) -> Header:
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
        raise _damaged_line_error(path, 1, line) from None
    except RecursionError:
        raise _nesting_error(path, 1) from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise CheckpointError(f"{path} has format version {version}; upgrade bayesrs to open it")
    if is_nested_beyond(header, _MOST_NESTING):
        raise _nesting_error(path, 1)
    fault = fault_of(header)
    if fault:
        raise CheckpointError(f"line 1 of {path} is damaged: {fault}. Mend that line")
    if max(header["k"], header.get("records", 0)) > MOST_RECORDS:
        raise CheckpointError(f"{path} claims more than the {MOST_RECORDS:,} records that fit")
    return header


class _Records:
    """The _Records are the lines after the header, gathered as they are read."""

    def __init__(self, header: Header) -> None:
        self._is_of_space = is_of_space(header)
        self._k = 0 if self._is_of_space else header["k"]
        self.designs: list[StoredDesign] = []
        self.pilots: dict[int, Pilot] = {}
        self._response_count = len(header.get("responses", []))
        self.pairs: set[Pair] = set()
        self.seen: list[dict[Pair, Output]] = []
        self.waiting: dict[Pair, Output] = {}
        self.failures: dict[Pair, str] = {}
        self.given_up = 0

    def add(self, line: bytes) -> None:
        """Take one line, or raise a ValueError, TypeError or KeyError if it is damaged."""
        record = json.loads(line)
        if record is None:
            self.given_up += 1
        elif record == _END_OF_BATCH:
            self._end_batch()
        elif isinstance(record, dict) and "pilot" in record:
            self._add_pilot(record["pilot"], record["state"])
        elif isinstance(record, dict):
            self._add_design(record["design"], record["levels"])
        else:
            index, number, value = record
            pair = self._new_pair(index, number)
            if isinstance(value, dict):
                self.failures[pair] = str(value["error"])
            elif self._response_count <= 1:
                self.waiting[pair] = _checked_value(value)
            elif len(value) == self._response_count:
                self.waiting[pair] = tuple(map(_checked_value, value))
            else:
                raise ValueError("the result has another number of responses")

    def _add_design(self, index: object, levels: object) -> None:
        if not (self._is_of_space and index == self._k and isinstance(levels, dict)):
            raise ValueError("the design is not the next one of a space")
        self.designs.append(levels)
        self._k += 1

    def _add_pilot(self, position: object, state: dict[str, Any]) -> None:
        """A later record of an alternative takes the place of an earlier one."""
        if type(position) is not int or position < 0:
            raise ValueError("the pilot is of no alternative")
        self.pilots[position] = Pilot.of_stored(state)

    def _end_batch(self) -> None:
        # After a lost record, later results stay waiting until the procedure asks for them again.
        if not self.given_up:
            self.seen.append(self.waiting)
            self.waiting = {}

    def _new_pair(self, index: object, number: object) -> Pair:
        if type(index) is not int or type(number) is not int:
            raise TypeError("the index and the replication must be whole numbers")
        if not (0 <= index < self._k and 0 <= number < _REPLICATION_LIMIT):
            raise ValueError("the index or the replication is out of range")
        pair = (index, number)
        if pair in self.pairs:
            raise ValueError("the replication has a record already")
        self.pairs.add(pair)
        return pair


def _checked_value(value: float) -> float:
    # The comparison is put this way round so that a NaN fails it too.
    if not abs(value) <= _checks.LARGEST_VALUE:
        raise ValueError("the value is not a usable number")
    return float(value)


def _read_records(file: IO[bytes], header: Header, path: StrPath) -> Contents:
    records = _Records(header)
    length = file.tell()
    for line_number, line in enumerate(file, start=2):
        if not line.endswith(b"\n"):
            # The writer was stopped in the middle of its last line.
            break
        length += len(line)
        try:
            records.add(line)
        except (ValueError, TypeError, KeyError):
            raise _damaged_line_error(path, line_number, line) from None
        except RecursionError:
            raise _nesting_error(path, line_number) from None

    if is_of_space(header) and len(records.designs) < header["k"]:
        raise CheckpointError(f"{path} is incomplete: it should list {header['k']} designs or more")
    found = len(records.pairs)
    expected = header.get("records", found)
    if not found <= expected <= found + records.given_up:
        raise CheckpointError(
            f"{path} is incomplete: it should hold {expected} results. To give up those that are "
            "lost, add a line null for each"
        )
    return Contents(
        header=header,
        seen=records.seen,
        waiting=records.waiting,
        failures=records.failures,
        length=length,
        given_up=records.given_up,
        designs=records.designs,
        pilots=records.pilots,
    )


def _migrated_header(header: Header, recorded: Collection[Pair], path: StrPath) -> Header:
    try:
        return migrated(header, recorded)
    except (KeyError, TypeError, AttributeError):
        raise CheckpointError(f"line 1 of {path} is damaged. Mend that line") from None


def _migrated_contents(contents: Contents, path: StrPath) -> Contents:
    results = contents.results
    header = _migrated_header(contents.header, results.keys(), path)
    if has_unsound_looks(contents.header, has_failures=bool(contents.failures)):
        contents = contents._replace(seen=[], waiting=results)
        header["asked"] = False
    return contents._replace(header=header, is_migrated=True)


def _damaged_line_error(path: StrPath, line_number: int, line: bytes) -> CheckpointError:
    message = f"line {line_number} of {path} is damaged: {line[:60]!r}. Mend that line"
    if line_number > 1 and not line.startswith(b"{"):
        message += ", or write null in its place to give up that record"
    return CheckpointError(message)


def _nesting_error(path: StrPath, line_number: int) -> CheckpointError:
    return CheckpointError(f"line {line_number} of {path} is nested more than {_MOST_NESTING} deep")
