"""Each column's role, from its header and its own values."""

import re

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.tables import design
from bayesrs.tables import vocabulary as words
from bayesrs.tables.cells import TRUTH, is_unit, text_of
from bayesrs.tables.names import check_spellings
from bayesrs.tables.options import Choice, Layout, Options, no_such_column, question
from bayesrs.tables.table import Column, Role, Table, first_rows, grouped, listed, splits
from bayesrs.tables.vocabulary import key_of


def declare(table: Table, given: Layout, options: Options) -> None:
    """What the user says of a column holds, whatever it looks like."""
    single = {Role.RESPONSE: given.value, Role.COUNTER: given.replication, Role.STEP: given.step}
    named = [(column, Role.FACTOR) for column in given.by or filter(None, [table.scenario])]
    named += [(column, role) for role, column in single.items() if column]
    if len({column for column, _ in named}) < len(named):
        raise ValueError("one column is named for two purposes; name each at most once")
    if not given.by:
        known = [c for c in table.columns if c.place and c.header in options.known]
        named = [(column, Role.RESPONSE) for column in known if not column.is_text] + named
    others = [column for name in options.others if (column := table.lookup(name))]
    for column, role in [(column, Role.RESPONSE) for column in others] + named:
        column.declared = role


def assign_roles(table: Table, options: Options) -> None:
    keys = {column.key for column in table.columns}
    for column in table.columns:
        of_kind = _role_of_text if column.is_text else _role_of_numbers
        column.role = column.declared or of_kind(column, keys, options)
    _set_aside_sparse_text(table)
    # Among passes and fails, all true is an alternative; among other numbers it is a setting.
    numbers = [c for c in table.having(Role.NUMBER, Role.RESPONSE) if c.has_numbers]
    truths = [column for column in numbers if column.cell_unit == TRUTH]
    if len(truths) < len(numbers) and not any(column.codes.any() for column in truths):
        for column in truths:
            column.role = column.declared or Role.CONSTANT


def _role_of_text(column: Column, keys: set[str], options: Options) -> Role:
    sample = [text_of(level) for level in column.levels[:50] if level is not None and level != ""]
    if column.headed(words.ALTERNATIVE) or column.levels[0] in options.known:
        return Role.FACTOR
    if column.headed(words.UNIT) and all(map(is_unit, sample)):
        return Role.UNIT
    if column.headed(words.REMARK, words.STATUS) and (column.place > 1 or len(column.levels) == 1):
        return Role.REMARK
    unique = len(column.levels) == len(column.codes)
    numbered = all(words.NUMBERED_REPLICATION.fullmatch(key_of(text)) for text in sample)
    if column.headed(words.COUNTER, words.SEED, words.INDEX) and numbered:
        return Role.COUNTER
    if column.headed(words.COUNTER, words.SEED) and unique and len(sample) > 1:
        return Role.COUNTER
    if len(column.levels) == 1 < len(column.codes):
        return Role.CONSTANT
    measures = any(words.measures_in(key_of(text)) for text in sample)
    if column.headed(words.METRIC if measures else words.SURE_METRIC):
        has_values = any(map(_heads_any_response, keys - {column.key}))
        return Role.METRIC if has_values else Role.FACTOR
    return Role.FACTOR


def _set_aside_sparse_text(table: Table) -> None:
    """Text in a few rows is a remark, unless it is a factor that applies to those rows alone."""
    factors = table.having(Role.FACTOR)
    sparse = [c for c in factors if c.is_text and c.place > 1 and c.blank.mean() > 0.5]
    groups = grouped(table.files, *(column for column in factors if column not in sparse))
    for column in sparse:
        if column.declared or column.headed(words.ALTERNATIVE):
            continue
        filled = pd.factorize(column.codes[~column.blank])[0]
        if not (design.applies_to_some(column, groups) and design.repeats(filled)):
            column.role = Role.REMARK


def _heads_any_response(key: str) -> bool:
    """Whether a header, such as "value", "mean" or "rep 1", leaves open what was measured."""
    numbered = words.NUMBERED_REPLICATION.fullmatch(key)
    if numbered:
        return not (numbered[1] or numbered["after"])
    return bool(words.VALUE.fullmatch(key) or re.fullmatch(words.STATISTICS["mean"], key))


