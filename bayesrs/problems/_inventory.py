"""This is the (s, S) inventory model of Koenig and Law (1985).

Stock starts at S. In each of 30 periods, if stock x is below s, it is ordered up to S at once
for 32 + 3(S − x). Demand is Poisson(25). After it, a unit held costs 1 and a unit backlogged 5.
The output is the mean cost a period.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats
from bayesrs.problems._problem import Problem

Policy = tuple[int, int]
"""The reorder point s, and the target S."""

_PERIODS = 30
_MEAN_DEMAND = 25
_ORDER_COST = 32
_UNIT_COST = 3
_HOLDING_COST = 1
_BACKLOG_COST = 5
# Larger demands have probability below 1e-40.
_MOST_DEMAND = 125
_CLASSIC_POLICIES = ((20, 40), (20, 80), (40, 60), (40, 100), (60, 100))


def inventory(policies: Iterable[Policy] = _CLASSIC_POLICIES) -> Problem:
    """Minimise the cost of an (s, S) policy; by default among the five classic ones."""
    checked_policies = []
    for reorder_point, target in policies:
        reorder_point = _checks.whole("a policy's s", reorder_point, least=0)
        target = _checks.whole(f"S for s = {reorder_point}", target, least=reorder_point)
        checked_policies.append((reorder_point, target))
    return Problem(
        name="(s, S) inventory",
        simulate=simulate,
        alternatives=checked_policies,
        goal="min",
        delta=1.0,
        exact_mean=exact_mean,
    )


def inventory_grid() -> Problem:
    """Return the inventory model on 320 policies: s = 10, 12, …, 40 and S = 44, 46, …, 82."""
    reorder_points = range(10, 41, 2)
    targets = range(44, 83, 2)
    return inventory(itertools.product(reorder_points, targets))


def simulate(policy: Policy, rng: np.random.Generator) -> float:
    """Return the mean cost a period in one replication."""
    reorder_point, target = policy
    stock = target
    cost = 0
    for demand in rng.poisson(_MEAN_DEMAND, _PERIODS).tolist():
        if stock < reorder_point:
            cost += _ORDER_COST + _UNIT_COST * (target - stock)
            stock = target
        stock -= demand
        cost += _HOLDING_COST * stock if stock > 0 else -_BACKLOG_COST * stock
    return cost / _PERIODS


def exact_mean(policy: Policy) -> float:
    """Return the expected output, by carrying the law of S less the stock through the periods."""
    reorder_point, target = policy
    demand_law = _demand_law()
    # This is the least shortfall at which an order is placed.
    first_ordering = target - reorder_point + 1
    shortfall = np.arange(first_ordering + _MOST_DEMAND)
    order_cost = _ORDER_COST + _UNIT_COST * shortfall[first_ordering:]
    stock = target - shortfall
    stock_cost = np.where(stock > 0, _HOLDING_COST * stock, -_BACKLOG_COST * stock)

    law = (shortfall == 0).astype(float)
    cost = 0.0
    for _ in range(_PERIODS):
        cost += law[first_ordering:] @ order_cost
        # An order brings the shortfall back to zero, and the period's demand then adds to it.
        law[0] += law[first_ordering:].sum()
        law = np.convolve(law[:first_ordering], demand_law)
        cost += law @ stock_cost
    return float(cost / _PERIODS)


def _demand_law() -> Floats:
    """Return the Poisson probability of each demand, from the ratio of each to the one before."""
    ratios = _MEAN_DEMAND / np.arange(1, _MOST_DEMAND + 1)
    return np.cumprod(np.append(np.exp(-_MEAN_DEMAND), ratios))
