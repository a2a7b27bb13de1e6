"""The search at a look for the selection with the highest PGS.

A value that will be `reported` must be accurate. One that only decides whether to stop need only be
on the right side of the confidence, which saves most of the work.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.criteria.events import Event
from bayesrs.criteria.ranking_events import EachGood
from bayesrs.models.choosing import Likeliest, choose
from bayesrs.models.probability import ceiling, certified
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray, namespace
from bayesrs.numerics.control import cond
from bayesrs.procedures.protocol import Choice, choice_of
from bayesrs.procedures.situation import Situation

# So many alternatives are tried in search of the highest value to report.
_MOST_TRIES = 64
# Values closer than their own accuracy are ties, which go to the larger mean.
_TIE = 1e-9


def pgs_ceilings(situation: Situation) -> Array:
    """Return a cheap upper bound on each alternative's PGS."""
    everyone = np.arange(situation.n.size)
    event = EachGood(situation.current_criterion, everyone)
    return jnp.asarray(ceiling(situation.posterior, event))


def best_choice(
    situation: Situation, *, reported: bool, likeliest: Likeliest | None = None
) -> Choice:
    """Return the selection that the situation calls for, with its PGS.

    Args:
        situation: The run at this look.
        reported: Whether the value must be accurate.
        likeliest: What finds the best single alternative, for a rule that goes by something other
            than the exact PGS.
    """
    belief = situation.posterior
    criterion = situation.current_criterion
    confidence = situation.confidence

    def chance(event: Event, may_skip: bool) -> Array:
        def exact() -> Array:
            return certified(belief, event, confidence, reported=may_skip or reported)

        if reported and not may_skip:
            return exact()
        may_reach = (ceiling(belief, event) >= confidence).all()
        return cond(may_reach, exact, lambda: namespace(may_reach).zeros(()))

    def pgs_of(index: Array) -> Array:
        return certified(belief, EachGood(criterion, index[None]), confidence, reported=reported)

    def highest_pgs(allowed: AnyArray | bool) -> tuple[Array, Array]:
        ceilings = pgs_ceilings(situation)
        return highest_value(situation, pgs_of, ceilings, allowed=allowed, reported=reported)

    chosen, value = choose(
        belief,
        criterion,
        confidence,
        chance=chance,
        likeliest=likeliest or highest_pgs,
        priority=situation.priority,
        careful=situation.careful,
    )
    return choice_of(chosen, value)


class _Search(NamedTuple):
    is_untried: Array
    tries: Array
    best_index: Array
    best_value: Array


def highest_value(
    situation: Situation,
    value_of: Callable[[Array], Array],
    ceilings: Array,
    *,
    allowed: AnyArray | bool,
    reported: bool,
) -> tuple[Array, Array]:
    """Return the index with the highest value, and that value, by branch and bound.

    Alternatives are tried in order of posterior mean. If any value reaches the confidence, one
    that does is returned. The search for a still higher one is only for a reported value, and ends
    after a fixed number of tries, which keeps it O(k).

    Args:
        situation: The run at this look.
        value_of: The value of the alternative at an index.
        ceilings: An upper bound on each value.
        allowed: True, or a mask that allows either all alternatives or one.
        reported: Whether the value must be accurate.
    """
    confidence = situation.confidence
    most_tries = _MOST_TRIES if reported else 0
    if not isinstance(allowed, bool):
        ceilings = jnp.where(allowed.all(), ceilings, jnp.where(allowed, 1.0, -1.0))

    def still_to_try(search: _Search) -> Array:
        could_reach = (search.best_value < confidence) & (ceilings >= confidence - _TIE)
        could_improve = (search.tries < most_tries) & (ceilings > search.best_value + _TIE)
        return search.is_untried & (could_reach | could_improve)

    def goes_on(search: _Search) -> Array:
        return still_to_try(search).any()

    def try_next(search: _Search) -> _Search:
        means = jnp.where(still_to_try(search), situation.loc, -jnp.inf)
        index = jnp.asarray(ties.argmax(means, situation.priority))
        value = value_of(index)
        is_first_to_reach = (search.best_value < confidence) & (value >= confidence)
        is_better = (value > search.best_value + _TIE) | is_first_to_reach
        return _Search(
            is_untried=search.is_untried & ~situation.is_index(index),
            tries=search.tries + 1,
            best_index=jnp.where(is_better, index, search.best_index),
            best_value=jnp.where(is_better, value, search.best_value),
        )

    start = _Search(
        is_untried=jnp.ones(ceilings.shape, bool),
        tries=jnp.int64(0),
        best_index=jnp.int64(0),
        best_value=jnp.float64(-1),
    )

    def run_search() -> tuple[Array, Array]:
        end = lax.while_loop(goes_on, try_next, start)
        return end.best_index, end.best_value

    if reported:
        return run_search()
    # XLA moves a loop's preparations out of it, where every look would pay for them.
    return lax.cond(goes_on(start), run_search, lambda: (start.best_index, start.best_value))
