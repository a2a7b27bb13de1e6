"""The `bayesrs` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from bayesrs._version import __version__
from bayesrs.cli import compare, select
from bayesrs.running.simulator import SimulationError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayesrs: error: {message} (see '{self.prog} --help')\n")


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"bayesrs: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="bayesrs", description="Bayesian ranking and selection.")
    parser.add_argument("--version", action="version", version=f"bayesrs {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (select, compare):
        command.register(commands)
    options = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            options.run(options)
    except (ValueError, SimulationError) as error:
        print(f"bayesrs: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("bayesrs: interrupted", file=sys.stderr)
        return 130
    return 0
