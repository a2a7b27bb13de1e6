"""Procedures that drop an alternative when it trails another by more than a shrinking allowance."""

import abc
import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesrs import _checks, _fields
from bayesrs.numerics.arrays import AnyArray
from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.arguments import risk_of_each_rival
from bayesrs.procedures.classical.bound import BoundSequential, budget_for_ties
from bayesrs.procedures.classical.guarantees import (
    ASYMPTOTIC_PCS,
    ASYMPTOTIC_PGS,
    PCS,
    PCS_IN_ZONE,
    PGS,
)
from bayesrs.procedures.classical.settings import (
    BoundedOutputs,
    OptionalVariances,
    UnknownVariances,
)
from bayesrs.procedures.classical.state import State, eliminate, triangle
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.setting import Setting

_FINITE_VARIANCE = "replications of finite variance"


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundElimination(BoundSequential[None]):
    """Each round samples every survivor once, and drops those that trail by more than an allowance.

    Attributes:
        stops_at_delta: Whether the run ends once the allowance has fallen to δ. An allowance that
            takes no account of δ never closes.
    """

    stops_at_delta: bool = False

    @abc.abstractmethod
    def _allowance(self, state: State[None], n: Array) -> Array:
        """Return how far mean i may trail mean j after n rounds: a matrix, or one for all pairs."""

    def _start_extra(self, k: int, key: Array) -> None:
        return None

    def _look(self, state: State[None]) -> tuple[State[None], Array]:
        allowance = self._allowance(state, state.n.max())
        close_enough = self.delta if self.stops_at_delta else 0.0
        alive, is_finished = eliminate(
            state.mean, state.n, state.alive, allowance, close_enough=close_enough
        )
        return state._replace(alive=alive), is_finished


def _independent_pair_variances(variance: AnyArray) -> Array:
    """Return σ_i² + σ_j², the variance of each difference of independent alternatives."""
    return (variance[:, None] + variance) * (1 - jnp.eye(variance.size))


@dataclasses.dataclass(frozen=True)
class KN(OptionalVariances):
    """Kim and Nelson's (2001) procedure proves the PCS in the preference zone, with CRN too.

    After n rounds it drops each i that trails some j by more than max(0, h²S²/(2δn) − δ/2), where
    S² is the first-stage variance of their difference and h² is `kn_h_squared`.

    Args:
        n0: First replications of each alternative; by default 10, or 1 with known variances.
        variance: The variances, if known and the replications are independent.
    """

    proved = PCS_IN_ZONE
    allows_crn = True

    def _bound_to(self, setting: Setting) -> "BoundKN":
        n0 = self._checked_n0()
        if self.variance is None:
            return BoundKN(
                settings=self,
                delta=self.delta,
                n0=n0,
                pairs_over="first stage",
                h_squared=constants.kn_h_squared(setting.k, n0, self.confidence),
            )
        variance = self.variances_in(setting)
        return BoundKN(
            settings=self,
            delta=self.delta,
            n0=n0,
            h_squared=constants.kn_h_squared(setting.k, None, self.confidence),
            variance=variance,
            is_variance_common=bool(np.ptp(variance) == 0),
        )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundKN(BoundElimination):
    """With a known `variance` that is common, one allowance serves all pairs, at a cost of O(k)."""

    h_squared: float
    variance: AnyArray | None = None
    is_variance_common: bool = False

    def _allowance(self, state: State[None], n: Array) -> Array:
        return triangle(self.h_squared, self._pair_variances(state), self.delta, n)

    def _pair_variances(self, state: State[None]) -> AnyArray:
        if self.variance is None:
            return state.pair_variances
        if self.is_variance_common:
            return 2 * self.variance[0]
        return _independent_pair_variances(self.variance)


@dataclasses.dataclass(frozen=True)
class Paulson(OptionalVariances):
    """Paulson's (1964) procedure, with λ = δ/4, is for a known `variance`.

    After n rounds it drops those that trail the best mean by more than a/n − λ, where a is
    `paulson_a`. Of unequal variances the largest is used. It proves the PCS in the preference zone.
    """

    proved = PCS_IN_ZONE
    _without_a_variance = "KN"

    def _bound_to(self, setting: Setting) -> "BoundPaulson":
        variance = self.variances_in(setting).max()
        a = constants.paulson_a(setting.k, self.delta, variance, self.confidence)
        return BoundPaulson(settings=self, delta=self.delta, n0=self._checked_n0(), a=a)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundPaulson(BoundElimination):
    a: float

    def _allowance(self, state: State[None], n: Array) -> Array:
        return self.a / n - self.delta / 4


