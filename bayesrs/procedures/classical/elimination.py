"""Procedures that drop an alternative when it trails another by more than a shrinking allowance."""

import abc
import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesrs import _checks, _fields
from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.base import (
    ASYMPTOTIC_PCS,
    ASYMPTOTIC_PGS,
    PCS,
    PCS_IN_ZONE,
    PGS,
    Bounded,
    State,
    UnknownVariances,
    pair_variances,
)
from bayesrs.procedures.classical.sequential import KnownOrNot, Sequential
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.setting import Setting


def eliminate(
    mean: Array, n: Array, alive: Array, allowance: Array, enough: ArrayLike = 0.0
) -> tuple[Array, Array]:
    """Who survives a round, and whether that is the end: one is left, or no allowance is wider
    than `enough`. Mean i may trail mean j by allowance[i, j], or by one number for all pairs."""
    allowance, mean = jnp.maximum(allowance, 0), jnp.where(alive, mean, -jnp.inf)
    bar = mean.max() - allowance if allowance.ndim == 0 else (mean - allowance).max(axis=1)
    # A round that the budget cut short decides nothing.
    whole = (jnp.where(alive, n, n.max()) == n.max()).all()
    alive = alive & ((mean >= bar) | ~whole)
    # Exact ties outlive their allowance.
    wide = allowance > enough
    still_open = wide if allowance.ndim == 0 else (wide & alive & alive[:, None]).any()
    return alive, whole & ((alive.sum() == 1) | ~still_open)


def triangle(h_squared: Any, variance: Array, zone: Any, rounds: Array) -> Array:
    """Kim and Nelson's allowance for a mean of `rounds` values, which closes in the end."""
    return jnp.maximum(h_squared * variance / (2 * zone * rounds) - zone / 2, 0)


class _Eliminating(Sequential):
    proved = PCS_IN_ZONE

    @abc.abstractmethod
    def _allowance(self, state: State, rounds: Array) -> Array:
        """How far mean i may trail mean j: a matrix, or one number for all pairs."""

    def _look(self, state: State) -> tuple[State, Array]:
        n, mean = state.moments.n, state.moments.mean
        # An allowance that takes no account of δ never closes, and need only fall to δ.
        enough = self.delta if self.takes_zero_delta else 0.0
        alive, finished = eliminate(mean, n, state.alive, self._allowance(state, n.max()), enough)
        return state._replace(alive=alive), finished


def _summed(variance: Array) -> Array:
    """The variance of each difference of independent alternatives."""
    return (variance[:, None] + variance) * (1 - jnp.eye(variance.size))


@dataclasses.dataclass(frozen=True)
class KN(_Eliminating, KnownOrNot):
    """Kim and Nelson (2001). Proves the PCS in the preference zone, with CRN too.

    Args:
        n0: First replications of each alternative; by default 10, or 1 with known variances.
        variance: The variances, if known and the replications are independent.
    """

    allows_crn = True

    def _constants(self, setting: Setting) -> dict[str, Any]:
        known = self.variance is not None
        h_squared = constants.kn_h_squared(setting.k, None if known else self.n0, self.confidence)
        if not known:
            return {"h_squared": h_squared, "_pairs_over": "first stage"}
        return {"h_squared": h_squared, "common": bool(np.ptp(self.variance) == 0)}

    def _allowance(self, state: State, rounds: Array) -> Array:
        if self.variance is None:
            variances = pair_variances(state.pairs)
        elif self.common:
            variances = 2 * self.variance[0]
        else:
            variances = _summed(self.variance)
        return triangle(self.h_squared, variances, self.delta, rounds)


@dataclasses.dataclass(frozen=True)
class Paulson(_Eliminating, KnownOrNot):
    """Paulson (1964), with λ = δ/4, for a known `variance`. Proves the PCS in the preference zone.

    Of unequal variances the largest is used.
    """

    _instead = "KN"

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {
            "a": constants.paulson_a(setting.k, self.delta, self.variance.max(), self.confidence)
        }

    def _allowance(self, state: State, rounds: Array) -> Array:
        return self.a / rounds - self.delta / 4


