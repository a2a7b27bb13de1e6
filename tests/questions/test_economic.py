"""Stopping when replications no longer pay."""

import numpy as np
import pytest
from scipy import ndimage

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.numerics.compilation import compiled
from bayesrs.procedures.stopping.economic import boundary


def optimal_gaps(cost, counts):
    """Backward induction for one alternative of sd 1 against a known standard, in small steps."""
    unit, found = cost ** (1 / 3), {}
    gaps = unit * np.linspace(-80, 80, 16001)
    value, n = gaps.clip(0), 30 * unit / cost
    while n > min(counts):
        earlier = n / 1.002
        spread = (1 / earlier - 1 / n) ** 0.5 / (gaps[1] - gaps[0])
        going_on = ndimage.gaussian_filter1d(value, spread, mode="nearest") - cost * (n - earlier)
        value, n = np.maximum(gaps.clip(0), going_on), earlier
        found[n] = -gaps[(going_on > gaps.clip(0)).argmax()] + 0.5826 * spread * (gaps[1] - gaps[0])
    return np.interp(counts, list(found)[::-1], list(found.values())[::-1])


@pytest.mark.slow
def test_the_boundary_is_that_of_backward_induction():
    """Steps in time move it inwards by 0.5826 of their sd (Chernoff), which is added back."""
    cost, s = 1e-6, np.array([0.8, 1.5, 2.5, 5, 15, 35, 45, 100])
    expected = optimal_gaps(cost, cost ** (-2 / 3) / s) / cost ** (1 / 3)
    np.testing.assert_allclose(compiled(boundary)(s), expected, rtol=0.1)


def run(cost, unit=1.0, **options):
    procedure = brs.Bayesian(0, stopping=brs.stopping.Economic(cost * unit))

    def simulate(index, rng):
        shared, *own = rng.standard_normal(4)
        return unit * ([0, 0.1, -1][index] + shared + own[index] / 2)

    return brs.select(simulate, range(3), procedure, progress=False, **options)


def test_cheaper_replications_are_bought_in_greater_numbers_whatever_the_unit():
    dear, cheap = run(0.01), run(1e-5)
    assert dear.total < cheap.total / 3
    assert cheap.selected == cheap.posterior.loc.idxmax()
    assert f"opportunity cost of {cheap.posterior.eoc().min():.4g}" in cheap.guarantee
    assert run(1e-5, 1e-30).total == run(1e-5, 1e30).total == cheap.total


@pytest.mark.slow
def test_costs_and_shared_streams_are_priced():
    assert run(1e-6, costs=10).total == run(1e-5).total
    assert 30 < run(1e-5, crn=True).total < run(1e-7, crn=True).total


@pytest.mark.long
def test_it_costs_less_in_all_than_any_fixed_budget():
    prior, cost = brs.KnownVariance(25.0, 0.0, 1.0), 1e-3

    def total(allocation, stopping):
        procedure = brs.Bayesian(0, 0.95, allocation, stopping, prior, n0=0)
        runs = fq.evaluate(procedure, fq.FromPrior(prior, 5), 4000, progress=False).runs
        return runs["loss"] + cost * runs["total"]

    ours = total(None, brs.stopping.Economic(cost))
    for budget in 50, 100, 150, 250:
        saved = total("kg", brs.stopping.Budget(budget, "mean")) - ours
        assert saved.mean() > 2 * saved.sem()
