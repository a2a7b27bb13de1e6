"""A cell holds a number, perhaps with a unit; or a failed result; or text; or nothing."""

import enum
import itertools
import math
import numbers
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats

# These are the units of the cells that do not spell one out.
TRUTH = "true or false"
SECONDS = "s"
MINUTES_AND_SECONDS = "minutes:seconds"

OTHER_MARK = {".": ",", ",": "."}
"""Whichever mark is not the decimal one may separate thousands."""
_THOUSANDS_SPACES = " '’\u00a0\u202f\u2009"

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_ARABIC_DIGITS = {zero + digit: ord("0") + digit for zero in (0x660, 0x6F0) for digit in range(10)}
_TO_ASCII = _FULL_WIDTH | _ARABIC_DIGITS


def _number_pattern(decimal: str) -> re.Pattern[str]:
    separators = OTHER_MARK[decimal] + _THOUSANDS_SPACES
    in_thousands = rf"[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+"
    digits = rf"(?:{in_thousands}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+−]?(?:{digits})(?:[eE][-+]?\d+)?", re.ASCII)


# For each decimal mark, these give a number's pattern and the changes that `float` needs.
_NUMBER = {decimal: _number_pattern(decimal) for decimal in OTHER_MARK}
_FOR_FLOAT = {
    decimal: str.maketrans("−" + decimal, "-.", other + _THOUSANDS_SPACES)
    for decimal, other in OTHER_MARK.items()
}

_CURRENCY = r"[A-Z]{0,2}\$|[€£¥￥₹₩₽₺₪₫฿¢]|USD|EUR|GBP|CHF|JPY|CAD|AUD|CNY|INR|SEK|kr\.?|zł|Kč"
# Only these count as units, because "2 nurses" and "4x" are names.
_UNIT = (
    rf"(?:{_CURRENCY}|%|‰|[nuµμm]?s|(?:milli)?sec(?:ond)?s?|min(?:ute)?s?|h|hrs?|hours?|d|days?"
    r"|[kcm]?m|[km]?g|[kKMGT]i?[Bb]|bytes|[kM]?Wh?|°[CF]|ops?)(?:/[a-zµ]+)?"
)
_WITH_UNIT = re.compile(
    rf"(?P<bracket>\()?(?P<sign>[-+−]?)(?:(?P<currency>{_CURRENCY})\s?)?"
    rf"(?P<digits>[-+−]?[\d.,][\d.,{_THOUSANDS_SPACES}eE+-]{{0,40}}?)"
    rf"\s?(?P<unit>{_UNIT})?(?(bracket)\))"
)

# A duration's four groups are its days, hours, minutes and seconds, as in 1h30m or 1:30:00.
_AMOUNT = r"(\d{1,9}(?:[.,]\d+)?) ?"
_SPELLED_DURATION = re.compile(
    rf"(?:{_AMOUNT}d ?)?(?:{_AMOUNT}h ?)?(?:{_AMOUNT}m(?:in)? ?)?(?:{_AMOUNT}s)?"
)
_CLOCK_DURATION = re.compile(
    r"(?:(\d{1,9}) days?,? )?(?:(?P<hours>\d{1,9}):)?(\d{1,9}):([0-5]\d(?:[.,]\d+)?)"
)

_TRUTH_VALUES = {
    **dict.fromkeys(["true", "yes", "pass", "passed", "wahr", "vrai"], 1.0),
    **dict.fromkeys(["false", "no", "fail", "failed", "falsch", "faux"], 0.0),
}
_FAILED = re.compile(
    r"[-+]?(nan|inf(inity)?|∞)|<?n[./]?a\.?>?|nat|null|none|missing|undefined|[-–—?.]|--+"
    r"|#[a-z/0]+[!?]|#n/?[av]|#{3,}|err:\d+|-?1\.#[a-z]+0*|dnf|oom|killed|infeasible"
    r"|(error|fail|crash|abort|exception|time ?out|timed out)(ed|ure)?(\W.*)?",
    re.IGNORECASE,
)


class Kind(enum.IntEnum):
    """A Kind says what one cell holds."""

    EMPTY = enum.auto()
    NUMBER = enum.auto()
    WITH_UNIT = enum.auto()
    """The cell is a number with a unit, a duration, or true or false."""
    FAILED = enum.auto()
    """The cell stands in for a result, as NaN, #DIV/0! and "timeout" do."""
    TEXT = enum.auto()


class Parsed(NamedTuple):
    """Parsed holds the numbers in some cells, and their units."""

    values: Floats
    """A value is NaN where the cell has no usable number."""
    units: dict[int, str]
    """Each cell that has a unit is here under its position."""


class _Quantity(NamedTuple):
    number: str | float
    """The number is text if its value depends on the decimal mark, and "" if the cell has none."""
    unit: str


def text_of(cell: object) -> str:
    """Return a cell as text, in which a whole number has no point."""
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0")
    return str(cell)


def is_unit(text: str) -> bool:
    """Return whether the text is a known unit, a rate such as jobs/h, or anything in brackets."""
    return re.fullmatch(rf"{_UNIT}|\w+/\w+|[(\[].*[)\]]", text) is not None


def is_money(unit: str) -> bool:
    return re.fullmatch(_CURRENCY, unit) is not None


