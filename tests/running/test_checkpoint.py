import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from drivers import assert_same_run

import bayesrs as brs

DATA = Path(__file__).parent / "data"
MEANS = {"a": 0.0, "b": 0.6, "c": 1.0}
PROCEDURE = brs.Bayesian(0.2, 0.999, n0=4, batch=5)


class Simulator:
    def __init__(self, fails_at=None, error=None):
        self.calls, self.fails_at, self.error = 0, fails_at, error

    def __call__(self, mean, rng):
        if self.calls == self.fails_at:
            raise self.error
        self.calls += 1
        return rng.normal(mean)


def run(simulator, path=None, **changes):
    arguments = {"alternatives": MEANS, "procedure": PROCEDURE, "seed": 1} | changes
    return brs.select(simulator, **arguments, checkpoint=path, progress=False)


def assert_resumes(path, kept):
    simulator, unbroken = Simulator(), run(Simulator())
    assert unbroken.total > 20
    assert_same_run(run(simulator, path), unbroken)
    assert simulator.calls == unbroken.total - kept


@pytest.mark.parametrize("error", [KeyboardInterrupt(), ZeroDivisionError("no staff")])
@pytest.mark.parametrize("fails_at", [0, 7, 19])
def test_the_same_call_resumes_and_repeats_nothing(error, fails_at, tmp_path):
    with pytest.raises((KeyboardInterrupt, brs.SimulationError)) as caught:
        run(Simulator(fails_at, error), tmp_path / "run")
    assert len(caught.value.data) == fails_at
    assert_resumes(tmp_path / "run", fails_at)


def test_a_failure_names_its_replication_and_keeps_the_data_without_a_checkpoint():
    with pytest.raises(brs.SimulationError, match="replication 2 of alternative 'b'") as caught:
        run(Simulator(6, ZeroDivisionError("no staff")))
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    study = brs.Study(MEANS, PROCEDURE, seed=1)
    study.tell(caught.value.data)
    assert len(study.ask()) == 6


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_file_in_use_is_refused_and_resumes_after_kill_9(tmp_path):
    program = f"""
import itertools, sys, time, bayesrs as brs
calls = itertools.count()
def simulate(mean, rng):
    if next(calls) == 15:
        print("stuck", flush=True)
        time.sleep(120)
    return rng.normal(mean)
procedure = brs.Bayesian(0.2, 0.999, n0=4, batch=5)
brs.select(simulate, {MEANS}, procedure, seed=1, checkpoint=sys.argv[1], progress=False)
"""
    path = tmp_path / "run"
    with subprocess.Popen([sys.executable, "-c", program, path], stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline() == b"stuck\n"
            before = path.read_bytes()
            with pytest.raises(brs.CheckpointError, match="in use"):
                run(Simulator(), path)
            with pytest.raises(brs.CheckpointError, match="in use"):
                brs.Study(MEANS, PROCEDURE).save(path)
            assert path.read_bytes() == before
        finally:
            child.send_signal(signal.SIGKILL)
    assert_resumes(path, 15)


def test_a_file_cut_off_at_any_byte_resumes(tmp_path):
    path = tmp_path / "run"
    run(Simulator(), path)
    whole = path.read_bytes()
    header = whole.index(b"\n")
    for length in [0, 5, header - 9, header, *range(header + 1, header + 40, 3), len(whole) - 1]:
        path.write_bytes(whole[:length])
        assert_resumes(path, max(whole[:length].count(b"\n") - 1, 0))
        assert path.read_bytes() == whole


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("alternatives", MEANS | {"c": 1.5}),
        ("alternatives", dict(reversed(MEANS.items()))),
        ("seed", 2),
        ("procedure", brs.Bayesian(0.3, 0.999, n0=4, batch=5)),
        ("goal", "min"),
        ("crn", True),
    ],
)
def test_another_runs_file_is_refused_and_left_intact(name, value, tmp_path):
    path = shutil.copy(DATA / "checkpoint-v1.jsonl", tmp_path)
    with pytest.raises(brs.CheckpointError, match=f"other {name}"):
        run(Simulator(), path, **{name: value})
    assert Path(path).read_bytes() == (DATA / "checkpoint-v1.jsonl").read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'{"format"', b"a,b\n1,2\n", "not a bayesrs checkpoint"),
        (b'"version": 1', b'"version": 99', "version 99; upgrade"),
        (b"[1, 0,", b"[1, x,", "line 6 .* is damaged"),
        (b"[1, 0,", b"[0, 0,", "line 6 .* is damaged"),
    ],
)
def test_a_foreign_or_damaged_file_is_left_intact(old, new, message, tmp_path):
    path, content = tmp_path / "run", (DATA / "checkpoint-v1.jsonl").read_bytes().replace(old, new)
    path.write_bytes(content)
    with pytest.raises(brs.CheckpointError, match=message):
        run(Simulator(), path)
    assert path.read_bytes() == content


def test_a_larger_budget_goes_on_from_the_checkpoint(tmp_path):
    assert run(Simulator(), tmp_path / "run", budget=17).status == "budget"
    assert_resumes(tmp_path / "run", 17)


def test_files_of_format_version_1_open_whole(tmp_path):
    path = shutil.copy(DATA / "checkpoint-v1.jsonl", tmp_path)
    stored, simulator = brs.Study.load(path).data, Simulator()
    resumed = run(simulator, path)
    assert len(stored) == len(resumed.data.merge(stored)) == 14
    assert simulator.calls == resumed.total - 14 > 0

    study = brs.Study.load(DATA / "study-v1.jsonl")
    values = study.data.groupby("alternative", sort=False)["value"].agg(list).to_dict()
    assert values == {(20, 40): [114.5, 112.0, 117.25, 113.0], (20, 80): [111.0, 115.5, 112.5]}
    assert len(study.ask()) == 3
    # Normal-gamma means from a prior guess of 110 that is worth one replication.
    assert study.result().posterior.loc.tolist() == pytest.approx([566.75 / 5, 449 / 4])
    assert study.result().selected == (20, 80)
