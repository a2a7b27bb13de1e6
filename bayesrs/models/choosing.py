"""Which selection a belief calls for. Runs, results and the advice all decide here."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.criteria.events import Event
from bayesrs.criteria.limits import FEASIBLE
from bayesrs.criteria.ranking_events import EachGood, NoOther
from bayesrs.models.belief import Belief
from bayesrs.models.probability import probability
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray, namespace


class Chance(Protocol):
    def __call__(self, event: Event, may_skip: bool) -> AnyArray:
        """Return the event's probability. With `may_skip`, zero will do below the confidence."""


Likeliest = Callable[[AnyArray | bool], tuple[AnyArray, AnyArray]]
"""Given a mask, or True for all, it returns the index with the highest PGS, and that PGS."""


def choose(
    belief: Belief,
    criterion: BoundCriterion,
    confidence: AnyArray | float,
    *,
    chance: Chance,
    likeliest: Likeliest,
    priority: AnyArray | float = 0.0,
    careful: AnyArray | bool = False,
) -> tuple[AnyArray, AnyArray]:
    """Return the indices to select, and the probability of what is then claimed; in NumPy or JAX.

    A choice is `careful` if the confidence is out of reach. The highest PGS may then belong to an
    alternative of which almost nothing is known, so the safer candidate is taken.
    """
    xp = namespace(belief.loc)
    eligible = belief.eligible
    chosen = criterion.selection(belief, priority, careful=careful, may_be_empty=False)
    if isinstance(criterion, Best) and criterion.top == 1 and eligible is None:
        allowed: AnyArray | bool = True
        if careful is not False:
            allowed = xp.logical_not(careful) | (xp.arange(belief.loc.size) == chosen)
        index, value = likeliest(allowed)
        chosen = xp.reshape(index, 1)
    else:
        value = chance(criterion.good_event(chosen, strictly=True), may_skip=False)
    if eligible is not None:
        value *= (eligible[chosen] | (chosen == NOTHING)).all()
    if not isinstance(criterion, Best):
        return chosen, value

    if criterion.control is not None:
        control = xp.reshape(criterion.control, 1)
        control_pgs = chance(EachGood(criterion, control), may_skip=True)
        if eligible is not None:
            control_pgs *= eligible[criterion.control]
        is_kept = control_pgs >= confidence
        chosen = xp.where(is_kept, control, chosen)
        value = xp.where(is_kept, control_pgs, value)
    if criterion.limits is not None:
        none_feasible = chance(NoOther(criterion, np.zeros(0, int), FEASIBLE), may_skip=True)
        is_infeasible = (none_feasible >= confidence) & (value < confidence)
        chosen = xp.where(is_infeasible, NOTHING, chosen)
        value = xp.where(is_infeasible, none_feasible, value)
    return chosen, value


def chance_of(belief: Belief, event: Event, tolerance: float | None = None) -> float:
    """Return the probability of one event, from Python."""
    return float(np.ravel(probability(belief, event, tolerance).value)[0])


def decided(
    belief: Belief,
    criterion: BoundCriterion,
    confidence: float,
    *,
    every_pgs: Callable[[], AnyArray] | None = None,
    tolerance: float | None = None,
    careful: bool = False,
) -> tuple[list[int], float]:
    """Call `choose` from Python. Without `every_pgs`, only the two likeliest are tried."""

    def likeliest(allowed: AnyArray | bool) -> tuple[AnyArray, AnyArray]:
        merit = np.where(allowed, criterion.merit(belief), -np.inf)
        if every_pgs is None:
            tried = {merit.argmax(), (merit - 2 * belief.scale).argmax()}
            values = {
                index: chance(EachGood(criterion, np.array([index])), False) for index in tried
            }
            best = max(values, key=lambda index: float(values[index]))
            return np.array(best), values[best]
        pgs = every_pgs()
        # Values that are equal to within their accuracy go to the better mean.
        index = ties.argmax(np.where(allowed, pgs.round(8), -1), merit)
        return index, pgs[index]

    def chance(event: Event, may_skip: bool) -> AnyArray:
        return np.asarray(chance_of(belief, event, tolerance))

    chosen, value = choose(
        belief, criterion, confidence, chance=chance, likeliest=likeliest, careful=careful
    )
    return chosen[chosen != NOTHING].tolist(), float(value)
