"""The options that say what is good: objectives, tails, limits, a control and scenarios."""

import argparse
import dataclasses
import re
from collections.abc import Mapping

from bayesrs.cli.options import pairs_in
from bayesrs.criteria.limits import AtLeast, AtMost, Constraint
from bayesrs.data.scenarios import Scenarios
from bayesrs.data.tails import Quantile, Tail, TailMean
from bayesrs.procedures.setting import ConstraintsArgument, ObjectiveArgument

_REQUIREMENT = re.compile(
    r"\s*(?P<measure>.+?)\s*(?P<relation><=|>=|≤|≥|<|>)\s*(?P<limit>\S+?)"
    r"\s*(?:(?:\+/?-|±)\s*(?P<tolerance>\S+))?\s*"
)
_QUANTILE = re.compile(r"q(?P<level>\d*\.\d+|[01])\((?P<response>.+)\)")


def add_goal_options(parser: argparse.ArgumentParser, scenario_help: str) -> None:
    add = parser.add_argument
    add(
        "--objective",
        metavar="NAME",
        action="append",
        help="the response to optimise, if there are several; for a Pareto set repeat it as "
        "NAME:min or NAME:max, with --delta cost=50,wait=0.2",
    )
    tails = parser.add_mutually_exclusive_group()
    tails.add_argument(
        "--quantile", metavar="Q", type=float, help="go by this quantile over the replications"
    )
    tails.add_argument(
        "--tail-mean", metavar="Q", type=float, help="go by the mean of the worst 1 - Q of them"
    )
    add("--control", metavar="NAME", help="today's design, to keep unless another is better")
    add("--scenario", metavar="SCENARIOS", help=scenario_help)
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


def _requirement(text: str) -> tuple[str, Constraint]:
    """Parse one --require into a response's name and its limit."""
    malformed = f"{text!r} is not of the form 'wait<=5', or with a tolerance 'wait<=5+-0.1'"
    parts = _REQUIREMENT.fullmatch(text)
    if parts is None:
        raise argparse.ArgumentTypeError(f"{malformed}; in a shell, put it in quotes")
    kind = AtMost if parts["relation"] in ("<=", "≤", "<") else AtLeast
    try:
        limit = kind(float(parts["limit"]), float(parts["tolerance"] or 0))
    except ValueError:
        raise argparse.ArgumentTypeError(malformed) from None
    quantile = _QUANTILE.fullmatch(parts["measure"])
    if quantile is None:
        return parts["measure"], limit
    try:
        limit = dataclasses.replace(limit, quantile=float(quantile["level"]))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return quantile["response"].strip(), limit


def objective_of(options: argparse.Namespace, default: ObjectiveArgument) -> ObjectiveArgument:
    """Return the objective that the options state, or else the default, with any tail applied."""
    objective = _stated_objective(options) if options.objective else default
    if options.quantile is None and options.tail_mean is None:
        return objective
    if not isinstance(objective, Mapping):
        return _tail_of(objective, options)
    if len(objective) > 1:
        raise ValueError("--quantile and --tail-mean are for one objective")
    return {_tail_of(measure, options): goal for measure, goal in objective.items()}


def _stated_objective(options: argparse.Namespace) -> ObjectiveArgument:
    """Return what --objective states. Of several names without a direction, the last counts."""
    goals: dict[str | Tail, str] = {}
    for text in options.objective:
        name, _, goal = text.rpartition(":")
        if name and goal in ("min", "max"):
            goals[name] = goal
    if not goals:
        return options.objective[-1]
    if len(goals) < len(options.objective):
        raise ValueError("give each --objective once, and with its direction, as in cost:min")
    if options.minimize and "max" in goals.values():
        raise ValueError("--minimize contradicts --objective NAME:max")
    return goals


def _tail_of(measure: str | Tail | None, options: argparse.Namespace) -> Tail:
    """Return the tail that the options state, of this response or in place of this other tail."""
    response = measure.of if isinstance(measure, Tail) else measure
    if options.quantile is not None:
        return Quantile(options.quantile, response)
    return TailMean(options.tail_mean, response)


def scenarios_of(
    options: argparse.Namespace, values: Scenarios | Mapping[str, object] | None
) -> Scenarios | None:
    """Return these scenarios, with the weights of any --weights."""
    if values is None:
        if options.weights:
            raise ValueError("--weights needs --scenario")
        return None
    scenarios = values if isinstance(values, Scenarios) else Scenarios(values)
    if options.weights is None:
        return scenarios
    weights = {scenarios.name_for(name): float(text) for name, text in options.weights.items()}
    return Scenarios(scenarios.values, weights)


def constraints_of(
    options: argparse.Namespace, default: ConstraintsArgument
) -> ConstraintsArgument:
    """Return the default limits, with those of a response replaced by any --require on it."""
    if not options.require:
        return default
    required: dict[str, list[Constraint]] = {}
    for response, limit in options.require:
        required.setdefault(response, []).append(limit)
    return {**(default or {}), **required}
