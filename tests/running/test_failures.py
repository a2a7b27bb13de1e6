"""Replications that fail, hang or end their workers."""

import concurrent.futures
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from drivers import assert_same_run

import bayesrs as brs

MEANS = [0.0, 0.6, 1.0]
PROCEDURE = brs.Bayesian(0.1, 0.999, n0=4)
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def key(rng):
    return rng.bit_generator.seed_seq.spawn_key


def normal(mean, rng):
    return rng.normal(mean)


def flaky(mean, rng):
    value, luck = rng.normal(mean), rng.random()
    return {}["staff"] if luck < 0.06 else np.nan if luck < 0.12 else value


def run(simulate=normal, procedure=PROCEDURE, **options):
    return brs.select(simulate, MEANS, procedure, **{"seed": 1, "progress": False} | options)


@pytest.fixture
def release():
    yield (event := threading.Event())
    event.set()


def test_a_failure_is_replaced_by_the_next_stream_listed_and_mentioned():
    result = run(flaky, retries=4)
    for index, mean in enumerate(MEANS):
        used = result.data["replication"][result.data["alternative"] == mean].tolist()
        failed = result.failures["replication"][result.failures["alternative"] == mean].tolist()
        luck = [
            np.random.default_rng(np.random.SeedSequence(1, spawn_key=(index, r)))
            for r in range(used[-1] + 1)
        ]
        fails = np.array([(rng.normal(), rng.random())[1] < 0.12 for rng in luck])
        assert (failed, used) == (np.flatnonzero(fails).tolist(), np.flatnonzero(~fails).tolist())
    assert list(result.failures) == ["alternative", "replication", "error"]
    assert (
        result.failures["error"].str.contains(r"KeyError: 'staff' \(test_failures.py, line").any()
    )
    assert f"{len(result.failures)} replications failed and were replaced" in result.guarantee
    assert (run().failures.shape, result.unused) == ((0, 3), 0)


@pytest.mark.parametrize("crn", [False, True])
def test_failures_are_the_same_on_threads_in_batches_in_a_study_and_after_resuming(crn, tmp_path):
    def simulate(mean, rng):
        value, luck = rng.normal(mean, 1 + mean), rng.random()
        return 1 / 0 if abs(luck - mean / 2 - 0.1) < 0.05 else value

    procedure, options = brs.Guaranteed(0.5, n0=20), {"retries": 4, "crn": crn}
    serial = run(simulate, procedure, **options, checkpoint=tmp_path / "run")
    assert len(serial.failures) > 3
    failed, kept = (
        set(zip(table["alternative"], table["replication"], strict=True))
        for table in (serial.failures, serial.data)
    )
    # In rounds, the result that replaces a failure is listed under the number of its round.
    assert any(pair in kept for pair in failed) == crn
    study = brs.Study(MEANS, procedure, seed=1, crn=crn)
    while not study.done:
        for request in study.ask():
            try:
                study.tell(request, simulate(request.alternative, request.rng))
            except ZeroDivisionError as error:
                study.fail(request, error)
    study.save(tmp_path / "study")
    with concurrent.futures.ThreadPoolExecutor(5) as pool:
        others = [
            run(simulate, procedure, executor=pool, **options),
            run(lambda *own: list(map(simulate, *own)), procedure, vectorized=True, **options),
            run(
                lambda *_: pytest.fail("run again"), procedure, crn=crn, checkpoint=tmp_path / "run"
            ),
            study.result(),
            brs.Study.load(tmp_path / "study").result(),
        ]
    loaded = brs.Study.load(tmp_path / "run").result()
    assert sorted(loaded.failures.to_numpy().tolist()) == sorted(
        serial.failures.to_numpy().tolist()
    )
    for other in others:
        assert_same_run(other, serial)
        pd.testing.assert_frame_equal(other.failures.iloc[:, :2], serial.failures.iloc[:, :2])


