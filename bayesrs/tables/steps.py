"""A table with a row for each time step or each agent is brought to a row for each run."""

import numpy as np
import pandas as pd

from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.tables import factors, vocabulary
from bayesrs.tables.cells import text_of
from bayesrs.tables.groups import (
    count_groups,
    first_rows,
    grouped,
    is_unique,
    repeats,
    varies_within,
)
from bayesrs.tables.options import Layout, Options, as_typed
from bayesrs.tables.outputs import numbers_in
from bayesrs.tables.questions import Answer, question
from bayesrs.tables.table import Column, Role, Table
from bayesrs.tables.wording import plural

# Without a counter, rows are taken as separate runs only if this share start at the same step.
_SHARE_STARTING_TOGETHER = 0.75
_RUNS_NAMED = 5


def keep_one_row_per_run(table: Table, requested: Layout, options: Options) -> None:
    step = requested.step or _first(table.having(Role.STEP)) or _find_clock(table, requested)
    entity = _first(table.having(Role.ENTITY))
    # These are the columns that change from row to row within a run.
    inner = [column for column in (step, entity) if column and column.varies]
    if not inner:
        return
    runs, designs = _runs_and_designs(table, inner)
    if step and step.varies:
        step.declared = step.role = Role.STEP
        if not table.having(Role.COUNTER) and count_groups(runs) == count_groups(designs):
            _doubt_single_series(table, step, requested)
            return
        runs = _keep_last_steps(table, step, runs, options)
    if entity and entity.varies:
        _keep_one_entity(table, entity, runs, requested)


def _first(columns: list[Column]) -> Column | None:
    return columns[0] if columns else None


def _known_designs(table: Table, inner: list[Column]) -> Integers:
    """Group the rows by their file and by the factors that are known so far."""
    # Mesa writes what belongs to an agent after the agent's number.
    entities = [column for column in inner if column.role == Role.ENTITY and column.place > 2]
    agents_start = entities[0].place if entities else np.inf
    of_runs = [
        column
        for column in table.having(Role.FACTOR)
        if column.place < agents_start or column.declared or column.headed(vocabulary.ALTERNATIVE)
    ]
    return grouped(table.files, *of_runs)


def _run_counters(table: Table, inner: list[Column]) -> list[Column]:
    return [column for column in table.having(Role.COUNTER) if column not in inner]


def _runs_and_designs(table: Table, inner: list[Column]) -> tuple[Integers, Integers]:
    """Return each row's run, and its design."""
    designs = _known_designs(table, inner)
    counters = _run_counters(table, inner)
    known = grouped(designs, *counters)
    if counters:
        further = factors.distinguishing_factors(table, grouped(known, *inner))
        if further is not None:
            return grouped(known, *further), grouped(designs, *further)

    runs = _runs_by_restarts(known, inner)
    if inner[0].role == Role.ENTITY or is_unique(runs):
        return runs, designs
    fixed = [column for column in table.having(Role.NUMBER) if not varies_within(column, runs)]
    return runs, grouped(designs, *fixed)


def _runs_by_restarts(groups: Integers, inner: list[Column]) -> Integers:
    """Split the groups into runs, each of which ends where its steps or its agents start again."""
    if len(inner) > 1 or inner[0].role == Role.ENTITY:
        positions = pd.Series(grouped(groups, *inner))
        times_seen = positions.groupby(positions).cumcount().to_numpy()
        return grouped(groups, times_seen)
    order = np.argsort(groups, kind="stable")
    goes_on = np.diff(inner[0].values[order]) > 0
    restarts = np.zeros(len(groups), np.int64)
    restarts[order[1:]] = np.cumsum(~goes_on)
    return grouped(groups, restarts)


def _find_clock(table: Table, requested: Layout) -> Column | None:
    """Find a column of times that the runs share, though it is not headed as a step."""
    counters = table.having(Role.COUNTER)
    if not counters:
        return None
    candidates = [column for column in table.having(Role.NUMBER) if column.headed(vocabulary.TIME)]
    if len(counters) > 1:
        # "Iteration" may number the runs or their steps.
        iterations = [column for column in counters if column.headed(vocabulary.ITERATION)]
        candidates += [column for column in iterations if not column.declared]

    for clock in candidates:
        designs = _known_designs(table, [clock])
        runs = grouped(designs, *_run_counters(table, [clock]))
        if not (repeats(clock.codes) and varies_within(clock, runs)):
            continue
        # It is tried as the step, so that it is no candidate for a factor.
        former_role = clock.role
        clock.role = Role.STEP
        if factors.distinguishing_factors(table, grouped(runs, clock)) is None:
            clock.role = former_role
            continue

        if former_role == Role.COUNTER and not requested.replication:
            other = Answer("if every row is a replication", {"replication": clock})
        elif former_role == Role.NUMBER and not requested.by and count_groups(designs) == 1:
            other = Answer("if it is a factor", {"by": [*table.having(Role.FACTOR), clock]})
        else:
            return clock
        as_step = Answer("to take each run's last row", {"step": clock})
        raise question(table, f"a run has a row for each {clock.quoted}", [as_step, other])
    return None


