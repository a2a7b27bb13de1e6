"""Whether new replications disagree with those that a run began with."""

import math

import numpy as np
import pandas as pd
from scipy import special

from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.diagnostics.findings import Finding
from bayesrs.numerics.arrays import AnyArray, Floats

_RISK = 0.002
_REMEDY = "if the model has changed, leave out data, and begin again"


def _rank_score(values: Floats, is_new: AnyArray) -> float:
    """Mann and Whitney's z, which skew does not mislead."""
    ranks, n, new = pd.Series(values).rank().to_numpy(), values.size, is_new.sum()
    spread = math.sqrt(ranks.var() * new * (n - new) / (n - 1))
    return float((ranks[is_new] - ranks.mean()).sum() / spread) if spread else 0.0


def changes(data: Replications, is_new: list[AnyArray], problem: SelectionProblem) -> list[Finding]:
    """Those that are run again had the luckiest data, so the bar allows for any choice of them."""
    both = np.flatnonzero([own.any() and not own.all() for own in is_new])
    if not both.size:
        return []
    # Designs that share their random numbers are no further evidence of one another.
    sizes = np.arange(1, 2 if problem.crn else both.size + 1)
    k, columns = sum(not own.all() for own in is_new), data.columns(problem)
    choices = -np.log(k + 1) - special.betaln(k - sizes + 1, sizes + 1)
    bars = -special.ndtri_exp(math.log(_RISK / (2 * sizes.size * len(columns))) - choices)
    for name, column in zip(problem.columns, columns, strict=True):
        scores = np.array([_rank_score(column.values[i], is_new[i]) for i in both])
        for sign in 1, -1:
            if (np.sort(sign * scores)[::-1].cumsum()[sizes - 1] > bars * np.sqrt(sizes)).any():
                index = int(both[np.argmax(sign * scores)])
                values, new = column.values[index], is_new[index]
                text = f"(in {name!r}) " * bool(problem.others) + (
                    f"had a mean of {values[~new].mean():.4g} in the data and has "
                    f"{values[new].mean():.4g} now, so the model may have changed"
                )
                return [Finding(index, "change", text, _REMEDY, math.inf, True)]
    return []
