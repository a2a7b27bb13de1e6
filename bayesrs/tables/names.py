"""The alternatives' names, from the levels of the columns that tell them apart."""

import contextlib
from collections.abc import Hashable, Sequence
from unicodedata import normalize

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.alternatives import as_held
from bayesrs.numerics.arrays import Integers
from bayesrs.tables import design
from bayesrs.tables.cells import text_of
from bayesrs.tables.options import spelled
from bayesrs.tables.replications import require_filled
from bayesrs.tables.table import Column, Role, Table, first_rows, grouped, listed

_MOST_LEVELS = 10_000
# Adding a step a hundred times leaves about this relative error.
_ROUNDING = 1e-14


def merge_rounded_levels(table: Table) -> None:
    """Make one level of 0.3 and 0.30000000000000004, before any column's pattern is judged."""
    for column in table.having(Role.FACTOR, Role.NUMBER):
        if not column.has_numbers or len(column.levels) > _MOST_LEVELS or table.run:
            continue
        twins = _twins_in(column)
        levels = column.levels.copy()
        for group in twins:
            shortest = min(column.levels[group], key=lambda level: len(text_of(level)))
            levels[group] = shortest
            table.notes.append(
                f"took {_checks.listed(column.levels[group])} in {listed([column])} as one level"
            )
        if twins:
            column.respell(levels)


def _twins_in(column: Column) -> list[Integers]:
    """The groups of levels that differ, but only by rounding."""
    values = column.parsed().values
    order = np.argsort(values)[: column.distinct.size]
    if order.size < 2 or column.is_whole:
        return []
    ordered = values[order]
    steps = np.diff(ordered)
    is_close = steps <= _ROUNDING * np.abs(ordered[1:])
    if order.size > 2:
        # Outputs with a large offset are close beside their size, but not beside their range.
        is_close &= steps <= 1e-9 * np.ptp(ordered)
    if not is_close.any():
        return []
    groups = np.split(order, np.flatnonzero(~is_close) + 1)
    # Equal numbers that are spelled apart, such as the versions 3.1 and 3.10, may be two names.
    return [group for group in groups if np.ptp(values[group])]


def alternatives_of(table: Table, by: list[Column]) -> tuple[Integers, pd.Index]:
    """Each row's alternative, and the names in order of appearance."""
    if (scenario := table.scenario) in by:
        return _cells_of(table, [column for column in by if column is not scenario])
    table.factors = [column.header for column in by]
    if not by:
        rows = table.rows if table.is_frame else [f"row {row}" for row in table.rows]
        return np.arange(len(table)), _checks.labels(rows, len(table))
    conditional = _conditional(by)
    for column in by:
        if column not in conditional:
            require_filled(table, column)
        check_spellings(table, column)
    first = first_rows(codes := grouped(*by))
    if table.is_frame and not conditional:
        levels = [column.levels[column.codes[first]].tolist() for column in by]
        names = levels[0] if len(by) == 1 else zip(*levels, strict=True)
        return codes, _checks.labels(names, first.size)
    texts = [_name_in(row, by, conditional) for row in first.tolist()]
    # A stored run has told its alternatives apart already, and refers to them by these names.
    if not table.run:
        texts = list(map(_checks.rounded_name, texts))
    places, distinct = pd.factorize(np.array(texts, object))
    return places[codes], _checks.labels(distinct, len(distinct))


def _conditional(by: list[Column]) -> list[Column]:
    """The factors whose empty cells say that they do not apply, rather than being slips."""
    if all(column.absent.any() for column in by):
        return []
    return [
        column
        for column in by
        if column.absent.any()
        and design.applies_to_some(column, grouped(*(c for c in by if c is not column)))
    ]


def _name_in(row: int, by: list[Column], conditional: list[Column]) -> str:
    if len(by) == 1:
        return text_of(by[0].cell(row))
    applying = [c for c in by if not (c in conditional and c.absent[row])]
    return ", ".join(f"{column.header}={text_of(column.cell(row))}" for column in applying)


def _cells_of(table: Table, by: list[Column]) -> tuple[Integers, pd.Index]:
    scenario = table.scenario
    assert scenario is not None
    if not by:
        raise ValueError(
            f"no column beside {listed([scenario])} plainly names the alternatives; give "
            f"{spelled(table, by='COLUMN')}"
        )
    require_filled(table, scenario)
    designs, names = alternatives_of(table, by)
    first = first_rows(codes := grouped(designs, scenario))
    levels = (own if table.is_frame else text_of(own) for own in map(scenario.cell, first))
    pairs = list(zip(names[designs[first]].tolist(), levels, strict=True))
    return codes, _checks.labels(pairs, first.size)


def check_spellings(table: Table, column: Column) -> None:
    """A slip in typing a name would make an alternative, or a response, of its own."""
    seen: dict[str | float, int] = {}
    for code, name in enumerate(column.levels.tolist()):
        if not isinstance(name, str):
            return
        plain: str | float = " ".join(normalize("NFKC", name).casefold().split()).rstrip(".")
        with contextlib.suppress(ValueError):
            plain = float(plain)
        if (earlier := seen.setdefault(plain, code)) != code:
            rare, usual = sorted([code, earlier], key=lambda level: column.counts[level])
            problem = (
                f"{table.where(int((column.codes == rare).argmax()), column)}: "
                f"{column.levels[rare]!r} is spelled almost like {column.levels[usual]!r}"
            )
            if column.counts[rare] == 1 < column.counts[usual] and not table.is_frame:
                raise ValueError(f"{problem}. Spell them alike, or name them more clearly apart")
            table.warn(f"{problem}, but is taken as another name")


def held_names(read: pd.Index, factors: Sequence[Hashable], held: pd.Index) -> pd.Index:
    """A table's names as those that are held, even if it has rounded them or left out a factor."""
    names = as_held(read, factors, held)
    if all(name in held for name in names):
        return names
    alike: dict[Hashable, list[Hashable]] = {}
    for name in held:
        alike.setdefault(_loosely(name), []).append(name)

    def matched(name: Hashable) -> Hashable:
        found = [] if name in held else alike.get(_loosely(name), [])
        return found[0] if len(found) == 1 else name

    index = pd.Index(list(map(matched, names)), object, name="alternative", tupleize_cols=False)
    return _checks.labels(index, len(index))


def _loosely(name: Hashable) -> Hashable:
    text = _checks.rounded_name(str(name)).removesuffix(".0")
    if "=" not in text:
        return text
    return frozenset(part for part in _checks.unordered(text) if not part.endswith("=None"))
