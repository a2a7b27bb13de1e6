"""Telling a factor, whose levels were chosen, from a response, whose values came out.

Only a column's header, its kind of number and the order of its own cells count. How large the
outputs are, and how they move with another column, never decides a role.
"""

import dataclasses

import numpy as np
import pandas as pd
from scipy.special import gammaln

from bayesrs.numerics.arrays import Integers
from bayesrs.tables import vocabulary as words
from bayesrs.tables.cells import TRUTH, Kind, is_unit
from bayesrs.tables.table import Column, Role, Table, count_of, grouped, splits

# A pattern that fewer than one in this many orders of a column's cells would have was planned.
_PLANNED = np.log(1000)
# A column that is this many times another in every row is no further run of the same thing.
_UNLIKE = 3


def repeats(codes: Integers) -> bool:
    counts = np.bincount(codes)
    return 1 < counts.size <= len(codes) / 2 and 3 * int((counts == 1).sum()) <= counts.size


def is_unique(codes: Integers) -> bool:
    return count_of(codes) == len(codes)


def numbers_each(column: Column, groups: Integers) -> bool:
    """Whether each group has each of its values once."""
    return repeats(column.codes) and is_unique(grouped(groups, column)) and column.is_whole


def is_measure(column: Column) -> bool:
    return bool(words.measures_in(column.key)) and not column.headed(words.PARAMETER)


def _pattern(column: Column, groups: Integers) -> tuple[bool, bool, bool]:
    """Whether its levels are in order within the groups, equally often, and plainly planned."""
    codes, cells = column.codes, grouped(groups, column)
    counts, sizes = np.bincount(cells), np.bincount(groups)
    in_blocks = np.count_nonzero(np.diff(cells[np.argsort(groups, kind="stable")])) < counts.size
    returns = np.flatnonzero((codes[1:] == 0) & (codes[:-1] != 0)) + 1
    period = returns[0] if returns.size else len(codes)
    in_cycles = 2 * period <= len(codes) and (codes[period:] == codes[:-period]).all()
    balanced = not np.ptp(counts) and counts.size == sizes.size * len(column.levels)
    orders = gammaln(sizes + 1).sum() - gammaln(counts + 1).sum()
    rarity = (in_blocks or in_cycles) * (orders - sizes.size * gammaln(len(column.levels) + 1))
    rarity += balanced * (len(codes) * np.log(len(column.levels)) - orders)
    return bool(in_blocks or in_cycles), bool(balanced), bool(rarity > _PLANNED)


def applies_to_some(column: Column, groups: Integers) -> bool:
    """Whether it is empty throughout some groups and filled throughout the others."""
    absent = column.absent
    if not absent.any() or absent.all():
        return False
    return not np.isin(groups[absent], groups[~absent]).any()


def signs_of_factor(column: Column, groups: Integers, output: Column) -> int:
    """How many signs it shows within the groups; two settle it."""
    if applies_to_some(column, groups):
        filled = dataclasses.replace(column)
        filled.keep(~column.absent)
        signs = signs_of_factor(filled, pd.factorize(groups[~column.absent])[0], output)
        # Applying to some is itself a sign, but not of what may count events that only some have.
        may_count = is_measure(column) or (column.is_whole and column.distinct.min() == 0)
        return signs + (repeats(filled.codes) and not may_count)
    if not repeats(column.codes) or is_measure(column) or column.blank.any():
        return 0
    ordered, balanced, planned = _pattern(column, groups)
    named = column.headed(words.PARAMETER) or holds_names(column, output)
    return 2 * named + ordered + balanced + (planned and repeats(grouped(groups, column)))


def holds_names(column: Column, output: Column) -> bool:
    """Whether its cells are names that happen to read as numbers, such as 10% or 08:00."""
    unusual = column.cell_unit not in ("", TRUTH, output.cell_unit) or column.kinds[Kind.TEXT] > 1
    return unusual and column is not output and repeats(column.codes) and not is_measure(column)


def likeliest_output(columns: list[Column]) -> Column:
    def rank(c: Column) -> tuple:
        is_set = repeats(c.codes) and sum(_pattern(c, 0 * c.codes))
        return (
            c.has_numbers and c.codes.any(),
            not repeats(c.codes),
            is_measure(c),
            -is_set,
            c.place,
        )

    return max(columns, key=rank)


def likeliest_first(outputs: list[Column]) -> list[Column]:
    """The order in which to offer columns as the output; equals keep the table's order."""

    def doubts(c: Column) -> tuple[bool, ...]:
        return bool(c.absent.any()), not c.headed(words.VALUE), not is_measure(c), repeats(c.codes)

    return sorted(outputs, key=doubts)


def _is_conditional(table: Table, column: Column) -> bool:
    """Whether it may be a factor that applies to only some levels of the known ones."""
    groups = grouped(table.files, *table.having(Role.FACTOR))
    return applies_to_some(column, groups) and not is_measure(column)


