"""Tables that give each alternative's count, mean and spread."""

import re
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrs.data.replications import Replications
from bayesrs.numerics.arrays import Floats
from bayesrs.tables import vocabulary as words
from bayesrs.tables.extraction import require_one_row_each
from bayesrs.tables.names import alternatives_of
from bayesrs.tables.options import Options, spelled
from bayesrs.tables.outputs import note_unit, numbers_in
from bayesrs.tables.samples import Summary
from bayesrs.tables.table import Column, Role, Table, listed

_SPREADS = ("variance", "standard deviation", "standard error", "half-width", "upper limit")
_ONES = "count of ones"
_ALONE = {kind: re.compile(pattern) for kind, pattern in words.STATISTICS.items()}
_WITH_STEM = [
    (kind, re.compile(form.format(words.STATISTICS[kind].removeprefix("s|"))))
    for kind in ("mean", *words.STATISTICS)
    for form in ("(?P<stem>.+?) (?:{})", "(?:{}) (?P<stem>.+)")
]


class Statistics(NamedTuple):
    """The columns that sum up one response."""

    mean: Column
    spread: Column
    kind: str


def _statistic(column: Column) -> tuple[str, str]:
    """Which statistic a header names, and of what."""
    for kind, pattern in _ALONE.items():
        if column.headed(pattern):
            return kind, ""
    for kind, pattern in _WITH_STEM if " " in column.key else []:
        if match := pattern.fullmatch(column.key):
            return kind, match["stem"]
    return "", column.key


def statistics_in(table: Table) -> dict[str, Statistics]:
    """By the name of the response."""
    stems: dict[str, dict[str, Column]] = {}
    for column in table.having(Role.NUMBER, Role.RESPONSE):
        if isinstance(column.header, str):
            kind, stem = _statistic(column)
            stems.setdefault(stem, {}).setdefault(kind, column)
    if len(means := [stem for stem, own in stems.items() if "mean" in own]) == 1:
        stems[means[0]] = stems.pop("", {}) | stems.get(means[0], {})
    found = {}
    for stem, own in stems.items():
        mean, kind = own.get("mean") or own.get(""), next((k for k in _SPREADS if k in own), "")
        if mean and kind and (kind != "upper limit" or ("lower limit" in own and "mean" in own)):
            found[stem] = Statistics(mean, own[kind], kind)
    if found:
        return found
    successes = [c for c in table.headed(words.SUCCESSES) if counts_in(table, c.key)]
    return {column.key: Statistics(column, column, _ONES) for column in successes}


def has_limits(table: Table) -> bool:
    return bool(table.headed(_ALONE["lower limit"]) and table.headed(_ALONE["upper limit"]))


def counts_in(table: Table, stem: str = "") -> list[Column]:
    """The columns that could say how many replications a response's statistics are of."""
    beside = f"({words.COUNT.pattern})( {re.escape(stem)})?|{re.escape(stem)} (n|count|rounds)"
    counts = table.headed(beside)
    if not counts and words.SUCCESSES.fullmatch(stem):
        counts = _attempts_in(table)
    return [c for c in counts if not c.is_text and c.declared not in (Role.FACTOR, Role.CONSTANT)]


def _attempts_in(table: Table) -> list[Column]:
    """None if there are several to choose from, or if a row is only one day of an alternative."""
    attempts = table.headed(words.ATTEMPTS)
    return attempts if len(attempts) == 1 and not table.headed(words.TIME) else []


def read_summary(
    table: Table, by: list[Column], stem: str, used: Statistics, options: Options, unit: str
) -> list[Replications]:
    """One for each file."""
    counts = [] if options.n else counts_in(table, stem)[:1]
    if not (counts or options.n):
        raise ValueError(
            "this summary does not say how many replications each mean is of; give their number "
            f"with {spelled(table, n=0)[:-1]}N, or add a column n"
        )
    columns, table.output = [used.mean, used.spread, *counts], used.mean.header
    mean, spread, *stated = numbers_in(table, columns, options.decimal, skip_missing=True)
    n = stated[0] if stated else np.full(len(table), float(options.n or 0))
    # One value has no spread.
    spread[(n == 1) & np.isnan(spread)] = 0
    failed = np.isnan(mean + spread + n)
    if failed.any() and not options.skip_missing:
        table.keep(failed)
        numbers_in(table, columns, options.decimal, skip_missing=False)
    in_one_unit = 1 if used.kind == "variance" else 2
    note_unit(table, columns[:in_one_unit], [mean, spread][:in_one_unit], unit)
    codes, names = alternatives_of(table, by)
    require_one_row_each(table, by, codes, names)
    if used.kind == "upper limit":
        spread = spread - mean
    if (spread < 0).any():
        raise ValueError(
            f"{table.where(int((spread < 0).argmax()), used.spread)} is too small for a {used.kind}"
        )
    spread_is = f"{listed([used.spread])} as the {used.kind}"
    if used.kind == _ONES and counts:
        spread_is += f" among {listed(counts)}"
    table.notes.append(f"summary layout: {len(names):,} alternatives, with {spread_is}")
    table.note_unused([*columns, *by])
    table.failed.update(names[codes[failed]])
    variance = _variance(table, used, n, spread)
    parts = [(table.files == file) & ~failed for file in np.unique(table.files[~failed])]
    if used.kind == _ONES:
        made = (Summary(n[rows], names=names[codes[rows]], successes=mean[rows]) for rows in parts)
    else:
        made = (Summary(n[rows], mean[rows], variance[rows], names[codes[rows]]) for rows in parts)
    return [summary._replications for summary in made]


def _variance(table: Table, used: Statistics, n: Floats, spread: Floats) -> Floats:
    if used.kind in ("variance", _ONES):
        return spread
    if used.kind in ("half-width", "upper limit"):
        stated = re.search(r"(?<!\d)([5-9]\d(?:[.,]\d+)?)(?!\d)", str(used.spread.header))
        level = float(stated[1].replace(",", ".")) if stated else 95.0
        if stated:
            table.notes.append(f"standard deviations from {level:g}% t intervals")
        else:
            table.warn(
                f"took {listed([used.spread])} to be of a 95% t interval; if it is not, put the "
                "level in its header, as in 'half width 90%'"
            )
        spread = spread / special.stdtrit(np.maximum(n - 1, 1), 0.5 + level / 200)
    with np.errstate(over="ignore"):
        return spread**2 * (1 if used.kind == "standard deviation" else n)
