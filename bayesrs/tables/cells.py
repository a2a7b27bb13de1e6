"""What one cell holds: a number, perhaps with a unit; a failed result; or text."""

import enum
import itertools
import math
import numbers
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats

TRUTH, SECONDS, MINUTES_AND_SECONDS = "true or false", "s", "minutes:seconds"
_SPACES = " '’\u00a0\u202f\u2009"
_OTHER = {".": ",", ",": "."}
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    zero + digit: ord("0") + digit for zero in (0x660, 0x6F0) for digit in range(10)
}


def _number(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+−]?(?:{digits})(?:[eE][-+]?\d+)?", re.ASCII)


_NUMBER = {mark: _number(mark, other) for mark, other in _OTHER.items()}
_PLAIN = {mark: str.maketrans("−" + mark, "-.", other + _SPACES) for mark, other in _OTHER.items()}
_CURRENCY = r"[A-Z]{0,2}\$|[€£¥￥₹₩₽₺₪₫฿¢]|USD|EUR|GBP|CHF|JPY|CAD|AUD|CNY|INR|SEK|kr\.?|zł|Kč"
# Only these: "2 nurses" and "4x" are names.
_UNIT = (
    rf"(?:{_CURRENCY}|%|‰|[nuµμm]?s|(?:milli)?sec(?:ond)?s?|min(?:ute)?s?|h|hrs?|hours?|d|days?"
    r"|[kcm]?m|[km]?g|[kKMGT]i?[Bb]|bytes|[kM]?Wh?|°[CF]|ops?)(?:/[a-zµ]+)?"
)
_WITH_UNIT = re.compile(
    rf"(\()?([-+−]?)(?:({_CURRENCY})\s?)?([-+−]?[\d.,][\d.,{_SPACES}eE+-]{{0,40}}?)\s?({_UNIT})?"
    r"(?(1)\))"
)
_PART = r"(\d{1,9}(?:[.,]\d+)?) ?"
_SPELLED = re.compile(rf"(?:{_PART}d ?)?(?:{_PART}h ?)?(?:{_PART}m(?:in)? ?)?(?:{_PART}s)?")
_CLOCK = re.compile(r"(?:(\d{1,9}) days?,? )?(?:(\d{1,9}):)?(\d{1,9}):([0-5]\d(?:[.,]\d+)?)")
_TRUTHS = dict.fromkeys(["true", "yes", "pass", "passed", "wahr", "vrai"], 1.0) | dict.fromkeys(
    ["false", "no", "fail", "failed", "falsch", "faux"], 0.0
)
_FAILED = re.compile(
    r"[-+]?(nan|inf(inity)?|∞)|<?n[./]?a\.?>?|nat|null|none|missing|undefined|[-–—?.]|--+"
    r"|#[a-z/0]+[!?]|#n/?[av]|#{3,}|err:\d+|-?1\.#[a-z]+0*|dnf|oom|killed|infeasible"
    r"|(error|fail|crash|abort|exception|time ?out|timed out)(ed|ure)?(\W.*)?",
    re.IGNORECASE,
)


class Kind(enum.IntEnum):
    EMPTY = enum.auto()
    NUMBER = enum.auto()
    WITH_UNIT = enum.auto()
    """Also a duration, and true or false."""
    FAILED = enum.auto()
    TEXT = enum.auto()


def text_of(cell: Any) -> str:
    return repr(float(cell)).removesuffix(".0") if isinstance(cell, float) else str(cell)


def is_unit(text: str) -> bool:
    return re.fullmatch(rf"{_UNIT}|\w+/\w+|[(\[].*[)\]]", text) is not None


def is_money(unit: str) -> bool:
    return re.fullmatch(_CURRENCY, unit) is not None


