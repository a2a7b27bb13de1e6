"""The kinds of allocation rule. A rule subclasses those that describe it."""

import abc
import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from bayesrs import _checks, _fields
from bayesrs.numerics.arrays import AnyArray
from bayesrs.procedures.allocation.batches import greedily, towards_shares, whole_counts
from bayesrs.procedures.allocation.rule import AllocationRule
from bayesrs.procedures.situation import Situation

_MOST_DRAWS = 128


class ForTheBest(AllocationRule):
    """This rule aims at the one best mean, and would starve what matters to any other goal."""

    for_top = False
    for_constraints = False


class OneAtATime(AllocationRule):
    """This rule names one alternative at a time, and is asked again for each piece of a batch."""

    @abc.abstractmethod
    def _next_index(self, situation: Situation) -> Array:
        """Return the index of the alternative to sample next."""

    def allocate(self, situation: Situation) -> Array:
        return greedily(self._next_index, situation)


class Greedy(AllocationRule):
    """This rule samples where a replication would gain most."""

    @abc.abstractmethod
    def gains(self, situation: Situation, actual: Situation) -> Array:
        """Return the gain from `situation.batch` more of each alternative, in any unit.

        Args:
            situation: The run as if the earlier pieces of the batch had changed no estimate.
            actual: The run as it is, before any of the batch.
        """

    def allocate(self, situation: Situation) -> Array:
        def highest_gain(pretended: Situation) -> Array:
            return pretended.argmax(self.gains(pretended, actual=situation))

        return greedily(highest_gain, situation)

    def at_once(self) -> AllocationRule:
        return _LevelledGains(self)


@dataclasses.dataclass(frozen=True)
class _LevelledGains(AllocationRule):
    """Bring a greedy rule's highest gains down to one level, in one pass.

    If each gain g_i falls as the power −p of n_i, the gains are level at shares n_i g_i^(1/p).
    """

    rule: Greedy

    def allocate(self, situation: Situation) -> Array:
        gains = self.rule.gains(situation._replace(batch=jnp.int64(1)), actual=situation)
        # The power is tuned by experiment. The larger the batch, the more its estimates will move,
        # so the wider it is spread.
        power = jnp.minimum(3 + jnp.sqrt(situation.batch), 24)
        # With no gain anywhere the shares are zero, and taken as equal.
        shares = situation.weight * jnp.where(gains > 0, gains, 0.0) ** (1 / power)

        def spread_out() -> Array:
            return towards_shares(lambda _: shares, situation.weight, situation)

        def to_the_highest() -> Array:
            return situation.is_index(situation.argmax(gains)).astype(jnp.int64)

        return lax.cond(situation.batch > 1, spread_out, to_the_highest)


class AtRandom(ForTheBest):
    """This rule draws each replication at random, which costs a pass over the alternatives."""

    def at_once(self) -> AllocationRule:
        return _FewerDraws(self)


@dataclasses.dataclass(frozen=True)
class _FewerDraws(AllocationRule):
    """Let each draw stand for several replications, which leaves their chances as they were."""

    rule: AllocationRule

    def allocate(self, situation: Situation) -> Array:
        draws = jnp.minimum(situation.batch, _MOST_DRAWS)
        counts = self.rule.allocate(situation._replace(batch=draws))
        return whole_counts(counts * situation.batch / draws, situation)


@dataclasses.dataclass(frozen=True)
class WithSlack(AllocationRule):
    """This rule adds δ to every gap, which keeps ties from taking the whole run."""

    delta: float | None = _fields.by(_checks.delta, None)

    def _slack(self, situation: Situation) -> AnyArray | float:
        return situation.delta if self.delta is None else self.delta

    def _standardised_gaps(self, situation: Situation) -> tuple[Array, Array]:
        """Return each z_i = (d_i + δ)/√(v_b + v_i), and the standard errors that divide them.

        z is infinite for the leader, and wherever the difference is known exactly.
        """
        leader = situation.leader
        stderr = jnp.hypot(situation.scale, situation.scale[leader])
        z = (situation.gap + self._slack(situation)) / stderr
        is_settled = situation.is_index(leader) | (stderr == 0)
        return jnp.where(is_settled, jnp.inf, z), stderr
