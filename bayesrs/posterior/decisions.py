"""The quantities that stopping rules need, for any kind of posterior, inside compiled code."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs.models.joint import Joint, Nested
from bayesrs.models.learned_prior import Learned, population_points
from bayesrs.models.marginals import Marginals
from bayesrs.numerics import qmc
from bayesrs.numerics.qmc import Estimate
from bayesrs.posterior import (
    ceiling,
    correlated_pgs,
    differences,
    exact,
    learned_pgs,
    opportunity_cost,
    pairwise,
)

Belief = Marginals | Joint | Nested | Learned

# A randomised PGS is refined to the first while it is unclear which side of the confidence it
# lies on, and to the second if it will be reported.
_FINEST, _REPORTED = 1e-4, 1e-3


def _points(belief: Joint | Nested | Learned, bits: int = 4) -> qmc.Points:
    """Small blocks, since most looks are decided by the first."""
    learned = isinstance(belief, Learned)
    points = population_points(bits) if learned else correlated_pgs.points_for(belief, bits)  # type: ignore[arg-type]
    return jax.tree.map(jnp.asarray, points)


def pgs_ceiling(belief: Belief, delta: ArrayLike) -> Array:
    """Cheap upper bounds on every PGS."""
    if isinstance(belief, Marginals):
        return ceiling.pgs_ceiling(belief, delta)
    if isinstance(belief, Joint):
        return differences.pair_probabilities(belief, delta).min(axis=1)
    if isinstance(belief, Learned):
        # No bound but a cheap guess, of the likeliest alternative alone. A miss delays stopping.
        value, error = learned_pgs.every_pgs(
            belief, delta, _points(belief, 2), lambda _: jnp.bool_(True)
        )
        return jnp.where(jnp.arange(value.size) == value.argmax(), value + error / 2, -1.0)
    # Five standard errors above a small sample. Should it ever be too low, a run stops later.
    points = _points(belief)
    means, weight = correlated_pgs.sampler(belief)(points.block(jnp.int64(0)))
    share = (means + delta >= means.max(axis=0)) @ weight / weight.sum()
    return share + 5 * jnp.sqrt(
        (share * jnp.abs(1 - share) + 5 / points.per_block) / points.per_block
    )


def pgs(
    belief: Belief, index: ArrayLike, delta: ArrayLike, confidence: ArrayLike, reported: bool = True
) -> Array:
    """One alternative's PGS. It reaches `confidence` only if its error cannot undo that."""
    if isinstance(belief, Marginals):
        return exact.pgs(belief, index, delta)
    if isinstance(belief, Learned):
        return _certified(_learned_pgs(belief, index, delta, confidence, reported), confidence)
    finest = jnp.minimum(_FINEST, jnp.maximum((1 - confidence) / 20, 2e-6))

    def settled(estimate: Estimate) -> Array:
        # The margin is wider for stopping, since a run takes many looks.
        clear = (estimate.value + estimate.error < confidence) | (
            estimate.value - 2 * estimate.error >= confidence
        )
        return (estimate.error <= finest) | (
            clear & ((estimate.error <= _REPORTED) | (not reported))
        )

    return _certified(
        correlated_pgs.pgs(belief, index, delta, _points(belief), settled), confidence
    )


def _certified(estimate: Estimate, confidence: ArrayLike) -> Array:
    value, error = estimate
    return jnp.where(value - error >= confidence, value, jnp.minimum(value, confidence - 1e-12))


def _learned_pgs(
    belief: Learned, index: ArrayLike, delta: ArrayLike, confidence: ArrayLike, reported: bool
) -> Estimate:
    """Points are dear here, so a look gives up once passing is unlikely; the run then goes on."""
    finest = jnp.maximum((1 - confidence) / 20, 1e-5)

    def settled(estimate: Estimate) -> Array:
        value, error = estimate
        passes, unlikely = value - error >= confidence, value + error / 4 < confidence + finest
        precise = (error <= 10 * _REPORTED) | (not reported)
        # Passing needs a small error too, since a few points can all miss a second mode.
        return (error <= finest) | (passes & (error <= 4 * finest) & precise) | (unlikely & precise)

    return learned_pgs.pgs(belief, index, delta, _points(belief), settled)


def pairwise_pgs(
    belief: Belief, index: ArrayLike, delta: ArrayLike, floor: ArrayLike, method: str
) -> Array:
    if isinstance(belief, Marginals):
        return pairwise.pairwise_pgs(belief, index, delta, floor, method)
    assert isinstance(belief, Joint)
    return differences.pairwise_pgs(belief, index, delta, method)[0]


def welch_ceiling(belief: Belief, delta: ArrayLike) -> Array:
    return (
        pairwise.welch_ceiling(belief, delta)
        if isinstance(belief, Marginals)
        else pgs_ceiling(belief, delta)
    )


def eoc_of_leader(belief: Belief, threshold: ArrayLike) -> Array:
    """The least EOC; if it is randomised, its upper limit, refined while near `threshold`."""
    if isinstance(belief, Marginals):
        return opportunity_cost.eoc_of_leader(belief)

    def settled(estimate: Estimate) -> Array:
        clear = jnp.abs(estimate.value - threshold) > 2 * estimate.error
        return clear | (
            estimate.error <= (0.1 if isinstance(belief, Learned) else 0.01) * threshold
        )

    module: Any = learned_pgs if isinstance(belief, Learned) else correlated_pgs
    value, error = module.eoc_of_leader(belief, _points(belief), settled)
    return value + error
