"""The options that say what a good selection is."""

import argparse
import re
from typing import Any

from bayesrs.criteria.limits import AtLeast, AtMost, Constraint

_REQUIREMENT = re.compile(r"\s*(.+?)\s*(<=|>=|≤|≥|<|>)\s*(\S+?)\s*(?:(?:\+/?-|±)\s*(\S+))?\s*")


def delta(text: str) -> float | str:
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
