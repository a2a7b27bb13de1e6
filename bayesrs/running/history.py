"""A run's looks, worked out again from its replications."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.data.caveats import TooFewReplicationsError
from bayesrs.numerics.compilation import tracing_once
from bayesrs.running import so_far
from bayesrs.running.compiled_stepper import CompiledStepper
from bayesrs.running.host_stepper import HostStepper
from bayesrs.running.run import Run
from bayesrs.running.stepper import Look, Stepper

# From so many looks, a compiled loop over them saves more time than it takes to compile.
_MANY_LOOKS = 5000


class _Row(NamedTuple):
    total: int
    leader: int
    pgs: float
    value: float


def history_of(run: Run) -> pd.DataFrame:
    """Return the table that `Selection.history` describes."""
    if isinstance(run.stepper, HostStepper):
        rows = _recorded_rows(run, run.stepper)
    else:
        rows = _rows(_with_every_look(run) if run.taken_at_once else run)
    quantity = run.bound.quantity
    if not rows:
        raise TooFewReplicationsError("time ran out before the first look")
    totals, leaders, pgs, values = map(np.array, zip(*rows, strict=True))
    columns = {"total": totals, "leader": _names_of(leaders, run.setting.designs), "pgs": pgs}
    if quantity is not None:
        columns[quantity] = values
    return pd.DataFrame(columns).rename_axis("look")


def _row_of(run: Run, look: Look, total: int) -> _Row:
    leader = look.chosen[0] if look.chosen else NOTHING
    return _Row(total, leader, so_far.rough_pgs(run, look, total), look.value)


def _recorded_rows(run: Run, stepper: HostStepper) -> list[_Row]:
    """Return the looks that such a stepper has kept, so that nothing is worked out again."""
    looks = dict(stepper.looks)
    if looks:
        looks[stepper.total] = stepper.last_look()
    return [_row_of(run, look, total) for total, look in looks.items()]


def _with_every_look(run: Run) -> Run:
    """Return a run that has asked for the stored results one batch at a time, as the first did."""
    again = run.restarted(run.seed)
    again.journal.failures = dict(run.failures)
    again.journal.enter(run.taken_at_once, must_count=False)
    again.give(run.earlier.results)
    again.replan()
    again.catch_up()
    seen = again.ledger.items()
    for batch in run.ledger.batches():
        if rest := {pair: output for pair, output in batch.items() if pair not in seen}:
            again.journal.enter(rest, must_count=False)
            again.feed(list(rest))
    return again


@tracing_once()
def _rows(run: Run) -> list[_Row]:
    stepper = run.restarted(run.seed).stepper
    assert isinstance(stepper, CompiledStepper)
    rows: list[_Row] = []
    batches = run.ledger.batches()
    while stepper.total < len(run.ledger):
        if rows or run.first_stage_done(stepper.total):
            rows.append(_row_of(run, stepper.look(), stepper.total))
            if _can_replay_the_rest(run, stepper):
                rows += _replayed_rows(run, stepper)
                break
        batch = next(batches)
        stepper.feed(run.as_batch(list(batch), list(batch.values())))
    if rows or run.first_stage_done():
        rows.append(_row_of(run, run.stepper.last_look(), len(run.ledger)))
    return rows


def _can_replay_the_rest(run: Run, stepper: Stepper) -> bool:
    procedure = stepper.bound
    return (
        len(run.ledger.batch_ends) > _MANY_LOOKS
        and procedure.forgets_looks
        and procedure.separable
        and procedure.quantity == "pgs"
        and not procedure.model(stepper.setting).is_costly
        # The procedure is bound anew when the outputs turn out not to be all 0 or 1.
        and stepper.setting.binary == run.stepper.setting.binary
    )


def _replayed_rows(run: Run, stepper: CompiledStepper) -> list[_Row]:
    """Return the rows of the looks between the stepper's and the run's last."""
    ends = np.array(run.ledger.batch_ends[:-1])
    ends = ends[ends > stepper.total]
    if not ends.size:
        return []
    owners, values = run.ledger.first(ends[-1])
    is_look = np.isin(np.arange(1, owners.size + 1), ends)
    rest = slice(stepper.total, None)
    chosen, pgs = stepper.replayed_choices(owners[rest], values[rest], is_look[rest])
    leaders = np.reshape(chosen, (ends.size, -1))[:, 0]
    return list(map(_Row, ends, leaders, np.asarray(pgs), np.asarray(pgs)))


def _names_of(indices: np.ndarray, names: pd.Index) -> pd.Index | np.ndarray:
    """Return the name at each index, and None for `NOTHING`."""
    if indices.min() >= 0:
        return names[indices]
    return pd.Series([*names, None], dtype=object).to_numpy()[indices]
