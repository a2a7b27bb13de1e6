"""Many alternatives. Name sections as arguments to run only those."""

import subprocess
import sys
import time
import warnings

import numpy as np
from common import eckman_henderson, peak_bytes, seconds, show, weibull_instance

import bayesrs as brs
from bayesrs import frequentist as fq

AUTO = {
    "Bayesian": lambda delta, confidence, **n0: brs.Bayesian(
        delta, confidence, stopping="exact", batch="auto", **n0
    ),
    "Guaranteed": brs.Guaranteed,
}


def auto() -> None:
    instances = {
        "k = 2, slippage, sd 60": (fq.Slippage(2, 1, 60), 2000),
        "k = 10, slippage, sd 10": (fq.Slippage(10, 1, 10), 1500),
        "k = 30, δ/2 apart, sd 6": (fq.MonotoneMeans(30, 0.5, 6), 1000),
        "k = 100, slippage, sd 3": (fq.Slippage(100, 1, 3), 300),
        "k = 100, scale 1.5": (eckman_henderson(1.5), 500),
        "k = 1,000, scale 1.5": (eckman_henderson(1.5, 1000), 50),
    }
    rows = []
    for name, (made, runs) in instances.items():
        procedures = (
            brs.Bayesian(1.0, 0.9, stopping="exact", n0=5, batch=batch) for batch in (1, "auto")
        )
        one, auto = (fq.evaluate(p, made, runs, progress=False).runs["total"] for p in procedures)
        ratio = f"{auto.mean() / one.mean():.3f} ± {(auto - one).sem() / one.mean():.3f}"
        rows.append(
            {"instance": name, "runs": runs, "batch=1": f"{one.mean():,.0f}", "auto": ratio}
        )
    show('Replications at batch=1, and the multiple that batch="auto" takes', rows)


def one_free_run(name: str, k: int) -> None:
    means, sds = map(list, weibull_instance(1.5, k, np.random.default_rng(0)))

    def run(budget: int | None = None) -> int:
        def simulate(index: int, rng: np.random.Generator) -> float:
            return means[index] + sds[index] * rng.standard_normal()

        procedure = AUTO[name](1.0, 0.9, n0=5)
        return brs.select(simulate, range(k), procedure, budget=budget, progress=False).total

    run(5 * k)
    totals: list[int] = []
    took = seconds(lambda: totals.append(run()), 9 if k < 1000 else 1)
    print(f"{totals[0]:,}, {1e6 * took / totals[0]:.0f} µs, {peak_bytes() / 1e9:.1f} GB")


def free() -> None:
    rows = []
    for k in 100, 10_000, 100_000:
        rows.append(row := {"k": f"{k:,}"})
        for name in AUTO:
            command = [sys.executable, __file__, "one", name, str(k)]
            row[name] = subprocess.check_output(command, text=True).strip()
    show("A free simulator: replications, the time of each, and peak memory on Linux", rows)


def flow_line() -> None:
    rows = []
    for size in 20, 50:
        line = brs.problems.flow_line(size, size)
        for name, procedure in AUTO.items():
            started = time.perf_counter()
            result = brs.select(
                line.simulate_batch,
                line.alternatives,
                procedure(0.1, 0.95),
                progress=False,
                workers=2,
                vectorized=True,
            )
            elapsed = time.perf_counter() - started
            # A line is no faster than its slowest station, so few designs could be better.
            own = line.exact_mean(result.selected)
            best = max(line.exact_mean(d) for d in line.alternatives if min(d[:3]) > own)
            rows.append(
                {
                    "k": f"{len(line.alternatives):,}",
                    "procedure": name,
                    "selected": result.selected,
                    "replications": f"{result.total:,}",
                    "not used": f"{result.unused:,}",
                    "seconds": f"{elapsed:.0f}",
                    "true gap": f"{best - own:.3f}",
                }
            )
            print(rows[-1], result.status, result.guarantee, file=sys.stderr, flush=True)
    show("Flow line, δ = 0.1", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", brs.AssumptionWarning)
    sections = {f.__name__: f for f in (auto, free, flow_line)}
    if sys.argv[1:2] == ["one"]:
        one_free_run(sys.argv[2], int(sys.argv[3]))
    else:
        for section in sys.argv[1:] or sections:
            sections[section]()
