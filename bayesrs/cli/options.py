"""Options that several commands share."""

import argparse
import dataclasses
import re
from collections.abc import Callable
from typing import Any

from bayesrs import problems
from bayesrs.cli.procedures import argument
from bayesrs.criteria.limits import AtLeast, AtMost, Constraint
from bayesrs.data.scenarios import Scenarios
from bayesrs.data.tails import Quantile, TailMean
from bayesrs.models.surface.prior import GaussianProcess

PROBLEMS: dict[str, Callable[[], problems.Problem]] = {
    "inventory": problems.inventory,
    "inventory-grid": problems.inventory_grid,
    "flow-line": problems.flow_line,
    "clinic": problems.clinic,
}
_REQUIREMENT = re.compile(r"\s*(.+?)\s*(<=|>=|≤|≥|<|>)\s*(\S+?)\s*(?:(?:\+/?-|±)\s*(\S+))?\s*")
_QUANTILE = re.compile(r"q(\d*\.\d+|[01])\((.+)\)")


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


def delta_or_share(text: str) -> float | str | dict[str, float]:
    """For argparse, whose errors name a type by its function."""
    if "=" in text:
        return {name: float(size) for name, size in pairs_in(text).items()}
    return text if text.strip().endswith("%") else float(text)


def pairs_in(text: str) -> dict[str, str]:
    parts = [part.rpartition("=") for part in text.split(",")]
    pairs = {name.strip(): value.strip() for name, _, value in parts}
    if len(pairs) < len(parts) or not (all(pairs) and all(pairs.values())):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form a=1,b=2, each name once")
    return pairs


def _requirement(text: str) -> tuple[str, Constraint]:
    problem = f"{text!r} is not of the form 'wait<=5', or with a tolerance 'wait<=5+-0.1'"
    if not (match := _REQUIREMENT.fullmatch(text)):
        raise argparse.ArgumentTypeError(f"{problem}; in a shell, put it in quotes")
    kind = AtMost if match[2][0] in "<≤" else AtLeast
    try:
        limit = kind(float(match[3]), float(match[4] or 0))
    except ValueError:
        raise argparse.ArgumentTypeError(problem) from None
    if not (tail := _QUANTILE.fullmatch(match[1])):
        return match[1], limit
    try:
        return tail[2].strip(), dataclasses.replace(limit, quantile=float(tail[1]))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_goal_options(parser: argparse.ArgumentParser, scenarios: str) -> None:
    add = parser.add_argument
    add(
        "--objective",
        metavar="NAME",
        action="append",
        help="the response to optimise, if there are several; for a Pareto set repeat it as "
        "NAME:min or NAME:max, with --delta cost=50,wait=0.2",
    )
    tail = parser.add_mutually_exclusive_group().add_argument
    tail("--quantile", metavar="Q", type=float, help="go by this quantile over the replications")
    tail("--tail-mean", metavar="Q", type=float, help="go by the mean of the worst 1 - Q of them")
    add("--control", metavar="NAME", help="today's design, to keep unless another is better")
    add("--scenario", metavar="SCENARIOS", help=scenarios)
    add("--weights", type=pairs_in, help="of the scenarios, as in quiet=3,busy=1 (default: worst)")
    add(
        "--require",
        metavar="LIMIT",
        type=_requirement,
        action="append",
        help="a limit on a response's mean, with any tolerance, as in 'wait<=5+-0.1', or on its "
        "quantile, as in 'q0.95(wait)<=20+-1'; repeatable",
    )
    add("--top", metavar="M", type=int, help="select the best M")


def objective_of(options: argparse.Namespace, otherwise: Any = None) -> Any:
    """As `select` takes it. Of several names without a direction, the last counts."""
    parts = [name.rpartition(":") for name in options.objective or ()]
    goals = {name: goal for name, _, goal in parts if name and goal in ("min", "max")}
    if goals and len(goals) < len(parts):
        raise ValueError("give each --objective once, and with its direction, as in cost:min")
    if options.minimize and set(goals.values()) - {"min"}:
        raise ValueError("--minimize contradicts --objective NAME:max")
    objective = goals or (options.objective[-1] if options.objective else otherwise)
    if options.quantile is options.tail_mean is None:
        return objective
    if isinstance(objective, dict) and len(objective) > 1:
        raise ValueError("--quantile and --tail-mean are for one objective")
    level = options.tail_mean if options.quantile is None else options.quantile
    kind = TailMean if options.quantile is None else Quantile
    if isinstance(objective, dict):
        return {kind(level, getattr(name, "of", name)): goal for name, goal in objective.items()}
    return kind(level, getattr(objective, "of", objective))


def scenarios_of(options: argparse.Namespace, values: Any) -> Scenarios | None:
    """With any weights."""
    if values is None and options.weights:
        raise ValueError("--weights needs --scenario")
    if values is None or options.weights is None:
        return values if isinstance(values, Scenarios | None) else Scenarios(values)
    given = values if isinstance(values, Scenarios) else Scenarios(values)
    return Scenarios(given.values, {given._named(n): float(w) for n, w in options.weights.items()})


def constraints_of(options: argparse.Namespace, otherwise: Any) -> Any:
    """A limit that is given for a response replaces those that it has `otherwise`."""
    given: dict[str, list[Constraint]] = {}
    for name, limit in options.require or ():
        given.setdefault(name, []).append(limit)
    return {**(otherwise or {}), **given} if given else otherwise
