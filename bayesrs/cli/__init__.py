"""The `bayesrs` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from bayesrs import _checks, _display
from bayesrs._version import __version__
from bayesrs.cli import analyze, by_hand, compare, select
from bayesrs.cli.output import reworded
from bayesrs.running.workers.failures import SimulationError
from bayesrs.tables.options import AmbiguousTableError

# The last two exit statuses are those that a shell gives for SIGINT and SIGPIPE.
_SUCCESS = 0
_ERROR = 2
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or the process's own, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A name that the terminal's encoding lacks is no reason to fail.
            stream.reconfigure(errors=_display.SPELLED_OUT)
    typed = sys.argv[1:] if arguments is None else list(arguments)
    options = _parser().parse_args(typed)
    options.typed = typed
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            options.run(options)
            sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes standard output as it exits, which would fail once more.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except OSError as error:
        _report("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return _ERROR
    except (ValueError, TypeError, SimulationError, argparse.ArgumentTypeError) as error:
        _report("error", error)
        return _ERROR
    except KeyboardInterrupt:
        can_resume = "checkpoint" in options and options.checkpoint
        remedy = "repeat the command to resume" if can_resume else "nothing was saved"
        _report("interrupted", remedy)
        return _INTERRUPTED
    return _SUCCESS


class _Parser(argparse.ArgumentParser):
    """This parser reports a mistake in one line, like any other error."""

    def error(self, message: str) -> NoReturn:
        _report("error", f"{message} (see '{self.prog} --help')")
        self.exit(_ERROR)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="bayesrs", description="Bayesian ranking and selection.")
    parser.add_argument("--version", action="version", version=f"bayesrs {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    analyze.register(commands)
    select.register(commands)
    by_hand.register(commands)
    compare.register(commands)
    return parser


def _show_warning(message: Warning | str, *_origin: object, **_more: object) -> None:
    _report("warning", message)


def _report(kind: str, message: object) -> None:
    """Print an error or a warning, in the command's own terms."""
    if isinstance(message, AmbiguousTableError):
        # A question's options are to be copied as they stand, one line each.
        lines = str(message).split("\n")
    else:
        one_line = " ".join(str(message).split())
        lines = [reworded(one_line)]
    text = "\n".join(_checks.printable(line) for line in lines)
    print(f"bayesrs: {kind}: {text}", file=sys.stderr)
