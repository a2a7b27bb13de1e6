"""What `batch_means` is worth on one long run of each design, beside MSER-5 with 20 batches.

python benchmarks/long_runs.py [runs]
"""

import contextlib
import sys
import warnings

import numpy as np
import pandas as pd
import steady_problems as problems
from common import show, with_error
from scipy import stats

import bayesrs as brs
from bayesrs.results.decision import Decision

LENGTHS = 2000, 20_000, 200_000
# Each has its simulator, its design and its exact mean. The constants were fitted, on other seeds,
# to M/M/1, M/M/19 and the AR(1) processes.
SYSTEMS = {
    **{
        f"M/M/1 at {load}": (problems.mm1, 1 / load, problems.mm1_mean(1 / load))
        for load in (0.5, 0.8, 0.9, 0.95)
    },
    **{
        f"M/M/{servers} at {9.5 / servers:.2f}": (problems.mmc, servers, problems.mmc_mean(servers))
        for servers in (19, 12, 10)
    },
    "tandem line": (problems.tandem, (1.1, 1.2, 1.3), problems.tandem_mean((1.1, 1.2, 1.3))),
    "AR(1), far start": (problems.ar1, (0.0, 0.99, 100.0), 0.0),
    "AR(1) under noise": (problems.noisy_ar1, (0.0, 0.995, 20.0), 0.0),
}
RATES = 1.05, 1.1, 1.15, 1.2, 1.3


def covers(means: np.ndarray, truth: float) -> bool:
    half_width = stats.t.ppf(0.975, means.size - 1) * stats.sem(means)
    return abs(means.mean() - truth) <= half_width


def with_mser(series: np.ndarray) -> np.ndarray:
    kept = series[problems.mser5(series) :]
    return kept[: kept.size // 20 * 20].reshape(20, -1).mean(axis=1)


def coverage(simulate, design, truth: float, length: int, count: int) -> str:
    """The share of runs that get an interval, its coverage in those, and that under MSER-5."""
    ours = []
    peers = []
    for seed in range(count):
        series = simulate(design, np.random.default_rng(seed), length)
        peers.append(covers(with_mser(series), truth))
        with contextlib.suppress(brs.RunTooShortError):
            ours.append(covers(brs.batch_means({"run": series})["run"], truth))
    covered = f"{np.mean(ours):.3f}" if ours else "none"
    return f"{covered} of {len(ours):,} ({np.mean(peers):.2f})"


def verdicts(length: int, count: int) -> dict:
    """Of M/M/1 queues at five rates, of which only 1.15 is within 0.5 of the best."""
    row = {"length": f"{length:,}"}
    methods = {
        "`batch_means`": brs.batch_means,
        "MSER-5": lambda runs: {rate: with_mser(series) for rate, series in runs.items()},
    }
    for name, cut in methods.items():
        sure = []
        for seed in range(count):
            rng = np.random.default_rng(seed)
            runs = {rate: problems.mm1(rate, rng, length) for rate in RATES}
            with contextlib.suppress(brs.RunTooShortError):
                posterior = brs.fit(cut(runs), goal="min")
                decision = Decision.of_data(posterior, 0.5, 0.95, top=1, bounds=None)
                if decision.status == "confident":
                    sure.append(RATES[decision.chosen[0]] == 1.15)
        row[f"{name}: sure"] = len(sure)
        row[f"{name}: wrong"] = sure.count(False)
    return row


def bias(length: int, count: int) -> dict:
    """The effect of each warm-up rule on the mean wait at a load of 0.95, which is 19.05."""
    rate = 1.05
    errors = {"`batch_means`": [], "MSER-5": []}
    for seed in range(count):
        series = problems.mm1(rate, np.random.default_rng(seed), length)
        ours = brs.batch_means({"run": series}, batch_size=1).warm_up
        for name, deleted in zip(errors, (ours, problems.mser5(series)), strict=True):
            errors[name].append(series[deleted:].mean() - problems.mm1_mean(rate))
    row = {name: with_error(pd.Series(values), 2) for name, values in errors.items()}
    return {"length": f"{length:,}", **row}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    rows = [
        {"system": name, **{f"{n:,}": coverage(*system, n, count) for n in LENGTHS}}
        for name, system in SYSTEMS.items()
    ]
    show("Coverage of 95% intervals, of how many (and under MSER-5)", rows)
    show("Confident verdicts", [verdicts(n, count) for n in (5000, 20_000, 80_000, 320_000)])
    show("Bias of the mean", [bias(length, 4 * count) for length in LENGTHS[1:]])
