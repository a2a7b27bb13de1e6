"""The knockout tournament."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _fields
from bayesrs.data.moments import Moments
from bayesrs.numerics import ties
from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.base import PCS_IN_ZONE, State, UnknownVariances
from bayesrs.procedures.classical.elimination import eliminate, triangle
from bayesrs.procedures.classical.rounds import InRounds, lots, places
from bayesrs.procedures.setting import Setting


class _Groups(NamedTuple):
    seats: Array
    """A row of indices for each group. An empty seat holds k, which reads as zero."""
    differences: Moments
    """Of each pair in each group, over the round's first stage."""
    playing: Array

    def seated(self, values: Array) -> Array:
        return values.at[self.seats].get(mode="fill", fill_value=0)

    def unseated(self, flags: Array) -> Array:
        return jnp.zeros_like(self.playing).at[self.seats].set(flags, mode="drop")


@dataclasses.dataclass(frozen=True)
class Knockout(InRounds, UnknownVariances):
    """Zhong and Hong's (2022) tournament: KN within groups, whose winners go on to the next round.

    Round r has fresh replications and the risk α/2^r. It proves the PCS in the preference zone,
    with CRN too, but not PGS: small losses can add up over the rounds.

    Args:
        n0: First replications of each player in each round.
        group: The most alternatives in a group; 2 is the plain form.
    """

    n0: int = _fields.whole(20, least=2)
    group: int = _fields.whole(20, least=2)

    allows_crn = True

    proved = PCS_IN_ZONE

    def _constants(self, setting: Setting) -> dict[str, Any]:
        group, risk, table = min(self.group, setting.k), 1 - self.confidence, list[list[float]]()
        while group ** len(table) < setting.k:
            risk /= 2
            sizes = np.maximum(range(group + 1), 2).tolist()
            table.append([constants.kn_h_squared(size, self.n0, 1 - risk) for size in sizes])
        return {"group": group, "h_squared": np.array(table)}

    def _dealt(self, state: State) -> State:
        k, place = state.alive.size, places(lots(state), state)
        groups, shape = -(-state.alive.sum() // self.group), (-(-k // self.group), self.group)
        seat = place % groups, place // groups
        seats = (
            jnp.full(shape, k).at[seat].set(jnp.where(state.alive, jnp.arange(k), k), mode="drop")
        )
        draw = _Groups(seats, Moments.empty((*shape, self.group)), state.alive)
        has_opponent = (seats < k).sum(axis=1, keepdims=True) > 1
        draw = draw._replace(playing=draw.unseated(jnp.broadcast_to(has_opponent, shape)))
        return state._replace(own=state.own._replace(draw=draw))

    def start(self, k: int, key: Array) -> State:
        return self._dealt(super().start(k, key))

    def absorb(self, state: State, values: Array, sampled: Array) -> State:
        draw, first = state.own.draw, sampled & (state.moments.n < self.n0)

        def added() -> Moments:
            own, new = draw.seated(values), draw.seated(first)
            both = new[:, :, None] & new[:, None]
            return draw.differences.add(own[:, :, None] - own[:, None], both)

        draw = draw._replace(differences=lax.cond(first.any(), added, lambda: draw.differences))
        return super().absorb(state, values, sampled)._replace(own=state.own._replace(draw=draw))

    def _screened(self, state: State) -> State:
        draw = state.own.draw

        def match(
            size: Array, variances: Array, mean: Array, n: Array, alive: Array, priority: Array
        ) -> tuple[Array, Array]:
            h_squared = self.h_squared[state.own.number, size]
            left, over = eliminate(
                mean, n, alive, triangle(h_squared, variances, self.delta, n.max())
            )
            winner = jnp.arange(n.size) == ties.argmax(jnp.where(left, mean, -jnp.inf), priority)
            return left & (winner | ~over), left & ~over

        sizes = (draw.seats < state.alive.size).sum(axis=1)
        each = state.moments.mean, state.moments.n, draw.playing, state.priority
        left, playing = jax.vmap(match)(sizes, draw.differences.variance, *map(draw.seated, each))
        alive = jnp.where(draw.playing, draw.unseated(left), state.alive)
        draw = draw._replace(playing=draw.unseated(playing))
        return state._replace(alive=alive, own=state.own._replace(draw=draw))

    def review(self, state: State) -> tuple[State, Array]:
        started = ~(state.own.draw.playing & (state.moments.n < self.n0)).any()
        state = lax.cond(started, self._screened, lambda state: state, state)
        over = ~state.own.draw.playing.any() & (state.alive.sum() > 1)
        state = lax.cond(
            over, lambda: self._dealt(self._next_round(state, state.alive)), lambda: state
        )
        return state, state.alive.sum() == 1

    def request(self, state: State, room: Array) -> Array:
        return state.own.draw.playing * jnp.maximum(self.n0 - state.moments.n, 1)
