"""What the user can say about a table, and how to ask for what is missing."""

import dataclasses
from collections.abc import Callable, Container, Hashable, Sequence
from typing import Any, NamedTuple

from bayesrs import _checks
from bayesrs.tables.table import LONGEST_HEADER, Column, Table, listed

LAYOUTS = ("wide", "long", "rows", "summary")
_MOST_CHOICES, _MOST_TRIED, _MOST_CELLS_TRIED = 5, 100, 4_000_000


class AmbiguousTableError(ValueError):
    """A table can be read in several ways.

    Attributes:
        choices: For each of the few likeliest ways, the further arguments of `read` that select it.
    """

    choices: list[dict[str, Any]]
    _problem: str
    _meanings: list[str]


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `read` that say what a table means."""

    by: Any = None
    value: Hashable = None
    replication: Hashable = None
    layout: str | None = None
    step: Hashable = None
    n: int | None = None
    skip_missing: bool = False
    decimal: str | None = None
    series: bool = False
    """Whether the rows are wanted as the time steps of one run."""
    unrun: bool = False
    """Whether a row without any result is of a run that is still to be made."""
    others: Sequence[Hashable] = ()
    """Further responses, which are read in their turn."""
    known: Container[Hashable] = ()
    """The alternatives' names, where data are added to some that are held."""
    scenario: Hashable = None

    def __post_init__(self) -> None:
        if self.layout is not None:
            _checks.one_of("layout", self.layout, LAYOUTS)
        if self.decimal is not None:
            _checks.one_of("decimal", self.decimal, ".,")
        if self.n is not None:
            _checks.whole("n", self.n, 1)
        _checks.flag("skip_missing", self.skip_missing)


class Layout(NamedTuple):
    """A way to read a table, in terms of its columns. What is not settled yet is None or empty."""

    kind: str | None
    by: list[Column]
    value: Column | None = None
    replication: Column | None = None
    step: Column | None = None
    stem: str | None = None
    """A value that names no one column: a family of them, or the rows of one response."""

    @classmethod
    def of(cls, table: Table, options: Options) -> "Layout":
        def find(option: str, name: Hashable) -> Column | None:
            if name is not None and table.lookup(name) is None:
                raise no_such_column(table, option, name)
            return None if name is None else table.lookup(name)

        names = options.by if isinstance(options.by, list | tuple) else [options.by]
        by = [column for name in names if (column := find("by", name))]
        table.scenario = find("scenario", options.scenario)
        by += [table.scenario] if by and table.scenario else []
        value = None if options.value is None else table.lookup(options.value)
        return cls(
            options.layout,
            list(dict.fromkeys(by)),
            value,
            find("replication", options.replication),
            find("step", options.step),
            None if value or options.value is None else str(options.value),
        )


def no_such_column(table: Table, option: str, name: Hashable) -> ValueError:
    columns = listed([column for column in table.columns if column.place])
    given = spelled(table, **{option: name})
    return ValueError(f"{given} must name exactly one column; the columns are {columns}")


def _plain(table: Table, setting: Any) -> Any:
    if isinstance(setting, list):
        return [_plain(table, column) for column in setting]
    if not isinstance(setting, Column):
        return setting
    header = setting.header
    is_short = 0 < len(str(header)) <= LONGEST_HEADER
    typeable = table.is_frame or (is_short and _checks.printable(header) == header)
    return header if typeable and table.lookup(header) is setting else f"column {setting.place}"


def spelled(table: Table, **options: Any) -> str:
    """Options as the user would type them: arguments for a DataFrame, and flags for a file."""
    words = []
    for name, setting in options.items():
        setting, flag = _plain(table, setting), f"--{name.replace('_', '-')}"
        several = setting if isinstance(setting, list) else [setting]
        quoted = [_checks.typed([str(each)]) for each in several]
        if table.is_frame:
            words.append(f"{name}={several[0] if len(several) == 1 else several!r}")
        elif setting is True:
            words.append(flag)
        elif any(str(each).startswith("-") for each in several):
            words += [f"{flag}={each}" for each in quoted]
        else:
            words += [flag, *quoted]
    return (", " if table.is_frame else " ").join(words)


Choice = tuple[str, dict[str, Any]]
"""What a reading would mean, and the options that select it."""


def question(
    table: Table, problem: str, choices: Sequence[Choice], has_more: bool = False
) -> AmbiguousTableError:
    """The error that offers these choices, of which the likeliest should come first."""
    lines = [f"{problem}. Give one of:"]
    lines += [f"{meaning}: {spelled(table, **options)}" for meaning, options in choices]
    if has_more:
        lines.append("or the same options with other names")
    error = AmbiguousTableError("\n  ".join(lines))
    error.choices = [
        {name: _plain(table, setting) for name, setting in options.items()}
        for _, options in choices
    ]
    error._problem, error._meanings = problem, [meaning for meaning, _ in choices]
    return error


def tried(
    table: Table, asked: AmbiguousTableError, attempt: Callable[[dict[str, Any]], object]
) -> ValueError:
    """The question with a few answers that work, so that it need be asked only once."""
    affordable = min(_MOST_CELLS_TRIED // max(len(table) * len(table.columns), 1), _MOST_TRIED)
    working, faults, has_more = list[Choice](), [], False
    untried = list(zip(asked._meanings, asked.choices, strict=True))
    while untried:
        meaning, choice = untried.pop(0)
        if not _has_room(working, choice):
            has_more = True
            continue
        affordable -= 1
        for answer in choice, choice | {"skip_missing": True}:
            try:
                if affordable >= 0:
                    attempt(answer)
                if all(answer != other for _, other in working):
                    working.append((meaning, answer))
            except AmbiguousTableError as further:
                each = zip(further._meanings, further.choices, strict=True)
                untried[:0] = [(f"{meaning}, {also}", answer | more) for also, more in each]
            except ValueError as error:
                fault = error
                continue
            break
        else:
            # A faulty cell is no reason to keep quiet about a response.
            faults += [(meaning, fault)] * ("value" in choice)
    if not working:
        return ValueError(f"{asked._problem}; and {faults[0][1] if faults else fault}")
    mend = "".join(f" ({meaning}, first mend this: {fault})" for meaning, fault in faults[:1])
    working.sort(key=lambda offered: "skip_missing" in offered[1])
    return question(table, asked._problem + mend, working, has_more)


def _has_room(offered: list[Choice], choice: dict[str, Any]) -> bool:
    """Beyond the first few answers, only another layout is worth showing."""
    layouts = {answer.get("layout") for _, answer in offered}
    return len(offered) < _MOST_CHOICES or choice.get("layout") not in layouts
