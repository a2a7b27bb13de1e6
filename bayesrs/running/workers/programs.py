"""Starting other programs, and ending them together with their children."""

import contextlib
import math
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from typing import IO, Any, NamedTuple

_GRACE_SECONDS, _KEPT_BYTES = 0.5, 2**20
_running: dict[subprocess.Popen, "Programs"] = {}
# A worker whose program has been ended must not start another that nothing would end.
_starting = threading.RLock()


class Ended(NamedTuple):
    status: int | None
    """None if it ran out of time; on POSIX, a signal's number negated."""
    output: str
    errors: str


def _end_of(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - _KEPT_BYTES, 0))
    return file.read().decode("utf-8-sig", "replace").strip()


def _end_trees(processes: list[subprocess.Popen]) -> None:
    """Windows has no signal for a group."""
    for process in processes:
        import psutil

        with contextlib.suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    child.kill()
        process.kill()
        process.wait()


def _status(process: subprocess.Popen, timeout: float | None) -> int | None:
    """None if time ran out. Windows does not let Ctrl-C into a wait, so there each is short."""
    last = time.monotonic() + (math.inf if timeout is None else timeout)
    while (left := last - time.monotonic()) > 0:
        with contextlib.suppress(subprocess.TimeoutExpired):
            return process.wait(min(left, 0.2) if sys.platform == "win32" else timeout)
    return None


def _require_plain_words(arguments: list[str]) -> None:
    """Windows hands a batch file to its shell, which no quoting keeps from reading these."""
    if sys.platform == "win32" and arguments[0].lower().rstrip(". ").endswith((".bat", ".cmd")):
        for word in filter(re.compile(r'[&|<>^%!"\r\n]').search, arguments[1:]):
            raise ValueError(f"a batch file would take {word!r} as a command; rename it")


def _end(processes: Iterable[subprocess.Popen]) -> None:
    processes = list(processes)
    if sys.platform == "win32" or not hasattr(os, "killpg"):
        return _end_trees(processes)
    for number in signal.SIGTERM, signal.SIGKILL:
        for process in processes:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, number)
        last = time.monotonic() + _GRACE_SECONDS
        for process in processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(max(last - time.monotonic(), 0))


def end_every_program() -> None:
    """For a process that is about to die: no other thread can start one afterwards."""
    _starting.acquire()
    _end(_running.copy())


class Programs:
    """Those of one run."""

    _over = False

    def run(self, arguments: list[str], timeout: float | None) -> Ended:
        _require_plain_words(arguments)
        # Unlike pipes, files neither fill up nor wait for a child that has inherited them.
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            with _starting:
                if self._over:
                    raise OSError("its run is over")
                process = subprocess.Popen(
                    arguments,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=errors,
                    # So that Ctrl-C reaches only us, and is not taken for the program's failure.
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
                _running[process], status = self, None
            try:
                status = _status(process, timeout)
            finally:
                _end([process] * (status is None))
                del _running[process]
            return Ended(status, _end_of(output), _end_of(errors))

    @contextlib.contextmanager
    def ended_afterwards(self) -> Iterator[None]:
        """Also on a signal to end this process, which would not reach them in their own groups."""

        def end_and_die(number: int, _: Any) -> None:
            end_every_program()
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

        with contextlib.ExitStack() as stack:
            in_main = threading.current_thread() is threading.main_thread()
            for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if in_main else ():
                if (number := getattr(signal, name, 0)) and signal.getsignal(number) == 0:
                    stack.callback(signal.signal, number, signal.signal(number, end_and_die))
            try:
                yield
            finally:
                with _starting:
                    self._over = True
                _end(process for process, owner in _running.copy().items() if owner is self)
