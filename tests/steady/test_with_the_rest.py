"""Steady state with budgets, workers, files, other questions, surfaces and the shell."""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from queues import RATES, Counted, mean_of_queue, queue, queue_of, steady, waits

import bayesrs as brs
from bayesrs import classical
from bayesrs import frequentist as fq
from bayesrs.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")

SURFACE = brs.Bayesian(0.5, prior=brs.GaussianProcess())
GRID = brs.grid(rate=[0.8, 0.9, 1.1, 1.15, 1.2, 1.3, 1.4, 1.5, 1.7, 2.0])
SPACE = brs.space(rate=[0.5, 0.7, 0.9, *np.round(np.arange(1.1, 2, 0.02), 2)], unused=[0, 1])
SEARCHES = {
    "list": (queue, RATES, brs.Bayesian(0.2)),
    "proof": (queue, RATES, brs.Guaranteed(0.5)),
    "grid": (queue_of, GRID, SURFACE),
    "space": (queue_of, SPACE, brs.Bayesian(0.5)),
}
each_search = pytest.mark.parametrize("search", SEARCHES)


def assert_same(result, other):
    pd.testing.assert_frame_equal(result.data, other.data)
    pd.testing.assert_frame_equal(result.pilot, other.pilot)
    assert (result.selected, result.cost) == (other.selected, other.cost)
    assert result.set_aside == other.set_aside


@each_search
def test_workers_give_the_serial_run(search):
    serial = steady(*SEARCHES[search])
    rate = serial.selected if search in ("list", "proof") else serial.selected["rate"]
    assert mean_of_queue(rate) < mean_of_queue(1.15) + 0.5
    assert serial.set_aside
    with ThreadPoolExecutor(3) as pool:
        assert_same(steady(*SEARCHES[search], executor=pool), serial)


@pytest.mark.slow
def test_processes_give_the_serial_run():
    assert_same(steady(queue, workers=2), steady(queue))


