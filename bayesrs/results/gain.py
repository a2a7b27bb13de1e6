"""By how much a selection is better than the control."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.models import questions
from bayesrs.results.lookup import by_name


class Gain(NamedTuple):
    """The selection's lead over the control, with limits at the procedure's confidence.

    Positive is better, whatever the goal. With several objectives each field is a DataFrame, with a
    row for each member of the set and a column for each objective.
    """

    estimate: Any
    lower: Any
    upper: Any


def gain_of(
    post: Any,
    criterion: BoundCriterion,
    chosen: list[int],
    level: float,
    proof: Simultaneous | None,
) -> Gain:
    """With a `proof` the limits hold whatever was selected. Otherwise they are the posterior's."""
    control, count, belief = criterion.control, criterion.objective_count, post.analysis.belief
    if proof is None:
        lower, upper = questions.gain(belief, criterion, chosen, level)
    else:
        lower, upper = proof.gain(criterion, 1 - level, chosen)
    estimate = np.clip((belief.centres[chosen] - belief.centres[control])[:, :count], lower, upper)
    figures = np.where(np.c_[chosen] == control, 0.0, [estimate, lower, upper])
    if count == 1:
        return Gain(*figures.ravel().tolist())
    labels = post.analysis.setting.labels[:count]
    return Gain(*(by_name(pd.DataFrame(own, post.names[chosen], labels)) for own in figures))
