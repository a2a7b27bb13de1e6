"""Ending work that outlives its run, as Ctrl-C would end it."""

import _thread
import contextlib
import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

GRACE_SECONDS, _TICK = 2.0, 0.2


def started(work: Callable[[], object]) -> threading.Thread:
    thread = threading.Thread(target=work, name="bayesrs worker", daemon=True)
    thread.start()
    return thread


def _interrupt(thread: threading.Thread) -> None:
    """It takes effect at the thread's next line of Python, so after any call that blocks."""
    if thread.is_alive() and hasattr(ctypes, "pythonapi"):
        error = ctypes.py_object(KeyboardInterrupt)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), error)


def end_stragglers(threads: Iterable[threading.Thread]) -> None:
    last = time.monotonic() + GRACE_SECONDS
    for thread in threads:
        thread.join(max(last - time.monotonic(), 0))
        _interrupt(thread)


def _watched(task: Callable[[], Any], is_over: Callable[[], bool], end: Callable[[], None]) -> Any:
    """`end` is called only while the task is running."""
    done, guard = threading.Event(), threading.Lock()

    def watch() -> None:
        while not (done.wait(_TICK) or is_over()):
            pass
        done.wait(GRACE_SECONDS)
        with guard:
            if not done.is_set():
                end()

    started(watch)
    try:
        return task()
    finally:
        with guard:
            done.set()


def call_here(task: Callable[[], Any], is_over: threading.Event) -> Any:
    this = threading.current_thread()
    return _watched(task, is_over.is_set, lambda: _interrupt(this))


def call_while_there_is(path: str, task: Callable[[], Any]) -> Any:
    """On the main thread of a pool's process, where a signal also ends a call that blocks."""
    this = threading.get_ident()

    def end() -> None:
        if hasattr(signal, "pthread_kill"):
            signal.pthread_kill(this, signal.SIGINT)
        else:
            _thread.interrupt_main()

    return _watched(task, lambda: not os.path.exists(path), end)


def wait_for_end_of(parent: int) -> None:
    if sys.platform == "win32":
        import psutil

        # There, a process keeps its parent's number after the parent has ended.
        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
        return
    while os.getppid() == parent:
        time.sleep(_TICK)
