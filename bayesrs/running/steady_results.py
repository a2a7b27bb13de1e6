"""What a result says of the warm-ups and the pilot of a steady-state run."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.caveats import AssumptionWarning, Caveat
from bayesrs.running.lengths import Lengths
from bayesrs.running.run import Run
from bayesrs.steady.pilot import UNSTABLE, Pilot


def pilot_table(run: Run, lengths: Lengths) -> pd.DataFrame:
    """Return the table that `Selection.pilot` describes."""
    if lengths.settings.needs_pilot:
        positions = sorted(lengths.pilots)
    else:
        owners, _ = run.ledger.first()
        positions = [run.setting.position_of(index) for index in np.unique(owners).tolist()]
    rows = []
    for position in positions:
        pilot = lengths.pilots.get(position, Pilot(status="given"))
        warm_up, length = lengths.cut_of(position) or (np.nan, np.nan)
        rows.append((pilot.status, warm_up, length, pilot.spent))
    names = run.setting.as_listed.names[positions]
    return pd.DataFrame(rows, names, ["status", "warm_up", "run_length", "pilot_length"])


def lengths_in_words(lengths: Lengths) -> str:
    """Return a phrase such as "runs of 2,500 to 80,000, after warm-ups of 250 to 8,000"."""
    cuts = lengths.chosen_cuts
    if not cuts:
        return ""
    warm_ups, run_lengths = zip(*cuts, strict=True)
    return f"runs of length {_as_range(run_lengths)}, with a warm-up of {_as_range(warm_ups)}"


def _as_range(values: Iterable[float]) -> str:
    least, *others = sorted(set(values))
    return f"{least:,} to {others[-1]:,}" if others else f"{least:,}"


def steady_caveats(run: Run) -> list[Caveat]:
    """Return what a claim must say of a steady-state run."""
    lengths = run.lengths
    if lengths is None:
        return []
    clauses = [_on_unstable(run, lengths), _on_levels(lengths)]
    if lengths.is_piloting:
        clauses.insert(0, "the pilot had not ended")
    if runs := lengths_in_words(lengths):
        clauses.insert(0, f"it assumes that the warm-up is long enough, in {runs}")
    return _doubts(run, lengths) + [Caveat(None, "", clause) for clause in clauses if clause]


def _on_unstable(run: Run, lengths: Lengths) -> str:
    pilots = sorted(lengths.pilots.items())
    positions = [position for position, pilot in pilots if pilot.status == UNSTABLE]
    if not positions:
        return ""
    names = _checks.listed(run.setting.as_listed.names[positions], 3)
    if len(positions) == 1:
        return f"it sets {names} aside as unstable, since its output kept growing in the pilot"
    return f"it sets {names} aside as unstable, since their outputs kept growing in the pilot"


def _on_levels(lengths: Lengths) -> str:
    levels = dict.fromkeys(name for pilot in lengths.pilots.values() for name in pilot.levels)
    if not levels:
        return ""
    return f"it averages {_checks.listed(filter(None, levels)) or 'the output'} over time"


def _doubts(run: Run, lengths: Lengths) -> list[Caveat]:
    positions = lengths.doubtful()
    if not positions:
        return []
    names = _checks.listed(run.setting.as_listed.names[positions], 3)
    clause = f"the pilot suggests that the warm-up is too short for {names}"
    message = (
        f"{clause}, so that the start biases the means. Give steady_state=True, for the pilot to "
        "choose the warm-up and the length"
    )
    return [Caveat(AssumptionWarning, message, clause)]
