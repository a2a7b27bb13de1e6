"""Stopping when further replications would cost more than they are expected to gain.

The rule follows Chick and Frazier (2012). Against a known standard, it pays to sample an
alternative while its gap is below the boundary c^⅓ σ^⅔ b(s), with s = (σ/c)^⅔/n. Here c is the cost
of a replication, σ is its standard deviation, and an alternative's standard is its best rival.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs import _checks, _fields
from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import BoundDelta
from bayesrs.models.bound import BoundModel
from bayesrs.models.questions import eoc_against
from bayesrs.numerics.ties import highest_rival
from bayesrs.procedures.allocation.bases import ForTheBest, OneAtATime
from bayesrs.procedures.allocation.rule import AllocationRule
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.rule import StoppingRule


def boundary(s: ArrayLike) -> Array:
    """Return Chick and Frazier's fit to b(s), which solves the problem in continuous time."""
    s = jnp.asarray(s)
    # Every piece is computed for every s, so those with logarithms get an argument that is safe.
    large = jnp.maximum(s, 3)
    up_to_1 = 0.233 * s**2
    up_to_3 = s * jnp.polyval(jnp.array([0.00537, -0.06906, 0.3167, -0.02326]), s)
    up_to_40 = 0.705 * jnp.sqrt(s) * jnp.log(large)
    beyond = 0.642 * jnp.sqrt(large * (2 * jnp.log(large)) ** 1.4 - jnp.log(32 * jnp.pi))
    return jnp.select([s <= 1, s <= 3, s <= 40], [up_to_1, up_to_3, up_to_40], beyond)


def _depths_inside_boundary(situation: Situation, mean_cost: float, paired: bool) -> Array:
    """Return b(s) − gap/(c^⅓ σ^⅔) for each alternative. Sampling pays where it is positive."""
    loc = situation.loc
    cost = mean_cost * jnp.broadcast_to(situation.cost, loc.shape)
    variance = situation.variance
    if paired:
        # A round runs every alternative, and observes each one's difference from the leader.
        cost = cost.sum()
        variance = _variances_of_differences(situation)
    # This is the variance of a t, which allows for an estimate that may be too low.
    variance = variance / (1 - 2 / jnp.maximum(situation.df, 3))
    unit = jnp.cbrt(cost * variance)
    gaps = jnp.abs(loc - highest_rival(loc))
    depths = boundary(unit / (cost * situation.weight)) - gaps / unit
    return jnp.where(variance > 0, depths, -jnp.inf)


def _variances_of_differences(situation: Situation) -> Array:
    """Return the variance of each alternative's difference from the leader in one round."""
    leader = situation.leader
    covariance = situation.covariance
    if covariance is None:
        variances = situation.variance + situation.variance[leader]
    else:
        variances = covariance.diagonal() + covariance[leader, leader] - 2 * covariance[leader]
        variances = jnp.maximum(variances, 0)
    return variances.at[leader].set(0)


def _mean_cost(unit_cost: float, setting: Setting) -> float:
    """Return the cost of an average replication, in the objective's units."""
    return unit_cost * setting.round_cost / setting.k


@dataclasses.dataclass(frozen=True)
class EconomicAllocation(OneAtATime, ForTheBest):
    """Sample the alternative that is furthest inside Chick and Frazier's (2012) boundary."""

    cost: float

    def bind(self, setting: Setting) -> AllocationRule:
        return EconomicAllocation(_mean_cost(self.cost, setting))

    def _next_index(self, situation: Situation) -> Array:
        return situation.argmax(_depths_inside_boundary(situation, self.cost, paired=False))


@dataclasses.dataclass(frozen=True)
class Economic(StoppingRule):
    """Stop when no number of further replications is expected to gain more than it costs.

    That is when each alternative's gap to its best rival has reached the boundary of Chick and
    Frazier (2012). It selects the best posterior mean; the procedure's δ and confidence play no
    part. Unless you give an allocation rule, it samples the alternative that is furthest inside
    its boundary.

    Args:
        cost: The cost of one replication, in the objective's units; with `costs`, of one unit of
            those. If the choice will be used on 1,000 days and the objective is a day's profit, it
            is a thousandth of the price of a replication.
    """

    cost: float = _fields.checked(_checks.positive)

    quantity = "eoc"

    def usual_allocation(self) -> AllocationRule:
        return EconomicAllocation(self.cost)

    def bind(self, setting: Setting, criterion: BoundCriterion, model: BoundModel) -> StoppingRule:
        if isinstance(criterion, Best) and criterion.top > 1:
            raise _refusal("top")
        if not (isinstance(criterion, Best) and criterion.is_unconstrained):
            raise _refusal(criterion.name_in_errors)
        if model.over_factors:
            raise _refusal("GaussianProcess")
        if setting.scenarios is not None:
            raise _refusal("scenarios")
        mean_cost = _mean_cost(self.cost, setting)
        return _BoundEconomic(cost=self.cost, mean_cost=mean_cost, paired=model.paired)

    def finished(self, situation: Situation) -> Array:
        return _depths_inside_boundary(situation, self.cost, paired=False).max() <= 0

    def choose(self, situation: Situation) -> Choice:
        criterion = situation.current_criterion
        assert isinstance(criterion, Best)
        leader = situation.leader
        eoc = eoc_against(situation.posterior, criterion, leader[None], self.cost)
        return Choice(leader, eoc)

    def claim(self, outcome: Outcome, delta: BoundDelta, confidence: float) -> str:
        return (
            f"No number of further replications is expected to repay a cost of {self.cost:g} each, "
            f"and {outcome.name} has a posterior expected opportunity cost of {outcome.value:.4g}"
        )


@dataclasses.dataclass(frozen=True)
class _BoundEconomic(Economic):
    """This is `Economic` bound to a problem.

    Attributes:
        mean_cost: The cost of an average replication, in the objective's units.
        paired: Whether replications come in rounds of common random numbers.
    """

    mean_cost: float = 0.0
    paired: bool = False

    def finished(self, situation: Situation) -> Array:
        return _depths_inside_boundary(situation, self.mean_cost, self.paired).max() <= 0


def _refusal(obstacle: str) -> ValueError:
    return ValueError(
        "Economic weighs each alternative's own replications against the one best mean, so it "
        f'does not take {obstacle}; use stopping="exact"'
    )
