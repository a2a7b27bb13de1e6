"""A run's looks, worked out again from its replications."""

import numpy as np
import pandas as pd

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.data.caveats import TooFewReplicationsError
from bayesrs.numerics.compilation import tracing_once
from bayesrs.running import so_far
from bayesrs.running.run import Run


@tracing_once()
def history_of(run: Run) -> pd.DataFrame:
    """Return the table that `Selection.history` describes."""
    stepper = run.restarted(run.seed).stepper
    quantity = run.bound.quantity
    rows: list[tuple[int, int, float, float]] = []

    def record_look() -> None:
        if not (rows or run.first_stage_done(stepper.total)):
            return
        look = stepper.last_look() if stepper.total == len(run.ledger) else stepper.look()
        pgs = look.value if quantity == "pgs" else so_far.rough_pgs(run, look.chosen, stepper.total)
        rows.append((stepper.total, look.chosen[0] if look.chosen else NOTHING, pgs, look.value))

    record_look()
    for batch in run.ledger.batches():
        stepper.feed(run.as_batch(list(batch), list(batch.values())))
        record_look()
    if not rows:
        raise TooFewReplicationsError("time ran out before the first look")
    totals, leaders, pgs, values = map(np.array, zip(*rows, strict=True))
    columns = {"total": totals, "leader": _names_of(leaders, run.setting.designs), "pgs": pgs}
    if quantity is not None:
        columns[quantity] = values
    return pd.DataFrame(columns).rename_axis("look")


def _names_of(indices: np.ndarray, names: pd.Index) -> pd.Index | np.ndarray:
    """Return the name at each index, and None for `NOTHING`."""
    if indices.min() >= 0:
        return names[indices]
    return pd.Series([*names, None], dtype=object).to_numpy()[indices]
