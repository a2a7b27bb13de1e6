"""The best worst case, and the best weighted mean."""

import sys

import numpy as np
import pandas as pd
import pytest
from marks import long_except

import bayesrs as brs
from bayesrs import frequentist as fq

pytestmark = pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
DEMANDS = {"quiet": 0, "usual": 1, "busy": 2}
COSTS = {"lean": [1.0, 2.0, 9.0], "safe": [4.0, 4.5, 8.0], "poor": [9.5, 6.0, 6.0]}


def simulate(costs, rng, scenario):
    return rng.normal(costs[scenario], 2.0)


def table(count=8):
    rng = np.random.default_rng(0)
    rows = [
        (design, name, number, simulate(costs, rng, value))
        for design, costs in COSTS.items()
        for name, value in DEMANDS.items()
        for number in range(count)
    ]
    return pd.DataFrame(rows, columns=["design", "scenario", "replication", "cost"])


@pytest.mark.parametrize("weights", [None, [1, 1, 6]])
def test_the_pgs_is_that_of_brute_force(weights):
    data, rng = table(), np.random.default_rng(1)
    cells = data.groupby(["design", "scenario"], sort=False)["cost"]
    noise = cells.sem().to_numpy() * rng.standard_t(7, (400_000, 9))
    draws = (cells.mean().to_numpy() + noise).reshape(-1, 3, 3)
    values = draws.max(axis=2) if weights is None else draws @ weights / 8
    expected = (values < values.min(axis=1, keepdims=True) + 0.5).mean(axis=0)
    assert ((expected > 0.1) & (expected < 0.9)).any()
    post = brs.fit(data, goal="min", scenarios=brs.Scenarios(DEMANDS, weights))
    np.testing.assert_allclose(post.pgs(0.5), expected, atol=3.2e-3 + 2e-3)
    np.testing.assert_allclose(post.by_scenario, cells.mean().to_numpy().reshape(3, 3))
    assert post.n.to_dict() == dict.fromkeys(COSTS, 24)


def test_every_form_of_data_gives_the_same_means():
    data, scenarios = table(), brs.Scenarios(DEMANDS)
    expected = brs.fit(data, scenarios=scenarios).by_scenario
    cells = {key: own.tolist() for key, own in data.groupby(["design", "scenario"])["cost"]}
    nested = {design: {name: cells[design, name] for name in DEMANDS} for design in COSTS}
    by_value = data.assign(demand=data["scenario"].map(DEMANDS)).drop(columns="scenario")
    posteriors = [
        brs.fit(cells, scenarios=scenarios),
        brs.fit(nested, scenarios=scenarios),
        brs.fit(by_value, scenarios=scenarios, scenario="demand", by="design"),
        brs.fit(data.sample(frac=1, random_state=0), scenario="scenario"),
        brs.fit(data[data["replication"] < 4], scenarios=scenarios).update(data),
    ]
    for post in posteriors:
        np.testing.assert_allclose(post.by_scenario.loc[list(COSTS), list(DEMANDS)], expected)


def test_a_scenario_that_a_table_lacks_or_adds_is_named():
    data, scenarios = table(), brs.Scenarios(DEMANDS)
    with pytest.raises(ValueError, match="the scenario 'busy' is missing from the data;"):
        brs.fit(data.query("scenario != 'busy'"), scenarios=scenarios)
    with pytest.raises(ValueError, match="'busy' is missing from the data for 'safe'"):
        brs.fit(data.query("scenario != 'busy' or design != 'safe'"), scenarios=scenarios)
    with pytest.raises(ValueError, match="there is no scenario 'usual'"):
        brs.fit(data, scenarios=brs.Scenarios(["quiet", "busy"]))
    with pytest.raises(ValueError, match="scenario='scenario' must name exactly one column"):
        brs.fit(data.drop(columns="scenario"), scenarios=scenarios)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_replications_go_to_the_scenarios_that_decide(kind):
    options = {"scenarios": brs.Scenarios(DEMANDS), "progress": False, "seed": 1}
    result = brs.select(simulate, COSTS, kind(0.1, 0.999), "min", **options)
    assert (result.selected, result.status) == ("safe", "confident")
    counts = result.data.groupby(["alternative", "scenario"]).size()
    assert counts.nlargest(1).index[0] in [("safe", "busy"), ("lean", "busy")]
    assert counts["lean", "busy"] > 3 * counts["lean", "quiet"]
    assert result.replications.sum() == result.total == len(result.data)
    assert result.by_scenario.shape == (3, 3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_a_heavy_scenario_gets_more_and_ties_end(kind):
    options = {"scenarios": brs.Scenarios(DEMANDS, {"busy": 1, "usual": 1, "quiet": 18})}
    result = brs.select(simulate, [[1, 1, 1]] * 2, kind(0.3), progress=False, **options)
    later = result.data["scenario"].value_counts() - 2 * result.procedure.n0
    assert result.status == "confident"
    assert later["quiet"] > 3 * later["busy"]


@pytest.mark.parametrize("weights", long_except([None, [1, 1, 1]], None))
def test_guaranteed_keeps_its_confidence(weights):
    cells = np.eye(4, 3, -1) * (-3.03 if weights else -1.01)
    aims = {"scenarios": brs.Scenarios(DEMANDS, weights)}
    runs = fq.evaluate(brs.Guaranteed(1, 0.8), fq.Fixed(cells, 3.0), 300, **aims).runs
    assert (runs["good"] == (runs["selected"] == 0)).all()
    assert runs["good"].mean() >= 0.8


@pytest.mark.long
def test_on_instances_from_the_prior_bayesian_delivers_what_it_states():
    procedure = brs.Bayesian(0.3, 0.8, prior=brs.KnownVariance(4.0, 0.0, 1.0), n0=1)
    found = fq.calibrate(procedure, 4, 1000, scenarios=brs.Scenarios(DEMANDS), progress=False)
    assert abs(found.z) < 3.5


@pytest.mark.slow
def test_a_real_simulator_is_judged_by_a_column_for_each_scenario():
    means = pd.DataFrame(COSTS, list(DEMANDS)).T
    real, aims = fq.Simulated(simulate, COSTS, means, "min"), {"scenarios": brs.Scenarios(DEMANDS)}
    runs = fq.evaluate(brs.Bayesian(0.1), real, 20, budget=90, progress=False, **aims).runs
    np.testing.assert_allclose(runs["loss"], np.array([1.0, 0.0, 1.5])[runs["selected"]])


@pytest.mark.slow
def test_vectorised_and_outside_simulators_are_told_the_scenario():
    def together(designs, rngs, scenario):
        return list(map(simulate, designs, rngs, scenario))

    options = {"goal": "min", "scenarios": brs.Scenarios(DEMANDS), "progress": False}
    one = brs.select(simulate, COSTS, brs.Bayesian(0.1, 0.999), **options)
    many = brs.select(together, COSTS, brs.Bayesian(0.1, 0.999), vectorized=True, **options)
    pd.testing.assert_frame_equal(one.data, many.data)
    program = brs.Command(
        [sys.executable, "-c", "print({alternative} + {scenario} + {seed} % 9 / 99)"]
    )
    found = brs.select(program, [0, 10], brs.Bayesian(0.1, n0=3), **options)
    assert found.by_scenario.round().to_numpy().tolist() == [[0, 1, 2], [10, 11, 12]]
