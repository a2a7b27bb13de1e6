"""A walk-in clinic: an M/M/c/K queue whose staff and beds are to be chosen.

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

_ARRIVALS, _BETWEEN_ARRIVALS, _TREATMENT = 1000, 15.0, 60.0
# Each a day, for the 96 patients who come in one.
_WAGE, _BED, _SUPPLIES = 240.0, 30.0, 5.0 * 96


def clinic() -> Problem:
    """Minimise the daily cost over 3 to 6 staff and 8 to 14 beds, with limits on the service.

    The responses are `cost`, the mean `wait` in minutes of all who come, and the share who are
    turned away, `lost`. The limits are 15 minutes and 5%.
    """
    limits = {"wait": AtMost(15.0, tolerance=0.25), "lost": AtMost(0.05, tolerance=0.001)}
    designs = grid(staff=[3, 4, 5, 6], beds=[8, 10, 12, 14])
    return Problem(
        "walk-in clinic", simulate, designs, "min", 10.0, exact_mean, None, "cost", limits
    )


def _steady(staff: int, beds: int) -> Floats:
    """The chance of each number of patients, which is also what an arrival finds."""
    busy = np.minimum(np.arange(1, beds + 1), staff)
    weights = np.cumprod([1, *(_TREATMENT / _BETWEEN_ARRIVALS / busy)])
    return weights / weights.sum()


def _responses(design: Mapping[str, int], wait: float, lost: float) -> dict[str, float]:
    cost = _WAGE * design["staff"] + _BED * design["beds"] + _SUPPLIES * (1 - lost)
    return {"cost": cost, "wait": wait, "lost": lost}


def simulate(design: Mapping[str, int], rng: np.random.Generator) -> dict[str, float]:
    staff, beds = design["staff"], design["beds"]
    gaps, treatments = rng.exponential([[_BETWEEN_ARRIVALS], [_TREATMENT]], (2, _ARRIVALS))
    present = int(np.searchsorted(_steady(staff, beds).cumsum()[:-1], rng.random()))
    free, leaving = [0.0] * staff, list[float]()

    def admit(now: float, treatment: float) -> float:
        start = max(now, free[0])
        heapq.heapreplace(free, start + treatment)
        heapq.heappush(leaving, start + treatment)
        return start - now

    for treatment in rng.exponential(_TREATMENT, present).tolist():
        admit(0.0, treatment)
    waited, lost = 0.0, 0
    for now, treatment in zip((gaps.cumsum() - gaps[0]).tolist(), treatments.tolist(), strict=True):
        while leaving and leaving[0] <= now:
            heapq.heappop(leaving)
        if len(leaving) < beds:
            waited += admit(now, treatment)
        else:
            lost += 1
    return _responses(design, waited / _ARRIVALS, lost / _ARRIVALS)


def exact_mean(design: Mapping[str, int]) -> dict[str, float]:
    staff, beds = design["staff"], design["beds"]
    chances, ahead = _steady(staff, beds), np.maximum(np.arange(beds) - staff + 1, 0)
    return _responses(design, float(chances[:-1] @ ahead) * _TREATMENT / staff, float(chances[-1]))
