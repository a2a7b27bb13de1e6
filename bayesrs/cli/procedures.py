"""Procedures by their names on the command line."""

import argparse
import functools
import inspect
import json
import re
from collections.abc import Callable, Iterable
from typing import Protocol, runtime_checkable

from bayesrs import _checks, classical
from bayesrs.procedures.bayesian import Bayesian
from bayesrs.procedures.guaranteed.procedure import Guaranteed
from bayesrs.procedures.protocol import ProcedureSettings

_START_OF_LATER_WORD = re.compile("(?<=.)(?=[A-Z][a-z])")


def _classical_procedures() -> dict[str, type[ProcedureSettings]]:
    """Return each class of `bayesrs.classical`, by its name in lower case with hyphens."""
    class_names = [name for name in sorted(classical.__all__) if name[0].isupper()]
    return {
        _START_OF_LATER_WORD.sub("-", name).lower(): getattr(classical, name)
        for name in class_names
    }


PROCEDURES: dict[str, Callable[..., ProcedureSettings]] = {
    "bayesian": Bayesian,
    "guaranteed": Guaranteed,
    **_classical_procedures(),
    "bootstrap": functools.partial(classical.Bootstrap, n0=10),
}
# These arguments of procedures have options of their own. Any other is given by --set.
_FLAGS = ("confidence", "n0", "batch", "allocation", "stopping", "top", "bounds", "budget", "prior")


def argument(text: str) -> tuple[str, object]:
    """Parse NAME=VALUE, where the value is a number, true, false, [a list] or a word."""
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form variance=4")
    try:
        return name, json.loads(value.lower())
    except ValueError:
        return name, value


def arguments_of(name: str) -> dict[str, inspect.Parameter]:
    """Return the arguments that the procedure of this name takes."""
    return dict(inspect.signature(PROCEDURES[name]).parameters)


def require_taken(names: Iterable[str], options: argparse.Namespace) -> None:
    """Refuse a --set or --bounds that is for none of these procedures."""
    taken: dict[str, inspect.Parameter] = {}
    for name in names:
        taken.update(arguments_of(name))
    if options.bounds and "bounds" not in taken:
        raise ValueError("--bounds is for guaranteed, which is not among the procedures")
    for keyword, _ in options.set:
        if keyword not in taken:
            raise ValueError(f"--set takes {_checks.listed(taken, 20)} here, not {keyword!r}")


def procedure_named(
    name: str, delta: float | str, options: argparse.Namespace, **rules: str | None
) -> ProcedureSettings:
    """Return the procedure, with those of the options that were given and that it takes.

    --set overrides the other options, and `rules` override --set.
    """
    offered = {flag: value for flag, value in vars(options).items() if flag in _FLAGS}
    offered["delta"] = delta
    offered.update(options.set)
    offered.update(rules)
    arguments = {}
    for keyword, parameter in arguments_of(name).items():
        if offered.get(keyword) is not None:
            arguments[keyword] = offered[keyword]
        elif parameter.default is parameter.empty:
            option = f"--{keyword} VALUE" if keyword in _FLAGS else f"--set {keyword}=VALUE"
            raise ValueError(f"{name} needs {option}")
    try:
        return PROCEDURES[name](**arguments)
    except TypeError as error:
        raise ValueError(f"{name}: {error}") from error


@runtime_checkable
class _HasBatch(Protocol):
    batch: int | str


def batch_of(procedure: ProcedureSettings, default: int) -> int | str:
    """Return the procedure's batch, which may be "auto", or the default if it has none."""
    return procedure.batch if isinstance(procedure, _HasBatch) else default
