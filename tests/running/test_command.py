"""Simulators that are other programs."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from drivers import assert_same_run
from scipy import stats

import bayesrs as brs
from bayesrs.cli import main
from bayesrs.running.workers.streams import program_seed

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")
PROCEDURE = brs.Bayesian(0.3, n0=4)
NOISY = 'awk -v m="$1" -v s="$2" "BEGIN { print m + (s % 1000 + int(s / 1000) % 1000) / 500 }"'
HANGS = 'sleep 600 & echo $! >> "$0.pids"; echo stuck >&2; wait'


@pytest.fixture
def script(tmp_path):
    def write(text):
        (path := tmp_path / "sim").write_text(f"#!/bin/sh\n{text}\n")
        path.chmod(0o755)
        return path

    return write


def run(command, alternatives=(0, 1, 2), **options):
    return brs.select(command, alternatives, PROCEDURE, progress=False, **options)


def assert_all_ended(path):
    pids = list(map(int, path.with_suffix(".pids").read_text().split()))
    _, alive = psutil.wait_procs([psutil.Process(p) for p in pids if psutil.pid_exists(p)], 0.5)
    assert pids
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in alive)


def test_seeds_are_distinct_fit_31_bits_and_look_random():
    seeds = np.array([program_seed(3, number) for number in range(200_000)])
    assert np.unique(seeds).size == seeds.size
    assert 0 < seeds.min() < seeds.max() < 2**31 - 1
    assert stats.kstest(seeds / 2**31, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(seeds[1:], seeds[:-1])[0, 1]) < 4 / seeds.size**0.5
    assert program_seed(4, 0) != seeds[0]


@pytest.mark.parametrize("crn", [False, True])
def test_alternatives_share_seeds_only_with_crn(crn, script):
    # Each alternative has noise of its own, since differences that never vary draw a warning.
    noisy = NOISY.replace("s % 1000", "s * (m + 1) % 1000")
    path = script(f'echo "$1 $2" >> "$0.log"; echo warming up; {noisy}; echo')
    command, procedure = brs.Command(f"{path} {{alternative}} {{seed}}"), brs.Guaranteed(0.5)
    result = brs.select(command, [0, 1, 2], procedure, crn=crn, progress=False)
    log = np.loadtxt(path.with_suffix(".log"), int)
    assert (result.selected, len(log)) == (2, result.total)
    assert len(set(log[:, 1])) == (result.replications.max() if crn else result.total)
    assert_same_run(brs.select(command, [0, 1, 2], procedure, crn=crn, workers=4), result)


def test_a_value_stays_one_argument(script, tmp_path):
    names = ["a b", "$(touch x); `touch y` > z", 'it\'s {seed} "so"']
    path = script('printf "%s|%s\\n" $# "$1" >> "$0.log"; echo "{\\"cost\\": 1.5, \\"ok\\": true}"')
    command = brs.Command(f"{path} --name={{name}} 'two words' {{{{}}}} {{seed}}")
    for name in names:
        assert command({"name": name}, np.random.default_rng(0)) == {"cost": 1.5, "ok": True}
    assert path.with_suffix(".log").read_text().splitlines() == [f"4|--name={n}" for n in names]
    assert brs.Command(["a b", "{0:.1f}", "{1}"]).arguments((2, "x"), 1) == ["a b", "2.0", "x"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("echo 1; printf 'old\\n\\033[2Jno beds\\n' >&2; exit 3", r"status 3\..*\\x1b\[2Jno beds"),
        ("kill -SEGV $$", r"status -11 \(SIGSEGV\)"),
        ("echo 1; echo done", "printed 'done' last"),
        ("echo nan", "printed 'nan' last"),
        ("true", "printed nothing"),
        (HANGS, r"timeout of 0.2 s.*stuck"),
    ],
)
def test_a_failure_shows_the_command_its_status_and_its_errors(text, message, script):
    path = script(text)
    with pytest.raises(brs.SimulationError, match=rf"(?s)`{path} 0 \d+`.*{message}"):
        run(brs.Command(f"{path} {{alternative}} {{seed}}", timeout=0.2 if text == HANGS else 60))
    if text == HANGS:
        assert_all_ended(path)


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("sim {staf} {seed}", "has {staf}, but there is only {alternative}, {staff}, {seed}"),
        ("sim {staff.real} {seed}", "has {staff.real}"),
        ("sim {seed}", "would run the same command"),
        ("sim {staff} {seed} | tail", "without a shell"),
        ("sim '{staff}", "No closing quotation"),
        ("sim {staff", "cannot use the command"),
        (" ", "it is empty"),
        ("no-such-program {staff} {seed}", "could not start .*No such file"),
    ],
)
def test_a_bad_template_is_refused(template, message):
    with pytest.raises((ValueError, brs.SimulationError), match=message):
        run(brs.Command(template), brs.grid(staff=[1, 2]), retries=3)


@pytest.mark.parametrize(
    "start",
    [
        pytest.param('(sleep 600 & echo $! >> "$0.pids")', id="its parent has ended"),
        pytest.param('(trap "" TERM; exec sleep 600) & echo $! >> "$0.pids"', id="it is deaf"),
        pytest.param(
            'setsid sleep 600 & echo $! >> "$0.pids"',
            id="it has left the group",
            marks=pytest.mark.skipif(not shutil.which("setsid"), reason="needs setsid"),
        ),
    ],
)
def test_a_timeout_ends_a_child_that_is_hard_to_reach(start, script):
    path = script(f"{start}\nsleep 600")
    with pytest.raises(brs.SimulationError, match="timeout"):
        brs.Command([path], timeout=0.5)(0, np.random.default_rng(0))
    assert_all_ended(path)


def test_the_runs_timeout_ends_programs_and_their_children(script):
    run(lambda mean, rng: rng.normal(mean))
    path = script(HANGS)
    result = run(brs.Command(f"{path} {{alternative}} {{seed}}"), workers=3, timeout=0.5)
    assert (result.status, result.selected) == ("timeout", None)
    assert_all_ended(path)


@pytest.mark.slow
@pytest.mark.parametrize(("number", "workers"), [("SIGINT", 1), ("SIGINT", 3), ("SIGTERM", 3)])
def test_a_signal_ends_programs_and_their_children(number, workers, script):
    path = script(HANGS)
    options = ["--command", f"{path} {{x}} {{seed}}", "--grid", "x=1,2", "--delta", "1"]
    with subprocess.Popen(
        [sys.executable, "-m", "bayesrs", "select", *options, f"--workers={workers}"]
    ) as child:
        while not path.with_suffix(".pids").exists() and child.poll() is None:
            time.sleep(0.1)
        time.sleep(0.3)
        child.send_signal(getattr(signal, number))
        assert child.wait(30) in (130, -signal.SIGTERM)
    assert_all_ended(path)


def test_the_command_line_runs_a_grid_with_retries_and_a_timeout(script, capsys):
    path = script(f'[ $(($2 % 9)) = 0 ] && exit 1; [ "$3" = 007 ] || exit 2; {NOISY}')
    options = ["select", "--command", f"{path} {{x}} {{seed}} {{id}}", "--delta=0.3", "--n0=4"]
    options += ["--grid", "x=0,1,2", "id=007", "--retries=3", "--no-progress"]
    assert main([*options, "--workers=3", "--format=json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["selected"], found["status"]) == ("x=2, id=007", "confident")
    assert "exit status 1" in found["failures"][0]["error"]
    assert main(options) == 0
    assert f"Failed:        {len(found['failures'])}; the first ran" in capsys.readouterr().out
    script(HANGS)
    for form in "table", "json", "csv":
        assert main([*options, "--timeout=0.2s", f"--format={form}"]) == 0
        assert "ran out of time" in "".join(capsys.readouterr())
    assert main([*options, "--timeout=soon"]) == 2


@pytest.mark.slow
def test_nothing_that_a_model_prints_reaches_the_json(tmp_path):
    (model := tmp_path / "model.py").write_text(
        "import ctypes, os\n"
        "print('loading')\n"
        "alternatives, delta = [0, 9], 1\n"
        "def simulate(mean, rng):\n"
        "    print('python'), os.system('echo child'), ctypes.CDLL(None).puts(b'C')\n"
        "    return rng.normal(mean)\n"
    )
    for workers in 1, 2:
        command = [sys.executable, "-m", "bayesrs", "select", model, f"--workers={workers}"]
        done = subprocess.run([*command, "--format=json"], capture_output=True, check=True)
        assert json.loads(done.stdout)["selected"] == 9
        assert b"child" in done.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("import sys\nsys.exit(0)", "line 2: SystemExit: 0"),
        (
            "alternatives = [0, 1, 2]\nsimulate = lambda *_: {}['x']",
            "KeyError: 'x' (model.py, line 2)",
        ),
    ],
)
def test_a_models_exit_or_error_has_its_line(text, message, tmp_path, capsys):
    (model := tmp_path / "model.py").write_text(text)
    assert main(["select", str(model), "--delta=1"]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.filterwarnings("default::UserWarning")
def test_a_checkpoint_that_goes_on_under_another_command_says_so(tmp_path, capsys):
    def select(command, budget):
        options = f"--grid a=5..6 --delta 1e-9 --n0 2 --confidence 0.999999 --budget {budget}"
        path = str(tmp_path / "run")
        assert main(["select", "--command", command, *options.split(), "--checkpoint", path]) == 0
        return [" ".join(text.split()) for text in capsys.readouterr()]

    select("echo 1.{seed}{a}", 4)
    out, err = select("echo 1.{seed}{a}0", 5)
    assert "4 results of another command, `echo 1.{seed}{a}`" in err
    assert "echo 1.{seed}{a} and then echo 1.{seed}{a}0: 2 alternatives" in out
    assert "another command" not in select("echo 1.{seed}{a}0", 6)[1]


@pytest.mark.parametrize(
    ("text", "levels"),
    [("5..7,9", [5, 6, 7, 9]), ("-1..0.5:0.75", [-1, -0.25, 0.5]), ("../a,1..b", ["../a", "1..b"])],
)
def test_a_range_of_levels(text, levels, tmp_path, capsys):
    assert main(["ask", str(tmp_path / "study"), "--grid", f"a={text}", "--delta", "1"]) == 0
    assert brs.Study.load(tmp_path / "study").sheet()["a"].unique().tolist() == levels
    with pytest.raises(SystemExit):
        main(["ask", "study", "--grid", "a=9..5"])
    assert "must rise to its end" in capsys.readouterr().err
