"""The allocation rule's interface, and the ways in which rules share out a batch."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs._fields import Checked
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation, call_rule

# Linear loss is infinite at df = 1; just above it, such an alternative still comes first.
LEAST_DF_FOR_LOSS = 1.01
# Greedy rules look at every alternative once per piece, so huge batches go in larger pieces.
_MOST_PIECES, _MOST_DRAWS = 256, 128


class AllocationRule(Checked, abc.ABC):
    """Base of allocation rules. A plain function like `allocate` serves as a rule too."""

    needs_budget: ClassVar[bool] = False
    """Whether the rule can starve an alternative for ever, so that a run must have a budget."""

    needs_covariance: ClassVar[bool] = False
    """Whether it is only for `GaussianProcess`."""
    for_top: ClassVar[bool] = True
    for_constraints: ClassVar[bool] = True
    """Whether it can serve a run that selects the best m, or one that has constraints or a
    criterion of the user's own."""

    def bind(self, setting: Setting) -> "AllocationRule":
        """A copy ready for this problem."""
        return self

    def at_once(self) -> "AllocationRule":
        """Its form for `batch="auto"`, which should cost one pass over the alternatives."""
        return self

    def most_subsets(self, k: int) -> int:
        """Under common random numbers, how many nested subsets it may use, the whole included."""
        return 1

    @abc.abstractmethod
    def allocate(self, situation: Situation) -> Array:
        """A count for each alternative, `situation.batch` in all; or one index, to get them all."""


class ForTheBest(AllocationRule):
    """A rule that aims at the one best mean, and would starve what matters to any other goal."""

    for_top = for_constraints = False


class OneAtATime(AllocationRule):
    _next: Any
    """The method that gives the next index."""

    def allocate(self, situation: Situation) -> Array:
        return greedily(self._next, situation)


class Greedy(AllocationRule):
    """A rule that samples where a replication would gain most."""

    @abc.abstractmethod
    def gains(self, now: Situation, real: Situation, /) -> Array:
        """Of `now.batch` more of each alternative, in any unit; `now` may be a pretended `real`."""

    def allocate(self, situation: Situation) -> Array:
        return greedily(lambda now: now.argmax(self.gains(now, situation)), situation)

    def at_once(self) -> AllocationRule:
        return _LevelledGains(self)


@dataclasses.dataclass(frozen=True)
class _LevelledGains(AllocationRule):
    """Bring the highest gains down to one level, if each falls as a power of its weight."""

    rule: Greedy

    def allocate(self, situation: Situation) -> Array:
        gains = self.rule.gains(situation._replace(batch=jnp.int64(1)), situation)
        # Tuned: the larger the batch, the more its estimates will move, so the wider it is spread.
        power = jnp.minimum(3 + jnp.sqrt(situation.batch), 24)
        # With no gain anywhere the shares are zero, and taken as equal.
        shares = situation.weight * jnp.where(gains > 0, gains, 0.0) ** (1 / power)
        return lax.cond(
            situation.batch > 1,
            lambda: towards_shares(lambda _: shares, situation.weight, situation),
            lambda: situation.is_index(situation.argmax(gains)).astype(jnp.int64),
        )


class AtRandom(ForTheBest):
    """A rule for which each replication costs a pass over the alternatives, to draw it."""

    def at_once(self) -> AllocationRule:
        return _InPieces(self)


@dataclasses.dataclass(frozen=True)
class _InPieces(AllocationRule):
    """Each draw stands for several replications, which leaves every one's chances as they were."""

    rule: AllocationRule

    def allocate(self, situation: Situation) -> Array:
        draws = jnp.minimum(situation.batch, _MOST_DRAWS)
        counts = self.rule.allocate(situation._replace(batch=draws))
        return _round(counts * situation.batch / draws, situation)


@dataclasses.dataclass(frozen=True)
class FunctionRule(AllocationRule):
    function: Callable[[Situation], Any]

    def allocate(self, situation: Situation) -> Array:
        return self.function(situation)


def counts_from(rule: AllocationRule, situation: Situation) -> Array:
    answer = call_rule(
        rule.function if isinstance(rule, FunctionRule) else rule.allocate, situation
    )
    if answer.shape not in ((), situation.n.shape):
        raise ValueError(
            f"an allocation rule must return {situation.n.size} counts or one index, "
            f"got shape {answer.shape}"
        )
    return situation.is_index(answer) * situation.batch if answer.ndim == 0 else answer


def greedily(next_index: Callable[[Situation], Array], situation: Situation) -> Array:
    """Hand out the batch piece by piece, as if the earlier pieces had changed no estimate.

    `next_index` sees the piece's size as `batch`, and a key of its own.
    """
    pieces = jnp.minimum(situation.batch, _MOST_PIECES)

    def hand_out(piece: Array, counts: Array) -> Array:
        size = (situation.batch + piece) // pieces
        key = jax.random.fold_in(situation.key, piece)
        index = next_index(situation.pretend(counts)._replace(batch=size, key=key))
        return counts + size * situation.is_index(index)

    return lax.fori_loop(0, pieces, hand_out, jnp.zeros_like(situation.n))


def one_by_one(next_index: Callable[[Array], Array], situation: Situation) -> Array:
    """Hand out the batch by independent draws; `next_index` takes a random key."""

    def hand_out(number: Array, counts: Array) -> Array:
        return counts + situation.is_index(next_index(jax.random.fold_in(situation.key, number)))

    return lax.fori_loop(0, situation.batch, hand_out, jnp.zeros_like(situation.n))


def towards_shares(shares: Callable[[Array], Array], held: Array, situation: Situation) -> Array:
    """Bring the totals as near to proportional to `shares` as a batch can.

    Alternatives that already hold more than their share are frozen, and the rest share again.
    `shares` takes the mask of those not frozen.
    """

    def reshare(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        active = carry[0] & (carry[1] >= 0)
        weights = jnp.where(active, shares(active), 0.0)
        weights = jnp.where(weights.sum() > 0, weights, active)
        total = situation.batch + jnp.where(active, held, 0).sum()
        return active, jnp.where(active, total * weights / weights.sum() - held, 0.0)

    first = reshare((jnp.ones(held.shape, bool), jnp.zeros(held.shape)))
    _, extra = lax.while_loop(lambda carry: (carry[1] < 0).any(), reshare, first)
    return _round(extra, situation)


def _round(extra: Array, situation: Situation) -> Array:
    """Whole counts with the same total, by largest remainders."""
    counts = jnp.floor(extra + 1e-9).astype(jnp.int64)
    remainder = extra - counts + 1e-9 * situation.priority
    short = situation.batch - counts.sum()

    def several() -> Array:
        rank = jnp.zeros_like(counts).at[jnp.argsort(-remainder)].set(jnp.arange(counts.size))
        return rank < short

    def at_most_one() -> Array:
        return situation.is_index(remainder.argmax()) & (short == 1)

    return counts + lax.cond(short > 1, several, at_most_one)


@dataclasses.dataclass(frozen=True)
class Equal(AllocationRule):
    """The least sampled alternatives come next. With `batch=k`, one of each at every step."""

    def allocate(self, situation: Situation) -> Array:
        return towards_shares(lambda active: jnp.ones(active.shape), situation.n, situation)
