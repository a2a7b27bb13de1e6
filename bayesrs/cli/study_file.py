"""A study's file, which one command at a time reads, changes and saves."""

import contextlib
import sys
import time
from pathlib import Path
from typing import Self

from bayesrs import _checks
from bayesrs.cli.output import print_paragraph
from bayesrs.running.study import Study
from bayesrs.storage import files
from bayesrs.storage.locked import CheckpointError, InUseError, LockedFile

_SECONDS_BETWEEN_TRIES = 0.1


class StudyFile:
    """A StudyFile holds a study's file from before the study is read until it is saved.

    A second command waits. So it begins from what the first has saved, and the results of both are
    kept.
    """

    def __init__(self, path: Path) -> None:
        self._path = path

    def __enter__(self) -> Self:
        if files.header_in(self._path).get("kind") == "checkpoint":
            raise CheckpointError(
                f"{self._path} is a checkpoint of bayesrs select; to go on by hand, begin a new "
                f"study with --data {_checks.typed([str(self._path)])}"
            )
        self._take()
        return self

    def _take(self) -> None:
        """Lock the file and read it. The lock is given up at once if the reading fails."""
        with contextlib.ExitStack() as stack:
            self._file = self._lock_when_free(stack)
            with self._file.reading() as file:
                self._content = file.read()
            self._lock = stack.pop_all()

    def _lock_when_free(self, stack: contextlib.ExitStack) -> LockedFile:
        with contextlib.suppress(InUseError):
            return stack.enter_context(LockedFile(self._path))
        print_paragraph(f"Waiting for another command to finish with {self._path}.", sys.stderr)
        while True:
            time.sleep(_SECONDS_BETWEEN_TRIES)
            with contextlib.suppress(InUseError):
                return stack.enter_context(LockedFile(self._path))

    @property
    def is_empty(self) -> bool:
        """Whether the study is yet to be begun."""
        return not self._content

    def save(self, study: Study) -> None:
        """Replace the file with this study, unless something else has changed it."""
        as_found = self._content
        # On some file systems, loading the study has undone the lock, so it is taken afresh.
        self._lock.close()
        self._take()
        if self._content != as_found:
            raise CheckpointError(
                f"{self._path} was changed meanwhile, so nothing was saved; repeat the command"
            )
        self._file.replace(study.stored_contents().lines())

    def __exit__(self, *details: object) -> None:
        self._lock.close()
