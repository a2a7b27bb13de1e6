"""In a table with replications in its rows, columns either are the alternatives or name them."""

import re

import numpy as np

from bayesrs.tables import factors, offers, vocabulary
from bayesrs.tables.counters import counters_of
from bayesrs.tables.extraction import require_header
from bayesrs.tables.groups import (
    count_groups,
    grouped,
    is_unique,
    one_group,
    repeats,
    varies_within,
)
from bayesrs.tables.offers import AS_ROWS, AS_WIDE, MOST_COLUMNS_TRIED
from bayesrs.tables.options import Layout, Options, as_typed
from bayesrs.tables.questions import Answer, question
from bayesrs.tables.table import Column, Role, Table, quoted
from bayesrs.tables.vocabulary import key_of

_RUN_ONCE = "was run once, so nothing shows how much an output varies; run each several times"
_REPLICATION_IN_HEADER = re.compile(r"\b(rep|replication|seed|fold|split) ?\d")


def long_or_wide(table: Table, requested: Layout, options: Options) -> Layout:
    """Return the one layout that fits. If several do, ask."""
    numbers = table.having(Role.NUMBER, Role.RESPONSE)
    if not numbers:
        return _layout_without_plain_output(table, requested)
    are_known = not requested.by and all(column.header in options.known for column in numbers)
    if requested.kind == "wide" or are_known:
        return requested._replace(kind="wide")

    by = requested.by or _naming_columns(table, requested, options, numbers)
    if not by:
        return requested._replace(kind="wide")
    _take_cases_as_counters(table, by)
    output = requested.value or _only_output(table, requested, by)
    return requested._replace(kind="long", by=by, value=output)


def _layout_without_plain_output(table: Table, requested: Layout) -> Layout:
    """Find the output, or ask for it, when every column of numbers was given another role."""
    spare = [
        column
        for column in table.users_columns
        if column.has_numbers
        and column.role != Role.FACTOR
        and column not in (requested.replication, requested.step)
    ]
    if len(spare) == 1 and requested.by:
        spare[0].role = Role.RESPONSE
        return requested._replace(kind="long", value=spare[0])
    if not spare or requested.kind == "wide":
        raise ValueError(f"none of {quoted(table.columns)} is a column of numbers for the output")
    answers = [Answer(f"if it is {column.quoted}", {"value": column}) for column in spare]
    raise question(table, "no column looks like an output", answers)


def _naming_columns(
    table: Table, requested: Layout, options: Options, numbers: list[Column]
) -> list[Column]:
    """Return the columns that name the alternatives, or none if the table is wide."""
    output = requested.value or factors.likeliest_output(numbers)
    by = _sure_factors(table, requested, output)
    if by:
        if not options.known and all(column.place for column in by):
            _ask_unless_replicated(table, requested, by, numbers)
        return by
    if requested.kind or requested.value or len(numbers) == 1:
        return _names_of_one_output(table, requested, options, output)
    if all(isinstance(column.header, str) for column in numbers):
        _doubt_wide_table(table, requested, numbers)
    else:
        _doubt_labels_of_frame(table, numbers)
    return []


def _sure_factors(table: Table, requested: Layout, output: Column) -> list[Column]:
    # Text that differs in every row identifies the runs, if anything else names the alternatives.
    by = [
        column
        for column in table.having(Role.FACTOR)
        if column.declared or not is_unique(column.codes)
    ]
    if not by:
        by = [column for column in table.having(Role.NUMBER) if factors.holds_names(column, output)]

    shown_by_counters = _factors_shown_by_counters(table, requested, by, if_sure=True)
    if shown_by_counters is not None:
        by += shown_by_counters
    elif by:
        for column in table.having(Role.NUMBER):
            if column is not output and _is_further_factor(column, by, output):
                by.append(column)
    return sorted(by, key=lambda column: column.place) or table.having(Role.FACTOR)


def _is_further_factor(column: Column, by: list[Column], output: Column) -> bool:
    groups = grouped(*by)
    return (
        varies_within(column, groups)
        and factors.signs_of_factor(column, groups, output) >= factors.SURE_SIGNS
        and repeats(grouped(groups, column))
    )


def _factors_shown_by_counters(
    table: Table, requested: Layout, by: list[Column], *, if_sure: bool
) -> list[Column] | None:
    """Return the further factors that repeated replication numbers reveal, or None if unclear.

    Replication numbers that start again show that some factor has changed.
    """
    shared = [
        counter
        for counter in counters_of(table, requested)
        if 1 < len(counter.levels) <= 0.9 * len(table)
    ]
    if not shared:
        return None
    groups = grouped(table.files, *by, *shared)
    return factors.distinguishing_factors(table, groups, if_sure=if_sure)


