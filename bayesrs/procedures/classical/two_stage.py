"""Procedures whose first stage estimates the variances, and so sizes the second."""

import abc
import dataclasses
import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs import _fields
from bayesrs.data.moments import Moments
from bayesrs.numerics import ties
from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.bound import BoundFrequentist
from bayesrs.procedures.classical.guarantees import HEURISTIC, PGS
from bayesrs.procedures.classical.settings import UnknownVariances
from bayesrs.procedures.classical.state import State, rounded_up
from bayesrs.procedures.protocol import Choice, choice_of, criterion_of
from bayesrs.procedures.setting import Setting

COMMON_VARIANCE = "independent normal replications with a common variance"


class Stages(NamedTuple):
    """The plan of a two-stage run.

    Attributes:
        first: The moments of the first stage, once it is in.
        totals: The replications that each alternative is to have in all.
        is_planned: Whether the second stage has been sized. Until then `totals` are n0.
    """

    first: Moments
    totals: Array
    is_planned: Array


class BoundTwoStage(BoundFrequentist[Stages]):
    """A two-stage procedure takes n0 of each, may screen them, and then sizes a second stage."""

    @abc.abstractmethod
    def _totals(self, state: State[Stages]) -> ArrayLike:
        """Return the replications that a survivor needs in all, given the first stage."""

    def _survivors(self, state: State[Stages]) -> Array:
        """Return which alternatives go on to the second stage. By default all do."""
        return state.alive

    def _start_extra(self, k: int, key: Array) -> Stages:
        totals = jnp.full(k, self.n0, jnp.int64)
        return Stages(first=Moments.empty(k), totals=totals, is_planned=jnp.bool_(False))

    def _plan_second_stage(self, state: State[Stages]) -> State[Stages]:
        alive = self._survivors(state)
        goes_on = alive & (alive.sum() > 1)
        totals = jnp.where(goes_on, self._totals(state), self.n0)
        stages = Stages(first=state.moments, totals=totals, is_planned=jnp.bool_(True))
        return state._replace(alive=alive, extra=stages)

    def review(self, state: State[Stages]) -> tuple[State[Stages], Array]:
        needs_plan = ~state.extra.is_planned & (state.n >= self.n0).all()
        state = lax.cond(needs_plan, self._plan_second_stage, lambda state: state, state)
        return state, state.extra.is_planned & (state.n >= state.extra.totals).all()

    def request(self, state: State[Stages], room: Array) -> Array:
        return jnp.maximum(state.extra.totals - state.n, 0)


@dataclasses.dataclass(frozen=True)
class Rinott(UnknownVariances):
    """Rinott's (1978) procedure is for unknown, unequal variances. It proves PGS.

    It takes max(n0, ⌈(h s_i/δ)²⌉) replications of alternative i, where s_i² is the variance of its
    first n0 and h is `rinott_h`.
    """

    proved = PGS

    def _bound_to(self, setting: Setting) -> "BoundRinott":
        h = constants.rinott_h(setting.k, self.n0, self.confidence)
        return BoundRinott(settings=self, delta=self.delta, n0=self.n0, h=h)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundRinott(BoundTwoStage):
    """Rinott's procedure takes max(n0, ⌈(h s/δ)²⌉) replications. Subclasses differ in h and s²."""

    h: float

    def _s_squared(self, state: State[Stages]) -> Array:
        """Return the first stage's s²: one for each alternative, or one for all."""
        return state.variance

    def _totals(self, state: State[Stages]) -> Array:
        return rounded_up(self._s_squared(state) * (self.h / self.delta) ** 2, least=self.n0)


@dataclasses.dataclass(frozen=True)
class ETSS(Rinott):
    """Chen and Kelton's (2000) enhanced two-stage selection is a heuristic, which proves nothing.

    It is Rinott's procedure with each first-stage gap from the best in place of δ, where larger.
    """

    proved = HEURISTIC

    def _bound_to(self, setting: Setting) -> "BoundETSS":
        h = constants.rinott_h(setting.k, self.n0, self.confidence)
        return BoundETSS(settings=self, delta=self.delta, n0=self.n0, h=h)


class BoundETSS(BoundRinott):
    def _s_squared(self, state: State[Stages]) -> Array:
        # Scaling s by δ/gap has the effect of putting the gap in place of δ.
        gap = state.mean.max() - state.mean
        return state.variance * (self.delta / jnp.maximum(gap, self.delta)) ** 2


@dataclasses.dataclass(frozen=True)
class DudewiczDalal(UnknownVariances):
    """Dudewicz and Dalal's (1975) procedure is for unknown, unequal variances. It proves PGS.

    It takes max(n0 + 1, ⌈(h s_i/δ)²⌉) replications, where h is `dudewicz_dalal_h`. It compares
    weighted means of the two stages, which have exactly the variance that h assumes.
    """

    proved = PGS

    def _bound_to(self, setting: Setting) -> "BoundDudewiczDalal":
        h = constants.dudewicz_dalal_h(setting.k, self.n0, self.confidence)
        return BoundDudewiczDalal(settings=self, delta=self.delta, n0=self.n0, h=h)


