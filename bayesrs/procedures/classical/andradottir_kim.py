"""Kim and Nelson's triangles, for feasibility and for the objective at once."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.data.moments import Moments
from bayesrs.numerics import ties
from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.base import PCS_IN_ZONE, State, UnknownVariances, pair_variances
from bayesrs.procedures.classical.elimination import triangle
from bayesrs.procedures.classical.sequential import Sequential
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.setting import Setting


class _Own(NamedTuple):
    others: Moments
    variances: Array
    """Of the constrained responses, in the first stage."""
    passed: Array
    beaten: Array
    """[i, j] is whether j has been seen to beat i."""


@dataclasses.dataclass(frozen=True)
class AndradottirKim(UnknownVariances, Sequential):
    """After Andradóttir and Kim's (2010) AK+, for constraints that each have a tolerance.

    It proves the PCS if the best alternative with the tolerances to spare leads by δ all others
    that are within them. With several constraints or common random numbers, the risk is divided
    by Bonferroni's inequality.

    Args:
        n0: First replications of each alternative; by default 10.
    """

    allows_crn = takes_constraints = True
    _pairs_over = "first stage"
    proved = PCS_IN_ZONE

    def guarantee(self, outcome: Outcome) -> str:
        if outcome.is_doubted:
            return super().guarantee(outcome)
        verdict = f"selected {outcome.name}" if outcome.found else "found nothing feasible"
        return (
            f"AndradottirKim {verdict} under {outcome.constraints}. Over repeated runs, with "
            f"probability at least {self.confidence:g}, it is proved to select the best "
            f"alternative that has the tolerance to spare if that leads by {self.delta:g} all "
            "others within the tolerance, and to find nothing if none is within it. This assumes "
            "jointly normal replications. Nothing is proved for other means."
        )

    def _constants(self, setting: Setting) -> dict[str, Any]:
        if setting.constraints is None:
            raise ValueError("AndradottirKim is for constraints; without any, use KN")
        floor, tolerance = setting.constraints.limits
        if not tolerance.all():
            raise ValueError("AndradottirKim needs a positive tolerance for every constraint")
        h_squared = constants.andradottir_kim_h_squared(
            setting.k, self.n0, self.confidence, floor.size, setting.crn
        )
        return {"h_squared": h_squared, "floor": floor, "tolerance": tolerance}

    def _own_start(self, k: int, key: Array) -> _Own:
        shape = k, self.floor.size
        rest = jnp.zeros(shape), jnp.zeros(shape, bool), jnp.zeros((k, k), bool)
        return _Own(Moments.empty(shape), *rest)

    def absorb(self, state: State, values: Array, sampled: Array) -> State:
        own, others = state.own, state.own.others.add(values[:, 1:], sampled[:, None])
        variances = jnp.where(others.n <= self.n0, others.variance, own.variances)
        own = own._replace(others=others, variances=variances)
        return super().absorb(state, values[:, 0], sampled)._replace(own=own)

    def _look(self, state: State) -> tuple[State, Array]:
        own, n, mean = state.own, state.moments.n, state.moments.mean
        # A round that the budget cut short decides nothing.
        whole = (jnp.where(state.alive, n, n.max()) == n.max()).all()
        slack = own.others.mean - self.floor
        allowance = triangle(self.h_squared, own.variances, self.tolerance, n.max())
        passed = own.passed | ((slack >= allowance) & whole)
        alive = state.alive & ~(whole & ~passed & (slack <= -allowance)).any(axis=1)
        lead = mean - mean[:, None]
        ahead = (lead > 0) | ((lead == 0) & (state.priority > state.priority[:, None]))
        needed = triangle(self.h_squared, pair_variances(state.pairs), self.delta, n.max())
        clear = ahead & (lead >= needed)
        beaten = own.beaten | (whole & clear & alive & alive[:, None] & ~own.beaten.T)
        feasible = alive & passed.all(axis=1)
        left = alive & ~(beaten & feasible).any(axis=1)
        # Records made at different times can run in a circle.
        best = ties.argmax(jnp.where(feasible, mean, -jnp.inf), state.priority)
        left |= (jnp.arange(n.size) == best) & feasible.any() & ~(left & feasible).any()
        state = state._replace(alive=left, own=own._replace(passed=passed, beaten=beaten))
        return state, whole & (left.sum() <= 1) & (left <= feasible).all()

    def _scores(self, state: State) -> Array:
        own = state.own
        short = (~own.passed * jnp.maximum(self.floor - own.others.mean, 0) / self.tolerance).max(1)
        return jnp.where(short > 0, -1e160 * (1 + short), state.moments.mean)

    def choose(self, state: State) -> Choice:
        return Choice(jnp.where(state.alive.any(), super().choose(state).alternative, NOTHING))
