"""Keeping a checkpoint up to date, and saving a study."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Self

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.steady.pilot import Pilot
from bayesrs.storage import files
from bayesrs.storage.files import Contents, Header, Output, Pair
from bayesrs.storage.identity import Identity, as_left, require_match
from bayesrs.storage.locked import CheckpointError, LockedFile
from bayesrs.storage.spaces import designs_to_store

_SET_BY_PILOTS = "k", "ruled_out", "unstable", "earlier", "unordered"


class Checkpoint:
    """A Checkpoint stores every finished replication, and gives back those of an earlier attempt.

    It holds its file for the length of a `with` block.

    Args:
        path: The file.
        identity: The arguments of the run, which an existing file must have been made with.
        begun: What a new file holds: a header, and the replications that the run was given.
        as_it_ran: None, unless the run may tighten the stored one. It is then a function that takes
            the stored procedure and contents, and returns the contents to go on from.
        ahead: Whether this run adds results that its procedure may never ask for.

    Attributes:
        contents: What the file held when it was opened.
        responses: The names of the responses, once a result has shown them.
        commands: Each `Command` that the results came from, the latest last.
    """

    def __init__(
        self,
        path: Path,
        identity: Identity,
        begun: Contents,
        as_it_ran: Callable[[Any, Contents], Contents] | None,
        ahead: bool,
    ) -> None:
        self._path = path
        self._identity = identity
        self._as_it_ran = as_it_ran
        self._runs_ahead = ahead
        self._header_of_run = begun.header
        self.commands: list[str] = begun.header.get("commands", [])
        self._start_from(begun)

    def _start_from(self, contents: Contents) -> None:
        self.contents = contents
        self._header_in_file = contents.header
        self._design_count = len(contents.designs)
        self._stored_failures = set(contents.failures)
        self._results_at_start = len(contents.results)
        # Without any results, a mended simulator is free to give other responses.
        self.responses: list[str] = []
        if self._results_at_start or "earlier" in contents.header:
            self.responses = contents.header.get("responses", [])

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as undo:
            self._file = undo.enter_context(LockedFile(self._path))
            stored = self._read()
            if stored is None:
                self._begin()
            else:
                self._resume(stored)
            undo.pop_all()
        return self

    def _read(self) -> Contents | None:
        """Return what the file holds, or None if it is new or its header was cut off."""
        # The stored header may go on with more keys where this one closes.
        our_opening = files.header_line(self._header_of_run).removesuffix(b"}\n")
        with self._file.reading() as file:
            first_line = file.readline()
            is_cut_off = not first_line.endswith(b"\n")
            if is_cut_off and our_opening.startswith(first_line[: len(our_opening)]):
                return None
            return files.parse(file, self._path)

    def _begin(self) -> None:
        if self._runs_ahead:
            self._header_in_file = self._header_in_file | {"ahead": True}
        lines = self.contents._replace(header=self._header_in_file).lines()
        self._file.truncate(0)
        if self._results_at_start or self.contents.designs or self.contents.pilots:
            # A header must never be there without the results or designs that it speaks of.
            self._file.replace(lines)
        else:
            self._file.append(b"".join(lines))

    def _resume(self, stored: Contents) -> None:
        if stored.header["kind"] != "checkpoint":
            raise CheckpointError(f"{self._path} is a saved study; open it with Study.load")
        looser_procedure = require_match(
            header=stored.header,
            identity=self._identity,
            now=self._header_of_run,
            path=self._path,
            tighten=self._as_it_ran is not None,
        )
        # This drops a last line that was only half written.
        self._file.truncate(stored.length)

        is_tightened = looser_procedure is not None
        if is_tightened and self._as_it_ran is not None:
            stored = self._as_it_ran(looser_procedure, stored)
        if is_tightened or stored.is_migrated:
            header = stored.header | {"procedure": self._header_of_run["procedure"]}
            stored = stored._replace(header=header)
            self._file.replace(stored.lines())

        self._start_from(stored)
        self._record_command()
        if self._runs_ahead:
            self._amend_header({"ahead": True})

    def _record_command(self) -> None:
        """Add this run's command to the header, and warn if the results came from another.

        The command may only have been mended, so the run goes on.
        """
        current = self._header_of_run.get("commands", [])
        stored = self._header_in_file.get("commands", [])
        earlier = stored if self._results_at_start else []
        if earlier and current != earlier[-1:]:
            _checks.warn(
                f"{self._path} has {self._results_at_start:,} results of another command, "
                f"`{_checks.printable(earlier[-1])}`; if that is another model, use a new file"
            )
        others = [command for command in earlier if command not in current]
        self.commands = others + current
        if self.commands != stored:
            self._amend_header({"commands": self.commands})

    def _amend_header(self, changes: Header) -> None:
        header = self._header_in_file | changes
        if header == self._header_in_file:
            return
        with self._file.reading() as file:
            lines = file.readlines()
        lines[:1] = [files.header_line(header)]
        self._file.replace(lines)
        self._header_in_file = header

    def append(self, pair: Pair, value: Output, responses: list[str]) -> None:
        """Store a result, whose responses have these names if it has several."""
        if responses and not self.responses:
            self.responses = responses
            self._amend_header({"responses": responses})
        self._file.append(files.result_line(pair, value))

    def append_designs(self, problem: SelectionProblem) -> None:
        """Store the designs of a space that have been listed since the last ones."""
        for design in designs_to_store(problem, first=self._design_count):
            self._file.append(files.design_line(self._design_count, design))
            self._design_count += 1

    def append_pilot(self, position: int, pilot: Pilot) -> None:
        """Store the latest state of an alternative's pilot."""
        self._file.append(files.pilot_line(position, pilot))

    def begin_again(self, begun: Contents) -> None:
        """Replace the file, once a pilot has changed the indices or voided some results."""
        # The rest of the header stays, since the simulator may have changed the user's objects.
        changed = {key: value for key, value in begun.header.items() if key in _SET_BY_PILOTS}
        self._start_from(begun._replace(header=self._header_in_file | changed))
        self._file.replace(self.contents.lines())

    def append_failure(self, pair: Pair, text: str) -> None:
        """Store a failure, unless the file has it already."""
        if pair not in self._stored_failures:
            self._file.append(files.failure_line(pair, text))
            self._stored_failures.add(pair)

    def __exit__(self, error_type: type[BaseException] | None, *details: object) -> None:
        try:
            self._record_changed_objects()
        finally:
            self._file.__exit__(error_type, *details)

    def _record_changed_objects(self) -> None:
        changed = as_left(self._header_of_run, self._identity)
        if changed:
            digests = self._header_in_file.get("as_left", {}) | changed
            # The results are stored already, so a full disk need not end the run in an error.
            with contextlib.suppress(OSError):
                self._amend_header({"as_left": digests})


