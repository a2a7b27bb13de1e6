"""When a procedure is shown the results in hand, and what must be run before it can be."""

import copy

import numpy as np

from bayesrs.numerics.arrays import Integers
from bayesrs.procedures.stepping import NO_LIMIT
from bayesrs.running.in_hand import pairs_in
from bayesrs.running.numbering import Plan
from bayesrs.running.standing import Standing
from bayesrs.storage.files import Pair


def planned(run: Standing) -> Plan:
    """What the procedure asks for, and what the results in hand need before they can count."""
    request, in_hand = run.stepper.request, run.in_hand
    if not (in_hand.pairs or in_hand.awaited):
        return run.numbering.plan(request, run.failures, {})
    if needs_every_stream(run):
        request = _completing(run, request)
        # Under a prior over the factors, each design must have the streams in their order.
        return run.numbering.plan(request, run.failures, in_hand.queues() if run.in_rounds else {})
    if run.stepper.finished and run.bound.takes_any_data:
        return Plan(in_hand.with_gaps(), {})
    plan = run.numbering.plan(request, run.failures, in_hand.queues())
    if (
        in_hand.awaited
        and run.bound.takes_any_data
        and within_budget(run, plan.batch) != plan.batch
    ):
        # What is out will all count, so the rest of the budget is spoken for.
        return Plan(in_hand.together_with(in_hand.awaited), {})
    return plan


def within_budget(run: Standing, pairs: list[Pair]) -> list[Pair]:
    """As many of these, from the first, as the budget covers besides what is in hand or out."""
    if run.stepper.limit >= NO_LIMIT:
        return pairs
    costs = np.ones(run.setting.k) if run.setting.costs is None else run.setting.costs
    committed = run.in_hand.pairs | run.in_hand.awaited
    room = run.stepper.limit * (1 + 1e-9) - run.stepper.spent
    room -= sum(costs[index] for index, _ in committed)
    new_costs = [0 if pair in committed else costs[pair[0]] for pair in pairs]
    is_covered = (np.cumsum(new_costs) <= room) | (np.cumsum(new_costs) == 0)
    return pairs[: is_covered.sum()]


def usable(run: Standing, last: bool) -> list[Pair]:
    """The results in hand that the procedure can be shown without having asked for them.

    With `last`, none is kept back for a partner that may yet come.
    """
    in_hand, procedure = run.in_hand, run.bound
    if not (in_hand.pairs and procedure.takes_any_data):
        return []
    if needs_every_stream(run):
        return _in_step(run)
    if last:
        # A posterior that claims nothing yet may as well have what lies beyond a gap.
        return pairs_in(in_hand.queues(beyond_gaps=not procedure.keeps_proof))
    requested = np.flatnonzero(run.stepper.request).tolist()
    if run.in_rounds:
        return in_hand.whole_rounds(requested)
    queues = in_hand.queues()
    if not procedure.pairs_rounds:
        return pairs_in(queues)
    # The r-th values of a batch are compared, so each waits until all that are wanted have one.
    depth = min((len(queues.get(index, ())) for index in requested), default=None)
    return pairs_in(queues, depth)


def needs_every_stream(run: Standing) -> bool:
    """Whether it is a posterior under common random numbers that takes no ragged data."""
    if not (run.setting.crn and run.bound.takes_any_data) or run.bound.keeps_proof:
        return False
    return not run.bound.model(run.setting).takes_partial_rounds


def _completing(run: Standing, request: Integers) -> Integers:
    """The request, with the streams that the results in hand lack, if the budget allows that."""
    queues, wanted = run.in_hand.queues(beyond_gaps=True), request.copy()
    if not run.in_rounds:
        for index, numbers in queues.items():
            lacking = numbers[-1] + 1 - run.numbering.next_number(index)
            wanted[index] = max(wanted[index], lacking)
    elif rounds := run.numbering.open_rounds(queues):
        wanted[:] = max(request.max(), len(rounds))
    is_affordable = run.stepper.spent + run.stepper.cost_of(wanted) <= run.stepper.limit
    return wanted if is_affordable else request


def _in_step(run: Standing) -> list[Pair]:
    """The results in hand that continue the shared streams. Those gone by are set aside."""
    in_hand, numbering = run.in_hand, copy.copy(run.numbering)
    in_hand.aside |= set(filter(numbering.is_passed, in_hand.pairs))
    in_hand.pairs -= in_hand.aside
    in_hand.awaited = {pair for pair in in_hand.awaited if not numbering.is_passed(pair)}
    if run.in_rounds:
        return in_hand.whole_rounds(range(run.setting.k))
    in_step = []
    for index, number in pairs_in(in_hand.queues()):
        if number == numbering.next_number(index):
            in_step.append((index, number))
            numbering.record([(index, number)])
    return in_step
