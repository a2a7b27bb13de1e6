"""The independent form in a run: sample the leader, or the rivals that come nearest to it."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.evidence import bounded, normal, skew
from bayesrs.evidence.independent import Independent, Ladder
from bayesrs.evidence.law import Law
from bayesrs.evidence.proof import within
from bayesrs.evidence.tuned import Staged, Tuned
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.ties import highest_rival
from bayesrs.procedures.guaranteed.form import GROWTH, Form, Standings, cautious_means, table_for

# Tuned limits expect a lead of so many δ over a trial mean. So many streams, evenly spread, guess
# σ for all; each of them pays with a degree of freedom.
_REACH, _GUESSING = 1.7, 10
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
    multiples: Any
    """Those of tuned limits, which cost too much to work out for every stream at every look."""


@dataclasses.dataclass(frozen=True)
class IndependentForm(Form):
    levels: AnyArray
    multiples: AnyArray | None
    reach: float | None
    """The lead that tuned limits expect; without one, the `multiples` are a table."""

    @classmethod
    def of(cls, k: int, risk: float, top: int, aim: float | None) -> Self:
        # Twice the rungs save 1% of the replications, and for large k take twice the time.
        levels = np.array(Ladder.of(k, risk, 32 if k <= 200 else 16, top))
        if aim:
            return cls(levels, None, _REACH * aim)
        return cls(levels, table_for(*levels.flat).reshape(-1, *levels.shape), None)

    def start(self, k: int) -> _State:
        limits, against = jnp.full((k, *self.levels.shape), -jnp.inf), jnp.full(k, jnp.inf)
        multiples = -limits if self.multiples is None else None
        return _State(limits, jnp.zeros(k, int), jnp.int64(0), against, multiples)

    def forget(self, state: _State) -> _State:
        return self.start(state.n.size)

    def _staged(self, outputs: Stream) -> Staged:
        places = np.arange(k := outputs.early.size)
        return Staged.of(outputs, places * _GUESSING % k < _GUESSING, self.reach)

    def review(self, state: _State, now: Standings) -> tuple[_State, Array]:
        n, sides = now.moments.n, np.array([1.0, -1.0])
        both = Moments(*(field[:, None] * jnp.ones(2, field.dtype) for field in now.moments))
        both = both.times(sides)

        stale = n != state.n

        def renewed(values: Array, renew: Callable[[Array, Array], Array]) -> Array:
            (indices,) = jnp.nonzero(stale, size=n.size)

            def step(number: Array, values: Array) -> Array:
                return values.at[indices[number]].set(renew(indices[number], values))

            return lax.fori_loop(0, stale.sum(), step, values)

        def of_normal() -> tuple[Array, Any]:
            if self.multiples is None:
                staged = self._staged(now.outputs)
                own = kept = renewed(
                    state.multiples, lambda i, _: staged.at(i).multiples(self.levels)
                )
            else:
                own, kept = self.multiples[normal.row_of(n)], None
            return skew.lower_limits(both, own, now.skews, now.events, state.limits), kept

        def of_bounded() -> tuple[Array, Any]:
            def renew(i: Array, limits: Array) -> Array:
                floors = jnp.array([now.law.low, -now.law.high])
                return jnp.maximum(limits[i], bounded.lower_limits(both.at(i), self.levels, floors))

            return renewed(state.limits, renew), state.multiples

        limits, multiples = lax.cond(now.bounded, of_bounded, of_normal)
        leader = now.leaders[0]
        if now.leaders.size > 1:
            highest = jnp.where(now.rivals[:, None], limits[:, 1], jnp.inf).min(axis=0)
            leader = now.leaders[(highest + limits[now.leaders, 0]).min(axis=1).argmin()]
        against = -(limits[:, 1] + limits[leader, 0]).min(axis=1)
        return _State(limits, n, leader, against, multiples), against

    def request(self, state: _State, now: Standings, batch: Array) -> Array:
        n, leader = now.moments.n, state.leader
        against = jnp.where(now.rivals, state.against, -jnp.inf)
        # Even outputs that have never varied leave a doubt of order 1/n: the range within bounds,
        # and otherwise a rare event that would make the leader worse or a rival better.
        fall, rise = now.events
        events = jnp.where(jnp.arange(n.size) == leader, fall, rise)
        doubt = jnp.where(now.bounded, now.law.high - now.law.low, events) / n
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

    def evidence(self, state: _State, outputs: Stream, law: Law) -> Independent:
        if self.multiples is None and law.is_normal:
            return Independent(self._staged(outputs), Tuned(), is_tuned=True)
        return Independent(outputs.moments, law)


def _owed(leader: Array, now: Standings, against: Array, errors: Array) -> Array:
    """To reach Glynn and Juneja's (2004) balance, c n²/σ² = Σ c_j n_j²/σ_j², over open rivals."""
    n, error = now.moments.n, errors[leader]
    is_open = (against > now.delta - _NARROWLY * errors) & (error > 0)
    cost = jnp.broadcast_to(now.cost, n.shape)
    pull = jnp.where(is_open, cost * n * (error / errors) ** 2, 0.0).sum() / cost[leader]
    return jnp.ceil(jnp.sqrt(n[leader] * pull) - n[leader])
