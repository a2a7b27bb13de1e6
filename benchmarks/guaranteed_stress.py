"""The empirical PGS of `Guaranteed` on instances, and under adversaries, built to break it."""

import sys
import warnings

import numpy as np
import pandas as pd
from adversaries import Flatterer, flattering_data
from common import show, with_error
from skewed import held_out

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.evidence.law import NORMAL, ZERO_OR_ONE

CONFIDENCES = 0.8, 0.95
LEAD = 1.001


def slippage(k, best_sd=3.0, sd=3.0, **options):
    return fq.Slippage(k, LEAD, [best_sd] + [sd] * (k - 1), **options)


def passing(k, best, others):
    return fq.Fixed([best] + [others] * (k - 1), noise="bernoulli")


def cells(instances, kind=brs.Guaranteed, delta=1.0, budget=None) -> list[str]:
    runs = 2000 if instances.k <= 10 else 500 if instances.k <= 100 else 200
    # The proof must stand without the guard for skew.
    procedures = (kind(delta, level, guarded=False) for level in CONFIDENCES)
    tables = (
        fq.evaluate(own, instances, runs, 0, budget, progress=False).runs for own in procedures
    )
    return [with_error(table["good"], 3) for table in tables]


def table(title: str, rows: dict[str, list[str]]) -> None:
    headings = [f"at {level}" for level in CONFIDENCES]
    show(title, [{"": name} | dict(zip(headings, row, strict=True)) for name, row in rows.items()])


def with_foresight(means, delta, length, binary=False) -> dict[str, list[str]]:
    """The share of data sets, cut short to flatter, on which no bad alternative is claimed good."""
    rng, means, law = np.random.default_rng(0), np.array(means), ZERO_OR_ONE if binary else NORMAL
    found = []
    for _ in range(1000):
        shape = length, means.size
        streams = 1.0 * (rng.random(shape) < means) if binary else rng.normal(means, 1, shape)
        data, favoured = flattering_data(streams, means, law)
        post = brs.fit(data, brs.NormalGamma(0.5, 1, 1, 0.25) if binary else None)
        found.append((post.guaranteed_confidence(delta, favoured), post.pgs(delta, favoured)))
    name = f"k = {means.size}{', 0 or 1' * binary}"
    return {
        f"{name}, {claim}": [with_error(values < level, 3) for level in CONFIDENCES]
        for claim, values in pd.DataFrame(found, columns=["proof", "posterior"]).items()
    }


def leads() -> None:
    rows = {}
    for k in 2, 8, 9, 100, 1000:
        sd = 3.0 if k < 1000 else 1.0
        for name, best in ("equal sds", sd), ("noisy best", 3 * sd), ("quiet best", sd / 10):
            rows[f"k = {k}, {name}"] = cells(slippage(k, best, sd))
    for k, correlation in (2, -0.99), (2, 0.95), (5, -0.25), (5, 0.95), (30, 0.8):
        rows[f"k = {k}, correlation {correlation}"] = cells(slippage(k, correlation=correlation))
    for k in 2, 10:
        rows[f"k = {k}, rates 0.5 and 0.4"] = cells(passing(k, 0.5001, 0.4), delta=0.1)
        rows[f"k = {k}, rates 0.99 and 0.97"] = cells(passing(k, 0.9901, 0.97), delta=0.02)
    table("A lead of just over δ", rows)


def adversaries() -> None:
    flattered = {"kind": Flatterer, "delta": 1.0}
    rows = {
        f"k = {k}": cells(slippage(k, 5, 5), **flattered, budget=1000 * k) for k in (2, 8, 9, 100)
    }
    rows["k = 9, noisy best"] = cells(slippage(9, 10, 0.1), **flattered, budget=9000)
    rows["k = 2, correlation 0.9"] = cells(
        slippage(2, 9, 9, correlation=0.9), **flattered, budget=2000
    )
    rows["k = 2, 0 or 1"] = cells(passing(2, 0.5001, 0.4), Flatterer, 0.1, budget=2000)
    table("Stopping only for a bad alternative", rows)

    rows = with_foresight([0.1001, 0], 0.1, 1000) | with_foresight([0.3001] + [0] * 9, 0.3, 1000)
    table("Data cut short with foresight", rows | with_foresight([0.5001, 0.45], 0.05, 1000, True))


def skew() -> None:
    """The guard was tuned on the first two laws, and with a noisy best of two on four laws."""
    cases = {f"k = {k}": (k, 3, "max") for k in (2, 10, 100)}
    cases |= {f"k = {k}, noisy best": (k, 9, "max") for k in (2, 5, 10)}
    cases["k = 10, minimising"] = 10, 3, "min"
    laws, rows = {name: name for name in ("exponential", "lognormal", "t")} | held_out(), []
    for name, noise in (laws | {"lognormal, unguarded": "lognormal"}).items():
        rows.append({"noise": name})
        procedure = brs.Guaranteed(1, guarded="unguarded" not in name)
        for case, (k, sd, goal) in cases.items():
            instances = slippage(k, sd, noise=noise)
            count = 300 if k == 100 else 2000 if k == 2 else 1000
            runs = fq.evaluate(procedure, instances, count, goal=goal, progress=False).runs
            rows[-1][case] = f"{runs['good'].mean():.3f}, {runs['total'].mean():.0f}"
        print(rows[-1], file=sys.stderr, flush=True)
    show("Outside the proof, at 0.95: empirical PGS and replications", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", brs.AssumptionWarning)
    for section in sys.argv[1:] or ["leads", "adversaries", "skew"]:
        globals()[section]()
