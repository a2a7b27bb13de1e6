"""Options that several commands share."""

import argparse
import re
from collections.abc import Callable
from typing import Any

from bayesrs import problems
from bayesrs.cli.procedures import argument
from bayesrs.criteria.limits import AtLeast, AtMost, Constraint
from bayesrs.models.surface.prior import GaussianProcess

PROBLEMS: dict[str, Callable[[], problems.Problem]] = {
    "inventory": problems.inventory,
    "inventory-grid": problems.inventory_grid,
    "flow-line": problems.flow_line,
    "clinic": problems.clinic,
}
_REQUIREMENT = re.compile(r"\s*(.+?)\s*(<=|>=|≤|≥|<|>)\s*(\S+?)\s*(?:(?:\+/?-|±)\s*(\S+))?\s*")


def batch(text: str) -> int | str:
    """For argparse, whose errors name a type by its function."""
    return text if text == "auto" else int(text)


def add_run_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--confidence", type=float, default=0.95, help="PGS to reach (default: 0.95)")
    add("--n0", type=int, help="first replications of each (default: the procedure's, mostly 10)")
    add(
        "--batch",
        type=batch,
        help="replications between looks, or auto (default: 1; guaranteed: auto)",
    )
    add_bounds_option(parser)
    add(
        "--set",
        metavar="NAME=VALUE",
        type=argument,
        action="append",
        default=[],
        help="another argument of a procedure, as in variance=4 or theta=2; may be repeated",
    )
    add("--budget", type=int, help="most replications to spend in a run")
    add("--seed", type=int, default=0, help="seed of the random streams (default: 0)")
    add("--crn", action="store_true", help="use common random numbers")
    add("--no-progress", action="store_true", help="show no progress bar")


def add_bounds_option(parser: argparse.ArgumentParser) -> None:
    described = "limits on every output, so that the proof holds for outputs of any law"
    parser.add_argument("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help=described)


def _prior(name: str) -> GaussianProcess:
    if name != "gp":
        raise argparse.ArgumentTypeError(f"the only prior is gp, not {name!r}")
    return GaussianProcess()


def add_prior_option(parser: argparse.ArgumentParser) -> None:
    described = "share information between designs with similar factors, so that most need no run"
    parser.add_argument("--prior", type=_prior, metavar="gp", help=described)


def add_command(
    commands: Any, name: str, run: Callable[[argparse.Namespace], None], summary: str, example: str
) -> argparse.ArgumentParser:
    description, epilog = f"{summary.capitalize()}.", f"example: bayesrs {name} {example}"
    parser = commands.add_parser(name, help=summary, description=description, epilog=epilog)
    parser.set_defaults(run=run)
    return parser


def delta_or_share(text: str) -> float | str:
    """For argparse, whose errors name a type by its function."""
    return text if text.strip().endswith("%") else float(text)


def _requirement(text: str) -> tuple[str, Constraint]:
    problem = f"{text!r} is not of the form 'wait<=5', or with a tolerance 'wait<=5+-0.1'"
    if not (match := _REQUIREMENT.fullmatch(text)):
        raise argparse.ArgumentTypeError(f"{problem}; in a shell, put it in quotes")
    kind = AtMost if match[2][0] in "<≤" else AtLeast
    try:
        return match[1], kind(float(match[3]), float(match[4] or 0))
    except ValueError:
        raise argparse.ArgumentTypeError(problem) from None


def add_goal_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--objective", metavar="NAME", help="the response to optimise, if there are several")
    add(
        "--require",
        metavar="LIMIT",
        type=_requirement,
        action="append",
        help="a limit on a response's mean, with any tolerance, as in 'wait<=5+-0.1'; repeatable",
    )
    add("--top", metavar="M", type=int, help="select the best M")


def constraints_of(options: argparse.Namespace, otherwise: Any) -> Any:
    """A limit that is given for a response replaces those that it has `otherwise`."""
    given: dict[str, list[Constraint]] = {}
    for name, limit in options.require or ():
        given.setdefault(name, []).append(limit)
    return {**(otherwise or {}), **given} if given else otherwise
