"""The pilot's warm-ups, against exact transients; and what it does with unstable designs."""

import contextlib

import numpy as np
import pytest
from queues import RATES, Counted, autoregressive, mean_of_queue, queue, steady, waits

import bayesrs as brs
from bayesrs import frequentist as fq


def test_a_busy_design_gets_longer_runs_and_an_unstable_one_is_set_aside():
    simulate = Counted()
    result = steady(simulate, [0.9, 1.05, 1.15, 2.0])
    pilot = result.pilot
    assert (result.selected, result.index, result.status) == (1.15, 2, "confident")
    assert (result.set_aside, result.ruled_out) == ([0.9], [])
    assert pilot["status"].tolist() == ["unstable", "settled", "settled", "settled"]
    assert pilot.loc[1.05, "warm_up"] >= 8 * pilot.loc[2.0, "warm_up"]
    assert (result.warm_up, result.run_length) == tuple(pilot.loc[1.05, ["warm_up", "run_length"]])
    assert "assumes that the warm-up is long enough" in " ".join(result.guarantee.split())
    assert "0.9 aside as unstable" in " ".join(result.guarantee.split())

    assert result.cost == simulate.length
    assert result.replications[0.9] == 0
    assert pilot.loc[0.9, "pilot_length"] < result.cost / 5


def test_a_replication_is_its_streams_mean_beyond_the_warm_up():
    result = steady(queue, seed=3)
    for _, row in result.data.groupby("alternative").tail(1).iterrows():
        rate = row["alternative"]
        warm_up, length = result.pilot.loc[rate, ["warm_up", "run_length"]].astype(int)
        stream = np.random.SeedSequence(3, spawn_key=(RATES.index(rate), int(row["replication"])))
        series = queue(rate, np.random.default_rng(stream), length)
        assert row["value"] == pytest.approx(series[warm_up:].mean(), rel=1e-12)


def test_the_pilot_has_streams_of_its_own():
    first_numbers = []

    def simulate(rate, rng, length):
        first_numbers.append(rng.random())
        return queue(rate, rng, length)

    steady(simulate)
    assert len(set(first_numbers)) == len(first_numbers)


@pytest.mark.parametrize("seed", range(30))
def test_the_exact_bias_of_an_autoregression_is_below_a_tenth_of_delta(seed):
    rng = np.random.default_rng(seed)
    phi = 1 - 10 ** rng.uniform(-3, -0.5)
    start = rng.choice([-1, 1]) * 10 ** rng.uniform(0, 6)
    delta = 10 ** rng.uniform(-3, 0)
    noise = rng.choice([0, 1])

    def simulate(mean, rng, length):
        return mean + autoregressive(rng, length, phi, start) + rng.normal(0, noise, length)

    result = steady(simulate, [0, 5], brs.Bayesian(delta), seed=seed)
    assert result.set_aside == []
    for warm_up, length in result.pilot[["warm_up", "run_length"]].to_numpy():
        bias = start * (phi**warm_up - phi**length) / (1 - phi) / (length - warm_up)
        assert abs(bias) < delta / 10


@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
@pytest.mark.parametrize(
    "transient",
    [
        lambda t: 0 * t,
        lambda t: 50 * 0.99**t,
        lambda t: 50 / (1 + t) ** 2,
        lambda t: -3.0 * (t < 700),
        lambda t: 30 * 0.999**t * np.cos(t / 40),
    ],
    ids=["none", "geometric", "polynomial", "late step", "oscillating"],
)
@pytest.mark.parametrize("sd", [0, 1])
def test_other_shapes_of_start_are_deleted(transient, sd):
    def simulate(mean, rng, length):
        return mean + transient(np.arange(length)) + rng.normal(0, sd, length)

    result = steady(simulate, [0, 1])
    for warm_up, length in result.pilot[["warm_up", "run_length"]].to_numpy():
        assert abs(transient(np.arange(warm_up, length)).mean()) < 0.05


def test_a_response_beside_the_decision_shows_that_the_system_is_still_filling():
    def simulate(room, rng, length):
        size = np.minimum(np.cumsum(rng.normal(0.2, 1, length)), room)
        return {"lost": (size == room) + rng.normal(0, 0.01, length), "size": size}

    result = steady(simulate, [100, 2000], objective="lost")
    assert result.responses["lost"].tolist() == pytest.approx([1, 1], abs=0.01)


