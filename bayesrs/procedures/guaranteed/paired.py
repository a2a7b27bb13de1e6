"""The paired form in a run: sample the leader together with the rivals that it has not cleared."""

import dataclasses
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.data.moments import Moments
from bayesrs.evidence import bounded, normal, paired, skew
from bayesrs.evidence.law import Law
from bayesrs.evidence.proof import within
from bayesrs.numerics.arrays import AnyArray, namespace
from bayesrs.procedures.guaranteed.form import GROWTH, Form, Standings, table_for

# A result's correlated posterior needs k + 1 whole rounds, which are worth having if they are few.
_MOST_WHOLE_ROUNDS = 12


class _State(NamedTuple):
    outputs: skew.Skewed
    """[i, j] is of X_i − X_j, over the rounds that held both."""
    against: Array
    """[i, j] is the least gap that i has proved against j."""
    alive: Array

    @property
    def differences(self) -> Moments:
        return self.outputs.moments


@dataclasses.dataclass(frozen=True)
class PairedForm(Form):
    """A posterior under common random numbers needs the sampled sets to be `nested`.

    For that a rival is sampled until some leader has cleared it at δ = 0, and then never again.
    """

    level: AnyArray
    multiples: AnyArray
    nested: bool

    @classmethod
    def of(cls, k: int, risk: float, top: int, nested: bool) -> Self:
        level = paired.level(k, risk, top)
        return cls(level, table_for(*level), nested)

    def start(self, k: int) -> _State:
        differences = Moments(*(jnp.zeros((k, k), field.dtype) for field in Moments.empty(1)))
        against = jnp.where(jnp.eye(k, dtype=bool), -jnp.inf, jnp.inf)
        return _State(skew.Skewed(differences, jnp.zeros((k, k))), against, jnp.ones(k, bool))

    def absorb(self, state: _State, values: Array, sampled: Array) -> _State:
        sampled &= state.alive
        added = state.outputs.add(values[:, None] - values, sampled[:, None] & sampled)
        return state._replace(outputs=added)

    def forget(self, state: _State) -> _State:
        return state._replace(against=self.start(state.alive.size).against)

    def eligible(self, state: _State) -> Array:
        return state.alive

    def review(self, state: _State, now: Standings) -> tuple[_State, Array]:
        rows, k = state.differences.at(now.leaders), state.alive.size
        earlier, low = -state.against[now.leaders][..., None], now.law.of_differences().low
        limits = lax.cond(
            now.bounded,
            lambda: jnp.maximum(earlier, bounded.lower_limits(rows, self.level, low)),
            lambda: skew.lower_limits(
                rows, self.multiples[normal.row_of(rows.n)], _low_tails(state, now), earlier
            ),
        )
        against, alive = -limits[..., 0], state.alive
        if self.nested:
            early = rows.n[0, now.leaders[0]] < min(k + 1, _MOST_WHOLE_ROUNDS)
            # A control, whose δ is negative, must be cleared by the selection itself.
            alive &= (against[0] >= 0) | ~now.rivals | early | (now.delta < 0)
        state = state._replace(against=state.against.at[now.leaders].set(against), alive=alive)
        return state, jnp.where(alive, against.max(axis=0), -jnp.inf)

    def request(self, state: _State, now: Standings, batch: Array) -> Array:
        sampled = state.alive
        if not self.nested:
            is_open = now.rivals & ~within(state.against[now.leaders], now.delta)
            sampled = is_open.any(axis=0).at[now.leaders].set(is_open.any(axis=1))
        held = state.differences.n[now.leaders].min(axis=0)
        grown = jnp.maximum(GROWTH * jnp.where(sampled, held, held.max()).min(), 1).astype(int)
        return sampled * jnp.where(batch > 0, -(-batch // jnp.maximum(sampled.sum(), 1)), grown)

    def gaps(self, state: _State) -> AnyArray:
        xp = namespace(state.against)
        return xp.where(state.alive, xp.where(state.alive, state.against, -np.inf).max(1), np.inf)

    def evidence(self, state: _State, moments: Moments, law: Law) -> paired.Paired:
        return paired.Paired(state.differences.at, law)


def _low_tails(state: _State, now: Standings) -> Array:
    """Of each leader less each rival: as seen, or as the leader's low and the rival's high tail
    would make it. One is not set against the other, since the spreads may mislead."""
    rows = skew.Skewed(state.differences.at(now.leaders), state.outputs.cubes[now.leaders])
    own, variances = now.moments.variance[now.leaders, None], now.moments.variance
    share = jnp.nan_to_num(own / (own + variances))
    made = now.skews[now.leaders, :1] * share**1.5 + now.skews[:, 1] * (1 - share) ** 1.5
    is_other = now.leaders[:, None] != jnp.arange(variances.size)
    return jnp.maximum(rows.seen(pooled=False)[..., 0], made) * (is_other & now.guarded)
