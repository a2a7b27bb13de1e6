"""Keeping a checkpoint up to date, and saving a study."""

import contextlib
import itertools
from pathlib import Path
from typing import IO, Any, Self

from bayesrs import _checks
from bayesrs.storage import files
from bayesrs.storage.files import Contents, Output, Pair
from bayesrs.storage.identity import Identity, as_left, require_match
from bayesrs.storage.locked import CheckpointError, LockedFile


class Checkpoint:
    """A file that takes every finished replication, and gives back those of an earlier attempt.

    Args:
        begun: What a new file holds: the replications that the run was given, and a header.
        ahead: Whether this run adds results that its procedure may never ask for.
    """

    def __init__(
        self, path: Path, identity: Identity, begun: Contents, tighten: bool, ahead: bool
    ) -> None:
        self._path, self._identity, self._tighten, self._ahead = path, identity, tighten, ahead
        self._fields = self._header = begun.header
        self.commands: list[str] = begun.header.get("commands", [])
        self._hold(begun)

    def _hold(self, contents: Contents) -> None:
        self.results, self.failures = dict(contents.waiting), dict(contents.failures)
        is_settled = self.results or "earlier" in contents.header
        self.responses: list[str] = contents.header.get("responses", []) if is_settled else []

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._file = stack.enter_context(LockedFile(self._path))
            with self._file.reading() as file:
                stored = None if self._holds_nothing(file) else files.parse(file, self._path)
            if stored is not None:
                self._resume(stored)
            else:
                self._header = self._header | ({"ahead": True} if self._ahead else {})
                lines = Contents(self._header, [], self.results, self.failures).lines()
                self._file.truncate(0)
                # A header that speaks of earlier results must never be there without them.
                self._file.replace(lines) if self.results else self._file.append(b"".join(lines))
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
        self._hold(stored)
        self._note_command(fields.get("commands", []), self._header.get("commands", []))
        if tightened:
            self._amend(procedure=fields["procedure"])
        if self._ahead:
            self._amend(ahead=True)

    def _note_command(self, now: list[str], before: list[str]) -> None:
        """Another one may only have been mended, so the run goes on."""
        if self.results and before and now != before[-1:]:
            _checks.warn(
                f"{self._path} has {len(self.results):,} results of another command, "
                f"`{_checks.printable(before[-1])}`; if that is another model, use a new file"
            )
        self.commands = [*(c for c in before if self.results and c not in now), *now]
        if self.commands != before:
            self._amend(commands=self.commands)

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
    made, before = (own.header.get("corrections", []) for own in (study, old))
    corrected = {(index, number) for index, number, *_ in made[len(before) :]}
    lost = {pair for pair, _ in old.results.items() - study.results.items()}
    lost |= old.failures.keys() - study.failures.keys()
    kept = lost <= corrected and made[: len(before)] == before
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
