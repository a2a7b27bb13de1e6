"""The one interpreter of tables: find the layouts that fit, and read the only one or ask."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any, TypeVar

from bayesrs import _checks
from bayesrs.data.replications import Replications
from bayesrs.numerics.arrays import Floats
from bayesrs.tables import derived, design, extraction, names, roles, summaries
from bayesrs.tables import vocabulary as words
from bayesrs.tables.long_or_wide import settled
from bayesrs.tables.options import (
    AmbiguousTableError,
    Layout,
    Options,
    no_such_column,
    question,
    spelled,
    tried,
)
from bayesrs.tables.outputs import note_unit, numbers_in
from bayesrs.tables.steps import one_row_per_run
from bayesrs.tables.table import Column, Role, Table, grouped, listed

Family = TypeVar("Family")


def interpret(table: Table, options: Options) -> Sequence[Replications]:
    """The data of each of the table's files."""
    untouched = table.copy()

    def attempt(answer: dict[str, Any]) -> None:
        _interpreted(untouched.copy(), dataclasses.replace(options, **answer))

    try:
        return _interpreted(table, options)
    except AmbiguousTableError as asked:
        raise tried(untouched, asked, attempt) from None


def _interpreted(table: Table, options: Options) -> Sequence[Replications]:
    given = Layout.of(table, options)
    if given.kind == "wide" and (given.by or given.value):
        raise ValueError("by and value are for a long table, but the layout is wide")
    if given.value and (given.value is given.step or given.value.declared == Role.STEP):
        # The output is then the step at which a run ends.
        table.columns.append(clock := dataclasses.replace(given.value, place=0))
        given = given._replace(step=clock)
    roles.declare(table, given, options)
    derived.skip_footers(table)
    extraction.refuse_split_numbers(table)
    roles.assign_roles(table, options)
    names.merge_rounded_levels(table)
    given = roles.keep_one_metric(table, given)
    roles.assign_roles(table, options)
    if not options.series:
        one_row_per_run(table, given, options)
        roles.assign_roles(table, options)
    unit = roles.require_one_unit(table)
    if not (given.value or given.stem or given.kind or options.known):
        # A summary's mean lies midway between its limits, and would pass for their average.
        if not summaries.has_limits(table):
            derived.set_aside_row_statistics(table)
        derived.set_aside_comparisons(table)
    if found := _as_rows(table, given, options, unit) or _as_summary(table, given, options, unit):
        return found
    if given.stem:
        raise no_such_column(table, "value", options.value)
    if options.n:
        raise ValueError(f"{spelled(table, n=options.n)} is for a summary, which this is not")
    layout = settled(table, given, options)
    read = extraction.read_long if layout.kind == "long" else extraction.read_wide
    return read(table, layout, options, unit)


def outputs_by_row(table: Table, layout: Layout, options: Options) -> Floats:
    """The output of each row, with a long table's checks, where the caller knows the layout."""
    assert layout.value is not None
    roles.declare(table, layout, options)
    roles.assign_roles(table, options)
    (values,) = numbers_in(table, [layout.value], options.decimal)
    note_unit(table, [layout.value], [values], roles.require_one_unit(table))
    extraction.doubt_rows(table, layout, options, grouped(*layout.by), values)
    return values


def _chosen(table: Table, families: dict[str, Family], stem: str | None) -> tuple[str, Family]:
    if stem is None and len(families) > 1:
        choices = [(f"for {name!r}", {"value": name}) for name in families if name]
        if "" not in families:
            problem = f"there are several responses: {_checks.listed(families, 12)}"
            raise question(table, problem, choices)
    name = min(families) if stem is None else words.key_of(stem)
    if name not in families:
        raise no_such_column(table, "value", stem)
    return name, families[name]


def _naming(table: Table, given: Layout, used: list[Column]) -> list[Column]:
    """The columns that name the alternatives, where each has one row."""
    by = (
        given.by
        or [c for c in table.headed("params") if not c.declared][:1]
        or table.having(Role.FACTOR)
    )
    first = min(column.place for column in used)
    numbers = [c for c in table.having(Role.NUMBER, Role.COUNTER) if c not in used]
    before = [c for c in numbers if c.place < first and (not by or c.role == Role.NUMBER)]
    after = [c for c in numbers if c.headed(words.PARAMETER)]
    labels = [c for c in table.having(Role.LABEL, Role.INDEX) if not by and c is not table.source]
    for more in [] if given.by else [before, after, [] if before else labels]:
        if not (by and design.is_unique(grouped(table.files, *by))):
            by = by + [c for c in more if c not in by and len(c.levels) > 1]
    return [table.source] if not by and table.source and design.is_unique(table.files) else by


def _has_replications_in_rows(table: Table) -> bool:
    return any(not design.is_unique(c.codes) for c in table.having(Role.COUNTER, Role.STEP))


def _as_rows(table: Table, given: Layout, options: Options, unit: str) -> list[Replications] | None:
    """A row for each alternative, under headers that number the replications."""
    if given.kind not in (None, "rows") or (given.value and not given.kind):
        return None
    numbers = table.having(Role.NUMBER)
    families: dict[str, dict[int, Column]] = {}
    for column in numbers:
        if match := words.NUMBERED_REPLICATION.fullmatch(column.key):
            stem = f"{match[1]} {match['after']}".strip()
            families.setdefault(stem, {})[int(match["n"])] = column
        elif re.fullmatch(r"\d{1,9}", column.key) and table.headed(words.ALTERNATIVE):
            families.setdefault("", {})[int(column.key)] = column
    # scikit-learn's scores on the training data are not what is selected by.
    families = {
        stem: own
        for stem, own in families.items()
        if len(own) > 1
        and (given.stem or stem.replace("train", "test") not in families.keys() - {stem})
    }
    if given.kind and not families and numbers:
        families[""] = dict(enumerate(numbers, 1))
    if not families:
        return None
    by = _naming(table, given, [column for own in families.values() for column in own.values()])
    one_each = design.is_unique(grouped(table.files, *by)) if by else len(table) == 1
    if not given.kind and (table.having(Role.COUNTER) or not one_each):
        return None
    return extraction.read_rows(table, by, _chosen(table, families, given.stem)[1], options, unit)


def _as_summary(
    table: Table, given: Layout, options: Options, unit: str
) -> list[Replications] | None:
    if given.kind not in (None, "summary"):
        return None
    families = summaries.statistics_in(table)
    if given.kind and not families:
        raise ValueError(
            "a summary needs a mean with its sd, variance, standard error or half-width, or else n "
            f"and successes, but the columns are {listed(table.columns)}"
        )
    stem = next((s for s, own in families.items() if own.mean is given.value), given.stem)
    if not families or (not given.kind and given.value and (stem is None or given.by)):
        return None
    used = [column for own in families.values() for column in (own.mean, own.spread)]
    counts = [] if options.n else summaries.counts_in(table, min(families))
    by = _naming(table, given, [*used, *counts])
    if not (
        given.kind or options.n or ("" in families and counts and not table.having(Role.COUNTER))
    ):
        one_each = design.is_unique(grouped(table.files, *by)) if by else bool(counts)
        numbered = any(column.role == Role.COUNTER for column in by) and not counts
        if not one_each or numbered or _has_replications_in_rows(table):
            return None
    return summaries.read_summary(table, by, *_chosen(table, families, stem), options, unit)
