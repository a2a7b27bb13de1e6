"""This is the one interpreter of tables. It reads the only layout that fits, or else asks."""

import dataclasses
import re
from collections.abc import Collection

from bayesrs import _checks
from bayesrs.data.replications import Replications
from bayesrs.numerics.arrays import Floats
from bayesrs.tables import derived, extraction, summaries, vocabulary
from bayesrs.tables.doubts import doubt_rows
from bayesrs.tables.groups import grouped, is_unique
from bayesrs.tables.long_or_wide import long_or_wide
from bayesrs.tables.metrics import keep_one_response
from bayesrs.tables.names import merge_rounded_levels
from bayesrs.tables.options import (
    AmbiguousTableError,
    Keywords,
    Layout,
    Options,
    as_typed,
    no_such_column,
    requested_layout,
)
from bayesrs.tables.outputs import numbers_in, settle_unit, stated_unit
from bayesrs.tables.questions import Answer, question, with_working_answers
from bayesrs.tables.roles import assign_roles, declare_roles
from bayesrs.tables.steps import keep_one_row_per_run
from bayesrs.tables.table import Column, Role, Table, quoted


def interpret(table: Table, options: Options) -> list[Replications]:
    """Return the data of each of the table's files. The table is changed, and takes the notes."""
    untouched = table.copy()

    def read_with(answer: Keywords) -> None:
        _interpret(untouched.copy(), dataclasses.replace(options, **answer))

    try:
        return _interpret(table, options)
    except AmbiguousTableError as asked:
        raise with_working_answers(untouched, asked, read_with) from None


def outputs_by_row(table: Table, layout: Layout, options: Options) -> Floats:
    """Return each row's output, with a long table's checks, where the caller knows the layout."""
    assert layout.value is not None
    declare_roles(table, layout, options)
    assign_roles(table, options)
    (values,) = numbers_in(table, [layout.value], options.decimal)
    settle_unit(table, [layout.value], [values], stated_unit(table))
    doubt_rows(table, layout, options, grouped(*layout.by), values)
    return values


def _interpret(table: Table, options: Options) -> list[Replications]:
    requested = _declare_request(table, options)
    requested = _keep_rows_of_data(table, requested, options)
    unit = stated_unit(table)
    if not (requested.value or requested.response or requested.kind or options.known):
        # A summary's mean lies midway between its limits, and would pass for their average.
        if not summaries.has_limits(table):
            derived.set_aside_row_statistics(table)
        derived.set_aside_comparisons(table)

    for read_if_it_fits in _read_if_rows, _read_if_summary:
        parts = read_if_it_fits(table, requested, options, unit)
        if parts:
            return parts
    if requested.response:
        raise no_such_column(table, "value", options.value)
    if options.n:
        raise ValueError(f"{as_typed(table, n=options.n)} is for a summary, which this is not")
    layout = long_or_wide(table, requested, options)
    if layout.kind == "long":
        return extraction.read_long(table, layout, options, unit)
    return extraction.read_wide(table, layout, options, unit)


def _declare_request(table: Table, options: Options) -> Layout:
    """Give the columns that the user names their roles, and return the layout so far."""
    requested = requested_layout(table, options)
    output = requested.value
    if requested.kind == "wide" and (requested.by or output):
        raise ValueError("by and value are for a long table, but the layout is wide")
    if output and (output is requested.step or output.declared == Role.STEP):
        # The output is then the step at which a run ends, so a copy serves as the step.
        step = dataclasses.replace(output, place=0)
        table.columns.append(step)
        requested = requested._replace(step=step)
    declare_roles(table, requested, options)
    return requested


def _keep_rows_of_data(table: Table, requested: Layout, options: Options) -> Layout:
    """Leave out footers, other responses and earlier steps, and return the layout for the rest.

    A column looks different once rows have gone, so the roles are assigned again after each cut.
    """
    derived.skip_footers(table)
    extraction.refuse_split_numbers(table)
    assign_roles(table, options)
    merge_rounded_levels(table)
    requested = keep_one_response(table, requested)
    assign_roles(table, options)
    if not options.series:
        keep_one_row_per_run(table, requested, options)
        assign_roles(table, options)
    return requested


def _read_if_rows(
    table: Table, requested: Layout, options: Options, unit: str
) -> list[Replications] | None:
    """Read a row for each alternative, if the headers number the replications."""
    is_requested = requested.kind == "rows"
    if not is_requested and (requested.kind or requested.value):
        return None
    responses = _replication_columns(table, requested)
    numbers = table.having(Role.NUMBER)
    if is_requested and numbers and not responses:
        responses[""] = dict(enumerate(numbers, 1))
    if not responses:
        return None

    outputs = [column for columns in responses.values() for column in columns.values()]
    by = _naming_columns(table, requested, outputs)
    has_one_row_each = _names_each_row(table, by) if by else len(table) == 1
    if not is_requested and (table.having(Role.COUNTER) or not has_one_row_each):
        return None
    response = _chosen_response(table, responses, requested.response)
    return extraction.read_rows(table, by, responses[response], options, unit)


