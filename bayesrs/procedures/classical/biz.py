"""The Bayes-inspired indifference-zone procedure."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _fields
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray
from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.bound import BoundSequential
from bayesrs.procedures.classical.guarantees import ASYMPTOTIC_PCS, CONJECTURED_PCS, PCS_IN_ZONE
from bayesrs.procedures.classical.settings import OptionalVariances
from bayesrs.procedures.classical.state import State, rounded_up
from bayesrs.procedures.setting import Setting


@dataclasses.dataclass(frozen=True)
class BIZ(OptionalVariances):
    """Frazier's (2014) BIZ eliminates and stops on a posterior over slippage instances.

    Survivor i is the best with probability q_i ∝ exp(δ β x̄_i), where β is the survivors' total
    sample size over their total variance. BIZ stops when some q_i reaches a threshold, which starts
    at the confidence. It drops an alternative whose q_i is at most `biz_c`, and then divides the
    threshold by 1 − q_i. Sample sizes are kept in proportion to the variances.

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

    _n0_if_known = 0

    @property
    def proved(self) -> str:
        if self.variance is None:
            return CONJECTURED_PCS
        if isinstance(self.variance, Mapping):
            is_common = np.ptp(list(self.variance.values())) == 0
        else:
            is_common = np.ptp(self.variance) == 0
        return PCS_IN_ZONE if is_common else ASYMPTOTIC_PCS

    def _bound_to(self, setting: Setting) -> "BoundBIZ":
        return BoundBIZ(
            settings=self,
            delta=self.delta,
            n0=self._checked_n0(),
            variance=None if self.variance is None else self.variances_in(setting),
            confidence=self.confidence,
            c=constants.biz_c(setting.k, self.confidence),
            is_paced_by_noisiest=self.z == "largest",
        )


class _Course(NamedTuple):
    """What a run of BIZ keeps besides its moments.

    Attributes:
        threshold: The posterior probability at which an alternative is selected.
        noisiest: The alternative with the largest first variance; −1 until that is known.
    """

    threshold: Array
    noisiest: Array


class _Survivors(NamedTuple):
    """The survivors within one look, with their posterior q and the threshold for selection."""

    alive: Array
    q: Array
    threshold: Array


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundBIZ(BoundSequential[_Course]):
    """BIZ drops an alternative whose posterior probability of being the best is at most `c`."""

    variance: AnyArray | None
    confidence: float
    c: float
    is_paced_by_noisiest: bool

    def _start_extra(self, k: int, key: Array) -> _Course:
        noisiest = jnp.int64(-1) if self.variance is None else jnp.argmax(self.variance)
        return _Course(threshold=jnp.float64(self.confidence), noisiest=noisiest)

    def _variances(self, state: State[_Course]) -> Array:
        return state.variance if self.variance is None else jnp.asarray(self.variance)

    def _look(self, state: State[_Course]) -> tuple[State[_Course], Array]:
        course = state.extra
        mean = state.mean
        variance = self._variances(state)

        def posterior(alive: Array) -> Array:
            beta = (state.n * alive).sum() / jnp.maximum((variance * alive).sum(), 1e-290)
            behind = mean - jnp.where(alive, mean, -jnp.inf).max()
            return jax.nn.softmax(jnp.where(alive, self.delta * behind * beta, -jnp.inf))

        q = posterior(state.alive)
        is_decided = q.max() >= course.threshold

        def can_drop(survivors: _Survivors) -> Array:
            is_unlikely = survivors.alive & (survivors.q <= self.c)
            return ~is_decided & (survivors.alive.sum() > 1) & is_unlikely.any()

        def drop_worst(survivors: _Survivors) -> _Survivors:
            worst = state.best_of(-survivors.q, among=survivors.alive)
            alive = survivors.alive.at[worst].set(False)
            threshold = survivors.threshold / (1 - survivors.q[worst])
            return _Survivors(alive, posterior(alive), threshold)

        before = _Survivors(state.alive, q, course.threshold)
        alive, _, threshold = lax.while_loop(can_drop, drop_worst, before)

        noisiest = jnp.where(course.noisiest < 0, variance.argmax(), course.noisiest)
        are_all_constant = ~(alive & (variance > 0)).any()
        is_finished = is_decided | (alive.sum() == 1) | are_all_constant
        return state._replace(alive=alive, extra=_Course(threshold, noisiest)), is_finished

    def _next_batch(self, state: State[_Course]) -> Array:
        """Raise the count of alternative z, and bring all others to the same n/σ²."""
        n = state.n
        variance = self._variances(state)
        precision = jnp.where(state.alive & (variance > 0), n / variance, jnp.inf)
        z: AnyArray
        if self.is_paced_by_noisiest:
            z = state.extra.noisiest
            # Its count goes on rising after it is dropped, up to the next step that samples.
            count_if_dropped = jnp.floor(precision.min() * variance[z] * (1 + 1e-12)) + 1
            count = jnp.where(state.alive[z], n[z] + 1, count_if_dropped)
        else:
            z = ties.argmax(-precision, priority=variance)
            count = n[z] + 1
        totals = rounded_up(variance * count / variance[z])
        return state.alive * jnp.maximum(totals - n, 0)
