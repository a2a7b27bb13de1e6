"""What becomes of a replication that gives no value."""

import functools
import os
import pickle
import traceback
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayesrs import _checks

_PACKAGE_FOLDER = f"{Path(__file__).parents[2]}{os.sep}"


class SimulationError(RuntimeError):
    """A replication failed.

    Attributes:
        alternative: The name of the alternative that was being simulated.
        replication: The number of the replication, from 0; None for a pilot run.
        data: The observations collected so far, laid out like `Selection.data`.
    """

    alternative: Hashable
    replication: int | None
    data: pd.DataFrame


class InvalidOutputError(SimulationError, ValueError):
    """The simulator returned something other than a finite number, or a mapping of them."""


def summary_of(error: BaseException, source: str = "") -> str:
    """Return an error's type and text, and the last line that it passed in the user's first file.

    `source` stands in for that file's name, which code may lose on its way to a worker.
    """
    summary = f"{type(error).__name__}: {error}"
    users_frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((_PACKAGE_FOLDER, "<frozen"))
    ]
    if not users_frames:
        return summary
    filename = users_frames[0].filename
    line_numbers = [frame.lineno for frame in users_frames if frame.filename == filename]
    if source and filename.startswith("<"):
        filename = source
    return f"{summary} ({os.path.basename(filename)}, line {line_numbers[-1]})"


def source_of(function: Callable[..., object]) -> str:
    """Return the name of the file that defines a function or a callable object, or else ""."""
    if isinstance(function, functools.partial):
        function = function.func
    for candidate in function, type(function).__call__:
        code = getattr(candidate, "__code__", None)
        if code is not None:
            return code.co_filename
    return ""


class Failure(NamedTuple):
    """A Failure stands in place of the output of a replication that gave none.

    Attributes:
        what: What happened, as words that follow "replication 3 of alternative 'a'".
        kind: The class of the error to raise if the failure ends the run.
        cause: The error that the simulator or its worker raised.
        final: Whether no other stream may replace it, since the fault is not the stream's.
    """

    what: str
    kind: type[SimulationError] = SimulationError
    cause: BaseException | None = None
    final: bool = False

    def error(
        self, name: Hashable, replication: int | None, more: str = "", which: str = ""
    ) -> SimulationError:
        """Return the error that ends a run, with `more` at the end of its message.

        `which` says what failed, if that was no replication.
        """
        name = _checks.plain(name)
        which = which or f"replication {replication}"
        error = self.kind(f"{which} of alternative {name!r} {self.what}{more}")
        error.alternative = name
        error.replication = replication
        error.__cause__ = self.cause
        return error

    def __reduce__(self) -> tuple[type["Failure"], tuple[object, ...]]:
        cause = None if self.cause is None else _picklable_copy(self.cause)
        return Failure, (self.what, self.kind, cause, self.final)


def _picklable_copy(error: BaseException) -> BaseException:
    """Return a copy of the error with its traceback as a note, since pickling drops a traceback."""
    trace = "".join(traceback.format_exception(error))
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        # Some exceptions do not survive pickling at all.
        copy = RuntimeError(repr(error))
    copy.add_note(f"In the worker:\n{trace}")
    return copy
