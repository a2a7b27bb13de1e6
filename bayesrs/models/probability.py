"""The probability of an event under a belief, by the best route that the two offer.

The routes are a kernel of the belief's own, quadrature over independent laws, and counting draws.
A kernel is a method for a gap of a fixed δ. Each is optional, and is found by its name: `pgs`,
`pgs_against` and `pgs_ceiling` here, and the others in `questions.py`.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.events import Event
from bayesrs.models.belief import Belief
from bayesrs.numerics import qmc
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate, Settled, Within

# Quadrature takes the objective and up to two other responses.
_MOST_INTEGRATED = 3


def kernel(belief: Belief, criterion: Criterion, name: str) -> Any:
    return getattr(belief, name, None) if criterion._is_plain else None


def _has_laws(belief: Belief, event: Event) -> bool:
    return belief.laws is not None and event.criterion._ranking is not None


def is_integrated(belief: Belief, event: Event) -> bool:
    return _has_laws(belief, event) and belief.centres.shape[1] <= _MOST_INTEGRATED


def usual_tolerance(belief: Belief, event: Event) -> float:
    own = kernel(belief, event.criterion, f"{event.kernel}_tolerance")
    own = own or (event.selection is None and getattr(belief, "tolerance_for_all", None))
    if own or is_integrated(belief, event):
        return own or belief.accuracy
    return belief.tolerance * _looseness(belief, event)


def _looseness(belief: Belief, event: Event) -> float:
    """Several objectives or scenarios have many more means to draw, and may err the more for it."""
    cells = getattr(belief, "cells", belief)
    if cells is belief and event.criterion._objectives == 1:
        return 1.0
    loosest = 0.025 if event.selection is None else 0.005
    return max(min(4e-4 * cells.centres.size**0.5, loosest) / belief.tolerance, 1.0)


def probability(belief: Belief, event: Event, tolerance: float | None = None) -> Estimate:
    """From Python, in NumPy."""
    if fast := kernel(belief, event.criterion, event.kernel):
        return fast(event.criterion.delta, event.chosen, tolerance)
    if held := getattr(belief, "share_of_own_draws", None):
        return held(event)
    points = None if is_integrated(belief, event) else belief.points()
    tolerance = tolerance or usual_tolerance(belief, event)
    whole = hasattr(belief, "focused") and float(_left_out(belief, event)) > tolerance / 5
    found = compiled(estimate)(belief, event, Within(tolerance), points, whole=whole)
    return Estimate(*map(np.asarray, found))


# What follows is traced in JAX, for a run's rules.


def small_blocks(belief: Belief, block_bits: int = 4) -> qmc.Points:
    """Most looks are decided by the first."""
    return jax.tree.map(jnp.asarray, belief.points(block_bits))


def average(
    belief: Belief, function: Callable[[Array], Array], settled: Settled, points: Any = None
) -> Estimate:
    """Of a function of the draws, whose values are of order 1."""
    draw = belief.weighted_draws()

    def integrand(uniforms: Array) -> tuple[Array, Array]:
        draws, weights = draw(uniforms)
        return function(draws).astype(float), weights

    # Fewer points than these can all miss what happens one time in twenty.
    return qmc.average(integrand, points or small_blocks(belief, 6), settled)


def _counted(belief: Any, event: Event, settled: Settled, points: Any, whole: bool) -> Estimate:
    """Unless `whole`, a belief of very many means may count on some, and give a lower bound."""
    if not hasattr(belief, "focused"):
        return average(belief, event.holds, settled, points)
    belief, event, left_out = belief.focused(event, whole)

    def lowered(found: Estimate) -> Estimate:
        return found._replace(value=jnp.maximum(found.value - left_out, 0))

    return lowered(average(belief, event.holds, lambda found: settled(lowered(found)), points))


@compiled
def _left_out(belief: Any, event: Event) -> Array:
    return belief.focused(event)[2]


def estimate(
    belief: Belief, event: Event, settled: Settled, points: Any = None, whole: bool = False
) -> Estimate:
    if not is_integrated(belief, event):
        return _counted(belief, event, settled, points, whole)
    value = jnp.clip(event.integrated(belief.laws()), 0, 1)
    return Estimate(value, jnp.full_like(value, belief.accuracy))


def certified(belief: Belief, event: Event, confidence: ArrayLike, reported: Any = True) -> Array:
    """Of one event. It reaches `confidence` only if its error cannot undo that.

    Unless it will be `reported`, it need only be on the right side.
    """
    if fast := kernel(belief, event.criterion, f"{event.kernel}_against"):
        return fast(event.chosen[0], event.criterion.delta, confidence, reported)
    found = estimate(belief, event, precise_enough(confidence, reported, _looseness(belief, event)))
    return found.certified(confidence).reshape(())


def ceiling(belief: Belief, event: Event) -> Array:
    """A cheap upper bound; or from draws a cheap guess, whose misses only delay stopping."""
    if fast := kernel(belief, event.criterion, f"{event.kernel}_ceiling"):
        return fast(event.criterion.delta)[event.chosen]
    if is_integrated(belief, event) or (_has_laws(belief, event) and event.has_marginal_ceiling):
        return event.ceiling(belief.laws()) + belief.accuracy
    return jnp.add(*_counted(belief, event, Within(jnp.inf), small_blocks(belief), False))


def precise_enough(confidence: ArrayLike, reported: bool, looseness: float = 1.0) -> Settled:
    """For points that are dear: a look gives up once passing is unlikely."""
    finest = looseness * jnp.maximum((1 - confidence) / 20, 1e-5)

    def settled(estimate: Estimate) -> Array:
        value, error = estimate
        # Passing needs a small error too, since a few points can all miss a second mode.
        passes = (value - error >= confidence) & (error <= 4 * finest)
        unlikely = value + error / 4 < confidence + finest
        enough = (error <= finest) | ((passes | unlikely) & ((error <= 0.01) | (not reported)))
        return enough.all()

    return settled
