"""Procedures whose first stage estimates the variances and so sizes the second."""

import abc
import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _fields
from bayesrs.data.moments import Moments
from bayesrs.numerics import ties
from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.base import (
    HEURISTIC,
    PCS_IN_ZONE,
    Classical,
    State,
    UnknownVariances,
    at_least,
    pair_variances,
)
from bayesrs.procedures.classical.elimination import eliminate
from bayesrs.procedures.protocol import Choice, choice_of, criterion_of
from bayesrs.procedures.setting import Setting


class Stages(NamedTuple):
    first: Moments
    totals: Array
    planned: Array


class TwoStage(Classical):
    def _variance(self, state: State) -> Array:
        """From the first stage, to size the second: one for each alternative, or one for all."""
        return state.moments.variance

    def _totals(self, state: State) -> Array:
        return at_least(self._variance(state) * (self.h / self.delta) ** 2, self.n0)

    def _own_start(self, k: int, key: Array) -> Stages:
        return Stages(Moments.empty(k), jnp.full(k, self.n0, jnp.int64), jnp.bool_(False))

    def _survivors(self, state: State) -> Array:
        return state.alive

    def _plan(self, state: State) -> State:
        alive = self._survivors(state)
        totals = jnp.where(alive & (alive.sum() > 1), self._totals(state), self.n0)
        return state._replace(alive=alive, own=Stages(state.moments, totals, jnp.bool_(True)))

    def review(self, state: State) -> tuple[State, Array]:
        due = ~state.own.planned & (state.moments.n >= self.n0).all()
        state = lax.cond(due, self._plan, lambda state: state, state)
        return state, state.own.planned & (state.moments.n >= state.own.totals).all()

    def request(self, state: State, room: Array) -> Array:
        return jnp.maximum(state.own.totals - state.moments.n, 0)


@dataclasses.dataclass(frozen=True)
class Rinott(TwoStage, UnknownVariances):
    """Rinott (1978): max(n0, ⌈(h s_i/δ)²⌉) replications, for unknown variances. Proves PGS."""

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {"h": constants.rinott_h(setting.k, self.n0, self.confidence)}


@dataclasses.dataclass(frozen=True)
class DudewiczDalal(TwoStage, UnknownVariances):
    """Dudewicz and Dalal (1975), for unknown, unequal variances. Proves PGS.

    It takes max(n0 + 1, ⌈(h s_i/δ)²⌉) replications, and compares weighted means of the two
    stages that have exactly the variance which h assumes.
    """

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {"h": constants.dudewicz_dalal_h(setting.k, self.n0, self.confidence)}

    def _totals(self, state: State) -> Array:
        return jnp.maximum(super()._totals(state), self.n0 + 1)

    def _scores(self, state: State) -> Array:
        first, n, mean = state.own.first, state.moments.n, state.moments.mean
        wanted = first.variance * (self.h / self.delta) ** 2
        # The usual weight on the first stage, rearranged as a step away from the overall mean.
        step = jnp.sqrt(first.n / (n - first.n) * jnp.maximum(n / wanted - 1, 0))
        complete = (n >= state.own.totals).all() & (wanted > 0)
        return mean + jnp.where(complete, step * (first.mean - mean), 0.0)


@dataclasses.dataclass(frozen=True)
class KoenigLaw(DudewiczDalal):
    """Koenig and Law (1985): Dudewicz and Dalal's stages, to select the best m. Proves PGS.

    `top` is as for `Bayesian`.
    """

    top: int = _fields.whole(1, least=1)

    def _constants(self, setting: Setting) -> dict[str, Any]:
        criterion_of(self, setting)
        return {"h": constants.koenig_law_h(setting.k, self.n0, self.confidence, self.top)}

    def choose(self, state: State) -> Choice:
        return choice_of(ties.first(self.top, self._scores(state), state.priority), math.nan)


class _Pooling(TwoStage):
    _assumptions = "independent normal replications with a common variance"

    def _variance(self, state: State) -> Array:
        return state.moments.variance.mean()


@dataclasses.dataclass(frozen=True)
class BechhoferDunnettSobel(_Pooling, UnknownVariances):
    """Bechhofer, Dunnett and Sobel (1954), for one unknown variance. Proves PGS."""

    def _constants(self, setting: Setting) -> dict[str, Any]:
        t = constants.dunnett_t(setting.k, setting.k * (self.n0 - 1), self.confidence)
        return {"h": math.sqrt(2) * t}


