"""The operating system's calls that lock a file, and that flush it to the disk.

The lock is on the stored file itself. A lock file beside it, such as filelock's `FileLock` makes,
would stay behind, could not be made in a read-only folder, and would let in a second writer
through a hard link. filelock's `lock_descriptor` has none of these faults, but on Windows it locks
the first byte, so that nobody could read a study or a checkpoint that is held.
"""

import contextlib
import errno
import os
import sys
import time
import weakref
from io import FileIO
from pathlib import Path

_ERRORS_OF_A_TAKEN_LOCK = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
# Nobody else can read a byte that Windows has locked, so the byte is one far beyond the end.
_LOCKED_BYTE_ON_WINDOWS = 2**31 - 2
_PAUSES_BETWEEN_MOVES = (0.01, 0.05, 0.25, 1, 2)

_locked_files: weakref.WeakSet[FileIO] = weakref.WeakSet()


def _close_locked_files() -> None:
    for file in list(_locked_files):
        file.close()


# A fork shares its parent's locks, and would keep them after the parent had ended.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_locked_files)


def try_lock(file: FileIO) -> bool:
    """Lock the file and return True, or return False if someone else has locked it.

    The lock lasts until the file is closed or this process ends, however it ends.

    Raises:
        OSError: The file system has no locks.
    """
    _locked_files.add(file)
    try:
        _lock(file)
    except OSError as error:
        if error.errno in _ERRORS_OF_A_TAKEN_LOCK:
            return False
        raise
    return True


def _lock(file: FileIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(_LOCKED_BYTE_ON_WINDOWS)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in _ERRORS_OF_A_TAKEN_LOCK:
                raise
            # Some cluster file systems have only this kind of lock.
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def sync(descriptor: int) -> None:
    """Wait until what was written to a file is on the disk."""
    if sys.platform == "darwin":
        import fcntl

        # On macOS, fsync stops at the drive's own cache.
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Make a new name in the folder survive a power cut, on the systems that allow it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def move_when_free(source: Path, target: Path) -> None:
    """Move a file over another, though a virus scanner or a reader has one open for a moment."""
    for pause in _PAUSES_BETWEEN_MOVES:
        try:
            os.replace(source, target)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    os.replace(source, target)