def test_too_many_in_a_row_end_the_run_and_a_mended_simulator_tries_them_again(tmp_path):
    calls = []

    def simulate(mean, rng):
        calls.append(key(rng))
        return rng.normal(mean) if mean != 0.6 else 1 / 0

    with pytest.raises(brs.SimulationError, match=r"(?s)replication 2 of .*3 failures in a row"):
        run(simulate, retries=2, checkpoint=tmp_path / "run")
    assert calls[-3:] == [(1, 0), (1, 1), (1, 2)]
    assert_same_run(run(retries=2, checkpoint=tmp_path / "run"), run())


def test_an_output_that_voids_the_guarantee_is_never_replaced():
    with pytest.raises(brs.InvalidOutputError, match="bounds are -1 and 2"):
        run(procedure=brs.Guaranteed(0.5, bounds=(-1, 2)), retries=9)


def test_a_study_refuses_a_result_and_a_failure_of_one_replication():
    study = brs.Study(MEANS, PROCEDURE)
    first, second, *_ = study.ask()
    with pytest.raises(ValueError, match=r"say so with fail\(\)"):
        study.tell(first, float("nan"))
    study.fail(first, "no licence")
    study.tell(second, 1.0)
    assert [r.replication for r in study.ask() if r.index == 0] == [2, 3, 4]
    with pytest.raises(ValueError, match="told to have failed"):
        study.tell(first, 1.0)
    with pytest.raises(ValueError, match="already has a result"):
        study.fail(second)


def test_a_failure_shows_at_once_though_other_workers_hang(release):
    def simulate(mean, rng):
        return sys.exit(0) if key(rng) == (0, 2) else release.wait()

    pool = concurrent.futures.ThreadPoolExecutor(3)
    with pytest.raises(brs.SimulationError, match=r"replication 2 .* raised SystemExit: 0"):
        run(simulate, executor=pool)
    pool.shutdown(wait=False)


@pytest.mark.parametrize("procedure", [PROCEDURE, brs.Guaranteed(0.5)])
def test_a_timeout_gives_the_best_so_far_though_one_hangs_and_resumes(procedure, release, tmp_path):
    def simulate(mean, rng):
        return release.wait() if key(rng) == (2, 9) else rng.normal(mean)

    whole = run(procedure=procedure)
    result = run(simulate, procedure, timeout="0.5s", checkpoint=tmp_path / "run")
    assert result.status == "timeout"
    assert result.replications.iloc[2] == 9
    assert "ran out of time" in result.guarantee
    assert result.selected == run(procedure=procedure, budget=result.total).selected
    assert_same_run(run(procedure=procedure, timeout=60, checkpoint=tmp_path / "run"), whole)


@pytest.mark.parametrize("hangs", [(0, 0), (1, 0), (0, 1), (1, 3)])
def test_a_timeout_within_the_first_stage_claims_nothing(hangs, release):
    run()
    result = run(
        lambda m, rng: release.wait() if key(rng) == hangs else 9 * m + rng.normal(), timeout=0.3
    )
    assert result.selected == {(0, 0): None, (1, 0): 0.0}.get(hangs, 1.0)
    assert (result.status, result.guaranteed_gap) == ("timeout", np.inf)
    assert result.total == 3 * hangs[1] + hangs[0]
    assert "No guarantee: the run ran out of time" in " ".join(str(result).split())


@pytest.mark.slow
@pytest.mark.parametrize("hangs", [(2, 0), (1, 1)])
def test_an_early_timeout_under_constraints_can_be_shown(hangs, release):
    def simulate(mean, rng):
        return release.wait() if key(rng) == hangs else {"y": mean, "z": mean - 0.3}

    options = {"objective": "y", "constraints": {"z": brs.AtMost(0, 0.1)}}
    brs.Study(MEANS, procedure := brs.Guaranteed(0.5), **options)
    result = run(simulate, procedure, timeout=0.5, **options)
    assert (result.status, result.selected) == ("timeout", 0.0)
    assert "ran out of time" in " ".join(str(result).split())
    assert result.responses["p_feasible"].isna().all()
    assert result.responses["z"].isna().all() == (result.total == 0)


