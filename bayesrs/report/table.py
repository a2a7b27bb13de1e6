"""The report's table of the alternatives.

To add a column, write a function that yields it, and give that its place in `columns`. A function
yields nothing where its column does not apply. Cells are plain text, which the page escapes.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.report.case import Case
from bayesrs.report.formats import capitalised, format_for, format_of_means, name_of, percent
from bayesrs.report.limits import breaches

_MOST_ROWS = 1000
_MOST_SCENARIOS = 8
_NO_VALUE = "–"


class Column(NamedTuple):
    """A heading, and the text of a cell for each row."""

    heading: str
    cells: list[str]


def columns(case: Case) -> list[Column]:
    """Return the table's columns, from left to right."""
    rows = case.table.head(_MOST_ROWS)
    makers = (
        _names,
        _means,
        _chances_of_being_good,
        _intervals_of_means,
        _means_by_scenario,
        _other_responses,
        _chances_of_not_being_beaten,
        _feasibility,
        _sample_sizes,
    )
    return [column for make in makers for column in make(case, rows)]


def _names(case: Case, rows: pd.DataFrame) -> Iterator[Column]:
    yield Column("Alternative", [name_of(name) for name in rows.index])


def _means(case: Case, rows: pd.DataFrame) -> Iterator[Column]:
    yield Column(capitalised(case.measure), _numbers(rows["mean"], format_of_means(rows)))


def _chances_of_being_good(case: Case, rows: pd.DataFrame) -> Iterator[Column]:
    if "pgs" in rows and case.decision.criterion.top == 1 and not case.other_aim:
        yield Column("Chance of being good", _percentages(rows["pgs"]))


def _intervals_of_means(case: Case, rows: pd.DataFrame) -> Iterator[Column]:
    if "lower" in rows:
        cells = _intervals(rows["lower"], rows["upper"], format_of_means(rows))
        yield Column(f"95% interval of the {case.measure}", cells)


def _means_by_scenario(case: Case, rows: pd.DataFrame) -> Iterator[Column]:
    posterior = case.decision.posterior
    scenarios = case.setting.scenarios
    if posterior is None or scenarios is None or len(scenarios.names) > _MOST_SCENARIOS:
        return
    indices = _checks.positions(posterior.names, list(rows.index))
    for scenario, means in posterior.by_scenario.iloc[indices].items():
        yield Column(f"In {name_of(scenario)}", _numbers(means, format_of_means(rows)))


def _other_responses(case: Case, rows: pd.DataFrame) -> Iterator[Column]:
    """Yield each other response's means, and their intervals if the decision rests on it."""
    responses = case.responses.head(len(rows))
    for name in case.other_responses:
        measure = case.setting.measure_of(name)
        number_format = format_for(responses[name].head(3))
        heading = capitalised(measure)
        for limit in case.limits.get(name, ()):
            relation = "≥" if limit.sign > 0 else "≤"
            heading += f" ({relation} {limit.limit:g})"
        yield Column(heading, _numbers(responses[name], number_format))
        if name in case.setting.labels:
            lower = responses[f"{name}_lower"]
            upper = responses[f"{name}_upper"]
            yield Column(f"95% interval of the {measure}", _intervals(lower, upper, number_format))


def _chances_of_not_being_beaten(case: Case, rows: pd.DataFrame) -> Iterator[Column]:
    if "p_pareto" in rows:
        yield Column("Chance of not being clearly beaten", _percentages(rows["p_pareto"]))


def _feasibility(case: Case, rows: pd.DataFrame) -> Iterator[Column]:
    if case.limits and "p_feasible" in rows:
        broken = [", ".join(responses) or _NO_VALUE for responses in breaches(case)[: len(rows)]]
        yield Column("Seems to break", broken)
        yield Column("Chance of strictly meeting limits", _percentages(rows["p_feasible"]))


def _sample_sizes(case: Case, rows: pd.DataFrame) -> Iterator[Column]:
    cells = [f"{n:,}" for n in rows["n"]]
    if "predicted" in rows:
        conditions = [rows["predicted"], rows["mean"].isna()]
        cells = np.select(conditions, ["none: predicted", "fails"], cells).tolist()
    yield Column("Batches" if case.batching else "Trials", cells)


def _numbers(values: pd.Series, number_format: str) -> list[str]:
    return [_NO_VALUE if math.isnan(value) else format(value, number_format) for value in values]


def _intervals(lower: pd.Series, upper: pd.Series, number_format: str) -> list[str]:
    ends = zip(_numbers(lower, number_format), _numbers(upper, number_format), strict=True)
    return [f"{low} to {high}" for low, high in ends]


def _percentages(probabilities: pd.Series) -> list[str]:
    return [percent(probability) for probability in probabilities]
