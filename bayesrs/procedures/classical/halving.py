"""Procedures that halve the survivors in every round."""

import abc
import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _checks, _fields
from bayesrs.numerics.arrays import AnyArray, Integers
from bayesrs.procedures.classical import sample_sizes
from bayesrs.procedures.classical.guarantees import PGS
from bayesrs.procedures.classical.rounds import (
    BoundInRounds,
    Round,
    first_round,
    next_round,
    random_places,
)
from bayesrs.procedures.classical.settings import BoundedOutputs, FixedBudget
from bayesrs.procedures.classical.state import State
from bayesrs.procedures.setting import Setting

_State = State[Round[None]]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundHalving(BoundInRounds[None]):
    """In round r each player takes `sizes[r]` replications, and the winners go on."""

    sizes: AnyArray

    @abc.abstractmethod
    def _winners(self, state: _State) -> Array:
        """Return which alternatives go on from a round that is over."""

    def _players(self, state: _State) -> Array:
        """Return which alternatives are sampled in this round."""
        return state.alive

    def _start_extra(self, k: int, key: Array) -> Round[None]:
        return first_round(k, key, plan=None)

    def _replications_due(self, state: _State) -> Array:
        size = self.sizes[state.extra.number]
        return self._players(state) * jnp.maximum(size - state.n, 0)

    def request(self, state: _State, room: Array) -> Array:
        return self._replications_due(state)

    def review(self, state: _State) -> tuple[_State, Array]:
        is_round_over = ~self._replications_due(state).any() & (state.alive.sum() > 1)
        state = lax.cond(
            is_round_over, lambda: next_round(state, self._winners(state)), lambda: state
        )
        return state, state.alive.sum() == 1


@dataclasses.dataclass(frozen=True)
class MedianElimination(BoundedOutputs):
    """Even-Dar, Mannor and Mansour's (2006) procedure keeps the better half, round by round.

    The rounds have the `median_sizes`, and it proves PGS. Its replications grow only in proportion
    to k, but `Naive` takes fewer at any practical k. `bounds` is as for `SuccessiveElimination`.
    """

    proved = PGS

    def _bound_to(self, setting: Setting) -> "BoundMedianElimination":
        scaled_delta = self.delta / self._output_range
        sizes = sample_sizes.median_sizes(setting.k, scaled_delta, self.confidence)
        return BoundMedianElimination(settings=self, delta=self.delta, sizes=np.array(sizes))


class BoundMedianElimination(BoundHalving):
    def _winners(self, state: _State) -> Array:
        return 2 * state.places_by(state.mean) < state.alive.sum()


@dataclasses.dataclass(frozen=True)
class FixedBudgetKnockout(FixedBudget):
    """Hong, Jiang and Zhong's (2022) tournament of pairs is a heuristic. It proves no confidence.

    If the budget grows in proportion to k and the best keeps its lead, its PCS stays above zero.

    Args:
        budget: The most replications in all. The rounds' shares leave some unspent.
        phi: Round r gets the share r((φ − 1)/φ)^r/(φ(φ − 1)) of the budget; at least 2.
        seeding: Replications of each alternative, out of the budget, for pairing the best so far
            with the worst. With none, the pairs are random.
        delta: Used only in reporting whether the selection's mean is good.
    """

    phi: float = _fields.checked(_checks.number, 3.0)
    seeding: int = _fields.whole(0, least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.phi < 2:
            raise ValueError(f"phi must be at least 2, got {self.phi:g}")

    def _bound_to(self, setting: Setting) -> "BoundFixedBudgetKnockout":
        sizes = self._match_sizes(setting.k)
        if self.seeding:
            sizes = np.insert(sizes, 0, self.seeding)
        return BoundFixedBudgetKnockout(
            settings=self,
            delta=self.delta,
            largest_budget=self.budget,
            sizes=sizes,
            is_seeded=self.seeding > 0,
        )

    def _match_sizes(self, k: int) -> Integers:
        """Return the replications of each player in each round that follows the seeding."""
        phi = self.phi
        rounds = np.arange(1, math.ceil(math.log2(k)) + 1)
        # The last factor keeps a rounding error from taking a replication away.
        shares = rounds * (1 - 1 / phi) ** rounds / (phi * (phi - 1)) * (1 + 1e-14)
        survivors = np.ceil(k / 2.0 ** (rounds - 1))
        for_seeding = k * self.seeding
        sizes = ((self.budget - for_seeding) * shares // survivors).astype(np.int64)
        if sizes.min() < 1:
            least = for_seeding + math.ceil((survivors / shares).max())
            raise ValueError(
                f"a budget of {self.budget:,} leaves a round with no replications; with {k:,} "
                f"alternatives it must be at least {least:,}"
            )
        return sizes


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundFixedBudgetKnockout(BoundHalving):
    """If the tournament `is_seeded`, round 0 only ranks the alternatives, and eliminates none."""

    is_seeded: bool

    def _opponents(self, state: _State) -> Array:
        """Pair the first with the last, and so on. An odd one out, the first, meets itself."""
        if self.is_seeded:
            place = state.places_by(state.extra.earlier.mean)
        else:
            place = random_places(state)
        survivors = state.alive.sum()
        opposite_place = survivors - 1 + survivors % 2 - place
        has_opponent = state.alive & (opposite_place < survivors)
        alternative_at = jnp.argsort(place)
        return alternative_at[jnp.where(has_opponent, opposite_place, place)]

    def _is_seeding_round(self, state: _State) -> Array:
        return (state.extra.number == 0) & self.is_seeded

    def _players(self, state: _State) -> Array:
        has_opponent = self._opponents(state) != jnp.arange(state.k)
        return self._is_seeding_round(state) | has_opponent

    def _winners(self, state: _State) -> Array:
        place = state.places_by(state.mean)
        is_unbeaten = place <= place[self._opponents(state)]
        return state.alive & (self._is_seeding_round(state) | is_unbeaten)
