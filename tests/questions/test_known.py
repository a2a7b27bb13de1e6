"""Responses that a formula gives, and the designs that they rule out."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.cli import main

pytestmark = pytest.mark.filterwarnings("error", "ignore::bayesrs.AssumptionWarning")
slow = pytest.mark.slow

# The budget rules out the first and the third, so no index is the same after as before.
STAFF = np.array([9, 2, 8, 4, 3, 5])
DESIGNS = brs.grid(staff=STAFF)
NAMES = [f"staff={staff}" for staff in STAFF]
LEFT = [1, 3, 4, 5]
COSTS = 40.0 * STAFF
WAITS = 18 / STAFF
LIMITS = {"wait": brs.AtMost(5, 0.1), "cost": brs.AtMost(200)}
KNOWN = {"cost": lambda design: 40 * design["staff"]}
ASKED = {"goal": "min", "objective": "cost", "constraints": LIMITS, "known": KNOWN}
CHEAPEST = 3


def wait(design, rng, scenario=1.0):
    assert design["staff"] <= 5, "a design that is ruled out was simulated"
    return rng.normal(scenario * 18 / design["staff"], 1)


def select(procedure=None, simulate=wait, designs=DESIGNS, **options):
    procedure = procedure or brs.Bayesian(10)
    return brs.select(simulate, designs, procedure, progress=False, **ASKED | options)


def study(procedure=None, **options):
    return brs.Study(DESIGNS, procedure or brs.Bayesian(10), **ASKED | options)


def table(count=12):
    """A long table of every design, with those that are to be ruled out."""
    rng = np.random.default_rng(3)
    rows = {
        "alternative": np.repeat(NAMES, count),
        "replication": np.tile(np.arange(count), len(NAMES)),
        "wait": rng.normal(WAITS.repeat(count), 2),
    }
    return pd.DataFrame(rows)


def fit(data, **options):
    return brs.fit(data, alternatives=DESIGNS, **ASKED | options)


def assert_exact(responses, values):
    for column in ("cost", "cost_lower", "cost_upper"):
        assert responses[column].tolist() == list(values)


# Refusals.


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": {"price": COSTS}}, "known has 'price', but goes by.*'cost', 'wait'"),
        ({"known": {"cost": COSTS, "wait": WAITS}}, "nothing is left to simulate"),
        ({"known": {"cost": lambda d: 1 / (d["staff"] - 8)}}, "ZeroDivisionError for 'staff=8'"),
        ({"known": {"cost": lambda d: np.nan}}, "must be finite, got nan for.*'staff=9'"),
        ({"known": {"cost": lambda d: "40"}}, "gave '40' for 'staff=9'"),
        ({"known": {"cost": [1, 2]}}, "length 2 but there are 6"),
        ({"known": {"cost": {"staff=9": 1}}}, "no value for 'staff=2'"),
        ({"known": KNOWN["cost"]}, "known must be a dict"),
        ({"objective": brs.Quantile(0.9, "cost")}, "0.9 quantile of cost is the value itself"),
        ({"constraints": LIMITS | {"cost": brs.AtMost(80)}}, "only 'staff=2' meets cost ≤ 80"),
        ({"constraints": LIMITS | {"cost": brs.AtMost(79, 5)}}, "no design meets cost ≤ 79"),
        ({"procedure": brs.Bayesian(1, top=4)}, "alternatives that known= leaves, 4"),
        ({"procedure": brs.Bayesian(1, prior=brs.LearnedPrior())}, "prior={'wait': LearnedPrior"),
    ],
)
def test_what_cannot_work_is_refused_before_any_replication(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        select(simulate=lambda design, rng: pytest.fail("it was simulated"), **options)


def test_a_function_needs_the_designs_of_a_table():
    with pytest.raises(ValueError, match="give alternatives="):
        brs.fit(table(), **ASKED)


# Data in hand.


@slow
def test_the_pgs_is_a_product_of_t_probabilities():
    data = table()
    waits = data.groupby("alternative")["wait"]
    laws = {name: stats.t(11, group.mean(), group.sem()) for name, group in waits}
    # The design must meet the limit, and no cheaper one may do so with the tolerance to spare.
    expected = laws["staff=4"].cdf(5.1) * laws["staff=3"].sf(4.9) * laws["staff=2"].sf(4.9)
    posterior = fit(data)
    assert posterior.pgs(10, of="staff=4") == pytest.approx(expected, abs=2e-3)
    assert list(posterior.names) == [NAMES[position] for position in LEFT]
    assert_exact(posterior.responses, COSTS[LEFT])


@slow
def test_every_layout_and_form_of_formula_gives_one_posterior():
    data = table()
    waits = {name: group.to_numpy() for name, group in data.groupby("alternative")["wait"]}
    expected = fit(data).responses
    posteriors = [
        fit(data.assign(cost=COSTS.repeat(12) * (1 + 1e-7))),
        fit(waits, known={"cost": COSTS}),
        fit({name: {"wait": values} for name, values in waits.items()}),
        fit(brs.read(data, value="wait")),
        fit(data[data["replication"] < 6]).update(data),
        brs.fit(data, **ASKED | {"known": {"cost": dict(zip(NAMES, COSTS, strict=True))}}),
    ]
    for posterior in posteriors:
        pd.testing.assert_frame_equal(posterior.responses, expected)
    with pytest.raises(ValueError, match="'staff=9' have 'cost' = 361, but known= makes it 360"):
        fit(data.assign(cost=COSTS.repeat(12) + 1))


@slow
def test_a_prior_goes_by_the_users_list():
    data = table()
    variances = np.arange(1.0, 7)
    responses = fit(data, prior={"wait": brs.KnownVariance(variances)}).responses
    half_widths = stats.norm.ppf(0.975) * np.sqrt(variances[LEFT] / 12)
    np.testing.assert_allclose(responses["wait_upper"] - responses["wait"], half_widths)
    paired = {"wait": brs.KnownCovariance(np.diag(variances))}
    responses = fit(data, prior=paired, crn=True).responses
    np.testing.assert_allclose(responses["wait_upper"] - responses["wait"], half_widths)


@slow
def test_a_prior_over_the_responses_does_not_move_a_known_one():
    prior = brs.NormalWishart(mean=[0, 5], count=3, df=5, scatter=[100, 4])
    assert_exact(fit(table(), prior=prior).responses, COSTS[LEFT])


# Runs.


@slow
@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_a_run_goes_by_the_users_list(kind, crn, tmp_path):
    result = select(kind(10), crn=crn, costs=STAFF)
    assert (result.index, result.selected) == (CHEAPEST, {"staff": 4})
    assert result.ruled_out == [{"staff": 9}, {"staff": 8}]
    assert result.cost == result.replications @ STAFF
    assert "2 of the 6 designs were ruled out by its formula" in result.guarantee
    assert "never varied" not in result.guarantee
    assert_exact(result.responses, COSTS[LEFT])

    row = result.data.iloc[-1]
    position = NAMES.index(row["alternative"])
    seeds = np.random.SeedSequence(0, spawn_key=(0 if crn else position, row["replication"]))
    assert row["wait"] == wait(DESIGNS[position], np.random.default_rng(seeds))
    if not crn:
        assert "2 more were ruled out" in result.report(tmp_path / "a.html").read_text()


@slow
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
@pytest.mark.parametrize("values", [[7, 7, 7], [0, 0, 0], [1, 0, 1]])
def test_a_constant_or_binary_formula_takes_no_further_replications(kind, values):
    result = select(
        kind(1, n0=10),
        simulate=lambda mean, rng: rng.normal(mean),
        designs=[0, 50, 100],
        objective="wait",
        constraints={"cost": brs.AtMost(max(values))},
        known={"cost": values},
    )
    assert (result.index, result.total, result.status) == (0, 30, "confident")
    assert_exact(result.responses, values)


@slow
def test_a_proof_takes_a_known_objective_as_exact():
    result = select(brs.Guaranteed(10), control={"staff": 5})
    assert result.gain == (40, 40, 40)
    assert result.guaranteed_gap == 0
    limits = result.posterior.guaranteed_interval()
    assert limits["lower"].tolist() == limits["upper"].tolist() == COSTS[LEFT].tolist()


@slow
def test_a_control_that_is_ruled_out_is_not_kept():
    result = select(control={"staff": 8})
    assert (result.index, result.gain) == (CHEAPEST, None)
    assert "The control, 'staff=8', is ruled out" in result.guarantee


@slow
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_a_pareto_set_has_only_designs_that_are_left(kind):
    both = {"cost": "min", "wait": "min"}
    procedure = kind({"cost": 10, "wait": 0.3})
    result = select(procedure, objective=both, constraints={"cost": brs.AtMost(200)})
    assert sorted(design["staff"] for design in result.pareto) == [2, 3, 4, 5]


@slow
@pytest.mark.parametrize("weights", [None, [1, 2]])
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_under_scenarios_the_formula_takes_the_design(kind, weights):
    result = select(kind(10), scenarios=brs.Scenarios([1.2, 0.8], weights))
    assert result.selected == {"staff": 5 if weights is None else 4}
    np.testing.assert_allclose(result.responses["cost_lower"], COSTS[LEFT], rtol=1e-14)


@slow
def test_a_classical_procedure_never_runs_what_is_ruled_out():
    limits = LIMITS | {"cost": brs.AtMost(210, 1)}
    assert select(brs.classical.AndradottirKim(10), constraints=limits).index == CHEAPEST


@slow
def test_plain_dicts_keep_their_positions():
    result = select(designs=[dict(design) for design in DESIGNS])
    assert sorted(set(result.data["alternative"])) == LEFT


@slow
def test_every_way_to_simulate_gives_the_same_run():
    expected = select().data

    def with_cost(design, rng):
        return {"wait": wait(design, rng), "cost": 40 * design["staff"] + 1e-9}

    def vectorized(designs, rngs):
        return list(map(wait, designs, rngs))

    with ThreadPoolExecutor(2) as pool:
        on_threads = select(executor=pool)
    for result in on_threads, select(None, with_cost), select(None, vectorized, vectorized=True):
        pd.testing.assert_frame_equal(result.data, expected)


@slow
def test_a_simulator_that_contradicts_the_formula_is_not_retried():
    with pytest.raises(brs.SimulationError, match=r"0 of.*'cost' = 81, but known= makes it 80"):
        select(simulate=lambda design, rng: {"wait": 1.0, "cost": 81}, retries=3)


@slow
def test_a_command_may_print_one_number():
    code = "import random; random.seed({seed}); print(random.gauss(18 / {staff}, 0.01))"
    result = select(simulate=brs.Command([sys.executable, "-S", "-c", code]))
    assert result.index == CHEAPEST


# Files and earlier data.


@slow
def test_a_checkpoint_resumes_and_notices_another_formula(tmp_path):
    path = tmp_path / "run.jsonl"
    first = select(checkpoint=path)
    assert json.loads(path.read_text().splitlines()[0])["ruled_out"] == [0, 2]
    again = select(simulate=lambda design, rng: pytest.fail("it was simulated"), checkpoint=path)
    pd.testing.assert_frame_equal(again.data, first.data)
    means = brs.fit(path, **ASKED | {"known": {"cost": COSTS[LEFT]}}).responses["wait"]
    pd.testing.assert_series_equal(means, first.responses["wait"])

    cheaper = {"cost": 39 * STAFF}
    with pytest.raises(brs.CheckpointError, match="other known"):
        select(checkpoint=path, known=cheaper)
    result = select(data=path, known=cheaper)
    assert result.reused == first.total
    pd.testing.assert_series_equal(result.responses["wait"], first.responses["wait"])
    assert_exact(result.responses, 39 * STAFF[LEFT])


@slow
@pytest.mark.parametrize("kind", [brs.Bayesian, brs.Guaranteed])
def test_the_data_of_designs_that_are_ruled_out_are_set_aside(kind):
    data = table()
    result = select(kind(10), data=data)
    assert (result.index, result.reused) == (CHEAPEST, 12 * len(LEFT))
    assert "'staff=9', 'staff=8' are set aside" in result.guarantee
    both = result.data.merge(data, on=["alternative", "replication"])
    assert both["wait_x"].tolist() == both["wait_y"].tolist()


@slow
def test_a_study_is_the_run_of_select(tmp_path):
    by_hand = study()
    while not by_hand.done:
        for request in by_hand.ask():
            assert DESIGNS[request.index] == request.alternative
            by_hand.tell(request, wait(request.alternative, request.rng))
        by_hand.save(tmp_path / "study.jsonl")
        by_hand = brs.Study.load(tmp_path / "study.jsonl")
    pd.testing.assert_frame_equal(by_hand.result().data, select().data)


@slow
def test_a_study_takes_no_results_that_are_ruled_out_or_contradict_it():
    by_hand = study()
    with pytest.raises(ValueError, match="'staff=9' is ruled out"):
        by_hand.tell("staff=9", 2.0)
    with pytest.raises(ValueError, match="'cost' = 1, but known= makes it 80"):
        by_hand.tell("staff=2", {"wait": 2.0, "cost": 1})
    for _ in range(2):
        with pytest.warns(UserWarning, match="'staff=9', 'staff=8' are left out"):
            by_hand.tell(table())
    by_hand.tell("staff=2", [9.5, 8.5])
    by_hand.correct("staff=2", 7.0, replication=0)
    assert len(by_hand.data) == 12 * len(LEFT) + 2
    assert by_hand.corrections[["response", "new"]].to_numpy().tolist() == [["wait", 7.0]]


@slow
def test_a_saved_study_goes_on_in_the_shell(tmp_path, capsys):
    path = str(tmp_path / "study.jsonl")
    sheet_path = str(tmp_path / "sheet.csv")
    study().save(path)
    main(["ask", path, "--output", sheet_path])
    sheet = pd.read_csv(sheet_path)
    assert list(sheet) == ["design", "staff", "replication", "seed", "wait"]
    sheet["wait"] = np.random.default_rng(0).normal(18 / sheet["staff"], 0.1)
    with pytest.raises(ValueError, match="'cost' = 1, but known="):
        brs.Study.load(path).tell(sheet.assign(cost=1))
    sheet.to_csv(sheet_path, index=False)
    capsys.readouterr()
    main(["tell", path, sheet_path, "--format", "json"])
    answer = json.loads(capsys.readouterr().out)
    assert (answer["index"], answer["status"]) == (CHEAPEST, "confident")


# Experiments.


@slow
@pytest.mark.parametrize(
    "instances",
    [
        fq.Fixed(WAITS, 1.0, names=DESIGNS),
        fq.FixedResponses({"wait": WAITS, "cost": COSTS}, names=DESIGNS),
        fq.Simulated(wait, DESIGNS, WAITS, "min"),
    ],
    ids=lambda instances: type(instances).__name__,
)
def test_an_experiment_is_judged_by_the_users_list(instances):
    runs = fq.evaluate(brs.Bayesian(10), instances, 20, workers=1, progress=False, **ASKED).runs
    assert runs["good"].tolist() == (runs["selected"] == CHEAPEST).tolist()
    assert runs["good"].mean() >= 0.8


def test_true_means_must_agree_with_the_formula():
    instances = fq.FixedResponses({"wait": WAITS, "cost": COSTS + 1}, names=DESIGNS)
    with pytest.raises(ValueError, match="true means of 'staff=9' have 'cost' = 361"):
        fq.evaluate(brs.Bayesian(10), instances, **ASKED)
