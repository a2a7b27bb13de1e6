"""The good selection procedure."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _fields
from bayesrs.numerics.arrays import AnyArray
from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.bound import BoundFrequentist
from bayesrs.procedures.classical.guarantees import PGS
from bayesrs.procedures.classical.settings import UnknownVariances
from bayesrs.procedures.classical.state import State, rounded_up
from bayesrs.procedures.setting import Setting

# Leaving pairs out is safe, and screening against the leaders alone costs O(k).
_LEADERS = 32
# This stands in for a divisor of zero, which constant outputs would give.
_TINY = 1e-300


@dataclasses.dataclass(frozen=True)
class GSP(UnknownVariances):
    """Ni, Ciocan, Henderson and Hunter's (2017) procedure screens in rounds, then runs Rinott's.

    Each part has half the risk, and it proves PGS. With v(r) = s_i²/n_i + s_j²/n_j after round r,
    it drops i if that trails j by more than η v(r) √((n0 − 1)/v(last round)), where η is `gsp_eta`.
    An alternative is screened against the 32 best means.

    Args:
        n0: First replications of each alternative, which fix its variance.
        batch: The mean replications of a survivor in a round. Each takes them in proportion to its
            standard deviation, over the square root of its cost.
        rounds: The most rounds of screening after the first stage.
    """

    n0: int = _fields.whole(50, least=2)
    batch: int = _fields.whole(100, least=1)
    rounds: int = _fields.whole(10, least=0)

    proved = PGS

    def _bound_to(self, setting: Setting) -> "BoundGSP":
        at_half_the_risk = (1 + self.confidence) / 2
        return BoundGSP(
            settings=self,
            delta=self.delta,
            n0=self.n0,
            batch=self.batch,
            rounds=self.rounds,
            eta=constants.gsp_eta(setting.k, self.n0, at_half_the_risk),
            h=constants.rinott_h(setting.k, self.n0, at_half_the_risk),
            cost=np.asarray(setting.unit_costs),
        )


class _Plan(NamedTuple):
    """The plan of the round that is being run.

    Attributes:
        round_number: The first stage is round 0, and Rinott's stage follows the last round.
        first_variance: Each alternative's variance in the first stage.
        totals: The replications that each survivor is to have by the end of the round.
    """

    round_number: Array
    first_variance: Array
    totals: Array


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundGSP(BoundFrequentist[_Plan]):
    """`eta` is for screening, `h` is Rinott's, and `cost` is relative to the mean cost."""

    batch: int
    rounds: int
    eta: float
    h: float
    cost: AnyArray

    traced = ("n0", "batch", "rounds")

    def _start_extra(self, k: int, key: Array) -> _Plan:
        totals = jnp.full(k, self.n0, jnp.int64)
        return _Plan(round_number=jnp.int64(0), first_variance=jnp.zeros(k), totals=totals)

    def request(self, state: State[_Plan], room: Array) -> Array:
        return self._replications_due(state)

    def review(self, state: State[_Plan]) -> tuple[State[_Plan], Array]:
        is_round_over = ~self._replications_due(state).any()
        is_screening = state.extra.round_number <= self.rounds
        state = lax.cond(is_round_over & is_screening, self._end_round, lambda state: state, state)
        return state, ~self._replications_due(state).any() | (state.alive.sum() == 1)

    def _replications_due(self, state: State[_Plan]) -> Array:
        return state.alive * jnp.maximum(state.extra.totals - state.n, 0)

    def _end_round(self, state: State[_Plan]) -> State[_Plan]:
        """Screen the survivors, and plan the next round or Rinott's stage."""
        plan = state.extra
        variance = jnp.where(plan.round_number == 0, state.variance, plan.first_variance)
        weight = jnp.sqrt(variance / self.cost)
        batches = rounded_up(self.batch * weight / jnp.maximum(weight.mean(), _TINY))
        alive = self._survivors(state, variance, batches)

        rinott_totals = rounded_up(variance * (self.h / self.delta) ** 2, least=plan.totals)
        totals = jnp.where(plan.round_number < self.rounds, plan.totals + batches, rinott_totals)
        plan = _Plan(round_number=plan.round_number + 1, first_variance=variance, totals=totals)
        return state._replace(alive=alive, extra=plan)

    def _survivors(self, state: State[_Plan], variance: Array, batches: Array) -> Array:
        mean = jnp.where(state.alive, state.mean, -jnp.inf)
        leading_means, leaders = lax.top_k(mean, min(_LEADERS, state.k))

        def difference_variance(round_number: Array | int) -> Array:
            """Return v(r), with a row for each alternative and a column for each leader."""
            mean_variance = variance / (self.n0 + round_number * batches)
            return mean_variance[:, None] + mean_variance[leaders]

        now = difference_variance(state.extra.round_number)
        at_last = jnp.maximum(difference_variance(self.rounds), _TINY)
        allowance = self.eta * now * jnp.sqrt((self.n0 - 1) / at_last)
        return state.alive & (mean >= (leading_means - allowance).max(axis=1))
