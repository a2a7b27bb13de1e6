"""Which selection a belief calls for. Runs, results and the advice all decide here."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.events import EachGood, Event, NoOther
from bayesrs.criteria.limits import FEASIBLE
from bayesrs.models.belief import Belief
from bayesrs.models.probability import probability
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray, namespace


def choose(
    belief: Belief,
    criterion: Criterion,
    confidence: AnyArray,
    chance: Callable[[Event, bool], AnyArray],
    likeliest: Callable[[AnyArray], tuple[AnyArray, AnyArray]],
    priority: AnyArray = 0.0,
    careful: AnyArray = False,
) -> tuple[AnyArray, AnyArray]:
    """The indices to select, and the probability of what is then claimed; in NumPy or JAX.

    Args:
        chance: Of an event. If its flag is set, zero will do for a value below the confidence.
        likeliest: Of those in a mask, or of all, the one with the highest PGS, and that PGS.
        careful: Whether the confidence is out of reach. The highest PGS may then belong to an
            alternative of which almost nothing is known, so the safer candidate is taken.
    """
    xp, ranking = namespace(belief.loc), criterion._ranking
    chosen = criterion._candidate(belief, priority, careful=careful, may_be_empty=False)
    if ranking is not None and ranking.top == 1 and belief.eligible is None:
        is_open = careful is False or xp.logical_not(careful)
        allowed = is_open is True or is_open | (xp.arange(belief.loc.size) == chosen)
        index, value = likeliest(allowed)
        chosen = xp.reshape(index, 1)
    else:
        value = chance(criterion._event(chosen, strictly=True), False)
    if belief.eligible is not None:
        value *= (belief.eligible[chosen] | (chosen == NOTHING)).all()
    if ranking is not None and ranking.control is not None:
        today = xp.reshape(ranking.control, 1)
        kept = chance(EachGood(ranking, today), True) * (
            belief.eligible is None or belief.eligible[ranking.control]
        )
        is_kept = kept >= confidence
        chosen, value = xp.where(is_kept, today, chosen), xp.where(is_kept, kept, value)
    if ranking is None or ranking.limits is None:
        return chosen, value
    none = chance(NoOther(ranking, np.zeros(0, int), FEASIBLE), True)
    is_none = (none >= confidence) & (value < confidence)
    return xp.where(is_none, NOTHING, chosen), xp.where(is_none, none, value)


def chance_of(belief: Belief, event: Event, tolerance: float | None = None) -> float:
    """Of one event, from Python."""
    return float(np.ravel(probability(belief, event, tolerance).value)[0])


def decided(
    belief: Belief,
    criterion: Criterion,
    confidence: float,
    each_pgs: Callable[[Any], Any] | None = None,
    tolerance: float | None = None,
    careful: bool = False,
) -> tuple[list[int], float]:
    """`choose` from Python. Without every PGS, only the two likeliest alternatives are tried."""

    def likeliest(allowed: AnyArray) -> tuple[int, float]:
        standing = np.where(allowed, criterion._standing(belief), -np.inf)
        if each_pgs is None:
            tried: Any = {standing.argmax(), (standing - 2 * belief.scale).argmax()}
            values = {i: chance_of(belief, EachGood(criterion, i[None]), tolerance) for i in tried}
            return max(values.items(), key=lambda item: item[1])
        # Values that are equal to within their accuracy go to the better mean.
        pgs = np.asarray(each_pgs(criterion.delta))
        index = ties.argmax(np.where(allowed, pgs.round(8), -1), standing)
        return index, pgs[index]

    def chance(event: Event, _: bool) -> float:
        return chance_of(belief, event, tolerance)

    chosen, value = choose(belief, criterion, confidence, chance, likeliest, careful=careful)
    return chosen[chosen != NOTHING].tolist(), float(value)
