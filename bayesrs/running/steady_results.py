"""What a result says of the warm-ups and the pilot of a steady-state run."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.alternatives import described
from bayesrs.data.caveats import AssumptionWarning, Caveat
from bayesrs.running.lengths import Lengths
from bayesrs.running.pilot_verdicts import contradicted
from bayesrs.running.run import Run
from bayesrs.steady.pilot import FAILING, UNSTABLE, Pilot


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


def steady_caveats(run: Run, chosen: list[int]) -> list[Caveat]:
    """Return what a claim must say of a steady-state run."""
    lengths = run.lengths
    if lengths is None:
        return []
    clauses = [
        _on_set_aside(run, lengths, UNSTABLE, "as unstable, for not settling in the pilot"),
        _on_set_aside(run, lengths, FAILING, "for failing in every pilot run"),
        _on_levels(lengths),
    ]
    if lengths.is_piloting:
        clauses.insert(0, "the pilot had not ended")
    if runs := lengths_in_words(lengths):
        clauses.insert(0, f"it assumes that the warm-up is long enough, in {runs}")
    notes = [Caveat(None, "", clause) for clause in clauses if clause]
    return _doubts(run, lengths, chosen) + notes


def _on_set_aside(run: Run, lengths: Lengths, status: str, reason: str) -> str:
    positions = [position for position, pilot in lengths.pilots.items() if pilot.status == status]
    if not positions:
        return ""
    return f"it sets {_names_at(run, positions)} aside {reason}"


def _names_at(run: Run, positions: list[int]) -> str:
    return described(run.setting.as_listed.names[sorted(positions)])


def _on_levels(lengths: Lengths) -> str:
    levels = dict.fromkeys(name for pilot in lengths.pilots.values() for name in pilot.levels)
    if not levels:
        return ""
    return f"it averages {_checks.listed(filter(None, levels)) or 'the output'} over time"


def _doubts(run: Run, lengths: Lengths, chosen: list[int]) -> list[Caveat]:
    doubts = []
    if positions := lengths.doubtful():
        clause = f"the pilot suggests that the warm-up is too short for {_names_at(run, positions)}"
        remedy = "Give steady_state=True, for the pilot to choose the warm-up and the length"
        doubts.append(Caveat(AssumptionWarning, f"{clause}. {remedy}", clause))
    # Where the run could not go back to its pilots, it says so if the selection is affected.
    selected = run.setting.cells_of(np.array(chosen, np.int64)).tolist()
    if positions := contradicted(run, lengths, selected):
        names = _names_at(run, positions)
        clause = f"the replications of {names} show a change that the pilot missed"
        remedy = "Give SteadyState(warm_up=..., length=...), with both several times as long"
        doubts.append(Caveat(AssumptionWarning, f"{clause}. {remedy}", clause))
    return doubts
