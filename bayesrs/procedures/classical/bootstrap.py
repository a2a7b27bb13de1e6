"""A general-purpose procedure that bootstraps its own error."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesrs import _checks, _fields
from bayesrs.procedures.classical.bound import BoundFrequentist
from bayesrs.procedures.classical.guarantees import ASYMPTOTIC_PGS
from bayesrs.procedures.classical.settings import ByDelta
from bayesrs.procedures.classical.state import State
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.setting import Setting

_POISSON_CDF = np.cumsum([math.exp(-1) / math.factorial(n) for n in range(11)])
# There must be enough resamples for the risk to allow this many of them to fail.
_FEWEST_FAILURES = 5


@dataclasses.dataclass(frozen=True)
class Bootstrap(ByDelta):
    """This procedure, after Lee and Nelson (2016), is for outputs of any law.

    All alternatives get equally many replications, until the bootstrap probability of an event
    that implies good selection reaches the confidence. It proves PGS only as δ → 0. Each value
    enters each resample a Poisson(1) number of times, so resamples are updated, not redrawn. Under
    common random numbers whole rounds are resampled.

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

    proved = ASYMPTOTIC_PGS
    allows_crn = True
    _assumptions = "replications with a finite variance"

    def __post_init__(self) -> None:
        super().__post_init__()
        fewest = math.ceil(_FEWEST_FAILURES / (1 - self.confidence) - 1e-9)
        self._set(resamples=_checks.whole("resamples", self.resamples, fewest))

    def _bound_to(self, setting: Setting) -> "BoundBootstrap":
        return BoundBootstrap(
            settings=self,
            delta=self.delta,
            n0=self.n0,
            confidence=self.confidence,
            event=self.event,
            resamples=self.resamples,
            rounds=self.rounds,
            resamples_whole_rounds=setting.crn,
        )


class _Resamples(NamedTuple):
    """The resamples so far, with a row for each resample and a column for each alternative.

    Attributes:
        counts: How many values the resample holds.
        sums: The sum of those values, each less the alternative's first value.
        key: The run's random key.
    """

    counts: Array
    sums: Array
    key: Array


def _poisson_weights(key: Array, shape: tuple[int, int]) -> ArrayLike:
    """Return Poisson(1) draws, by inverting the distribution function."""
    uniforms = jax.random.uniform(key, shape, jnp.float32)
    return sum((uniforms > np.float32(edge)).astype(float) for edge in _POISSON_CDF)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundBootstrap(BoundFrequentist[_Resamples]):
    confidence: float
    event: str
    resamples: int
    rounds: int
    resamples_whole_rounds: bool

    quantity = "bootstrap"
    separable = False

    def _start_extra(self, k: int, key: Array) -> _Resamples:
        shape = (self.resamples, k)
        return _Resamples(counts=jnp.zeros(shape), sums=jnp.zeros(shape), key=key)

    def absorb(self, state: State[_Resamples], values: Array, sampled: Array) -> State[_Resamples]:
        state = super().absorb(state, values, sampled)
        resamples = state.extra
        key = jax.random.fold_in(resamples.key, state.n.sum())
        columns = 1 if self.resamples_whole_rounds else state.k
        weights = sampled * _poisson_weights(key, (self.resamples, columns))
        counts = resamples.counts + weights
        sums = resamples.sums + weights * (values - state.moments.origin)
        return state._replace(extra=resamples._replace(counts=counts, sums=sums))

    def choose(self, state: State[_Resamples]) -> Choice:
        """Return the best mean, with the share of resamples in which the event holds."""
        best = super().choose(state).alternative
        counts, sums, _ = state.extra
        errors = jnp.where(counts > 0, sums / counts - state.moments.offset, 0.0)
        reference = errors.min(axis=1) if self.event == "A" else errors[:, best]
        allowance: ArrayLike = self.delta
        if self.event == "C":
            allowance = jnp.maximum(self.delta, state.mean[best] - state.mean)
        holds = (errors - reference[:, None] < allowance).all(axis=1)
        return Choice(best, holds.sum() / self.resamples)

    def review(self, state: State[_Resamples]) -> tuple[State[_Resamples], Array]:
        has_started = state.n.min() >= self.n0
        is_balanced = state.n.min() == state.n.max()
        is_confident = jnp.greater_equal(self.choose(state).value, self.confidence)
        return state, has_started & is_balanced & is_confident

    def request(self, state: State[_Resamples], room: Array) -> Array:
        total = jnp.where(state.n.min() < self.n0, self.n0, state.n.max() + self.rounds)
        return total - state.n
