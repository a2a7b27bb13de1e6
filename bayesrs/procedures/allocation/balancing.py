"""Rules whose shares tend to Glynn and Juneja's rate-optimal ones, a replication at a time.

At those shares every rival is equally many standard errors z behind the leader b, and
n_b²/σ_b² = Σ n_i²/σ_i² over the rivals. Estimates stand in for the known variances of the theory.
"""

import abc
import dataclasses

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs import _checks, _fields
from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.rule import AllocationRule, ForTheBest, Greedy, OneAtATime
from bayesrs.procedures.situation import Situation


@dataclasses.dataclass(frozen=True)
class WithSlack(AllocationRule):
    """A rule that adds δ to every gap, which keeps ties from taking the whole run."""

    delta: float | None = _fields.by(_checks.delta, None)

    def _slack(self, situation: Situation) -> ArrayLike:
        return situation.delta if self.delta is None else self.delta

    def _behind(self, situation: Situation) -> tuple[Array, Array]:
        """Each rival's z, which is infinite for the leader, and the standard error."""
        leader = situation.leader
        spread = jnp.hypot(situation.scale, situation.scale[leader])
        z = (situation.gap + self._slack(situation)) / spread
        return jnp.where(situation.is_index(leader) | (spread == 0), jnp.inf, z), spread


class _Balancing(WithSlack, OneAtATime, ForTheBest):
    @abc.abstractmethod
    def _urgency(self, z: Array, spread: Array) -> Array:
        """Of each rival."""

    def _next(self, situation: Situation) -> Array:
        (z, spread), leader, varies = self._behind(situation), situation.leader, situation.scale > 0
        rival = situation.argmax(jnp.where(z < jnp.inf, self._urgency(z, spread), -jnp.inf))
        effort = jnp.where(varies, situation.cost * situation.weight / situation.scale**2, 0.0)
        lags = (2 * effort[leader] < effort.sum()) | ~varies[rival]
        return jnp.where(lags & varies[leader], leader, rival)


@dataclasses.dataclass(frozen=True)
class BOLD(_Balancing):
    """Chen and Ryzhov (2023): the leader if it lags in the balance, or else the smallest z.

    Args:
        delta: What to add to every gap; by default the procedure's δ. Zero is the paper's rule.
    """

    def _urgency(self, z: Array, spread: Array) -> Array:
        return -z


@dataclasses.dataclass(frozen=True)
class MCEI(_Balancing):
    """Chen and Ryzhov (2019): as `BOLD`, with the rival of most expected improvement on the leader.

    `delta` is as for `BOLD`.
    """

    def _urgency(self, z: Array, spread: Array) -> Array:
        return jnp.log(spread) + StudentT.with_df(jnp.float64(jnp.inf)).log_loss(z)


@dataclasses.dataclass(frozen=True)
class GCEI(WithSlack, Greedy, ForTheBest):
    """Avci, Nelson and Wächter (2021): where the rivals' expected improvements fall fastest.

    `delta` is as for `BOLD`.
    """

    def gains(self, situation: Situation, real: Situation) -> Array:
        z, spread = self._behind(situation)
        logs = jnp.where(z < jnp.inf, -0.5 * z * z - jnp.log(spread), -jnp.inf)
        slopes = jnp.exp(logs - logs.max())
        slopes = jnp.where(situation.is_index(situation.leader), slopes.sum(), slopes)
        return slopes * situation.scale**2 / (situation.weight * situation.cost)


@dataclasses.dataclass(frozen=True)
class AOAP(WithSlack, OneAtATime):
    """Peng, Chong, Chen and Fu (2018): where a replication would raise the smallest z the most.

    For the best m it looks at every pair of a leader and another alternative. `delta` is as for
    `BOLD`.
    """

    for_constraints = False

    def _next(self, situation: Situation) -> Array:
        leaders, variance = situation.leaders, situation.scale**2
        shrunk = situation.pretend(situation.batch).scale ** 2
        squares = (situation.loc[leaders, None] - situation.loc + self._slack(situation)) ** 2
        counts = ~situation.is_index(leaders[:, None]).any(axis=0)

        def values(of_leaders: Array, of_rivals: Array) -> Array:
            total = of_leaders[leaders, None] + of_rivals
            return jnp.where(counts & (total > 0), squares / total, jnp.inf)

        now = values(variance, variance)
        rival = situation.argmax(-now.min(axis=0))
        row = now[:, rival].argmin()
        # Exact ties are taken in turn; no one replication could raise them all.
        others = jnp.where(now > now.min(), now, jnp.inf)
        raised = (
            jnp.minimum(values(shrunk, variance)[row].min(), others.at[row].set(jnp.inf).min()),
            jnp.minimum(
                values(variance, shrunk)[:, rival].min(), others.at[:, rival].set(jnp.inf).min()
            ),
        )
        pair = jnp.stack([leaders[row], rival])
        cost = jnp.broadcast_to(situation.cost, variance.shape)
        gains = (jnp.stack(raised) - now.min()) / cost[pair]
        return pair[jnp.where(gains[0] == gains[1], variance[pair].argmax(), gains.argmax())]
