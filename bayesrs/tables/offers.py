"""These are the answers to offer when it is unclear whether a table is long or wide."""

import numpy as np

from bayesrs.tables import factors
from bayesrs.tables.groups import grouped, is_unique, repeats, varies_within
from bayesrs.tables.options import Layout
from bayesrs.tables.questions import Answer
from bayesrs.tables.table import Column, Role, Table, quoted

MOST_COLUMNS_TRIED = 12
AS_WIDE = Answer("if each column of numbers is an alternative", {"layout": "wide"})
AS_ROWS = Answer("if each row is an alternative, with its replications", {"layout": "rows"})


def possible_outputs(table: Table, by: list[Column], unlikely: list[Column]) -> list[Column]:
    """Return the columns that could be a long table's output; the `unlikely` only if none else."""
    numbers = [column for column in table.having(Role.NUMBER, Role.RESPONSE) if column not in by]
    numbers = [column for column in numbers if column not in unlikely] or numbers

    # Rows without a replication's number hold statistics, which may have columns of their own.
    counters = table.having(Role.COUNTER)
    is_replication = np.ones(len(table), bool)
    if counters and not counters[0].blank.all():
        is_replication = ~counters[0].blank
    filled = [
        column
        for column in numbers
        if column.has_numbers and not column.blank[is_replication].all()
    ]

    # What is the same throughout each alternative describes it, unless it is named as a measure.
    alternatives = grouped(*by)
    varying = [
        column
        for column in filled
        if varies_within(column, alternatives) or (factors.is_measure(column) and column.varies)
    ]
    return varying or filled or numbers


def comparing_by(
    table: Table, requested: Layout, by: list[Column], possible_factors: list[Column]
) -> list[Answer]:
    """Return the ways to compare by these columns. The other possible factors are not outputs."""
    left_out = [column for column in possible_factors if column not in by]
    counter = None
    if len(left_out) == 1 and not requested.replication and is_unique(grouped(*by, *left_out)):
        counter = left_out[0]
    if requested.value:
        outputs = [requested.value]
    else:
        outputs = factors.likeliest_first(possible_outputs(table, by, unlikely=left_out))

    answers = []
    for output in outputs[:MOST_COLUMNS_TRIED]:
        if output is counter:
            continue
        options: dict[str, object] = {"by": by}
        if not requested.value:
            options["value"] = output
        if counter:
            options["replication"] = counter
        answers.append(Answer(f"to compare {output.quoted} by {quoted(by, most=3)}", options))
    return answers


def comparing_by_some_of(table: Table, requested: Layout, columns: list[Column]) -> list[Answer]:
    """Return the ways to compare by all, all but one, or one, wherever that leaves replications."""
    # To leave out a column that names quantities would be to average them.
    needed = {column for column in columns if factors.names_quantities(column)}
    columns = columns[:MOST_COLUMNS_TRIED]
    subsets = [tuple(columns)]
    for left_out in reversed(columns):
        subsets.append(tuple(column for column in columns if column is not left_out))
    subsets += [(column,) for column in columns]
    replicated = [
        list(by)
        for by in dict.fromkeys(subsets)
        if by and needed.issubset(by) and repeats(grouped(*by))
    ]

    # An answer is the likelier, the likelier both its factors and its output are.
    ranked = []
    for rank_of_factors, by in enumerate(replicated):
        for rank_of_output, answer in enumerate(comparing_by(table, requested, by, columns)):
            ranked.append((rank_of_factors + rank_of_output, answer))
    ranked.sort(key=lambda pair: pair[0])
    return [answer for _, answer in ranked]


def as_one_quantity(by: list[Column], numbers: list[Column]) -> list[Answer]:
    """Return the ways to read columns as one quantity, unless that would average unlike things."""
    if any(map(factors.names_quantities, by)):
        return []
    if is_unique(grouped(*by)) and factors.may_be_replications(numbers):
        return [AS_WIDE, AS_ROWS]
    return [AS_WIDE]
