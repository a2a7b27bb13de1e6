"""These tests tell a factor, whose levels were chosen, from a response, whose values came out.

Only a column's header, its kind of number and the order of its own cells count. How large the
outputs are, and how they move with another column, never decides a role.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from bayesrs.numerics.arrays import Integers
from bayesrs.tables import vocabulary
from bayesrs.tables.cells import TRUTH, Kind, is_unit
from bayesrs.tables.groups import (
    count_groups,
    grouped,
    is_unique,
    one_group,
    repeats,
    varies_within,
)
from bayesrs.tables.table import Column, Role, Table

SURE_SIGNS = 2
"""This many `signs_of_factor` settle that a column is a factor."""
# A pattern that fewer than one in a thousand orders of a column's cells would have was planned.
_LOG_RARITY_OF_PLAN = np.log(1000)
# A column that is this many times another in every row is no further run of the same thing.
_UNLIKE_RATIO = 3


class _Pattern(NamedTuple):
    """A _Pattern describes how a column's levels are arranged within groups of rows."""

    is_ordered: bool
    """The levels come in blocks, as in 1 1 2 2, or in cycles, as in 1 2 1 2."""
    is_balanced: bool
    """Every group has every level equally often."""
    is_planned: bool
    """Chance would hardly ever give that order or that balance."""


def _pattern(column: Column, groups: Integers) -> _Pattern:
    levels = len(column.levels)
    combinations = grouped(groups, column)
    combination_sizes = np.bincount(combinations)
    group_sizes = np.bincount(groups)

    changes = np.count_nonzero(np.diff(combinations[np.argsort(groups, kind="stable")]))
    is_ordered = changes < combination_sizes.size or _is_cyclic(column.codes)
    has_every_combination = combination_sizes.size == group_sizes.size * levels
    is_balanced = has_every_combination and not np.ptp(combination_sizes)

    # The cells can be shuffled within their groups in a multinomial number of ways.
    log_orders = gammaln(group_sizes + 1).sum() - gammaln(combination_sizes + 1).sum()
    log_rarity = 0.0
    if is_ordered:
        # In each group, levels! of those orders are in blocks.
        log_rarity += log_orders - group_sizes.size * gammaln(levels + 1)
    if is_balanced:
        # Those orders are the balanced ones among all levels^rows sequences.
        log_rarity += len(column.codes) * np.log(levels) - log_orders
    return _Pattern(bool(is_ordered), bool(is_balanced), bool(log_rarity > _LOG_RARITY_OF_PLAN))


def _overall_pattern(column: Column) -> _Pattern:
    return _pattern(column, one_group(len(column.codes)))


def _is_cyclic(codes: Integers) -> bool:
    """Return whether the codes repeat themselves from where the first of them comes back."""
    returns = np.flatnonzero((codes[1:] == 0) & (codes[:-1] != 0)) + 1
    period = returns[0] if returns.size else len(codes)
    return bool(2 * period <= len(codes) and (codes[period:] == codes[:-period]).all())


def is_measure(column: Column) -> bool:
    """Return whether the header names something that is measured, such as a cost."""
    return bool(vocabulary.measures_in(column.key)) and not column.headed(vocabulary.PARAMETER)


def applies_to_some(column: Column, groups: Integers) -> bool:
    """Return whether the column is empty throughout some groups and filled throughout the rest."""
    absent = column.absent
    if not absent.any() or absent.all():
        return False
    return not np.isin(groups[absent], groups[~absent]).any()


def signs_of_factor(column: Column, groups: Integers, output: Column) -> int:
    """Count the signs that the column is a factor, judging its pattern within the groups."""
    if applies_to_some(column, groups):
        return _signs_of_conditional_factor(column, groups, output)
    if not repeats(column.codes) or is_measure(column) or column.blank.any():
        return 0
    pattern = _pattern(column, groups)
    is_replicated_plan = pattern.is_planned and repeats(grouped(groups, column))
    signs = sum([pattern.is_ordered, pattern.is_balanced, is_replicated_plan])
    if column.headed(vocabulary.PARAMETER) or holds_names(column, output):
        signs += SURE_SIGNS
    return signs


