"""This module reads text whose cells are parted by a delimiter, or lined up with spaces."""

import io
import re

import numpy as np
import pandas as pd

from bayesrs.tables.cells import is_numeric
from bayesrs.tables.formats.aligned import SEPARATOR, Parted, parted_at_spaces
from bayesrs.tables.formats.delimiters import DELIMITERS, cells_of, likeliest_delimiter
from bayesrs.tables.formats.header import Grid
from bayesrs.tables.formats.sources import Allowance
from bayesrs.tables.formats.text import TextFile
from bayesrs.tables.wording import counted

_SAMPLE_LINES = 200
_SAMPLE_BYTES = 500_000
_CHUNK_BYTES = 2**22

# Excel takes the delimiter from a first line such as "sep=;".
_SEP_LINE = re.compile(r'"?sep=(?P<delimiter>.)"?[^\w\n]*\n', re.IGNORECASE)
# This is a Markdown fence, or a rule under a header.
_DECORATION = re.compile(r"\n(?:```\w*|~~~|[-=+|: ]{0,4}[-=]{3}[-=+|: ]*)(?=\n)")
_COMMENT = re.compile(r"\n#(?: [^\n]*)?(?=\n)")
_OTHER_LINE = re.compile(r"\n(?!#[ \n])([^\n]*\S[^\n]*)")
_PLUS_OR_MINUS = re.compile(r"[\d.]{1,20} *(?:±|\+/-) *[\d.]{1,20}")


def read_delimited(file: TextFile, delimiter: str | None, allowance: Allowance) -> Grid:
    """Return the cells of a text file, with a row for each of its lines."""
    sample = re.sub("\r\n?", "\n", file.opening(_SAMPLE_BYTES))
    sep_line = _SEP_LINE.match(sample)
    if not delimiter:
        delimiter = sep_line["delimiter"] if sep_line else likeliest_delimiter(sample)
    delimiter = _checked_delimiter(delimiter)
    _refuse_plus_or_minus(sample, delimiter)
    _require_few_cells(file.content, delimiter, allowance)

    # Lines are emptied rather than removed, so that the rows keep their numbers. The patterns
    # need a line break on either side of every line.
    text = file.decoded()
    if sep_line:
        text = text[text.find("\n") :]
    text = _DECORATION.sub("\n", f"\n{text}\n")
    text, comments = _without_comments(text, delimiter)
    parted = _parted(text[1:-1], delimiter)
    del text
    cells = _parse(parted.text, parted.separator, allowance)

    notes = [f"{file.note}, separated by {DELIMITERS.get(delimiter, repr(delimiter))}"]
    if comments:
        notes.append(f"skipped {counted(comments, 'line')} of comments")
    height, width = cells.shape
    return Grid(
        cells=cells,
        rows=np.arange(height) + 1,
        places=np.arange(width) + 1,
        notes=notes,
        delimiter=delimiter,
        warnings=parted.warnings,
    )


def _checked_delimiter(delimiter: str) -> str:
    if delimiter in ("tab", "\\t"):
        return "\t"
    if len(delimiter) != 1 or delimiter in '"\n\r\0':
        raise ValueError(f"--delimiter must be one character or 'tab', got {delimiter!r}")
    return delimiter


def _refuse_plus_or_minus(sample: str, delimiter: str) -> None:
    """Refuse cells such as 2 ± 1, which may give an sd, a standard error or an interval."""
    lines = [line for line in sample.split("\n")[:_SAMPLE_LINES] if re.search(r"\d", line)]
    matches = [match for match in map(_PLUS_OR_MINUS.search, lines) if match]
    if 2 * len(matches) <= len(lines):
        return
    has_other_numbers = any(map(is_numeric, cells_of(lines[-1], delimiter)))
    if delimiter in " |" or not has_other_numbers:
        raise ValueError(
            f"cells such as {matches[0][0]!r} hold two numbers. Split them into a column headed "
            "mean and one headed sd, se or half-width, whichever it is"
        )


