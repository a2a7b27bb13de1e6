"""Every public name, method, parameter and flag of the bayesrs that is first on the path.

Run this file with a release on the path, and its folder as the argument.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import sys
from pathlib import Path

import bayesrs as brs
from bayesrs import cli

MODULES = "allocation stopping classical rates frequentist frequentist.noise problems plots"
# Only the package makes these, so their constructors are not public.
MADE_BY_US = "Posterior", "LearnedPosterior", "Selection"


def _parameters(function):
    """Each one's name, kind and default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        f"{p.name}:{p.kind.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in parameters
    ]


def _members(kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    builtin = {name for base in (tuple, Exception) if issubclass(kind, base) for name in dir(base)}
    for name in sorted({*dir(kind), *fields} - builtin):
        if name[0] != "_":
            member = getattr(kind, name, None)
            yield name, _parameters(member) if inspect.isfunction(member) else []


def names():
    found, modules = {}, MODULES.split() + ["functional"] * hasattr(brs, "functional")
    for module in [brs, *(importlib.import_module(f"bayesrs.{name}") for name in modules)]:
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _parameters(item) if callable(item) and name not in MADE_BY_US else []
            if inspect.isclass(item):
                found |= {f"{path}.{member}": own for member, own in _members(item)}
    return found


def flags():
    commands = argparse.ArgumentParser().add_subparsers()
    for command in cli.analyze, cli.select, cli.compare:
        command.register(commands)
    return {
        f"{name} {flag}": sorted(action.choices or [])
        for name, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings
    }


def write(path, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1], "interface.json"), names())
    write(Path(sys.argv[1], "flags.json"), flags())
