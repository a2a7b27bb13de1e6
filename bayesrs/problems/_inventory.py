"""The (s, S) inventory model of Koenig and Law (1985).

Stock starts at S. In each of 30 periods, if stock x is below s, it is ordered up to S at once
for 32 + 3(S − x). Demand is Poisson(25). After it, a unit held costs 1 and a unit backlogged 5.
The output is the mean cost a period.
"""

from collections.abc import Iterable

import numpy as np

from bayesrs import _checks
from bayesrs.problems._problem import Problem

Policy = tuple[int, int]

_PERIODS, _MEAN_DEMAND = 30, 25
_ORDER_COST, _UNIT_COST, _HOLDING_COST, _BACKLOG_COST = 32, 3, 1, 5
# Larger demands have probability below 1e-40.
_MOST_DEMAND = 125
_CLASSIC = ((20, 40), (20, 80), (40, 60), (40, 100), (60, 100))


def inventory(policies: Iterable[Policy] = _CLASSIC) -> Problem:
    """Minimise the cost of an (s, S) policy; by default among the five classic ones."""
    checked = []
    for reorder_point, target in policies:
        reorder_point = _checks.whole("a policy's s", reorder_point, 0)
        checked.append(
            (reorder_point, _checks.whole(f"S for s = {reorder_point}", target, reorder_point))
        )
    return Problem("(s, S) inventory", simulate, checked, "min", 1.0, exact_mean)


def inventory_grid() -> Problem:
    """The inventory model on 320 policies: s = 10, 12, …, 40 and S = 44, 46, …, 82."""
    return inventory((s, target) for s in range(10, 41, 2) for target in range(44, 83, 2))


def simulate(policy: Policy, rng: np.random.Generator) -> float:
    reorder_point, target = policy
    stock, cost = target, 0
    for demand in rng.poisson(_MEAN_DEMAND, _PERIODS).tolist():
        if stock < reorder_point:
            cost += _ORDER_COST + _UNIT_COST * (target - stock)
            stock = target
        stock -= demand
        cost += _HOLDING_COST * stock if stock > 0 else -_BACKLOG_COST * stock
    return cost / _PERIODS


def exact_mean(policy: Policy) -> float:
    """Carry the law of the stock's shortfall from S through the periods."""
    reorder_point, target = policy
    demand = np.cumprod([np.exp(-_MEAN_DEMAND), *(_MEAN_DEMAND / np.arange(1, _MOST_DEMAND + 1))])
    kept = target - reorder_point + 1
    shortfall = np.arange(kept + _MOST_DEMAND)
    stock = target - shortfall
    stock_cost = np.where(stock > 0, _HOLDING_COST * stock, -_BACKLOG_COST * stock)
    law, cost = (shortfall == 0).astype(float), 0.0
    for _ in range(_PERIODS):
        cost += law[kept:] @ (_ORDER_COST + _UNIT_COST * shortfall[kept:])
        law[0] += law[kept:].sum()
        law = np.convolve(law[:kept], demand)
        cost += law @ stock_cost
    return float(cost / _PERIODS)
