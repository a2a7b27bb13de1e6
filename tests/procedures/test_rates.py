"""Kim and Eckman's results. Their paper minimises."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs import rates

MEANS = np.array([1, 1.5] + [2.5] * 8)
SDS = {1: np.array([3.0, 2] + [6] * 8), 2: np.array([8.0, 4] + [3] * 8)}


def instance(seed, k=10):
    rng = np.random.default_rng(seed)
    means = np.sort(rng.uniform(0, 3, k))
    return means, rng.uniform(0.3, 3, k) ** 2, rng.uniform(0, 0.95) * np.ptp(means)


def optimum(means, variances, delta):
    return rates.optimal_allocation(means, variances, delta, "min")


@pytest.mark.parametrize(
    ("configuration", "delta", "weights", "rate"),
    [
        (1, 1, [0.15022, 0, 0.10622], 0.00282080),
        (1, 0, [0.26188, 0.16078, 0.07217], 0.00210987),
        (2, 1, [0.48528, 0, 0.06434], 0.00413961),
        (2, 0, [0.62969, 0.31371, 0.00707], 0.00081892),
    ],
)
def test_table_1(configuration, delta, weights, rate):
    best = rates.optimal_allocation(1e9 - MEANS, SDS[configuration] ** 2, delta)
    np.testing.assert_allclose(best.weights[:3], weights, atol=6e-6, rtol=0)
    assert (best.weights[1] == 0) == (delta == 1)
    assert best.rate == pytest.approx(rate, abs=6e-9)


def test_rate_functions_and_gradients_follow_their_definitions():
    means, variances, _ = instance(0)
    weights = np.random.default_rng(0).dirichlet(np.ones(10))

    def rate(j, weights):
        def cost(x):
            pulled = np.append(np.maximum(x - means[:j], 0), x - means[j])
            return (weights[: j + 1] * pulled**2 / (2 * variances[: j + 1])).sum()

        return optimize.minimize_scalar(
            cost, bounds=(means[0], means[j]), options={"xatol": 1e-10}
        ).fun

    actual = rates.rate_functions(weights, means, variances, "min")
    np.testing.assert_allclose(actual, [rate(j, weights) for j in range(10)], atol=1e-12)
    gradients = rates.rate_gradients(weights, means, variances, "min")
    np.testing.assert_allclose(
        gradients.loc[7], optimize.approx_fprime(weights, lambda w: rate(7, w)), atol=1e-6
    )
    pairwise = rates.pairwise_rates(weights, means, variances, "min")
    assert pairwise[1] == pytest.approx(actual[1])
    assert (pairwise <= actual + 1e-15).all()


def test_theorem_3_proposition_5_and_theorem_9():
    shared = 0
    for seed in range(150):
        means, variances, delta = instance(seed)
        best, bad = optimum(means, variances, delta), means >= means[0] + delta
        weights = best.weights.to_numpy()
        assert weights.sum() == pytest.approx(1)
        np.testing.assert_allclose(
            rates.rate_functions(weights, means, variances, "min")[bad], best.rate, rtol=1e-9
        )
        gradients = rates.rate_gradients(weights, means, variances, "min").to_numpy()
        balance = (gradients[bad] / gradients.diagonal()[bad, None]).sum(axis=0)[~bad]
        np.testing.assert_allclose(balance[weights[~bad] > 0], 1, rtol=1e-7)
        assert (balance < 1 + 1e-7).all()
        shared += (weights[~bad] > 0).sum() > 1

        ease = (means[bad][0] - means[~bad]) / np.sqrt(variances[~bad])
        assert not weights[~bad][ease < np.maximum.accumulate(ease)].any()

        for_pcs = optimum(means, variances, 0).weights
        least = rates.pgs_rate(for_pcs, means, variances, delta, "min")
        for epsilon in 0.1, 0.7:
            mixed = rates.pgs_rate(
                weights + epsilon * (for_pcs - weights), means, variances, delta, "min"
            )
            assert best.rate - epsilon * (best.rate - least) - 1e-12 <= mixed <= best.rate + 1e-12
    assert shared > 0


def test_proposition_7():
    for seed in range(100):
        means, variances, _ = instance(seed, k=3)
        sds, delta = np.sqrt(variances), (means[1] + means[2]) / 2 - means[0]
        ease = (means[2] - means[:2]) / (sds[2] + sds[:2])
        best = optimum(means, variances, delta)
        assert list(best.weights[:2] > 0) == list(ease == ease.max())
        assert best.rate == pytest.approx(ease.max() ** 2 / 2)


def test_all_good_and_tied_means():
    everything = optimum([0, 0.5, 0.2], 1, 1)
    assert (list(everything.weights), everything.rate) == ([1 / 3] * 3, np.inf)
    assert optimum([2, 2, 2], 1, 0).rate == np.inf
    tied = optimum([0, 0, 1], 1, 0)
    np.testing.assert_allclose(tied.weights, [0.25, 0.25, 0.5])
    assert list(optimum([0, 0, 1], [1, 4, 1], 0).weights) == pytest.approx([0.5, 0, 0.5])


def run(rule, budget, runs):
    procedure = brs.Bayesian(
        1, allocation=rule, stopping=brs.stopping.Budget(budget, "mean"), n0=5, batch=50
    )
    return fq.evaluate(procedure, fq.Fixed(MEANS, SDS[1]), runs, goal="min", progress=False).runs


@pytest.mark.long
def test_the_plug_in_rule_stalls_on_configuration_1_and_the_mixture_does_not():
    plug_in, mixture = (
        ~run(rule, 6000, 1000)["good"] for rule in (rates.PlugIn(), rates.Mixture(0.25))
    )
    assert (
        stats.binomtest(
            int((plug_in & ~mixture).sum()), int((plug_in ^ mixture).sum()), alternative="greater"
        ).pvalue
        < 1e-3
    )


def test_a_static_rule_samples_with_its_weights():
    weights = {"c": 0.7, "a": 0.3, "b": 0}
    procedure = brs.Bayesian(
        1, allocation=rates.Static(weights), stopping=brs.stopping.Budget(3030), batch=1000
    )
    extra = (
        brs.select(lambda _, rng: rng.normal(), list("abc"), procedure, progress=False).replications
        - 10
    )
    assert extra["b"] == 0
    assert stats.binomtest(int(extra["a"]), 3000, 0.3).pvalue > 1e-3
    with pytest.raises(ValueError, match="might never end"):
        brs.select(lambda _, rng: 0.0, list("abc"), brs.Bayesian(1, allocation=rates.PlugIn()))
