"""Keeping a checkpoint up to date, and saving a study."""

import contextlib
import itertools
from pathlib import Path
from typing import IO, Any, Self

from bayesrs.storage import files
from bayesrs.storage.files import Contents, Output, Pair
from bayesrs.storage.identity import Identity, as_left, described, require_match
from bayesrs.storage.locked import CheckpointError, LockedFile


class Checkpoint:
    """A file that takes every finished replication, and gives back those of an earlier attempt.

    `ahead` is whether this run adds results that its procedure may never ask for.
    """

    def __init__(self, path: Path, identity: Identity, k: int, tighten: bool, ahead: bool) -> None:
        self._path, self._identity, self._tighten, self._ahead = path, identity, tighten, ahead
        self._fields, self._k = described(identity), k
        self.results: dict[Pair, Output] = {}
        self.failures: dict[Pair, str] = {}
        self.responses: list[str] = []

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._file = stack.enter_context(LockedFile(self._path))
            self._header = files.header_of("checkpoint", self._k, self._fields, (), False)
            with self._file.reading() as file:
                stored = None if self._holds_nothing(file) else files.parse(file, self._path)
            if stored is None:
                self._header |= {"ahead": True} if self._ahead else {}
                self._file.truncate(0)
                self._file.append(files.header_line(self._header))
            else:
                self._resume(stored)
            self._close = stack.pop_all().__exit__
        return self

    def _holds_nothing(self, file: IO[bytes]) -> bool:
        """As a new file does, or one whose header was cut off."""
        line, begun = (
            text.replace(b'"version": 2', b'"version": 1', 1)
            for text in (file.readline(), files.header_line(self._header)[:-2])
        )
        file.seek(0)
        return not line.endswith(b"\n") and begun.startswith(line[: len(begun)])

    def _resume(self, stored: Contents) -> None:
        if stored.header.get("kind") != "checkpoint":
            raise CheckpointError(f"{self._path} is a saved study; open it with Study.load")
        self._header, fields = stored.header, self._fields
        tightened = require_match(self._header, self._identity, fields, self._path, self._tighten)
        self._file.truncate(stored.length)
        self.results, self.failures = stored.waiting, stored.failures
        self.responses = self._header.get("responses", []) if self.results else []
        if tightened:
            self._amend(procedure=fields["procedure"])
        if self._ahead:
            self._amend(ahead=True)

    def _amend(self, **fields: Any) -> None:
        if (header := self._header | fields) != self._header:
            with self._file.reading() as file:
                records = file.readlines()[1:]
            self._file.replace(itertools.chain([files.header_line(header)], records))
            self._header = header

    def _at_least(self, version: int) -> int:
        return max(self._header["version"], version)

    def append(self, pair: Pair, value: Output, responses: list[str]) -> None:
        if responses and not self.responses:
            self.responses = responses
            self._amend(responses=responses, version=self._at_least(1 + (len(responses) > 1)))
        self._file.append(files.record(pair, value))

    def append_failure(self, pair: Pair, text: str) -> None:
        if pair not in self.failures:
            self._amend(version=self._at_least(2))
            self._file.append(files.record(pair, text))
            self.failures[pair] = text

    def __exit__(self, *details: Any) -> None:
        try:
            if changed := as_left(self._fields, self._identity):
                with contextlib.suppress(OSError):
                    self._amend(as_left=self._header.get("as_left", {}) | changed)
        finally:
            self._close(*details)


def _is_superseded(file: IO[bytes], study: Contents) -> bool:
    """Whether the file is empty, or a saved study with no record besides this one's."""
    if not file.read(1):
        return True
    file.seek(0)
    try:
        old = files.parse(file, "")
    except CheckpointError:
        return False
    kept = (
        old.results.items() <= study.results.items()
        and old.failures.keys() <= study.failures.keys()
    )
    return kept and old.header.get("kind") == "study"


def save_study(path: Path, study: Contents, overwrite: bool) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {str(path.parent)!r} to save in")
    with LockedFile(path) as target:
        with target.reading() as old:
            if not (overwrite or _is_superseded(old, study)):
                raise CheckpointError(
                    f"{path} holds something that this study does not, which saving would "
                    "destroy. Open it with Study.load, use another file, or pass overwrite=True"
                )
        target.replace(study.lines())
