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
from collections.abc import Iterator, Sequence
from types import FrameType
from typing import IO, NamedTuple

import psutil

_GRACE_SECONDS = 0.5
_LONGEST_WAIT_ON_WINDOWS = 0.2
_KEPT_BYTES = 2**20
_SIGNALS_TO_END = ("SIGTERM", "SIGHUP", "SIGBREAK")
_SPECIAL_IN_A_BATCH_FILE = re.compile(r'[&|<>^%!"\r\n]')

# These are all the programs that this process is running, each with the `Programs` that started it.
_running: dict[subprocess.Popen, "Programs"] = {}
# A worker whose program has been ended must not start another that nothing would end.
_start_lock = threading.RLock()


class Ended(NamedTuple):
    """An Ended holds the exit status and the last output of a program that has ended.

    Attributes:
        status: Its exit status, or None if it ran out of time. On POSIX, that of a program which a
            signal ended is the signal's number, negated.
        output: The end of its standard output.
        errors: The end of its standard error.
    """

    status: int | None
    output: str
    errors: str


class Programs:
    """The Programs of one run are started through this, so that they can be ended with the run."""

    def __init__(self) -> None:
        self._is_over = False

    def run(self, arguments: list[str], timeout: float | None, keeps_all: bool = False) -> Ended:
        """Run a program until it ends, or end it after `timeout` seconds.

        With `keeps_all`, the result has the whole of its standard output.
        """
        _require_safe_for_batch_file(arguments)
        # Unlike pipes, files neither fill up nor wait for a child that has inherited them.
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            program = self._start(arguments, output, errors)
            status = None
            try:
                status = _wait_for(program, timeout)
            finally:
                if status is None:
                    _end([program])
                del _running[program]
            printed = _last_text_in(output, sys.maxsize if keeps_all else _KEPT_BYTES)
            return Ended(status, output=printed, errors=_last_text_in(errors, _KEPT_BYTES))

    def _start(
        self, arguments: list[str], output: IO[bytes], errors: IO[bytes]
    ) -> subprocess.Popen:
        with _start_lock:
            if self._is_over:
                raise OSError("its run is over")
            program = subprocess.Popen(
                arguments,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                # In a group of its own it gets no Ctrl-C, which would be taken for its failure.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            _running[program] = self
        return program

    @contextlib.contextmanager
    def ended_afterwards(self) -> Iterator[None]:
        """End these programs when the block is left, or when a signal ends this process."""
        with _ending_programs_on_signals():
            try:
                yield
            finally:
                with _start_lock:
                    self._is_over = True
                _end([program for program, owner in _running.copy().items() if owner is self])


def end_every_program() -> None:
    """End the programs of a process that is about to die. No other thread can then start one."""
    _start_lock.acquire()
    _end(list(_running.copy()))


@contextlib.contextmanager
def _ending_programs_on_signals() -> Iterator[None]:
    """Handle the signals that would end this process and miss the programs in their own groups.

    A signal that the user handles or ignores is left alone.
    """
    with contextlib.ExitStack() as restore:
        # Only the main thread may set a handler.
        if threading.current_thread() is threading.main_thread():
            for number in signal.Signals:
                if number.name in _SIGNALS_TO_END and signal.getsignal(number) == signal.SIG_DFL:
                    signal.signal(number, _end_programs_and_die)
                    restore.callback(signal.signal, number, signal.SIG_DFL)
        yield


def _end_programs_and_die(number: int, frame: FrameType | None) -> None:
    end_every_program()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _end(programs: Sequence[subprocess.Popen]) -> None:
    """Ask programs and all their descendants to end, and kill those that do not."""
    processes = [process for program in programs for process in _family_of(program)]
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.terminate()
    _wait_briefly_for(programs)
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
    if sys.platform != "win32":
        # psutil cannot trace a process whose parent has ended, but it is still in the group.
        for program in programs:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(program.pid, signal.SIGKILL)
    _wait_briefly_for(programs)


def _family_of(program: subprocess.Popen) -> list[psutil.Process]:
    """Return the program's process and then its descendants.

    In that order, a script is ended before it can go on from a child that was ended.
    """
    try:
        process = psutil.Process(program.pid)
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def _wait_briefly_for(programs: Sequence[subprocess.Popen]) -> None:
    # `psutil.wait_procs` would take their exit statuses, and `Popen` would then report success.
    deadline = time.monotonic() + _GRACE_SECONDS
    for program in programs:
        with contextlib.suppress(subprocess.TimeoutExpired):
            program.wait(max(deadline - time.monotonic(), 0))


def _wait_for(program: subprocess.Popen, timeout: float | None) -> int | None:
    """Return the program's exit status, or None if time ran out."""
    deadline = math.inf if timeout is None else time.monotonic() + timeout
    while time.monotonic() < deadline:
        # Windows lets no Ctrl-C into a wait, so there each is short. Elsewhere a wait with a limit
        # polls, and would see the end of each replication up to 50 ms late.
        seconds = timeout
        if sys.platform == "win32":
            seconds = min(max(deadline - time.monotonic(), 0), _LONGEST_WAIT_ON_WINDOWS)
        with contextlib.suppress(subprocess.TimeoutExpired):
            return program.wait(seconds)
    return None


def _last_text_in(file: IO[bytes], most_bytes: int) -> str:
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - most_bytes, 0))
    return file.read().decode("utf-8-sig", errors="replace").strip()


def _require_safe_for_batch_file(arguments: list[str]) -> None:
    """Refuse what Windows' shell would act on. It runs batch files, and no quoting stops it."""
    name = arguments[0].lower().rstrip(". ")
    if sys.platform == "win32" and name.endswith((".bat", ".cmd")):
        for argument in arguments[1:]:
            if _SPECIAL_IN_A_BATCH_FILE.search(argument):
                raise ValueError(f"a batch file would take {argument!r} as a command; rename it")
