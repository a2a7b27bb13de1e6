"""Where a simulator runs, and how soon its results come back."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from drivers import assert_same_run

import bayesrs as brs
from bayesrs.running.workers.executors import Processes, workers_of
from bayesrs.running.workers.simulator import Group


def run(simulate, **options):
    return brs.select(simulate, [0, 0.1, 0.2], brs.Bayesian(0.5), progress=False, **options)


def needing(is_set_up, has_run_ahead):
    """Return a simulator that forces work ahead, and is wrong on a worker that was not set up."""

    def simulate(mean, rng):
        index, number = rng.bit_generator.seed_seq.spawn_key
        if number >= 10:
            has_run_ahead.touch()
        # The first stage cannot end without this one, so any later one is work ahead.
        deadline = time.monotonic() + 60
        while (index, number) == (2, 9) and time.monotonic() < deadline:
            if has_run_ahead.exists():
                break
            time.sleep(0.01)
        assert (index, number) != (2, 9) or has_run_ahead.exists()
        time.sleep(0.002)
        return rng.normal(mean) if is_set_up() else 1000.0

    return simulate


class OnlySubmits(Executor):
    """This executor shows nothing of the pool behind it."""

    def __init__(self, pool):
        self.submit = pool.submit


@pytest.mark.smoke
@pytest.mark.parametrize("is_wrapped", [False, True])
def test_work_ahead_stays_on_the_threads_that_the_pool_set_up(is_wrapped, tmp_path):
    local = threading.local()
    simulate = needing(lambda: hasattr(local, "is_set_up"), tmp_path / "ahead")
    with ThreadPoolExecutor(4, initializer=lambda: setattr(local, "is_set_up", True)) as pool:
        executor = OnlySubmits(pool) if is_wrapped else pool
        result = run(simulate, executor=executor, checkpoint=tmp_path / "run")
    assert_same_run(result, run(lambda mean, rng: rng.normal(mean)))
    assert brs.Study.load(tmp_path / "run").data["value"].max() < 1000


@pytest.mark.slow
def test_work_ahead_stays_on_the_processes_that_the_pool_set_up(tmp_path):
    simulate = needing(lambda: os.path.samefile(".", tmp_path), tmp_path / "ahead")
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(2, spawn, initializer=os.chdir, initargs=[tmp_path]) as pool:
        result = run(simulate, executor=pool, checkpoint=tmp_path / "run")
    assert_same_run(result, run(lambda mean, rng: rng.normal(mean)))
    assert brs.Study.load(tmp_path / "run").data["value"].max() < 1000


@pytest.mark.parametrize("size", [1, 2, 7, 100])
def test_a_pool_is_filled_before_any_task_ends_and_is_never_overrated(size):
    turns = threading.Semaphore(0)
    futures = []
    deadline = time.monotonic() + 30

    def keep_supplied_until(holds):
        while not holds() and time.monotonic() < deadline:
            while sum(not future.done() for future in futures) < 2 * workers.size:
                futures.append(workers.submit(turns.acquire))
            assert workers.least_size <= size
            time.sleep(0.002)
        assert holds()

    def end_a_task_and_see_if_counted():
        turns.release()
        time.sleep(0.002)
        return workers.size == workers.least_size == size

    with ThreadPoolExecutor(size) as pool, workers_of(pool) as workers:
        try:
            keep_supplied_until(lambda: sum(future.running() for future in futures) == size)
            keep_supplied_until(end_a_task_and_see_if_counted)
        finally:
            turns.release(len(futures) + 1)


def test_an_executor_that_runs_each_task_at_once_gives_the_serial_run():
    class Immediate(Executor):
        def submit(self, task):
            future = Future()
            future.set_result(task())
            return future

    def simulate(mean, rng):
        return rng.normal(mean)

    assert_same_run(run(simulate, executor=Immediate()), run(simulate))


KILLED_RUN = """
import os, signal, time, bayesrs as brs

def simulate(mean, rng, run_id=os.getpid()):
    index, number = rng.bit_generator.seed_seq.spawn_key
    time.sleep(0.002)
    with open("finished", "a") as log:
        log.write(f"[{index}, {number}, {os.getpid()}]\\n")
    if index == 1 and number == 100:
        os.kill(run_id, signal.SIGKILL)
    return rng.normal(mean)

brs.select(simulate, [0, 1], brs.Bayesian(1, n0=400), workers=2, checkpoint="run")
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_kill_9_loses_one_replication_a_worker_at_most_and_leaves_nothing_behind(tmp_path):
    # The output ends only when every process that has inherited it has ended.
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_RUN],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        timeout=120,
    )
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert sorted(os.listdir(tmp_path)) == ["finished", "run"]

    finished = [json.loads(line) for line in (tmp_path / "finished").read_text().splitlines()]
    records = [json.loads(line) for line in (tmp_path / "run").read_text().splitlines()[1:]]
    stored = {(index, number) for index, number, _ in records}
    losers = [worker for index, number, worker in finished if (index, number) not in stored]
    assert len(stored) > 490
    assert len(losers) == len(set(losers))


@pytest.mark.slow
def test_a_process_holds_back_no_replication_that_is_worth_sending_alone(monkeypatch):
    sizes, submit = [], Processes.submit

    def counting(self, group: Group):
        sizes.append(len(group.pairs))
        return submit(self, group)

    def simulate(mean, rng):
        time.sleep(0.06)
        return rng.normal(mean)

    monkeypatch.setattr(Processes, "submit", counting)
    brs.select(simulate, [0, 5, 9], brs.Bayesian(0.5), workers=2, progress=False)
    # The first few only time the workers; were they grouped after that, there would be a dozen.
    assert sizes.count(1) >= 20
