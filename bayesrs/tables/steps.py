"""Tables with a row for each time step or each agent, brought to a row for each run."""

import numpy as np
import pandas as pd

from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.tables import design
from bayesrs.tables import vocabulary as words
from bayesrs.tables.cells import text_of
from bayesrs.tables.options import Choice, Layout, Options, question, spelled
from bayesrs.tables.outputs import numbers_in
from bayesrs.tables.table import Column, Role, Table, count_of, first_rows, grouped, listed, splits

_MOST = 0.75


def one_row_per_run(table: Table, given: Layout, options: Options) -> None:
    step = given.step or next(iter(table.having(Role.STEP)), None) or _clock(table, given)
    entity = next(iter(table.having(Role.ENTITY)), None)
    within = [column for column in (step, entity) if column and len(column.levels) > 1]
    if not within:
        return
    runs, designs = _runs(table, within)
    if step in within:
        assert step is not None
        step.declared = step.role = Role.STEP
        if not table.having(Role.COUNTER) and count_of(runs) == count_of(designs):
            return _warn_of_one_series(table, step, given)
        runs = _keep_last_steps(table, step, runs, options)
    if entity and len(entity.levels) > 1:
        _keep_one_entity(table, entity, runs, given)


def _key(table: Table, within: list[Column]) -> tuple[Integers, list[Column]]:
    """What is known to be the same throughout a run: its design, and its counters."""
    # Mesa writes what belongs to an agent after the agent's number.
    end = next((c.place for c in within if c.role == Role.ENTITY and c.place > 2), np.inf)
    factors = [
        column
        for column in table.having(Role.FACTOR)
        if column.place < end or column.declared or column.headed(words.ALTERNATIVE)
    ]
    counters = [column for column in table.having(Role.COUNTER) if column not in within]
    return grouped(table.files, *factors), counters


def _runs(table: Table, within: list[Column]) -> tuple[Integers, Integers]:
    """Each row's run, and its design."""
    designs, counters = _key(table, within)
    key = grouped(designs, *counters)
    if counters and (needed := design.completing(table, grouped(key, *within))) is not None:
        return grouped(key, *needed), grouped(designs, *needed)
    # Otherwise a run ends where its steps or its agents start again.
    if len(within) > 1 or within[0].role == Role.ENTITY:
        rows = pd.Series(grouped(key, *within))
        runs = grouped(key, rows.groupby(rows).cumcount().to_numpy())
    else:
        order, runs = np.argsort(key, kind="stable"), np.zeros(len(table), np.int64)
        runs[order[1:]] = np.cumsum(~(np.diff(within[0].values[order]) > 0))
        runs = grouped(key, runs)
    numbers = [c for c in table.having(Role.NUMBER) if not splits(c, runs)]
    fixed = [c for c in numbers if within[0].role != Role.ENTITY and not design.is_unique(runs)]
    return runs, grouped(designs, *fixed)


def _clock(table: Table, given: Layout) -> Column | None:
    """A column of times that the runs share. One headed "iteration" may be either."""
    counters = table.having(Role.COUNTER)
    clocks = [c for c in table.having(Role.NUMBER) if c.headed(words.TIME) and counters]
    clocks += [c for c in counters if c.headed(words.ITERATION) and not c.declared and counters[1:]]
    for clock in clocks:
        designs, others = _key(table, [clock])
        key, role = grouped(designs, *others), clock.role
        if not design.repeats(clock.codes) or not splits(clock, key):
            continue
        clock.role = Role.STEP
        if design.completing(table, grouped(key, clock)) is None:
            clock.role = role
            continue
        choices: list[Choice] = [("to take each run's last row", {"step": clock})]
        if role == Role.COUNTER and not given.replication:
            choices.append(("if every row is a replication", {"replication": clock}))
        elif role == Role.NUMBER and not given.by:
            factors = table.having(Role.FACTOR)
            choices.append(("if it is a factor", {"by": [*factors, clock]}))
        if len(choices) > 1 and (role == Role.COUNTER or count_of(designs) == 1):
            raise question(table, f"a run has a row for each {listed([clock])}", choices)
        return clock
    return None


