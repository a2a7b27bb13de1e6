"""What `bayesrs select` simulates: a built-in problem, a Python file, or a program on a grid."""

import argparse
import contextlib
import importlib.machinery
import itertools
import math
import re
import sys
import traceback
import types
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

from bayesrs.cli.options import PROBLEMS
from bayesrs.data.alternatives import grid
from bayesrs.running.workers.command import Command

_MODULE = "bayesrs_model"
_RANGE = re.compile(r"{0}\.\.{0}(?::{0})?".format(r"(-?\d{1,100}(?:\.\d{1,100})?)"))


def level_of(text: str) -> Any:
    """A number, if the program would still be given the very text that was typed."""
    for kind in int, float:
        with contextlib.suppress(ValueError):
            if str(kind(text)) == text and text not in ("nan", "inf", "-inf"):
                return kind(text)
    return text


def _factor(text: str) -> tuple[str, list[str]]:
    """A factor's name, and the text of each of its levels or ranges."""
    name, _, levels = text.partition("=")
    if not (name.strip() and all(each := [level.strip() for level in levels.split(",")])):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form staff=2,3,4")
    for own in each:
        # A malformed range is reported now, with the name of its option.
        _levels(own)
    return name.strip(), each


def _levels(text: str) -> Iterable[int | float | str]:
    """5..9 stands for each whole number, and 0.5..2:0.25 has a step.

    A range is not written out, so that `grid` can refuse a vast one before it fills memory.
    """
    if not (match := _RANGE.fullmatch(text)):
        return [level_of(text)]
    exact = [Fraction(number) for number in match.groups("1")]
    scale = math.lcm(*(number.denominator for number in exact))
    first, last, step = (int(number * scale) for number in exact)
    if step <= 0 or last < first or (last - first) % step:
        raise argparse.ArgumentTypeError(
            f"{text!r} must rise to its end in whole steps, as in 5..9 or 0.5..2:0.25"
        )
    scaled = range(first, last + 1, step)
    has_decimals = any("." in number for number in match.groups(""))
    return (number / scale for number in scaled) if has_decimals else scaled


def grid_of(options: argparse.Namespace) -> list[dict[str, Any]]:
    factors = {name: itertools.chain(*map(_levels, texts)) for name, texts in options.grid}
    if len(factors) < len(options.grid):
        raise ValueError("--grid needs each factor once, as in staff=2,3,4")
    return grid(**factors)


def add_grid_option(parser: argparse.ArgumentParser, what: str) -> None:
    options: Any = {"metavar": "FACTOR", "type": _factor, "nargs": "+", "action": "extend"}
    parser.add_argument("--grid", help=f"{what}, as in staff=2,3,4 beds=5..9", **options)


def add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "model",
        metavar="MODEL",
        nargs="?",
        help=f"{', '.join(PROBLEMS)}, or a Python file that defines simulate(alternative, rng) and "
        "alternatives, and optionally goal, delta, objective, constraints, scenarios and "
        "simulate_batch(alternatives, rngs)",
    )
    add(
        "--command",
        metavar="TEMPLATE",
        help="in place of MODEL, a program whose last line is a number or a JSON object, as in "
        "'./sim --staff {staff} --seed {seed}'",
    )
    add_grid_option(parser, "the command's factors and their levels")
    add("--command-timeout", metavar="TIME", help="most time for one run of the command")


def model_of(options: argparse.Namespace) -> Any:
    name = options.model
    if (name is None) == (options.command is None):
        raise ValueError("give a MODEL or --command" + ", not both" * (name is not None))
    if options.command is not None:
        if not options.grid:
            raise ValueError("--command needs --grid, with each factor once, as in staff=2,3,4")
        command = Command(options.command, options.command_timeout)
        return types.SimpleNamespace(simulate=command, alternatives=grid_of(options))
    if options.grid or options.command_timeout:
        raise ValueError("--grid and --command-timeout are for --command; a MODEL has its own")
    return model_named(name)


def model_named(name: str) -> Any:
    if name in PROBLEMS:
        return PROBLEMS[name]()
    if not Path(name).is_file():
        raise ValueError(
            f"MODEL must be {', '.join(PROBLEMS)} or a Python file; there is no file {name!r}"
        )
    return load_model(Path(name))


def load_model(path: Path) -> types.ModuleType:
    """Run the file, which must define `simulate` and `alternatives`."""
    import cloudpickle

    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    module.__file__ = source = str(path.resolve())
    sys.path.insert(0, str(path.resolve().parent))
    try:
        importlib.machinery.SourceFileLoader(_MODULE, source).exec_module(module)
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename == source
        ]
        where = f"{path}, line {lines[-1]}" if lines else path
        raise ValueError(f"{where}: {type(error).__name__}: {error}") from None
    if missing := [name for name in ("simulate", "alternatives") if not hasattr(module, name)]:
        raise ValueError(
            f"{path} does not define {' or '.join(missing)}; it needs simulate(alternative, rng) "
            "and a list or dict called alternatives"
        )
    # Worker processes cannot import a module that has no importable name.
    cloudpickle.register_pickle_by_value(module)
    return module