@each_search
@pytest.mark.parametrize("crn", [False, True])
def test_a_run_that_is_stopped_anywhere_resumes_to_the_same_end(search, crn, tmp_path):
    simulate, *question = SEARCHES[search]
    whole = Counted(simulate)
    expected = steady(whole, *question, crn=crn)
    path = tmp_path / "run.jsonl"
    stops = 0
    calls = 0
    while True:
        part = Counted(simulate, stop_at=len(whole.calls) // 5 + 1)
        try:
            result = steady(part, *question, crn=crn, checkpoint=path)
            break
        except KeyboardInterrupt:
            stops += 1
        finally:
            calls += len(part.calls)
    assert_same(result, expected)
    # Only the runs of one design's unfinished stage are lost.
    assert calls <= len(whole.calls) + 3 * stops

    again = Counted(simulate)
    assert_same(steady(again, *question, crn=crn, checkpoint=path), expected)
    assert again.calls == []
    loaded = brs.Study.load(path).result()
    assert (loaded.selected, loaded.cost) == (expected.selected, expected.cost)
    assert loaded.set_aside == expected.set_aside


def test_a_checkpoint_is_of_its_settings_and_reads_as_a_table(tmp_path):
    result = steady(queue, checkpoint=(path := tmp_path / "run.jsonl"))
    for other in False, brs.SteadyState(length=5000):
        with pytest.raises(brs.CheckpointError, match="other steady_state"):
            steady(lambda *run: 0, checkpoint=path, steady_state=other)
    means = brs.fit(brs.read(path), goal="min").loc
    assert means.tolist() == pytest.approx(result.posterior.loc.tolist())
    with pytest.raises(ValueError, match="use select"):
        brs.Study.load(path).ask()

    path.write_text(path.read_text().replace('"cut": [', '"cut": [1e9, ', 1))
    with pytest.raises(brs.CheckpointError, match="is damaged"):
        steady(queue, checkpoint=path)


def test_tightening_keeps_the_lengths_while_they_suit_delta(tmp_path):
    options = {"checkpoint": tmp_path / "run.jsonl", "tighten": True}
    loose = steady(queue, **options)
    tight = steady(queue, procedure=brs.Bayesian(0.15), **options)
    assert tight.pilot.equals(loose.pilot)
    assert tight.total >= loose.total
    with pytest.raises(ValueError, match="chosen for a larger delta"):
        steady(queue, procedure=brs.Bayesian(1e-5), **options)


@pytest.mark.parametrize("stop_at", [None, 6, 30])
def test_earlier_data_bring_their_lengths(stop_at, tmp_path):
    first = steady(queue, RATES[1:])
    simulate = Counted(stop_at=stop_at)
    options = {"designs": [0.8, 1.25, *RATES[1:]], "checkpoint": tmp_path / "run.jsonl"}
    if stop_at:
        with pytest.raises(KeyboardInterrupt):
            steady(simulate, data=first, **options)
        simulate.stop_at = None
    result = steady(simulate, data=None if stop_at else first, **options)
    assert (result.reused, result.set_aside) == (first.total, [0.8])
    assert result.pilot["run_length"][RATES[1:]].equals(first.pilot["run_length"].astype(float))
    for rate, length in simulate.calls:
        assert rate in (0.8, 1.25) or length == first.pilot.loc[rate, "run_length"]
    assert set(map(tuple, first.data.to_numpy())) <= set(map(tuple, result.data.to_numpy()))
    assert_same(steady(queue, data=first, **options), result)


@each_search
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_the_budget_counts_every_simulated_length(search, share):
    simulate, *question = SEARCHES[search]
    budget = int(share * steady(simulate, *question).cost)
    counted = Counted(simulate)
    result = steady(counted, *question, budget=budget)
    assert result.status == "budget"
    assert result.cost <= counted.length <= budget
    assert result.selected is not None
    assert repr(result).startswith("Not sure yet")


def test_the_budget_leaves_out_earlier_data():
    first = steady(queue)
    simulate = Counted()
    result = steady(simulate, RATES[1:], brs.Bayesian(0.02), data=first, budget=100_000)
    assert (result.status, result.reused) == ("budget", first.total)
    assert 0 < simulate.length <= 100_000


def test_costs_and_the_rule_budget_count_length():
    simulate = Counted()
    result = steady(simulate, costs=lambda rate: rate)
    assert result.cost == pytest.approx(sum(rate * length for rate, length in simulate.calls))
    result = steady(queue, procedure=brs.Bayesian(0.5, stopping=brs.stopping.Budget(3_000_000)))
    assert 3_000_000 - result.run_length <= result.cost <= 3_000_000


def test_time_can_run_out_within_the_pilot(tmp_path):
    def slow(*run):
        time.sleep(0.02)
        return queue(*run)

    result = steady(slow, timeout=0.3)
    assert (result.status, result.total) == ("timeout", 0)
    assert "pilot had not ended" in " ".join(result.guarantee.split())
    assert result.report(tmp_path / "page.html").exists()


def test_common_random_numbers_give_all_designs_one_length():
    result = steady(queue, crn=True)
    assert result.pilot[["warm_up", "run_length"]].dropna().nunique().tolist() == [1, 1]
    values = result.data.pivot(index="replication", columns="alternative", values="value")
    assert values[1.15].corr(values[1.2]) > 0.9


def test_a_pilot_run_that_fails_is_replaced_or_named():
    def simulate(rate, rng, length):
        assert rng.random() > 0.1, "crashed"
        return queue(rate, rng, length)

    with pytest.raises(brs.SimulationError, match=r"a pilot run \(length .*crashed") as caught:
        steady(simulate)
    assert caught.value.replication is None
    assert steady(simulate, retries=5).set_aside == [0.9]


def test_a_surface_sets_aside_a_design_that_always_fails():
    def simulate(design, rng, length):
        assert design["rate"] < 2
        return queue_of(design, rng, length)

    result = steady(simulate, GRID, SURFACE, retries=1)
    assert result.pilot["status"].iloc[-1] == "failing"
    assert {"rate": 2.0} in result.set_aside


@pytest.mark.slow
def test_other_questions():
    def both(rate, rng, length):
        wait = waits(rate, rng, length)
        return {"wait": wait, "cost": wait + 45 * rate}

    def in_scenario(rate, rng, length, scenario):
        return queue(rate / scenario, rng, length)

    # The mean waits are 5.8 at a rate of 1.15, 4.2 at 1.2, and 2.6 at 1.3.
    limit = {"objective": "cost", "constraints": {"wait": brs.AtMost(5, 0.3)}}
    assert steady(both, **limit).selected == 1.2
    known = steady(waits, [*RATES, 3], known={"cost": lambda rate: 45 * rate}, **limit)
    assert (known.selected, known.set_aside) == (1.2, [0.9])
    assert steady(queue, procedure=brs.Bayesian(0.3, top=2)).top == [1.15, 1.2]
    assert steady(queue, control=1.3).gain.lower > 0
    assert "cannot be kept" in " ".join(steady(queue, control=0.9).guarantee.split())
    aims = {"objective": {"cost": "min", "wait": "min"}, "goal": "max"}
    front = steady(both, procedure=brs.Bayesian({"cost": 0.3, "wait": 0.3}), **aims)
    assert front.pareto == [1.15, 1.2, 1.3]
    scenarios = brs.Scenarios({"usual": 1.0, "busy": 1.2})
    result = steady(in_scenario, [1.1, 1.4, 1.8], scenarios=scenarios)
    assert (result.selected, result.set_aside) == (1.4, [1.1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "procedure",
    [classical.KNPlusPlus(0.5), classical.Rinott(0.5), classical.FixedBudgetKnockout(300)],
    ids=lambda procedure: type(procedure).__name__,
)
def test_classical_procedures(procedure):
    simulate = Counted()
    result = steady(simulate, procedure=procedure)
    assert (result.selected, result.cost) == (1.15, simulate.length)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vectorized": True}, "leave out vectorized"),
        ({"objective": brs.Quantile(0.9)}, "depends on their length"),
        ({"procedure": brs.Bayesian(0.1, prior=brs.Beta())}, "leave out the Beta prior"),
        ({"procedure": brs.Bayesian(0.1, prior=brs.KnownVariance(1))}, "depends on its length"),
        ({"budget": 1000}, "budget is a simulated length"),
        ({"data": {1.1: [1.0, 2.0], 1.2: [3.0, 4.0]}}, "do not say how long their runs were"),
        ({"steady_state": "auto"}, "steady_state must be True"),
        ({"procedure": classical.Rinott(0.5), "control": 1.1}, "does not take"),
        (
            {
                "designs": GRID,
                "procedure": brs.Bayesian(
                    0.5, prior=brs.GaussianProcess(), stopping=brs.stopping.Economic(1e-6)
                ),
            },
            "Economic cannot know",
        ),
    ],
)
def test_mixtures_are_refused_before_anything_is_simulated(options, message):
    simulate = Counted()
    with pytest.raises((TypeError, ValueError), match=message):
        steady(simulate, **options)
    assert simulate.calls == []


