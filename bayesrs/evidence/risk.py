"""How a proof's risk is shared out, and what limits on the means then show."""

import math
from typing import NamedTuple

import numpy as np

from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import Relative
from bayesrs.criteria.limits import FEASIBLE, RIVAL, SELECTABLE, Limits
from bayesrs.data.problem import SelectionProblem
from bayesrs.numerics.arrays import AnyArray, Floats

# Of the risk, for the size of the mean that a relative δ is a share of. It is soon known well.
_FOR_SIZE = 0.05


def level_for_all(means: int, risk: float) -> Floats:
    """For limits on both sides of so many means, which hold all at once."""
    return np.array([math.log(2 * means / risk)])


def level_for(criterion: BoundCriterion, problem: SelectionProblem, risk: float) -> Floats:
    """For the limits that a wrong claim could rest on. A worst case is below every cell's mean, and
    its lower limit is wrong only if that of the truly worst cell is."""
    cells = 1 if problem.across is None else problem.across.count
    below = cells if problem.across and problem.across.weights is not None else 1
    # A gain has limits on every side, and must agree with the proof.
    below = below if criterion.control is None else cells
    count = criterion.limits_at_stake(len(problem.designs), len(problem.columns), cells, below)
    return np.array([math.log(count / risk)])


class Risks(NamedTuple):
    pairs: float
    """For the comparisons of the objective."""
    limits: Floats | None
    """The level for a limit on a constrained response."""
    size: Floats | None
    """The level for a limit on the objective, under a relative δ."""

    @classmethod
    def of(cls, best: Best, risk: float, k: int, paired: bool) -> "Risks":
        """In the paired form an alternative errs in one way at most, so both share one risk."""
        size = None
        if isinstance(best.delta, Relative):
            size, risk = level_for_all(k, _FOR_SIZE * risk), (1 - _FOR_SIZE) * risk
        # Half goes to the comparisons with the true best, and half to those with a control.
        halves = 1 + (best.control is not None)
        if best.limits is None:
            return cls(risk / halves, None, size)
        others, rivals = k - best.top, best.top + halves - 1
        each = (risk if paired else risk / 2) / (others + rivals * best.limits.floor.size)
        pairs = each * others if paired else risk / 2
        return cls(pairs / halves, np.array([-math.log(each)]), size)


class Verdicts(NamedTuple):
    selectable: AnyArray
    """Proved to meet every limit to within the tolerance."""
    rival: AnyArray
    """Not proved to lack the tolerance to spare."""
    may_be_feasible: AnyArray

    @classmethod
    def of(cls, lower: AnyArray, upper: AnyArray, limits: Limits) -> "Verdicts":
        met = limits.met
        return cls(met(lower, SELECTABLE), met(upper, RIVAL), met(upper, FEASIBLE))

    def fall_short(self, top: int) -> AnyArray:
        """Whether fewer than so many are selectable, and every other is proved infeasible."""
        return (self.selectable.sum() < top) & ~(self.may_be_feasible & ~self.selectable).any()
