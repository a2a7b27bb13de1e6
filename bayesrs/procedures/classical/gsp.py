"""The good selection procedure."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _fields
from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.base import State, UnknownVariances, at_least
from bayesrs.procedures.setting import Setting

# Leaving pairs out is safe, and screening against the leaders alone costs O(k).
_LEADERS = 32


class _Plan(NamedTuple):
    round: Array
    variance: Array
    """Of the first stage."""
    totals: Array


@dataclasses.dataclass(frozen=True)
class GSP(UnknownVariances):
    """Ni, Ciocan, Henderson and Hunter (2017): rounds of screening, then Rinott. Proves PGS.

    Each part has half the risk. An alternative is screened against the 32 best means.

    Args:
        n0: First replications of each alternative, which fix its variance.
        batch: The mean replications of a survivor in a round. Each takes them in proportion to its
            standard deviation, over the square root of its cost.
        rounds: The most rounds of screening after the first stage.
    """

    n0: int = _fields.whole(50, least=2)
    batch: int = _fields.whole(100, least=1)
    rounds: int = _fields.whole(10, least=0)

    traced = ("n0", "batch", "rounds")

    def _constants(self, setting: Setting) -> dict[str, Any]:
        each = setting.k, self.n0, (1 + self.confidence) / 2
        cost = np.asarray(setting.unit_costs)
        return {"eta": constants.gsp_eta(*each), "h": constants.rinott_h(*each), "cost": cost}

    def _own_start(self, k: int, key: Array) -> _Plan:
        return _Plan(jnp.int64(0), jnp.zeros(k), jnp.full(k, self.n0, jnp.int64))

    def _screened(self, state: State) -> State:
        number, mean = state.own.round, jnp.where(state.alive, state.moments.mean, -jnp.inf)
        variance = jnp.where(number == 0, state.moments.variance, state.own.variance)
        worth = jnp.sqrt(variance / self.cost)
        batch = at_least(self.batch * worth / jnp.maximum(worth.mean(), 1e-300))
        best, leaders = lax.top_k(mean, min(_LEADERS, mean.size))

        def of_differences(rounds: Any) -> Array:
            of_means = variance / (self.n0 + rounds * batch)
            return of_means[:, None] + of_means[leaders]

        last = jnp.maximum(of_differences(self.rounds), 1e-300)
        allowance = self.eta * of_differences(number) * jnp.sqrt((self.n0 - 1) / last)
        alive = state.alive & (mean >= (best - allowance).max(axis=1))
        rinott = at_least(variance * (self.h / self.delta) ** 2, state.own.totals)
        totals = jnp.where(number < self.rounds, state.own.totals + batch, rinott)
        return state._replace(alive=alive, own=_Plan(number + 1, variance, totals))

    def request(self, state: State, room: Array) -> Array:
        return state.alive * jnp.maximum(state.own.totals - state.moments.n, 0)

    def review(self, state: State) -> tuple[State, Array]:
        def complete(state: State) -> Array:
            return ~self.request(state, jnp.int64(0)).any()

        due = complete(state) & (state.own.round <= self.rounds)
        state = lax.cond(due, self._screened, lambda state: state, state)
        return state, complete(state) | (state.alive.sum() == 1)
