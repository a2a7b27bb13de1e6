"""Our times beside a peer's, each pair measured in this one run. Needs `pip install sim-tools`."""

import functools
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import FOLDER, eckman_henderson, seconds, show
from scipy import integrate, special
from sim_tools.ovs.fixed_budget import OCBA

import bayesrs as brs
from bayesrs import frequentist as fq

DF, DELTA = 9, 1.0
rows = []


def parameters(k: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(k)
    return rng.normal(0, 5, k), np.sqrt(rng.chisquare(4, k))


def posterior(k: int) -> brs.IndependentPosterior:
    return brs.IndependentPosterior(*parameters(k), DF)


def of_leader(loc: np.ndarray, scale: np.ndarray) -> float:
    return brs.IndependentPosterior(loc, scale, DF).pgs(DELTA, of=loc.argmax())


def baseline(post: brs.IndependentPosterior) -> float:
    """The leader's PGS by `quad` over a vectorised product of `stdtr`."""
    loc, scale = post.loc.to_numpy(), post.scale.to_numpy()
    leader, peak = loc.argmax(), special.poch(DF / 2, 0.5) / np.sqrt(DF * np.pi)
    margins, scales = loc[leader] + DELTA - np.delete(loc, leader), np.delete(scale, leader)

    def integrand(t: float) -> float:
        rivals = special.stdtr(DF, (margins + scale[leader] * t) / scales).prod()
        return peak * (1 + t * t / DF) ** (-(DF + 1) / 2) * rivals

    return integrate.quad(integrand, -np.inf, np.inf)[0]


def report(work: str, ours: float, peer: str, theirs: float, target: str, faster: bool) -> None:
    ratio = f"{theirs / ours:,.0f}× as fast" if faster else f"{ours / theirs:.2f}× the time"
    times = [f"{1e3 * t:.3g} ms" if t < 1 else f"{t:.3g} s" for t in (ours, theirs)]
    rows.append(
        {"work": work, "bayesrs": times[0], "peer": f"{times[1]}, {peer}", "ratio": ratio}
        | {"target": target}
    )


def warm(call, repeats: int) -> float:
    call()
    return seconds(call, repeats)


def in_turns(ours, theirs, turns: int) -> np.ndarray:
    """The medians of two timings, taken in turns so that a change in load falls on both."""
    return np.median([(ours(), theirs()) for _ in range(turns)], axis=0)


def quad_seconds(k: int) -> float:
    return seconds(functools.partial(baseline, posterior(k)), 1 if k > 1000 else 5)


one_call = {}
for k, target in (100, ""), (1000, "35×"), (100_000, "60×"):
    call = functools.partial(of_leader, *parameters(k))
    assert abs(call() - baseline(posterior(k))) < 1e-8
    timings = functools.partial(seconds, call, 31), functools.partial(quad_seconds, k)
    ours, one_call[k] = in_turns(*timings, 3 if k > 1000 else 31)
    report(f"PGS of the leader, k = {k:,}", ours, "`quad`", one_call[k], target, True)

every = {k: warm(functools.partial(posterior(k).pgs, DELTA), 7) for k in (1000, 10_000, 100_000)}
report("PGS of all, k = 1,000", every[1000], "k × `quad`", 1000 * one_call[1000], "300×", True)
report("PGS of all, k = 100,000", every[100_000], "ours at 10,000", every[10_000], "15×", False)

procedure = brs.Bayesian(DELTA, 0.9, "ocba", "exact", n0=5)
for workers in 1, None:
    evaluate = functools.partial(fq.evaluate, procedure, eckman_henderson(1.5), progress=False)
    evaluate = functools.partial(evaluate, 100, workers=workers)
    steps = evaluate().runs["total"].mean() - 499
    ours, theirs = in_turns(functools.partial(seconds, evaluate, 1), lambda: quad_seconds(100), 11)
    work = f"a run of `evaluate`, {'one thread' if workers else 'all cores'}"
    report(work, ours / 100, "`quad` at each step", steps * theirs, "150×", True)


class FreeModel:
    """The simulator in the form that sim-tools takes."""

    def __init__(self, means: np.ndarray, sds: np.ndarray) -> None:
        self.means, self.sds, self.rng = means, sds, np.random.default_rng(0)

    def register_observer(self, observer: OCBA) -> None:
        self.observer = observer

    def output(self, design: int, rng: np.random.Generator) -> float:
        return self.means[design] + self.sds[design] * rng.standard_normal()

    def simulate(self, design: int) -> None:
        # Its variance update assumes positive outputs.
        self.observer.feedback(self, design, 100 - self.output(design, self.rng))


for batch, target in (1, ""), ("auto", "1×"):
    procedure, (ours, theirs, total) = (
        brs.Bayesian(DELTA, 0.9, "ocba", "exact", n0=5, batch=batch),
        np.zeros(3),
    )
    for seed in range(10):
        model = FreeModel(*eckman_henderson(1.5).sampler(np.random.default_rng(seed)))
        run = functools.partial(brs.select, model.output, range(100), procedure, progress=False)
        spent = run().total
        ours, total = ours + seconds(run, 3), total + spent
        theirs += seconds(OCBA(model, 100, spent, delta=1, n_0=5).solve, 3)
    work = f"a replication of `select`, `batch={batch!r}`".replace("'", '"')
    report(work, ours / total, "sim-tools' OCBA", theirs / total, target, False)


def cold(*arguments: str) -> float:
    command = [sys.executable, *arguments]
    return warm(functools.partial(subprocess.run, command, check=True, capture_output=True), 5)


with tempfile.TemporaryDirectory() as folder:
    file = Path(folder, "small.csv")
    table = np.random.default_rng(0).normal([40, 41, 43], 2, (6, 3))
    np.savetxt(file, table, "%.2f", ",", header="a,b,c", comments="")
    ours = cold("-m", "bayesrs", "analyze", str(file), "--delta", "0.5")
imports = cold("-c", "import jax.numpy, pandas")
report("`bayesrs analyze`, cold", ours, "importing JAX and pandas", imports, "2×", False)
show("Speed", rows)

PEAK = """
import numpy as np, bayesrs as brs
from common import peak_bytes
rng = np.random.default_rng(0)
brs.IndependentPosterior(rng.normal(0, 5, 100_000), rng.chisquare(4, 100_000) ** 0.5, 9).pgs(1)
print(f"Peak memory, PGS of all 100,000: {peak_bytes() / 1e9:.2f} GB on Linux")
"""
subprocess.run([sys.executable, "-c", PEAK], check=True, cwd=FOLDER)