class _Updating(_Eliminating, UnknownVariances):
    """Its variances are estimated anew at every round, so its guarantee is asymptotic."""

    allows_crn = True
    _assumptions = "replications of finite variance"

    def _variances(self, state: State) -> Array:
        return pair_variances(state.pairs) if state.pairs else _summed(state.moments.variance)


@dataclasses.dataclass(frozen=True)
class KNPlusPlus(_Updating):
    """Goldsman, Kim, Marshall and Nelson's (2002) KN++: KN with variances that are kept up to date.

    Proves the PCS in the preference zone only as δ → 0. This is its form for independent
    replications of each alternative, not for one long series.
    """

    proved = ASYMPTOTIC_PCS

    def _constants(self, setting: Setting) -> dict[str, Any]:
        each = constants.risk_of_each_rival(setting.k, self.confidence)
        each = (1 - self.confidence) / (setting.k - 1) if setting.crn else each
        return {"_pairs_over": "all" * setting.crn, "limiting": -2 * math.log(2 * each)}

    def _allowance(self, state: State, rounds: Array) -> Array:
        h_squared = (rounds - 1) * jnp.expm1(self.limiting / (rounds - 1))
        return triangle(h_squared, self._variances(state), self.delta, rounds)


@dataclasses.dataclass(frozen=True)
class IndifferenceZoneFree(_Updating):
    """Fan, Hong and Nelson (2016), which needs no δ. Proves the PCS only as n0 grows.

    With δ > 0 it also stops once no survivor can be told from another by δ, and proves PGS in the
    same limit. With δ = 0 tied means keep it going to its budget.

    Args:
        scale: The size of difference at which its boundary is about tightest. The paper's is 1,
            which makes the run depend on the output's units.
    """

    delta: float = 0.0
    scale: float = _fields.checked(_checks.positive, 1.0)

    takes_zero_delta = True

    @property
    def proved(self) -> str:  # type: ignore[override]
        return ASYMPTOTIC_PGS if self.delta else ASYMPTOTIC_PCS

    def _claim(self, outcome: Outcome) -> str:
        aim = f"within {self.delta:g} of the best" if self.delta else "the best"
        return (
            f"it is proved to select {aim} with probability {self.confidence:g} only in the limit "
            f"of close means and a large n0. This assumes {self._assumptions}"
        )

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {"_pairs_over": "all", "c": constants.kn_h_squared(setting.k, None, self.confidence)}

    def _allowance(self, state: State, rounds: Array) -> Array:
        time = rounds * self.scale**2 / self._variances(state)
        boundary = jnp.sqrt((time + 1) * (self.c + jnp.log1p(time)))
        return jnp.where(jnp.isinf(time), 0.0, self.scale * boundary / time)


@dataclasses.dataclass(frozen=True)
class SuccessiveElimination(_Eliminating, Bounded):
    """Even-Dar, Mannor and Mansour (2006), for bounded outputs of any law. Proves PGS.

    With δ = 0 it proves the PCS, and tied means keep it going to its budget.

    Args:
        bounds: The least and greatest possible output.
        tight: Whether to take the narrower bands that Hoeffding's inequality allows, with the same
            guarantee and under half the replications. False gives the paper's.
    """

    tight: bool = _fields.checked(_checks.flag, True)

    n0, takes_zero_delta = 1, True

    @property
    def proved(self) -> str:  # type: ignore[override]
        return PGS if self.delta else PCS

    def _constants(self, setting: Setting) -> dict[str, Any]:
        return {"odds": (math.pi**2 / 6 if self.tight else 5) * setting.k / (1 - self.confidence)}

    def _allowance(self, state: State, rounds: Array) -> Array:
        half_width = jnp.sqrt(jnp.log(self.odds * rounds * rounds) / ((1 + self.tight) * rounds))
        return 2 * self._width * half_width
