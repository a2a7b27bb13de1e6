"""Sharing an experiment's runs among workers, in chunks."""

import concurrent.futures
import functools
import time

import pandas as pd

from bayesrs.frequentist.experiment import Experiment
from bayesrs.running.progress import Progress
from bayesrs.running.workers.executors import Workers

# This is short enough for a lively bar and a prompt Ctrl-C, and long enough to hide the overhead.
_SECONDS_PER_CHUNK = 0.5
_MOST_GROWTH = 4


def run_in_chunks(
    experiment: Experiment, runs: int, workers: Workers, chunk: int | None, progress: Progress
) -> pd.DataFrame:
    """Return the table of all runs. Without a `chunk`, chunks grow to take half a second."""
    tables: list[pd.DataFrame] = []
    pending: set[concurrent.futures.Future] = set()
    submitted = 0
    paced_size = 1
    # The event is made here, before several threads could each make their own.
    called_off = experiment.called_off
    try:
        while submitted < runs or pending:
            # The first chunk goes alone, so that workers in one process share its compilation.
            most_pending = workers.size if tables else 1
            while submitted < runs and len(pending) < most_pending:
                remaining = runs - submitted
                fair_share = -(-remaining // workers.size)
                wanted_size = chunk or min(paced_size, fair_share)
                size = min(wanted_size, experiment.most_runs_per_chunk, remaining)
                task = functools.partial(_timed, experiment, range(submitted, submitted + size))
                pending.add(workers.submit(task))
                submitted += size
            done, pending = concurrent.futures.wait(pending, return_when="FIRST_COMPLETED")
            for future in done:
                table, seconds = future.result()
                tables.append(table)
                progress.add(len(table))
                paced_size = _next_size(len(table), seconds)
    finally:
        called_off.set()
        for future in pending:
            future.cancel()
    return pd.concat(tables).sort_index()


def _timed(experiment: Experiment, runs: range) -> tuple[pd.DataFrame, float]:
    """Return the table of these runs, and the seconds that they took."""
    started = time.perf_counter()
    table = experiment.run(runs)
    return table, time.perf_counter() - started


def _next_size(size: int, seconds: float) -> int:
    """Return the size of the next chunk, given how long one of this size took."""
    at_this_pace = int(size * _SECONDS_PER_CHUNK / seconds)
    return max(1, min(_MOST_GROWTH * size, at_this_pace))