def _require_few_cells(content: bytes, delimiter: str, allowance: Allowance) -> None:
    """Count cells in the bytes, so that too large a table is refused before it fills the memory."""
    line_end = ord("\n") if b"\n" in content[:_SAMPLE_BYTES] else ord("\r")
    delimiter_byte = delimiter.encode(errors="replace")[-1]
    all_bytes = np.frombuffer(content, np.uint8)
    rows = width = 0
    # These are the delimiters of a line that began in an earlier chunk.
    carried = 0
    for start in range(0, len(content), _CHUNK_BYTES):
        chunk = all_bytes[start : start + _CHUNK_BYTES]
        is_delimiter = chunk == delimiter_byte
        if delimiter == " ":
            is_delimiter[1:] &= ~is_delimiter[:-1]
        delimiters = np.flatnonzero(is_delimiter)
        line_ends = np.flatnonzero(chunk == line_end)
        before_each_end = np.searchsorted(delimiters, line_ends)
        in_each_line = np.diff(before_each_end, prepend=-carried, append=delimiters.size)
        carried = in_each_line[-1]
        rows += line_ends.size
        width = max(width, in_each_line.max() + 1)
        allowance.require(_size_in_words(rows, width), cells=max(rows, 1) * width)


def _size_in_words(rows: int, width: int) -> str:
    return f"the table has {rows:,} rows or more, of up to {width:,} cells"


def _without_comments(text: str, delimiter: str) -> tuple[str, int]:
    """Empty the lines that open with "# ", and return how many there were too.

    Two kinds stay: a header, as NumPy writes it, and a row whose name starts that way.
    """
    first_line = _OTHER_LINE.search(text[: 2 * _SAMPLE_BYTES])
    if not first_line:
        return text, 0
    first_row = cells_of(first_line[1], delimiter)
    skipped = 0

    def replacement(comment: re.Match[str]) -> str:
        nonlocal skipped
        words = comment[0].removeprefix("\n#")
        cells = cells_of(words, delimiter)
        if len(cells) == len(first_row):
            is_just_above = comment.end() == first_line.start()
            if is_just_above and any(map(is_numeric, first_row)):
                # If several headers start with the sign, it is a part of their names.
                return comment[0] if "# " in words else "\n" + words[1:]
            if delimiter != " " and any(map(is_numeric, cells[1:])):
                return comment[0]
        skipped += 1
        return "\n"

    text = _COMMENT.sub(replacement, text)
    return text, skipped


def _parted(text: str, delimiter: str) -> Parted:
    if delimiter == " ":
        return parted_at_spaces(text)
    if delimiter.isascii():
        return Parted(text, delimiter)
    # pandas' quick parser takes only a delimiter of one byte.
    return Parted(text.replace(delimiter, SEPARATOR), SEPARATOR)


def _parse(text: str, separator: str, allowance: Allowance) -> np.ndarray:
    """Return the stripped text of every cell."""
    width = _spend_on_cells(text, separator, allowance)
    # The first line sets the width. Without it pandas would take extra cells as an index.
    widest_line = separator * width
    try:
        frame = pd.read_csv(
            io.StringIO(f"{widest_line}\n{text}"),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=separator != " ",
        )
    except pd.errors.ParserError as error:
        row = re.search(r"starting at row (\d+)", str(error))
        problem = f"a quotation mark in row {row[1]} is never closed" if row else str(error)
        raise ValueError(f"the file is not a well-formed table: {problem}") from None
    cells = frame.to_numpy(copy=True)[1:]
    for column in cells.T:
        column[:] = list(map(str.strip, column))
    return cells


def _spend_on_cells(text: str, separator: str, allowance: Allowance) -> int:
    """Take the text's cells from the allowance, and return the most that a row may have."""
    # Only the separators and the quotation marks matter here, and few lines differ in those.
    marks = {ord(character) for character in ("\n", '"', separator)}
    other_bytes = bytes(byte for byte in range(256) if byte not in marks)
    outlines = text.encode(errors="replace").translate(None, other_bytes).split(b"\n")
    distinct = set(outlines)

    width = max(outline.count(ord(separator)) for outline in distinct) + 1
    rows = len(outlines) - 1 if text.endswith("\n") else len(outlines)
    allowance.spend(_size_in_words(len(outlines), width), cells=rows * width)
    # A quoted line break can make a row wider than any line, hence the margin.
    if any(outline.count(b'"') % 2 for outline in distinct):
        width += min(width, allowance.cells // len(outlines))
    return width