def save_study(path: Path, study: Contents, overwrite: bool) -> None:
    """Write a study to a file. Without `overwrite`, refuse if anything there would be lost."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {str(path.parent)!r} to save in")
    with LockedFile(path) as target:
        with target.reading() as file:
            may_replace = overwrite or _is_superseded(file, study)
        if not may_replace:
            raise CheckpointError(
                f"{path} holds something that this study does not, which saving would "
                "destroy. Open it with Study.load, use another file, or pass overwrite=True"
            )
        target.replace(study.lines())


def _is_superseded(file: IO[bytes], study: Contents) -> bool:
    """Return whether the file is empty, or is a saved study with no record besides this one's."""
    if not file.read(1):
        return True
    try:
        stored = files.parse(file, path="")
    except CheckpointError:
        return False
    if stored.header["kind"] != "study":
        return False

    listed_then = list(stored.designs)
    if list(study.designs[: len(listed_then)]) != listed_then:
        return False

    stored_corrections = stored.header.get("corrections", [])
    corrections = study.header.get("corrections", [])
    if corrections[: len(stored_corrections)] != stored_corrections:
        return False
    new_corrections = corrections[len(stored_corrections) :]
    corrected = {(index, number) for index, number, *_ in new_corrections}

    lost_results = {pair for pair, _ in stored.results.items() - study.results.items()}
    lost_failures = stored.failures.keys() - study.failures.keys()
    return lost_results <= corrected and lost_failures <= corrected
