"""The walk-in clinic is an M/M/c/K queue whose staff and beds are to be chosen.

Patients come at 4 an hour, and a treatment takes 60 minutes on average. A patient holds a bed while
waiting and while being treated, and is turned away if none is free. A replication follows 1,000
arrivals, starting from the steady state, so that its averages have exactly the steady means.
"""

import heapq
from collections.abc import Mapping

import numpy as np

from bayesrs.criteria.limits import AtMost
from bayesrs.data.alternatives import grid
from bayesrs.numerics.arrays import Floats
from bayesrs.problems._problem import Problem

_ARRIVALS = 1000
# Times are in minutes.
_MEAN_GAP = 15.0
_MEAN_TREATMENT = 60.0
# Costs are for a day. That of supplies is for the 96 patients who come in one.
_WAGE = 240.0
_BED_COST = 30.0
_SUPPLIES_COST = 5.0 * 96


def clinic() -> Problem:
    """Minimise the daily cost over 3 to 6 staff and 8 to 14 beds, with limits on the service.

    The responses are `cost`, the mean `wait` in minutes of all who come, and the share who are
    turned away, `lost`. The limits are 15 minutes and 5%.
    """
    return Problem(
        name="walk-in clinic",
        simulate=simulate,
        alternatives=grid(staff=[3, 4, 5, 6], beds=[8, 10, 12, 14]),
        goal="min",
        delta=10.0,
        exact_mean=exact_mean,
        objective="cost",
        constraints={"wait": AtMost(15.0, tolerance=0.25), "lost": AtMost(0.05, tolerance=0.001)},
    )


def simulate(design: Mapping[str, int], rng: np.random.Generator) -> dict[str, float]:
    """Return the responses of one replication."""
    staff = design["staff"]
    beds = design["beds"]
    gaps = rng.exponential(_MEAN_GAP, _ARRIVALS)
    treatments = rng.exponential(_MEAN_TREATMENT, _ARRIVALS)
    # The clock starts at the first arrival.
    arrivals = gaps.cumsum() - gaps[0]

    # These are heaps of the times at which the staff are next free, and the patients leave.
    free_times = [0.0] * staff
    departures: list[float] = []

    def admit(now: float, treatment: float) -> float:
        """Give a patient to the first of the staff to be free, and return the wait."""
        start = max(now, free_times[0])
        heapq.heapreplace(free_times, start + treatment)
        heapq.heappush(departures, start + treatment)
        return start - now

    steady_cdf = _steady_state(staff, beds).cumsum()
    already_present = int(np.searchsorted(steady_cdf[:-1], rng.random()))
    for treatment in rng.exponential(_MEAN_TREATMENT, already_present).tolist():
        admit(0.0, treatment)

    total_wait = 0.0
    turned_away = 0
    for now, treatment in zip(arrivals.tolist(), treatments.tolist(), strict=True):
        while departures and departures[0] <= now:
            heapq.heappop(departures)
        if len(departures) < beds:
            total_wait += admit(now, treatment)
        else:
            turned_away += 1
    return _responses(design, wait=total_wait / _ARRIVALS, lost=turned_away / _ARRIVALS)


def exact_mean(design: Mapping[str, int]) -> dict[str, float]:
    """Return the means of the responses in the steady state."""
    staff = design["staff"]
    beds = design["beds"]
    chances = _steady_state(staff, beds)
    # A patient who finds n others and a free bed waits for so many treatments to end.
    treatments_awaited = np.maximum(np.arange(beds) - staff + 1, 0)
    wait = float(chances[:-1] @ treatments_awaited) * _MEAN_TREATMENT / staff
    return _responses(design, wait=wait, lost=float(chances[-1]))


def _steady_state(staff: int, beds: int) -> Floats:
    """Return the chance of each number of patients, which is also what an arrival finds."""
    busy_staff = np.minimum(np.arange(1, beds + 1), staff)
    ratios = _MEAN_TREATMENT / _MEAN_GAP / busy_staff
    weights = np.cumprod(np.append(1.0, ratios))
    return weights / weights.sum()


def _responses(design: Mapping[str, int], wait: float, lost: float) -> dict[str, float]:
    cost = _WAGE * design["staff"] + _BED_COST * design["beds"] + _SUPPLIES_COST * (1 - lost)
    return {"cost": cost, "wait": wait, "lost": lost}
