"""This module finds the delimiter of a text table: the one that sets numbers apart.

A general sniffer looks for rows of equal length instead. So it cuts a single column of decimal
commas in two, and often columns of unequal length as well.
"""

import csv
import re

from bayesrs.tables.cells import is_numeric

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
"""The delimiters in order of preference: a file with semicolons uses commas for something else."""
_SAMPLE_LINES = 200
_SAMPLE_CELLS = 50


def cells_of(line: str, delimiter: str) -> list[str]:
    """Return the stripped cells in the start of one line, or none if it is malformed."""
    start = line[:10_000].strip(" ")
    try:
        cells = next(csv.reader([start], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def likeliest_delimiter(sample: str) -> str:
    lines = [line for line in sample.split("\n") if line.strip() and not line.startswith("# ")]
    lines = lines[:_SAMPLE_LINES]
    if not lines:
        return "\t"
    header, *body = lines

    # A lone number such as 21,5 or 12 ms has no delimiter in it, unless its header has one.
    if all(is_numeric(line.strip()) for line in body) and not re.search(r"[\t;,]", header):
        is_spaced = body and re.search(r"\d \d", body[0]) and " " in header.strip()
        return " " if is_spaced else "\t"

    counts = {delimiter: _rows_with_numbers(lines, delimiter) for delimiter in DELIMITERS}
    # Short rows of ragged columns can lack the delimiter, so a third of the best count will do.
    enough = max(max(counts.values()) / 3, 1)
    likely = [delimiter for delimiter, count in counts.items() if count >= enough]
    if likely == [",", " "] and "," not in header and all(map(_has_commas_only_in_numbers, body)):
        return " "
    if likely:
        return likely[0]
    return max("\t;|,", key=sample.count)


def _rows_with_numbers(lines: list[str], delimiter: str) -> int:
    """Count the lines that the delimiter cuts into several cells, of which some are numbers."""
    rows = (cells_of(line, delimiter) for line in lines)
    return sum(len(row) > 1 and any(map(is_numeric, row[:_SAMPLE_CELLS])) for row in rows)


def _has_commas_only_in_numbers(line: str) -> bool:
    words = [word for word in line.split()[:_SAMPLE_CELLS] if "," in word]
    return all(is_numeric(word) and word.strip(",") == word for word in words)