def completing(table: Table, key: Integers, surely: bool = True) -> list[Column] | None:
    """The fewest columns of numbers that tell apart the rows with one key; None if none do.

    Replication numbers that start again show that some factor has changed.
    """
    if is_unique(key):
        return []
    numbers, everyone = table.having(Role.NUMBER), np.zeros(len(table), np.int64)
    outputs = table.having(Role.NUMBER, Role.RESPONSE)
    if not numbers or len(outputs) < 2 or words.are_siblings([c.key for c in outputs]):
        return None
    chosen: list[Column] = []
    output, cells = likeliest_output(outputs), key
    rank = {
        c: (is_measure(c), -signs_of_factor(c, everyone, output), len(c.levels))
        for c in numbers
        if repeats(c.codes) and (not c.blank.any() or _is_conditional(table, c))
    }
    for column in sorted(rank, key=rank.__getitem__):
        if splits(column, cells) and not is_unique(cells):
            chosen, cells = [*chosen, column], grouped(cells, column)
    if not is_unique(cells):
        return None
    for column in chosen[::-1]:
        if is_unique(grouped(key, *(rest := [c for c in chosen if c is not column]))):
            chosen = rest
    crossed = [column for column in chosen if not column.absent.any()]
    share_a_key = np.bincount(key).max() >= 0.75 * count_of(grouped(everyone, *crossed))
    # A discrete response may tell a few rows apart by chance.
    few = 9 if table.having(Role.FACTOR) else 3
    plausible = not surely or (len(chosen) == 1 and len(key) - count_of(key) > few)
    plausible |= all(rank[c][1] <= -2 or not repeats(output.codes) for c in chosen)
    if len(chosen) == len(outputs) or not (share_a_key and plausible):
        return None
    return sorted(chosen, key=lambda column: column.place)


def _whole_beside_fractions(column: Column, output: Column) -> bool:
    fractions = int(np.count_nonzero(output.distinct % 1))
    return column.is_whole and 2 * fractions >= max(output.distinct.size, 1)


def may_be_factor(column: Column, output: Column, siblings: bool) -> bool:
    """Whether one of a wide table's columns may rather name the alternatives of a long one."""
    if not repeats(column.codes) or column.blank.any() or is_measure(column):
        return False
    ordered, balanced, planned = _pattern(column, 0 * column.codes)
    replicated, is_rich = column.counts.min() > 2, not repeats(output.codes)
    if holds_names(column, output) or siblings:
        return holds_names(column, output) or (ordered and replicated and is_rich)
    measured = output.key.removeprefix("mean ").removeprefix("avg ").removeprefix("total ")
    if column.headed(words.PARAMETER) or words.MEASURE.fullmatch(measured) or planned:
        return True
    if _whole_beside_fractions(column, output):
        return ordered or replicated or is_rich
    if _whole_beside_fractions(output, column):
        return replicated or ordered
    both_binary = all(np.isin(own.distinct, (0, 1)).all() for own in (column, output))
    is_rich = is_rich and len(output.levels) > 2.5 * len(column.levels)
    return replicated and not both_binary and (is_rich or (ordered and balanced))


def may_be_counter(column: Column, output: Column) -> bool:
    """Whether it rises too steadily for an output, as a count, a clock or a sweep does."""
    steps = np.diff(column.values)
    if not (steps.size > 1 and (steps > 0).all()):
        return False
    steady = np.allclose(steps, steps[0], 1e-6, 0)
    if column.headed(words.TIME, words.PARAMETER):
        return steady or steps.size > 3
    if steady and steps[0] == 1 and column.place == 1 and column.values[0] in (0, 1):
        return True
    alone = _whole_beside_fractions(column, output) or not (np.diff(output.values) >= 0).all()
    return steps.size > ((3 if steady else 6) if alone else 8 if steady else np.inf)


def are_quantities(columns: list[Column]) -> bool:
    """Whether columns seem to hold different things, rather than one thing for several names."""
    if any(column.headed(words.VALUE) for column in columns):
        return True
    units = {words.unit_in(column.header) for column in columns} - {""}
    if len(units) > 1 and all(map(is_unit, units)):
        return True
    if len({column.cell_unit for column in columns if column.has_numbers}) > 1:
        return True
    measured = {words.measures_in(column.key) for column in columns}
    if len(measured) == 1 and words.are_siblings([column.key for column in columns]):
        return False
    quantities = words.MEASURE, words.PARAMETER, words.SUCCESSES, words.ATTEMPTS
    is_named = any(column.headed(*quantities) for column in columns)
    return is_named or len(measured - {frozenset()}) > 1


def may_be_replications(columns: list[Column]) -> bool:
    """Whether a row's cells could be averaged. It settles what is offered, never what is read."""
    if any(column.headed(words.ANY_STATISTIC, words.COUNT) for column in columns):
        return False
    rows = np.abs([column.values for column in columns])
    sizes = np.nansum(rows, axis=1)
    larger, smaller = rows[sizes.argmax()], rows[sizes.argmin()]
    return not ((larger > _UNLIKE * smaller) & (smaller > 0)).all()


def names_quantities(column: Column) -> bool:
    """Whether its cells name different things that were measured, such as cost and wait."""
    if not column.is_text:
        return False
    measured = {words.measures_in(words.key_of(level)) for level in column.levels[:50]}
    return len(measured - {frozenset()}) > 1
