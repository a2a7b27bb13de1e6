"""The paired form in a run: sample the leader together with the rivals that it has not cleared."""

import dataclasses
import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.evidence import bounded, normal, paired, skew
from bayesrs.evidence.law import Law
from bayesrs.evidence.proof import within
from bayesrs.evidence.tuned import Staged, Tuned
from bayesrs.models import rare_events
from bayesrs.numerics.arrays import AnyArray, namespace
from bayesrs.procedures.guaranteed.form import GROWTH, Form, Standings, table_for

# A result's correlated posterior needs k + 1 whole rounds, which are worth having if they are few.
_MOST_WHOLE_ROUNDS = 12
# Tuned limits expect a lead of so many δ over a trial mean.
_REACH = 3.0


class _State(NamedTuple):
    outputs: Stream
    """[i, j] is of X_i − X_j, over the rounds that held both."""
    against: Array
    """[i, j] is the least gap that i has proved against j."""
    alive: Array
    majority: rare_events.Majority | None
    """Of those differences, under common random numbers."""


@dataclasses.dataclass(frozen=True)
class PairedForm(Form):
    """A posterior under common random numbers needs the sampled sets to be `nested`.

    For that a rival is sampled until some leader has cleared it at δ = 0, and then never again.
    """

    level: AnyArray
    multiples: AnyArray | None
    reach: float | None
    """The lead that tuned limits expect; without one, the `multiples` are a table."""
    crn: bool
    nested: bool

    @classmethod
    def of(cls, k: int, risk: float, top: int, aim: float | None, crn: bool, nested: bool) -> Self:
        level = paired.level(k, risk, top)
        if aim:
            return cls(level, None, _REACH * aim, crn, nested)
        return cls(level, table_for(*level), None, crn, nested)

    def start(self, k: int) -> _State:
        outputs = jax.tree.map(lambda own: jnp.zeros((k, k), own.dtype), Stream.empty((1,)))
        against = jnp.where(jnp.eye(k, dtype=bool), -jnp.inf, jnp.inf)
        majority = rare_events.Majority.empty((k, k)) if self.crn else None
        return _State(outputs, against, jnp.ones(k, bool), majority)

    def absorb(self, state: _State, values: Array, sampled: Array, moments: Moments) -> _State:
        sampled &= state.alive
        added = state.outputs.add(values[:, None] - values, sampled[:, None] & sampled)
        majority = state.majority and state.majority.add_differences(values, sampled, moments)
        return state._replace(outputs=added, majority=majority)

    def forget(self, state: _State) -> _State:
        fresh = self.start(state.alive.size)
        return state._replace(against=fresh.against, alive=fresh.alive)

    def eligible(self, state: _State) -> Array:
        return state.alive

    def _staged(self, state: _State, leaders: Any) -> Staged:
        """The first two rounds hold all, so each pair's guess of σ is independent of every pair."""
        is_other = namespace(leaders).asarray(leaders)[..., None] != np.arange(state.alive.size)
        return Staged.of(state.outputs.at(leaders), is_other, self.reach)

    def review(self, state: _State, now: Standings) -> tuple[_State, Array]:
        rows, k = state.outputs.at(now.leaders), state.alive.size
        earlier, low = -state.against[now.leaders][..., None], now.law.of_differences().low

        def of_normal() -> Array:
            if self.multiples is None:
                multiples = self._staged(state, now.leaders).multiples(self.level)
            else:
                multiples = self.multiples[normal.row_of(rows.moments.n)]
            # The leader's rare fall and the rival's rare rise both lower their difference.
            fall = now.events.sum()
            limits = skew.lower_limits(
                rows.moments, multiples, _low_tails(rows, now), fall, earlier
            )
            return jnp.where(_is_unsettled(state, now)[..., None], -jnp.inf, limits)

        limits = lax.cond(
            now.bounded,
            lambda: jnp.maximum(earlier, bounded.lower_limits(rows.moments, self.level, low)),
            of_normal,
        )
        is_itself = now.leaders[:, None] == jnp.arange(k)
        against, alive = jnp.where(is_itself, -jnp.inf, -limits[..., 0]), state.alive
        if self.nested:
            early = rows.moments.n[0, now.leaders[0]] < min(k + 1, _MOST_WHOLE_ROUNDS)
            # A control, whose δ is negative, must be cleared by the selection itself.
            alive &= (against[0] >= 0) | ~now.rivals | early | (now.delta < 0)
        state = state._replace(against=state.against.at[now.leaders].set(against), alive=alive)
        return state, jnp.where(alive, against.max(axis=0), -jnp.inf)

    def request(self, state: _State, now: Standings, batch: Array) -> Array:
        sampled = state.alive
        if not self.nested:
            is_open = now.rivals & ~within(state.against[now.leaders], now.delta)
            sampled = is_open.any(axis=0).at[now.leaders].set(is_open.any(axis=1))
        held = state.outputs.moments.n[now.leaders].min(axis=0)
        grown = jnp.maximum(GROWTH * jnp.where(sampled, held, held.max()).min(), 1).astype(int)
        return sampled * jnp.where(batch > 0, -(-batch // jnp.maximum(sampled.sum(), 1)), grown)

    def gaps(self, state: _State) -> AnyArray:
        xp = namespace(state.against)
        return xp.where(state.alive, xp.where(state.alive, state.against, -np.inf).max(1), np.inf)

    def evidence(self, state: _State, outputs: Stream, law: Law) -> paired.Paired:
        if self.multiples is None and law.is_normal:
            return paired.Paired(functools.partial(self._staged, state), Tuned(), is_tuned=True)
        return paired.Paired(state.outputs.moments.at, law)


def _is_unsettled(state: _State, now: Standings) -> Array:
    """Which of the leaders' differences are mostly one value, and too few to be believed."""
    rounds = state.outputs.moments.n[now.leaders]
    if state.majority is None:
        return jnp.zeros(rounds.shape, bool)
    owed = rare_events.replications_due(rounds, state.majority.lead[now.leaders], np.False_)
    # Outputs that never vary are judged on their own, since they may be set by a formula.
    varies = now.moments.squares > 0
    return (owed > 0) & varies[now.leaders, None] & varies


def _low_tails(rows: Stream, now: Standings) -> Array:
    """Of each leader less each rival: as seen, or the leader's low or the rival's high tail.

    Neither is scaled by its share of the variance. An alternative that has not yet shown its tail
    has too small a variance, so that would spare the very one that is in danger.
    """
    inherited = jnp.maximum(now.skews[now.leaders, :1], now.skews[:, 1])
    return jnp.maximum(skew.seen(rows, pooled=False)[..., 0], inherited) * now.guarded
