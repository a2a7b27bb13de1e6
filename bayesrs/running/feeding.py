"""When a procedure is shown the results in hand, and what must be run before it can be."""

import copy
from typing import TYPE_CHECKING

import numpy as np

from bayesrs.numerics.arrays import Integers
from bayesrs.procedures.stepping import NO_LIMIT
from bayesrs.running.giving_up import always_failing, first_tries, set_aside_by_pilot
from bayesrs.running.journal import pairs_in
from bayesrs.running.numbering import Plan
from bayesrs.storage.files import Pair

if TYPE_CHECKING:
    from bayesrs.running.run import Run


def next_plan(run: "Run") -> Plan:
    """Return what the procedure asks for, and what the results in hand need before they count."""
    request = run.stepper.request
    failing = always_failing(run, request)
    given_up = failing + set_aside_by_pilot(run, request)
    if not given_up:
        return _plan_for(run, request)
    plan = _plan_for(run, np.where(np.isin(np.arange(request.size), given_up), 0, request))
    failures = {
        pair: in_a_row
        for index in failing
        for in_a_row, pair in enumerate(first_tries(run, index), 1)
    }
    return Plan(plan.batch, plan.replaced | failures, given_up)


def _plan_for(run: "Run", request: Integers) -> Plan:
    journal = run.journal
    if not (journal.in_hand or journal.awaited):
        return run.numbering.plan(request, journal.failures, {})
    if needs_every_stream(run):
        # Under a prior over the factors, each design must have the streams in their order.
        queues = journal.queues() if run.in_rounds else {}
        return run.numbering.plan(_with_lacking_streams(run, request), journal.failures, queues)
    takes_any_data = run.bound.takes_any_data
    if run.stepper.finished and takes_any_data:
        return Plan(journal.in_hand_with_gaps(), {})
    plan = run.numbering.plan(request, journal.failures, journal.queues())
    if journal.awaited and takes_any_data and within_budget(run, plan.batch) != plan.batch:
        # Every replication that was handed out will count, so the rest of the budget is committed.
        return Plan(journal.in_hand_with(journal.awaited), {})
    return plan


def within_budget(run: "Run", pairs: list[Pair]) -> list[Pair]:
    """Return the first `pairs` that the budget covers, after those in hand or handed out."""
    if run.stepper.limit >= NO_LIMIT:
        return pairs
    costs = np.ones(run.setting.k) if run.setting.costs is None else run.setting.costs
    committed = run.journal.in_hand | run.journal.awaited
    room = run.stepper.limit * (1 + 1e-9) - run.stepper.spent - run.cost_of(committed)
    totals = np.cumsum([0 if pair in committed else costs[pair[0]] for pair in pairs])
    is_covered = (totals <= room) | (totals == 0)
    return pairs[: is_covered.sum()]


def usable_now(run: "Run", last: bool) -> list[Pair]:
    """Return the results in hand that the procedure can be shown without having asked for them.

    With `last`, none is kept back for a partner that may yet come.
    """
    journal = run.journal
    procedure = run.bound
    if not (journal.in_hand and procedure.takes_any_data):
        return []
    if needs_every_stream(run):
        return _in_step(run)
    if last:
        # Unless it keeps a proof, the procedure may now have the results that follow a missing one.
        return pairs_in(journal.queues(beyond_gaps=not procedure.keeps_proof))
    requested = np.flatnonzero(run.stepper.request).tolist()
    if run.in_rounds:
        return journal.whole_rounds(requested)
    queues = journal.queues()
    if not procedure.pairs_rounds:
        return pairs_in(queues)
    # The r-th values of a batch are compared, so each waits until all that are wanted have one.
    depth = min((len(queues.get(index, ())) for index in requested), default=None)
    return pairs_in(queues, depth)


def needs_every_stream(run: "Run") -> bool:
    """Return whether the run's model needs the common random numbers in order, with none skipped.

    That is so for a Bayesian run under common random numbers, unless it takes partial rounds.
    """
    if not (run.setting.crn and run.bound.takes_any_data) or run.bound.keeps_proof:
        return False
    return not run.bound.model(run.setting).takes_partial_rounds


def _with_lacking_streams(run: "Run", request: Integers) -> Integers:
    """Add the streams that the results in hand lack to the request, if the budget allows that."""
    queues = run.journal.queues(beyond_gaps=True)
    wanted = request.copy()
    if not run.in_rounds:
        for index, numbers in queues.items():
            lacking = numbers[-1] + 1 - run.numbering.next_number(index)
            wanted[index] = max(wanted[index], lacking)
    elif rounds := run.numbering.open_rounds(queues):
        wanted[:] = max(request.max(), len(rounds))
    is_affordable = run.stepper.spent + run.stepper.cost_of(wanted) <= run.stepper.limit
    return wanted if is_affordable else request


def _in_step(run: "Run") -> list[Pair]:
    """Return the results in hand that come next in the order of the common random numbers.

    Results whose numbers the run has already passed are set aside.
    """
    journal = run.journal
    numbering = copy.copy(run.numbering)
    journal.set_aside(set(filter(numbering.is_passed, journal.in_hand)))
    journal.awaited = {pair for pair in journal.awaited if not numbering.is_passed(pair)}
    if run.in_rounds:
        return journal.whole_rounds(range(run.setting.k))
    in_step = []
    for index, number in pairs_in(journal.queues()):
        if number == numbering.next_number(index):
            in_step.append((index, number))
            numbering.record([(index, number)])
    return in_step
