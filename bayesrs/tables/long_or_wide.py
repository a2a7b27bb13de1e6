"""For a table with replications in its rows: do columns hold the alternatives, or name them?"""

import re
from typing import Any

import numpy as np

from bayesrs.tables import design
from bayesrs.tables import vocabulary as words
from bayesrs.tables.extraction import require_header
from bayesrs.tables.options import Choice, Layout, Options, question, spelled
from bayesrs.tables.replications import counters_of
from bayesrs.tables.table import Column, Role, Table, count_of, grouped, listed, splits

_ONCE = "was run once, so nothing shows how much an output varies; run each several times"
_MOST_TRIED = 12
_WIDE: Choice = ("if each column of numbers is an alternative", {"layout": "wide"})
_ROWS: Choice = ("if each row is an alternative, with its replications", {"layout": "rows"})


def settled(table: Table, given: Layout, options: Options) -> Layout:
    """The one layout that fits. If there are several, it asks."""
    numbers = table.having(Role.NUMBER, Role.RESPONSE)
    if not numbers:
        return _without_outputs(table, given)
    if given.kind == "wide" or (not given.by and all(c.header in options.known for c in numbers)):
        return given._replace(kind="wide")
    output = given.value or design.likeliest_output(numbers)
    by = given.by or _factors(table, given, output)
    if not by and (given.kind or given.value or len(numbers) == 1):
        by = _names_of_one_output(table, given, options, output)
    elif not by:
        _ask_if_wide_is_doubtful(table, given, numbers)
    elif not (given.by or options.known) and all(column.place for column in by):
        _ask_unless_replicated(table, given, by, numbers)
    if not by:
        return given._replace(kind="wide")
    for column in [] if table.having(Role.COUNTER) else table.having(Role.NUMBER, Role.INDEX):
        if column.headed(words.CASE) and design.numbers_each(column, grouped(*by)):
            column.role = Role.COUNTER
    return given._replace(kind="long", by=by, value=given.value or _output(table, given, by))


def _without_outputs(table: Table, given: Layout) -> Layout:
    spare = [c for c in table.columns if c.place and c.has_numbers and c.role != Role.FACTOR]
    spare = [column for column in spare if column not in (given.replication, given.step)]
    if len(spare) == 1 and given.by:
        spare[0].role = Role.RESPONSE
        return given._replace(kind="long", value=spare[0])
    if not spare or given.kind == "wide":
        raise ValueError(f"none of {listed(table.columns)} is a column of numbers for the output")
    choices: list[Choice] = [(f"if it is {listed([c])}", {"value": c}) for c in spare]
    raise question(table, "no column looks like an output", choices)


def _factors(table: Table, given: Layout, output: Column) -> list[Column]:
    """The columns that surely name the alternatives."""
    # Text that differs in every row identifies the runs, if anything else names the alternatives.
    by = [c for c in table.having(Role.FACTOR) if c.declared or not design.is_unique(c.codes)]
    by = by or [c for c in table.having(Role.NUMBER) if design.holds_names(c, output)]
    needed = _completing(table, given, by, surely=True)
    by += needed or []
    for column in table.having(Role.NUMBER) if by and needed is None else []:
        groups = grouped(*by)
        if (
            column is not output
            and splits(column, groups)
            and design.signs_of_factor(column, groups, output) > 1
            and design.repeats(grouped(groups, column))
        ):
            by.append(column)
    return sorted(by, key=lambda column: column.place) or table.having(Role.FACTOR)


def _completing(table: Table, given: Layout, by: list[Column], surely: bool) -> list[Column] | None:
    shared = [c for c in counters_of(table, given) if 1 < len(c.levels) <= 0.9 * len(table)]
    return design.completing(table, grouped(table.files, *by, *shared), surely) if shared else None


def _outputs(table: Table, by: list[Column], apart: list[Column]) -> list[Column]:
    """The columns that could be the output of a long table."""
    numbers = [c for c in table.having(Role.NUMBER, Role.RESPONSE) if c not in by]
    numbers = [column for column in numbers if column not in apart] or numbers
    counter = next(iter(table.having(Role.COUNTER)), None)
    counted = ~counter.blank if counter and not counter.blank.all() else slice(None)
    filled = [c for c in numbers if c.has_numbers and not c.blank[counted].all()]
    # What is the same throughout each alternative describes it, unless it is named as a measure.
    groups = grouped(*by)
    varying = [c for c in filled if splits(c, groups) or (design.is_measure(c) and c.codes.any())]
    return varying or filled or numbers