def _replication_columns(table: Table, requested: Layout) -> dict[str, dict[int, Column]]:
    """Return the columns with headers such as "cost rep 2", by response and then by number."""
    found: dict[str, dict[int, Column]] = {}
    for column in table.having(Role.NUMBER):
        if numbered := vocabulary.numbered_replication(column.key):
            found.setdefault(numbered.stem, {})[int(numbered.digits)] = column
        elif re.fullmatch(r"\d{1,9}", column.key) and table.headed(vocabulary.ALTERNATIVE):
            found.setdefault("", {})[int(column.key)] = column

    responses = {}
    for response, columns in found.items():
        # scikit-learn's scores on the training data are not what is selected by.
        is_training = "train" in response and response.replace("train", "test") in found
        if len(columns) > 1 and (requested.response or not is_training):
            responses[response] = columns
    return responses


def _read_if_summary(
    table: Table, requested: Layout, options: Options, unit: str
) -> list[Replications] | None:
    """Read a row of statistics for each alternative, if that is what the table holds."""
    is_requested = requested.kind == "summary"
    if requested.kind and not is_requested:
        return None
    responses = summaries.statistics_in(table)
    if is_requested and not responses:
        raise ValueError(
            "a summary needs a mean with its sd, variance, standard error or half-width, or else n "
            f"and successes, but the columns are {quoted(table.columns)}"
        )
    if not responses:
        return None
    named = (name for name, statistics in responses.items() if statistics.mean is requested.value)
    wanted = next(named, requested.response)
    if not is_requested and requested.value and (wanted is None or requested.by):
        return None

    figures = [statistics.mean for statistics in responses.values()]
    figures += [statistics.spread for statistics in responses.values()]
    counts = [] if options.n else summaries.counts_in(table, min(responses))
    by = _naming_columns(table, requested, figures + counts)
    is_plain = "" in responses and counts and not table.having(Role.COUNTER)
    if not (is_requested or options.n or is_plain) and _rows_may_be_runs(table, by, counts):
        return None
    response = _chosen_response(table, responses, wanted)
    return summaries.read_summary(table, by, response, responses[response], options, unit)


def _rows_may_be_runs(table: Table, by: list[Column], counts: list[Column]) -> bool:
    """Return whether means and spreads may be the outputs of single runs, and so no summary."""
    has_one_row_each = _names_each_row(table, by) if by else bool(counts)
    is_named_by_counter = any(column.role == Role.COUNTER for column in by)
    if not has_one_row_each or (is_named_by_counter and not counts):
        return True
    return any(not is_unique(column.codes) for column in table.having(Role.COUNTER, Role.STEP))


def _chosen_response(table: Table, responses: Collection[str], wanted: str | None) -> str:
    """Return the key of the wanted response, or else of the unnamed or only one, or else ask."""
    if wanted is not None:
        key = vocabulary.key_of(wanted)
        if key not in responses:
            raise no_such_column(table, "value", wanted)
        return key
    if len(responses) == 1 or "" in responses:
        return min(responses)
    problem = f"there are several responses: {_checks.listed(responses, 12)}"
    answers = [Answer(f"for {name!r}", {"value": name}) for name in responses]
    raise question(table, problem, answers)


def _names_each_row(table: Table, by: list[Column]) -> bool:
    return is_unique(grouped(table.files, *by))


def _naming_columns(table: Table, requested: Layout, figures: list[Column]) -> list[Column]:
    """Return the columns that name the alternatives, where each has one row of these figures."""
    if requested.by:
        return requested.by
    # scikit-learn gives all the parameters together under this header.
    params = [column for column in table.headed("params") if not column.declared]
    by = params[:1] or table.having(Role.FACTOR)

    spare = [column for column in table.having(Role.NUMBER, Role.COUNTER) if column not in figures]
    first_place = min(column.place for column in figures)
    leading = [column for column in spare if column.place < first_place]
    if by:
        leading = [column for column in leading if column.role == Role.NUMBER]
    parameters = [column for column in spare if column.headed(vocabulary.PARAMETER)]
    labels = []
    if not (by or leading):
        labels = [
            column for column in table.having(Role.LABEL, Role.INDEX) if column is not table.source
        ]

    # Less and less likely columns are added until the rows have names of their own.
    for candidates in leading, parameters, labels:
        if by and _names_each_row(table, by):
            break
        by = by + [column for column in candidates if column not in by and column.varies]
    if not by and table.source and is_unique(table.files):
        return [table.source]
    return by
