"""Ending the work that other processes are still doing when their run is over."""

import contextlib
import os
import secrets
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future
from pathlib import Path
from typing import TypeVar

import psutil

from bayesrs.running.workers.programs import end_every_program

T = TypeVar("T")

_GRACE_SECONDS = 2.0
_SECONDS_BETWEEN_CHECKS = 0.2


def end_with_parent(parent_id: int) -> None:
    """Make this process and its programs end when its parent does, even by `kill -9`."""

    def watch() -> None:
        _wait_for_end_of(parent_id)
        end_every_program()
        os._exit(1)

    threading.Thread(target=watch, name="bayesrs watcher", daemon=True).start()


def _wait_for_end_of(process_id: int) -> None:
    # `Process.wait` would go on waiting for a dead process until its own parent had noticed.
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(process_id)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_CHECKS)


class EndOfRun:
    """An EndOfRun tells the tasks on a user's pool of processes that they are no longer wanted.

    Such a pool cannot close while a task hangs. The sign is an empty folder, which exists only
    from the end of the run to the end of its last task, so that a killed run leaves none behind.
    """

    def __init__(self) -> None:
        self._sign = Path(tempfile.gettempdir(), f"bayesrs-{secrets.token_hex(16)}")

    def announce(self, unfinished: Collection[Future]) -> None:
        """Show the sign, in the run's process, until these tasks have ended."""

        def remove_sign_after_last(_: Future) -> None:
            if all(future.done() for future in unfinished):
                with contextlib.suppress(OSError):
                    self._sign.rmdir()

        if unfinished:
            # A full disk must not cost the run its result.
            with contextlib.suppress(OSError):
                self._sign.mkdir()
        for future in unfinished:
            future.add_done_callback(remove_sign_after_last)

    def call_interruptibly(self, task: Callable[[], T]) -> T:
        """Call a task in a pool's process, and interrupt it soon after the sign appears."""
        has_ended = threading.Event()
        # The lock keeps an interrupt from coming after the task, where it would break the pool.
        interrupt_lock = threading.Lock()

        def watch() -> None:
            while not has_ended.wait(_SECONDS_BETWEEN_CHECKS):
                if self._sign.exists():
                    break
            has_ended.wait(_GRACE_SECONDS)
            with interrupt_lock:
                if not has_ended.is_set():
                    _interrupt_main_thread()

        threading.Thread(target=watch, name="bayesrs watcher", daemon=True).start()
        try:
            return task()
        finally:
            with interrupt_lock:
                has_ended.set()


def _interrupt_main_thread() -> None:
    """Act as Ctrl-C does, which also ends a call that blocks."""
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
