"""The probability of an event under a belief, by the best route that the two offer.

The routes are a formula of the belief's own, quadrature over independent laws, and counting draws.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.best import Best
from bayesrs.criteria.events import Event
from bayesrs.criteria.ranking_events import EachGood, IntegrableEvent
from bayesrs.models import focus
from bayesrs.models.belief import Belief
from bayesrs.models.capabilities import (
    CanFocus,
    HasCompiledPGS,
    HasDirectPGS,
    HasIndependentLaws,
    HasOnlyDraws,
    HasPGSCeiling,
)
from bayesrs.models.scenarios import OfDesigns
from bayesrs.numerics import qmc
from bayesrs.numerics.arrays import AnyArray, namespace
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate, Settled, Within

# Quadrature takes the objective and up to two other responses.
_MOST_INTEGRATED = 3
# Among more means than these, an event of every design at once is counted more roughly.
_MOST_COUNTED_FINELY = 4096


def _is_plain_pgs(event: Event) -> bool:
    return isinstance(event, EachGood) and event.criterion.is_plain


def _quadrature(belief: Belief, event: Event) -> tuple[HasIndependentLaws, IntegrableEvent] | None:
    """Return the two with the types that quadrature needs, if they have them."""
    if not (isinstance(belief, HasIndependentLaws) and isinstance(event, IntegrableEvent)):
        return None
    return (belief, event) if isinstance(event.criterion, Best) else None


def _has_few_responses(belief: Belief) -> bool:
    return belief.centres.shape[1] <= _MOST_INTEGRATED


def is_integrated(belief: Belief, event: Event) -> bool:
    """Return whether `estimate` goes by quadrature, and not by counting."""
    return _quadrature(belief, event) is not None and _has_few_responses(belief)


def usual_tolerance(belief: Belief, event: Event) -> float:
    """Return the error of `probability` when the user asks for none in particular."""
    if isinstance(belief, HasDirectPGS) and _is_plain_pgs(event):
        return belief.pgs_tolerance
    if isinstance(belief, CanFocus) and event.selected_indices is None:
        return 0.01 if belief.centres.size <= _MOST_COUNTED_FINELY else 0.025
    if isinstance(belief, HasIndependentLaws) and is_integrated(belief, event):
        return belief.accuracy
    return belief.tolerance * _looseness(belief, event)


def _looseness(belief: Belief, event: Event) -> float:
    """Return the factor, at least 1, by which the belief's tolerance is loosened for this event.

    With several objectives or scenarios a draw has many more means, so a larger error is allowed.
    """
    if isinstance(belief, OfDesigns):
        means = belief.cells.centres.size
    elif event.criterion.objective_count > 1:
        means = belief.centres.size
    else:
        return 1.0
    loosest = 0.025 if event.selected_indices is None else 0.005
    tolerance = min(4e-4 * means**0.5, loosest)
    return max(tolerance / belief.tolerance, 1.0)


def probability(belief: Belief, event: Event, tolerance: float | None = None) -> Estimate:
    """Return the event's probability and its error, from Python and in NumPy."""
    if isinstance(belief, HasDirectPGS) and _is_plain_pgs(event):
        return belief.pgs(event.criterion.fixed_delta, event.chosen.tolist(), tolerance)
    if isinstance(belief, HasOnlyDraws):
        return belief.share_of_draws(event)
    tolerance = tolerance or usual_tolerance(belief, event)
    if isinstance(belief, CanFocus):
        return focus.probability(belief, event, Within(tolerance))
    points = None if is_integrated(belief, event) else belief.points()
    value, error = compiled(estimate)(belief, event, Within(tolerance), points)
    return Estimate(np.asarray(value), np.asarray(error))


# What follows is for a run's rules. It is traced in JAX, unless the belief `CanFocus`.


def small_blocks(belief: Belief, block_bits: int = 4) -> qmc.Points:
    """Return the belief's points in small blocks, since most looks are decided by the first."""
    return jax.tree.map(jnp.asarray, belief.points(block_bits))


def average(
    belief: Belief,
    function: Callable[[Array], AnyArray],
    settled: Settled,
    points: qmc.Points | None = None,
) -> Estimate:
    """Return the posterior mean of a function of the draws, whose values are of order 1."""
    draw = belief.weighted_draws()

    def integrand(uniforms: Array) -> tuple[Array, Array]:
        draws, weights = draw(uniforms)
        # XLA could compute the draws twice and round them differently, so that the best of them
        # would fall short of itself.
        draws = jax.lax.optimization_barrier(draws)
        return jnp.asarray(function(draws), float), weights

    # Fewer points than these can all miss what happens one time in twenty.
    return qmc.average(integrand, points or small_blocks(belief, 6), settled)


def estimate(
    belief: Belief, event: Event, settled: Settled, points: qmc.Points | None = None
) -> Estimate:
    """Return the probability by quadrature if that serves, or by counting until it is `settled`."""
    if isinstance(belief, CanFocus):
        return focus.probability(belief, event, settled)
    quadrature = _quadrature(belief, event)
    if quadrature is None or not _has_few_responses(belief):
        return average(belief, event.holds, settled, points)
    independent, integrable = quadrature
    value = jnp.clip(integrable.integrated(independent.laws()), 0, 1)
    return Estimate(value, jnp.full_like(value, independent.accuracy))


def certified(belief: Belief, event: Event, confidence: ArrayLike, reported: bool = True) -> Array:
    """Return a probability that reaches `confidence` only if its error cannot undo that.

    Unless it will be `reported`, it need only be on the right side of the confidence.
    """
    if isinstance(belief, HasCompiledPGS) and _is_plain_pgs(event):
        delta = event.criterion.fixed_delta
        return belief.certified_pgs(event.chosen[0], delta, confidence, reported)
    settled = precise_enough(confidence, reported, _looseness(belief, event))
    return estimate(belief, event, settled).certified(confidence).reshape(())


def ceiling(belief: Belief, event: Event) -> AnyArray:
    """Return a cheap upper bound on the event's probability.

    From draws it is only an optimistic estimate, but a value that is too low only delays stopping.
    """
    if isinstance(belief, HasPGSCeiling) and _is_plain_pgs(event):
        return belief.pgs_ceiling(event.criterion.fixed_delta)[event.chosen]
    quadrature = _quadrature(belief, event)
    if quadrature is not None:
        independent, integrable = quadrature
        if _has_few_responses(belief) or integrable.has_marginal_ceiling:
            return integrable.ceiling(independent.laws()) + independent.accuracy
    if isinstance(belief, CanFocus):
        return focus.ceiling(belief, event)
    rough = average(belief, event.holds, Within(jnp.inf), small_blocks(belief))
    return jnp.add(rough.value, rough.error)


def precise_enough(confidence: ArrayLike, reported: bool, looseness: float = 1.0) -> Settled:
    """Return the rule for when an estimate from costly draws needs no more of them.

    The rule also accepts an estimate once it is unlikely to reach the confidence.
    """
    finest = looseness * namespace(confidence).maximum((1 - confidence) / 20, 1e-5)

    def settled(estimate: Estimate) -> Array:
        value, error = estimate
        # Passing needs a small error too, since a few points can all miss a second mode.
        passes = (value - error >= confidence) & (error <= 4 * finest)
        is_unlikely = value + error / 4 < confidence + finest
        is_fit_to_report = (error <= 0.01) | (not reported)
        is_settled = (error <= finest) | ((passes | is_unlikely) & is_fit_to_report)
        return namespace(is_settled).all(is_settled)

    return settled
