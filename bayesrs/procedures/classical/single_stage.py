"""Procedures that fix their sample sizes, or the most that they take, in advance."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesrs.numerics import ties
from bayesrs.procedures.classical import constants, sample_sizes
from bayesrs.procedures.classical.base import Bounded, ByRatio, Classical, Frequentist, State
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.setting import Setting


class _SingleStage(Frequentist):
    def request(self, state: State, room: Array) -> Array:
        return jnp.maximum(self.size - state.moments.n, 0)

    def review(self, state: State) -> tuple[State, Array]:
        return state, (state.moments.n >= self.size).all()


@dataclasses.dataclass(frozen=True)
class Bechhofer(_SingleStage, Classical):
    """Bechhofer (1954): ⌈(cσ/δ)²⌉ replications of each, for a known `variance`. Proves PGS.

    With one variance per alternative, each gets the number that its own variance calls for.
    """

    variance: Any = dataclasses.field(kw_only=True)

    _instead = "Rinott"

    def _constants(self, setting: Setting) -> dict[str, Any]:
        c = constants.bechhofer_c(setting.k, self.confidence)
        return {
            "size": np.ceil(np.minimum(self.variance * (c / self.delta) ** 2, 1e15)).astype(
                np.int64
            )
        }


@dataclasses.dataclass(frozen=True)
class Naive(_SingleStage, Bounded):
    """Even-Dar, Mannor and Mansour's (2006) rule for bounded outputs of any law. Proves PGS.

    `bounds` is as for `SuccessiveElimination`.
    """

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {"size": sample_sizes.naive_n(setting.k, self.delta / self._width, self.confidence)}


@dataclasses.dataclass(frozen=True)
class SobelHuyett(_SingleStage, Classical):
    """Sobel and Huyett (1957), for outputs of 0 or 1. Proves PGS."""

    any_law = True
    _assumptions = "independent Bernoulli replications"

    def objection(self, output: float) -> str | None:
        return None if output in (0, 1) else f"{type(self).__name__} needs outputs of 0 or 1"

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {"size": sample_sizes.sobel_huyett_n(setting.k, self.delta, self.confidence)}


@dataclasses.dataclass(frozen=True)
class BechhoferKulkarni(SobelHuyett):
    """Bechhofer and Kulkarni (1982), for outputs of 0 or 1. Proves PGS.

    It selects as well as `SobelHuyett` at all rates, in fewer replications: it samples whichever
    has failed least, and stops when no rival could do better than tie.
    """

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return super()._constants(setting) | {"failure": min(setting.sign, 0.0)}

    def _tally(self, state: State) -> tuple[Array, Array]:
        """Successes and failures."""
        n = state.moments.n
        successes = jnp.rint(n * (state.moments.mean - self.failure))
        return successes, n - successes

    def _scores(self, state: State) -> Array:
        """Its successes, less the most that any rival can still reach."""
        successes, failures = self._tally(state)
        return successes - self.size - ties.highest_rival(-failures)

    def request(self, state: State, room: Array) -> Array:
        (successes, failures), n = self._tally(state), state.moments.n
        scores = jnp.where(n < self.size, -failures, -jnp.inf)
        index = ties.argmax(scores, successes + state.priority)
        return (jnp.arange(n.size) == index).astype(jnp.int64)

    def review(self, state: State) -> tuple[State, Array]:
        return state, self._scores(state).max() >= 0


@dataclasses.dataclass(frozen=True)
class BechhoferSobel(_SingleStage, ByRatio):
    """Bechhofer and Sobel (1954): select the smallest variance, whatever the run's goal.

    It needs normal outputs badly: no number of replications makes up for heavy tails.

    Args:
        theta: The smallest ratio worth detecting between the two smallest variances.
        confidence: The probability of selecting the smallest at that ratio or more.
        delta: Used only in reporting whether the selection's mean is good.
    """

    other_aim = "the smallest variance"

    def _claim(self, outcome: Outcome) -> str:
        return (
            f"if every other variance is at least {self.theta:g} times the smallest, it selects "
            f"the smallest with probability at least {self.confidence:g}. This assumes "
            f"{self._assumptions}. Nothing is proved about the means"
        )

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {"size": sample_sizes.bechhofer_sobel_n(setting.k, self.theta, self.confidence)}

    def _scores(self, state: State) -> Array:
        return -state.moments.variance
