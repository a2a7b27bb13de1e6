"""This module gives each column its role, from its header and its own values."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesrs.tables import factors, vocabulary
from bayesrs.tables.cells import TRUTH, is_unit, text_of
from bayesrs.tables.groups import grouped, is_unique, repeats
from bayesrs.tables.options import Layout, Options
from bayesrs.tables.table import Column, Role, Table
from bayesrs.tables.vocabulary import key_of

_LEVELS_SAMPLED = 50


def declare_roles(table: Table, requested: Layout, options: Options) -> None:
    """Record what the user says of the columns, which holds whatever they look like."""
    # If there is a `by`, the scenario's column is among it.
    naming: Sequence[Column | None] = requested.by if requested.by else (table.scenario,)
    said = [
        *((column, Role.FACTOR) for column in naming),
        (requested.value, Role.RESPONSE),
        (requested.replication, Role.COUNTER),
        (requested.step, Role.STEP),
    ]
    named = [(column, role) for column, role in said if column]
    if len(dict(named)) < len(named):
        raise ValueError("one column is named for two purposes; name each at most once")

    for response in options.other_responses(table):
        response.declared = Role.RESPONSE
    if not requested.by:
        # In a wide table, the alternatives that are already known head columns of outputs.
        for column in table.users_columns:
            if column.header in options.known and not column.is_text:
                column.declared = Role.RESPONSE
    for column, role in named:
        column.declared = role


def assign_roles(table: Table, options: Options) -> None:
    """Set each column's role to the declared one, or else to a guess from the rows that it has."""
    keys = {column.key for column in table.columns}
    for column in table.columns:
        if column.declared:
            column.role = column.declared
        elif column.is_text:
            column.role = _role_of_text(column, keys, options)
        else:
            column.role = _role_of_numbers(column, keys)
    _set_aside_sparse_text(table)
    _set_aside_constant_switches(table)


def _role_of_text(column: Column, keys: set[str], options: Options) -> Role:
    levels = column.levels[:_LEVELS_SAMPLED]
    sample = [text_of(level) for level in levels if level is not None and level != ""]
    if column.headed(vocabulary.ALTERNATIVE) or column.levels[0] in options.known:
        return Role.FACTOR
    if column.headed(vocabulary.UNIT) and all(map(is_unit, sample)):
        return Role.UNIT
    may_hold_names = column.place <= 1 and column.varies
    if column.headed(vocabulary.REMARK, vocabulary.STATUS) and not may_hold_names:
        return Role.REMARK
    if _text_numbers_replications(column, sample):
        return Role.COUNTER
    if not column.varies and len(column.codes) > 1:
        return Role.CONSTANT

    names_measures = any(map(vocabulary.measures_in, sample))
    metric_header = vocabulary.METRIC if names_measures else vocabulary.SURE_METRIC
    if column.headed(metric_header) and any(map(_heads_any_response, keys - {column.key})):
        return Role.METRIC
    return Role.FACTOR


def _text_numbers_replications(column: Column, sample: list[str]) -> bool:
    """Return whether the cells are such as "rep 1", or are a different identifier for each run."""
    if not column.headed(vocabulary.COUNTER, vocabulary.SEED, vocabulary.INDEX):
        return False
    if all(vocabulary.numbered_replication(key_of(text)) for text in sample):
        return True
    are_identifiers = is_unique(column.codes) and len(sample) > 1
    return are_identifiers and column.headed(vocabulary.COUNTER, vocabulary.SEED)


def _heads_any_response(key: str) -> bool:
    """Return whether a header, such as "value" or "rep 1", leaves open what was measured."""
    numbered = vocabulary.numbered_replication(key)
    if numbered:
        return not numbered.stem
    return bool(vocabulary.VALUE.fullmatch(key) or re.fullmatch(vocabulary.STATISTICS["mean"], key))


