"""Under scenarios, each name in the data is a pair of a design and a scenario."""

import dataclasses
from collections.abc import Mapping

import pandas as pd

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.data.scenarios import Scenarios
from bayesrs.tables.names import held_names
from bayesrs.tables.samples import Reading


def unnested(data: object, scenarios: Scenarios) -> object:
    """Turn {design: {scenario: values}} into {(design, scenario): values}. Other data stay."""
    if not isinstance(data, Mapping):
        return data
    known = set(scenarios.names)
    if not all(isinstance(inner, Mapping) and inner.keys() & known for inner in data.values()):
        return data
    return {
        (design, scenario): values
        for design, inner in data.items()
        for scenario, values in inner.items()
    }


def in_scenarios(
    reading: Reading, designs: pd.Index | None, scenarios: Scenarios | None
) -> Reading:
    """Return the reading with the names that any known designs and scenarios go by."""
    pairs = reading.replications.names.tolist()
    if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError(
            "with scenarios the data must say which each replication had: give a long table with "
            "a column for that, as scenario=, or a dict {(name, scenario): values}"
        )
    if scenarios is None:
        scenarios = Scenarios(list(dict.fromkeys(scenario for _, scenario in pairs)))

    as_read = list(dict.fromkeys(design for design, _ in pairs))
    as_held = _checks.labels(as_read, len(as_read))
    if designs is not None:
        as_held = held_names(as_held, reading.factors, designs)
    held_name = dict(zip(as_read, as_held, strict=True))
    names = [(held_name[design], scenarios.name_for(level)) for design, level in pairs]
    renamed = reading.renamed(_checks.labels(names, len(names)))
    return dataclasses.replace(renamed, scenarios=scenarios)


def require_every_scenario(
    data: Replications, problem: SelectionProblem, each_design: bool
) -> None:
    """Refuse data that lack a scenario: for any design if `each_design`, or else for all.

    A design's value needs every scenario, unless a prior predicts it from other designs.
    """
    assert problem.scenarios is not None
    names = problem.scenarios.names
    counts = data.moments.n.reshape(len(problem.designs), len(names))
    for name, counts_by_design in zip(names, counts.T, strict=True):
        lacking = problem.designs[counts_by_design == 0]
        all_lack_it = len(lacking) == len(problem.designs)
        if all_lack_it or (each_design and len(lacking)):
            whose = "" if all_lack_it else f" for {_checks.listed(lacking)}"
            raise ValueError(
                f"the scenario {name!r} is missing from the data{whose}; run it, or leave it out"
            )
