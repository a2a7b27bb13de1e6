"""The next batch for a study by hand, where no fixed plan can be given."""

import numpy as np

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.scenarios import Across
from bayesrs.models.belief import Belief
from bayesrs.models.surface.belief import SurfaceBelief
from bayesrs.numerics.arrays import AnyArray, Integers
from bayesrs.numerics.pytree import replaced
from bayesrs.numerics.random_numbers import key_words
from bayesrs.procedures.allocation.comparisons import OpenComparisons
from bayesrs.procedures.allocation.correlated import Contenders
from bayesrs.procedures.allocation.rule import compiled_counts
from bayesrs.procedures.situation import Situation

_LEAST_BATCH = 24


def next_batch(
    belief: Belief, criterion: BoundCriterion, weight: AnyArray, n: AnyArray, across: Across | None
) -> Integers:
    """Return the default rule's next replications.

    A study by hand has fewer looks than a run, so each batch adds a quarter to the replications.
    """
    situation = Situation.in_numpy(
        posterior=belief,
        n=n,
        weight=weight,
        delta=criterion.delta,
        confidence=np.nan,
        batch=np.asarray(max(n.sum() // 4, _LEAST_BATCH)),
        look=np.asarray(1),
        key=key_words(0),
        priority=np.zeros(n.size),
        places=np.arange(criterion.top),
        criterion=criterion,
    )
    if isinstance(belief, SurfaceBelief):
        with_detail = situation._replace(posterior=belief.for_question(criterion))
        return replaced(Contenders(), across=across).allocate(with_detail)
    return np.asarray(compiled_counts(OpenComparisons(across=across).at_once(), situation))