def _signs_of_conditional_factor(column: Column, groups: Integers, output: Column) -> int:
    filled = dataclasses.replace(column)
    filled.keep(~column.absent)
    filled_groups = pd.factorize(groups[~column.absent])[0]
    signs = signs_of_factor(filled, filled_groups, output)
    # Being filled for only some groups is itself a sign of a factor, unless the column may count
    # events that only those groups have.
    may_count_events = is_measure(column) or (column.is_whole and column.distinct.min() == 0)
    if repeats(filled.codes) and not may_count_events:
        signs += 1
    return signs


def holds_names(column: Column, output: Column) -> bool:
    """Return whether the cells are names that happen to read as numbers, such as 10% or 08:00."""
    if column is output or not repeats(column.codes) or is_measure(column):
        return False
    has_other_unit = column.cell_unit not in ("", TRUTH, output.cell_unit)
    return has_other_unit or column.kinds[Kind.TEXT] > 1


def likeliest_output(columns: list[Column]) -> Column:
    """Return the column that looks least like a factor. Among equals, that is the last."""

    def likeness(column: Column) -> tuple[int, ...]:
        is_repeated = repeats(column.codes)
        signs_of_plan = sum(_overall_pattern(column)) if is_repeated else 0
        return (
            column.has_numbers and column.varies,
            not is_repeated,
            is_measure(column),
            -signs_of_plan,
            column.place,
        )

    return max(columns, key=likeness)


def likeliest_first(outputs: list[Column]) -> list[Column]:
    """Return columns in the order in which to offer them as the output. Equals keep their order."""

    def doubts(column: Column) -> tuple[bool, ...]:
        return (
            bool(column.absent.any()),
            not column.headed(vocabulary.VALUE),
            not is_measure(column),
            repeats(column.codes),
        )

    return sorted(outputs, key=doubts)


def distinguishing_factors(
    table: Table, groups: Integers, *, if_sure: bool = True
) -> list[Column] | None:
    """Return the fewest columns of numbers that tell apart the rows of each group.

    The groups are rows with the same replication number and the same known factors. If a group has
    several rows, some other factor must have changed. The result is empty if every group has one
    row, and None if no columns plausibly explain the extra rows. Without `if_sure`, columns that
    fit need no further evidence that they are factors.
    """
    if is_unique(groups):
        return []
    numbers = table.having(Role.NUMBER)
    outputs = table.having(Role.NUMBER, Role.RESPONSE)
    if not numbers or len(outputs) < 2:
        return None
    if vocabulary.are_siblings([column.key for column in outputs]):
        return None

    output = likeliest_output(outputs)
    all_rows = one_group(len(table))
    signs = {
        column: signs_of_factor(column, all_rows, output)
        for column in numbers
        if repeats(column.codes) and (not column.blank.any() or _may_be_conditional(table, column))
    }
    candidates = sorted(
        signs, key=lambda column: (is_measure(column), -signs[column], len(column.levels))
    )
    chosen = _fewest_distinguishing(candidates, groups)
    if chosen is None or len(chosen) == len(outputs):
        return None

    # Most combinations of true factors are run under one and the same replication number.
    crossed = [column for column in chosen if not column.absent.any()]
    if np.bincount(groups).max() < 0.75 * count_groups(grouped(all_rows, *crossed)):
        return None
    # A discrete response may tell a few rows apart by chance.
    few_rows = 9 if table.having(Role.FACTOR) else 3
    one_explains_many = len(chosen) == 1 and len(groups) - count_groups(groups) > few_rows
    all_are_sure = all(signs[column] >= SURE_SIGNS for column in chosen)
    if if_sure and repeats(output.codes) and not (one_explains_many or all_are_sure):
        return None
    return sorted(chosen, key=lambda column: column.place)


def _may_be_conditional(table: Table, column: Column) -> bool:
    """Return whether a column may be a factor that applies to only some levels of the others."""
    groups = grouped(table.files, *table.having(Role.FACTOR))
    return applies_to_some(column, groups) and not is_measure(column)


def _fewest_distinguishing(candidates: list[Column], groups: Integers) -> list[Column] | None:
    """Take columns in order until all rows differ, and then drop any that is not needed."""
    chosen = []
    refined = groups
    for column in candidates:
        if varies_within(column, refined):
            chosen.append(column)
            refined = grouped(refined, column)
    if not is_unique(refined):
        return None
    for column in chosen[::-1]:
        others = [other for other in chosen if other is not column]
        if is_unique(grouped(groups, *others)):
            chosen = others
    return chosen


