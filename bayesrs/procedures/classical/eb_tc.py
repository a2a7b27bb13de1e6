"""EB-TC, which samples the empirical best or its challenger of least transportation cost."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bayesrs.numerics.arrays import AnyArray
from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.bound import BoundSequential
from bayesrs.procedures.classical.guarantees import PGS
from bayesrs.procedures.classical.settings import RequiredVariances
from bayesrs.procedures.classical.state import State
from bayesrs.procedures.setting import Setting


@dataclasses.dataclass(frozen=True)
class EBTC(RequiredVariances):
    """Jourdan, Degenne and Kaufmann's (2023) EB-TC is for a known `variance`. It proves PGS.

    It samples the best mean b or its challenger, which is the rival i with the smallest
    z = (x̄_b − x̄_i + δ)/√(σ_b²/n_b + σ_i²/n_i). It stops at Kaufmann and Koolen's threshold,
    z² ≥ 4c + 8 log(4 + log(N/2)), where N is the total so far and c is `kaufmann_koolen_c`.

    The paper tracks the shares of the two for each pair; this does so for each challenger, which
    needs O(k) memory. With unknown variances use `Bayesian(allocation="eb-tc")`.
    """

    proved = PGS
    _without_a_variance = "Guaranteed"

    def _bound_to(self, setting: Setting) -> "BoundEBTC":
        return BoundEBTC(
            settings=self,
            delta=self.delta,
            variance=self.variances_in(setting),
            c=constants.kaufmann_koolen_c(setting.k, self.confidence),
        )


class _Turns(NamedTuple):
    """The tracking that shares the replications between leader and challenger.

    Attributes:
        due: Each alternative's shares as a challenger so far, less the turns that it has had.
        following: The alternative to sample next.
    """

    due: Array
    following: Array


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundEBTC(BoundSequential[_Turns]):
    variance: AnyArray
    c: float

    def _start_extra(self, k: int, key: Array) -> _Turns:
        return _Turns(due=jnp.zeros(k), following=jnp.int64(0))

    def _look(self, state: State[_Turns]) -> tuple[State[_Turns], Array]:
        mean = state.mean
        mean_variance = jnp.asarray(self.variance) / state.n
        leader = state.best_of(mean)
        z = (mean[leader] - mean + self.delta) / jnp.sqrt(mean_variance[leader] + mean_variance)
        challenger = state.best_of((-z).at[leader].set(-jnp.inf))

        share = mean_variance[challenger] / (mean_variance[challenger] + mean_variance[leader])
        due = state.extra.due[challenger] + share
        is_challengers_turn = due >= 0
        turns = _Turns(
            due=state.extra.due.at[challenger].set(due - is_challengers_turn),
            following=jnp.where(is_challengers_turn, challenger, leader),
        )

        threshold = jnp.sqrt(4 * self.c + 8 * jnp.log(4 + jnp.log(state.n.sum() / 2)))
        return state._replace(extra=turns), z[challenger] >= threshold

    def _next_batch(self, state: State[_Turns]) -> Array:
        return state.only(state.extra.following).astype(jnp.int64)
