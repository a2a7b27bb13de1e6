"""A general-purpose procedure that bootstraps its own error."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesrs import _checks, _fields
from bayesrs.procedures.classical.base import ASYMPTOTIC_PGS, Classical, State
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.setting import Setting

_POISSON_CDF = np.cumsum([math.exp(-1) / math.factorial(n) for n in range(11)])


class _Resamples(NamedTuple):
    counts: Array
    sums: Array
    """Of the values less the alternative's first."""
    key: Array


@dataclasses.dataclass(frozen=True)
class Bootstrap(Classical):
    """After Lee and Nelson (2016), for outputs of any law. Proves PGS only as δ → 0.

    All alternatives get equally many replications, until the bootstrap probability of an event
    that implies good selection reaches the confidence. Each value enters each resample a
    Poisson(1) number of times, so resamples are updated, not redrawn. Under common random numbers
    whole rounds are resampled.

    Args:
        n0: First replications of each alternative.
        event: With e_i the error of sample mean i and b the best: "A", all |e_i − e_j| < δ;
            "B", all e_i − e_b < δ; or "C", all e_i − e_b < max(δ, mean_b − mean_i).
        resamples: The number of bootstrap resamples.
        rounds: Replications of each alternative between looks.
    """

    n0: int = _fields.whole(50, least=2)
    event: str = _fields.one_of("B", "A", "C")
    resamples: int = 1000
    rounds: int = _fields.whole(5, least=1)

    allows_crn = True
    quantity = "bootstrap"

    def __post_init__(self) -> None:
        super().__post_init__()
        fewest = math.ceil(5 / (1 - self.confidence) - 1e-9)
        self._set(resamples=_checks.whole("resamples", self.resamples, fewest))

    proved = ASYMPTOTIC_PGS
    _assumptions = "replications with a finite variance"

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {"whole_rows": setting.crn}

    def _own_start(self, k: int, key: Array) -> _Resamples:
        return _Resamples(jnp.zeros((self.resamples, k)), jnp.zeros((self.resamples, k)), key)

    def absorb(self, state: State, values: Array, sampled: Array) -> State:
        counts, sums, key = state.own
        state = super().absorb(state, values, sampled)
        shape = self.resamples, 1 if self.whole_rows else values.size
        uniforms = jax.random.uniform(
            jax.random.fold_in(key, state.moments.n.sum()), shape, jnp.float32
        )
        weights = sampled * sum(
            (uniforms > np.float32(edge)).astype(float) for edge in _POISSON_CDF
        )
        return state._replace(
            own=_Resamples(counts + weights, sums + weights * (values - state.moments.origin), key)
        )

    def choose(self, state: State) -> Choice:
        (counts, sums, _), moments = state.own, state.moments
        best = super().choose(state).alternative
        errors = jnp.where(counts > 0, sums / counts - moments.offset, 0.0)
        base = errors.min(axis=1) if self.event == "A" else errors[:, best]
        slack = (
            jnp.maximum(self.delta, moments.mean[best] - moments.mean)
            if self.event == "C"
            else self.delta
        )
        return Choice(best, (errors - base[:, None] < slack).all(axis=1).sum() / self.resamples)

    def review(self, state: State) -> tuple[State, Array]:
        n = state.moments.n
        return state, (n.min() >= self.n0) & (n.min() == n.max()) & jnp.greater_equal(
            self.choose(state).value, self.confidence
        )

    def request(self, state: State, room: Array) -> Array:
        n = state.moments.n
        return jnp.where(n.min() < self.n0, self.n0, n.max() + self.rounds) - n