@dataclasses.dataclass(frozen=True)
class ETSS(Rinott):
    """Chen and Kelton's (2000) enhanced two-stage selection. A heuristic, which proves nothing.

    It is Rinott's procedure with each first-stage gap from the best in place of δ, where larger.
    """

    proved = HEURISTIC

    def _variance(self, state: State) -> Array:
        gap = state.moments.mean.max() - state.moments.mean
        return state.moments.variance * (self.delta / jnp.maximum(gap, self.delta)) ** 2


@dataclasses.dataclass(frozen=True)
class ClarkYang(TwoStage, UnknownVariances):
    """Clark and Yang (1986), for common random numbers with any covariance. Proves PGS."""

    allows_crn, _pairs_over = True, "first stage"

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {"h": constants.clark_yang_t(setting.k, self.n0, self.confidence)}

    def _variance(self, state: State) -> Array:
        return pair_variances(state.pairs).max()


@dataclasses.dataclass(frozen=True)
class NelsonMatejcik(TwoStage, UnknownVariances):
    """Nelson and Matejcik (1995), for common random numbers. Proves PGS under sphericity."""

    allows_crn, _pairs_over = True, "first stage"
    _assumptions = (
        "jointly normal replications in which all differences have one variance (sphericity)"
    )

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {
            "h": constants.dunnett_t(setting.k, (setting.k - 1) * (self.n0 - 1), self.confidence)
        }

    def _variance(self, state: State) -> Array:
        # Twice the residual mean square of the two-way table is the mean of the S_ij².
        k = state.alive.size
        return pair_variances(state.pairs).sum() / (k * (k - 1))


class _Screening(TwoStage):
    proved = PCS_IN_ZONE

    @abc.abstractmethod
    def _yardstick(self, state: State) -> Array:
        """How far alternative i may trail j by chance: at [i, j], or one number for all pairs."""

    def _survivors(self, state: State) -> Array:
        allowance = self._yardstick(state) - self.delta
        return eliminate(state.moments.mean, state.moments.n, state.alive, allowance)[0]


@dataclasses.dataclass(frozen=True)
class NSGS(_Screening, UnknownVariances):
    """Nelson, Swann, Goldsman and Song (2001): screen, then Rinott, each with half the risk.

    Proves the PCS in the preference zone.
    """

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {
            "t": constants.nsgs_t(setting.k, self.n0, self.confidence),
            "h": constants.rinott_h(setting.k, self.n0, (1 + self.confidence) / 2),
        }

    def _yardstick(self, state: State) -> Array:
        variance = state.moments.variance
        return self.t * jnp.sqrt((variance[:, None] + variance) / self.n0)


@dataclasses.dataclass(frozen=True)
class GuptaKim(_Screening, _Pooling, UnknownVariances):
    """After Gupta and Kim (1982), for one unknown variance. Proves the PCS in the preference zone.

    Args:
        d: The screening constant; h then follows from the confidence. By default d = h.
    """

    d: Any = None

    def _constants(self, setting: Setting) -> dict[str, Any]:
        h = constants.gupta_kim_h(setting.k, self.n0, self.confidence, self.d)
        return {"h": h, "d": h if self.d is None else float(self.d)}

    def _yardstick(self, state: State) -> Array:
        return jnp.sqrt(self._variance(state) / self.n0) * self.d


@dataclasses.dataclass(frozen=True)
class TamhaneBechhofer(_Screening):
    """Tamhane and Bechhofer (1977), for one known `variance`. Proves PCS in the preference zone.

    Its stages are those that spend least at equal means, under a product bound on the PCS.
    """

    variance: Any = dataclasses.field(kw_only=True)

    _instead = "GuptaKim"

    def _constants(self, setting: Setting) -> dict[str, Any]:
        if np.ptp(self.variance):
            raise ValueError("TamhaneBechhofer needs one variance for all; for several use KN")
        c1, c2, d = constants.tamhane_bechhofer_constants(setting.k, self.confidence)
        sd = math.sqrt(self.variance[0])
        n0, more = (math.ceil(min((c * sd / self.delta) ** 2, 1e15)) for c in (c1, c2))
        return {"n0": n0, "size": n0 + more, "allowance": d * sd / math.sqrt(n0)}

    def _yardstick(self, state: State) -> Array:
        return jnp.asarray(self.allowance + self.delta)

    def _totals(self, state: State) -> Array:
        return self.size
