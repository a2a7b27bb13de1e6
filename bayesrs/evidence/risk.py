"""How a proof's risk is shared out, and what limits on the constrained means then show."""

import math
from typing import NamedTuple

from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import Relative
from bayesrs.criteria.limits import FEASIBLE, RIVAL, SELECTABLE, Limits
from bayesrs.data.problem import SelectionProblem
from bayesrs.numerics.arrays import AnyArray

# A relative δ is a share of a mean's size. This share of the risk goes to limits on that size,
# which is soon known well.
_SHARE_FOR_SIZE = 0.05


def level_for_all(means: int, risk: float) -> float:
    """Return the level at which limits on both sides of so many means hold all at once."""
    return math.log(2 * means / risk)


def level_for_claims(criterion: BoundCriterion, problem: SelectionProblem, risk: float) -> float:
    """Return the level that shares the risk among the limits that a wrong claim could rest on.

    See "Any other criterion" and "Scenarios" in `docs/proofs.md`.
    """
    across = problem.across
    scenarios = 1 if across is None else across.count
    is_worst_case = across is not None and across.weights is None
    # A worst case's lower limit is wrong only if that of the truly worst scenario is. But a gain
    # over a control has limits on every side, and must agree with the proof.
    below = 1 if is_worst_case and criterion.control is None else scenarios
    limit_count = criterion.limits_at_stake(
        len(problem.designs), len(problem.columns), above=scenarios, below=below
    )
    return math.log(limit_count / risk)


class RiskShares(NamedTuple):
    """The parts into which a ranking's risk is split.

    See "Constraints", "A relative δ" and "A control" in `docs/proofs.md`.

    Attributes:
        comparisons: The risk for the comparisons of the objective with the true best. Those with
            a control have as much again.
        constraint_level: The level for a limit on a constrained response, if there are any.
        size_level: The level for a limit on the objective, if δ is relative.
    """

    comparisons: float
    constraint_level: float | None
    size_level: float | None

    @classmethod
    def of(cls, best: Best, risk: float, *, k: int, paired: bool) -> "RiskShares":
        size_level = None
        if isinstance(best.delta, Relative):
            size_level = level_for_all(k, _SHARE_FOR_SIZE * risk)
            risk = (1 - _SHARE_FOR_SIZE) * risk
        controls = 0 if best.control is None else 1
        if best.limits is None:
            return cls(risk / (1 + controls), None, size_level)

        # The risk is split among confidence limits: one for each alternative outside the best m,
        # and one per constraint for each of the best m and for a control.
        outsiders = k - best.top
        limit_count = outsiders + (best.top + controls) * best.limits.floor.size
        if paired:
            # An outsider errs in one way at most, so its limit and its comparisons share one risk.
            risk_per_limit = risk / limit_count
            comparisons = risk_per_limit * outsiders
        else:
            risk_per_limit = risk / 2 / limit_count
            comparisons = risk / 2
        return cls(comparisons / (1 + controls), -math.log(risk_per_limit), size_level)


class Verdicts(NamedTuple):
    """What the limits on the constrained responses prove, as masks of the alternatives.

    Attributes:
        selectable: Those that are proved to meet every constraint to within its tolerance.
        rival: Those that may meet every constraint with its tolerance to spare.
        may_be_feasible: Those that are not proved to miss a constraint.
    """

    selectable: AnyArray
    rival: AnyArray
    may_be_feasible: AnyArray

    @classmethod
    def of(cls, lower: AnyArray, upper: AnyArray, limits: Limits) -> "Verdicts":
        return cls(
            selectable=limits.met(lower, SELECTABLE),
            rival=limits.met(upper, RIVAL),
            may_be_feasible=limits.met(upper, FEASIBLE),
        )

    @property
    def undecided(self) -> AnyArray:
        """Those that are proved neither selectable nor infeasible."""
        return self.may_be_feasible & ~self.selectable

    def fall_short(self, top: int) -> AnyArray:
        """Return whether fewer than `top` are selectable, and every other is proved infeasible."""
        return (self.selectable.sum() < top) & ~self.undecided.any()
