import concurrent.futures
import multiprocessing
import os
import signal
import time

import distributed
import numpy as np
import pandas as pd
import pytest
from drivers import assert_same_run

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.running.workers.executors import is_forking_pool

MEANS = [0.0, 0.6, 1.0]
PROCEDURE = brs.Bayesian(0.1, n0=4, batch=16)


def run(simulate=lambda mean, rng: rng.normal(mean), **options):
    return brs.select(simulate, MEANS, PROCEDURE, seed=1, progress=False, **options)


def evaluate(**options):
    return fq.evaluate(PROCEDURE, fq.Fixed(MEANS, 1), 40, progress=False, **options).runs


@pytest.mark.slow
def test_threads_and_fresh_processes_give_the_serial_run():
    with concurrent.futures.ThreadPoolExecutor(3) as threads:
        assert_same_run(run(executor=threads), run())
        pd.testing.assert_frame_equal(evaluate(executor=threads), evaluate())
    spawn = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, spawn) as processes:
        assert_same_run(run(executor=processes), run())
        assert not is_forking_pool(processes)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forking_pool_is_used_as_given_and_a_workers_error_comes_home():
    def simulate(mean, rng):
        if rng.bit_generator.seed_seq.spawn_key == (2, 5):
            raise KeyError(f"no such machine in {multiprocessing.current_process().name}")
        return rng.normal(mean)

    serial, fork = run(), multiprocessing.get_context("fork")
    with (
        concurrent.futures.ProcessPoolExecutor(2, fork) as pool,
        pytest.raises(brs.SimulationError, match=r"replication 5 of alternative 1\.0") as caught,
    ):
        run(simulate, executor=pool, run_ahead=False)
    assert "(test_parallel.py, line " in str(caught.value)
    assert "in ForkProcess" in str(caught.value)
    assert isinstance(caught.value.__cause__, KeyError)
    assert len(caught.value.data.merge(serial.data)) == len(caught.value.data) >= 12


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_evaluate_runs_no_jax_in_a_fork():
    on_threads = evaluate()
    simulated = fq.Simulated(lambda mean, rng: rng.normal(mean), MEANS, MEANS)
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        pd.testing.assert_frame_equal(evaluate(executor=pool), on_threads)
        with pytest.raises(ValueError, match="pool that forks"):
            fq.evaluate(PROCEDURE, simulated, 2, executor=pool)


def test_short_replications_are_grouped():
    class Counting(concurrent.futures.ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    procedure = brs.Bayesian(0.1, n0=2000, batch=16)
    with Counting(2) as pool:
        brs.select(lambda m, rng: rng.normal(m), MEANS, procedure, executor=pool, progress=False)
    assert pool.tasks < 100


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_run_though_a_worker_is_killed(tmp_path):
    marker = tmp_path / "killed"

    def simulate(mean, rng):
        if rng.bit_generator.seed_seq.spawn_key == (2, 5) and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        time.sleep(0.002)
        return rng.normal(mean)

    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as client:
        assert_same_run(run(simulate, executor=client), run())
        assert marker.exists()
        pd.testing.assert_frame_equal(evaluate(executor=client, chunk=40), evaluate())


def test_a_vectorised_simulator_takes_a_batch_in_one_call():
    sizes = []

    def simulate(means, rngs):
        sizes.append(len(means))
        return np.add(means, [rng.standard_normal() for rng in rngs])

    assert_same_run(run(simulate, vectorized=True), run())
    assert sizes[:2] == [12, 16]
    with pytest.raises(brs.SimulationError, match=r"call of 12 that returned shape \(2,\)"):
        run(lambda means, rngs: [1, 2], vectorized=True)


def test_the_flow_lines_two_simulators_agree():
    line = brs.problems.flow_line()
    designs = line.alternatives[::400]
    together = line.simulate_batch(designs, [np.random.default_rng(n) for n in range(len(designs))])
    alone = [line.simulate(design, np.random.default_rng(n)) for n, design in enumerate(designs)]
    assert together.tolist() == alone


def test_what_is_no_executor_is_refused():
    with pytest.raises(TypeError, match="Executor or a Dask Client"):
        run(executor=4)