@pytest.mark.parametrize("unit", [1e-150, 1e100])
def test_no_length_depends_on_the_unit(unit):
    scaled = steady(lambda *run: unit * queue(*run), procedure=brs.Bayesian(0.5 * unit))
    assert scaled.pilot.equals(steady(queue).pilot)


@pytest.mark.parametrize("rate", [1e-3, 40])
def test_time_may_have_any_unit(rate):
    def simulate(share_on, rng, length):
        # The level is 1 and 0 in turn, so an average over the rows would be a half.
        spells = rng.exponential([share_on, 1 - share_on], (int(2 * rate * length) + 20, 2)) / rate
        return {"time": np.cumsum(spells) - spells.ravel(), "on": np.resize([1, 0], spells.size)}

    result = steady(simulate, [0.8, 0.1], brs.Bayesian(0.05))
    assert result.responses["value"].tolist() == pytest.approx([0.8, 0.1], abs=0.01)
    assert 2000 < result.run_length * rate < 50_000
    assert "averages 'on' over time" in " ".join(result.guarantee.split())


@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
def test_a_level_that_never_changes_does_not_hold_up_the_pilot():
    def simulate(is_busy, rng, length):
        times = np.arange(length if is_busy else 1)
        return {"time": times, "size": is_busy * rng.poisson(3, times.size)}

    result = steady(simulate, [True, False])
    assert result.selected is False
    assert result.run_length <= 100_000
    assert steady(simulate, {"a": False, "b": False}).run_length < 2_000_000


def test_a_first_run_may_be_too_short_for_any_event():
    def simulate(mean, rng, seconds):
        times = np.sort(rng.uniform(0, seconds, rng.poisson(seconds / 3600)))
        return [{"time": time, "wait": rng.exponential(mean)} for time in times]

    assert steady(simulate, [1, 3]).selected == 1
    with pytest.raises(ValueError, match=r"alternative 1: its runs .* have no observation"):
        steady(lambda *run: [], [1, 3])


def test_a_slow_design_that_could_win_is_not_taken_for_unstable():
    def simulate(design, rng, length):
        level, phi = design
        return level + autoregressive(rng, length, phi, start=-level)

    result = steady(simulate, [(50, 0.9), (60, 0.9), (100, 0.9999)], goal="max")
    assert (result.selected, result.set_aside) == ((100, 0.9999), [])


def test_an_output_that_grows_the_good_way_is_not_selected():
    result = steady(waits, [0.7, 2, 3], brs.Bayesian(0.1), goal="max")
    assert (result.selected, result.set_aside) == (2, [0.7])


def test_the_only_stable_design_is_selected():
    result = steady(queue, [0.5, 0.9, 1.2])
    assert (result.selected, result.status, result.set_aside) == (1.2, "confident", [0.5, 0.9])


def test_without_a_stable_design_the_error_names_what_did_not_settle():
    def simulate(rate, rng, length):
        return {"wait": waits(rate, rng, length), "customer": np.arange(length)}

    with pytest.raises(ValueError, match=r"no design reached .* 'customer' did not settle"):
        steady(simulate, [2, 3], objective="wait")


@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
def test_a_design_that_fills_slowly_is_not_hopeless_beside_infeasible_ones():
    def stock(most, rng, length):
        walk = np.cumsum(rng.poisson(1.3, length) - rng.poisson(1, length))
        level = walk - np.maximum(np.maximum.accumulate(walk) - most, 0)
        return {"held": np.maximum(level, 0), "short": level <= 0}

    limit = {"short": brs.AtMost(0.01, 0.005)}
    result = steady(stock, [2, 5, 5000], brs.Bayesian(5), objective="held", constraints=limit)
    assert (result.selected, result.set_aside) == (5000, [])


def test_a_figure_for_the_whole_run_and_a_rare_tally_do_not_hold_up_the_run():
    def simulate(rate, rng, length):
        wait = waits(rate, rng, length)
        repair = np.where(rng.random(length) < 3e-4, 1.0, np.nan)
        return {"time": np.arange(length), "wait": wait, "mean": wait.mean(), "repair_time": repair}

    result = steady(simulate, [1.5, 3], brs.Bayesian(0.1), objective="wait")
    assert (result.selected, result.set_aside) == (3, [])
    assert result.run_length < 500_000


