"""Published experiments on BIZ, KN and the rate-optimal allocation rules."""

import time

import numpy as np
from common import show, with_error

import bayesrs as brs
from bayesrs import classical, rates
from bayesrs import frequentist as fq

# Frazier's mean replications per alternative (github.com/toscanosaul/biz), at k = 2, 8, 128, 1,024.
FRAZIER = {
    (fq.Slippage, classical.BIZ): (184.1, 367.6, 430.7, 450.5),
    (fq.Slippage, classical.KN): (192.0, 477.3, 807.0, 1047.9),
    (fq.MonotoneMeans, classical.BIZ): (184.1, 167.0, 25.79, 5.175),
    (fq.MonotoneMeans, classical.KN): (192.0, 240.3, 55.40, 13.01),
}


def runs_of(procedure, instances, runs, **options):
    return fq.evaluate(procedure, instances, runs, budget=10**9, progress=False, **options).runs


rows = []
for (configuration, kind), published in FRAZIER.items():
    row = {"instances": configuration.__name__, "procedure": kind.__name__}
    for k, count, expected in zip(
        (2, 8, 128, 1024), (10_000, 10_000, 2000, 500), published, strict=True
    ):
        runs = runs_of(kind(1, 0.9, variance=100), configuration(k, 1, 10), count)
        mean = runs["total"].mean() / k
        row[f"k = {k}"] = f"{mean:.4g} ({mean / expected - 1:+.1%}), {runs['correct'].mean():.3f}"
    rows.append(row)
show("Replications per alternative (against Frazier's), and PCS", rows)

rising, noisy_best = np.linspace(0.5, 1, 100), np.array([10.0] + [1] * 99)
experiments = {
    "known; sd 0.5 for the best, rising to 1": (rising, {"variance": rising**2}),
    "unknown, n0 = 15; sd 10 for the best, else 1": (noisy_best, {"n0": 15}),
    "known; sd 10 for the best, else 1": (noisy_best, {"variance": noisy_best**2}),
}
rows = []
for name, (sds, arguments) in experiments.items():
    row = {"variances": name}
    for delta in 0.3, 1, 3, 10:
        procedure = classical.BIZ(delta, 0.9, z="largest", **arguments)
        count = 500 if sds is noisy_best and delta < 1 else 1000
        row[f"δ = {delta}"] = with_error(
            runs_of(procedure, fq.Slippage(100, delta, sds), count)["correct"], 3
        )
    rows.append(row)
show("PCS of BIZ in Toscano-Palmerin and Frazier's three experiments", rows)

means, sds = np.array([1, 1.5] + [2.5] * 8), np.array([3.0, 2] + [6] * 8)
rules = {
    "Static, PGS-optimal": rates.Static(rates.optimal_allocation(means, sds**2, 1, "min").weights),
    "PlugIn()": rates.PlugIn(),
    "PlugIn(delta=0)": rates.PlugIn(0),
    "Mixture(0.25)": rates.Mixture(0.25),
}
rows = []
for name, rule in rules.items():
    row = {"rule": name}
    for budget in 1000, 4000:
        procedure = brs.Bayesian(1, 0.95, rule, brs.stopping.Budget(budget, "mean"), n0=5, batch=50)
        started = time.perf_counter()
        bad = ~runs_of(procedure, fq.Fixed(means, sds), 10_000, goal="min")["good"]
        row[f"budget {budget}"] = with_error(bad, 4)
    rows.append(row | {"seconds at 4000": f"{time.perf_counter() - started:.0f}"})
show("1 − PGS on Kim and Eckman's Configuration 1, 10,000 runs", rows)
