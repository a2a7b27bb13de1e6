"""The knockout tournament."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _fields
from bayesrs.data.moments import Moments
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray, Floats
from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.guarantees import PCS_IN_ZONE
from bayesrs.procedures.classical.rounds import (
    BoundInRounds,
    Round,
    first_round,
    next_round,
    random_places,
    with_plan,
)
from bayesrs.procedures.classical.settings import UnknownVariances
from bayesrs.procedures.classical.state import State, eliminate, triangle
from bayesrs.procedures.setting import Setting


@dataclasses.dataclass(frozen=True)
class Knockout(UnknownVariances):
    """Zhong and Hong's (2022) tournament runs KN within groups, whose winners go to the next round.

    Round r has fresh replications and the risk α/2^r. It proves the PCS in the preference zone,
    with CRN too, but not PGS: small losses can add up over the rounds.

    Args:
        n0: First replications of each player in each round.
        group: The most alternatives in a group; 2 is the plain form.
    """

    n0: int = _fields.whole(20, least=2)
    group: int = _fields.whole(20, least=2)

    proved = PCS_IN_ZONE
    allows_crn = True

    def _bound_to(self, setting: Setting) -> "BoundKnockout":
        group_size = min(self.group, setting.k)
        return BoundKnockout(
            settings=self,
            delta=self.delta,
            n0=self.n0,
            group_size=group_size,
            h_squared=self._h_squared_table(setting.k, group_size),
        )

    def _h_squared_table(self, k: int, group_size: int) -> Floats:
        # A group of fewer than two plays no match, so its entry only fills the table.
        sizes = [max(size, 2) for size in range(group_size + 1)]
        risk = 1 - self.confidence
        rounds: list[list[float]] = []
        while group_size ** len(rounds) < k:
            risk /= 2
            rounds.append([constants.kn_h_squared(size, self.n0, 1 - risk) for size in sizes])
        return np.array(rounds)


class _Groups(NamedTuple):
    """The groups of one round.

    Attributes:
        seats: A row of indices for each group. An empty seat holds k.
        differences: The moments of each pair's difference in each group, over the round's first
            stage.
        playing: Whether each alternative is in a match that is not yet over.
    """

    seats: Array
    differences: Moments
    playing: Array

    def by_seat(self, values: Array) -> Array:
        """Return the alternatives' values with a row for each group. An empty seat has zero."""
        return values.at[self.seats].get(mode="fill", fill_value=0)

    def by_alternative(self, flags: Array) -> Array:
        """Return each alternative's flag from those of the seats. One with no seat has False."""
        return jnp.zeros_like(self.playing).at[self.seats].set(flags, mode="drop")


class _Match(NamedTuple):
    """One group's KN. All but `size` and `pair_variances` have an entry for each seat."""

    size: Array
    pair_variances: AnyArray
    mean: Array
    n: Array
    playing: Array
    priority: Array


_State = State[Round[_Groups]]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundKnockout(BoundInRounds[_Groups]):
    """`h_squared[r, m]` is KN's constant for a group of m in round r, counted from 0."""

    group_size: int
    h_squared: AnyArray

    separable = False

    def start(self, k: int, key: Array) -> _State:
        return self._draw_groups(super().start(k, key))

    def _start_extra(self, k: int, key: Array) -> Round[_Groups]:
        return first_round(k, key, plan=self._empty_groups(k))

    def _empty_groups(self, k: int) -> _Groups:
        shape = (math.ceil(k / self.group_size), self.group_size)
        return _Groups(
            seats=jnp.full(shape, k),
            differences=Moments.empty((*shape, self.group_size)),
            playing=jnp.zeros(k, bool),
        )

    def _draw_groups(self, state: _State) -> _State:
        """Deal the survivors at random into as few groups as will hold them, like cards."""
        k = state.k
        place = random_places(state)
        group_count = (state.alive.sum() + self.group_size - 1) // self.group_size
        group = place % group_count
        seat = place // group_count
        occupant = jnp.where(state.alive, jnp.arange(k), k)
        groups = self._empty_groups(k)
        seats = groups.seats.at[group, seat].set(occupant, mode="drop")
        groups = groups._replace(seats=seats)

        has_match = (seats < k).sum(axis=1, keepdims=True) > 1
        playing = groups.by_alternative(jnp.broadcast_to(has_match, seats.shape))
        return with_plan(state, groups._replace(playing=playing))

    def absorb(self, state: _State, values: Array, sampled: Array) -> _State:
        groups = state.extra.plan
        is_first_stage = sampled & (state.n < self.n0)

        def added() -> Moments:
            seated = groups.by_seat(values)
            is_new = groups.by_seat(is_first_stage)
            are_both_new = is_new[:, :, None] & is_new[:, None]
            return groups.differences.add(seated[:, :, None] - seated[:, None], are_both_new)

        differences = lax.cond(is_first_stage.any(), added, lambda: groups.differences)
        state = super().absorb(state, values, sampled)
        return with_plan(state, groups._replace(differences=differences))

    def _screen_groups(self, state: _State) -> _State:
        groups = state.extra.plan

        def screen(match: _Match) -> tuple[Array, Array]:
            """Return who survives in one group, and who plays on."""
            h_squared = self.h_squared[state.extra.number, match.size]
            allowance = triangle(h_squared, match.pair_variances, self.delta, match.n.max())
            survivors, is_over = eliminate(match.mean, match.n, match.playing, allowance)
            # A match can end with tied survivors, and only one of them goes on.
            leader = ties.argmax(jnp.where(survivors, match.mean, -jnp.inf), match.priority)
            is_leader = jnp.arange(self.group_size) == leader
            return survivors & (is_leader | ~is_over), survivors & ~is_over

        matches = _Match(
            size=(groups.seats < state.k).sum(axis=1),
            pair_variances=groups.differences.variance,
            mean=groups.by_seat(state.mean),
            n=groups.by_seat(state.n),
            playing=groups.by_seat(groups.playing),
            priority=groups.by_seat(state.priority),
        )
        survivors, playing = jax.vmap(screen)(matches)
        alive = jnp.where(groups.playing, groups.by_alternative(survivors), state.alive)
        groups = groups._replace(playing=groups.by_alternative(playing))
        return with_plan(state._replace(alive=alive), groups)

    def _start_next_round(self, state: _State) -> _State:
        return self._draw_groups(next_round(state, state.alive))

    def review(self, state: _State) -> tuple[_State, Array]:
        has_first_stage = ~(state.extra.plan.playing & (state.n < self.n0)).any()
        state = lax.cond(has_first_stage, self._screen_groups, lambda state: state, state)
        is_round_over = ~state.extra.plan.playing.any() & (state.alive.sum() > 1)
        state = lax.cond(is_round_over, self._start_next_round, lambda state: state, state)
        return state, state.alive.sum() == 1

    def request(self, state: _State, room: Array) -> Array:
        return state.extra.plan.playing * jnp.maximum(self.n0 - state.n, 1)
