"""The budget that a run has by default if tied means could keep it going for ever."""

from typing import NamedTuple

import numpy as np

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import Deltas
from bayesrs.procedures.setting import Setting

_ROUNDS_IF_TIES_ARE_POSSIBLE = 10_000
# Whole-number outputs can leave a quantile in doubt for ever, so it always has a default budget.
# That budget is this many times the usual one, since any quantile needs many replications.
_MORE_FOR_A_QUANTILE = 10


class BudgetTerms(NamedTuple):
    """What a run's default budget follows from.

    Attributes:
        margin: The smallest δ, or zero if ties could keep the run going.
        round_cost: What the default budget allows for a round of every alternative.
    """

    margin: float
    round_cost: float

    @classmethod
    def of(cls, criterion: BoundCriterion, setting: Setting) -> "BudgetTerms":
        if not all(tail.averages for tail in setting.tails.values()):
            return cls(0.0, _MORE_FOR_A_QUANTILE * setting.round_cost)
        if not criterion.has_margin:
            return cls(0.0, setting.round_cost)
        delta = criterion.delta
        margin = np.min(delta.sizes) if isinstance(delta, Deltas) else criterion.fixed_delta
        return cls(float(margin), setting.round_cost)


def budget_or_default(
    round_cost: float, first_stage_cost: float, margin: float, budget: float | None
) -> float | None:
    """Return the budget, or a default if there is none and the margin is zero."""
    if budget is None and margin == 0:
        return max(_ROUNDS_IF_TIES_ARE_POSSIBLE * round_cost, 2 * first_stage_cost)
    return budget
