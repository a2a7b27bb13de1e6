"""The lead r and the count N at which Ramey and Alam's procedure stops.

Everything is computed at the chances (θ, 1, …, 1)/(θ + k − 1). The rule treats the cells alike, so
a state is the counts z in falling order, and given it cell j is the likeliest with probability
∝ θ^z_j. An array of states has a row for each.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats
from bayesrs.procedures.classical.arguments import checked_ratio, checked_risk
from bayesrs.procedures.classical.solving import smaller_variance_probability, smallest_sufficient

STOPS = "either", "count", "lead"
# States that are less likely than this are counted as failures.
_NEGLIGIBLE = 1e-13
# A search may handle this many counts in all, which takes a few seconds.
_MOST_WORK = 1.5e8
_WORK_OF_A_STEP = 3000
_HIGHEST_COUNT = np.iinfo(np.int16).max

_States = npt.NDArray[np.int16]


class _TooManyStatesError(Exception):
    pass


class _Performance(NamedTuple):
    """How the rule with one r and one N performs.

    Attributes:
        pcs: The probability of correct selection.
        trials: The mean number of trials.
        ended_by_count: The chance that N ends the run, and not r.
    """

    pcs: float
    trials: float
    ended_by_count: float


class _Recursion:
    """The exact law of the counts, carried forward one trial at a time within a limit on work."""

    def __init__(self, k: int, theta: float) -> None:
        self._k = k
        self._theta = theta
        self._work = 0.0

    def performances(self, lead: int) -> Iterator[_Performance]:
        """Yield the performance of the rule with this lead, for N = 1, 2, and so on."""
        states = np.zeros((1, self._k), np.int16)
        mass = np.ones(1)
        # Each of these is indexed by the highest count. A run "arrives" at a count when it first
        # reaches it without stopping on the lead, so that with that N it would stop there.
        trials = np.zeros(_HIGHEST_COUNT)
        right_by_lead = np.zeros(_HIGHEST_COUNT)
        arrivals = np.zeros(_HIGHEST_COUNT)
        right_on_arrival = np.zeros(_HIGHEST_COUNT)
        for count in range(1, _HIGHEST_COUNT):
            while mass.size and states[:, 0].min() < count:
                np.add.at(trials, states[:, 0], mass)
                states, mass, has_risen = self._after_a_trial(states, mass)
                highest = states[:, 0]
                has_lead = highest - states[:, 1] >= lead
                has_arrived = has_risen & ~has_lead
                right_mass = mass * self._posterior(states)[:, 0]
                np.add.at(right_by_lead, highest, has_lead * right_mass)
                np.add.at(arrivals, highest, has_arrived * mass)
                np.add.at(right_on_arrival, highest, has_arrived * right_mass)
                states, mass = _merged(states[~has_lead], mass[~has_lead])
            yield _Performance(
                pcs=right_by_lead[: count + 1].sum() + right_on_arrival[count],
                trials=trials[:count].sum(),
                ended_by_count=arrivals[count],
            )

    def _posterior(self, states: _States) -> Floats:
        """Return the probability that each cell is the likeliest, in each state."""
        odds = np.exp(math.log(self._theta) * (states - states[:, :1]))
        return odds / odds.sum(axis=1, keepdims=True)

    def _after_a_trial(
        self, states: _States, mass: Floats
    ) -> tuple[_States, Floats, npt.NDArray[np.bool_]]:
        """Return every next state, its probability, and whether its highest count has risen."""
        k = self._k
        chances = (1 + (self._theta - 1) * self._posterior(states)) / (self._theta + k - 1)
        # A win for any of several equal counts goes to the first, which keeps the state sorted.
        firsts = np.flatnonzero(np.diff(states, axis=1, prepend=-1))
        self._work += firsts.size * k + _WORK_OF_A_STEP
        if self._work > _MOST_WORK or states.max() >= _HIGHEST_COUNT - 1:
            raise _TooManyStatesError
        row, cell = np.divmod(firsts, k)
        next_states = states[row]
        next_states[np.arange(row.size), cell] += 1
        next_mass = mass[row] * np.add.reduceat(chances.ravel(), firsts)
        return next_states, next_mass, cell == 0


def _merged(states: _States, mass: Floats) -> tuple[_States, Floats]:
    """Return the distinct states with their total masses, without the negligible ones."""
    # A 64-bit hash sorts several times as fast as the rows themselves.
    factors = np.random.default_rng(0).integers(2**64, size=states.shape[1], dtype=np.uint64)
    hashes = states.astype(np.uint64) @ factors
    _, first, distinct = np.unique(hashes, return_index=True, return_inverse=True)
    total = np.asarray(np.bincount(distinct, weights=mass), float)
    is_kept = total > _NEGLIGIBLE
    return states[first[is_kept]], total[is_kept]


def _count_alone(k: int, theta: float, risk: float) -> int:
    """Return the smallest N that has this risk when no lead ends the run.

    If trials come as a Poisson process, each cell's N-th win is at an independent gamma time,
    which is a scaled χ² on 2N degrees of freedom.
    """

    def suffices(count: int) -> bool:
        df = 2 * count
        return smaller_variance_probability(1 / theta, df, rivals={df: k - 1}) <= risk

    return smallest_sufficient(suffices)


def _exact_constants(k: int, theta: float, confidence: float, stop: str) -> tuple[float, float]:
    """Return the (r, N) with the fewest mean trials, by trying each lead in turn."""
    recursion = _Recursion(k, theta)
    least_count = _count_alone(k, theta, 1 - confidence)
    best = (math.inf, least_count)
    fewest_trials = math.inf
    # A shorter lead would not give the odds that the confidence needs, even against one rival.
    shortest_lead = max(int(math.log(confidence / (1 - confidence), theta)), 1)
    for lead in itertools.count(shortest_lead):
        for count, rule in enumerate(recursion.performances(lead), start=1):
            if rule.pcs >= confidence and rule.trials < fewest_trials:
                best = (lead, count)
                fewest_trials = rule.trials
            # A larger N adds trials, and can mend only the runs that this one ends.
            is_hopeless = rule.pcs + rule.ended_by_count < confidence
            if rule.trials >= fewest_trials or is_hopeless or rule.ended_by_count < _NEGLIGIBLE:
                break
        if stop == "lead" and fewest_trials < math.inf:
            return lead, math.inf
        # A longer lead only adds trials, once it can no longer lower the count.
        if count <= least_count and rule.trials >= fewest_trials:
            return best
    raise AssertionError("the leads never run out")


def _safe_constants(k: int, theta: float, risk: float, stop: str) -> tuple[float, float]:
    """Return an (r, N) from bounds. If both can end a run, the lead has at most half the risk."""
    # One that leads by r is the likeliest cell with odds of θ^r/(k − 1) or more.
    lead_risk = risk if stop == "lead" else risk / 2
    lead = math.ceil(math.log((k - 1) * (1 - lead_risk) / lead_risk, theta))
    if stop == "lead":
        return lead, math.inf
    risk_left = risk - (k - 1) / (k - 1 + theta**lead)
    return lead, _count_alone(k, theta, risk_left)


@functools.cache
def ramey_alam_constants(
    k: int, theta: float, confidence: float, stop: str = "either"
) -> tuple[float, float]:
    """Return the (r, N) with the fewest mean trials among those that reach the confidence.

    With `stop` "count" r is infinite, and with "lead" N is. Where the exact recursion has too many
    states, as from about six alternatives, bounds give larger constants that are safe.
    """
    risk = checked_risk(k, confidence)
    theta = checked_ratio(theta)
    if _checks.one_of("stop", stop, STOPS) == "count":
        return math.inf, _count_alone(k, theta, risk)
    try:
        return _exact_constants(k, theta, confidence - 1e-12, stop)
    except _TooManyStatesError:
        return _safe_constants(k, theta, risk, stop)