def _take_cases_as_counters(table: Table, by: list[Column]) -> None:
    """Test cases that every alternative has once number the replications, if nothing else does."""
    if table.having(Role.COUNTER):
        return
    for column in table.having(Role.NUMBER, Role.INDEX):
        is_case = column.headed(vocabulary.CASE) and column.is_whole
        if is_case and repeats(column.codes) and is_unique(grouped(*by, column)):
            column.role = Role.COUNTER


def _only_output(table: Table, requested: Layout, by: list[Column]) -> Column:
    """Return the one column that can be a long table's output. If several can, ask."""
    outputs = offers.possible_outputs(table, by, unlikely=[])
    if not outputs:
        raise ValueError(f"no column of numbers is left to be the output, beside {quoted(by)}")
    if len(outputs) == 1:
        (output,) = outputs
        numbers = table.having(Role.NUMBER, Role.RESPONSE)
        empty = [column for column in numbers if column.blank.all()]
        if empty and output not in empty:
            table.warn(f"took {output.quoted} as the output, since {quoted(empty)} has no values")
        return output

    if not requested.by:
        for column in outputs:
            require_header(table, column)
    answers = [
        Answer(f"for {column.quoted}", {"value": column})
        for column in factors.likeliest_first(outputs)
    ]
    if not requested.kind and _may_rather_be_wide(by, outputs):
        answers.append(AS_WIDE)
    raise question(table, f"several columns could be the output: {quoted(outputs)}", answers)


def _may_rather_be_wide(by: list[Column], outputs: list[Column]) -> bool:
    """Return whether the names may only label the rows, beside columns of one quantity."""
    for column in by:
        is_sure = column.declared or column.headed(vocabulary.ALTERNATIVE) or not column.is_text
        if is_sure or factors.names_quantities(column):
            return False
    return not factors.are_different_quantities(outputs)


def _ask_unless_replicated(
    table: Table, requested: Layout, by: list[Column], numbers: list[Column]
) -> None:
    # A search that draws its settings at random meets a few of them twice.
    is_search = any(column.headed(vocabulary.DECLARED_PARAMETER) for column in by)
    settings = count_groups(grouped(table.files, *by))
    if settings < (0.7 * len(table) if is_search else len(table)):
        return
    answers = [] if is_search else _other_readings(table, requested, by, numbers)
    if not answers:
        raise ValueError(
            f"each setting of {quoted(by)} {_RUN_ONCE}, or give columns n, mean and sd"
        )
    rows = "rows in a file" if table.source else "rows"
    raise question(table, f"no two {rows} have the same {quoted(by)}", answers)


def _other_readings(
    table: Table, requested: Layout, by: list[Column], numbers: list[Column]
) -> list[Answer]:
    """Return the ways to find replications in a table where `by` gives each row its own name."""
    answers = offers.comparing_by_some_of(table, requested, by)
    if table.source:
        answers += offers.comparing_by(table, requested, [table.source], by)
    if not answers:
        output = factors.likeliest_output(numbers)
        for column in table.having(Role.NUMBER)[:MOST_COLUMNS_TRIED]:
            if factors.may_be_factor(column, output, among_siblings=False):
                answers += offers.comparing_by(table, requested, [column], [])
    is_open = not (requested.value or requested.kind)
    if is_open and len(numbers) > 1 and not factors.are_different_quantities(numbers):
        answers += offers.as_one_quantity(by, numbers)
    return answers


def _names_of_one_output(
    table: Table, requested: Layout, options: Options, output: Column
) -> list[Column]:
    """Return the columns that name the alternatives, when no column is surely a factor.

    An empty list means that the output column holds the replications of a single alternative.
    """
    repeating = [
        column
        for column in table.having(Role.NUMBER)
        if column is not output and repeats(column.codes)
    ]
    all_rows = one_group(len(table))
    likely = [
        column
        for column in repeating
        if factors.signs_of_factor(column, all_rows, output) >= factors.SURE_SIGNS
    ]
    if likely and repeats(grouped(*likely)):
        return likely
    if output.header in options.known:
        return []
    labels = [
        column
        for column in table.having(Role.LABEL)
        if column is table.source or repeats(column.codes)
    ]
    if labels and not likely:
        return labels

    for column in table.having(Role.COUNTER, Role.STEP, Role.REMARK, Role.INDEX):
        if repeats(column.codes) and column not in (requested.replication, requested.step):
            repeating.append(column)
    answers = offers.comparing_by_some_of(table, requested, repeating)
    if answers:
        raise question(table, "no column plainly names the alternatives", answers)
    if requested.kind or requested.value:
        raise ValueError(
            "no column repeats, as one that names the alternatives would. If each row is a "
            f"setting, each {_RUN_ONCE}"
        )
    return []


