import itertools

import numpy as np
import pytest
from drivers import assert_drivers_agree, observations
from marks import long_except
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq

MEANS = {"a": -2.0, "b": 1.0, "c": 1.0, "d": -3.0}
PRIOR = brs.NormalWishart(0, 4, 8, 3 * (0.7 + 0.3 * np.eye(4)))


def shared_noise(name, rng):
    noise = rng.normal(size=5)
    return MEANS[name] + 10 * noise[4] + noise["abcd".index(name)]


def run(seed=0, budget=None, **arguments):
    procedure = brs.Bayesian(**{"delta": 0.2, "n0": 6, "confidence": 0.99} | arguments)
    return brs.select(
        shared_noise, list(MEANS), procedure, "max", seed, budget, crn=True, progress=False
    )


def refit(data):
    return brs.fit(data, crn=True, by="alternative", replication="replication")


def test_the_defaults_pair_streams_and_stop_on_the_correlated_pgs():
    result = run()
    for name, replication, value in result.data.itertuples(index=False):
        stream = np.random.SeedSequence(0, spawn_key=(0, replication))
        assert value == shared_noise(name, np.random.default_rng(stream))
    assert result.replications.nunique() == 1
    assert result.pgs >= 0.99
    assert result.pgs == pytest.approx(refit(result.data).pgs(0.2, of=result.selected), abs=1e-12)
    earlier = [
        refit(result.data[:total]).pgs(0.2, tolerance=5e-4).max()
        for total in result.history["total"][:-1]
    ]
    assert max(earlier) < 0.9905
    assert "common random numbers" in result.guarantee


def test_a_budget_never_splits_a_vector():
    result = run(budget=43, confidence=0.9999, batch=7)
    assert (result.status, list(result.replications)) == ("budget", [10] * 4)


@pytest.mark.slow
def test_vip_goes_on_with_nested_subsets():
    result = run(allocation="vip")
    sets = sorted(result.data.groupby("replication")["alternative"].agg(frozenset), key=len)
    assert all(small <= large for small, large in itertools.pairwise(sets))
    assert sets[0] == {"b", "c"}
    assert result.pgs == pytest.approx(refit(result.data).pgs(0.2, of=result.selected), abs=2e-4)
    assert result.pgs >= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("stopping", ["slepian", "mc", brs.stopping.EOC(0.01)])
def test_other_stopping_rules(stopping):
    result = run(stopping=stopping)
    assert result.status == "confident"
    assert result.pgs >= 0.99 if isinstance(stopping, str) else result.posterior.eoc().min() <= 0.01


@pytest.mark.parametrize("allocation", ["ocba", "kg", "thompson", "vip-01", lambda s: s.leader])
def test_rules_that_break_the_pairing_are_refused(allocation):
    with pytest.raises(ValueError, match="would break the pairing"):
        run(allocation=allocation)


@pytest.mark.slow
def test_both_drivers_decide_alike():
    assert_drivers_agree(
        brs.Bayesian(0.2, allocation="vip", n0=6),
        fq.MonotoneMeans(4, 0.2, 2, correlation=0.8),
        runs=2,
    )


@pytest.mark.parametrize("allocation", long_except(["equal", "vip"], "equal"))
def test_calibration_holds(allocation):
    procedure = brs.Bayesian(0.05, 0.85, allocation, prior=PRIOR, n0=6, batch=6)
    calibration = fq.calibrate(procedure, 4, 1000, budget=100, goal="min", progress=False)
    assert abs(calibration.z) < 4
    assert (calibration.runs["total"] % 4 != 0).any() == (allocation == "vip")


def test_correlated_instances_have_their_covariance():
    covariance = np.array([[4, 2, -1], [2, 1, -0.5], [-1, -0.5, 9]])
    values = observations(fq.Fixed([1, 2, 3], cov=covariance), run=0, count=50_000) - [1, 2, 3]
    products = values[:, :, None] * values[:, None, :]
    assert (np.abs(products.mean(axis=0) - covariance) < 4 * stats.sem(products)).all()
    source, rng = fq.FromPrior(PRIOR, 4), np.random.default_rng(0)
    sds = np.array([source.draw(run, rng, 1).sds[0] for run in range(2000)])
    assert stats.kstest(sds**2, stats.invgamma(2.5, scale=1.5).cdf).pvalue > 1e-3
