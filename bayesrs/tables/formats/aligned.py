"""This module finds the cells of text that has only spaces between them.

A name may have spaces in it, and a cell may be empty, so it matters where the words line up.
"""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from bayesrs.tables.cells import is_numeric

SEPARATOR = "\x1f"
"""This character, which no table has, is put between cells."""
_SAMPLE_LINES = 200
_MOST_TITLES = 12


class Parted(NamedTuple):
    """Parted text has exactly one separator between each cell and the next."""

    text: str
    separator: str
    warnings: Sequence[str] = ()


def parted_at_spaces(text: str) -> Parted:
    single_spaced = re.sub(r"(?m)^ | $", "", re.sub("  +", " ", text))
    at_every_gap = Parted(single_spaced, " ")
    if '"' in text:
        return at_every_gap
    gap_counts = _counts_in_lines(single_spaced, " ")
    if len(gap_counts) < 2:
        # Names with spaces in them can give every line as many words by chance.
        return _parted_at_wide_gaps(text) or at_every_gap
    if _counts_in_lines(text, " ") == {max(gap_counts)}:
        # Each space is a delimiter, so two in a row leave an empty cell.
        return Parted(text, " ")
    if "  " in text or "\n " in text:
        aligned = _parted_by_position(text.split("\n"))
        if aligned:
            return aligned

    data = [line for line in single_spaced.split("\n") if is_numeric(line.partition(" ")[0])]
    if len({line.count(" ") for line in data}) < 2:
        return at_every_gap
    warning = "the rows differ in length and are not lined up, so fill from the left"
    return Parted(single_spaced, " ", [warning])


def _counts_in_lines(text: str, character: str) -> set[int]:
    """Return the numbers of times that the character stands in a line that is not empty."""
    return {line.count(character) for line in text.split("\n") if line}


def _parted_at_wide_gaps(text: str) -> Parted | None:
    """Cut at two or more spaces, if that gives every line as many cells and joins no numbers."""
    trimmed = re.sub(r"(?m)^ +| +$", "", text)
    parted = re.sub("  +", SEPARATOR, trimmed)
    counts = _counts_in_lines(parted, SEPARATOR)
    if len(counts) != 1 or counts == {0} or re.search(r"\d [-\d]| \d+[.,]\d", parted):
        return None
    return Parted(parted, SEPARATOR)


def _parted_by_position(lines: list[str]) -> Parted | None:
    """Cut at the positions that are blank in every line below the titles."""
    # A line's shape has 1 for each character and 0 for each space.
    shapes = re.sub(r"[^ \n]", "1", "\n".join(lines)).replace(" ", "0").split("\n")
    filled = [number for number, line in enumerate(lines[:_SAMPLE_LINES]) if line.strip()]
    data = {lines[number] for number in filled if is_numeric(lines[number].split()[-1])}

    # A title may reach across the gaps, so each of the first lines is tried as the header.
    for top in filled[:_MOST_TITLES]:
        body = [lines[number] for number in filled if number > top]
        columns = _columns(_occupied_spans(shapes[top:]), header=lines[top], body=body)
        cells = (line[column] for line in body for column in columns)
        if len(columns) < 2 or any(map(_is_several_numbers, cells)):
            continue
        if data and data.isdisjoint(body):
            return None
        parted = [SEPARATOR.join([line[column] for column in columns]) for line in lines[top:]]
        return Parted("\n".join(lines[:top] + parted), SEPARATOR)
    return None


def _occupied_spans(shapes: list[str]) -> list[slice]:
    """Return the stretches of positions at which some line has a character."""
    # The shapes are read backwards as binary numbers, so that bit i is position i.
    occupied = 0
    for shape in set(shapes):
        occupied |= int(shape[::-1] or "0", 2)
    overlaid = f"{occupied:b}"[::-1]
    return [slice(match.start(), match.end()) for match in re.finditer("1+", overlaid)]


def _columns(spans: list[slice], header: str, body: list[str]) -> list[slice]:
    """Join the spans into columns, which together cover the whole line."""
    starts = [0]
    for left, right in itertools.pairwise(spans):
        if _are_separate_columns(left, right, header, body):
            starts.append(right.start)
    return [slice(start, end) for start, end in itertools.pairwise([*starts, None])]


def _are_separate_columns(left: slice, right: slice, header: str, body: list[str]) -> bool:
    if right.start - left.stop > 1:
        return True
    # A single space can also be one within a name, so it parts only what has numbers after it.
    if not any(is_numeric(line[right].strip()) for line in body):
        return False
    left_cells = [line[left].strip() for line in body]
    are_both_headed = bool(header[left].strip() and header[right].strip())
    return any(map(is_numeric, left_cells)) or (are_both_headed and any(left_cells))


def _is_several_numbers(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and all(map(is_numeric, words))