def _doubt_labels_of_frame(table: Table, numbers: list[Column]) -> None:
    """Check a DataFrame whose headers are not text: those of a pivot, or pandas' default."""
    headers = [column.header for column in numbers]
    tuples = [header for header in headers if isinstance(header, tuple)]
    if len(tuples) == len(headers):
        for level in zip(*tuples, strict=False):
            parts = dict.fromkeys(level)
            measures = [part for part in parts if vocabulary.MEASURE.fullmatch(key_of(part))]
            if len(measures) > 1:
                problem = f"the columns are of {' and '.join(map(repr, measures))}; keep one's"
                raise question(table, problem, [AS_WIDE])
    elif headers == list(range(len(headers))):
        for index in table.having(Role.LABEL):
            names = [key_of(name) for name in index.levels if isinstance(name, str)]
            if len(names) == len(table) and not vocabulary.numbered_replication(names[0]):
                table.warn(
                    "the rows have names and the columns none, but the columns are taken as the "
                    f"alternatives; if the rows are, give {as_typed(table, layout='rows')}"
                )


def _doubt_wide_table(table: Table, requested: Layout, numbers: list[Column]) -> None:
    """Ask or warn if the columns of numbers, two or more, may not all be alternatives."""
    are_siblings = vocabulary.are_siblings([column.key for column in numbers])
    # Each column is judged beside the likeliest output among the others.
    likeliest = factors.likeliest_output(numbers)
    outputs = dict.fromkeys(numbers, likeliest)
    others = [column for column in numbers if column is not likeliest]
    outputs[likeliest] = factors.likeliest_output(others)

    possible_factors = [
        column
        for column in numbers
        if factors.may_be_factor(column, outputs[column], among_siblings=are_siblings)
    ] or _factors_shown_by_counters(table, requested, [], if_sure=False)
    if possible_factors:
        problem = f"{quoted(possible_factors)} could name the alternatives or be among them"
        answers = offers.comparing_by_some_of(table, requested, possible_factors)
        raise question(table, problem, [*answers, AS_WIDE])
    if all(_REPLICATION_IN_HEADER.search(column.key) for column in numbers):
        raise question(table, f"{quoted(numbers)} look like replications", [AS_ROWS, AS_WIDE])

    counters = table.having(Role.COUNTER)
    tried = numbers[:MOST_COLUMNS_TRIED]
    rising = [column for column in tried if factors.may_be_counter(column, outputs[column])]
    if rising and not counters:
        raise _is_it_a_counter(table, rising[0], numbers)
    # A model's own log has steps, and in a sweep without replications a counter stands still.
    stands_still = len(table) > 1 and not all(counter.varies for counter in counters)
    is_log = bool(table.having(Role.STEP)) or stands_still
    if rising or (is_log and not are_siblings) or factors.are_different_quantities(numbers):
        raise _are_they_quantities(table, requested, numbers)
    if not are_siblings:
        _warn_of_unlike_sizes(table, numbers)


def _is_it_a_counter(table: Table, rising: Column, numbers: list[Column]) -> ValueError:
    problem = (
        f"{rising.quoted} rises steadily, unlike an output. If it is a parameter, each setting "
        f"{_RUN_ONCE}"
    )
    as_counter = Answer("if it numbers the replications", {"replication": rising})
    leaves_alternatives = len(numbers) > 2
    return question(table, problem, [as_counter, AS_WIDE] if leaves_alternatives else [AS_WIDE])


def _are_they_quantities(table: Table, requested: Layout, numbers: list[Column]) -> ValueError:
    repeating = [
        column for column in numbers if repeats(column.codes) and not factors.is_measure(column)
    ]
    candidates = repeating[:MOST_COLUMNS_TRIED]
    if table.source:
        candidates.append(table.source)
    answers = []
    for column in candidates:
        answers += offers.comparing_by(table, requested, [column], [])
    problem = f"{quoted(numbers)} look like different quantities, not alternatives"
    if not answers:
        problem += f". If each row is a setting, each {_RUN_ONCE}"
    return question(table, problem, [*answers, AS_WIDE])


def _warn_of_unlike_sizes(table: Table, numbers: list[Column]) -> None:
    sizes = {
        column: np.abs(column.distinct).mean()
        for column in numbers
        if column.has_numbers and column.distinct.any()
    }
    if len(sizes) < 2:
        return
    smallest, *_, largest = sorted(sizes, key=lambda column: sizes[column])
    if sizes[largest] > 100 * sizes[smallest]:
        table.warn(
            f"{quoted([smallest, largest])} differ so much in size that they may be different "
            f"quantities; if they are alternatives, give {as_typed(table, layout='wide')}"
        )