def _doubt_single_series(table: Table, step: Column, requested: Layout) -> None:
    remedy = "batch_means" if table.is_frame else "--batch-means"
    problem = (
        f"the rows seem to be the time steps of one run, by {step.quoted}, and those are not "
        f"independent replications; {remedy} is for such a series"
    )
    if requested.step:
        raise ValueError(f"{problem}. If there are several runs, add a column that numbers them")
    if not (requested.value or requested.kind):
        raise question(table, problem, [Answer("if they are independent", {"replication": step})])
    table.warn(problem)


def _keep_last_steps(table: Table, step: Column, runs: Integers, options: Options) -> Integers:
    """Keep the rows of each run's last step, and return the run of each row that is left."""
    (times,) = numbers_in(table, [step], options.decimal)
    times_by_run = pd.Series(times).groupby(runs)
    starts = times_by_run.min().to_numpy()
    ends = times_by_run.max().to_numpy()
    counters = table.having(Role.COUNTER)
    if not counters and (starts == starts.min()).mean() < _SHARE_STARTING_TOGETHER:
        if repeats(step.codes) and not np.ptp(step.counts):
            table.warn(f"pooled the steps of {step.quoted}; add a column that numbers the runs")
        return runs

    is_kept = times == ends[runs]
    if not is_kept.all():
        _declare_parameters(table, runs)
        note = f"kept the last {step.quoted} of each of {ends.size:,} runs, of {len(table):,} rows"
        if step.headed(vocabulary.STEP) or options.step:
            table.report(note)
        else:
            table.warn(note)

    counter = max(counters, key=lambda column: len(column.levels), default=None)
    if 0 < (ends < ends.max()).mean() < 0.5:
        is_early = is_kept & (times < ends.max())
        one_of_each_run = np.flatnonzero(is_early)[np.sort(first_rows(runs[is_early]))]
        _warn_of_early_ends(table, one_of_each_run, counter, times, options)
        if options.skip_missing:
            is_kept &= ~is_early

    rows = np.flatnonzero(is_kept)
    if counter and counter.is_whole and pd.Index(counter.codes[rows]).is_unique:
        # Parallel runs are written as they end, so they are put back in order.
        rows = rows[np.lexsort((counter.values[rows], table.files[rows]))]
    if not np.array_equal(rows, np.arange(len(table))):
        table.keep(rows)
    return pd.factorize(runs[rows])[0]


def _warn_of_early_ends(
    table: Table, rows: Integers, counter: Column | None, times: Floats, options: Options
) -> None:
    named = rows[:_RUNS_NAMED]
    names = [
        text_of(counter.cell(row)) if counter else f"in row {table.rows[row]}" for row in named
    ]
    which = f"{plural('run', rows.size)} {', '.join(names)}"
    if rows.size > named.size:
        which += f" and {rows.size - named.size:,} more"
    steps = ", ".join(f"{time:g}" for time in times[named])
    ended = f"{which} ended early, at step {steps} where most reached {times.max():g}"
    if options.skip_missing:
        table.warn(f"left out {rows.size:,} of the runs, which can bias the result: {ended}")
    else:
        table.warn(
            f"{ended}. Some models do stop early, so the last value is used; if a run was cut off, "
            f"leave it out with {as_typed(table, skip_missing=True)}"
        )


def _declare_parameters(table: Table, runs: Integers) -> None:
    """Declare as factors the columns that are constant within each run while responses vary."""
    fixed = [column for column in table.having(Role.NUMBER) if not varies_within(column, runs)]
    nothing_moves = len(fixed) == len(table.having(Role.NUMBER, Role.RESPONSE))
    if nothing_moves or table.having(Role.ENTITY):
        return
    for column in fixed:
        if column.varies and not factors.is_measure(column):
            column.declared = Role.FACTOR


def _keep_one_entity(table: Table, entity: Column, runs: Integers, requested: Layout) -> None:
    """Keep a row of each run, if the output is the whole run's and is copied to each agent."""
    if is_unique(runs):
        return
    of_agents = [column for column in table.columns if varies_within(column, runs)]
    outputs = [requested.value] if requested.value else table.having(Role.NUMBER, Role.RESPONSE)
    if all(column in of_agents or not column.varies for column in outputs):
        table.warn(f"the rows are a run's agents, by {entity.quoted}, so may not be independent")
        return
    sizes = np.bincount(runs)
    times = f"{sizes.min():,} to {sizes.max():,}" if np.ptp(sizes) else f"{sizes.max():,}"
    table.warn(
        f"each value stands {times} times, once for each {entity.quoted}, and is counted once"
    )
    table.keep(first_rows(runs))
    for column in of_agents:
        column.declared = column.declared or Role.CONSTANT