def _output(table: Table, given: Layout, by: list[Column]) -> Column:
    outputs = _outputs(table, by, [])
    if not outputs:
        raise ValueError(f"no column of numbers is left to be the output, beside {listed(by)}")
    if len(outputs) == 1:
        empty = [c for c in table.having(Role.NUMBER, Role.RESPONSE) if c.blank.all()]
        if empty and outputs[0] not in empty:
            table.warn(f"took {listed(outputs)} as the output, since {listed(empty)} has no values")
        return outputs[0]
    for column in [] if given.by else outputs:
        require_header(table, column)
    likeliest = design.likeliest_first(outputs)
    choices: list[Choice] = [(f"for {listed([c])}", {"value": c}) for c in likeliest]
    only_text = all(c.is_text and not (c.declared or c.headed(words.ALTERNATIVE)) for c in by)
    unlike = design.are_quantities(outputs) or any(map(design.names_quantities, by))
    if only_text and not (given.kind or unlike):
        choices.append(_WIDE)
    raise question(table, f"several columns could be the output: {listed(outputs)}", choices)


def _by(table: Table, given: Layout, by: list[Column], apart: list[Column]) -> list[Choice]:
    """The ways to compare by these columns, while some that are no outputs stand apart."""
    others = [column for column in apart if column not in by]
    more = {}
    if len(others) == 1 and not given.replication and design.is_unique(grouped(*by, *others)):
        more = {"replication": others[0]}
    outputs = [given.value] if given.value else design.likeliest_first(_outputs(table, by, others))
    return [
        (
            f"to compare {listed([output])} by {listed(by, most=3)}",
            {"by": by, **({} if given.value else {"value": output}), **more},
        )
        for output in outputs[:_MOST_TRIED]
        if output not in more.values()
    ]


def _by_some_of(table: Table, given: Layout, factors: list[Column]) -> list[Choice]:
    """By them all, by all but one, or by one, wherever that leaves replications."""
    unlike = set(filter(design.names_quantities, factors))
    factors = factors[:_MOST_TRIED]
    sets = [factors, *([c for c in factors if c is not out] for out in factors[::-1])]
    sets = [list(by) for by in dict.fromkeys(map(tuple, [*sets, *([c] for c in factors)])) if by]
    # To leave out a column that names quantities would be to average them.
    replicated = [by for by in sets if unlike.issubset(by) and design.repeats(grouped(*by))]
    ranked = [
        (place + rank, choice)
        for place, by in enumerate(replicated)
        for rank, choice in enumerate(_by(table, given, by, factors))
    ]
    return [choice for _, choice in sorted(ranked, key=lambda pair: pair[0])]


def _ask_unless_replicated(
    table: Table, given: Layout, by: list[Column], numbers: list[Column]
) -> None:
    # A search that draws its settings at random meets a few of them twice.
    searched = any(column.headed(words.DECLARED_PARAMETER) for column in by)
    if count_of(grouped(table.files, *by)) < (0.7 if searched else 1) * len(table):
        return
    choices = _by_some_of(table, given, by)
    if table.source:
        choices += _by(table, given, [table.source], by)
    for column in [] if choices or searched else table.having(Role.NUMBER)[:_MOST_TRIED]:
        if design.may_be_factor(column, design.likeliest_output(numbers), siblings=False):
            choices += _by(table, given, [column], [])
    if len(numbers) > 1 and not (given.value or given.kind or design.are_quantities(numbers)):
        choices += _across(by, numbers)
    if searched or not choices:
        raise ValueError(f"each setting of {listed(by)} {_ONCE}, or give columns n, mean and sd")
    where = " in a file" * bool(table.source)
    raise question(table, f"no two rows{where} have the same {listed(by)}", choices)


def _across(by: list[Column], numbers: list[Column]) -> list[Choice]:
    """The ways to read columns that hold one quantity, unless they average unlike things."""
    if any(map(design.names_quantities, by)):
        return []
    if design.is_unique(grouped(*by)) and design.may_be_replications(numbers):
        return [_WIDE, _ROWS]
    return [_WIDE]


