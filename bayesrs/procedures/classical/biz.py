"""The Bayes-inspired indifference-zone procedure."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _fields
from bayesrs.numerics import ties
from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.base import (
    ASYMPTOTIC_PCS,
    CONJECTURED_PCS,
    PCS_IN_ZONE,
    State,
    at_least,
)
from bayesrs.procedures.classical.sequential import KnownOrNot
from bayesrs.procedures.setting import Setting


class _Thresholds(NamedTuple):
    selection: Array
    pacer: Array
    """With z="largest", that alternative; −1 until it is known."""


@dataclasses.dataclass(frozen=True)
class BIZ(KnownOrNot):
    """Frazier (2014): eliminate and stop on the posterior of a prior over slippage instances.

    With a known common variance it proves the PCS in the preference zone. With known unequal
    variances that holds only as δ → 0 (Toscano-Palmerin and Frazier), and with unknown ones it is
    a conjecture; it can fall well short when the best alternative is also the noisiest.

    Args:
        n0: First replications of each alternative; by default 10, or 0 with known variances.
        variance: The variances, if known.
        z: The alternative that sets the pace: "least-sampled" for its variance, as in Frazier's
            paper, or the one with the "largest" first variance, as in Toscano-Palmerin's.
    """

    z: str = _fields.one_of("least-sampled", "largest")

    _N0_IF_KNOWN = 0

    @property
    def proved(self) -> str:
        if self.variance is None:
            return CONJECTURED_PCS
        by_name = isinstance(self.variance, Mapping)
        variances = list(self.variance.values()) if by_name else self.variance
        return PCS_IN_ZONE if np.ptp(variances) == 0 else ASYMPTOTIC_PCS

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {"c": constants.biz_c(setting.k, self.confidence)}

    def _own_start(self, k: int, key: Array) -> _Thresholds:
        pacer = jnp.int64(-1) if self.variance is None else jnp.argmax(self.variance)
        return _Thresholds(jnp.float64(self.confidence), pacer)

    def _variances(self, state: State) -> Array:
        return state.moments.variance if self.variance is None else self.variance

    def _look(self, state: State) -> tuple[State, Array]:
        n, mean, variance = state.moments.n, state.moments.mean, self._variances(state)

        def beliefs(alive: Array) -> Array:
            beta = (n * alive).sum() / jnp.maximum((variance * alive).sum(), 1e-290)
            behind = mean - jnp.where(alive, mean, -jnp.inf).max()
            return jax.nn.softmax(jnp.where(alive, self.delta * behind * beta, -jnp.inf))

        def drop(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            alive, q, threshold = carry
            worst = ties.argmax(jnp.where(alive, -q, -jnp.inf), state.priority)
            alive = alive.at[worst].set(False)
            return alive, beliefs(alive), threshold / (1 - q[worst])

        q = beliefs(state.alive)
        decided = q.max() >= state.own.selection
        alive, _, threshold = lax.while_loop(
            lambda carry: ~decided & (carry[0].sum() > 1) & (carry[0] & (carry[1] <= self.c)).any(),
            drop,
            (state.alive, q, state.own.selection),
        )
        pacer = jnp.where(state.own.pacer < 0, variance.argmax(), state.own.pacer)
        finished = decided | (alive.sum() == 1) | ~(alive & (variance > 0)).any()
        return state._replace(alive=alive, own=_Thresholds(threshold, pacer)), finished

    def _next(self, state: State) -> Array:
        n, variance = state.moments.n, self._variances(state)
        pace = jnp.where(state.alive & (variance > 0), n / variance, jnp.inf)
        z = ties.argmax(-pace, variance)
        count = n[z] + 1
        if self.z == "largest":
            # Its count goes on rising after it is dropped, up to the next step that samples.
            z, slowest = state.own.pacer, pace.min()
            count = jnp.where(
                state.alive[z], n[z] + 1, jnp.floor(slowest * variance[z] * (1 + 1e-12)) + 1
            )
        return state.alive * jnp.maximum(at_least(variance * count / variance[z]) - n, 0)
