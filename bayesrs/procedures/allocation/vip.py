"""Rules that go by the value of information."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from bayesrs import _fields
from bayesrs.models.independent.pairwise import welch_difference
from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.bases import ForTheBest, Greedy
from bayesrs.procedures.allocation.batches import towards_shares
from bayesrs.procedures.allocation.rule import LEAST_DF_FOR_LOSS
from bayesrs.procedures.situation import Situation


@dataclasses.dataclass(frozen=True)
class VIP(ForTheBest):
    """Sample by the value of information procedure of Chick and Inoue (2001).

    Its shares are n_i ∝ √(s_i² γ_i/cost_i). γ_i is twice the derivative of the leader's loss
    against rival i with respect to the variance of their difference, and the leader's γ is the sum
    of its rivals'.

    Args:
        loss: "linear" for the opportunity cost, or "0-1" for a selection that is not δ-good.
    """

    loss: str = _fields.one_of("linear", "0-1")

    def allocate(self, situation: Situation) -> Array:
        leader = situation.leader
        is_leader = situation.is_index(leader)
        scale = situation.scale
        df = situation.df
        # Row 0 holds while the leader is still sampled, and row 1 once it is frozen.
        leader_scales = jnp.array([[1], [0]]) * scale[leader]
        stderr, pair_df = welch_difference(scale, df, leader_scales, df[leader])
        log_gammas = jnp.where(stderr > 0, self._log_gamma(situation, stderr, pair_df), -jnp.inf)
        variance_per_cost = situation.variance / situation.cost

        def shares_among(is_active: Array) -> Array:
            log_gamma = jnp.where(is_active[leader], log_gammas[0], log_gammas[1])
            # A constant rival is never sampled, yet is still a reason to sample the leader.
            is_rival = (is_active | (scale == 0)) & ~is_leader
            log_gamma = jnp.where(is_rival, log_gamma, -jnp.inf)
            gamma = jnp.exp(log_gamma - jnp.maximum(log_gamma.max(), -1e300))
            gamma = jnp.where(is_leader, gamma.sum(), gamma)
            return jnp.sqrt(variance_per_cost * gamma)

        return towards_shares(shares_among, situation.weight, situation)

    def _log_gamma(self, situation: Situation, stderr: Array, df: Array) -> Array:
        """Return log γ for differences from the leader with these scales and degrees of freedom."""
        if self.loss == "0-1":
            z = jnp.maximum((situation.gap + situation.delta) / stderr, 1e-3)
            return StudentT.with_df(df).log_pdf(z) + jnp.log(z / stderr**2)
        df = jnp.maximum(df, LEAST_DF_FOR_LOSS)
        z = situation.gap / stderr
        return StudentT.with_df(df).log_pdf(z) + jnp.log((1 + z**2 / df) / (1 - 1 / df) / stderr)


@dataclasses.dataclass(frozen=True)
class KnowledgeGradient(ForTheBest, Greedy):
    """Sample where the largest posterior mean is expected to rise most: argmax σ̃_i Ψ(Δ_i/σ̃_i).

    σ̃_i is the scale of the change in mean i, Δ_i its distance from the best of the others, and Ψ
    the linear loss function. The rule looks one step ahead and does not use δ.
    """

    def gains(self, situation: Situation, actual: Situation) -> Array:
        is_leader = situation.is_index(situation.leader)
        lead = jnp.where(is_leader, jnp.inf, situation.gap).min()
        distance = jnp.where(is_leader, lead, situation.gap)
        share_learned = situation.batch / (situation.weight + situation.batch)
        change = situation.scale * jnp.sqrt(share_learned)
        law = StudentT.with_df(jnp.maximum(situation.df, LEAST_DF_FOR_LOSS))
        log_gains = jnp.log(change / situation.cost) + law.log_loss(distance / change)
        log_gains = jnp.where(change > 0, log_gains, -jnp.inf)
        # Gains are in units of the largest, so that they do not underflow into ties.
        gains = jnp.exp(log_gains - jnp.nanmax(log_gains))
        return jnp.where(log_gains > -jnp.inf, gains, -jnp.inf)
