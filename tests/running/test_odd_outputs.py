"""Runs on outputs of 0 or 1, on rare events, and on global generators."""

import itertools
import os
import random

import numpy as np
import pytest
from drivers import assert_drivers_agree

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.models import rare_events
from bayesrs.procedures.named_rules import ALLOCATION_RULES, STOPPING_RULES

RATES = [0.85, 0.90, 0.97]
PASSING = fq.Fixed(RATES, noise="bernoulli")


def passes(rate, rng):
    return rng.random() < rate


def run(simulate, alternatives, procedure, **options):
    return brs.select(simulate, alternatives, procedure, progress=False, **options)


@pytest.mark.slow
def test_pass_rates_are_selected_rightly():
    runs = fq.evaluate(brs.Bayesian(0.02), PASSING, 400, progress=False).runs
    assert runs["good"].mean() >= 0.93
    assert_drivers_agree(brs.Bayesian(0.02), PASSING, runs=2)
    result = run(passes, RATES, brs.Bayesian(0.02))
    assert result.selected == 0.97
    assert "outputs of 0 or 1 and a uniform Beta prior" in result.guarantee
    assert result.history["pgs"].iloc[-1] == pytest.approx(result.pgs)


@pytest.mark.long
@pytest.mark.parametrize("allocation", ["equal", "vip"])
def test_shared_test_cases_are_selected_rightly(allocation):
    procedure = brs.Bayesian(0.02, allocation=allocation, batch=6)
    runs = fq.evaluate(procedure, fq.Simulated(passes, RATES, RATES), 100, crn=True, progress=False)
    assert runs.runs["good"].mean() >= 0.93


@pytest.mark.long
@pytest.mark.parametrize(
    ("allocation", "stopping"),
    list(zip(ALLOCATION_RULES, itertools.cycle([*STOPPING_RULES, brs.stopping.EOC(0.005)]))),
)
def test_every_rule_is_calibrated_under_a_beta_prior(allocation, stopping):
    procedure = brs.Bayesian(0.05, 0.8, allocation, stopping, brs.Beta(3, 1), n0=0, batch=2)
    runs = 40 if stopping == "mc" else 500
    found = fq.calibrate(procedure, 3, runs, budget=300, goal="min", progress=False)
    assert abs(found.z) < 3.5
    assert (found.runs["status"] == "confident").mean() > 0.8


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
def test_another_value_brings_back_the_normal_model_and_loses_nothing(tmp_path):
    def simulate(rate, rng):
        return 0.5 if rng.bit_generator.seed_seq.spawn_key[1] == 14 else passes(rate, rng)

    result = run(simulate, RATES, brs.Bayesian(0.02), checkpoint=tmp_path / "run")
    assert "reference prior" in result.guarantee
    assert result.pgs >= 0.95
    refitted = brs.fit(result.data, by="alternative", value="value")
    assert result.pgs == pytest.approx(refitted.pgs(0.02, of=result.selected))
    assert brs.Study.load(tmp_path / "run").result().guarantee == result.guarantee
    with pytest.raises(brs.InvalidOutputError, match="Beta prior is for outputs of 0 or 1"):
        run(lambda rate, rng: 0.5, RATES, brs.Bayesian(0.02, prior=brs.Beta()))
    with pytest.raises(ValueError, match="noise='bernoulli'"):
        fq.evaluate(brs.Bayesian(0.02, prior=brs.Beta()), fq.Slippage(3, 1))


def rarely_dear(kind, rng):
    return 20 * rng.exponential() * (rng.random() < 0.05) if kind else 0.3 * rng.exponential()


@pytest.mark.slow
@pytest.mark.parametrize("procedure", [brs.Bayesian(0.1), brs.Guaranteed(0.1)])
def test_rare_events_are_waited_for(procedure):
    instance = fq.Simulated(rarely_dear, [0, 1], [0.3, 1.0], "min")
    assert fq.evaluate(procedure, instance, 200, progress=False).runs["good"].mean() >= 0.9


@pytest.mark.slow
def test_equal_values_are_believed_after_100_or_with_a_known_variance():
    def simulate(mean, rng):
        return rng.normal(mean) if mean else 5.0

    with pytest.warns(brs.ConstantOutputWarning, match="1 in 33.9 could have been missed"):
        assert run(simulate, [0, 1], brs.Bayesian(0.1)).replications[0] == 100
    assert run(simulate, [0, 1], brs.Bayesian(0.1, prior=brs.KnownVariance([0, 1]))).total == 20
    # Nothing yet shows that these are passes and failures rather than costs.
    assert run(lambda *_: 0, [0, 1], brs.Bayesian(2.0)).total == 200


def test_the_running_vote_never_believes_too_soon():
    rng, majority, seen = np.random.default_rng(0), rare_events.Majority.empty(300), []
    for n in range(1, 40):
        seen.append(rng.geometric(np.linspace(0.2, 0.99, 300)))
        majority = majority.add(seen[-1], np.ones(300, bool))
        lead = np.array([2 * np.bincount(column).max() - n for column in np.transpose(seen)])
        ours, exact = (
            rare_events.replications_due(n, each, np.False_) for each in (majority.lead, lead)
        )
        assert (ours >= exact).all()


@pytest.mark.slow
def test_each_worker_has_global_generators_of_its_own():
    def simulate(_, rng):
        if "SEEDED" not in os.environ:
            os.environ["SEEDED"] = "as on importing a model"
            np.random.seed(1)  # noqa: NPY002
            random.seed(1)
        return np.random.normal() + random.random()  # noqa: NPY002

    procedure = brs.Bayesian(0.01, n0=40)
    values = run(simulate, [0, 1], procedure, budget=80, workers=2).data["value"]
    # Only a worker's first replication follows the model's own seeding.
    assert values.nunique() >= 79
