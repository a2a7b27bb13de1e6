"""How many more replications are likely to reach a confidence, under the posterior predictive."""

import bisect
from typing import Any, NamedTuple

import numpy as np

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.models.belief import Belief
from bayesrs.models.bound import Predictive
from bayesrs.models.caution import cautious_confidence
from bayesrs.models.choosing import decided
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.numerics.compilation import tracing_once

# Totals are tried in steps of 5%, up to a million times the present ones.
_GROWTH, _STEPS = 1.05, 285
# The chance that is reported has a standard error of at most 0.025.
_TRIALS, _TRIALS_IN_SEARCH, _FEWEST_TRIALS = 400, 200, 20


def shares(
    model: Any, belief: Belief, statistics: Any, criterion: BoundCriterion
) -> tuple[Floats, Floats]:
    """The proportions that further replications should bring about, and the present counts.

    Each row of the criterion's comparisons is settled by its easiest claim. The ratios are OCBA's,
    n_j ∝ s_j²/d_j² and n_b = s_b √Σ n_j²/s_j², for leads d_j that are uncertain.
    """
    k = belief.loc.size
    if model.paired:
        return np.ones(k), np.full(k, max(statistics.n.min(), 1))
    weight = model.effective_sample_size(belief, statistics)
    claims = criterion.comparison_rows(criterion.selection(belief), belief)
    is_pair = (claims.first != NOTHING) & (claims.second != NOTHING)
    sds = np.array(claims.entries(belief.scales * np.sqrt(weight)[:, None]))
    doubt, leads = np.hypot(*claims.entries(belief.scales)), claims.leads(belief.centres)
    room = np.maximum(leads - doubt, doubt / 2 + np.maximum(np.where(is_pair, claims.margin, 0), 0))
    room = np.maximum(room, 1e-6 * sds.max(axis=0) + 1e-300)
    effort = np.where(leads >= 0, np.hypot(*sds) / room, np.inf)
    rows = np.flatnonzero(claims.margin.max(axis=1) < np.inf)
    easiest = rows, effort[rows].argmin(axis=1)
    (one, other), is_pair = sds[:, *easiest] / room[easiest], is_pair[easiest]
    # The place after the last takes what is owed to the number zero.
    alone, balance = np.zeros((2, k + 1))
    np.maximum.at(alone, claims.second[easiest], other**2)
    np.maximum.at(alone, claims.first[easiest], np.where(is_pair & (other > 0), 0, one**2))
    np.add.at(balance, claims.first[easiest], (one * other) ** 2)
    return np.maximum(alone, np.sqrt(balance))[:k], weight


class Projection(NamedTuple):
    future: Predictive
    criterion: BoundCriterion
    confidence: float
    is_cautious: bool

    def needed(self, belief: Belief) -> float:
        """The PGS at which this belief is sure enough."""
        if not self.is_cautious:
            return self.confidence
        return float(
            cautious_confidence(belief, self.criterion.for_belief(belief), self.confidence)
        )

    def _is_enough(self, more: Integers, rng: np.random.Generator) -> bool:
        belief = self.future(more, rng)
        needed = self.needed(belief)
        tolerance = max((1 - needed) / 4, 1e-4)
        _, pgs = decided(belief, self.criterion.for_belief(belief), needed, tolerance=tolerance)
        return pgs >= needed

    @tracing_once()
    def chance(self, more: Integers) -> float:
        """From other trials than the search's, which would flatter what they picked."""
        rng = np.random.default_rng(1)
        return sum(self._is_enough(more, rng) for _ in range(_TRIALS)) / _TRIALS

    def _suffices(self, more: Integers, chance: float) -> bool:
        rng, excess = np.random.default_rng(0), 0.0
        for trials in range(1, 1 + _TRIALS_IN_SEARCH):
            excess += self._is_enough(more, rng) - chance
            if trials >= _FEWEST_TRIALS and excess**2 > 6 * trials * chance * (1 - chance):
                break
        return excess >= 0

    @tracing_once()
    def fewest(self, shares: Floats, held: Floats, chance: float) -> tuple[Integers, float] | None:
        """The least top-up towards `shares` that has about this chance, and its own chance."""
        if not shares.any():
            return None
        first = (held[shares > 0] / shares[shares > 0]).min()

        def top_up(step: int) -> Integers:
            wanted = np.minimum(first * _GROWTH**step * shares - held, 1e15)
            return np.maximum(np.ceil(wanted), 0).astype(np.int64)

        step = bisect.bisect_left(
            range(_STEPS), True, lo=1, key=lambda step: self._suffices(top_up(step), chance)
        )
        return (top_up(step), self.chance(top_up(step))) if step < _STEPS else None
