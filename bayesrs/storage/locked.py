"""A file that one process holds at a time, and that a crash leaves whole."""

import contextlib
import os
import shutil
import sys
import threading
from collections.abc import Iterable, Iterator
from io import FileIO
from pathlib import Path
from typing import IO, Self

from bayesrs import _checks
from bayesrs.storage import system

# Every record reaches the operating system at once; this bounds what a power cut can lose.
_SECONDS_BEFORE_SYNC = 1.0


class CheckpointError(ValueError):
    """A checkpoint or saved study cannot be used. The file has not been changed."""


class InUseError(CheckpointError):
    """Another process holds the file, so a later try may succeed."""


class LockedFile:
    """A LockedFile is the only writer of its file for the length of a `with` block.

    A file that does not exist is made, and is removed again if nothing is written to it.
    A symbolic link is followed, and stays a link.
    """

    def __init__(self, path: Path) -> None:
        self._shown_path = path
        self._path = path.resolve()
        self._draft_path = self._path.with_name(f"{self._path.name}.bayesrs.tmp")
        # The timer syncs from another thread, and must not meet a file that is being replaced.
        self._mutex = threading.RLock()
        self._sync_timer: threading.Timer | None = None
        self._sync_error: OSError | None = None

    def __enter__(self) -> Self:
        self._open()
        return self

    def _open(self) -> None:
        self._is_new = not self._path.exists()
        with self._naming_errors():
            self._file = self._open_and_lock()
        # Only the holder writes a draft, so any that is here was left by one that was killed.
        with contextlib.suppress(OSError):
            self._draft_path.unlink()

    def _open_and_lock(self) -> FileIO:
        while True:
            with contextlib.ExitStack() as undo:
                file = undo.enter_context(FileIO(self._path, "a+"))
                self._require_lock(file)
                # The last holder may have put another file in its place meanwhile.
                if os.path.samestat(os.fstat(file.fileno()), self._path.stat()):
                    undo.pop_all()
                    return file

    def _require_lock(self, file: FileIO) -> None:
        try:
            is_locked = system.try_lock(file)
        except OSError as error:
            _checks.warn(
                f"{self._shown_path} is on a file system without locks ({error.strerror}); "
                "take care that no other run uses it at the same time"
            )
            return
        if not is_locked:
            raise InUseError(
                f"{self._shown_path} is in use by another run; wait for it, or use another file"
            )

    @contextlib.contextmanager
    def _naming_errors(self) -> Iterator[None]:
        """Make any OSError name the file as the user named it."""
        try:
            yield
        except OSError as error:
            error.filename = str(self._shown_path)
            raise

    @contextlib.contextmanager
    def reading(self) -> Iterator[IO[bytes]]:
        """Lend the file for reading from its start."""
        with open(self._file.fileno(), "rb", closefd=False) as file:
            file.seek(0)
            yield file

    def truncate(self, length: int) -> None:
        """Cut the file off after so many bytes."""
        self._file.truncate(length)

    def append(self, line: bytes) -> None:
        """Add to the end of the file. This survives `kill -9` at once, and a power cut soon."""
        with self._mutex, self._naming_errors():
            while line:
                written = self._file.write(line)
                line = line[written:]
            if self._sync_error is not None:
                raise self._sync_error
            if self._sync_timer is None:
                # The sync cannot wait for the next record, which may be hours away.
                self._sync_timer = threading.Timer(_SECONDS_BEFORE_SYNC, self._sync_on_timer)
                self._sync_timer.daemon = True
                self._sync_timer.start()

    def _sync_on_timer(self) -> None:
        with self._mutex:
            self._sync_timer = None
            try:
                self._sync()
            except OSError as error:
                # Nobody would hear of it on this thread, so the next `append` raises it.
                self._sync_error = error

    def _sync(self) -> None:
        if self._file.closed:
            return
        system.sync(self._file.fileno())
        if self._is_new:
            self._is_new = False
            system.sync_folder(self._path.parent)

    def replace(self, lines: Iterable[bytes]) -> None:
        """Give the file new contents, so that a crash leaves either all the old or all the new.

        The lines go to a draft, which is then moved into the file's place.
        """
        with self._mutex, self._naming_errors(), contextlib.ExitStack() as undo:
            undo.callback(self._draft_path.unlink, missing_ok=True)
            draft = undo.enter_context(FileIO(self._draft_path, "a+"))
            self._write_draft(draft, lines)
            self._move_into_place(draft)
            undo.pop_all()
            system.sync_folder(self._path.parent)

    def _write_draft(self, draft: FileIO, lines: Iterable[bytes]) -> None:
        draft.truncate(0)
        with contextlib.suppress(OSError):
            shutil.copymode(self._path, self._draft_path)
        # The draft is locked before it is moved, so that the file is never free in between.
        with contextlib.suppress(OSError):
            system.try_lock(draft)
        with open(draft.fileno(), "ab", closefd=False) as buffered:
            buffered.writelines(lines)
        system.sync(draft.fileno())

    def _move_into_place(self, draft: FileIO) -> None:
        if sys.platform == "win32":
            # Windows moves no file that is open, so there the lock must be taken afresh.
            draft.close()
            self._file.close()
            try:
                system.move_when_free(self._draft_path, self._path)
            finally:
                self._open()
        else:
            os.replace(self._draft_path, self._path)
            self._file.close()
            self._file = draft

    def __exit__(self, error_type: type[BaseException] | None, *details: object) -> None:
        with self._mutex, self._naming_errors(), self._file:
            if self._sync_timer is not None:
                self._sync_timer.cancel()
                try:
                    self._sync()
                except OSError:
                    # A failed sync must not hide an error that is already on its way to the user.
                    if error_type is None:
                        raise
            if self._is_new and os.fstat(self._file.fileno()).st_size == 0:
                self._remove()

    def _remove(self) -> None:
        if sys.platform == "win32":
            # Windows removes no file that is open.
            self._file.close()
        with contextlib.suppress(OSError):
            self._path.unlink()
