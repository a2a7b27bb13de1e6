"""Data under scenarios, whose names are pairs of a design and a scenario."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.data.scenarios import Scenarios
from bayesrs.tables.names import held_names
from bayesrs.tables.samples import Reading


def unnested(data: Any, scenarios: Scenarios) -> Any:
    """From {design: {scenario: values}}."""
    known = set(scenarios.names)
    if not isinstance(data, Mapping):
        return data
    if not all(isinstance(own, Mapping) and own.keys() & known for own in data.values()):
        return data
    return {(design, name): values for design, own in data.items() for name, values in own.items()}


def in_scenarios(reading: Reading, designs: pd.Index | None, scenarios: Any) -> Reading:
    """With the names that the scenarios, and any designs, are known by."""
    pairs = reading._data.names.tolist()
    if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError(
            "with scenarios the data must say which each replication had: give a long table with "
            "a column for that, as scenario=, or a dict {(name, scenario): values}"
        )
    scenarios = scenarios or Scenarios(list(dict.fromkeys(own for _, own in pairs)))
    read = _checks.labels(own := list(dict.fromkeys(design for design, _ in pairs)), len(own))
    held = read if designs is None else held_names(read, reading._factors, designs)
    renamed = dict(zip(own, held, strict=True))
    names = [(renamed[design], scenarios._named(level)) for design, level in pairs]
    return reading._with(names=_checks.labels(names, len(names)))._under(scenarios)


def require_every_scenario(
    data: Replications, problem: SelectionProblem, each_design: bool
) -> None:
    """A design's value needs them all, unless a prior predicts it from other designs."""
    assert problem.scenarios is not None
    n, names = problem.scenarios.across.split(data.moments.n), problem.scenarios.names
    for column, name in enumerate(names):
        lacking = problem.designs[n[:, column] == 0]
        if len(lacking) == len(n) or (each_design and len(lacking)):
            whose = f" for {_checks.listed(lacking)}" * (len(lacking) < len(n))
            raise ValueError(
                f"the scenario {name!r} is missing from the data{whose}; run it, or leave it out"
            )
