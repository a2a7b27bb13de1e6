"""A run's series, in any form, gives the means that brute force does."""

import collections
import json
import sys

import numpy as np
import pandas as pd
import pytest
from queues import steady

import bayesrs as brs
from bayesrs.running.workers.printed import series_in
from bayesrs.steady.series import Cut, series_of

GIVEN = brs.SteadyState(warm_up=2, length=6)
VALUES = [90.0, 80.0, 1.0, 2.0, 3.0, 6.0]
Row = collections.namedtuple("Row", "wait")


def first_output(output, settings=GIVEN, **options):
    """The first replication of a simulator that always returns this."""
    study = brs.Study(["a", "b"], brs.Bayesian(1), steady_state=settings, **options)
    study.tell(study.ask()[0], output)
    return study.data.iloc[0]


@pytest.mark.parametrize(
    "output",
    [
        VALUES,
        tuple(VALUES),
        np.array(VALUES, int),
        pd.Series(VALUES, index=range(10, 16)),
        {"wait": VALUES},
        pd.DataFrame({"wait": VALUES}),
        [{"wait": value} for value in VALUES],
        [Row(value) for value in VALUES],
        Row(VALUES),
        np.array([(value,) for value in VALUES], [("wait", float)]),
        collections.deque(VALUES),
    ],
    ids=lambda output: type(output).__name__,
)
def test_every_form_of_a_series_gives_its_mean_beyond_the_warm_up(output):
    assert first_output(output)["value"] == 3


def test_a_generator_is_a_series_and_its_errors_are_the_simulators():
    def simulate(mean, rng, length):
        yield from rng.normal(mean, 1, length)
        assert mean < 5, "too far"

    assert steady(simulate, [1, 0], steady_state=GIVEN).selected == 0
    with pytest.raises(brs.SimulationError, match="raised AssertionError: too far"):
        steady(simulate, [9, 0], steady_state=GIVEN)


def test_a_number_beside_a_series_is_a_constant_response():
    row = first_output({"wait": VALUES, "cost": 0.1}, objective="wait")
    assert (row["wait"], row["cost"]) == (3, 0.1)


def test_levels_are_averaged_over_time_and_durations_over_rows():
    log = {"time": [0, 1, 3, 3, 5.5, 7], "queue": [9, 4, 7, 2, 6, 50]}
    log["waiting_time"] = [9, np.nan, 1, np.nan, 2, 50]
    row = first_output(log, objective="queue")
    assert row["queue"] == pytest.approx((4 * 1 + 2 * 2.5 + 6 * 0.5) / 4)
    assert row["waiting_time"] == 1.5

    log = pd.DataFrame(log).rename(columns={"time": "clock"}).drop(columns="waiting_time")
    settings = brs.SteadyState(2, 6, time="clock", tallies="queue")
    assert first_output(log, settings)["value"] == 5
    assert first_output(log.set_index("clock")["queue"], settings)["value"] == 5


@pytest.mark.parametrize(
    ("name", "values", "is_tally"),
    [
        *((name, [1, 2], True) for name in ("wait", "WaitTime", "time_in_system", "delays")),
        *((name, [0.5, 2], True) for name in ("waiting", "waittime", "CYCLETIME")),
        *((name, [1, 2], False) for name in ("waiting", "uptime", "n_delayed")),
        ("cost", [0.5, 2], False),
    ],
)
def test_a_duration_is_known_by_its_name(name, values, is_tally):
    series = series_of({"time": [0, 1], name: values}, 2, brs.SteadyState())
    assert series.levels == (() if is_tally else (name,))


