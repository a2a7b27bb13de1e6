"""Rows and columns that were computed from the others are not data, and are set aside here."""

import itertools

import numpy as np

from bayesrs.numerics.arrays import Floats
from bayesrs.tables import vocabulary
from bayesrs.tables.cells import Kind, kind_of
from bayesrs.tables.table import Column, Role, Table, quoted
from bayesrs.tables.vocabulary import key_of

_FOOTER_ROWS = 20
_MOST_UNLABELLED_ROWS = 6
_MOST_COLUMNS_COMPARED = 12


def skip_footers(table: Table) -> None:
    """Leave out the rows of totals and averages below the data."""
    _skip_labelled_footers(table)
    _skip_unlabelled_footer(table)


def _skip_labelled_footers(table: Table) -> None:
    """Leave out the footer rows with a label, such as "Total", in place of a number or name."""
    is_footer = np.zeros(len(table), bool)
    labels = []
    for column in table.columns[:3]:
        if column.levels.dtype != object or column.declared in (Role.METRIC, Role.RESPONSE):
            continue
        for code in np.unique(column.codes[-_FOOTER_ROWS:]).tolist():
            if _labels_footer(table, column, code):
                is_footer |= column.codes == code
                labels.append(column.levels[code])
    table.skip(is_footer, f"statistics ({', '.join(sorted(labels))})")


def _labels_footer(table: Table, column: Column, code: int) -> bool:
    label = column.levels[code]
    key = key_of(label)
    if kind_of(label) != Kind.TEXT or not vocabulary.ANY_STATISTIC.fullmatch(key):
        return False
    holds_names = column.is_text and column.blank.mean() < 0.5
    if not holds_names:
        return True

    # "Mean" or "max" may be an alternative's name, so a column of names needs more evidence.
    is_only_in_last_row = column.counts[code] == 1 and column.codes[-1] == code
    if not (is_only_in_last_row and len(table) > 2 and vocabulary.TOTAL.fullmatch(key)):
        return False
    other_names_repeat = (column.counts[:-1] > 1).all()
    if "total" in key or other_names_repeat:
        return True
    values = _values_by_column(table)
    return bool(values.size) and _are_sums_or_means(values[:, -1], values[:, :-1])


def _skip_unlabelled_footer(table: Table) -> None:
    """Leave out a footer that has no label.

    Such a footer is a few rows below a blank row, one of which has the means or the sums of the
    rows above.
    """
    if table.is_frame or table.source:
        return
    after_blank = np.flatnonzero(np.diff(table.rows) > 1) + 1
    if len(after_blank) != 1:
        return
    start = int(after_blank[0])
    if len(table) - start > min(_MOST_UNLABELLED_ROWS, start - 1):
        return
    values = _values_by_column(table)
    above = values[:, :start]
    if any(_are_sums_or_means(row, above) for row in values[:, start:].T):
        table.warn(f"took the rows from {table.rows[start]} on as statistics of those above")
        table.keep(slice(start))


def _values_by_column(table: Table) -> Floats:
    values = [column.values for column in table.columns if column.has_numbers]
    return np.array(values).reshape(-1, len(table))


def _are_sums_or_means(shown: Floats, samples: Floats) -> bool:
    """Return whether `shown[i]` is the sum of `samples[i]` for every i, or else its mean."""
    sums = np.nansum(samples, axis=1)
    counts = np.maximum((~np.isnan(samples)).sum(axis=1), 1)
    return _is_rounding_of(shown, sums) or _is_rounding_of(shown, sums / counts)


def _is_rounding_of(shown: Floats, exact: Floats) -> bool:
    """Return whether the numbers shown are the exact ones, to as many decimals as they have."""
    is_shown = ~np.isnan(shown)
    if not is_shown.any():
        return False
    shown = shown[is_shown]
    decimals = 0
    while decimals < 9 and not np.allclose(shown, shown.round(decimals), rtol=1e-12, atol=0):
        decimals += 1
    return np.allclose(shown, exact[is_shown], rtol=1e-4, atol=0.51 * 10.0**-decimals)


def set_aside_comparisons(table: Table) -> None:
    """A column with the difference, the ratio or the better of two others is no alternative."""
    numbers = table.having(Role.NUMBER)
    if not 2 < len(numbers) <= _MOST_COLUMNS_COMPARED:
        return
    for column in numbers:
        others = [other for other in numbers if other is not column and other in table.columns]
        words = f" {column.key.replace('/', ' ')} "
        names_two_others = sum(f" {other.key} " in words for other in others) > 1
        is_so_headed = names_two_others or column.headed(vocabulary.DERIVED)
        if is_so_headed and column.varies and _compares(column, others):
            table.report(f"ignored {column.quoted}, as it is computed from other columns")
            table.columns.remove(column)


@np.errstate(all="ignore")
def _compares(column: Column, others: list[Column]) -> bool:
    values = np.array([other.values for other in others])
    comparisons = [values.min(axis=0), values.max(axis=0)]
    for first, second in itertools.permutations(values, 2):
        difference = first - second
        ratio = first / second
        comparisons += [difference, abs(difference)]
        for fraction in ratio, ratio - 1, 1 - ratio:
            comparisons += [fraction, 100 * fraction]
    return any(_is_rounding_of(column.values, comparison) for comparison in comparisons)


def set_aside_row_statistics(table: Table) -> None:
    """A column of each row's mean or total is no alternative, and nor is an sd beside it."""
    numbers = table.having(Role.NUMBER)
    statistics = [column for column in numbers if column.headed(vocabulary.ANY_STATISTIC)]
    totals = [column for column in statistics if column.headed(vocabulary.TOTAL)]
    outputs = table.having(Role.NUMBER, Role.RESPONSE)
    data = [column for column in outputs if column not in statistics]
    if not totals or len(data) < 2:
        return
    rows = np.array([column.values for column in data]).T
    if any(_are_sums_or_means(column.values, rows) for column in totals):
        table.report(f"ignored {quoted(statistics)}, as statistics of each row")
        for column in statistics:
            table.columns.remove(column)
