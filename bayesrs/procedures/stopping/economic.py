"""Stopping when further replications would cost more than they are expected to gain.

After Chick and Frazier (2012). Against a known standard, an alternative is worth sampling while its
gap is below c^⅓ σ^⅔ b(s), with s = (σ/c)^⅔/n. Here its standard is its best rival.
"""

import dataclasses
from typing import Any, cast

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs import _checks, _fields
from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.models.bound import BoundModel
from bayesrs.models.questions import eoc_against
from bayesrs.numerics.pytree import replaced
from bayesrs.numerics.ties import highest_rival
from bayesrs.procedures.allocation.rule import ForTheBest, OneAtATime
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.rule import StoppingRule


def boundary(s: ArrayLike) -> Array:
    """Their fit to b, the solution of the problem in continuous time."""
    s = jnp.asarray(s)
    large = jnp.maximum(s, 3)
    pieces = [
        0.233 * s**2,
        s * jnp.polyval(jnp.array([0.00537, -0.06906, 0.3167, -0.02326]), s),
        0.705 * jnp.sqrt(s) * jnp.log(large),
    ]
    beyond = 0.642 * jnp.sqrt(large * (2 * jnp.log(large)) ** 1.4 - jnp.log(32 * jnp.pi))
    return jnp.select([s <= 1, s <= 3, s <= 40], pieces, beyond)


def _depths(situation: Situation, cost: Any, paired: bool) -> Array:
    """How far each is inside its boundary, in the boundary's own units."""
    variance, loc, leader = situation.variance, situation.loc, situation.leader
    cost = cost * jnp.broadcast_to(situation.cost, loc.shape)
    if paired:
        # A round runs them all, and tells of each difference from the leader.
        matrix, cost = situation.covariance, cost.sum()
        if matrix is None:
            variance = variance + variance[leader]
        else:
            variance = jnp.maximum(
                matrix.diagonal() + matrix[leader, leader] - 2 * matrix[leader], 0
            )
        variance = variance.at[leader].set(0)
    # The variance of a t, which allows for an estimate that may be too low.
    variance /= 1 - 2 / jnp.maximum(situation.df, 3)
    unit, gaps = jnp.cbrt(cost * variance), jnp.abs(loc - highest_rival(loc))
    depths = boundary(unit / (cost * situation.weight)) - gaps / unit
    return jnp.where(variance > 0, depths, -jnp.inf)


@dataclasses.dataclass(frozen=True)
class Worthwhile(OneAtATime, ForTheBest):
    """The one that is furthest inside its boundary."""

    cost: float

    def bind(self, setting: Setting) -> "Worthwhile":
        return replaced(self, cost=self.cost * setting.round_cost / setting.k)

    def _next(self, situation: Situation) -> Array:
        return situation.argmax(_depths(situation, self.cost, False))


@dataclasses.dataclass(frozen=True)
class Economic(StoppingRule):
    """Stop when no number of further replications is expected to gain more than it costs.

    It selects the best posterior mean; the procedure's δ and confidence play no part. Unless you
    give an allocation rule, it samples the alternative that is most worth it.

    Args:
        cost: Of one replication, in the objective's units. With `costs`, of one unit of those. If
            the choice will be used on 1,000 days and the objective is a day's profit, it is a
            thousandth of the price of a replication.
    """

    cost: float = _fields.checked(_checks.positive)

    quantity = "eoc"

    def usual_allocation(self) -> Worthwhile:
        return Worthwhile(self.cost)

    def bind(self, setting: Setting, criterion: BoundCriterion, model: BoundModel) -> StoppingRule:
        if isinstance(criterion, Best) and criterion.top > 1:
            raise _refusal("top")
        if not (isinstance(criterion, Best) and criterion.is_unconstrained):
            raise _refusal(criterion.name_in_errors)
        if setting.scenarios is not None or model.over_factors:
            raise _refusal("GaussianProcess" if model.over_factors else "scenarios")
        return _BoundEconomic(self.cost, self.cost * setting.round_cost / setting.k, model.paired)

    def finished(self, situation: Situation) -> Array:
        return _depths(situation, self.cost, False).max() <= 0

    def choose(self, situation: Situation) -> Choice:
        best = cast(Best, situation.current_criterion)
        leader = situation.leader
        return Choice(leader, eoc_against(situation.posterior, best, leader[None], self.cost))

    def claim(self, outcome: Outcome, delta: float, confidence: float) -> str:
        return (
            f"No number of further replications is expected to repay a cost of {self.cost:g} each, "
            f"and {outcome.name} has a posterior expected opportunity cost of {outcome.value:.4g}"
        )


@dataclasses.dataclass(frozen=True)
class _BoundEconomic(Economic):
    """It knows the `price` of an average replication, and whether the rounds are paired."""

    price: float = 0.0
    paired: bool = False

    def finished(self, situation: Situation) -> Array:
        return _depths(situation, self.price, self.paired).max() <= 0


def _refusal(what: str) -> ValueError:
    return ValueError(
        f"Economic weighs each alternative's own replications against the one best mean, so it "
        f'does not take {what}; use stopping="exact"'
    )
