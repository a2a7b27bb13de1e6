"""What a posterior guarantee is worth. `benchmarks/` repeats these at full size."""

import numpy as np
import pytest
from marks import long_except
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.procedures.named_rules import ALLOCATION_RULES

PRIOR = brs.NormalGamma(mean=[0, 0.2, -0.2, 0], count=4, shape=3, rate=3)


def errors_above_zero(values):
    return np.mean(values) / stats.sem(values)


@pytest.mark.parametrize("allocation", long_except(ALLOCATION_RULES, "ocba"))
def test_every_rule_is_calibrated_under_its_own_prior_and_not_under_a_wrong_one(allocation):
    procedure = brs.Bayesian(0.2, 0.8, allocation, prior=PRIOR, n0=2, batch=2)
    calibration = fq.calibrate(procedure, 4, 2500, budget=400, goal="min", progress=False)
    assert abs(calibration.z) < 4
    bins = calibration.reliability(3, level=0.9999)
    assert bins["runs"].sum() == 2500
    assert bins["posterior_pgs"].between(bins["lower"], bins["upper"]).all()
    noisier = brs.NormalGamma(mean=0, count=40, shape=3, rate=30)
    wrong = fq.calibrate(procedure, 4, 800, budget=400, prior=noisier, progress=False)
    assert wrong.z < -4
    assert "overconfident" in repr(wrong)


@pytest.mark.long
def test_calibration_holds_with_known_variances_and_at_the_budget():
    prior = brs.KnownVariance([1, 4, 2, 9], prior_variance=0.3)
    procedure = brs.Bayesian(0.1, stopping=brs.stopping.Budget(20), prior=prior, n0=0)
    assert abs(fq.calibrate(procedure, 4, 4000, progress=False).z) < 4


@pytest.mark.slow
def test_slippage_underdelivers_more_for_larger_delta_and_means_spread():
    procedures = {delta: brs.Bayesian(delta, 0.9, n0=4) for delta in (0.35, 0.5)}
    comparison = fq.compare(procedures, fq.Slippage(4, 0.5, 2), 2000, progress=False)
    for delta in procedures:
        runs = comparison[delta].runs
        assert errors_above_zero(0.9 - runs["good"]) > 4
        assert errors_above_zero(runs["estimated_spread"] - runs["true_spread"]) > 4
    assert comparison.differences(level=0.9999).loc[(0.5, "pgs"), "upper"] < 0


@pytest.mark.smoke
def test_a_sweep_shows_both_over_and_underdelivery():
    procedure = brs.Bayesian(0.5, 0.9, n0=4)
    table = fq.sweep(
        procedure, lambda gap: fq.Slippage(4, gap, 1.5), [0.4, 0.5, 3], 1000, progress=False
    )
    assert table.loc[0.4, "pgs"] == 1
    assert table.loc[0.5, "pgs_upper"] < 0.9 < table.loc[0.5, "posterior_pgs_lower"]
    assert table.loc[3, "pgs_lower"] > table.loc[3, "posterior_pgs_upper"]


@pytest.mark.long
def test_the_slepian_rule_stops_later_and_more_so_for_larger_k():
    delays = []
    for k in 4, 16:
        rules = {
            name: brs.Bayesian(0.5, 0.8, "equal", name, n0=4, batch=k)
            for name in ("exact", "slepian")
        }
        comparison = fq.compare(rules, fq.Slippage(k, 0.5, 1.5), 400, progress=False)
        delays.append((comparison["slepian"].runs["total"] - comparison["exact"].runs["total"]) / k)
        assert (delays[-1] >= 0).all()
        assert errors_above_zero(delays[-1]) > 4
    assert errors_above_zero(delays[1] - delays[0]) > 3
