"""What a run has spent. In steady state that is simulated length, the pilot's included."""

import numpy as np

from bayesrs.numerics.arrays import Integers
from bayesrs.running.lengths import Lengths
from bayesrs.running.run import Run
from bayesrs.storage.files import Pair

# Sums of costs may be out by this share.
_ROUNDING = 1e-12


def spent(run: Run) -> float:
    """Return the cost of the replications that the run has used, and of any pilot."""
    if run.lengths is None:
        return run.stepper.spent
    cost = _cost_with_pilot(run, run.lengths, _counts_made(run))
    return int(cost) if cost.is_integer() else cost


def budget_left(run: Run) -> float:
    """Return how much a steady-state run may yet spend. Earlier data do not count."""
    if run.lengths is None or run.lengths.budget is None:
        return np.inf
    in_hand = np.bincount([index for index, _ in run.earlier.results], minlength=run.setting.k)
    new_counts = np.maximum(_counts_made(run) - in_hand, 0)
    return run.lengths.budget - _cost_with_pilot(run, run.lengths, new_counts)


def affordable(run: Run, batch: list[Pair]) -> list[Pair]:
    """Return the first replications of a batch that a budget of simulated length covers."""
    lengths = run.lengths
    if lengths is None or lengths.budget is None:
        return batch
    costs = lengths.cost_of(run.setting, [index for index, _ in batch])
    is_counted_already = run.earlier.results if len(run.ledger) else run.journal.waiting
    is_new = np.array([pair not in is_counted_already for pair in batch])
    totals = np.cumsum(costs * is_new)
    return batch[: np.searchsorted(totals, budget_left(run) + _ROUNDING * lengths.budget, "right")]


def _counts_made(run: Run) -> Integers:
    """Return each alternative's replications, without those that only wait to be seen.

    Until the first look, all that wait count. A pilot that was sent back has left them there.
    """
    owners, _ = run.ledger.first()
    if not owners.size:
        owners = np.array([index for index, _ in run.journal.waiting], np.int64)
    return np.bincount(owners, minlength=run.setting.k)


def _cost_with_pilot(run: Run, lengths: Lengths, counts: Integers) -> float:
    indices = np.flatnonzero(counts).tolist()
    costs = lengths.cost_of(run.setting, indices)
    return float(lengths.pilot_cost(run.setting) + costs @ counts[indices])
