"""The exports of tools that time things, in which smaller is better."""

import json

import numpy as np
import pytest
from reading import LARCH, PAIR, PINE, found, long, names, read

import bayesrs as brs
from bayesrs.cli import main

BOTH = {"pine": PINE, "larch": LARCH}
STATISTICS = {"mean": np.mean, "median": np.median, "stddev": lambda own: np.std(own, ddof=1)}


def pytest_benchmark(name, own):
    figures = {kind: of(own) for kind, of in STATISTICS.items()} | {"rounds": 3, "iterations": 9}
    return {"group": None, "name": name, "fullname": f"t::{name}", "params": None, "stats": figures}


def pyperf(name, own):
    runs = [{"warmups": [[4, 90.0]], "values": [y - 1, y + 1]} for y in own]
    return {"metadata": {"name": name}, "runs": [{"warmups": [[1, 99.0]]}, *runs]}


FILES = {
    "pytest-benchmark": json.dumps(
        {"benchmarks": list(map(pytest_benchmark, BOTH, BOTH.values()))}
    ),
    "pyperf": json.dumps({"benchmarks": list(map(pyperf, BOTH, BOTH.values()))}),
    "hyperfine": json.dumps({"results": [{"command": n, "times": own} for n, own in BOTH.items()]}),
    "go": long("goos: linux\npkg: trees", "Benchmark{name}-2 \t 90{r}\t {y} ns/op") + "PASS\n",
    "jmh": long("Benchmark,Mode,Score,Unit", "{name},avgt,{y},ns/op"),
    "google": "name,iterations,real_time,cpu_time,time_unit\n"
    + "".join(
        f"{n}_{kind},3,{of(own)},1,ms\n"
        for n, own in BOTH.items()
        for kind, of in STATISTICS.items()
    ),
}


@pytest.mark.parametrize("tool", FILES)
def test_the_quickest_is_taken(tool, tmp_path, capsys):
    value = {"value": "real_time"} if tool == "google" else {}
    reading = read(FILES[tool], **value)
    assert found(reading) == PAIR
    assert [name.removeprefix("Benchmark").removesuffix("-2") for name in names(reading)] == list(
        BOTH
    )
    with pytest.warns(UserWarning, match="goal='min'"):
        assert brs.fit(reading).scale.iloc[0] == pytest.approx(np.std(PINE, ddof=1) / 3**0.5)
    (path := tmp_path / "file").write_text(FILES[tool])
    flags = ["--delta", "1", "--format", "json", *["--value", "real_time"] * bool(value)]
    assert main(["analyze", str(path), *flags]) == 0
    assert "larch" in json.loads(capsys.readouterr().out)["selected"]


def test_a_throughput_is_not_minimised():
    assert read(FILES["jmh"].replace("ns/op", "ops/s")).goal is None
    several = FILES["go"].replace("ns/op", "ns/op\t 7.5 MB/s")
    assert (read(several, value="MB/s").goal, read(several, value="ns/op").goal) == (None, "min")


def test_a_tracked_random_state_is_a_seed():
    content = long("run_id,metrics.loss,params.width,params.random_state", "x{run},{y},1{i},{r}")
    assert found(read(content)) == PAIR


def test_long_names_are_never_shown_alike():
    both = [f"org.example.benchmarks.queues.{kind}.measureWithLargeInput" for kind in BOTH]
    rows = repr(brs.fit(dict(zip(both, BOTH.values(), strict=True)))).splitlines()[2:4]
    assert ["pine" in rows[0], "larch" in rows[1]] == [True, True]
