"""What a claim under `GaussianProcess` must mention."""

import math

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.caveats import Caveat, ConstantOutputWarning
from bayesrs.data.problem import SelectionProblem
from bayesrs.models import rare_events
from bayesrs.models.surface.belief import SurfaceBelief
from bayesrs.models.surface.sample import Sample
from bayesrs.numerics.arrays import Integers

# With fewer spread-out designs than this, a statement about patches would say nothing.
_FEWEST_SEARCHED = 10


def _note(clause: str) -> Caveat:
    return Caveat(category=None, message="", clause=clause)


def on_untried(
    belief: SurfaceBelief, problem: SelectionProblem, spread_out: Integers
) -> list[Caveat]:
    """Return notes on how many designs were never run, and on how small a patch could hide."""
    is_untried = (belief.n == 0) & ~belief.fails
    count = np.count_nonzero(is_untried)
    listing = problem.listing
    if listing is not None and (count or not listing.is_whole):
        which = f"the search of {listing.given.in_words} tried {np.count_nonzero(belief.n):,}"
        notes = [f"{which} designs, so that ruling out all others rests on smoothness"]
        largest_share = 1.0
    elif count:
        what = "designs" if problem.scenarios is None else "pairs of design and scenario"
        verb = "was" if count == 1 else "were"
        which = f"{count:,} of the {problem.k:,} {what} {verb} never run"
        notes = [f"{which}, so that ruling them out rests on smoothness"]
        largest_share = count / problem.k
    else:
        return []
    searched = np.append(is_untried[spread_out], True).argmax()
    if searched >= _FEWEST_SEARCHED:
        # A patch of this share is missed by so many random designs one time in twenty.
        share = min(1 - 0.05 ** (1 / searched), largest_share)
        whole = "them" if listing is None else "the space"
        percent = math.ceil(1000 * share) / 10
        notes.append(
            f"a patch of less than {percent:g}% of {whole}, unlike "
            "everything around it, could have been missed"
        )
    return list(map(_note, notes))


def on_failures(belief: SurfaceBelief, sample: Sample, problem: SelectionProblem) -> list[Caveat]:
    """Return a note on the designs that were set aside."""
    if not sample.failed:
        return []
    failed = _checks.listed(problem.names[list(sample.failed)], 3)
    clause = f"it leaves out the designs {failed}, which always failed"
    if problem.steady_state is not None and problem.steady_state.needs_pilot:
        # The run names them, with what their pilots found.
        clause = "it leaves out the designs that were set aside"
    neighbours = np.count_nonzero(belief.fails) - len(sample.failed)
    if neighbours or problem.listing is not None:
        clause += ", and those that lie nearer to a failure than to a success"
    if neighbours and problem.listing is None:
        clause += f" ({neighbours:,})"
    return [_note(clause)]


def on_spikes(names: pd.Index) -> list[Caveat]:
    """Return a note on the designs that are far better than their neighbours."""
    if names.empty:
        return []
    return [_note(f"{_checks.listed(names, 3)} did far better than the others predict")]


def on_rare_events(sample: Sample) -> list[Caveat]:
    """Return a note if some design has shown a rare bad output."""
    fall = sample.rare_falls().max()
    if not fall:
        return []
    clause = (
        f"a rare output was {fall:.3g} worse than its design's others, and even at the design that "
        f"was run most, {rare_events.missable(sample.n.max())}"
    )
    return [_note(clause)]


def on_constant_outputs(sample: Sample) -> list[Caveat]:
    """Return a warning if nothing has ever varied, unless the outputs are taken as rates."""
    columns = [sample.summaries(column) for column in range(sample.values.shape[1])]
    varies = any(column.norms.any() for column in columns)
    if varies or all(column.is_rate for column in columns):
        return []
    missable = rare_events.missable(sample.n.sum())
    message = f"no replications vary, so the outputs are taken as exact, though {missable}"
    return [Caveat(ConstantOutputWarning, message, "it takes the outputs to be exact")]
