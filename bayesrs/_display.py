"""This module shows short tables in a terminal and in Jupyter. Names are only ever text."""

import abc
import codecs
import html
import math
import sys
import textwrap
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesrs import _checks

_ROWS = 10
_LINE_WIDTH = 100
_LONGEST_NAME = 40
# Beside a cut in a name, so many characters are kept for context.
_CONTEXT = 10

_PROBABILITY_WORDS = ("pgs", "pcs", "at_budget", "p_feasible", "p_pareto")
_LOSS_COLUMNS = ("eoc", "loss")
# These are in the output's units, so they are shown with the same number of decimals.
_ESTIMATE_COLUMNS = ["mean", "quantile", "tail_mean", "lower", "upper"]

SPELLED_OUT = "bayesrs.spelled_out"
"""As a stream's `errors`, this spells out in ASCII any character that its encoding lacks."""
_IN_ASCII = str.maketrans({"δ": "delta", "≤": "<=", "≥": ">=", "±": "+-", "−": "-", "…": "..."})


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    replacement = lacking.translate(_IN_ASCII).encode("ascii", "backslashreplace").decode()
    return replacement, error.end


codecs.register_error(SPELLED_OUT, _spell_out)


def for_console(text: str) -> str:
    """Return text that is sure to print, even into a file or a pipe on Windows."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELLED_OUT).decode(encoding)


def label(name: object) -> str:
    """Return a name as printable text, with its middle cut out if it is long."""
    text = _checks.printable(_checks.plain(name))
    if len(text) <= _LONGEST_NAME:
        return text
    start = text[: _LONGEST_NAME - _CONTEXT - 1]
    end = text[-_CONTEXT:]
    return f"{start}…{end}"


def labels(names: Iterable[object]) -> list[str]:
    """Return the names as printable text, as short as keeps different names apart.

    If `label` would make two alike, the start and the end that all the long ones share are cut
    instead. If that fails too, nothing is cut.
    """
    texts = [_checks.printable(_checks.plain(name)) for name in names]
    distinct = len(set(texts))
    without_middles = [label(text) for text in texts]
    if len(set(without_middles)) == distinct:
        return without_middles
    without_shared_ends = _cut_shared_ends(texts)
    if len(set(without_shared_ends)) == distinct:
        return without_shared_ends
    return texts


def _cut_shared_ends(texts: list[str]) -> list[str]:
    long_texts = [text for text in texts if len(text) > _LONGEST_NAME]
    cut_from_start = _length_to_cut(long_texts)
    reversed_remainders = [text[cut_from_start:][::-1] for text in long_texts]
    cut_from_end = _length_to_cut(reversed_remainders)

    opening = "…" if cut_from_start else ""
    closing = "…" if cut_from_end else ""
    shortened = {
        text: opening + text[cut_from_start : len(text) - cut_from_end] + closing
        for text in long_texts
    }
    return [shortened.get(text, text) for text in texts]


def _length_to_cut(texts: list[str]) -> int:
    """Return the length of the start that the texts share, less a few characters for context."""
    shared = 0
    for characters in zip(*texts, strict=False):
        if len(set(characters)) > 1:
            break
        shared += 1
    return max(shared - _CONTEXT, 0)


def decimals_for(values: pd.Series, digits: int = 4) -> int | None:
    """Return how many decimals give so many digits of the differences between these numbers.

    The result is None if the numbers are too large or too small for fixed places.
    """
    finite = values[np.isfinite(values)]
    if not finite.any():
        return 0
    largest = finite.abs().max()
    spread = np.ptp(finite)
    size = min(spread, largest) if spread else largest
    if not 1e-5 < size < 1e12:
        return None
    if (finite % 1 == 0).all():
        return 0
    leading_place = math.floor(math.log10(size))
    return max(digits - 1 - leading_place, 0)


def _cell_text(value: object) -> str:
    return f"{value:,}" if type(value) is int else _checks.printable(value)


def _column_text(column: pd.Series, comparable: pd.Series) -> list[str]:
    """Return a column's cells as text, with enough decimals to tell the `comparable` apart."""
    if not pd.api.types.is_float_dtype(column):
        return [_cell_text(value) for value in column.tolist()]
    if any(word in str(column.name) for word in _PROBABILITY_WORDS):
        return [f"{value:.4f}" for value in column]
    if column.name in _LOSS_COLUMNS:
        return [f"{value:.3g}" if value < 100 else f"{value:.0f}" for value in column]
    decimals = decimals_for(comparable)
    if decimals is None:
        return [f"{value:.6g}" for value in column]
    return [f"{value:z.{decimals}f}" for value in column]


def _table_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with every cell as text, and with its index as the first columns."""
    estimates = table.filter(_ESTIMATE_COLUMNS)
    all_estimates = pd.Series(estimates.to_numpy().ravel())
    columns = {}
    for name, column in table.items():
        comparable = all_estimates if name in estimates else column
        columns[name] = _column_text(column, comparable)

    text = pd.DataFrame(columns)
    for level, heading in enumerate(table.index.names):
        text.insert(level, heading or "", labels(table.index.get_level_values(level)))
    return text


def _rows_left_out(table: pd.DataFrame, rows: int) -> str:
    return f"... and {len(table) - rows:,} more"


def as_text(table: pd.DataFrame, rows: int = _ROWS) -> str:
    """Return the first rows of a table as aligned text, with a count of any others."""
    text = _table_text(table.head(rows)).to_string(index=False)
    if len(table) > rows:
        return f"{text}\n{_rows_left_out(table, rows)}"
    return text.rstrip()


def _as_html(table: pd.DataFrame, rows: int) -> str:
    markup = _table_text(table.head(rows)).to_html(index=False, border=0, escape=True)
    if len(table) > rows:
        return f"{markup}<p>{_rows_left_out(table, rows)}</p>"
    return markup


class Displayed(abc.ABC):
    """This base gives a class its text and HTML forms, from a list of paragraphs and tables."""

    _rows_shown = _ROWS

    @abc.abstractmethod
    def _parts(self) -> list[str | pd.DataFrame]:
        """Return the paragraphs and tables to show, in order."""

    def __repr__(self) -> str:
        blocks = []
        for part in self._parts():
            if isinstance(part, str):
                blocks.append(textwrap.fill(_checks.printable(part), _LINE_WIDTH))
            else:
                blocks.append(as_text(part, self._rows_shown))
        return for_console("\n".join(blocks))

    def _repr_html_(self) -> str:
        blocks = []
        for part in self._parts():
            if isinstance(part, str):
                blocks.append(f"<p>{html.escape(part)}</p>")
            else:
                blocks.append(_as_html(part, self._rows_shown))
        # The classes keep MathJax from reading dollar signs in names as formulas.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'
