"""A summary is a table that gives each alternative's count, mean and spread."""

import re
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrs.data.replications import Replications
from bayesrs.numerics.arrays import Floats
from bayesrs.tables import vocabulary
from bayesrs.tables.extraction import require_one_row_each
from bayesrs.tables.names import alternatives_of
from bayesrs.tables.options import Options, as_typed
from bayesrs.tables.outputs import numbers_in, settle_unit
from bayesrs.tables.samples import Summary
from bayesrs.tables.table import Column, Role, Table

# Where a summary has several measures of spread, the first of these is used.
_SPREADS = ("variance", "standard deviation", "standard error", "half-width", "upper limit")
_SUCCESSES = "count of ones"

# A statistic heads a column alone, as in "mean", or with its response, as in "mean cost".
_ALONE = {statistic: re.compile(pattern) for statistic, pattern in vocabulary.STATISTICS.items()}
_WITH_RESPONSE = [
    # A lone "s" beside a response is more likely its unit than its standard deviation.
    (statistic, re.compile(form.format(vocabulary.STATISTICS[statistic].removeprefix("s|"))))
    for statistic in ("mean", *vocabulary.STATISTICS)
    for form in ("(?P<response>.+?) (?:{})", "(?:{}) (?P<response>.+)")
]


class Statistics(NamedTuple):
    """Statistics are the columns that sum up one response.

    A column that counts successes serves as both `mean` and `spread`.
    """

    mean: Column
    spread: Column
    kind_of_spread: str


def statistics_in(table: Table) -> dict[str, Statistics]:
    """Return the statistics of each response, under its key, which is "" if it has no name."""
    by_response: dict[str, dict[str, Column]] = {}
    for column in table.having(Role.NUMBER, Role.RESPONSE):
        if isinstance(column.header, str):
            statistic, response = _statistic_and_response(column)
            by_response.setdefault(response, {}).setdefault(statistic, column)

    # If only one response has a mean, a plain "sd" is that response's.
    with_mean = [response for response, columns in by_response.items() if "mean" in columns]
    if len(with_mean) == 1:
        (response,) = with_mean
        unnamed = by_response.pop("", {})
        by_response[response] = unnamed | by_response.get(response, {})

    found = {}
    for response, columns in by_response.items():
        if statistics := _mean_and_spread(columns):
            found[response] = statistics
    return found or _successes_in(table)


def _statistic_and_response(column: Column) -> tuple[str, str]:
    """Return which statistic a header names, and of what. Either may be empty."""
    for statistic, pattern in _ALONE.items():
        if column.headed(pattern):
            return statistic, ""
    if " " in column.key:
        for statistic, pattern in _WITH_RESPONSE:
            if match := pattern.fullmatch(column.key):
                return statistic, match["response"]
    return "", column.key


def _mean_and_spread(columns: dict[str, Column]) -> Statistics | None:
    """Choose from one response's columns, which are given by their statistics."""
    # Beside "cost sd", a column headed only "cost" is the mean.
    mean = columns.get("mean") or columns.get("")
    spread = next((statistic for statistic in _SPREADS if statistic in columns), None)
    if mean is None or spread is None:
        return None
    if spread == "upper limit" and not ("lower limit" in columns and "mean" in columns):
        return None
    return Statistics(mean, columns[spread], spread)


def _successes_in(table: Table) -> dict[str, Statistics]:
    return {
        column.key: Statistics(column, column, _SUCCESSES)
        for column in table.headed(vocabulary.SUCCESSES)
        if counts_in(table, column.key)
    }


def has_limits(table: Table) -> bool:
    return bool(table.headed(_ALONE["lower limit"]) and table.headed(_ALONE["upper limit"]))


def counts_in(table: Table, response: str) -> list[Column]:
    """Return the columns that could say how many replications a response's statistics are of."""
    name = re.escape(response)
    counts = table.headed(f"({vocabulary.COUNT.pattern})( {name})?|{name} (n|count|rounds)")
    if not counts and vocabulary.SUCCESSES.fullmatch(response):
        counts = _attempts_in(table)
    return [
        column
        for column in counts
        if not column.is_text and column.declared not in (Role.FACTOR, Role.CONSTANT)
    ]