@pytest.mark.parametrize("seed", range(20))
def test_averages_agree_with_a_fine_lattice(seed):
    rng = np.random.default_rng(seed)
    # Times are multiples of 0.01, so the lattice is exact. Some are tied, and some lie beyond.
    ticks = np.sort(rng.integers(0, 1200, rng.integers(20, 90)))
    values = rng.normal(1e6, 1, ticks.size)
    edges = np.sort(rng.choice(1000, 9, replace=False))
    log = {"time": ticks / 100, "level": values, "delay": values}
    series = series_of(log, 10, brs.SteadyState())
    levels = series.averages("level", edges / 100).means
    delays = series.averages("delay", edges / 100).means
    for start, end, level, delay in zip(edges, edges[1:], levels, delays, strict=False):
        held = [values[ticks <= tick][-1] for tick in range(max(start, ticks[0]), end)]
        inside = values[(start <= ticks) & (ticks < end)]
        assert level == pytest.approx(np.mean(held) if held else np.nan, abs=1e-8, nan_ok=True)
        assert delay == pytest.approx(inside.mean() if inside.size else np.nan, nan_ok=True)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (3.0, "3.0, where a series is needed"),
        (None, "where a series is needed"),
        ({"wait": 3.0}, "where a series is needed"),
        (np.ones((1000, 2)), r"shape \(1000, 2\)"),
        (["1"] * 1000, "real numbers only"),
        (np.ones(500), "500 observations for a length of 1,000.*column 'time'"),
        (np.ones(3000), "3,000 observations for a length of 1,000"),
        (np.append(np.ones(999), np.nan), "NaN .* at position 999"),
        ({"a": np.ones(1000), "b": np.ones(999)}, "columns of different sizes"),
        ({0: np.ones(1000)}, "a response named 0"),
        ({"time": [0, 1]}, "no response beside 'time'"),
        ({"time": [0, 2, 1], "size": [1, 2, 3]}, "the time 1 at position 2"),
        ({"time": [0, 2], "size": [1, np.nan]}, "for 'size' a NaN"),
        ({"time": np.arange(1000) / 4, "size": np.ones(1000)}, "times from 0 to 249.75"),
        ({"time": np.arange(1000) + 1e9, "size": np.ones(1000)}, "time to simulate, from zero"),
        ({"time": [0, 2], "wait": [1, 2]}, "no observation of 'wait' between the warm-up"),
    ],
)
def test_what_is_no_series_of_that_length_is_named(output, message):
    with pytest.raises(brs.SimulationError, match=f"replication 0 of alternative 'a'.*{message}"):
        steady(lambda *_: output, ["a", "b"], steady_state=brs.SteadyState(100, 1000))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"warm_up": 10, "length": 10}, "leaves nothing"),
        ({"warm_up": -1}, "warm_up must be zero or positive"),
        ({"length": "long"}, "length must be a number"),
        ({"tallies": [1]}, "name of a column"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        brs.SteadyState(**arguments)


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(map(str, VALUES)),
        "\r\n".join(f"  {value:.3E}".replace("E", "D") for value in VALUES),
        " ".join(map(str, VALUES)),
        ", ".join(map(str, VALUES)),
        json.dumps(VALUES),
        json.dumps(VALUES, indent=2),
        "starting\n" + json.dumps({"wait": VALUES}),
        "starting\n" + "\n".join(json.dumps({"wait": value}) for value in VALUES),
        "wait\n" + "\n".join(map(str, VALUES)),
        "time, wait\r\n" + "\r\n".join(f"{time}, {value}" for time, value in enumerate(VALUES)),
        "Time ;wait ;\n" + "\n".join(f"{time};{value};" for time, value in enumerate(VALUES)),
        "time\twait\n" + "\n".join(f"{time}\t{value}" for time, value in enumerate(VALUES)),
    ],
)
def test_a_program_may_print_its_series_in_any_usual_way(text):
    means = series_of(series_in(text), 6, GIVEN).steady_means(Cut(2, 6))
    assert means in (3, {"wait": 3})


@pytest.mark.parametrize(
    ("printed", "message"),
    [("0,5\\n1,5", "a first line of names"), ("", "printed no series"), ("1\\ndone", "'done'")],
)
def test_a_program_that_prints_no_series_fails_by_name(printed, message):
    code = f"print('{printed}')"
    command = brs.Command([sys.executable, "-c", code, "{alternative}", "{seed}", "{length}"])
    with pytest.raises(brs.SimulationError, match=message):
        steady(command, [1, 2])


def test_a_series_without_the_option_points_to_it():
    for simulate in (
        lambda mean, rng: rng.normal(mean, 1, 50),
        lambda mean, rng: {"wait": [1.0, 2.0]},
        lambda mean, rng: pd.DataFrame({"wait": [1.0, 2.0], "cost": [1.0, 2.0]}),
        lambda mean, rng, length: rng.normal(mean, 1, length),
        brs.Command("sim {alternative} {seed} {length}"),
        brs.Command([sys.executable, "-c", "print([1, 2])", "{alternative}", "{seed}"]),
    ):
        with pytest.raises((TypeError, ValueError), match="steady_state=True"):
            brs.select(simulate, [1, 2], brs.Bayesian(1))
