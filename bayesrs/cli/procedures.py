"""Procedures by their names on the command line."""

import argparse
import functools
import inspect
import json
import re
from collections.abc import Callable, Iterable
from typing import Any

from bayesrs import _checks, classical
from bayesrs.procedures.bayesian import Bayesian
from bayesrs.procedures.guaranteed.procedure import Guaranteed
from bayesrs.procedures.protocol import Procedure, ProcedureSettings

PROCEDURES: dict[str, Callable[..., ProcedureSettings]] = {
    "bayesian": Bayesian,
    "guaranteed": Guaranteed,
    **{
        re.sub("(?<=.)(?=[A-Z][a-z])", "-", name).lower(): getattr(classical, name)
        for name in sorted(classical.__all__)
        if name[0].isupper()
    },
    "bootstrap": functools.partial(classical.Bootstrap, n0=10),
}
_FLAGS = "confidence", "n0", "batch", "allocation", "stopping", "top", "bounds", "budget", "prior"


def argument(text: str) -> tuple[str, Any]:
    """For argparse: NAME=VALUE, where the value is a number, true, false, [a list] or a word."""
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form variance=4")
    try:
        return name, json.loads(value.lower())
    except ValueError:
        return name, value


def arguments_of(name: str) -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(PROCEDURES[name]).parameters)


def require_taken(names: Iterable[str], options: argparse.Namespace) -> None:
    """Each --set, and --bounds, must be for at least one of these procedures."""
    taken = {own: None for name in names for own in arguments_of(name)}
    if options.bounds and "bounds" not in taken:
        raise ValueError("--bounds is for guaranteed, which is not among the procedures")
    for name, _ in options.set:
        if name not in taken:
            raise ValueError(f"--set takes {_checks.listed(taken, 20)} here, not {name!r}")


def procedure_named(
    name: str, delta: float | str, options: argparse.Namespace, **rules: Any
) -> Procedure:
    """With those of the options that were given and that it takes."""
    flags = {flag: getattr(options, flag, None) for flag in _FLAGS}
    values, taken = flags | {"delta": delta} | dict(options.set) | rules, arguments_of(name)
    given = {key: value for key, value in values.items() if key in taken and value is not None}
    for key, parameter in taken.items():
        if key not in given and parameter.default is parameter.empty:
            raise ValueError(
                f"{name} needs {f'--{key} ' if key in _FLAGS else f'--set {key}='}VALUE"
            )
    try:
        return PROCEDURES[name](**given)
    except TypeError as error:
        raise ValueError(f"{name}: {error}") from error
