"""Rules whose shares tend to Glynn and Juneja's rate-optimal ones, a replication at a time.

At those shares every rival is equally many standard errors z behind the leader b, and
n_b²/σ_b² = Σ n_i²/σ_i² over the rivals. Estimates stand in for the known variances of the theory.
"""

import abc
import dataclasses

import jax.numpy as jnp
from jax import Array

from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.bases import ForTheBest, Greedy, OneAtATime, WithSlack
from bayesrs.procedures.situation import Situation


class _Balancing(WithSlack, OneAtATime, ForTheBest):
    """This rule samples the leader if it lags in the balance, and else the most urgent rival."""

    @abc.abstractmethod
    def _urgency(self, z: Array, stderr: Array) -> Array:
        """Return a score for each rival, from its standardised gap and that gap's error."""

    def _next_index(self, situation: Situation) -> Array:
        leader = situation.leader
        z, stderr = self._standardised_gaps(situation)
        rival = situation.argmax(jnp.where(z < jnp.inf, self._urgency(z, stderr), -jnp.inf))
        is_uncertain = situation.scale > 0
        # These are the terms n_i²/σ_i² of the balance, each times its cost.
        terms = jnp.where(is_uncertain, situation.cost * situation.weight / situation.scale**2, 0.0)
        leader_lags = 2 * terms[leader] < terms.sum()
        takes_leader = (leader_lags | ~is_uncertain[rival]) & is_uncertain[leader]
        return jnp.where(takes_leader, leader, rival)


@dataclasses.dataclass(frozen=True)
class BOLD(_Balancing):
    """Sample the leader if it lags, and else its nearest rival, after Chen and Ryzhov (2023).

    The leader b lags if n_b²/s_b² < Σ n_i²/s_i² over its rivals. The nearest rival has the smallest
    z_i = (d_i + δ)/√(v_b + v_i), where d_i is its gap to the leader, and v are posterior variances.

    Args:
        delta: What to add to every gap; by default the procedure's δ. Zero is the paper's rule.
    """

    def _urgency(self, z: Array, stderr: Array) -> Array:
        return -z


@dataclasses.dataclass(frozen=True)
class MCEI(_Balancing):
    """Sample as `BOLD` does, but choose the rival by its expected improvement on the leader.

    That is √(v_b + v_i) Ψ(z_i), with the normal linear loss function Ψ, after Chen and Ryzhov
    (2019). `delta` and z are as for `BOLD`.
    """

    def _urgency(self, z: Array, stderr: Array) -> Array:
        normal = StudentT.with_df(jnp.float64(jnp.inf))
        return jnp.log(stderr) + normal.log_loss(z)


@dataclasses.dataclass(frozen=True)
class GCEI(WithSlack, Greedy, ForTheBest):
    """Sample where the rivals' expected improvements on the leader fall fastest.

    The rule follows Avci, Nelson and Wächter (2021). A rival's gain is h_i v_i/n_i, with the slope
    h_i = φ(z_i)/√(v_b + v_i). The leader's slope is the sum of its rivals'. `delta` and z are as
    for `BOLD`.
    """

    def gains(self, situation: Situation, actual: Situation) -> Array:
        z, stderr = self._standardised_gaps(situation)
        log_slopes = jnp.where(z < jnp.inf, -0.5 * z * z - jnp.log(stderr), -jnp.inf)
        slopes = jnp.exp(log_slopes - log_slopes.max())
        slopes = jnp.where(situation.is_index(situation.leader), slopes.sum(), slopes)
        return slopes * situation.scale**2 / (situation.weight * situation.cost)


@dataclasses.dataclass(frozen=True)
class AOAP(WithSlack, OneAtATime):
    """Sample where a replication would most raise the smallest z² = (d_i + δ)²/(v_b + v_i).

    The rule follows Peng, Chong, Chen and Fu (2018). For the best m it looks at every pair of a
    leader and another alternative. `delta` and z are as for `BOLD`.
    """

    for_constraints = False

    def _next_index(self, situation: Situation) -> Array:
        leaders = situation.leaders
        variance = situation.scale**2
        variance_after = situation.pretend(situation.batch).scale ** 2
        margins = situation.loc[leaders, None] - situation.loc + self._slack(situation)
        squared_margins = margins**2
        is_rival = ~situation.is_index(leaders[:, None]).any(axis=0)

        def squared_z(leader_variance: Array, rival_variance: Array) -> Array:
            """Return a table with a row for each leader and a column for each alternative."""
            pair_variance = leader_variance[leaders, None] + rival_variance
            is_open = is_rival & (pair_variance > 0)
            return jnp.where(is_open, squared_margins / pair_variance, jnp.inf)

        # Only the two alternatives of the closest pair can raise the smallest z.
        present = squared_z(variance, variance)
        rival = situation.argmax(-present.min(axis=0))
        row = present[:, rival].argmin()
        pair = jnp.stack([leaders[row], rival])

        # Exact ties are taken in turn, since no one replication could raise them all.
        other_pairs = jnp.where(present > present.min(), present, jnp.inf)
        if_leader_sampled = jnp.minimum(
            squared_z(variance_after, variance)[row].min(),
            other_pairs.at[row].set(jnp.inf).min(),
        )
        if_rival_sampled = jnp.minimum(
            squared_z(variance, variance_after)[:, rival].min(),
            other_pairs.at[:, rival].set(jnp.inf).min(),
        )
        rises = jnp.stack([if_leader_sampled, if_rival_sampled]) - present.min()
        gains = rises / jnp.broadcast_to(situation.cost, variance.shape)[pair]
        more_uncertain = variance[pair].argmax()
        return pair[jnp.where(gains[0] == gains[1], more_uncertain, gains.argmax())]
