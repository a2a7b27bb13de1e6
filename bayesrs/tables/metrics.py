"""In some tables each row holds one response, and a column, the metric, says which."""

import numpy as np

from bayesrs import _checks
from bayesrs.tables import vocabulary
from bayesrs.tables.cells import text_of
from bayesrs.tables.groups import first_rows, grouped, varies_within
from bayesrs.tables.names import check_spellings
from bayesrs.tables.options import AmbiguousTableError, Layout, no_such_column
from bayesrs.tables.questions import Answer, question
from bayesrs.tables.table import Column, Role, Table
from bayesrs.tables.vocabulary import key_of


def keep_one_response(table: Table, requested: Layout) -> Layout:
    """If there is a metric, keep the rows of the response asked for. Return the layout for them."""
    _join_metrics(table)
    metrics = table.having(Role.METRIC)
    if not metrics:
        return requested
    metric = metrics[0]
    names = [text_of(level) for level in metric.levels]

    if requested.response:
        level = _level_named(table, names, requested.response)
    elif requested.by and requested.value and not metric.declared:
        # The user has named all the columns that matter, so this one is just another factor.
        metric.declared = Role.FACTOR
        return requested
    elif len(names) > 1:
        raise _which_response(table, requested, metric, names)
    else:
        level = 0
    _keep_rows_of(table, metric, level)
    table.columns.remove(metric)
    return requested._replace(response=None, value=requested.value or _value_column(table))


def _join_metrics(table: Table) -> None:
    """Several columns may name a response together, as an object, a quantity and a statistic."""
    parts = [
        column
        for column in table.having(Role.METRIC, Role.FACTOR)
        if column.headed(vocabulary.PART_OF_METRIC) and not column.declared
    ]
    if len(parts) < 2 or not table.having(Role.METRIC):
        return
    codes = grouped(*parts)
    names = [".".join(text_of(part.cell(row)) for part in parts) for row in first_rows(codes)]
    header = ".".join(str(part.header) for part in parts)
    joined = Column(header, parts[0].place, codes, np.array(names, object), role=Role.METRIC)
    table.columns = [column for column in table.columns if column not in parts]
    table.columns.append(joined)


def _level_named(table: Table, names: list[str], response: str) -> int:
    exact = [name for name in names if name == response]
    matches = exact or [name for name in names if key_of(name) == key_of(response)]
    if len(matches) != 1:
        missing = no_such_column(table, "value", response)
        raise ValueError(f"{missing}; or give one of {_checks.listed(names, 12)}")
    return names.index(matches[0])


def _which_response(
    table: Table, requested: Layout, metric: Column, names: list[str]
) -> AmbiguousTableError:
    answers = [Answer(f"for {name!r}", {"value": name}) for name in names]
    value = _value_column(table)
    if value and not (requested.by or metric.declared):
        by = [*table.having(Role.FACTOR), metric]
        answers.append(Answer("if they are alternatives", {"by": by, "value": value}))
    problem = f"{metric.quoted} names several responses: {_checks.listed(names, 12)}"
    return question(table, problem, answers)


def _value_column(table: Table) -> Column | None:
    return next((column for column in table.headed(vocabulary.VALUE) if not column.is_text), None)


def _keep_rows_of(table: Table, metric: Column, level: int) -> None:
    # A slip in a response's name would drop its row, and perhaps an alternative with it.
    check_spellings(table, metric)
    name = text_of(metric.levels[level])
    is_kept = metric.codes == level
    for column in table.having(Role.FACTOR):
        lost = np.setdiff1d(column.codes, column.codes[is_kept])
        # A column such as a category describes the responses, and so loses levels with them.
        if lost.size and varies_within(column, metric.codes):
            levels = _checks.listed(column.levels[lost])
            table.warn(f"left out {levels} in {column.quoted}, for want of a row of {name!r}")
    table.notes.append(f"kept the rows of {name!r}")
    table.keep(is_kept)
