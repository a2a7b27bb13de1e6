"""Keeping a checkpoint up to date, and saving a study."""

import contextlib
import itertools
from collections.abc import Callable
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
        as_it_ran: If the run may tighten the stored one: from the stored procedure and contents
            to the contents that it goes on from.
        ahead: Whether this run adds results that its procedure may never ask for.

    Attributes:
        contents: What the file held when it was opened.
    """

    def __init__(
        self,
        path: Path,
        identity: Identity,
        begun: Contents,
        as_it_ran: Callable[[Any, Contents], Contents] | None,
        ahead: bool,
    ) -> None:
        self._path, self._identity, self._as_it_ran, self._ahead = path, identity, as_it_ran, ahead
        self._fields = self._header = begun.header
        self.commands: list[str] = begun.header.get("commands", [])
        self._hold(begun)

    def _hold(self, contents: Contents) -> None:
        self.contents, self._failed = contents, set(contents.failures)
        self._count = len(contents.results)
        is_settled = self._count or "earlier" in contents.header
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
                lines = self.contents._replace(header=self._header).lines()
                self._file.truncate(0)
                # A header that speaks of earlier results must never be there without them.
                self._file.replace(lines) if self._count else self._file.append(b"".join(lines))
            self._close = stack.pop_all().__exit__
        return self

    def _holds_nothing(self, file: IO[bytes]) -> bool:
        """As a new file does, or one whose header was cut off."""
        line, begun = file.readline(), files.header_line(self._header)[:-2]
        file.seek(0)
        return not line.endswith(b"\n") and begun.startswith(line[: len(begun)])

    def _resume(self, stored: Contents) -> None:
        if stored.header["kind"] != "checkpoint":
            raise CheckpointError(f"{self._path} is a saved study; open it with Study.load")
        fields, may_tighten = self._fields, self._as_it_ran is not None
        looser = require_match(stored.header, self._identity, fields, self._path, may_tighten)
        self._file.truncate(stored.length)
        if looser is not None and self._as_it_ran is not None:
            stored = self._as_it_ran(looser, stored)
        if looser is not None or stored.is_migrated:
            stored = stored._replace(header=stored.header | {"procedure": fields["procedure"]})
            self._file.replace(stored.lines())
        self._header = stored.header
        self._hold(stored)
        self._note_command(fields.get("commands", []), self._header.get("commands", []))
        if self._ahead:
            self._amend(ahead=True)

    def _note_command(self, now: list[str], before: list[str]) -> None:
        """Another one may only have been mended, so the run goes on."""
        if self._count and before and now != before[-1:]:
            _checks.warn(
                f"{self._path} has {self._count:,} results of another command, "
                f"`{_checks.printable(before[-1])}`; if that is another model, use a new file"
            )
        self.commands = [*(c for c in before if self._count and c not in now), *now]
        if self.commands != before:
            self._amend(commands=self.commands)

    def _amend(self, **fields: Any) -> None:
        if (header := self._header | fields) != self._header:
            with self._file.reading() as file:
                records = file.readlines()[1:]
            self._file.replace(itertools.chain([files.header_line(header)], records))
            self._header = header

    def append(self, pair: Pair, value: Output, responses: list[str]) -> None:
        if responses and not self.responses:
            self.responses = responses
            self._amend(responses=responses)
        self._file.append(files.record(pair, value))

    def append_failure(self, pair: Pair, text: str) -> None:
        if pair not in self._failed:
            self._file.append(files.record(pair, text))
            self._failed.add(pair)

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