def _role_of_numbers(column: Column, keys: set[str], options: Options) -> Role:
    if not isinstance(column.header, str):
        return Role.NUMBER
    if column.headed(words.REMARK):
        return Role.REMARK
    if column.headed(words.STATUS) and (len(column.levels) <= 3 and column.key != "error"):
        return Role.REMARK if column.place > 1 else Role.NUMBER
    if column.headed(words.DECLARED_PARAMETER) and not column.headed(words.SEED):
        return Role.FACTOR if len(column.levels) > 1 else Role.CONSTANT
    if not column.has_numbers:
        return Role.NUMBER
    if column.headed(words.SEED) and (column.is_whole or column.key == "seed"):
        return Role.COUNTER
    rising = bool((np.diff(column.distinct) > 0).all())
    repeated = 2 * len(column.levels) <= len(column.codes) + 2 and len(column.codes) > 3
    if column.headed(words.STEP) and (column.is_whole or repeated or rising):
        return Role.STEP
    if column.headed(words.ALTERNATIVE) and not any(map(words.CONTROL.fullmatch, keys)):
        others = [key for key in keys if not words.COUNTER.fullmatch(key) and key]
        if (column.is_whole or repeated) and not all(map(words.ALTERNATIVE.fullmatch, others)):
            return Role.FACTOR
    if not column.is_whole or column.cell_unit:
        return Role.NUMBER
    dense = np.ptp(column.distinct) < len(column.distinct) and column.distinct.min() in (0, 1)
    if column.headed(words.ENTITY):
        return Role.ENTITY
    if column.headed(words.COUNTER) and (
        dense or rising or repeated or column.headed(words.SURE_COUNTER)
    ):
        return Role.COUNTER
    if column.headed(words.COUNTERS) and dense and rising and len(column.levels) > 1:
        return Role.COUNTER
    if column.headed(words.INDEX):
        return _role_of_index(column, keys, bool(dense))
    return Role.NUMBER


def _role_of_index(column: Column, keys: set[str], dense: bool) -> Role:
    steps = np.diff(column.values)
    restarts = column.values[1:] == column.values[0]
    counts = ((steps == 1) | restarts).all() and (steps == 1).any()
    if len(column.key) != 1:
        return Role.INDEX if counts or len(column.levels) == len(column.codes) else Role.NUMBER
    # One letter may as well name an alternative.
    if column.key == "x" and ("y" in keys or not (steps > 0).all()):
        return Role.NUMBER
    sure = (counts and dense and len(column.levels) > 2) or (len(steps) > 4 and (steps > 0).all())
    return Role.INDEX if sure else Role.NUMBER


def keep_one_metric(table: Table, given: Layout) -> Layout:
    """Where each row holds one response and names it, keep those of the response asked for."""
    _join_metrics(table)
    for metric in table.having(Role.METRIC)[:1]:
        names = list(map(text_of, metric.levels))
        stem = given.stem or (None if given.value else names[0] if len(names) == 1 else None)
        if stem is None and given.by and given.value and not metric.declared:
            metric.declared = Role.FACTOR
            continue
        if stem is None and len(names) > 1:
            choices: list[Choice] = [(f"for {name!r}", {"value": name}) for name in names]
            if _value(table) and not (given.by or metric.declared):
                by = [*table.having(Role.FACTOR), metric]
                choices.append(("if they are alternatives", {"by": by, "value": _value(table)}))
            problem = f"{listed([metric])} names several responses: {_checks.listed(names, 12)}"
            raise question(table, problem, choices)
        wanted = [n for n in names if n == stem] or [n for n in names if key_of(n) == key_of(stem)]
        if stem is not None and len(wanted) != 1:
            missing = no_such_column(table, "value", stem)
            raise ValueError(f"{missing}; or give one of {_checks.listed(names, 12)}")
        _keep_rows_of(table, metric, names.index((wanted or names)[0]))
        table.columns.remove(metric)
        return given._replace(stem=None, value=given.value or _value(table))
    return given


def _keep_rows_of(table: Table, metric: Column, level: int) -> None:
    """A slip in a response's name would drop its row, and perhaps an alternative with it."""
    check_spellings(table, metric)
    name, kept = text_of(metric.levels[level]), metric.codes == level
    for column in table.having(Role.FACTOR):
        lost = np.setdiff1d(column.codes, column.codes[kept])
        # A column such as a category describes the responses, and so loses levels with them.
        if lost.size and splits(column, metric.codes):
            levels = _checks.listed(column.levels[lost])
            table.warn(f"left out {levels} in {listed([column])}, for want of a row of {name!r}")
    table.notes.append(f"kept the rows of {name!r}")
    table.keep(kept)


def _join_metrics(table: Table) -> None:
    """Several columns may name a response together, as an object, a quantity and a statistic."""
    parts = [
        column
        for column in table.having(Role.METRIC, Role.FACTOR)
        if column.headed(words.PART_OF_METRIC) and not column.declared
    ]
    if len(parts) > 1 and table.having(Role.METRIC):
        codes = grouped(*parts)
        names = [".".join(text_of(c.cell(row)) for c in parts) for row in first_rows(codes)]
        header = ".".join(str(column.header) for column in parts)
        joined = Column(header, parts[0].place, codes, np.array(names, object), role=Role.METRIC)
        table.columns = [column for column in table.columns if column not in parts] + [joined]


def _value(table: Table) -> Column | None:
    return next((c for c in table.headed(words.VALUE) if not c.is_text), None)


def require_one_unit(table: Table) -> str:
    """The unit that a column of units gives, if there is one."""
    for column in table.having(Role.UNIT):
        if len(column.levels) > 1:
            row = int((column.codes != 0).argmax())
            raise ValueError(
                f"{table.where(row, column)}: the unit is {column.cell(row)!r}, but "
                f"{column.cell(0)!r} above. Convert the values to one unit"
            )
        return text_of(column.cell(0))
    return ""
