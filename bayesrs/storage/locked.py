"""A file that one process holds at a time, and that a crash leaves whole."""

import contextlib
import errno
import importlib
import os
import shutil
import sys
import threading
import time
import weakref
from collections.abc import Iterable, Iterator
from io import FileIO
from pathlib import Path
from typing import IO, Any, Self

from bayesrs import _checks

# Every record reaches the operating system at once; this bounds what a power cut can lose.
_SECONDS_BEFORE_SYNC = 1.0
_BUSY = errno.EAGAIN, errno.EACCES, errno.EDEADLK
_held: weakref.WeakSet[FileIO] = weakref.WeakSet()


class CheckpointError(ValueError):
    """A checkpoint or saved study cannot be used. The file has not been changed."""


class InUseError(CheckpointError):
    """Another process holds the file, so a later try may succeed."""


def _let_go_in_child() -> None:
    """A fork shares its parent's locks, and would keep them after the parent had ended."""
    for file in list(_held):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_child)


def _module(name: str) -> Any:
    with contextlib.suppress(ImportError):
        return importlib.import_module(name)
    return None


def _lock(file: FileIO) -> None:
    """Until it is closed, or this process ends however it ends."""
    _held.add(file)
    if fcntl := _module("fcntl"):
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in _BUSY:
                raise
            # Some cluster file systems have only this kind.
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    elif msvcrt := _module("msvcrt"):
        # Nobody else can read a byte that Windows has locked, so it is one far beyond the end.
        file.seek(2**31 - 2)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        raise OSError(errno.ENOSYS, "this Python has none")


def _sync(descriptor: int) -> None:
    if sys.platform == "darwin" and (fcntl := _module("fcntl")):
        # There, fsync stops at the drive's own cache.
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def _sync_folder(folder: Path) -> None:
    """So that a new name survives a power cut, on the systems that allow it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)


def _move_when_free(draft: Path, path: Path) -> None:
    """On Windows a virus scanner or a reader may have either open for a moment."""
    for pause in 0.01, 0.05, 0.25, 1, 2:
        with contextlib.suppress(PermissionError):
            return os.replace(draft, path)
        time.sleep(pause)
    return os.replace(draft, path)


class LockedFile:
    """Made if need be. A symbolic link is followed, and stays a link."""

    def __init__(self, path: Path) -> None:
        self._given, self._path = path, path.resolve()
        self._draft = self._path.with_name(f"{self._path.name}.bayesrs.tmp")
        self._guard = threading.RLock()
        self._timer: threading.Timer | None = None
        self._failed_sync: OSError | None = None

    def __enter__(self) -> Self:
        self._is_new = not self._path.exists()
        while True:
            with self._named_errors(), contextlib.ExitStack() as stack:
                self._file = stack.enter_context(FileIO(self._path, "a+"))
                self._require_lock()
                # The last holder may have put another file in its place meanwhile.
                if os.path.samestat(os.fstat(self._file.fileno()), self._path.stat()):
                    stack.pop_all()
                    # Only the holder writes a draft, so this one is of a holder that was killed.
                    with contextlib.suppress(OSError):
                        self._draft.unlink()
                    return self

    def _require_lock(self) -> None:
        try:
            _lock(self._file)
        except OSError as error:
            if error.errno in _BUSY:
                raise InUseError(
                    f"{self._given} is in use by another run; wait for it, or use another file"
                ) from None
            _checks.warn(
                f"{self._given} is on a file system without locks ({error.strerror}); take care "
                "that no other run uses it at the same time"
            )

    @contextlib.contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            error.filename = str(self._given)
            raise

    @contextlib.contextmanager
    def reading(self) -> Iterator[IO[bytes]]:
        with open(self._file.fileno(), "rb", closefd=False) as file:
            file.seek(0)
            yield file

    def truncate(self, length: int) -> None:
        self._file.truncate(length)

    def append(self, line: bytes) -> None:
        with self._guard, self._named_errors():
            while line:
                line = line[self._file.write(line) :]
            if self._failed_sync:
                raise self._failed_sync
            if self._timer is None:
                # Not at the next record, which may be hours away.
                self._timer = threading.Timer(_SECONDS_BEFORE_SYNC, self._sync_later)
                self._timer.daemon = True
                self._timer.start()

    def _sync_later(self) -> None:
        with self._guard:
            self._timer = None
            try:
                self._sync_now()
            except OSError as error:
                self._failed_sync = error

    def _sync_now(self) -> None:
        if not self._file.closed:
            _sync(self._file.fileno())
            if self._is_new:
                self._is_new = False
                _sync_folder(self._path.parent)

    def replace(self, lines: Iterable[bytes]) -> None:
        """Write a draft and move it into place, without ever letting go of the lock."""
        path = self._draft
        with self._guard, self._named_errors(), contextlib.ExitStack() as undo:
            undo.callback(path.unlink, missing_ok=True)
            draft = undo.enter_context(FileIO(path, "a+"))
            draft.truncate(0)
            with contextlib.suppress(OSError):
                shutil.copymode(self._path, path)
            with contextlib.suppress(OSError):
                _lock(draft)
            with open(draft.fileno(), "ab", closefd=False) as file:
                file.writelines(lines)
            _sync(draft.fileno())
            if sys.platform == "win32":
                # It moves no file that is open.
                draft.close()
                self._file.close()
                try:
                    _move_when_free(path, self._path)
                finally:
                    self.__enter__()
            else:
                os.replace(path, self._path)
                self._file.close()
                self._file = draft
            undo.pop_all()
            _sync_folder(self._path.parent)

    def __exit__(self, error: type[BaseException] | None, *details: object) -> None:
        with self._guard, self._named_errors(), self._file:
            if self._timer is not None:
                self._timer.cancel()
                with contextlib.suppress(*[OSError] if error else []):
                    self._sync_now()
            if self._is_new and not os.fstat(self._file.fileno()).st_size:
                if sys.platform == "win32":
                    self._file.close()
                with contextlib.suppress(OSError):
                    self._path.unlink()