def _attempts_in(table: Table) -> list[Column]:
    """Return the column that counts the trials behind successes, such as "visitors", in a list.

    The list is empty if there are several such columns, or if a row is only one period, such as a
    day, of an alternative.
    """
    attempts = table.headed(vocabulary.ATTEMPTS)
    return attempts if len(attempts) == 1 and not table.headed(vocabulary.TIME) else []


def read_summary(
    table: Table,
    by: list[Column],
    response: str,
    statistics: Statistics,
    options: Options,
    unit: str,
) -> list[Replications]:
    """Return the moments in each of the table's files."""
    columns = [statistics.mean, statistics.spread]
    count = None if options.n else _count_column(table, response)
    if count:
        columns.append(count)
    table.output = statistics.mean.header
    mean, spread, n = _figures_in(table, columns, options)
    has_failed = np.isnan(mean + spread + n)

    kind = statistics.kind_of_spread
    if kind == "variance":
        settle_unit(table, [statistics.mean], [mean], unit)
    else:
        settle_unit(table, [statistics.mean, statistics.spread], [mean, spread], unit)
    alternatives, names = alternatives_of(table, by)
    require_one_row_each(table, by, alternatives, names)
    if kind == "upper limit":
        spread = spread - mean
    if (spread < 0).any():
        where = table.where(int((spread < 0).argmax()), statistics.spread)
        raise ValueError(f"{where} is too small for a {kind}")

    how = f"{statistics.spread.quoted} as the {kind}"
    if kind == _SUCCESSES and count:
        how += f" among {count.quoted}"
    table.notes.append(f"summary layout: {len(names):,} alternatives, with {how}")
    table.note_unused([*columns, *by])
    table.failed.update(names[alternatives[has_failed]])

    variance = None if kind == _SUCCESSES else _variance(table, statistics, n, spread)
    parts = []
    for file in np.unique(table.files[~has_failed]):
        rows = (table.files == file) & ~has_failed
        names_in_file = names[alternatives[rows]]
        if variance is None:
            summary = Summary(n[rows], successes=mean[rows], names=names_in_file)
        else:
            summary = Summary(n[rows], mean[rows], variance[rows], names=names_in_file)
        parts.append(summary.as_replications())
    return parts


def _count_column(table: Table, response: str) -> Column:
    counts = counts_in(table, response)
    if not counts:
        raise ValueError(
            "this summary does not say how many replications each mean is of; give their number "
            f"with {as_typed(table, n=0).replace('0', 'N')}, or add a column n"
        )
    return counts[0]


def _figures_in(
    table: Table, columns: list[Column], options: Options
) -> tuple[Floats, Floats, Floats]:
    """Return the means, the spreads and the counts, which the options give if no column does."""
    mean, spread, *counts = numbers_in(table, columns, options.decimal, skip_missing=True)
    n = counts[0] if counts else np.full(len(table), options.n, float)
    # One value has no spread, so that cell may be missing.
    spread[(n == 1) & np.isnan(spread)] = 0
    has_failed = np.isnan(mean + spread + n)
    if has_failed.any() and not options.skip_missing:
        # Reading those rows again, strictly, raises the error that names the cell.
        table.keep(has_failed)
        numbers_in(table, columns, options.decimal, skip_missing=False)
    return mean, spread, n


@np.errstate(over="ignore")
def _variance(table: Table, statistics: Statistics, n: Floats, spread: Floats) -> Floats:
    """Return the variance of single replications. A half-width is t(n − 1) × sd / √n."""
    if statistics.kind_of_spread == "variance":
        return spread
    if statistics.kind_of_spread == "standard deviation":
        return spread**2
    if statistics.kind_of_spread == "standard error":
        return spread**2 * n
    percent = _confidence_percent(table, statistics.spread)
    t_quantile = special.stdtrit(np.maximum(n - 1, 1), 0.5 + percent / 200)
    return (spread / t_quantile) ** 2 * n


def _confidence_percent(table: Table, interval: Column) -> float:
    stated = re.search(r"(?<!\d)([5-9]\d(?:[.,]\d+)?)(?!\d)", str(interval.header))
    if not stated:
        table.warn(
            f"took {interval.quoted} to be of a 95% t interval; if it is not, put the "
            "level in its header, as in 'half width 90%'"
        )
        return 95.0
    percent = float(stated[1].replace(",", "."))
    table.notes.append(f"standard deviations from {percent:g}% t intervals")
    return percent
