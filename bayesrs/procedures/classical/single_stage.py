"""Procedures that fix their sample sizes, or the most that they take, in advance."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesrs.numerics import ties
from bayesrs.numerics.arrays import Integers
from bayesrs.procedures.classical import constants, sample_sizes
from bayesrs.procedures.classical.bound import BoundFrequentist
from bayesrs.procedures.classical.guarantees import PCS_FOR_RATIO, PGS
from bayesrs.procedures.classical.settings import (
    BoundedOutputs,
    ByDelta,
    ByRatio,
    RequiredVariances,
)
from bayesrs.procedures.classical.state import State
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.setting import Setting


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundSingleStage(BoundFrequentist[None]):
    """A single stage takes `size` replications, which is one number for all or one for each."""

    size: Integers | int

    traced = ("n0", "size")

    def _start_extra(self, k: int, key: Array) -> None:
        return None

    def request(self, state: State[None], room: Array) -> Array:
        return jnp.maximum(self.size - state.n, 0)

    def review(self, state: State[None]) -> tuple[State[None], Array]:
        return state, (state.n >= self.size).all()


@dataclasses.dataclass(frozen=True)
class Bechhofer(RequiredVariances):
    """Bechhofer's (1954) procedure takes ⌈(cσ/δ)²⌉ replications of each, for a known `variance`.

    It proves PGS, and c is `bechhofer_c`. With one variance per alternative, each gets the number
    that its own variance calls for.
    """

    proved = PGS
    _without_a_variance = "Rinott"

    def _bound_to(self, setting: Setting) -> BoundSingleStage:
        variance = self.variances_in(setting)
        c = constants.bechhofer_c(setting.k, self.confidence)
        size = np.minimum(variance * (c / self.delta) ** 2, sample_sizes.LARGEST_SIZE)
        return BoundSingleStage(
            settings=self, delta=self.delta, size=np.ceil(size).astype(np.int64)
        )


@dataclasses.dataclass(frozen=True)
class Naive(BoundedOutputs):
    """Even-Dar, Mannor and Mansour's (2006) naive rule is for bounded outputs of any law.

    It takes ⌈2(R/δ)² log(2k/α)⌉ replications of each, where R is the width of the bounds and
    α = 1 − confidence. It proves PGS. `bounds` is as for `SuccessiveElimination`.
    """

    proved = PGS

    def _bound_to(self, setting: Setting) -> BoundSingleStage:
        size = sample_sizes.naive_n(setting.k, self.delta / self._output_range, self.confidence)
        return BoundSingleStage(settings=self, delta=self.delta, size=size)


@dataclasses.dataclass(frozen=True)
class SobelHuyett(ByDelta):
    """Sobel and Huyett's (1957) procedure is for outputs of 0 or 1. It proves PGS.

    It takes `sobel_huyett_n` replications of each alternative, and selects the best rate.
    """

    proved = PGS
    any_law = True
    _assumptions = "independent Bernoulli replications"

    def objection(self, output: float) -> str | None:
        return None if output in (0, 1) else f"{type(self).__name__} needs outputs of 0 or 1"

    def _bound_to(self, setting: Setting) -> BoundSingleStage:
        size = sample_sizes.sobel_huyett_n(setting.k, self.delta, self.confidence)
        return BoundSingleStage(settings=self, delta=self.delta, size=size)


@dataclasses.dataclass(frozen=True)
class BechhoferKulkarni(SobelHuyett):
    """Bechhofer and Kulkarni's (1982) procedure is for outputs of 0 or 1. It proves PGS.

    It selects as well as `SobelHuyett` at all rates, in fewer replications: it samples whichever
    has failed least, and stops when no rival could do better than tie.
    """

    def _bound_to(self, setting: Setting) -> "BoundBechhoferKulkarni":
        return BoundBechhoferKulkarni(
            settings=self,
            delta=self.delta,
            size=sample_sizes.sobel_huyett_n(setting.k, self.delta, self.confidence),
            failure=min(setting.sign, 0.0),
        )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundBechhoferKulkarni(BoundSingleStage):
    """This procedure takes at most `size` replications of each alternative, one at a time.

    Attributes:
        failure: The worse of the two signed outputs: 0 when maximising, and −1 when minimising.
    """

    failure: float

    def _successes_and_failures(self, state: State[None]) -> tuple[Array, Array]:
        successes = jnp.rint(state.n * (state.mean - self.failure))
        return successes, state.n - successes

    def _scores(self, state: State[None]) -> Array:
        """Return each one's successes, less the most that any rival can still reach."""
        successes, failures = self._successes_and_failures(state)
        return successes - self.size - ties.highest_rival(-failures)

    def request(self, state: State[None], room: Array) -> Array:
        successes, failures = self._successes_and_failures(state)
        scores = jnp.where(state.n < self.size, -failures, -jnp.inf)
        # Among those that have failed least, the one with most successes goes first.
        following = ties.argmax(scores, successes + state.priority)
        return state.only(following).astype(jnp.int64)

    def review(self, state: State[None]) -> tuple[State[None], Array]:
        return state, self._scores(state).max() >= 0


@dataclasses.dataclass(frozen=True)
class BechhoferSobel(ByRatio):
    """Bechhofer and Sobel's (1954) procedure selects the smallest variance, whatever the goal.

    It takes `bechhofer_sobel_n` replications of each alternative. It needs normal outputs badly:
    no number of replications makes up for heavy tails.

    Args:
        theta: The smallest ratio worth detecting between the two smallest variances.
        confidence: The probability of selecting the smallest at that ratio or more.
        delta: Used only in reporting whether the selection's mean is good.
    """

    proved = PCS_FOR_RATIO
    other_aim = "the smallest variance"

    def _claim(self, outcome: Outcome) -> str:
        return (
            f"if every other variance is at least {self.theta:g} times the smallest, it selects "
            f"the smallest with probability at least {self.confidence:g}. This assumes "
            f"{self._assumptions}. Nothing is proved about the means"
        )

    def _bound_to(self, setting: Setting) -> "BoundBechhoferSobel":
        size = sample_sizes.bechhofer_sobel_n(setting.k, self.theta, self.confidence)
        return BoundBechhoferSobel(settings=self, delta=self.delta, size=size)


class BoundBechhoferSobel(BoundSingleStage):
    def _scores(self, state: State[None]) -> Array:
        return -state.variance
