"""Rules that go by the value of information."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from bayesrs import _fields
from bayesrs.models.independent.pairwise import welch_difference
from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.rule import LEAST_DF_FOR_LOSS, ForTheBest, Greedy, towards_shares
from bayesrs.procedures.situation import Situation


@dataclasses.dataclass(frozen=True)
class VIP(ForTheBest):
    """The value of information procedure of Chick and Inoue (2001): n_i ∝ √(s_i² γ_i/cost_i).

    γ_i is twice the derivative of the leader's loss against rival i with respect to the variance
    of their difference, and the leader's γ is the sum of its rivals'.

    Args:
        loss: "linear" for the opportunity cost, or "0-1" for a selection that is not δ-good.
    """

    loss: str = _fields.one_of("linear", "0-1")

    def allocate(self, situation: Situation) -> Array:
        leader, scale, df = situation.leader, situation.scale, situation.df
        is_leader = situation.is_index(leader)
        # Row 0 holds while the leader is still sampled, and row 1 once it is frozen.
        spread, pair_df = welch_difference(
            scale, df, jnp.array([[1], [0]]) * scale[leader], df[leader]
        )
        log_gamma = jnp.where(spread > 0, self._log_gamma(situation, spread, pair_df), -jnp.inf)

        variance = situation.variance / situation.cost

        def shares(active: Array) -> Array:
            logs = jnp.where(active[leader], log_gamma[0], log_gamma[1])
            # A constant rival is never sampled, yet is still a reason to sample the leader.
            logs = jnp.where((active | (scale == 0)) & ~is_leader, logs, -jnp.inf)
            gamma = jnp.exp(logs - jnp.maximum(logs.max(), -1e300))
            return jnp.sqrt(variance * jnp.where(is_leader, gamma.sum(), gamma))

        return towards_shares(shares, situation.weight, situation)

    def _log_gamma(self, situation: Situation, spread: Array, df: Array) -> Array:
        if self.loss == "0-1":
            z = jnp.maximum((situation.gap + situation.delta) / spread, 1e-3)
            return StudentT.with_df(df).log_pdf(z) + jnp.log(z / spread**2)
        df, z = jnp.maximum(df, LEAST_DF_FOR_LOSS), situation.gap / spread
        return StudentT.with_df(df).log_pdf(z) + jnp.log((1 + z**2 / df) / (1 - 1 / df) / spread)


@dataclasses.dataclass(frozen=True)
class KnowledgeGradient(ForTheBest, Greedy):
    """Sample where the largest posterior mean is expected to rise most: argmax σ̃_i Ψ(Δ_i/σ̃_i).

    σ̃_i is the scale of the change in mean i, and Δ_i its distance from the best of the others.
    The rule looks one step ahead and does not use δ.
    """

    def gains(self, situation: Situation, real: Situation) -> Array:
        logs = self._log_gains(situation)
        return jnp.where(logs > -jnp.inf, jnp.exp(logs - jnp.nanmax(logs)), -jnp.inf)

    def _log_gains(self, situation: Situation) -> Array:
        is_leader = situation.is_index(situation.leader)
        lead = jnp.where(is_leader, jnp.inf, situation.gap).min()
        distance = jnp.where(is_leader, lead, situation.gap)
        change = situation.scale * jnp.sqrt(situation.batch / (situation.weight + situation.batch))
        law = StudentT.with_df(jnp.maximum(situation.df, LEAST_DF_FOR_LOSS))
        value = jnp.log(change / situation.cost) + law.log_loss(distance / change)
        return jnp.where(change > 0, value, -jnp.inf)
