"""Where a simulator runs, and how soon its results come back."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import bayesrs as brs
from bayesrs.running.workers.executors import Processes
from bayesrs.running.workers.simulator import Group


def test_work_ahead_stays_on_the_threads_that_the_pool_set_up():
    own, is_set_up, has_run_ahead = threading.local(), [], threading.Event()

    class Pool(ThreadPoolExecutor):
        """Like any pool on Python 3.14, it does not show that it sets up its threads."""

        def submit(self, task):
            def set_up_and_call():
                own.is_set_up = True
                return task()

            return super().submit(set_up_and_call)

    def simulate(mean, rng):
        is_set_up.append(hasattr(own, "is_set_up"))
        place = rng.bit_generator.seed_seq.spawn_key
        if place[1] >= 10:
            has_run_ahead.set()
        if place == (2, 9):
            # The first stage cannot end without this one, so any later one is work ahead.
            has_run_ahead.wait(20)
        return rng.normal(mean)

    with Pool(4) as pool:
        brs.select(simulate, [0, 0.1, 0.2], brs.Bayesian(0.5), executor=pool, progress=False)
    assert has_run_ahead.is_set()
    assert all(is_set_up)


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
