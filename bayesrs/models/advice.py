"""How many more replications are likely to reach a confidence, under the posterior predictive."""

import bisect
from typing import NamedTuple

import numpy as np

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.models.belief import Belief
from bayesrs.models.bound import BoundModel, Counted, Predictive
from bayesrs.models.caution import cautious_confidence
from bayesrs.models.choosing import decided
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.numerics.compilation import tracing_once

# Totals are tried in steps of 5%, up to a million times the present ones.
_GROWTH = 1.05
_STEPS = 285
# With this many trials, the chance that is reported has a standard error of at most 0.025.
_TRIALS = 400
# These are the fewest and the most trials that one step of the search runs.
_FEWEST_TRIALS_IN_SEARCH = 20
_MOST_TRIALS_IN_SEARCH = 200


def shares(
    model: BoundModel, belief: Belief, statistics: Counted, criterion: BoundCriterion
) -> tuple[Floats, Floats]:
    """Return the proportions that the sample sizes should come to have, and their present values.

    Each row of the criterion's comparisons is settled by its easiest claim. The ratios are OCBA's,
    n_j ∝ s_j²/d_j² and n_b = s_b √Σ n_j²/s_j², for leads d_j that are uncertain.
    """
    k = belief.loc.size
    if model.paired:
        whole_rounds = max(int(statistics.n.min()), 1)
        return np.ones(k), np.full(k, whole_rounds)

    effective_n = model.effective_sample_size(belief, statistics)
    claims = criterion.comparison_rows(criterion.selection(belief), belief)
    is_of_pair = (claims.first != NOTHING) & (claims.second != NOTHING)
    output_sds = belief.scales * np.sqrt(effective_n)[:, None]
    first_sd, second_sd = claims.entries(output_sds)
    first_scale, second_scale = claims.entries(belief.scales)

    # A lead is taken one standard error lower, but not below δ and half a standard error.
    leads = claims.leads(belief.centres)
    errors = np.hypot(first_scale, second_scale)
    deltas = np.maximum(np.where(is_of_pair, claims.margin, 0), 0)
    distances = np.maximum(leads - errors, errors / 2 + deltas)
    distances = np.maximum(distances, 1e-6 * np.maximum(first_sd, second_sd) + 1e-300)

    effort = np.where(leads >= 0, np.hypot(first_sd, second_sd) / distances, np.inf)
    open_rows = np.flatnonzero(claims.margin.max(axis=1) < np.inf)
    easiest = (open_rows, effort[open_rows].argmin(axis=1))
    first = claims.first[easiest]
    second = claims.second[easiest]
    first_ratio = first_sd[easiest] / distances[easiest]
    second_ratio = second_sd[easiest] / distances[easiest]

    # `NOTHING` is the index −1, so an extra last entry collects its share, and is then dropped.
    as_rival = np.zeros(k + 1)
    np.maximum.at(as_rival, second, second_ratio**2)
    # A claim's first alternative gets a rival's share too, if it is compared with a constraint's
    # limit or with a known mean.
    faces_noise = is_of_pair[easiest] & (second_ratio > 0)
    np.maximum.at(as_rival, first, np.where(faces_noise, 0, first_ratio**2))
    squared_as_leader = np.zeros(k + 1)
    np.add.at(squared_as_leader, first, (first_ratio * second_ratio) ** 2)
    return np.maximum(as_rival, np.sqrt(squared_as_leader))[:k], effective_n


class Projection(NamedTuple):
    """A Projection simulates further replications, to see whether they would settle a decision.

    Attributes:
        predictive: The source of posteriors after further replications.
        criterion: What a good selection is.
        confidence: The confidence to reach.
        is_cautious: Whether it must be reached by the cautious rule, and not by the exact one.
    """

    predictive: Predictive
    criterion: BoundCriterion
    confidence: float
    is_cautious: bool

    def needed(self, belief: Belief) -> float:
        """Return the PGS at which this belief is sure enough."""
        if not self.is_cautious:
            return self.confidence
        criterion = self.criterion.for_belief(belief)
        return float(cautious_confidence(belief, criterion, self.confidence))

    @tracing_once()
    def chance(self, more: Integers) -> float:
        """Return the chance that these further replications reach the confidence.

        Its trials are not those of the search, which would flatter the plan that they picked.
        """
        rng = np.random.default_rng(1)
        successes = sum(self._trial_succeeds(more, rng) for _ in range(_TRIALS))
        return successes / _TRIALS

    @tracing_once()
    def fewest(self, shares: Floats, held: Floats, chance: float) -> tuple[Integers, float] | None:
        """Return the fewest further replications that have about this chance, and their own chance.

        They bring the sample sizes that are `held` towards the proportions in `shares`. The result
        is None if even a million times as many would not do.
        """
        if not shares.any():
            return None
        # Up to this multiple of the shares, every alternative has enough already.
        has_share = shares > 0
        present_multiple = (held[has_share] / shares[has_share]).min()

        def more_at(step: int) -> Integers:
            targets = present_multiple * _GROWTH**step * shares
            shortfalls = np.minimum(targets - held, 1e15)
            return np.maximum(np.ceil(shortfalls), 0).astype(np.int64)

        def suffices(step: int) -> bool:
            return self._has_chance(more_at(step), chance)

        step = bisect.bisect_left(range(_STEPS), True, lo=1, key=suffices)
        if step == _STEPS:
            return None
        more = more_at(step)
        return more, self.chance(more)

    def _has_chance(self, more: Integers, chance: float) -> bool:
        """Return whether at least this share of trials succeed, stopping once that is clear."""
        rng = np.random.default_rng(0)
        excess_successes = 0.0
        for trials in range(1, 1 + _MOST_TRIALS_IN_SEARCH):
            excess_successes += self._trial_succeeds(more, rng) - chance
            # The excess is clear once it is √6 binomial sds from zero.
            is_clear = excess_successes**2 > 6 * trials * chance * (1 - chance)
            if trials >= _FEWEST_TRIALS_IN_SEARCH and is_clear:
                break
        return excess_successes >= 0

    def _trial_succeeds(self, more: Integers, rng: np.random.Generator) -> bool:
        """Draw a posterior after these further replications, and see whether it is sure enough."""
        belief = self.predictive(more, rng)
        needed = self.needed(belief)
        tolerance = max((1 - needed) / 4, 1e-4)
        _, pgs = decided(belief, self.criterion.for_belief(belief), needed, tolerance=tolerance)
        return pgs >= needed
