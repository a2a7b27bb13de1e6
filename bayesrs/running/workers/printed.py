"""Reading what a program has printed: one replication's output, or a run's series."""

import io
import json
import math
import re

import pandas as pd

PrintedOutput = float | dict[str, object]
"""A program's PrintedOutput is a number, a boolean or a JSON object of responses."""

# Fortran writes 1.5D+03 for 1.5e+03.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+\d])")
_NUMBER_FIRST = re.compile(r"\s*[-+]?(\.?\d|(nan|inf|infinity)\b)", re.IGNORECASE)


def last_line_of(text: str) -> str:
    return re.split("[\r\n]", text[text.rfind("\n") + 1 :])[-1].strip()


def output_in(line: str) -> PrintedOutput:
    """Return the output on a program's last line, or raise a ValueError."""
    if line.startswith(("{", "[")) or line in ("true", "false"):
        return json.loads(line)
    value = float(_FORTRAN_EXPONENT.sub("e", line))
    if not math.isfinite(value):
        raise ValueError(f"{value} is not finite")
    return value


def series_in(text: str) -> object:
    """Return the series in all that a program printed, or raise a ValueError.

    It is JSON, a list of numbers, or a table under a line of names.
    """
    last_line = last_line_of(text)
    if last_line.endswith(("]", "}")):
        return _json_in(text, last_line)
    if not _NUMBER_FIRST.match(text):
        return _table_in(text)
    numbers = _FORTRAN_EXPONENT.sub("e", text).replace(",", " ").split()
    if "\n" in text and len(numbers) > text.count("\n") + 1:
        raise ValueError("several columns need a first line of names")
    return list(map(float, numbers))


def _table_in(text: str) -> pd.DataFrame:
    first_line, _, _ = text.partition("\n")
    separator = next((mark for mark in ",;\t" if mark in first_line), r"\s+")
    table = pd.read_csv(io.StringIO(text), sep=separator, skipinitialspace=True, index_col=False)
    # A separator at the end of every line makes a column without a name.
    named = [name for name in table if not name.startswith("Unnamed: ") or table[name].count()]
    return table[named].rename(columns=str.strip).dropna(how="all")


def _json_in(text: str, last_line: str) -> object:
    """The JSON is all of the text, or its last line, or an object on each line."""
    if not last_line.startswith(("{", "[")):
        return json.loads(text)
    last = json.loads(last_line)
    is_one_row = isinstance(last, dict) and not any(isinstance(v, list) for v in last.values())
    if is_one_row:
        return [json.loads(line) for line in text.splitlines() if line.startswith("{")]
    return last
