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


def _report(kind: str, message: object) -> None:
    # A question's options are to be copied as they stand, one line each.
    asks = isinstance(message, AmbiguousTableError)
    lines = str(message).split("\n") if asks else [reworded(" ".join(str(message).split()))]
    print(f"bayesrs: {kind}:", "\n".join(map(_checks.printable, lines)), file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _report("error", f"{message} (see '{self.prog} --help')")
        self.exit(2)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            # A name that the terminal's encoding lacks is no reason to fail.
            stream.reconfigure(errors=_display.SPELLED_OUT)
    parser = _Parser(prog="bayesrs", description="Bayesian ranking and selection.")
    parser.add_argument("--version", action="version", version=f"bayesrs {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (analyze, select, by_hand, compare):
        command.register(commands)
    options = parser.parse_args(arguments)
    options.typed = sys.argv[1:] if arguments is None else list(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            options.run(options)
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        _report("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 2
    except (ValueError, TypeError, SimulationError, argparse.ArgumentTypeError) as error:
        _report("error", error)
        return 2
    except KeyboardInterrupt:
        resumable = getattr(options, "checkpoint", None)
        _report("interrupted", "repeat the command to resume" if resumable else "nothing was saved")
        return 130
    return 0
