"""Options are what the user can say about a table."""

import dataclasses
from collections.abc import Container, Hashable, Sequence
from typing import Any, NamedTuple

from bayesrs import _checks
from bayesrs.tables.table import LONGEST_HEADER, Column, Table, quoted

LAYOUTS = ("wide", "long", "rows", "summary")

Keywords = dict[str, Any]
"""These are keyword arguments of `read`."""


class AmbiguousTableError(ValueError):
    """A table can be read in several ways.

    Attributes:
        problem: What is unclear.
        choices: For each of the few likeliest ways, the further arguments of `read` that select it.
        meanings: What each of those choices would mean, in words.
    """

    problem: str
    choices: list[Keywords]
    meanings: list[str]


@dataclasses.dataclass(frozen=True, kw_only=True)
class FileOptions:
    """FileOptions are the arguments of `read` that say where a file's cells are."""

    sheet: str | int | None = None
    header_row: int | None = None
    delimiter: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.header_row is not None:
            # The class is frozen, so the checked number cannot be assigned in the usual way.
            object.__setattr__(self, "header_row", _checks.whole("header_row", self.header_row, 0))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Options are the arguments of `read` that say what a table means, and four of our own.

    Attributes:
        series: Whether the rows are wanted as the time steps of one run.
        unrun: Whether a row without any result is of a run that is still to be made.
        others: The further responses, which are read in their turn.
        known: The alternatives' names, where data are added to some that are held.
    """

    by: Hashable | Sequence[Hashable] = None
    value: Hashable = None
    replication: Hashable = None
    scenario: Hashable = None
    step: Hashable = None
    layout: str | None = None
    n: int | None = None
    skip_missing: bool = False
    decimal: str | None = None

    series: bool = False
    unrun: bool = False
    others: Sequence[Hashable] = ()
    known: Container[Hashable] = ()

    def __post_init__(self) -> None:
        if self.layout is not None:
            _checks.one_of("layout", self.layout, LAYOUTS)
        if self.decimal is not None:
            _checks.one_of("decimal", self.decimal, ".,")
        if self.n is not None:
            _checks.whole("n", self.n, 1)
        _checks.flag("skip_missing", self.skip_missing)

    def other_responses(self, table: Table) -> list[Column]:
        """Return the table's columns for the further responses."""
        columns = map(table.lookup, self.others)
        return [column for column in columns if column]


class Layout(NamedTuple):
    """A Layout is a way to read a table, in terms of its columns.

    What is not settled yet is None or empty.
    """

    kind: str | None
    """This is one of `LAYOUTS`."""
    by: list[Column]
    value: Column | None = None
    replication: Column | None = None
    step: Column | None = None
    response: str | None = None
    """This is a `value` that names no one column, but a family of them or some of the rows."""


def requested_layout(table: Table, options: Options) -> Layout:
    """Find the columns that the options name, and set `table.scenario`."""
    names = options.by if isinstance(options.by, list | tuple) else [options.by]
    named = [_named_column(table, "by", name) for name in names]
    by = [column for column in named if column]
    table.scenario = _named_column(table, "scenario", options.scenario)
    if by and table.scenario:
        by.append(table.scenario)

    value = response = None
    if options.value is not None:
        value = table.lookup(options.value)
        response = None if value else str(options.value)
    return Layout(
        kind=options.layout,
        by=list(dict.fromkeys(by)),
        value=value,
        replication=_named_column(table, "replication", options.replication),
        step=_named_column(table, "step", options.step),
        response=response,
    )


def _named_column(table: Table, option: str, name: Hashable) -> Column | None:
    if name is None:
        return None
    column = table.lookup(name)
    if column is None:
        raise no_such_column(table, option, name)
    return column


def no_such_column(table: Table, option: str, name: Hashable) -> ValueError:
    typed = as_typed(table, **{option: name})
    columns = quoted(table.users_columns)
    return ValueError(f"{typed} must name exactly one column; the columns are {columns}")


def as_argument(table: Table, setting: object) -> object:
    """Return an option's setting as `read` takes it, with names in place of any Columns."""
    if isinstance(setting, list):
        return [as_argument(table, item) for item in setting]
    if not isinstance(setting, Column):
        return setting
    header = setting.header
    is_short = 0 < len(str(header)) <= LONGEST_HEADER
    can_be_typed = table.is_frame or (is_short and _checks.printable(header) == header)
    if can_be_typed and table.lookup(header) is setting:
        return header
    return f"column {setting.place}"


def as_typed(table: Table, **options: object) -> str:
    """Return options as the user would type them: arguments for a DataFrame, or else flags."""
    arguments = {name: as_argument(table, setting) for name, setting in options.items()}
    if table.is_frame:
        return ", ".join(_as_keyword(name, argument) for name, argument in arguments.items())
    return " ".join(_as_flag(name, argument) for name, argument in arguments.items())


def _as_keyword(name: str, argument: object) -> str:
    if isinstance(argument, list) and len(argument) == 1:
        argument = argument[0]
    return f"{name}={argument!r}"


def _as_flag(name: str, argument: object) -> str:
    flag = f"--{name.replace('_', '-')}"
    if argument is True:
        return flag
    texts = list(map(str, argument)) if isinstance(argument, list) else [str(argument)]
    words = [_checks.typed([text]) for text in texts]
    # A word that starts with a dash would be taken for the next flag.
    if any(text.startswith("-") for text in texts):
        return " ".join(f"{flag}={word}" for word in words)
    return " ".join([flag, *words])