def late_step(design, rng, length):
    """The level moves after the pilot's first runs have ended, and within a replication."""
    level, step = design
    return level + step * (np.arange(length) > 3500) + rng.normal(0, 1 + level / 10, length)


LATE = [(0, 3), (2, 0), (2.6, 0)]


@pytest.mark.parametrize("crn", [False, True])
def test_replications_that_contradict_their_pilot_send_it_back(crn, tmp_path):
    simulate = Counted(late_step)
    result = steady(simulate, LATE, crn=crn)
    assert result.responses["value"].tolist() == pytest.approx([3, 2, 2.6], abs=0.03)
    assert (result.selected, result.cost) == ((2, 0), simulate.length)

    path = tmp_path / "run.jsonl"
    for _ in range(len(simulate.calls) // 5):
        with contextlib.suppress(KeyboardInterrupt):
            resumed = steady(Counted(late_step, stop_at=9), LATE, crn=crn, checkpoint=path)
    assert resumed.data.equals(result.data)
    assert resumed.pilot.equals(result.pilot)


@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
def test_a_pilot_that_is_sent_back_keeps_to_the_budget():
    whole = steady(late_step, LATE).cost
    for budget in np.linspace(0.2, 0.9, 8) * whole:
        simulate = Counted(late_step)
        result = steady(simulate, LATE, budget=budget)
        assert result.status == "budget"
        assert result.cost == simulate.length <= budget


def test_where_the_pilot_cannot_be_sent_back_the_selection_is_doubted():
    with pytest.warns(brs.AssumptionWarning, match="a change that the pilot missed"):
        steady(late_step, LATE, steady_state=brs.SteadyState(length=6000))


def test_what_is_given_is_kept():
    simulate = Counted()
    result = steady(simulate, RATES[1:], steady_state=brs.SteadyState(500, 10_000.0))
    assert (result.warm_up, result.run_length) == (500, 10_000)
    assert {repr(length) for _, length in simulate.calls} == {"10000"}
    assert result.cost == 10_000 * result.total == simulate.length

    result = steady(queue, steady_state=brs.SteadyState(warm_up=3000))
    assert (set(result.pilot["warm_up"].dropna()), result.set_aside) == ({3000}, [0.9])
    result = steady(queue, steady_state=brs.SteadyState(length=20_000))
    assert (set(result.pilot["run_length"].dropna()), result.set_aside) == ({20_000}, [0.9])


@pytest.mark.parametrize("given", [{"warm_up": 20}, {"length": 400}])
def test_a_given_warm_up_or_length_that_is_too_short_is_doubted(given):
    def simulate(mean, rng, length):
        return mean + autoregressive(rng, length, 0.99, start=100)

    with pytest.warns(brs.AssumptionWarning, match="warm-up is too short for alternatives 0 and 1"):
        result = steady(simulate, [0, 1], steady_state=brs.SteadyState(**given))
    assert "mind the doubts" in repr(result)


@pytest.mark.filterwarnings("ignore::bayesrs.AssumptionWarning")
def test_pilot_and_warm_ups_take_at_most_a_third():
    rates = [1.1, 1.15, 1.2, 1.25, 1.3, 1.4, 1.5, 1.6, 1.8, 2.0]
    for seed in range(5):
        result = steady(queue, rates, seed=seed)
        warm_ups = result.pilot["warm_up"] @ result.replications
        assert result.pilot["pilot_length"].sum() + warm_ups <= result.cost / 3


@pytest.mark.long
@pytest.mark.parametrize("procedure", [brs.Bayesian(0.5), brs.Guaranteed(0.5)], ids=repr)
def test_selections_among_queues_are_right_as_often_as_stated(procedure):
    rates = [1.05, 1.1, 1.15, 1.2, 1.3]
    instances = fq.Simulated(queue, rates, list(map(mean_of_queue, rates)), "min")
    runs = fq.evaluate(procedure, instances, 300, steady_state=True).runs
    assert runs["good"].mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 300)