def _role_of_numbers(column: Column, keys: set[str]) -> Role:
    if not isinstance(column.header, str):
        return Role.NUMBER
    if column.headed(vocabulary.REMARK):
        return Role.REMARK
    if column.headed(vocabulary.STATUS) and len(column.levels) <= 3 and column.key != "error":
        return Role.REMARK if column.place > 1 else Role.NUMBER
    if column.headed(vocabulary.DECLARED_PARAMETER) and not column.headed(vocabulary.SEED):
        return Role.FACTOR if column.varies else Role.CONSTANT
    if not column.has_numbers:
        return Role.NUMBER
    if column.headed(vocabulary.SEED) and (column.is_whole or column.key == "seed"):
        return Role.COUNTER

    is_discrete = column.is_whole or _levels_recur(column)
    if column.headed(vocabulary.STEP) and (is_discrete or _levels_rise(column)):
        return Role.STEP
    if column.headed(vocabulary.ALTERNATIVE) and is_discrete and not _head_alternatives(keys):
        return Role.FACTOR
    if column.is_whole and not column.cell_unit:
        return _role_of_whole_numbers(column, keys)
    return Role.NUMBER


def _head_alternatives(keys: set[str]) -> bool:
    """Return whether the headers are alternatives themselves, as "control" and "treatment" are."""
    if any(map(vocabulary.CONTROL.fullmatch, keys)):
        return True
    not_counters = [key for key in keys if key and not vocabulary.COUNTER.fullmatch(key)]
    return all(map(vocabulary.ALTERNATIVE.fullmatch, not_counters))


def _role_of_whole_numbers(column: Column, keys: set[str]) -> Role:
    if column.headed(vocabulary.ENTITY):
        return Role.ENTITY
    if column.headed(vocabulary.COUNTER):
        looks_counted = _is_range(column) or _levels_rise(column) or _levels_recur(column)
        if looks_counted or column.headed(vocabulary.SURE_COUNTER):
            return Role.COUNTER
    if column.headed(vocabulary.PLURAL_COUNTER):
        counts_up = column.varies and _is_range(column) and _levels_rise(column)
        return Role.COUNTER if counts_up else Role.NUMBER
    if column.headed(vocabulary.INDEX) and _numbers_rows(column, keys):
        return Role.INDEX
    return Role.NUMBER


def _levels_rise(column: Column) -> bool:
    return bool((np.diff(column.distinct) > 0).all())


def _levels_recur(column: Column) -> bool:
    """Return whether a level stands about twice or more, on average."""
    rows = len(column.codes)
    return rows > 3 and 2 * len(column.levels) <= rows + 2


def _is_range(column: Column) -> bool:
    """Return whether the levels are all the whole numbers from 0 or 1 up to their largest."""
    numbers = column.distinct
    return bool(np.ptp(numbers) < len(numbers) and numbers.min() in (0, 1))


def _numbers_rows(column: Column, keys: set[str]) -> bool:
    values = column.values
    rises = np.diff(values)
    starts_again = values[1:] == values[0]
    counts_up = bool(((rises == 1) | starts_again).all() and (rises == 1).any())
    if len(column.key) != 1:
        return counts_up or is_unique(column.codes)
    # One letter may as well name an alternative, so it needs more evidence.
    always_rises = bool((rises > 0).all())
    if column.key == "x" and ("y" in keys or not always_rises):
        return False
    if counts_up and _is_range(column) and len(column.levels) > 2:
        return True
    return always_rises and len(rises) > 4


def _set_aside_sparse_text(table: Table) -> None:
    """Text in a few rows is a remark, unless it is a factor that applies to those rows alone."""
    all_factors = table.having(Role.FACTOR)
    sparse = [
        column
        for column in all_factors
        if column.is_text and column.place > 1 and column.blank.mean() > 0.5
    ]
    if not sparse:
        return
    groups = grouped(table.files, *(column for column in all_factors if column not in sparse))
    for column in sparse:
        if column.declared or column.headed(vocabulary.ALTERNATIVE):
            continue
        filled = pd.factorize(column.codes[~column.blank])[0]
        if not (factors.applies_to_some(column, groups) and repeats(filled)):
            column.role = Role.REMARK


def _set_aside_constant_switches(table: Table) -> None:
    """Take constant true/false columns for settings, if the table has other numbers too.

    In a table of only passes and fails, such a column is an alternative.
    """
    numbers = [column for column in table.having(Role.NUMBER, Role.RESPONSE) if column.has_numbers]
    switches = [column for column in numbers if column.cell_unit == TRUTH]
    if len(switches) < len(numbers) and not any(column.varies for column in switches):
        for column in switches:
            column.role = column.declared or Role.CONSTANT
