"""A table's columns, and the record of how it is being read."""

import collections
import copy
import dataclasses
import enum
import functools
import re
from collections.abc import Container, Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.tables import cells
from bayesrs.tables.cells import Kind
from bayesrs.tables.vocabulary import key_of

LONGEST_HEADER = 60
"""A longer one is cut short in a message, and an answer gives its column's number."""
_SAMPLE, _DECIMAL_SAMPLE = 200, 20_000
_NOT_APPLICABLE = "na", "n/a", "nan", "null", "-"


class Role(enum.Enum):
    COUNTER = enum.auto()
    """Numbers the replications, or gives their seeds."""
    INDEX = enum.auto()
    STEP = enum.auto()
    ENTITY = enum.auto()
    """Numbers the agents or customers within a run."""
    FACTOR = enum.auto()
    NUMBER = enum.auto()
    """A response, unless its values show it to be a factor."""
    RESPONSE = enum.auto()
    METRIC = enum.auto()
    """Says which response a row holds."""
    UNIT = enum.auto()
    CONSTANT = enum.auto()
    REMARK = enum.auto()
    LABEL = enum.auto()
    """A DataFrame's index or a file's name: it names alternatives only if no column does."""


@dataclasses.dataclass(eq=False)
class Column:
    """Row r holds levels[codes[r]], so that each distinct cell is examined once."""

    header: Hashable
    place: int
    """Its number in the file, from 1."""
    codes: Integers
    levels: np.ndarray
    """In order of appearance: text, or true numbers where the format has them."""
    declared: Role | None = None
    """The role that the format or the user gives it."""
    unit: str = ""
    role: Role = Role.NUMBER

    @classmethod
    def of(cls, header: Hashable, place: int, values: Any, declared: Role | None = None) -> Self:
        values = np.array(values, object) if isinstance(values, list) else values
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        return cls(header, place, codes, np.asarray(levels), declared)

    def keep(self, rows: Any) -> None:
        codes, used = pd.factorize(self.codes[rows])
        fresh = dataclasses.replace(self, codes=codes, levels=self.levels[used])
        self.__dict__ = fresh.__dict__

    def respell(self, levels: np.ndarray) -> None:
        """Put these in place of the levels; those that are then equal become one."""
        codes, distinct = pd.factorize(levels, use_na_sentinel=False)
        fresh = dataclasses.replace(self, codes=codes[self.codes], levels=distinct)
        self.__dict__ = fresh.__dict__

    def cell(self, row: int) -> Any:
        return _checks.plain(self.levels[self.codes[row]])

    @functools.cached_property
    def key(self) -> str:
        return key_of(self.header)

    def headed(self, *patterns: re.Pattern[str]) -> bool:
        return any(pattern.fullmatch(self.key) for pattern in patterns)

    @functools.cached_property
    def counts(self) -> Integers:
        return np.bincount(self.codes)

    @functools.cached_property
    def blank(self) -> np.ndarray:
        """For each row."""
        blank = pd.isna(self.levels)
        if self.levels.dtype == object:
            blank[~blank] = self.levels[~blank] == ""
        return blank[self.codes]

    def holds(self, words: Container[str]) -> np.ndarray:
        """For each row, whether its cell is one of these words, which are in lower case."""
        found = [cells.text_of(level).casefold() in words for level in self.levels]
        return np.array(found, bool)[self.codes]

    @functools.cached_property
    def absent(self) -> np.ndarray:
        """For each row, whether it is blank, or has a mark such as R's NA among numbers."""
        has_marks = self.has_numbers and self.kinds[Kind.FAILED]
        return self.blank | self.holds(_NOT_APPLICABLE) if has_marks else self.blank

    @functools.cached_property
    def kinds(self) -> dict[Kind, int]:
        """How many rows of a sample hold each kind of cell."""
        found = dict.fromkeys(Kind, 0)
        if self.levels.dtype != object:
            return found | {Kind.NUMBER: int(self.counts[np.isfinite(self.levels)].sum())}
        stride = max(len(self.levels) // _SAMPLE, 1)
        for level, count in zip(self.levels[::stride], self.counts[::stride].tolist(), strict=True):
            found[cells.kind_of(level)] += count
        return found

    @property
    def is_text(self) -> bool:
        """A few words among numbers are errors, and so is a column of failures."""
        return self.kinds[Kind.TEXT] > self.kinds[Kind.NUMBER] + self.kinds[Kind.WITH_UNIT]

    @property
    def has_numbers(self) -> bool:
        return not self.is_text and self.kinds[Kind.NUMBER] + self.kinds[Kind.WITH_UNIT] > 0

    @functools.cached_property
    def marked(self) -> dict[str, list[str]]:
        """A sample of the cells with a point or a comma, by the decimal marks that fit them."""
        found: dict[str, list[str]] = {".": [], ",": [], ".,": [], "": []}
        for level in self.levels[:_DECIMAL_SAMPLE] if self.levels.dtype == object else []:
            if isinstance(level, str) and ("." in level or "," in level) and ":" not in level:
                found[cells.marks_of(level)].append(level)
                if len(found["."]) + len(found[","]) + len(found[""]) > _SAMPLE:
                    break
        return found

    def parsed(self, decimal: str | None = None) -> cells.Parsed:
        """The levels' numbers; by default with the decimal mark that suits this column alone."""
        decimal = decimal or max(".,", key=lambda mark: len(self.marked[mark]))
        known = vars(self).setdefault("_parsed", {})
        if decimal not in known:
            known[decimal] = cells.parse(self.levels, decimal)
        return known[decimal]

    @property
    def values(self) -> Floats:
        """For each row, unchecked: enough to tell a column's role."""
        return self.parsed().values[self.codes]

    @functools.cached_property
    def distinct(self) -> Floats:
        """The usable numbers, each once."""
        values = self.parsed().values
        return values[~np.isnan(values)]

    @property
    def is_whole(self) -> bool:
        return self.has_numbers and self.distinct.size > 0 and not (self.distinct % 1).any()

    @property
    def cell_unit(self) -> str:
        return next(iter(self.parsed().units.values()), "")


def grouped(*keys: Any) -> Integers:
    """A number for each combination of the keys, which are Columns or codes, by appearance."""
    first, *others = (key.codes if isinstance(key, Column) else key for key in keys)
    for codes in others:
        first = pd.factorize(first * (codes.max(initial=0) + 1) + codes)[0]
    return first


def count_of(groups: Integers) -> int:
    return int(groups.max(initial=-1)) + 1


def first_rows(groups: Integers) -> Integers:
    return np.unique(groups, return_index=True)[1]


def splits(column: Column, groups: Integers) -> bool:
    """Whether the column varies within some group."""
    some = np.zeros(count_of(groups), np.int64)
    some[groups] = column.codes
    return bool((some[groups] != column.codes).any())


@dataclasses.dataclass(eq=False)
class Table:
    columns: list[Column]
    rows: np.ndarray
    """Each row's number in its file, or its label in a DataFrame."""
    notes: list[str] = dataclasses.field(default_factory=list)
    delimiter: str | None = None
    is_frame: bool = False
    """Then names keep their types, advice is in Python, and nobody sees the notes."""
    source: Column | None = None
    """Each row's file, if several are read."""
    warnings: list[str] = dataclasses.field(default_factory=list)
    """Given only once the table has been read."""
    run: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The goal and crn of a stored run."""
    failed: collections.Counter[Any] = dataclasses.field(default_factory=collections.Counter)
    """How many cells of each alternative were left out."""
    unit: str = ""
    output: Hashable = None
    """The header of the output's column, once a long table or a summary has been read."""
    factors: list[Any] = dataclasses.field(default_factory=list)
    """The headers of the columns that name the alternatives."""
    responses: list[Any] = dataclasses.field(default_factory=list)
    """The headers of all that could be the output."""
    scenario: Column | None = None
    timings: str | None = None
    """The pattern of the headers under which a benchmark tool has its times."""

    def __len__(self) -> int:
        return len(self.rows)

    def copy(self) -> "Table":
        """One that can be read in another way. The cells themselves are never changed."""
        columns = {column: copy.copy(column) for column in self.columns}
        records = {name: copy.copy(getattr(self, name)) for name in ("notes", "warnings", "failed")}
        source = self.source and columns[self.source]
        return dataclasses.replace(self, columns=list(columns.values()), source=source, **records)

    @property
    def is_smaller_better(self) -> bool:
        """Whether the file itself says so of the output that has been read."""
        is_timed = self.timings and re.fullmatch(self.timings, key_of(self.output))
        return bool(is_timed) or self.unit.endswith("/op")

    @property
    def files(self) -> Integers:
        return self.source.codes if self.source else np.zeros(len(self), np.int64)

    def having(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def headed(self, pattern: str | re.Pattern[str]) -> list[Column]:
        return [column for column in self.columns if column.headed(re.compile(pattern))]

    def lookup(self, name: Any) -> Column | None:
        """By its header, then whatever the case and spacing, then as "column 3"."""
        key = key_of(name)
        for found in (
            [c for c in self.columns if type(c.header) is type(name) and c.header == name],
            [c for c in self.columns if c.key == key],
            [c for c in self.columns if f"column {c.place}" == key],
        ):
            if len(found := [c for c in found if c.place] or found) == 1:
                return found[0]
        return None

    def where(self, row: int, column: Column) -> str:
        label = f"row {_checks.plain(self.rows[row])!r}"
        if self.is_frame:
            return f"{label}, column {column.header!r}"
        file = f"{self.source.cell(row)}: " if self.source else ""
        return f"{file}{label}, column {column.place} ({column.header!r})"

    def warn(self, message: str) -> None:
        self.notes.append(message)
        self.warnings.append(message)

    def report(self, what_was_left_out: str) -> None:
        (self.warn if self.is_frame else self.notes.append)(what_was_left_out)

    def note_unused(self, used: list[Column]) -> None:
        taken = set(used)
        if unused := [c for c in self.columns if c.place and c not in taken and not c.blank.all()]:
            self.notes.append(f"ignored {listed(unused)}")

    def keep(self, rows: Any) -> None:
        self.rows = self.rows[rows]
        for column in self.columns:
            column.keep(rows)

    def skip(self, unwanted: np.ndarray, what: str) -> None:
        if unwanted.all():
            raise ValueError(f"there are no rows of data, only {what}")
        if unwanted.any():
            rows = self.rows[unwanted]
            self.report(f"skipped {what}: row{'s' * (rows.size > 1)} {_checks.listed(rows, 6)}")
            self.keep(~unwanted)


def listed(columns: Sequence[Column], most: int = 12) -> str:
    return _checks.listed(map(_title_of, columns), most)


def _title_of(column: Column) -> Hashable:
    header = column.header
    if isinstance(header, str) and len(header) > LONGEST_HEADER:
        return f"{header[: LONGEST_HEADER // 2]}…{header[-LONGEST_HEADER // 4 :]}"
    return f"column {column.place}" if header == "" else header
