"""Short tables for a terminal and for Jupyter, in which names are only ever text."""

import abc
import codecs
import html
import itertools
import math
import sys
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks

_ROWS, _LONGEST_NAME = 10, 40
SPELLED_OUT = "bayesrs.spelled_out"
"""The `errors` of a stream whose encoding lacks a character."""
_IN_ASCII = str.maketrans({"δ": "delta", "≤": "<=", "≥": ">=", "±": "+-", "−": "-", "…": "..."})


def _spelled_out(error: Any) -> tuple[str, int]:
    lacking = error.object[error.start : error.end].translate(_IN_ASCII)
    return lacking.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(SPELLED_OUT, _spelled_out)


def for_console(text: str) -> str:
    """So that printing it cannot fail, as it would into a file or a pipe on Windows."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELLED_OUT).decode(encoding)


def label(name: object) -> str:
    text = _checks.printable(_checks.plain(name))
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 11]}…{text[-10:]}"


def _shared_start(texts: list[str]) -> int:
    """Less a few characters, for context."""
    alike = itertools.takewhile(lambda own: len(set(own)) == 1, zip(*texts, strict=False))
    return max(len(list(alike)) - 10, 0)


def labels(names: Iterable[object]) -> list[str]:
    """Where two would be cut alike, the parts that all the long ones share are cut instead."""
    whole = [_checks.printable(_checks.plain(name)) for name in names]
    if len(set(short := list(map(label, whole)))) == len(set(whole)):
        return short
    long = [text for text in whole if len(text) > _LONGEST_NAME]
    start = _shared_start(long)
    end = _shared_start([text[start:][::-1] for text in long])
    cut = {
        text: "…" * bool(start) + text[start : len(text) - end] + "…" * bool(end) for text in long
    }
    short = [cut.get(text, text) for text in whole]
    return short if len(set(short)) == len(set(whole)) else whole


def decimals_for(values: pd.Series, digits: int = 4) -> int | None:
    """Enough to tell these numbers apart; None if they are too large or small for fixed places."""
    finite = values[np.isfinite(values)]
    size = min(np.ptp(finite) or np.inf, finite.abs().max()) if finite.any() else 1.0
    if not 1e-5 < size < 1e12:
        return None
    return 0 if (finite % 1 == 0).all() else max(digits - 1 - math.floor(math.log10(size)), 0)


def _column_text(column: pd.Series, gauge: pd.Series) -> list[str]:
    """A column's numbers with one count of decimals, enough to tell those of `gauge` apart."""
    if not pd.api.types.is_float_dtype(column):
        return [
            f"{value:,}" if type(value) is int else _checks.printable(value)
            for value in column.tolist()
        ]
    if any(
        word in str(column.name) for word in ("pgs", "pcs", "at_budget", "p_feasible", "p_pareto")
    ):
        return [f"{value:.4f}" for value in column]
    if column.name in ("eoc", "loss"):
        return [f"{value:.3g}" if value < 100 else f"{value:.0f}" for value in column]
    if (decimals := decimals_for(gauge)) is None:
        return [f"{value:.6g}" for value in column]
    return [f"{value:z.{decimals}f}" for value in column]


def _shortened(table: pd.DataFrame, rows: int) -> tuple[pd.DataFrame, str]:
    head = table.head(rows)
    alike = head.filter(["mean", "quantile", "tail_mean", "lower", "upper"])
    text = pd.DataFrame(
        {
            name: _column_text(
                column, pd.Series(alike.to_numpy().ravel()) if name in alike else column
            )
            for name, column in head.items()
        }
    )
    for level in reversed(range(head.index.nlevels)):
        text.insert(
            0,
            head.index.names[level] or "",
            labels(head.index.get_level_values(level)),
        )
    return text, f"... and {len(table) - rows:,} more" * (len(table) > rows)


def as_text(table: pd.DataFrame, rows: int = _ROWS) -> str:
    text, rest = _shortened(table, rows)
    return f"{text.to_string(index=False)}\n{rest}".rstrip()


def _as_html(part: str | pd.DataFrame, rows: int) -> str:
    if isinstance(part, str):
        return f"<p>{html.escape(part)}</p>"
    text, rest = _shortened(part, rows)
    return text.to_html(index=False, border=0, escape=True) + f"<p>{rest}</p>" * bool(rest)


class Displayed(abc.ABC):
    """Gives a class its text and HTML forms."""

    _rows_shown = _ROWS

    @abc.abstractmethod
    def _parts(self) -> list[str | pd.DataFrame]:
        """Paragraphs and tables, in order."""

    def __repr__(self) -> str:
        return for_console(
            "\n".join(
                textwrap.fill(_checks.printable(part), 100)
                if isinstance(part, str)
                else as_text(part, self._rows_shown)
                for part in self._parts()
            )
        )

    def _repr_html_(self) -> str:
        # The classes keep MathJax from reading dollar signs in names as formulas.
        body = "".join(_as_html(part, self._rows_shown) for part in self._parts())
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
