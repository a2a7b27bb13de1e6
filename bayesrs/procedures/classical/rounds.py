"""Procedures that play rounds, each on fresh replications."""

import abc
import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _checks, _fields
from bayesrs.data.moments import Moments
from bayesrs.numerics import ties
from bayesrs.procedures.classical import sample_sizes
from bayesrs.procedures.classical.base import Bounded, FixedBudget, Frequentist, State
from bayesrs.procedures.setting import Setting


class Round(NamedTuple):
    number: Array
    earlier: Moments
    """Of the rounds before; the state's own moments are this round's."""
    key: Array
    draw: Any = None
    """Who plays whom."""


class InRounds(Frequentist):
    def _own_start(self, k: int, key: Array) -> Round:
        return Round(jnp.int64(0), Moments.empty(k), key)

    def _scores(self, state: State) -> Array:
        return state.own.earlier.merge(state.moments).mean

    def _next_round(self, state: State, alive: Array) -> State:
        own = state.own
        own = own._replace(number=own.number + 1, earlier=own.earlier.merge(state.moments))
        return state._replace(moments=Moments.empty(alive.size), alive=alive, own=own)


def places(scores: Array, state: State) -> Array:
    """0 for the survivor with the highest score, and so on; the others come last."""
    return jnp.argsort(ties.ranking(jnp.where(state.alive, scores, -jnp.inf), state.priority))


def lots(state: State) -> Array:
    """Random scores, new in each round."""
    key = jax.random.fold_in(state.own.key, 1 + state.own.number)
    return jax.random.uniform(key, state.alive.shape)


class _Halving(InRounds):
    """In round r each player takes `sizes[r]` replications."""

    @abc.abstractmethod
    def _winners(self, state: State) -> Array: ...

    def _players(self, state: State) -> Array:
        return state.alive

    def request(self, state: State, room: Array) -> Array:
        owed = self.sizes[state.own.number] - state.moments.n
        return self._players(state) * jnp.maximum(owed, 0)

    def review(self, state: State) -> tuple[State, Array]:
        over = ~self.request(state, jnp.int64(0)).any() & (state.alive.sum() > 1)
        state = lax.cond(over, lambda: self._next_round(state, self._winners(state)), lambda: state)
        return state, state.alive.sum() == 1


@dataclasses.dataclass(frozen=True)
class MedianElimination(_Halving, Bounded):
    """Even-Dar, Mannor and Mansour (2006): keep the better half, round by round. Proves PGS.

    Its replications grow only in proportion to k, but `Naive` takes fewer at any practical k.
    `bounds` is as for `SuccessiveElimination`.
    """

    def _constants(self, setting: Setting) -> dict[str, Any]:
        delta = self.delta / self._width
        return {"sizes": np.array(sample_sizes.median_sizes(setting.k, delta, self.confidence))}

    def _winners(self, state: State) -> Array:
        return 2 * places(state.moments.mean, state) < state.alive.sum()


@dataclasses.dataclass(frozen=True)
class FixedBudgetKnockout(_Halving, FixedBudget):
    """Hong, Jiang and Zhong's (2022) tournament of pairs. A heuristic, which proves no confidence.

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

    def _constants(self, setting: Setting) -> dict[str, Any]:
        k, phi = setting.k, self.phi
        rounds = np.arange(1, math.ceil(math.log2(k)) + 1)
        shares = rounds * (1 - 1 / phi) ** rounds / (phi * (phi - 1)) * (1 + 1e-14)
        survivors = np.ceil(k / 2.0 ** (rounds - 1))
        sizes = ((self.budget - k * self.seeding) * shares // survivors).astype(np.int64)
        if sizes.min() < 1:
            least = k * self.seeding + math.ceil((survivors / shares).max())
            raise ValueError(
                f"a budget of {self.budget:,} leaves a round with no replications; with {k:,} "
                f"alternatives it must be at least {least:,}"
            )
        return {"sizes": np.r_[[self.seeding] * bool(self.seeding), sizes].astype(np.int64)}

    def _opponents(self, state: State) -> Array:
        """The first against the last, and so on. An odd one out, the first, meets itself."""
        survivors = state.alive.sum()
        place = places(state.own.earlier.mean if self.seeding else lots(state), state)
        other = survivors - 1 + survivors % 2 - place
        return jnp.argsort(place)[jnp.where(state.alive & (other < survivors), other, place)]

    def _is_seeding(self, state: State) -> Array:
        return (state.own.number == 0) & bool(self.seeding)

    def _players(self, state: State) -> Array:
        return self._is_seeding(state) | (self._opponents(state) != jnp.arange(state.alive.size))

    def _winners(self, state: State) -> Array:
        place = places(state.moments.mean, state)
        return state.alive & (self._is_seeding(state) | (place <= place[self._opponents(state)]))