def _is_whole_beside_fractions(column: Column, other: Column) -> bool:
    fractions = int(np.count_nonzero(other.distinct % 1))
    return column.is_whole and 2 * fractions >= max(other.distinct.size, 1)


def may_be_factor(column: Column, output: Column, *, among_siblings: bool) -> bool:
    """Return whether one of a wide table's columns may rather name the alternatives of a long one.

    If the headers are siblings, such as A and B, that takes more evidence.
    """
    if not repeats(column.codes) or column.blank.any() or is_measure(column):
        return False
    if holds_names(column, output):
        return True
    pattern = _overall_pattern(column)
    is_replicated = bool(column.counts.min() > 2)
    output_is_continuous = not repeats(output.codes)
    if among_siblings:
        return pattern.is_ordered and is_replicated and output_is_continuous

    output_key = output.key.removeprefix("mean ").removeprefix("avg ").removeprefix("total ")
    is_named = column.headed(vocabulary.PARAMETER) or vocabulary.MEASURE.fullmatch(output_key)
    if is_named or pattern.is_planned:
        return True
    if _is_whole_beside_fractions(column, output):
        return pattern.is_ordered or is_replicated or output_is_continuous
    if _is_whole_beside_fractions(output, column):
        return pattern.is_ordered or is_replicated
    if not is_replicated or (_is_binary(column) and _is_binary(output)):
        return False
    output_is_far_richer = output_is_continuous and len(output.levels) > 2.5 * len(column.levels)
    return output_is_far_richer or (pattern.is_ordered and pattern.is_balanced)


def _is_binary(column: Column) -> bool:
    return bool(np.isin(column.distinct, (0, 1)).all())


def may_be_counter(column: Column, output: Column) -> bool:
    """Return whether a column rises too steadily for an output, like a count, clock or sweep."""
    rises = np.diff(column.values)
    if rises.size < 2 or not (rises > 0).all():
        return False
    is_even = np.allclose(rises, rises[0], rtol=1e-6, atol=0)
    if column.headed(vocabulary.TIME, vocabulary.PARAMETER):
        return is_even or rises.size > 3
    if is_even and rises[0] == 1 and column.place == 1 and column.values[0] in (0, 1):
        return True
    # Sorted outputs rise too, so it takes more rows if the output looks the same and also rises.
    output_rises = (np.diff(output.values) >= 0).all()
    if output_rises and not _is_whole_beside_fractions(column, output):
        return is_even and rises.size > 8
    return rises.size > (3 if is_even else 6)


def are_different_quantities(columns: list[Column]) -> bool:
    """Return whether columns seem to hold different things, not one thing for several names."""
    if any(column.headed(vocabulary.VALUE) for column in columns):
        return True
    header_units = {vocabulary.unit_in(column.header) for column in columns} - {""}
    if len(header_units) > 1 and all(map(is_unit, header_units)):
        return True
    if len({column.cell_unit for column in columns if column.has_numbers}) > 1:
        return True
    measures = {vocabulary.measures_in(column.key) for column in columns}
    if len(measures) == 1 and vocabulary.are_siblings([column.key for column in columns]):
        return False
    names = (vocabulary.MEASURE, vocabulary.PARAMETER, vocabulary.SUCCESSES, vocabulary.ATTEMPTS)
    is_named = any(column.headed(*names) for column in columns)
    return is_named or len(measures - {frozenset()}) > 1


def may_be_replications(columns: list[Column]) -> bool:
    """Return whether a row's cells could be averaged.

    This looks at the sizes of outputs, so it settles what is offered, and never what is read.
    """
    if any(column.headed(vocabulary.ANY_STATISTIC, vocabulary.COUNT) for column in columns):
        return False
    sizes = np.abs([column.values for column in columns])
    totals = np.nansum(sizes, axis=1)
    largest = sizes[totals.argmax()]
    smallest = sizes[totals.argmin()]
    return not ((largest > _UNLIKE_RATIO * smallest) & (smallest > 0)).all()


def names_quantities(column: Column) -> bool:
    """Return whether the cells name different things that were measured, such as cost and wait."""
    if not column.is_text:
        return False
    measures = {vocabulary.measures_in(level) for level in column.levels[:50]}
    return len(measures - {frozenset()}) > 1