def test_an_interruption_keeps_all_that_had_finished(release):
    finished = []

    def simulate(mean, rng):
        if key(rng) == (1, 5):
            time.sleep(0.2)
            signal.raise_signal(signal.SIGINT)
        if key(rng) >= (1, 5):
            release.wait()
        finished.append(key(rng))
        return rng.normal(mean)

    run(procedure=(procedure := brs.Bayesian(0.1, n0=40)))
    pool = concurrent.futures.ThreadPoolExecutor(2)
    with pytest.raises(KeyboardInterrupt) as caught:
        run(simulate, procedure, executor=pool)
    pool.shutdown(wait=False)
    assert len(caught.value.data) == len(finished) >= 40


def test_what_cannot_be_pickled_is_named():
    lock = threading.Lock()
    with pytest.raises(brs.SimulationError, match=r"the simulator cannot be pickled.*_thread.lock"):
        run(lambda mean, rng: lock.locked(), workers=2)
    with pytest.raises(brs.SimulationError, match=r"'b' .* the alternative cannot be pickled"):
        brs.select(lambda *_: 1.0, {"b": lock, "a": 1}, PROCEDURE, workers=2)


@posix
@pytest.mark.slow
def test_a_dead_worker_is_blamed_on_its_own_replication():
    def simulate(mean, rng, dies=True):
        if rng.bit_generator.seed_seq.spawn_key == (2, 5):
            os.kill(os.getpid(), signal.SIGKILL) if dies else 1 / 0
        return rng.normal(mean)

    result = run(simulate, retries=1, workers=2)
    assert_same_run(result, run(lambda *own: simulate(*own, dies=False), retries=1))
    (failure,) = result.failures.itertuples(index=False)
    assert failure[:2] == (1.0, 5)
    assert "ended its worker" in failure.error


@posix
@pytest.mark.slow
def test_a_death_that_breaks_the_users_pool_ends_the_run_and_loses_nothing(tmp_path):
    def simulate(mean, rng):
        if rng.bit_generator.seed_seq.spawn_key == (2, 1):
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.01)
        return rng.normal(mean)

    with (
        concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(brs.SimulationError, match=r"executor is broken.*workers=") as caught,
    ):
        run(simulate, retries=3, executor=pool, checkpoint=tmp_path / "run")
    assert len(caught.value.data) == len(brs.Study.load(tmp_path / "run").data) == 9
    resumed = run(checkpoint=tmp_path / "run")
    assert resumed.failures.empty
    assert_same_run(resumed, run())


@posix
@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "number"),
    [
        ("brs.select(simulate, [0, 1], brs.Bayesian(1), workers=2)", "SIGTERM"),
        ("brs.select(simulate, [0, 1], brs.Bayesian(1), workers=2)", "SIGINT"),
        ("fq.evaluate(brs.Bayesian(1), fq.Simulated(simulate, [0, 1], [0, 1]), 2)", "SIGINT"),
        (
            "fq.evaluate(p := brs.Bayesian(0, 0.99999), two := fq.Fixed([0, 0], 1), 2, budget=99)\n"
            "print('go', flush=True); fq.evaluate(p, two, 2, budget=10**9)",
            "SIGINT",
        ),
    ],
)
def test_a_signal_ends_a_run_and_its_workers(call, number):
    program = f"""
import time, bayesrs as brs, bayesrs.frequentist as fq
def simulate(mean, rng):
    print("go", flush=True)
    time.sleep(600)
{call}
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline().startswith(b"go")
            time.sleep(1)
            family = psutil.Process(child.pid).children(recursive=True)
            child.send_signal(getattr(signal, number))
            assert child.wait(30) == -getattr(signal, number)
        finally:
            child.kill()
    _, alive = psutil.wait_procs(family, 10)
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in alive)
