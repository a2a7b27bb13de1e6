"""A Table holds columns of cells, and the record of how they are being read."""

import collections
import copy
import dataclasses
import enum
import functools
import re
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from typing import Self, TypedDict

import numpy as np
import numpy.typing as npt
import pandas as pd

from bayesrs import _checks
from bayesrs.data.scenarios import Scenarios
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.tables import cells
from bayesrs.tables.cells import Kind
from bayesrs.tables.vocabulary import key_of
from bayesrs.tables.wording import plural

LONGEST_HEADER = 60
"""A longer header is cut short in a message, and an answer gives its column's number instead."""
_LEVELS_SAMPLED = 200
_LEVELS_SEARCHED_FOR_MARKS = 20_000
_NOT_APPLICABLE = ("na", "n/a", "nan", "null", "-")

Mask = npt.NDArray[np.bool_]
Rows = Mask | Integers | slice


class Role(enum.Enum):
    """A Role says what a column is for."""

    COUNTER = enum.auto()
    """The column numbers the replications, or gives their seeds."""
    INDEX = enum.auto()
    """The column numbers the rows."""
    STEP = enum.auto()
    """The column gives the time step within a run."""
    ENTITY = enum.auto()
    """The column numbers the agents or customers within a run."""
    FACTOR = enum.auto()
    """The column names the alternatives, alone or with others."""
    NUMBER = enum.auto()
    """The column is a response, unless its values show it to be a factor."""
    RESPONSE = enum.auto()
    METRIC = enum.auto()
    """The column says which response a row holds."""
    UNIT = enum.auto()
    CONSTANT = enum.auto()
    REMARK = enum.auto()
    LABEL = enum.auto()
    """A DataFrame's index or a file's name names the alternatives only if no column does."""


