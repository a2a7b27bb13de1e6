"""Whether new replications disagree with those that a run began with."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.diagnostics.findings import CHANGE, FALSE_ALARM, Finding, in_response
from bayesrs.numerics.arrays import Floats

_REMEDY = "if the model has changed, leave out data, and begin again"


def changes(
    data: Replications, is_new: Sequence[np.ndarray], problem: SelectionProblem
) -> list[Finding]:
    """Return one finding if some alternatives' new values lie to one side of their old ones.

    `is_new` has a mask of each alternative's replications.
    """
    with_both = np.flatnonzero([bool(mask.any() and not mask.all()) for mask in is_new])
    if not with_both.size:
        return []
    responses = data.columns(problem)
    # Designs that share their random numbers are no further evidence of one another.
    largest_group = 1 if problem.crn else with_both.size
    with_old = sum(not mask.all() for mask in is_new)
    thresholds = _thresholds(largest_group, alternatives=with_old, responses=len(responses))
    for column, response in enumerate(responses):
        scores = np.array([_rank_score(response.values[i], is_new[i]) for i in with_both])
        for signed_scores in scores, -scores:
            sums_of_highest = np.sort(signed_scores)[::-1].cumsum()[:largest_group]
            if (sums_of_highest > thresholds).any():
                index = int(with_both[np.argmax(signed_scores)])
                text = _change_in_words(response.values[index], is_new[index])
                finding = Finding(
                    position=index,
                    kind=CHANGE,
                    text=in_response(text, problem, column),
                    remedy=_REMEDY,
                    widening=math.inf,
                    matters=True,
                )
                return [finding]
    return []


def _thresholds(largest_group: int, *, alternatives: int, responses: int) -> Floats:
    """Return what the sum of the highest scores must exceed, for groups of 1, 2, and so on.

    The alternatives that get new replications tend to be those whose old data were luckiest, so
    Bonferroni's bound allows for any choice of a group among the alternatives.
    """
    sizes = np.arange(1, largest_group + 1)
    log_choices = -np.log(alternatives + 1) - special.betaln(alternatives - sizes + 1, sizes + 1)
    log_risk = math.log(FALSE_ALARM / (2 * largest_group * responses)) - log_choices
    return -special.ndtri_exp(log_risk) * np.sqrt(sizes)


def _rank_score(values: Floats, is_new: np.ndarray) -> float:
    """Return Mann and Whitney's z for the new values, which skew does not mislead."""
    ranks = pd.Series(values).rank().to_numpy()
    n = values.size
    new = is_new.sum()
    sd = math.sqrt(ranks.var() * new * (n - new) / (n - 1))
    return float((ranks[is_new] - ranks.mean()).sum() / sd) if sd else 0.0


def _change_in_words(values: Floats, is_new: np.ndarray) -> str:
    return (
        f"had a mean of {values[~is_new].mean():.4g} in the data and has "
        f"{values[is_new].mean():.4g} now, so the model may have changed"
    )
