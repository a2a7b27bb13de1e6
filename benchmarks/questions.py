"""Several objectives, a control, tails, scenarios and economic stopping.

Name sections as arguments to run only those.
"""

import functools
import math
import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import show, with_error

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.evidence import normal

BOTH = {"x": "max", "y": "max"}
EXACT = functools.partial(brs.Bayesian, stopping="exact")
PROCEDURES = {
    "`Bayesian`": EXACT,
    "equal allocation": functools.partial(EXACT, allocation="equal"),
    "`Guaranteed`": brs.Guaranteed,
}


def cell(runs: pd.DataFrame) -> str:
    at_budget = (runs["status"] == "budget").sum()
    cut = f" ({at_budget} at the budget)" * bool(at_budget)
    return f"{with_error(runs['total'])}, {runs['good'].mean():.3f}{cut}"


def measured(procedure, instances: list, runs: int, **aims) -> pd.DataFrame:
    """So many runs on each of the instances."""
    each = enumerate(instances)
    return pd.concat(
        fq.evaluate(procedure, own, runs, s, progress=False, **aims).runs for s, own in each
    )


def auer(means: np.ndarray, sd: float, delta: float, rng: np.random.Generator) -> tuple[int, list]:
    """Auer, Chiang, Ortner and Drugan's (2016) elimination, with our own limits at risk 0.05."""
    level = np.array([math.log(2 * means.size / 0.05)])
    active, kept, total, n = np.arange(len(means)), [], 0, 0
    sums, squares = np.zeros((2, *means.shape))
    while active.size:
        step = max(n // 64, 1)
        noise = rng.normal(0, sd, (step, active.size, means.shape[1]))
        sums[active] += noise.sum(axis=0)
        squares[active] += (noise**2).sum(axis=0)
        n, total = n + step, total + step * active.size
        if not np.isfinite(multiple := normal.multiples(np.array([n]), level)[0]):
            continue
        centres = means[active] + sums[active] / n
        half = multiple * np.sqrt(squares[active] / n - (sums[active] / n) ** 2)
        # [i, j]: the least by which i is ahead of j in each objective.
        ahead = (centres - half)[:, None] - (centres + half)
        alive = ~(ahead > 0).all(axis=2).any(axis=0)
        stands = (ahead + delta > 0).any(axis=2) | np.eye(active.size, dtype=bool)
        sure = alive & stands[:, alive].all(axis=1)
        done = sure & stands[alive & ~sure].all(axis=0)
        kept, active = kept + active[done].tolist(), active[alive & ~done]
    return total, kept


def is_good_set(means: np.ndarray, members: list, delta: float) -> bool:
    behind = means - means[members][:, None]
    return not (behind >= delta).all(axis=2).any() and (behind < delta).all(axis=2).any(0).all()


def pareto() -> None:
    delta, sd, row = 0.25, 2.0, {}
    scattered = [np.random.default_rng(seed).standard_normal((100, 2)) for seed in range(12)]
    instances = [fq.FixedResponses({"x": own[:, 0], "y": own[:, 1]}, sd) for own in scattered]
    for name, kind in PROCEDURES.items():
        runs = measured(kind({"x": delta, "y": delta}), instances, 4, objective=BOTH)
        row[name] = f"{cell(runs)}, sets of {runs['top'].map(len).mean():.1f}"
    rng = np.random.default_rng(0)
    found = [(own, *auer(own, sd, delta, rng)) for own in scattered for _ in range(4)]
    figures = [(total, is_good_set(own, kept, delta), len(kept), "") for own, total, kept in found]
    runs = pd.DataFrame(figures, columns=["total", "good", "size", "status"])
    row["Auer"] = f"{cell(runs)}, sets of {runs['size'].mean():.1f}"
    show("100 standard normal means of two objectives, sd 2, δ = 0.25", [row])


def large() -> None:
    means, rows = np.random.default_rng(0).standard_normal((1000, 3)), []

    def simulate(index: int, rng: np.random.Generator) -> dict:
        return dict(zip("xyz", (means[index] + rng.standard_normal(3)).tolist(), strict=True))

    for kind in EXACT, brs.Guaranteed:
        procedure, aims = kind(dict.fromkeys("xyz", 0.3)), dict.fromkeys("xyz", "max")
        started = time.perf_counter()
        result = brs.select(simulate, range(1000), procedure, objective=aims, progress=False)
        rows.append(
            {
                "procedure": type(procedure).__name__,
                "replications": f"{result.total:,}",
                "members": len(result.pareto),
                "good": is_good_set(means, result.pareto, 0.3),
                "seconds, with compiling": f"{time.perf_counter() - started:.0f}",
            }
        )
    show("1,000 standard normal means of three objectives, sd 1, δ = 0.3", rows)


def scenarios() -> None:
    rng, rows = np.random.default_rng(0), []
    instances = [fq.Fixed(rng.standard_normal((20, 10)), 3.0) for _ in range(12)]
    for name, weights in ("worst case", None), ("weighted mean", np.arange(1, 11) ** 2):
        aims = {"scenarios": brs.Scenarios(range(10), weights)}
        each = {
            n: cell(measured(kind(0.2), instances, 4, **aims)) for n, kind in PROCEDURES.items()
        }
        rows.append({"goal": name} | each)
    show("20 designs in 10 scenarios, standard normal means, sd 3, δ = 0.2", rows)


def quantile() -> None:
    def instance(rng: np.random.Generator) -> tuple:
        return rng.normal(10, 0.5, 20), rng.uniform(1, 2, 20)

    instances = [fq.FromSampler(instance, noise="exponential")]
    aims = {"objective": brs.Quantile(0.9), "goal": "min"}
    row = {n: cell(measured(kind(0.2), instances, 48, **aims)) for n, kind in PROCEDURES.items()}
    show("The 0.9 quantile of 20 shifted exponentials, δ = 0.2", [row])


def economic() -> None:
    rows = []
    cases = [(2, 10, 1e-3, True), (10, 5, 1e-3, True), (10, 5, 1e-4, False), (50, 5, 3e-4, False)]
    for k, sd, cost, is_known in cases:
        prior = brs.KnownVariance(sd**2, 0.0, 1.0)
        own = {"prior": prior, "n0": 0} if is_known else {}

        def total(stopping, allocation=None, k=k, cost=cost, prior=prior, own=own):
            procedure = brs.Bayesian(0, 0.95, allocation, stopping, **own)
            runs = fq.evaluate(procedure, fq.FromPrior(prior, k), 1000, progress=False).runs
            return runs["loss"] + cost * runs["total"], runs["total"].mean()

        ours, spent = total(brs.stopping.Economic(cost))
        budgets = {max(round(spent * 1.5**step), 10 * k * (not is_known)) for step in range(-3, 3)}
        rules = {"equal": "equal", "kg": "kg", "ocba": brs.allocation.OCBA("eoc")}
        fixed = {
            (n, name): total(brs.stopping.Budget(n, "mean"), rule)[0]
            for n in budgets
            for name, rule in rules.items()
        }
        n, name = min(fixed, key=lambda key: fixed[key].mean())
        rows.append(
            {
                "instance": f"k = {k}, sd {sd}, cost {cost:g}" + ", prior known" * is_known,
                "`Economic`": with_error(ours, 3),
                "best fixed budget": f"{fixed[n, name].mean():.3f} ({name}, {n:,})",
                "difference": with_error(ours - fixed[n, name], 3),
            }
        )
    show("Opportunity cost plus the cost of sampling, on standard normal means", rows)


def stress() -> None:
    """Every margin is just past δ = 1, so that one choice alone is good."""
    past, q, tail = 1.01, brs.Quantile(0.9), brs.TailMean(0.9)
    behind = past * (np.arange(10) > 0)
    # Three on a front, each with followers that it just beats.
    x, y = np.repeat([0, 2 * past, 4 * past], 3), np.repeat([4 * past, 2 * past, 0], 3)
    x, y = (own - past * (np.arange(9) % 3 > 0) for own in (x, y))
    cells = np.where(np.eye(5, 4, -1), -past, 0.0)
    deltas, four = {"x": 1, "y": 1}, brs.Scenarios(range(4))
    weighted = brs.Scenarios(range(4), [1, 1, 1, 1])
    cases = {
        "Pareto, followers just beaten": (
            deltas,
            fq.FixedResponses({"x": x, "y": y}, 3.0),
            {"objective": BOTH},
        ),
        "Pareto, every design just needed": (
            deltas,
            fq.FixedResponses({"x": past * np.arange(6), "y": -past * np.arange(6)}, 3.0),
            {"objective": BOTH},
        ),
        "control, nine just worse": (1, fq.Fixed(-behind / 101, 3.0), {"control": 0}),
        "control, just δ behind one": (1, fq.Fixed(-behind, 3.0), {"control": 9}),
        "0.9 quantile": (
            1,
            fq.Fixed(behind[:5], 3.0, noise="exponential"),
            {"objective": q, "goal": "min"},
        ),
        "mean of the worst 10%, of 0 or 1": (
            0.2,
            fq.Fixed(0.04 + 0.02 * behind[:5], noise="bernoulli"),
            {"objective": tail, "goal": "min"},
        ),
        "limit on a 0.9 quantile": (
            1,
            fq.FixedResponses({"x": 3 * behind[:5], "y": 2 * behind[:5] - 1 - 6 * 1.2816}, 6.0),
            {"objective": "x", "constraints": {"y": brs.AtMost(0, 1, quantile=0.9)}},
        ),
        "worst of 4 scenarios": (1, fq.Fixed(cells, 3.0), {"scenarios": four}),
        "weighted mean of 4": (1, fq.Fixed(4 * cells, 6.0), {"scenarios": weighted}),
    }
    rows = []
    for name, (delta, instances, aims) in cases.items():
        bounds = {"bounds": (0, 1)} if aims.get("objective") is tail else {}
        runs = 200 if "quantile" in name or bounds else 500
        procedures = {
            "`Bayesian`": EXACT(delta),
            "`Guaranteed`": brs.Guaranteed(delta, **bounds),
        }
        each = {n: cell(measured(own, [instances], runs, **aims)) for n, own in procedures.items()}
        rows.append({"instance": name, "runs": runs} | each)
        print(rows[-1], file=sys.stderr, flush=True)
    show("Replications and delivered confidence at a stated 0.95", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for section in sys.argv[1:] or [
        "pareto",
        "large",
        "scenarios",
        "quantile",
        "economic",
        "stress",
    ]:
        started = time.perf_counter()
        globals()[section]()
        print(f"({time.perf_counter() - started:.0f} s)", file=sys.stderr)