def _warn_of_one_series(table: Table, step: Column, given: Layout) -> None:
    remedy = "batch_means" if table.is_frame else "--batch-means"
    problem = (
        f"the rows seem to be the time steps of one run, by {listed([step])}, and those are not "
        f"independent replications; {remedy} is for such a series"
    )
    if given.step:
        raise ValueError(f"{problem}. If there are several runs, add a column that numbers them")
    if not (given.value or given.kind):
        raise question(table, problem, [("if they are independent", {"replication": step})])
    table.warn(problem)


def _keep_last_steps(table: Table, step: Column, runs: Integers, options: Options) -> Integers:
    (times,) = numbers_in(table, [step], options.decimal)
    first, last = (pd.Series(times).groupby(runs).agg(how).to_numpy() for how in ("min", "max"))
    counted = bool(table.having(Role.COUNTER))
    if not counted and (first == first.min()).mean() < _MOST:
        if design.repeats(step.codes) and not np.ptp(step.counts):
            table.warn(f"pooled the steps of {listed([step])}; add a column that numbers the runs")
        return runs
    kept = times == last[runs]
    if not kept.all():
        _mark_parameters(table, runs)
        say = table.report if step.headed(words.STEP) or options.step else table.warn
        say(f"kept the last {listed([step])} of each of {last.size:,} runs, of {len(table):,} rows")
    counter = max(table.having(Role.COUNTER), key=lambda c: len(c.levels), default=None)
    early = kept & (times < last.max())
    if 0 < (last < last.max()).mean() < 0.5:
        rows = np.flatnonzero(early)[np.sort(first_rows(runs[early]))]
        _warn_of_early_ends(table, rows, counter, times, options.skip_missing)
        kept &= ~(early & options.skip_missing)
    rows = np.flatnonzero(kept)
    if counter and counter.is_whole and design.is_unique(grouped(counter.codes[rows], rows * 0)):
        # Parallel runs are written as they end.
        rows = rows[np.lexsort((counter.values[rows], table.files[rows]))]
    if not np.array_equal(rows, np.arange(len(table))):
        table.keep(rows)
    return pd.factorize(runs[rows])[0]


def _warn_of_early_ends(
    table: Table, rows: Integers, counter: Column | None, times: Floats, skipped: bool
) -> None:
    which = [counter.cell(row) if counter else f"in row {table.rows[row]}" for row in rows[:5]]
    ended = (
        f"run{'s' * (rows.size > 1)} {', '.join(map(text_of, which))}"
        f"{f' and {rows.size - 5:,} more' * (rows.size > 5)} ended early, at step "
        f"{', '.join(f'{time:g}' for time in times[rows[:5]])} where most reached {times.max():g}"
    )
    if skipped:
        table.warn(f"left out {rows.size:,} of the runs, which can bias the result: {ended}")
    else:
        table.warn(
            f"{ended}. Some models do stop early, so the last value is used; if a run was cut off, "
            f"leave it out with {spelled(table, skip_missing=True)}"
        )


def _mark_parameters(table: Table, runs: Integers) -> None:
    """What stays the same while the responses move was set before the run."""
    numbers = table.having(Role.NUMBER)
    fixed = [column for column in numbers if not splits(column, runs)]
    if len(fixed) < len(table.having(Role.NUMBER, Role.RESPONSE)) and not table.having(Role.ENTITY):
        for column in fixed:
            if len(column.levels) > 1 and not design.is_measure(column):
                column.declared = Role.FACTOR


def _keep_one_entity(table: Table, entity: Column, runs: Integers, given: Layout) -> None:
    """If the output belongs to the whole run, and is only copied to each agent's row."""
    if design.is_unique(runs):
        return
    own = [column for column in table.columns if splits(column, runs)]
    outputs = [given.value] if given.value else table.having(Role.NUMBER, Role.RESPONSE)
    if all(column in own or len(column.levels) == 1 for column in outputs):
        table.warn(f"the rows are a run's agents, by {listed([entity])}, so may not be independent")
        return
    sizes = np.bincount(runs)
    times = f"{sizes.min():,} to " * bool(np.ptp(sizes)) + f"{sizes.max():,}"
    table.warn(
        f"each value stands {times} times, once for each {listed([entity])}, and is counted once"
    )
    table.keep(first_rows(runs))
    for column in own:
        column.declared = column.declared or Role.CONSTANT
