"""How much of the workers' time is used at a batch of one. Sleeping threads are the workers."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from common import eckman_henderson, show

import bayesrs as brs

SEEDS = range(3)


def many(seed: int) -> tuple[np.ndarray, np.ndarray]:
    return eckman_henderson(1).sampler(np.random.default_rng(seed))


def few(_: int) -> tuple[np.ndarray, np.ndarray]:
    return -np.arange(10.0), np.full(10, 10.0)


def measure(procedure, instance, workers: int, usual: float, log_sd: float, seed: int) -> tuple:
    """The seconds of the replications used, those that the workers had, and the counts."""
    (means, sds), took = instance(seed), {}

    def simulate(index: int, rng: np.random.Generator, mean: float = usual) -> float:
        output = rng.normal(means[index], sds[index])
        seconds = mean * rng.lognormal(-(log_sd**2) / 2, log_sd)
        took[rng.bit_generator.seed_seq.spawn_key] = seconds
        time.sleep(seconds)
        return output

    options = {"alternatives": range(means.size), "procedure": procedure, "seed": seed}
    serial = brs.select(lambda *own: simulate(*own, mean=0.0), **options, progress=False)
    with ThreadPoolExecutor(workers) as pool:
        started = time.perf_counter()
        result = brs.select(simulate, executor=pool, **options, progress=False)
        elapsed = time.perf_counter() - started
    assert result.data.equals(serial.data)
    pairs = zip(result.data["alternative"], result.data["replication"], strict=True)
    return sum(map(took.get, pairs)), workers * elapsed, result.total, result.unused


bayesian = brs.Bayesian(0.85, 0.9, stopping="exact", n0=5)
cases = {
    "`Bayesian`, k = 100": (bayesian, many, 0.2, 0.5),
    "the same, log sd 1": (bayesian, many, 0.2, 1.0),
    "the same, 0.05 s": (bayesian, many, 0.05, 0.5),
    "`Guaranteed`, k = 100": (brs.Guaranteed(1.3, 0.9, batch=1), many, 0.2, 0.5),
    "`KN`, k = 10": (brs.classical.KN(1.8, 0.9), few, 0.2, 0.5),
}
rows = []
for name, (procedure, instance, *times) in cases.items():
    rows.append(row := {"run": name})
    for workers in 16, 64:
        runs = [measure(procedure, instance, workers, *times, seed) for seed in SEEDS]
        used, had, total, unused = np.sum(runs, axis=0)
        row["replications"] = f"{total / len(SEEDS):,.0f}"
        row[f"{workers} workers"] = f"{used / had:.0%}, {1 + unused / total:.2f}"
show("Share of the workers' time that was used, and replications run over used", rows)
