"""Running a procedure on a Python simulator."""

from collections.abc import Iterable, Mapping
from typing import Any

from bayesrs import _checks
from bayesrs.procedures.protocol import NO_LIMIT, Procedure
from bayesrs.running.ledger import Ledger
from bayesrs.running.plan import Plan
from bayesrs.running.progress import Progress
from bayesrs.running.selection import Selection
from bayesrs.running.simulator import InvalidOutputError, SimulationError, Simulator, checked_output
from bayesrs.running.stepper import Stepper
from bayesrs.running.streams import replication_stream


def select(
    simulate: Simulator,
    alternatives: Iterable[Any] | Mapping[Any, Any],
    procedure: Procedure,
    goal: str = "max",
    seed: int = 0,
    budget: int | None = None,
    crn: bool = False,
    *,
    progress: bool = True,
) -> Selection:
    """Simulate as the procedure asks until it stops, and return its selection.

    Args:
        simulate: `simulate(alternative, rng)` returns the output of one replication, drawing
            its randomness from the NumPy generator `rng`.
        alternatives: A list of any objects, or a dict {name: object}. Hashable objects are
            their own names; others are named by position.
        procedure: For example `Bayesian(delta=1.0)`.
        goal: "max" or "min".
        seed: Replication r of alternative i gets
            `default_rng(SeedSequence(seed, spawn_key=(i, r)))`.
        budget: The most replications to spend in all. By default there is no limit, except
            10,000 per alternative when stopping on the PGS with delta = 0.
        crn: Whether to use common random numbers: replication r of every alternative then gets
            the stream of alternative 0, and the procedure uses the correlation that results.
        progress: Whether runs of over a second show a progress bar.

    Raises:
        SimulationError: A replication failed. Its `data` holds what had been collected.

    Example:
        >>> import bayesrs as brs
        >>> result = brs.select(lambda mean, rng: rng.normal(mean), [0, 1, 3], brs.Bayesian(0.5))
        >>> result.selected, result.status
        (3, 'confident')
    """
    if not callable(simulate):
        raise TypeError(f"simulate must be a function of (alternative, rng), got {simulate!r}")
    plan = Plan.of(alternatives, procedure, goal, seed, budget, crn)
    return Selection(plan, *run_plan(simulate, plan, progress))


def run_plan(simulate: Simulator, plan: Plan, progress: bool) -> tuple[Ledger, Stepper]:
    ledger, stepper = Ledger(plan.setting.k), plan.stepper()
    total = None if plan.limit == NO_LIMIT else plan.limit
    with Progress(progress, total, "replications", lambda: _status(plan, ledger, stepper)) as bar:
        while not stepper.done:
            for index, replication in ledger.next_replications(stepper.request, plan.setting.crn):
                _replicate(simulate, plan, ledger, index, replication)
                bar.add()
            stepper.feed(*ledger.close_batch())
    return ledger, stepper


def _replicate(
    simulate: Simulator, plan: Plan, ledger: Ledger, index: int, replication: int
) -> None:
    def failure(kind: type[SimulationError], what: str) -> SimulationError:
        name = _checks.plain(plan.setting.names[index])
        error = kind(
            f"replication {replication} of alternative {name!r} {what}. The {len(ledger):,} "
            "observations collected so far are in this error's `data`"
        )
        error.alternative, error.replication = name, replication
        error.data = ledger.frame(plan.setting.names)
        return error

    rng = replication_stream(plan.seed, 0 if plan.setting.crn else index, replication)
    try:
        output = simulate(plan.alternatives.objects[index], rng)
    except Exception as error:
        raise failure(SimulationError, f"raised {type(error).__name__}: {error}") from error
    try:
        ledger.record(index, replication, checked_output(output, plan.bound))
    except ValueError as error:
        raise failure(InvalidOutputError, f"returned {error}") from None


def _status(plan: Plan, ledger: Ledger, stepper: Stepper) -> str:
    if stepper.total < max(plan.bound.first_stage(plan.setting.k), 1):
        return "first stage"
    index, pgs = stepper.choose()
    if plan.bound.quantity != "pgs":
        pgs = plan.pgs(ledger, index, stepper.total, rough=True)
    return f"PGS {pgs:.3f} for {plan.alternatives.describe(index)}"
