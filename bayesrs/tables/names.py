"""The alternatives' names come from the levels of the columns that tell them apart."""

import contextlib
from collections.abc import Hashable, Sequence
from unicodedata import normalize

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.alternatives import as_held
from bayesrs.numerics.arrays import Integers
from bayesrs.tables.cells import text_of
from bayesrs.tables.counters import require_filled
from bayesrs.tables.factors import applies_to_some
from bayesrs.tables.groups import first_rows, grouped
from bayesrs.tables.options import as_typed
from bayesrs.tables.table import Column, Role, Table

_MOST_LEVELS = 10_000
# Adding a step a hundred times leaves about this relative error.
_ROUNDING = 1e-14


def merge_rounded_levels(table: Table) -> None:
    """Make one level of 0.3 and 0.30000000000000004, before any column's pattern is judged."""
    if table.run:
        return
    for column in table.having(Role.FACTOR, Role.NUMBER):
        if not column.has_numbers or len(column.levels) > _MOST_LEVELS:
            continue
        twins = _rounding_twins(column)
        levels = column.levels.copy()
        for codes in twins:
            spellings = column.levels[codes]
            levels[codes] = min(spellings, key=lambda level: len(text_of(level)))
            table.notes.append(f"took {_checks.listed(spellings)} in {column.quoted} as one level")
        if twins:
            column.respell(levels)


def _rounding_twins(column: Column) -> list[Integers]:
    """Return the codes of each group of levels that differ, but only by rounding."""
    values = column.parsed().values
    # NaN is sorted last, and so is cut off.
    order = np.argsort(values)[: column.distinct.size]
    if order.size < 2 or column.is_whole:
        return []
    ordered = values[order]
    gaps = np.diff(ordered)
    is_close = gaps <= _ROUNDING * np.abs(ordered[1:])
    if order.size > 2:
        # Outputs with a large offset are close beside their size, but not beside their range.
        is_close &= gaps <= 1e-9 * np.ptp(ordered)
    if not is_close.any():
        return []
    groups = np.split(order, np.flatnonzero(~is_close) + 1)
    # Equal numbers that are spelled apart, such as the versions 3.1 and 3.10, may be two names.
    return [codes for codes in groups if np.ptp(values[codes])]


def alternatives_of(table: Table, by: list[Column]) -> tuple[Integers, pd.Index]:
    """Return the index of each row's alternative, and the names in order of appearance."""
    scenario = table.scenario
    if scenario is not None and scenario in by:
        of_design = [column for column in by if column is not scenario]
        return _designs_in_scenarios(table, of_design, scenario)
    table.factors = [column.header for column in by]
    if not by:
        rows = table.rows if table.is_frame else [f"row {row}" for row in table.rows]
        return np.arange(len(table)), _checks.labels(rows, len(table))

    conditional = _conditional_factors(by)
    for column in by:
        if column not in conditional:
            require_filled(table, column)
        check_spellings(table, column)
    alternatives = grouped(*by)
    examples = first_rows(alternatives)
    if table.is_frame and not conditional:
        levels = [column.levels[column.codes[examples]].tolist() for column in by]
        names = levels[0] if len(by) == 1 else zip(*levels, strict=True)
        return alternatives, _checks.labels(names, examples.size)

    texts = [_name_in(row, by, conditional) for row in examples.tolist()]
    # A stored run has told its alternatives apart already, and refers to them by these names.
    if not table.run:
        texts = [_checks.rounded_name(text) for text in texts]
    merged, distinct = pd.factorize(np.array(texts, object))
    return merged[alternatives], _checks.labels(distinct, len(distinct))


def _conditional_factors(by: list[Column]) -> list[Column]:
    """Return the factors whose empty cells say that they do not apply, rather than being slips."""
    with_gaps = [column for column in by if column.absent.any()]
    if len(with_gaps) == len(by):
        return []
    conditional = []
    for column in with_gaps:
        others = [other for other in by if other is not column]
        if applies_to_some(column, grouped(*others)):
            conditional.append(column)
    return conditional


def _name_in(row: int, by: list[Column], conditional: list[Column]) -> str:
    if len(by) == 1:
        return text_of(by[0].cell(row))
    applying = [column for column in by if not (column in conditional and column.absent[row])]
    return ", ".join(f"{column.header}={text_of(column.cell(row))}" for column in applying)


def _designs_in_scenarios(
    table: Table, by: list[Column], scenario: Column
) -> tuple[Integers, pd.Index]:
    """Do as `alternatives_of` does, with a pair of a design and a scenario for each name."""
    if not by:
        raise ValueError(
            f"no column beside {scenario.quoted} plainly names the alternatives; give "
            f"{as_typed(table, by='COLUMN')}"
        )
    require_filled(table, scenario)
    designs, design_names = alternatives_of(table, by)
    alternatives = grouped(designs, scenario)
    examples = first_rows(alternatives)
    scenario_names = [scenario.cell(row) for row in examples]
    if not table.is_frame:
        scenario_names = [text_of(name) for name in scenario_names]
    pairs = zip(design_names[designs[examples]].tolist(), scenario_names, strict=True)
    return alternatives, _checks.labels(pairs, examples.size)


def check_spellings(table: Table, column: Column) -> None:
    """Point out a slip in typing a name, which would make an alternative or a response of it."""
    first_codes: dict[str | float, int] = {}
    for code, name in enumerate(column.levels.tolist()):
        if not isinstance(name, str):
            return
        earlier = first_codes.setdefault(_whatever_its_spelling(name), code)
        if earlier == code:
            continue
        rare, usual = sorted([code, earlier], key=lambda level: column.counts[level])
        where = table.where(int((column.codes == rare).argmax()), column)
        problem = (
            f"{where}: {column.levels[rare]!r} is spelled almost like {column.levels[usual]!r}"
        )
        if column.counts[rare] == 1 < column.counts[usual] and not table.is_frame:
            raise ValueError(f"{problem}. Spell them alike, or name them more clearly apart")
        table.warn(f"{problem}, but is taken as another name")


def _whatever_its_spelling(name: str) -> str | float:
    # A file that was joined from two encodings has "SÃ¼d" beside "Süd".
    with contextlib.suppress(UnicodeError):
        name = name.encode("cp1252").decode("utf-8")
    words = normalize("NFKC", name).casefold().split()
    text = " ".join(words).rstrip(".")
    try:
        return float(text)
    except ValueError:
        return text


def held_names(read: pd.Index, factors: Sequence[Hashable], held: pd.Index) -> pd.Index:
    """Return a table's names as those that are held, even if rounded or short of a factor."""
    names = as_held(read, factors, held)
    if all(name in held for name in names):
        return names
    held_by_levels: dict[Hashable, list[Hashable]] = {}
    for name in held:
        held_by_levels.setdefault(_rounded_levels(name), []).append(name)

    matched = []
    for name in names:
        alike = [] if name in held else held_by_levels.get(_rounded_levels(name), [])
        matched.append(alike[0] if len(alike) == 1 else name)
    index = pd.Index(matched, dtype=object, name="alternative", tupleize_cols=False)
    return _checks.labels(index, len(index))


def _rounded_levels(name: Hashable) -> Hashable:
    """Return a name's rounded levels in no order, without the factors that do not apply."""
    text = _checks.rounded_name(str(name)).removesuffix(".0")
    if "=" not in text:
        return text
    return frozenset(part for part in _checks.unordered(text) if not part.endswith("=None"))