def _quantity(text: str) -> tuple[str | float, str] | None:
    """The number in a cell that is not a plain one, as text if it has digits, and its unit."""
    text = text.translate(_TO_ASCII).strip()
    if text.casefold() in _TRUTHS:
        return _TRUTHS[text.casefold()], TRUTH
    if match := _WITH_UNIT.fullmatch(text):
        bracket, sign, before, digits, after = match.groups("")
        # Accountants bracket what is negative.
        if not (before and after) and (not bracket or re.match(_CURRENCY, before + after)):
            return "-" * len(bracket) + sign + digits, before + after
    if text and (match := _CLOCK.fullmatch(text) or _SPELLED.fullmatch(text)):
        parts = [float(part.replace(",", ".")) for part in match.groups("0")]
        seconds = ((parts[0] * 24 + parts[1]) * 60 + parts[2]) * 60 + parts[3]
        two_parts = match.re is _CLOCK and match[2] is None
        return seconds, MINUTES_AND_SECONDS if two_parts else SECONDS
    return None


def marks_of(text: str) -> str:
    """The decimal marks with which the text is a number."""
    if marks := "".join(mark for mark, number in _NUMBER.items() if number.fullmatch(text)):
        return marks
    digits, _ = _quantity(text) or ("", "")
    return "".join(
        m for m, n in _NUMBER.items() if isinstance(digits, float) or n.fullmatch(digits)
    )


def kind_of(cell: Any) -> Kind:
    if not isinstance(cell, str):
        if isinstance(cell, numbers.Number | np.bool_) and not isinstance(cell, complex):
            return Kind.NUMBER if abs(cell) < math.inf else Kind.FAILED  # type: ignore[arg-type]
        return Kind.FAILED if cell is None or cell is pd.NA or cell is pd.NaT else Kind.TEXT
    if not cell:
        return Kind.EMPTY
    if any(number.fullmatch(cell) for number in _NUMBER.values()):
        return Kind.NUMBER
    if _FAILED.fullmatch(cell):
        return Kind.FAILED
    if not marks_of(cell):
        return Kind.TEXT
    _, unit = _quantity(cell) or ("", "")
    return Kind.WITH_UNIT if unit else Kind.NUMBER


def is_numeric(cell: Any) -> bool:
    return kind_of(cell) in (Kind.NUMBER, Kind.WITH_UNIT)


class Parsed(NamedTuple):
    values: Floats
    """NaN where a cell has no usable number."""
    units: dict[int, str]
    """By position, for the cells that have one."""


def parse(cells: np.ndarray, decimal: str) -> Parsed:
    if cells.dtype != object:
        values, units = cells.astype(float), dict[int, str]()
    else:
        values, units = _usual_numbers(cells.tolist(), decimal)
        for position in np.flatnonzero(np.isnan(values)).tolist():
            digits, unit = cells[position], ""
            if isinstance(digits, str):
                digits, unit = _quantity(digits) or ("", "")
            if isinstance(digits, str):
                if not _NUMBER[decimal].fullmatch(digits):
                    continue
                digits = digits.translate(_PLAIN[decimal])
            elif kind_of(digits) != Kind.NUMBER or abs(digits) > _checks.LARGEST_VALUE:
                continue
            values[position] = float(digits)
            if unit:
                units[position] = unit
    values[np.abs(values) > _checks.LARGEST_VALUE] = np.nan
    return Parsed(values, units)


def _usual_numbers(cells: list[Any], decimal: str) -> Parsed:
    """The quick way, for floats and for cells spelled like the first; NaN for the others."""
    values = np.array([cell if type(cell) is float else np.nan for cell in cells])
    texts = [cell if isinstance(cell, str) else "" for cell in cells]
    first, unit = _WITH_UNIT.fullmatch(next(filter(None, texts), "")), ""
    if first and not (first[1] or first[2]) and bool(first[3]) != bool(first[5]):
        unit = first[3] or first[5]
        before, after = first.string[: first.start(4)], first.string[first.end(4) :]
        inner = slice(len(before), -len(after) or None)
        texts = [t[inner] if t.startswith(before) and t.endswith(after) else "" for t in texts]
    fits = np.array([match is not None for match in map(_NUMBER[decimal].fullmatch, texts)], bool)
    if joined := "\0".join(itertools.compress(texts, fits)):
        values[fits] = list(map(float, joined.translate(_PLAIN[decimal]).split("\0")))
    return Parsed(values, dict.fromkeys(np.flatnonzero(fits).tolist() if unit else [], unit))
