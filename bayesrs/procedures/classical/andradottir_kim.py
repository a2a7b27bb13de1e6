"""Andradóttir and Kim's procedure, which tests feasibility and compares means at once."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.data.moments import Moments
from bayesrs.numerics.arrays import AnyArray
from bayesrs.procedures.classical import constants
from bayesrs.procedures.classical.bound import BoundSequential
from bayesrs.procedures.classical.guarantees import PCS_IN_ZONE
from bayesrs.procedures.classical.settings import UnknownVariances
from bayesrs.procedures.classical.state import State, is_round_complete, triangle
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.setting import Setting

# This is below any mean, since outputs are at most 1e150 in size.
_INFEASIBLE_SCORE = -1e160


@dataclasses.dataclass(frozen=True)
class AndradottirKim(UnknownVariances):
    """This procedure, after Andradóttir and Kim's (2010) AK+, is for constraints with tolerances.

    It uses the allowance of `KN`, with `andradottir_kim_h_squared`, both between two means and
    between a constrained response and its limit. It drops an alternative that fails a constraint,
    or that has been beaten by one that has passed them all.

    It proves the PCS if the best alternative with the tolerances to spare leads by δ all others
    that are within them. With several constraints or common random numbers, the risk is divided
    by Bonferroni's inequality.

    Args:
        n0: First replications of each alternative; by default 10.
    """

    proved = PCS_IN_ZONE
    allows_crn = True
    takes_constraints = True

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

    def _bound_to(self, setting: Setting) -> "BoundAndradottirKim":
        if setting.constraints is None:
            raise ValueError("AndradottirKim is for constraints; without any, use KN")
        floor, tolerance = setting.constraints.limits
        if not tolerance.all():
            raise ValueError("AndradottirKim needs a positive tolerance for every constraint")
        h_squared = constants.andradottir_kim_h_squared(
            setting.k, self.n0, self.confidence, constraints=floor.size, crn=setting.crn
        )
        return BoundAndradottirKim(
            settings=self,
            delta=self.delta,
            n0=self.n0,
            pairs_over="first stage",
            h_squared=h_squared,
            floor=floor,
            tolerance=tolerance,
        )


class _Records(NamedTuple):
    """What a run has found so far. All but `beaten` have a column for each constraint.

    Attributes:
        constrained: The moments of the constrained responses.
        first_variances: Their variances in the first stage.
        passed: Whether the alternative has been found to meet the constraint.
        beaten: At [i, j], whether j has been found to beat i.
    """

    constrained: Moments
    first_variances: Array
    passed: Array
    beaten: Array


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundAndradottirKim(BoundSequential[_Records]):
    """Each constrained response is signed so that it must reach its `floor`."""

    h_squared: float
    floor: AnyArray
    tolerance: AnyArray

    separable = False
    takes_constraints = True

    def _start_extra(self, k: int, key: Array) -> _Records:
        shape = (k, self.floor.size)
        return _Records(
            constrained=Moments.empty(shape),
            first_variances=jnp.zeros(shape),
            passed=jnp.zeros(shape, bool),
            beaten=jnp.zeros((k, k), bool),
        )

    def absorb(self, state: State[_Records], values: Array, sampled: Array) -> State[_Records]:
        """The first column of `values` is the objective, and the constrained responses follow."""
        records = state.extra
        constrained = records.constrained.add(values[:, 1:], sampled[:, None])
        is_first_stage = constrained.n <= self.n0
        first_variances = jnp.where(is_first_stage, constrained.variance, records.first_variances)
        records = records._replace(constrained=constrained, first_variances=first_variances)
        return super().absorb(state, values[:, 0], sampled)._replace(extra=records)

    def _look(self, state: State[_Records]) -> tuple[State[_Records], Array]:
        # A round that the budget cut short decides nothing.
        is_complete = is_round_complete(state.n, state.alive)
        state = self._check_feasibility(state, is_complete)
        state = self._compare_means(state, is_complete)

        is_feasible = state.alive & state.extra.passed.all(axis=1)
        survivors = state.alive & ~(state.extra.beaten & is_feasible).any(axis=1)
        # Records made at different times can run in a circle, which would drop every feasible one.
        lost_all_feasible = is_feasible.any() & ~(survivors & is_feasible).any()
        best_feasible = state.best_of(state.mean, among=is_feasible)
        survivors |= state.only(best_feasible) & lost_all_feasible

        are_all_feasible = (is_feasible | ~survivors).all()
        is_finished = is_complete & (survivors.sum() <= 1) & are_all_feasible
        return state._replace(alive=survivors), is_finished

    def _check_feasibility(self, state: State[_Records], is_complete: Array) -> State[_Records]:
        """Record the constraints that are clearly met, and drop those who clearly fail one."""
        records = state.extra
        slack = records.constrained.mean - self.floor
        allowance = triangle(self.h_squared, records.first_variances, self.tolerance, state.n.max())
        passed = records.passed | (is_complete & (slack >= allowance))
        failed = is_complete & ~passed & (slack <= -allowance)
        alive = state.alive & ~failed.any(axis=1)
        return state._replace(alive=alive, extra=records._replace(passed=passed))

    def _compare_means(self, state: State[_Records], is_complete: Array) -> State[_Records]:
        """Record which survivors have clearly beaten which. No record is ever reversed."""
        records = state.extra
        # At [i, j] this is the lead of j over i.
        lead = state.mean - state.mean[:, None]
        wins_tie = (lead == 0) & (state.priority > state.priority[:, None])
        allowance = triangle(self.h_squared, state.pair_variances, self.delta, state.n.max())
        is_clear = ((lead > 0) | wins_tie) & (lead >= allowance)
        are_both_alive = state.alive & state.alive[:, None]
        beaten = records.beaten | (is_complete & is_clear & are_both_alive & ~records.beaten.T)
        return state._replace(extra=records._replace(beaten=beaten))

    def _scores(self, state: State[_Records]) -> Array:
        """Return the means of those that look feasible. The rest rank lower, by their violation."""
        records = state.extra
        shortfall = jnp.maximum(self.floor - records.constrained.mean, 0)
        violation = (~records.passed * shortfall / self.tolerance).max(axis=1)
        return jnp.where(violation > 0, _INFEASIBLE_SCORE * (1 + violation), state.mean)

    def choose(self, state: State[_Records]) -> Choice:
        best = super().choose(state).alternative
        return Choice(jnp.where(state.alive.any(), best, NOTHING))
