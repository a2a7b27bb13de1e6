"""Two-stage procedures that eliminate the clearly inferior alternatives after the first stage."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.guarantees import PCS_IN_ZONE
from bayesrs.procedures.classical.sample_sizes import LARGEST_SIZE
from bayesrs.procedures.classical.settings import RequiredVariances, UnknownVariances
from bayesrs.procedures.classical.state import State, eliminate
from bayesrs.procedures.classical.two_stage import (
    COMMON_VARIANCE,
    BoundPooled,
    BoundRinott,
    BoundTwoStage,
    Stages,
)
from bayesrs.procedures.setting import Setting


def _screened(state: State[Stages], allowance: Array) -> Array:
    survivors, _ = eliminate(state.mean, state.n, state.alive, allowance)
    return survivors


@dataclasses.dataclass(frozen=True)
class NSGS(UnknownVariances):
    """Nelson, Swann, Goldsman and Song's (2001) procedure screens, and then runs Rinott's.

    Each part has half the risk. Alternative i survives if it trails no j by more than
    max(0, t √((s_i² + s_j²)/n0) − δ), where t is `nsgs_t`. It proves the PCS in the preference
    zone.
    """

    proved = PCS_IN_ZONE

    def _bound_to(self, setting: Setting) -> "BoundNSGS":
        at_half_the_risk = (1 + self.confidence) / 2
        return BoundNSGS(
            settings=self,
            delta=self.delta,
            n0=self.n0,
            t=constants.nsgs_t(setting.k, self.n0, self.confidence),
            h=constants.rinott_h(setting.k, self.n0, at_half_the_risk),
        )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundNSGS(BoundRinott):
    t: float

    def _survivors(self, state: State[Stages]) -> Array:
        variance = state.variance
        half_width = self.t * jnp.sqrt((variance[:, None] + variance) / self.n0)
        return _screened(state, allowance=half_width - self.delta)


@dataclasses.dataclass(frozen=True)
class GuptaKim(UnknownVariances):
    """This procedure, after Gupta and Kim (1982), is for one unknown variance.

    With s² the first stage's pooled variance, it keeps those within max(0, d s/√n0 − δ) of the best
    mean, and takes max(n0, ⌈(h s/δ)²⌉) replications of each of them; h is `gupta_kim_h`. It proves
    the PCS in the preference zone.

    Args:
        d: The screening constant; h then follows from the confidence. By default d = h.
    """

    d: float | None = None

    proved = PCS_IN_ZONE
    _assumptions = COMMON_VARIANCE

    def _bound_to(self, setting: Setting) -> "BoundGuptaKim":
        h = constants.gupta_kim_h(setting.k, self.n0, self.confidence, self.d)
        d = h if self.d is None else float(self.d)
        return BoundGuptaKim(settings=self, delta=self.delta, n0=self.n0, h=h, d=d)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundGuptaKim(BoundPooled):
    d: float

    def _survivors(self, state: State[Stages]) -> Array:
        half_width = jnp.sqrt(self._s_squared(state) / self.n0) * self.d
        return _screened(state, allowance=half_width - self.delta)


@dataclasses.dataclass(frozen=True)
class TamhaneBechhofer(RequiredVariances):
    """Tamhane and Bechhofer's (1977) procedure is for one known `variance`.

    It takes n0 = ⌈(c1 σ/δ)²⌉ replications of each, keeps those within dσ/√n0 of the best mean, and
    takes ⌈(c2 σ/δ)²⌉ more of each of them. The `tamhane_bechhofer_constants` are those that spend
    least at equal means, under a product bound on the PCS. It proves the PCS in the preference
    zone.
    """

    proved = PCS_IN_ZONE
    _without_a_variance = "GuptaKim"

    def _bound_to(self, setting: Setting) -> "BoundTamhaneBechhofer":
        variance = self.variances_in(setting)
        if np.ptp(variance):
            raise ValueError("TamhaneBechhofer needs one variance for all; for several use KN")
        sd = math.sqrt(variance[0])
        c1, c2, d = constants.tamhane_bechhofer_constants(setting.k, self.confidence)

        def stage_size(c: float) -> int:
            return math.ceil(min((c * sd / self.delta) ** 2, LARGEST_SIZE))

        n0 = stage_size(c1)
        return BoundTamhaneBechhofer(
            settings=self,
            delta=self.delta,
            n0=n0,
            size=n0 + stage_size(c2),
            allowance=d * sd / math.sqrt(n0),
        )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundTamhaneBechhofer(BoundTwoStage):
    """Those within `allowance` of the best first-stage mean get `size` replications in all."""

    size: int
    allowance: float

    traced = ("n0", "size")

    def _survivors(self, state: State[Stages]) -> Array:
        return _screened(state, jnp.asarray(self.allowance))

    def _totals(self, state: State[Stages]) -> int:
        return self.size
