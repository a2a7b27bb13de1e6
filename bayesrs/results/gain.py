"""By how much a selection is better than the control."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.models import questions
from bayesrs.numerics.arrays import Floats
from bayesrs.results.analysis import Analysis
from bayesrs.results.lookup import by_name


class Gain(NamedTuple):
    """The selection's lead over the control, with limits at the procedure's confidence.

    Positive is better, whatever the goal. With several objectives each field is a DataFrame, with a
    row for each member of the set and a column for each objective.
    """

    estimate: float | pd.DataFrame
    lower: float | pd.DataFrame
    upper: float | pd.DataFrame


def gain_of(
    analysis: Analysis,
    criterion: BoundCriterion,
    chosen: list[int],
    level: float,
    proof: Simultaneous | None,
) -> Gain:
    """Return the gain of the chosen alternatives, with limits at this level.

    With a `proof` the limits hold whatever was selected. Otherwise they are the posterior's.
    """
    if proof is None:
        lower, upper = questions.gain(analysis.belief, criterion, chosen, level)
    else:
        lower, upper = proof.gain(criterion, 1 - level, chosen)
    objective_count = criterion.objective_count
    centres = analysis.belief.centres[:, :objective_count]
    estimate = np.clip(centres[chosen] - centres[criterion.control], lower, upper)

    # The control's gain over itself is exactly zero.
    is_control = np.array(chosen)[:, None] == criterion.control
    estimate, lower, upper = np.where(is_control, 0.0, [estimate, lower, upper])
    if objective_count == 1:
        return Gain(estimate.item(), lower.item(), upper.item())

    def as_table(values: Floats) -> pd.DataFrame:
        members = analysis.setting.designs[chosen]
        objectives = analysis.setting.labels[:objective_count]
        return by_name(pd.DataFrame(values, index=members, columns=objectives))

    return Gain(as_table(estimate), as_table(lower), as_table(upper))