def is_numeric(cell: object) -> bool:
    """Return whether the cell is a number, with or without a unit."""
    return kind_of(cell) in (Kind.NUMBER, Kind.WITH_UNIT)


def kind_of(cell: object) -> Kind:
    if isinstance(cell, str):
        return _kind_of_text(cell)
    if isinstance(cell, numbers.Number | np.bool_) and not isinstance(cell, complex):
        is_finite = abs(cell) < math.inf  # type: ignore[arg-type]
        return Kind.NUMBER if is_finite else Kind.FAILED
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return Kind.FAILED
    return Kind.TEXT


def _kind_of_text(text: str) -> Kind:
    if not text:
        return Kind.EMPTY
    if _marks_of_plain_number(text):
        return Kind.NUMBER
    if _FAILED.fullmatch(text):
        return Kind.FAILED
    if not decimal_marks_of(text):
        return Kind.TEXT
    return Kind.WITH_UNIT if _quantity_in(text).unit else Kind.NUMBER


def decimal_marks_of(text: str) -> str:
    """Return the decimal marks with which the text is a number: ".", ",", ".," or ""."""
    if marks := _marks_of_plain_number(text):
        return marks
    number = _quantity_in(text).number
    return ".," if isinstance(number, float) else _marks_of_plain_number(number)


def _marks_of_plain_number(text: str) -> str:
    return "".join([decimal for decimal, pattern in _NUMBER.items() if pattern.fullmatch(text)])


def _quantity_in(text: str) -> _Quantity:
    """Split a cell that is not a plain number into its number and its unit."""
    text = text.translate(_TO_ASCII).strip()
    if text.casefold() in _TRUTH_VALUES:
        return _Quantity(_TRUTH_VALUES[text.casefold()], TRUTH)
    return _number_with_unit(text) or _duration(text) or _Quantity("", "")


def _number_with_unit(text: str) -> _Quantity | None:
    match = _WITH_UNIT.fullmatch(text)
    if not match or (match["currency"] and match["unit"]):
        return None
    number = match["sign"] + match["digits"]
    unit = match["currency"] or match["unit"] or ""
    if not match["bracket"]:
        return _Quantity(number, unit)
    # Accountants bracket what is negative.
    return _Quantity("-" + number, unit) if re.match(_CURRENCY, unit) else None


def _duration(text: str) -> _Quantity | None:
    clock = _CLOCK_DURATION.fullmatch(text)
    match = clock or _SPELLED_DURATION.fullmatch(text)
    if not (text and match):
        return None
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0"))
    total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    has_two_parts = clock is not None and clock["hours"] is None
    return _Quantity(total, MINUTES_AND_SECONDS if has_two_parts else SECONDS)


def parse(cells: np.ndarray, decimal: str) -> Parsed:
    """Return the number and the unit in each cell, read with this decimal mark."""
    if cells.dtype != object:
        values = cells.astype(float)
        units: dict[int, str] = {}
    else:
        values, units = _parse_usual_cells(cells.tolist(), decimal)
        for position in np.flatnonzero(np.isnan(values)).tolist():
            values[position], unit = _parse_cell(cells[position], decimal)
            if unit:
                units[position] = unit
    values[np.abs(values) > _checks.LARGEST_VALUE] = np.nan
    return Parsed(values, units)


def _parse_cell(cell: str | float, decimal: str) -> tuple[float, str]:
    number, unit = _quantity_in(cell) if isinstance(cell, str) else (cell, "")
    if isinstance(number, str):
        if _NUMBER[decimal].fullmatch(number):
            return float(number.translate(_FOR_FLOAT[decimal])), unit
    elif kind_of(number) == Kind.NUMBER and abs(number) <= _checks.LARGEST_VALUE:
        return float(number), unit
    return math.nan, ""


def _parse_usual_cells(cells: list[object], decimal: str) -> Parsed:
    """Quickly parse the floats, and the text that is spelled like the first. The rest is NaN."""
    values = np.array([cell if type(cell) is float else np.nan for cell in cells])
    texts = [cell if isinstance(cell, str) else "" for cell in cells]
    texts, unit = _without_first_unit(texts)
    matches = map(_NUMBER[decimal].fullmatch, texts)
    is_number = np.array([match is not None for match in matches], bool)
    # One long string is translated far more quickly than many short ones.
    joined = "\0".join(itertools.compress(texts, is_number))
    if joined:
        values[is_number] = list(map(float, joined.translate(_FOR_FLOAT[decimal]).split("\0")))
    if not unit:
        return Parsed(values, {})
    return Parsed(values, dict.fromkeys(np.flatnonzero(is_number).tolist(), unit))


def _without_first_unit(texts: list[str]) -> tuple[list[str], str]:
    """Strip any unit that the first text has, and return it too. Texts without it become empty."""
    first = next(filter(None, texts), "")
    match = _WITH_UNIT.fullmatch(first)
    if not match or match["bracket"] or match["sign"]:
        return texts, ""
    if bool(match["currency"]) == bool(match["unit"]):
        return texts, ""
    prefix = first[: match.start("digits")]
    suffix = first[match.end("digits") :]
    digits = slice(len(prefix), -len(suffix) or None)
    stripped = [
        text[digits] if text.startswith(prefix) and text.endswith(suffix) else "" for text in texts
    ]
    return stripped, match["currency"] or match["unit"]