def _names_of_one_output(
    table: Table, given: Layout, options: Options, output: Column
) -> list[Column]:
    """No column surely names the alternatives. Without any, the output is one alternative's."""
    everyone = np.zeros(len(table), np.int64)
    others = [c for c in table.having(Role.NUMBER) if c is not output and design.repeats(c.codes)]
    likely = [c for c in others if design.signs_of_factor(c, everyone, output) > 1]
    if likely and design.repeats(grouped(*likely)):
        return likely
    if output.header in options.known:
        return []
    labels = [c for c in table.having(Role.LABEL) if c is table.source or design.repeats(c.codes)]
    if labels and not likely:
        return labels
    spare = table.having(Role.COUNTER, Role.STEP, Role.REMARK, Role.INDEX)
    others += [
        c for c in spare if design.repeats(c.codes) and c not in (given.replication, given.step)
    ]
    if choices := _by_some_of(table, given, others):
        raise question(table, "no column plainly names the alternatives", choices)
    if given.kind or given.value:
        raise ValueError(
            "no column repeats, as one that names the alternatives would. If each row is a "
            f"setting, each {_ONCE}"
        )
    return []


def _doubt_labels_of_frame(table: Table, numbers: list[Column]) -> None:
    headers: list[Any] = [column.header for column in numbers]
    if all(isinstance(header, tuple) for header in headers):
        for level in zip(*headers, strict=False):
            measures = [p for p in dict.fromkeys(level) if words.MEASURE.fullmatch(words.key_of(p))]
            if len(measures) > 1:
                problem = f"the columns are of {' and '.join(map(repr, measures))}; keep one's"
                raise question(table, problem, [_WIDE])
    elif headers == list(range(len(headers))):
        for index in table.having(Role.LABEL):
            names = [words.key_of(name) for name in index.levels if isinstance(name, str)]
            if len(names) == len(table) and not words.NUMBERED_REPLICATION.fullmatch(names[0]):
                table.warn(
                    "the rows have names and the columns none, but the columns are taken as the "
                    f"alternatives; if the rows are, give {spelled(table, layout='rows')}"
                )


def _ask_if_wide_is_doubtful(table: Table, given: Layout, numbers: list[Column]) -> None:
    if not all(isinstance(column.header, str) for column in numbers):
        return _doubt_labels_of_frame(table, numbers)
    siblings = words.are_siblings([column.key for column in numbers])
    first = design.likeliest_output(numbers)
    second = design.likeliest_output([column for column in numbers if column is not first])
    partners = {column: second if column is first else first for column in numbers}
    factors = [c for c in numbers if design.may_be_factor(c, partners[c], siblings)]
    if factors := factors or _completing(table, given, [], surely=False) or []:
        problem = f"{listed(factors)} could name the alternatives or be among them"
        raise question(table, problem, [*_by_some_of(table, given, factors), _WIDE])
    if all(re.search(r"\b(rep|replication|seed|fold|split) ?\d", c.key) for c in numbers):
        raise question(table, f"{listed(numbers)} look like replications", [_ROWS, _WIDE])
    rising = [c for c in numbers[:_MOST_TRIED] if design.may_be_counter(c, partners[c])]
    counters = table.having(Role.COUNTER)
    if rising and not counters:
        numbering: Choice = ("if it numbers the replications", {"replication": rising[0]})
        problem = f"{listed(rising[:1])} rises steadily, unlike an output"
        problem += f". If it is a parameter, each setting {_ONCE}"
        raise question(table, problem, [numbering] * (len(numbers) > 2) + [_WIDE])
    # A model's own log has steps, and in a sweep without replications a counter stands still.
    logged = table.having(Role.STEP) or any(len(c.levels) == 1 < len(table) for c in counters)
    if rising or (logged and not siblings) or design.are_quantities(numbers):
        problem = f"{listed(numbers)} look like different quantities, not alternatives"
        repeating = [c for c in numbers if design.repeats(c.codes) and not design.is_measure(c)]
        choices = [choice for c in repeating[:_MOST_TRIED] for choice in _by(table, given, [c], [])]
        choices += _by(table, given, [table.source], []) if table.source else []
        problem += f". If each row is a setting, each {_ONCE}" * (not choices)
        raise question(table, problem, [*choices, _WIDE])
    sizes = {c: np.abs(c.distinct).mean() for c in numbers if c.has_numbers and c.distinct.any()}
    ends = sorted(sizes, key=sizes.__getitem__)[:: max(len(sizes) - 1, 1)]
    if ends and not siblings and sizes[ends[-1]] > 100 * sizes[ends[0]]:
        table.warn(
            f"{listed(ends)} differ so much in size that they may be different quantities; if they "
            f"are alternatives, give {spelled(table, layout='wide')}"
        )