class BoundDudewiczDalal(BoundRinott):
    def _totals(self, state: State[Stages]) -> Array:
        return jnp.maximum(super()._totals(state), self.n0 + 1)

    def _scores(self, state: State[Stages]) -> Array:
        """Return the weighted means, or the plain means of a run that was cut short."""
        first = state.extra.first
        unrounded_size = first.variance * (self.h / self.delta) ** 2
        excess = jnp.maximum(state.n / unrounded_size - 1, 0)
        # This is the usual weight on the first stage, rearranged as a step from the overall mean.
        step = jnp.sqrt(first.n / (state.n - first.n) * excess)
        is_weighted = (state.n >= state.extra.totals).all() & (unrounded_size > 0)
        return state.mean + jnp.where(is_weighted, step * (first.mean - state.mean), 0.0)


@dataclasses.dataclass(frozen=True)
class KoenigLaw(DudewiczDalal):
    """Koenig and Law's (1985) procedure selects the best m. It proves PGS.

    It has Dudewicz and Dalal's stages, with `koenig_law_h` for h. `top` is as for `Bayesian`.
    """

    top: int = _fields.whole(1, least=1)

    def _bound_to(self, setting: Setting) -> "BoundKoenigLaw":
        # Making the criterion checks `top` against k.
        criterion_of(self, setting)
        h = constants.koenig_law_h(setting.k, self.n0, self.confidence, self.top)
        return BoundKoenigLaw(settings=self, delta=self.delta, n0=self.n0, h=h, top=self.top)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundKoenigLaw(BoundDudewiczDalal):
    top: int

    def choose(self, state: State[Stages]) -> Choice:
        chosen = ties.first(self.top, self._scores(state), state.priority)
        return choice_of(jnp.asarray(chosen), math.nan)


@dataclasses.dataclass(frozen=True)
class BechhoferDunnettSobel(UnknownVariances):
    """Bechhofer, Dunnett and Sobel's (1954) procedure is for one unknown variance. It proves PGS.

    It takes max(n0, ⌈2(T s/δ)²⌉) replications of each, where s² is the first stage's pooled
    variance and T is `dunnett_t` on k(n0 − 1) degrees of freedom.
    """

    proved = PGS
    _assumptions = COMMON_VARIANCE

    def _bound_to(self, setting: Setting) -> "BoundPooled":
        df = setting.k * (self.n0 - 1)
        h = math.sqrt(2) * constants.dunnett_t(setting.k, df, self.confidence)
        return BoundPooled(settings=self, delta=self.delta, n0=self.n0, h=h)


class BoundPooled(BoundRinott):
    """This procedure sizes the second stage by the first stage's pooled variance."""

    def _s_squared(self, state: State[Stages]) -> Array:
        return state.variance.mean()


@dataclasses.dataclass(frozen=True)
class ClarkYang(UnknownVariances):
    """Clark and Yang's (1986) procedure is for common random numbers with any covariance.

    It takes max(n0, ⌈(t s/δ)²⌉) replications of each, where s² is the largest first-stage variance
    of a difference and t is `clark_yang_t`. It proves PGS.
    """

    proved = PGS
    allows_crn = True

    def _bound_to(self, setting: Setting) -> "BoundClarkYang":
        t = constants.clark_yang_t(setting.k, self.n0, self.confidence)
        return BoundClarkYang(
            settings=self, delta=self.delta, n0=self.n0, pairs_over="first stage", h=t
        )


class BoundClarkYang(BoundRinott):
    def _s_squared(self, state: State[Stages]) -> Array:
        return state.pair_variances.max()


@dataclasses.dataclass(frozen=True)
class NelsonMatejcik(UnknownVariances):
    """Nelson and Matejcik's (1995) procedure is for common random numbers.

    It takes max(n0, ⌈(T s/δ)²⌉) replications of each, where s² is the mean first-stage variance of
    a difference and T is `dunnett_t` on (k − 1)(n0 − 1) degrees of freedom. It proves PGS under
    sphericity.
    """

    proved = PGS
    allows_crn = True
    _assumptions = (
        "jointly normal replications in which all differences have one variance (sphericity)"
    )

    def _bound_to(self, setting: Setting) -> "BoundNelsonMatejcik":
        df = (setting.k - 1) * (self.n0 - 1)
        t = constants.dunnett_t(setting.k, df, self.confidence)
        return BoundNelsonMatejcik(
            settings=self, delta=self.delta, n0=self.n0, pairs_over="first stage", h=t
        )


class BoundNelsonMatejcik(BoundRinott):
    def _s_squared(self, state: State[Stages]) -> Array:
        # Twice the residual mean square of the two-way table is the mean of the S_ij².
        return state.pair_variances.sum() / (state.k * (state.k - 1))
