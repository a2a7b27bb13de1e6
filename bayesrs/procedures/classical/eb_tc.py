"""The empirical best and its cheapest challenger, with a stop that is proved."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from bayesrs.numerics import ties
from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.base import State
from bayesrs.procedures.classical.sequential import Sequential
from bayesrs.procedures.setting import Setting


@dataclasses.dataclass(frozen=True)
class EBTC(Sequential):
    """Jourdan, Degenne and Kaufmann's (2023) EB-TC, for a known `variance`. Proves PGS.

    It samples the best mean or its nearest challenger, and stops at Kaufmann and Koolen's
    threshold. The paper tracks the two's shares for each pair; this does so for each challenger,
    which needs O(k) memory. With unknown variances use `Bayesian(allocation="eb-tc")`.
    """

    variance: Any = dataclasses.field(kw_only=True)

    n0 = 1
    _instead = "Guaranteed"

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {"c": constants.kaufmann_koolen_c(setting.k, self.confidence)}

    def _own_start(self, k: int, key: Array) -> tuple[Array, Array]:
        """The turns owed to each as a challenger, and whose turn it is."""
        return jnp.zeros(k), jnp.int64(0)

    def _look(self, state: State) -> tuple[State, Array]:
        mean, of_mean = state.moments.mean, self.variance / state.moments.n
        leader = ties.argmax(mean, state.priority)
        z = (mean[leader] - mean + self.delta) / jnp.sqrt(of_mean[leader] + of_mean)
        challenger = ties.argmax((-z).at[leader].set(-jnp.inf), state.priority)
        share = of_mean[challenger] / (of_mean[challenger] + of_mean[leader])
        owed = state.own[0][challenger] + share
        own = (
            state.own[0].at[challenger].set(owed - (owed >= 0)),
            jnp.where(owed >= 0, challenger, leader),
        )
        enough_z = jnp.sqrt(4 * self.c + 8 * jnp.log(4 + jnp.log(state.moments.n.sum() / 2)))
        return state._replace(own=own), z[challenger] >= enough_z

    def _next(self, state: State) -> Array:
        return (jnp.arange(state.alive.size) == state.own[1]).astype(jnp.int64)