@dataclasses.dataclass(frozen=True)
class KNPlusPlus(UnknownVariances):
    """Goldsman, Kim, Marshall and Nelson's (2002) KN++ is KN with variances kept up to date.

    After n rounds it has h² = (n − 1)((2β)^(−2/(n−1)) − 1), where β is each rival's share of the
    risk. It proves the PCS in the preference zone only as δ → 0. This is its form for independent
    replications of each alternative, not for one long series.
    """

    proved = ASYMPTOTIC_PCS
    allows_crn = True
    _assumptions = _FINITE_VARIANCE

    def _bound_to(self, setting: Setting) -> "BoundKNPlusPlus":
        if setting.crn:
            beta = (1 - self.confidence) / (setting.k - 1)
        else:
            beta = risk_of_each_rival(setting.k, self.confidence)
        return BoundKNPlusPlus(
            settings=self,
            delta=self.delta,
            n0=self.n0,
            pairs_over="all" if setting.crn else None,
            limiting_h_squared=-2 * math.log(2 * beta),
        )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundKNPlusPlus(BoundElimination):
    """The h² of KN++ falls to `limiting_h_squared`, which is −2 log(2β), as the rounds go on."""

    limiting_h_squared: float

    def _allowance(self, state: State[None], n: Array) -> Array:
        h_squared = (n - 1) * jnp.expm1(self.limiting_h_squared / (n - 1))
        if state.pairs is None:
            variances = _independent_pair_variances(state.variance)
        else:
            variances = state.pair_variances
        return triangle(h_squared, variances, self.delta, n)


@dataclasses.dataclass(frozen=True)
class IndifferenceZoneFree(UnknownVariances):
    """Fan, Hong and Nelson's (2016) procedure needs no δ. It proves the PCS only as n0 grows.

    After n rounds it drops each i that trails some j by more than √((t + 1)(c + log(t + 1)))/t.
    Here t = n/S², S² is the current variance of their difference, and c = −2 log(2α/(k − 1)) with
    α = 1 − confidence.

    With δ > 0 it also stops once no survivor can be told from another by δ, and proves PGS in the
    same limit. With δ = 0 tied means keep it going to its budget.

    Args:
        scale: The size of difference at which its boundary is about tightest. The paper's is 1,
            which makes the run depend on the output's units.
    """

    delta: float = 0.0
    scale: float = _fields.checked(_checks.positive, 1.0)

    takes_zero_delta = True
    allows_crn = True
    _assumptions = _FINITE_VARIANCE

    @property
    def proved(self) -> str:
        return ASYMPTOTIC_PGS if self.delta else ASYMPTOTIC_PCS

    def _claim(self, outcome: Outcome) -> str:
        aim = f"within {self.delta:g} of the best" if self.delta else "the best"
        return (
            f"it is proved to select {aim} with probability {self.confidence:g} only in the limit "
            f"of close means and a large n0. This assumes {self._assumptions}"
        )

    def _bound_to(self, setting: Setting) -> "BoundIndifferenceZoneFree":
        return BoundIndifferenceZoneFree(
            settings=self,
            delta=self.delta,
            n0=self.n0,
            pairs_over="all",
            default_budget=None if self.delta else budget_for_ties(setting, self.n0),
            stops_at_delta=True,
            c=constants.kn_h_squared(setting.k, None, self.confidence),
            scale=self.scale,
        )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundIndifferenceZoneFree(BoundElimination):
    c: float
    scale: float

    def _allowance(self, state: State[None], n: Array) -> Array:
        time = n * self.scale**2 / state.pair_variances
        boundary = jnp.sqrt((time + 1) * (self.c + jnp.log1p(time)))
        # A difference without variance is known exactly.
        return jnp.where(jnp.isinf(time), 0.0, self.scale * boundary / time)


@dataclasses.dataclass(frozen=True)
class SuccessiveElimination(BoundedOutputs):
    """Even-Dar, Mannor and Mansour's (2006) procedure is for bounded outputs of any law.

    After n rounds it drops those that trail the best mean by more than two half-widths. A
    half-width is √(log(π²kn²/(6α))/(2n)) times the width of the bounds, with α = 1 − confidence.
    It proves PGS. With δ = 0 it proves the PCS, and tied means keep it going to its budget.

    Args:
        bounds: The least and greatest possible output.
        tight: Whether to take the narrower bands that Hoeffding's inequality allows, with the same
            guarantee and under half the replications. False gives the paper's √(log(5kn²/α)/n).
    """

    tight: bool = _fields.checked(_checks.flag, True)

    takes_zero_delta = True

    @property
    def proved(self) -> str:
        return PGS if self.delta else PCS

    def _bound_to(self, setting: Setting) -> "BoundSuccessiveElimination":
        factor = math.pi**2 / 6 if self.tight else 5
        return BoundSuccessiveElimination(
            settings=self,
            delta=self.delta,
            default_budget=None if self.delta else budget_for_ties(setting),
            stops_at_delta=True,
            output_range=self._output_range,
            inverse_risk=factor * setting.k / (1 - self.confidence),
            tail_rate=2 if self.tight else 1,
        )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundSuccessiveElimination(BoundElimination):
    """The half-width w after n rounds solves exp(−tail_rate n w²) = 1/(inverse_risk n²).

    Attributes:
        output_range: The width of the bounds, which is the unit of w.
        inverse_risk: One over the risk that each alternative is allowed in the first round.
        tail_rate: The constant in the bound on a mean's tail. Hoeffding's is 2.
    """

    output_range: float
    inverse_risk: float
    tail_rate: int

    def _allowance(self, state: State[None], n: Array) -> Array:
        half_width = jnp.sqrt(jnp.log(self.inverse_risk * n * n) / (self.tail_rate * n))
        return 2 * self.output_range * half_width