@dataclasses.dataclass(eq=False)
class Column:
    """A Column holds `levels[codes[r]]` in row r, so that each distinct cell is examined once.

    Attributes:
        place: The column's number in the file, from 1. It is 0 for one that is not among the
            user's columns, such as a DataFrame's index.
        levels: The distinct cells in order of appearance. They are text, or true numbers where the
            format has them.
        declared: The role that the format or the user gives it, which overrides any guess.
        unit: The unit that stands with the header.
        role: The role that it is taken to have.
    """

    header: Hashable
    place: int
    codes: Integers
    levels: np.ndarray
    declared: Role | None = None
    unit: str = ""
    role: Role = Role.NUMBER

    @classmethod
    def of(
        cls,
        header: Hashable,
        place: int,
        values: Sequence[object] | np.ndarray,
        declared: Role | None = None,
    ) -> Self:
        """Make a column from the cell of each row."""
        if isinstance(values, list):
            values = np.array(values, object)
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        return cls(header, place, codes, np.asarray(levels), declared)

    def keep(self, rows: Rows) -> None:
        codes, used = pd.factorize(self.codes[rows])
        self._set_cells(codes, self.levels[used])

    def respell(self, levels: np.ndarray) -> None:
        """Put these in place of the levels. Those that are then equal become one."""
        codes, distinct = pd.factorize(levels, use_na_sentinel=False)
        self._set_cells(codes[self.codes], distinct)

    def _set_cells(self, codes: Integers, levels: np.ndarray) -> None:
        self.codes = codes
        self.levels = levels
        fields = {field.name for field in dataclasses.fields(self)}
        for cached in vars(self).keys() - fields:
            delattr(self, cached)

    def cell(self, row: int) -> Hashable:
        return _checks.plain(self.levels[self.codes[row]])

    def to_list(self) -> list[Hashable]:
        """Return the cell of each row."""
        return self.levels[self.codes].tolist()

    @functools.cached_property
    def key(self) -> str:
        return key_of(self.header)

    def headed(self, *patterns: re.Pattern[str]) -> bool:
        """Return whether the header's key matches any of the patterns."""
        return any(pattern.fullmatch(self.key) for pattern in patterns)

    @property
    def quoted(self) -> str:
        """This is what a message calls the column."""
        return quoted([self])

    @property
    def varies(self) -> bool:
        return len(self.levels) > 1

    @functools.cached_property
    def counts(self) -> Integers:
        """These are the numbers of rows that hold each level."""
        return np.bincount(self.codes)

    @functools.cached_property
    def blank(self) -> Mask:
        """This marks the rows whose cell is empty."""
        is_blank = pd.isna(self.levels)
        if self.levels.dtype == object:
            is_blank[~is_blank] = self.levels[~is_blank] == ""
        return is_blank[self.codes]

    @functools.cached_property
    def absent(self) -> Mask:
        """This marks the rows that are blank, or have a mark such as R's NA among numbers."""
        if self.has_numbers and self.kinds[Kind.FAILED]:
            return self.blank | self.holds(_NOT_APPLICABLE)
        return self.blank

    def holds(self, words: Container[str]) -> Mask:
        """Mark the rows whose cell is one of these words, which are given in lower case."""
        is_word = [cells.text_of(level).casefold() in words for level in self.levels]
        return np.array(is_word, bool)[self.codes]

    @functools.cached_property
    def kinds(self) -> dict[Kind, int]:
        """This says how many rows of a sample hold each kind of cell."""
        rows = dict.fromkeys(Kind, 0)
        if self.levels.dtype != object:
            rows[Kind.NUMBER] = int(self.counts[np.isfinite(self.levels)].sum())
            return rows
        stride = max(len(self.levels) // _LEVELS_SAMPLED, 1)
        for level, count in zip(self.levels[::stride], self.counts[::stride].tolist(), strict=True):
            rows[cells.kind_of(level)] += count
        return rows

    @property
    def is_text(self) -> bool:
        """A column is text if it has more words than numbers. Failures are not words."""
        return self.kinds[Kind.TEXT] > self.kinds[Kind.NUMBER] + self.kinds[Kind.WITH_UNIT]

    @property
    def has_numbers(self) -> bool:
        return not self.is_text and self.kinds[Kind.NUMBER] + self.kinds[Kind.WITH_UNIT] > 0

    @functools.cached_property
    def cells_by_marks(self) -> dict[str, list[str]]:
        """This is a sample of the cells with a point or a comma, by their `decimal_marks_of`."""
        sample: dict[str, list[str]] = {".": [], ",": [], ".,": [], "": []}
        if self.levels.dtype != object:
            return sample
        for level in self.levels[:_LEVELS_SEARCHED_FOR_MARKS]:
            if isinstance(level, str) and ("." in level or "," in level) and ":" not in level:
                sample[cells.decimal_marks_of(level)].append(level)
                if len(sample["."]) + len(sample[","]) + len(sample[""]) > _LEVELS_SAMPLED:
                    break
        return sample

    @functools.cached_property
    def _parsed_by_mark(self) -> dict[str, cells.Parsed]:
        return {}

    def parsed(self, decimal: str | None = None) -> cells.Parsed:
        """Return the levels' numbers, by default with the mark that suits this column alone."""
        decimal = decimal or max(".,", key=lambda mark: len(self.cells_by_marks[mark]))
        if decimal not in self._parsed_by_mark:
            self._parsed_by_mark[decimal] = cells.parse(self.levels, decimal)
        return self._parsed_by_mark[decimal]

    @property
    def values(self) -> Floats:
        """These are the rows' numbers. They are unchecked, but enough to tell a column's role."""
        return self.parsed().values[self.codes]

    @functools.cached_property
    def distinct(self) -> Floats:
        """These are the usable numbers, each once."""
        values = self.parsed().values
        return values[~np.isnan(values)]

    @property
    def is_whole(self) -> bool:
        return self.has_numbers and self.distinct.size > 0 and not (self.distinct % 1).any()

    @property
    def cell_unit(self) -> str:
        """This is the first unit that stands in the cells themselves, if any does."""
        return next(iter(self.parsed().units.values()), "")


def quoted(columns: Iterable[Column], most: int = 12) -> str:
    """Return the first few columns' headers, for a message."""
    return _checks.listed(map(_title_of, columns), most)


def _title_of(column: Column) -> Hashable:
    header = column.header
    if isinstance(header, str) and len(header) > LONGEST_HEADER:
        return f"{header[: LONGEST_HEADER // 2]}…{header[-LONGEST_HEADER // 4 :]}"
    return f"column {column.place}" if header == "" else header


class StoredRun(TypedDict, total=False):
    """A StoredRun says what a checkpoint or a saved study asked. The keys are `Reading`'s."""

    goal: str | None
    crn: bool
    is_picked: bool
    untried: Sequence[str]
    objective: str | Mapping[str, str] | None
    constraints: Mapping[str, object] | None
    control: Hashable
    scenarios: Scenarios | None


@dataclasses.dataclass(eq=False)
class Table:
    """A Table holds the columns of a file or a DataFrame, and what has been found out about them.

    Attributes:
        rows: Each row's number in its file, or its label in a DataFrame.
        notes: How the table has been read so far.
        warnings: The notes to warn of. They are raised only once the whole table has been read.
        is_frame: Whether it is a DataFrame. Names then keep their types, advice is worded for
            Python, and nobody sees the notes.
        source: The column of each row's file, if several are read.
        run: What a stored run asked. It is empty for any other table.
        timings: The pattern of the headers under which a benchmark tool has its times.
        scenario: The column that the user says names the scenarios.
        failed: How many cells of each alternative were left out.
        unit: The output's unit.
        output: The header of the output's column, once a long table or a summary has been read.
        factors: The headers of the columns that name the alternatives.
        responses: The headers of all the columns that could be the output.
    """

    # These come from the file.
    columns: list[Column]
    rows: np.ndarray
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    delimiter: str | None = None
    is_frame: bool = False
    source: Column | None = None
    run: StoredRun = dataclasses.field(default_factory=StoredRun)
    timings: str | None = None

    # These are filled in as the table is interpreted.
    scenario: Column | None = None
    failed: collections.Counter[Hashable] = dataclasses.field(default_factory=collections.Counter)
    unit: str = ""
    output: Hashable = None
    factors: list[Hashable] = dataclasses.field(default_factory=list)
    responses: list[Hashable] = dataclasses.field(default_factory=list)

    @classmethod
    def of(cls, columns: list[Column], notes: list[str]) -> Self:
        """Make a table whose rows are numbered from 1."""
        return cls(columns, np.arange(len(columns[0].codes)) + 1, notes)

    def __len__(self) -> int:
        return len(self.rows)

    def copy(self) -> "Table":
        """Return a table that can be read in another way. It shares the cells, which are fixed."""
        copies = {column: copy.copy(column) for column in self.columns}
        return dataclasses.replace(
            self,
            columns=list(copies.values()),
            source=copies[self.source] if self.source else None,
            notes=self.notes.copy(),
            warnings=self.warnings.copy(),
            failed=self.failed.copy(),
        )

    @property
    def is_smaller_better(self) -> bool:
        """This is true if the file itself shows that the output that has been read is a time."""
        is_timed = self.timings and re.fullmatch(self.timings, key_of(self.output))
        return bool(is_timed) or self.unit.endswith("/op")

    @property
    def files(self) -> Integers:
        """These number each row's file, from 0."""
        return self.source.codes if self.source else np.zeros(len(self), np.int64)

    @property
    def users_columns(self) -> list[Column]:
        """These are the columns that the user sees as such, so no index and no file's name."""
        return [column for column in self.columns if column.place]

    def having(self, *roles: Role) -> list[Column]:
        """Return the columns that have any of these roles."""
        return [column for column in self.columns if column.role in roles]

    def headed(self, pattern: str | re.Pattern[str]) -> list[Column]:
        """Return the columns whose headers' keys match the pattern."""
        return [column for column in self.columns if column.headed(re.compile(pattern))]

    def lookup(self, name: Hashable) -> Column | None:
        """Find one column by its header, then whatever the case and spacing, then as "column 3"."""
        key = key_of(name)
        by_header = [
            column
            for column in self.columns
            if type(column.header) is type(name) and column.header == name
        ]
        by_key = [column for column in self.columns if column.key == key]
        by_place = [column for column in self.columns if f"column {column.place}" == key]
        for matches in by_header, by_key, by_place:
            preferred = [column for column in matches if column.place] or matches
            if len(preferred) == 1:
                return preferred[0]
        return None

    def where(self, row: int, column: Column) -> str:
        """Return a cell's position, for a message."""
        label = f"row {_checks.plain(self.rows[row])!r}"
        if self.is_frame:
            return f"{label}, column {column.header!r}"
        file = f"{self.source.cell(row)}: " if self.source else ""
        return f"{file}{label}, column {column.place} ({column.header!r})"

    def warn(self, message: str) -> None:
        self.notes.append(message)
        self.warnings.append(message)

    def report(self, message: str) -> None:
        """Note what was left out. For a DataFrame, whose notes nobody sees, warn of it too."""
        if self.is_frame:
            self.warn(message)
        else:
            self.notes.append(message)

    def note_unused(self, used: Iterable[Column]) -> None:
        used = set(used)
        unused = [column for column in self.users_columns if column not in used]
        filled = [column for column in unused if not column.blank.all()]
        if filled:
            self.notes.append(f"ignored {quoted(filled)}")

    def keep(self, rows: Rows) -> None:
        self.rows = self.rows[rows]
        for column in self.columns:
            column.keep(rows)

    def skip(self, unwanted: Mask, what: str) -> None:
        """Leave out some rows, and report them as `what`."""
        if unwanted.all():
            raise ValueError(f"there are no rows of data, only {what}")
        if unwanted.any():
            rows = self.rows[unwanted]
            self.report(f"skipped {what}: {plural('row', rows.size)} {_checks.listed(rows, 6)}")
            self.keep(~unwanted)