def test_a_wrong_response_is_refused_at_the_first_pilot_run():
    simulate = Counted(lambda *run: {"wait": waits(*run)})
    with pytest.raises(brs.SimulationError, match="but not 'cost'"):
        steady(simulate, objective="cost")
    assert len(simulate.calls) == 1


def test_a_study_with_given_lengths_is_selects_run(tmp_path):
    settings = brs.SteadyState(500, 5000)
    study = brs.Study(RATES[1:], brs.Bayesian(0.1), "min", budget=300_000, steady_state=settings)
    while not study.done:
        for request in study.ask():
            study.tell(request, queue(request.alternative, request.rng, 5000))
    study.save(tmp_path / "study")
    expected = steady(queue, RATES[1:], brs.Bayesian(0.1), budget=300_000, steady_state=settings)
    assert_same(brs.Study.load(tmp_path / "study").result(), expected)
    assert expected.total == 60
    with pytest.raises(ValueError, match="no simulator to run a pilot on"):
        brs.Study(RATES, brs.Bayesian(0.5), steady_state=True)


def test_evaluate_makes_selects_runs():
    means = [1e3, *map(mean_of_queue, RATES[1:])]
    instances = fq.Simulated(queue, RATES, means, "min")
    runs = fq.evaluate(brs.Bayesian(0.5), instances, 3, steady_state=True).runs
    for run in runs.itertuples():
        result = steady(queue, seed=run.seed)
        assert (run.selected, run.total, run.cost) == (result.index, result.total, result.cost)
    with pytest.raises(ValueError, match="needs a real simulator"):
        fq.evaluate(brs.Bayesian(0.5), fq.Slippage(3, 1, 1), steady_state=True)


def test_the_plot_and_the_report_show_the_warm_up(tmp_path):
    result = steady(queue)
    ax = brs.plots.warm_up(result, ax=Figure().subplots())
    _, labels = ax.get_legend_handles_labels()
    assert labels[:2] == ["1.15, selected", "0.9, unstable"]
    cut = result.pilot.loc[1.15, ["warm_up", "run_length"]].tolist()
    assert cut in [list(line.get_xdata()) for line in ax.lines]
    page = result.report(tmp_path / "page.html").read_text("utf-8")
    for text in "How the pilot runs settled", "set aside as unstable", "warm-up is long enough":
        assert text in page
    with pytest.raises(ValueError, match="this run had none"):
        brs.plots.warm_up(steady(queue, RATES[1:], steady_state=brs.SteadyState(10, 100)))


PROGRAM = """
import random, sys
mean, seed, length = map(int, sys.argv[1:])
random.seed(seed)
print("time,size")
for time in range(length):
    print(f"{time},{mean + 100 * 0.9**time + random.gauss(0, 1):.30f}")
"""


@pytest.mark.slow
def test_the_shell_runs_a_program(tmp_path, capsys):
    (program := tmp_path / "sim.py").write_text(PROGRAM)
    command = f"{sys.executable} -S {program} {{mean}} {{seed}} {{length}}"
    arguments = ["select", "--command", command, "--grid", "mean=0,1", "--delta", "0.5"]
    assert main([*arguments, "--steady-state", "--format", "json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["selected"] == "mean=1"
    assert document["warm_up"] == document["pilot"][0]["warm_up"] > 100

    # This prints over a megabyte, and its start is the part that matters.
    assert main([*arguments, "--warm-up", "0", "--length", "40000", "--format", "json"]) == 0
    best, _ = json.loads(capsys.readouterr().out)["alternatives"]
    assert best["mean"] == pytest.approx(1 + 1000 / 40_000, abs=4 / np.sqrt(400_000))

    assert main(arguments) != 0
    assert "only with --steady-state" in " ".join(capsys.readouterr().err.split())
    arguments[2] = command.replace("{length}", "100")
    assert main([*arguments, "--steady-state"]) != 0
    assert "needs {length}" in " ".join(capsys.readouterr().err.split())
