"""What a run's results show so far.

A function with a `count` uses the first `count` results that the procedure saw, or all for None.
"""

import contextlib
import dataclasses
import math

from bayesrs import _checks
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.data.alternatives import described
from bayesrs.data.caveats import TooFewReplicationsError
from bayesrs.data.replications import Replications
from bayesrs.models.belief import Belief
from bayesrs.models.bound import BoundModel
from bayesrs.models.estimates import estimated_from
from bayesrs.models.scenarios import of_designs
from bayesrs.procedures.protocol import criterion_of
from bayesrs.procedures.setting import Setting
from bayesrs.results.analysis import Analysis
from bayesrs.running.ledger import Ledger
from bayesrs.running.run import Run
from bayesrs.running.stepper import Look
from bayesrs.steady.series import as_output
from bayesrs.storage.files import Output, Pair

# The estimate of a design without any result lies below this.
_NEVER_RUN = -1e100


def _setting(run: Run, count: int | None) -> Setting:
    _, values = run.ledger.first(count)
    is_binary = not run.setting.others and values.size and ((values == 0) | (values == 1)).all()
    return dataclasses.replace(run.setting, binary=bool(is_binary))


def model(run: Run, count: int | None = None) -> BoundModel:
    """Return the model, which by default depends on whether the outputs are all 0 or 1."""
    setting = _setting(run, count)
    return run.stepper.bound_for(setting.binary).model(setting)


def replications(run: Run, count: int | None = None) -> Replications:
    data = run.ledger.replications(run.names, run.responses.known, count, run.in_rounds)
    return dataclasses.replace(data, failed=run.given_up)


def analysis(
    run: Run,
    count: int | None = None,
    *,
    data: Replications | None = None,
    belief: Belief | None = None,
) -> Analysis:
    """Return the posterior. A caller that has the `data` or the last `belief` passes them in."""
    bound_model = model(run, count)
    setting = _setting(run, count)
    if data is None and bound_model.separable:
        data = Replications(run.names, [], summary=run.ledger.moments(count))
    elif data is None:
        data = replications(run, count)
    try:
        return Analysis.of_data(bound_model, data, setting, belief)
    except TooFewReplicationsError:
        if not run.in_rounds:
            raise
        return Analysis.of_ragged_rounds(data, setting)


def rough_pgs(run: Run, look: Look, count: int | None = None) -> float:
    """Return the PGS at a look, or NaN if there is no posterior.

    A PGS that is estimated by random draws is about one digit less accurate than in a result.
    """
    if run.bound.quantity == "pgs":
        return look.value
    chosen = look.chosen
    try:
        return analysis(run, count).selection_pgs(run.criterion(chosen), chosen, rough=True)
    except TooFewReplicationsError:
        return math.nan


def best_means(run: Run) -> list[int]:
    """Return a choice from every result, for when the procedure has too few to make one."""
    results = run.journal.results() or _levels_in_pilots(run)
    ledger = Ledger(run.setting.k)
    ledger.record(list(results), list(results.values()))
    data = ledger.replications(run.names, run.responses.known)
    belief = of_designs(estimated_from(data, run.setting), run.setting.across)
    chosen = criterion_of(run.procedure, run.setting).selection(belief).tolist()
    return [index for index in chosen if index != NOTHING and belief.loc[index] > _NEVER_RUN]


def _levels_in_pilots(run: Run) -> dict[Pair, Output]:
    """Return a stand-in for one replication of each design that a pilot has not set aside."""
    if run.lengths is None:
        return {}
    results = {}
    for index, position in enumerate(run.setting.positions.tolist()):
        pilot = run.lengths.pilots.get(position)
        if pilot is not None and pilot.traces and not pilot.is_set_aside:
            levels = {name: trace.level for name, trace in pilot.traces.items()}
            # A pilot that is cut short may have levels that no replication could have.
            with contextlib.suppress(ValueError):
                results[index, 0] = run.acceptable_with_known(as_output(levels), index)
    return results


def status(run: Run) -> str:
    """Return a few words for a progress bar."""
    if run.lengths is not None and run.lengths.is_piloting:
        return "pilot"
    if not run.first_stage_done():
        return "first stage"
    look = run.stepper.look()
    has_several_objectives = run.setting.criterion.objective_count > 1
    if has_several_objectives:
        leaders = f"a set of {len(look.chosen):,}"
    else:
        leaders = _checks.printable(described(run.setting.designs[look.chosen]))
    if run.bound.keeps_proof:
        return leaders if has_several_objectives else f"proved gap {look.value:.3g} for {leaders}"
    return f"PGS {rough_pgs(run, look):.3f} for {leaders}"
