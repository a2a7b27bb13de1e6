"""Probabilities under a belief about very many designs, counted on those that could matter."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import NOTHING, Comparisons
from bayesrs.criteria.constrained import ConstrainedCriterion
from bayesrs.criteria.events import Event
from bayesrs.criteria.ranking_events import EachGood
from bayesrs.models.capabilities import CanFocus
from bayesrs.numerics.arrays import AnyArray, Floats, Integers
from bayesrs.numerics.host import one_blas_thread
from bayesrs.numerics.pytree import replaced
from bayesrs.numerics.qmc import Estimate, Settled
from bayesrs.numerics.random_numbers import weighted_sample_with_chances

# Designs are left out of a count for as long as the sum of their risks stays below this.
_MOST_LEFT_OUT = 1e-3
# If more designs than this are left, a sample of them stands for the rest.
_MOST_KEPT = 4096
# Below this sum of all the risks, Bonferroni's bound is closer than any count could be.
_NEGLIGIBLE_RISK = 1e-4
_ROUGH_DESIGNS = 320
_ROUGH_DRAWS = 1024
_FEWEST_DRAWS = 1024
_MOST_DRAWS = 2**20
_VALUES_IN_A_BLOCK = 2**21
# So many standard errors cover 99.7% of the counts.
_ERROR_MULTIPLE = 3.0
_LARGEST_Z = 1e6


class Risks(NamedTuple):
    """The ways in which a selection could be bad: each row of claims could fail as a whole.

    Attributes:
        claims: The criterion's comparisons.
        z: By how many standard errors each claim holds.
        logs: The log of the chance that each row fails.
        counts: How many rows each stands for, if the designs are a sample.
    """

    claims: Comparisons
    z: Floats
    logs: Floats
    counts: Floats

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, belief: CanFocus, criterion: BoundCriterion, chosen: AnyArray) -> "Risks":
        """Return the risks, with the claims of a row taken as independent."""
        normal = belief.normal
        claims = criterion.comparison_rows(chosen, normal)
        leads = claims.leads(normal.centres)
        errors = normal.errors_of(claims)
        z_if_exact = np.where(claims.hold_between(normal.centres, normal.centres), np.inf, -np.inf)
        z = np.where(errors > 0, leads / errors, z_if_exact).clip(-_LARGEST_Z, _LARGEST_Z)
        counts = np.maximum(*claims.entries(belief.stands_for, of_nothing=1.0)).max(axis=1)
        return cls(claims, z, logs=log_ndtr(-z).sum(axis=1), counts=counts)

    def by_design(self, k: int) -> Floats:
        """Return the log of the largest risk in which each of the k designs has a part."""
        # The place after the last design takes what belongs to `NOTHING`.
        logs = np.full(k + 1, -np.inf)
        for side in (self.claims.first, self.claims.second):
            np.maximum.at(logs, side, self.logs[:, None])
        return logs[:k]

    def beyond(self, kept: Integers) -> float:
        """Return the sum of the risks in which any design but these has a part."""
        sides = np.hstack([self.claims.first, self.claims.second])
        is_left_out = ~np.isin(sides, np.append(kept, NOTHING)).all(axis=1)
        return np.exp(self.logs[is_left_out]) @ self.counts[is_left_out]


def _required(criterion: BoundCriterion, chosen: Integers) -> Integers:
    """Return the designs that no count can do without: the selection, and any control."""
    members = chosen[chosen != NOTHING]
    return members if criterion.control is None else np.append(members, criterion.control)


def _places_among(positions: Integers, chosen: AnyArray) -> Integers:
    """Return a selection in terms of these ordered positions, and with no more places than they."""
    places = np.where(chosen == NOTHING, NOTHING, np.searchsorted(positions, chosen))
    return places[: positions.size]


@one_blas_thread()
def probability(belief: CanFocus, event: Event, settled: Settled) -> Estimate:
    """Count draws until the estimate is `settled`.

    For the event that a selection is good, only the risky designs are drawn, and Bonferroni's bound
    for the rest is subtracted. A belief that `is_rough` gives a quick guess without an error.
    """
    criterion = event.criterion
    belief = belief.for_question(criterion)
    if event.selected_indices is None or not isinstance(criterion, ConstrainedCriterion):
        return _counted(belief, event, belief.log_chances_of_leading(), settled, left_out=0.0)

    chosen = np.asarray(event.selected_indices)
    risks = Risks.of(belief, criterion, chosen)
    total_risk = np.exp(risks.logs) @ risks.counts
    if total_risk < _NEGLIGIBLE_RISK and belief.has_exact_errors:
        shape = (1,) if isinstance(event, EachGood) else ()
        return Estimate(np.full(shape, 1 - total_risk), np.zeros(shape))

    logs = risks.by_design(belief.loc.size)
    required = _required(criterion, chosen)
    risky = _risky(logs, belief.stands_for, row_count=risks.logs.size)
    most = _ROUGH_DESIGNS if belief.is_rough else _MOST_KEPT
    sampled, chances = weighted_sample_with_chances(logs[risky] / 2, most, np.random.default_rng(0))
    kept = np.union1d(risky[sampled], required)
    each_for = np.ones(logs.size)
    left_out = 0.0
    if not belief.is_rough:
        each_for[risky[sampled]] = 1 / chances
        each_for[required] = 1
        left_out = risks.beyond(np.union1d(risky, required))

    local_event = replaced(
        event,
        criterion=criterion.restricted_to(kept),
        chosen=_places_among(kept, np.asarray(event.chosen)),
    )
    # The selection is compared with every design, so it must be among those drawn jointly.
    log_weights = np.where(np.isin(kept, chosen), np.inf, logs[kept])
    return _counted(belief.among(kept, each_for[kept]), local_event, log_weights, settled, left_out)


def _risky(logs: Floats, stands_for: Floats, row_count: int) -> Integers:
    """Return the designs whose risks are too large to leave out, and at least the riskiest."""
    order = np.argsort(logs)
    # Each design has a part in about so many rows, for each of which its largest risk may stand.
    rows_per_design = np.ceil(row_count / logs.size)
    running_risks = rows_per_design * np.cumsum((np.exp(logs) * stands_for)[order])
    harmless_count = np.searchsorted(running_risks, _MOST_LEFT_OUT)
    return order[min(harmless_count, order.size - 1) :]


def ceiling(belief: CanFocus, event: Event) -> Floats:
    """Return an upper bound on the chance that a selection is good, from its largest risk."""
    if event.selected_indices is None or not belief.has_exact_errors:
        return np.ones(())
    risks = Risks.of(belief, event.criterion, np.asarray(event.selected_indices))
    return 1 - np.exp(risks.logs.max())


def shares_good(belief: CanFocus, criterion: BoundCriterion, count: int, seed: int) -> Floats:
    """Return the share of so many draws in which each design is good."""
    belief = belief.for_question(criterion)
    draw = belief.host_sampler(belief.log_chances_of_leading())
    rng = np.random.default_rng(seed)
    block_size = _block_size(belief)
    hits = np.zeros(belief.loc.size)
    for start in range(0, count, block_size):
        hits += np.sum(criterion.each_is_good(draw(min(block_size, count - start), rng)), axis=1)
    return hits / count


def _block_size(belief: CanFocus) -> int:
    return int(np.clip(_VALUES_IN_A_BLOCK // belief.centres.size, 8, _FEWEST_DRAWS))


def _counted(
    belief: CanFocus, event: Event, log_weights: Floats, settled: Settled, left_out: float
) -> Estimate:
    draw = belief.host_sampler(log_weights)
    rng = np.random.default_rng(0)
    if belief.is_rough:
        shares = np.asarray(event.holds(draw(_ROUGH_DRAWS, rng))).mean(axis=-1)
        return Estimate(shares, np.zeros_like(shares))

    block_size = _block_size(belief)
    hits: AnyArray = np.zeros(())
    for count in range(block_size, _MOST_DRAWS + 1, block_size):
        hits = hits + np.asarray(event.holds(draw(block_size, rng))).sum(axis=-1)
        # A share of 0 or 1 gets the error that it would have with three contrary draws.
        inside = (hits / count).clip(3 / count, 1 - 3 / count)
        error = _ERROR_MULTIPLE * np.sqrt(inside * (1 - inside) / count)
        estimate = Estimate(np.maximum(hits / count - left_out, 0), error)
        if count >= _FEWEST_DRAWS and settled(estimate):
            break
    return estimate
