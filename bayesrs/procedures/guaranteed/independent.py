"""The independent form in a run: sample the leader, or the rivals that come nearest to it."""

import dataclasses
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.data.moments import Moments
from bayesrs.evidence import bounded, normal, skew
from bayesrs.evidence.independent import Independent, Ladder
from bayesrs.evidence.law import Law
from bayesrs.evidence.proof import within
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.ties import highest_rival
from bayesrs.procedures.guaranteed.form import GROWTH, Form, Standings, cautious_means, table_for

# A rival that was cleared by less than this many standard errors may well be opened again.
_NARROWLY = 0.15
# Within a batch no count grows by more than these shares, since estimates move.
_LEADER_STEP, _RIVAL_STEP = 1 / 64, 1 / 16
# A look costs O(k), so from this k the smallest batch grows with k too.
_LOOK_COST, _FRESH = 1024, 32


class _State(NamedTuple):
    limits: Array
    """[i, 0] holds i's lower limits on the ladder, and [i, 1] its upper limits, negated."""
    n: Array
    """The counts at which they were last brought up to date."""
    leader: Array
    """Of several, the one with the widest gap."""
    against: Array
    """The gap that it has proved against each rival."""


@dataclasses.dataclass(frozen=True)
class IndependentForm(Form):
    levels: AnyArray
    multiples: AnyArray

    @classmethod
    def of(cls, k: int, risk: float, top: int) -> Self:
        # Twice the rungs save 1% of the replications, and for large k take twice the time.
        levels = np.array(Ladder.of(k, risk, 32 if k <= 200 else 16, top))
        return cls(levels, table_for(*levels.flat).reshape(-1, *levels.shape))

    def start(self, k: int) -> _State:
        limits = jnp.full((k, *self.levels.shape), -jnp.inf)
        return _State(limits, jnp.zeros(k, int), jnp.int64(0), jnp.full(k, jnp.inf))

    def forget(self, state: _State) -> _State:
        return self.start(state.n.size)

    def review(self, state: _State, now: Standings) -> tuple[_State, Array]:
        n, sides = now.moments.n, np.array([1.0, -1.0])
        both = Moments(*(field[:, None] * jnp.ones(2, field.dtype) for field in now.moments))
        both = both.times(sides)

        def of_normal() -> Array:
            return skew.lower_limits(
                both, self.multiples[normal.row_of(n)], now.skews, state.limits
            )

        def of_bounded() -> Array:
            # These limits need a search, so only those of new data are made.
            stale, floors = n != state.n, jnp.array([now.law.low, -now.law.high])
            (indices,) = jnp.nonzero(stale, size=n.size)

            def renew(number: Array, limits: Array) -> Array:
                own = jax.tree.map(lambda field: field[indices[number]], both)
                return limits.at[indices[number]].max(
                    bounded.lower_limits(own, self.levels, floors)
                )

            return lax.fori_loop(0, stale.sum(), renew, state.limits)

        limits = lax.cond(now.bounded, of_bounded, of_normal)
        leader = now.leaders[0]
        if now.leaders.size > 1:
            highest = jnp.where(now.rivals[:, None], limits[:, 1], jnp.inf).min(axis=0)
            leader = now.leaders[(highest + limits[now.leaders, 0]).min(axis=1).argmin()]
        against = -(limits[:, 1] + limits[leader, 0]).min(axis=1)
        return _State(limits, n, leader, against), against

    def request(self, state: _State, now: Standings, batch: Array) -> Array:
        n, leader = now.moments.n, state.leader
        against = jnp.where(now.rivals, state.against, -jnp.inf)
        # Within bounds, even outputs that have never varied leave a doubt of order range/n.
        doubt = jnp.where(now.bounded, (now.law.high - now.law.low) / n, 0.0)
        errors = jnp.hypot(now.moments.stderr, doubt)
        # More of a constant rival, once it has limits, would change nothing.
        useful = ~within(against, now.delta) & ((errors > 0) | jnp.isinf(against))
        size = jnp.where(batch > 0, batch, jnp.maximum(jnp.floor(GROWTH * n.sum()), 1))
        least = jnp.where(batch > 0, 0, n.size // _LOOK_COST)
        step = jnp.maximum(jnp.ceil(_LEADER_STEP * n[leader]), 2 * least)
        most = jnp.where(batch > 0, batch, jnp.minimum(size, step))
        # While the leader has no limit, no rival is known to need more.
        alone = jnp.isinf(state.limits[leader, 0, 0]) | ~useful.any()
        own = jnp.where(alone, most, jnp.clip(_owed(leader, now, against, errors), 0, most))
        rest = jnp.where(own == most, 0, size - own)

        def to_the_worst() -> Array:
            return (jnp.arange(n.size) == jnp.where(useful, against, -jnp.inf).argmax()) * rest

        def worst_first() -> Array:
            # A limit lies some three errors out, so this is a quarter of what clearing would take.
            share = jnp.fmin((against - now.delta) / (6 * errors), _RIVAL_STEP)
            steps = jnp.where(useful, jnp.maximum(jnp.ceil(share * n), 1), 0.0)
            fewest = jnp.where(batch > 0, rest, jnp.maximum(2 * least, 1))
            steps *= jnp.ceil(fewest / jnp.maximum(steps.sum(), 1))
            order = jnp.argsort(-against)
            before = jnp.zeros(n.size).at[order].set(steps[order].cumsum() - steps[order])
            return jnp.clip(rest - before, 0, steps)

        rivals = lax.cond(rest > 1, worst_first, to_the_worst)
        if n.size >= _LOOK_COST:
            # Hundreds lead by luck in turn, and each would otherwise have looks to itself.
            scores = jnp.where(now.rivals, cautious_means(now.moments), -jnp.inf)
            scores = (scores - scores.max()) / jnp.maximum(errors.max(), 1e-300)
            _, heirs = lax.top_k(scores.astype(jnp.float32), 2 * (n.size // _LOOK_COST))
            is_fresh = (n[heirs] < _FRESH) & now.rivals[heirs] & (errors[heirs] > 0)
            rivals = rivals.at[heirs].max(1.0 * (is_fresh & (rest == 0) & (batch == 0)))
        return jnp.where(jnp.arange(n.size) == leader, own, rivals).astype(int)

    def gaps(self, state: _State) -> AnyArray:
        return (highest_rival(-state.limits[:, 1]) - state.limits[:, 0]).max(axis=1)

    def evidence(self, state: _State, moments: Moments, law: Law) -> Independent:
        return Independent(moments, law)


def _owed(leader: Array, now: Standings, against: Array, errors: Array) -> Array:
    """To reach Glynn and Juneja's (2004) balance, c n²/σ² = Σ c_j n_j²/σ_j², over open rivals."""
    n, error = now.moments.n, errors[leader]
    is_open = (against > now.delta - _NARROWLY * errors) & (error > 0)
    cost = jnp.broadcast_to(now.cost, n.shape)
    pull = jnp.where(is_open, cost * n * (error / errors) ** 2, 0.0).sum() / cost[leader]
    return jnp.ceil(jnp.sqrt(n[leader] * pull) - n[leader])
