"""What is recorded of a release: seeded results, checkpoints and studies.

Run this file with that release first on the path, and a new folder as its argument; then
`interface.py`. An older release has only those of the cases that existed in its day.
"""

import sys
import warnings
from pathlib import Path

import interface
import numpy as np
import pandas as pd

import bayesrs as brs
from bayesrs import frequentist as fq

MEANS = {"a": 0.0, "b": 0.6, "c": 0.9, "d": 1.0}
GUESS = brs.NormalGamma(dict.fromkeys(MEANS, 0.5), 1, 3, 3)
MANY = {name: place / 9 for place, name in enumerate("abcdefghij")}
LIMIT = {"objective": "y", "constraints": {"z": brs.AtMost(0.8, 0.1)}}
RATE = {"objective": "y", "constraints": {"z": brs.AtMost(0.8, 0.1), "late": brs.AtMost(0.6, 0.1)}}
COSTS = {"costs": [1, 2, 1.5, 1]}
# The procedure, and the other arguments of `select`.
RUNS = {
    "default": (brs.Bayesian(0.2), {}),
    "minimising": (brs.Bayesian(0.1, 0.9, prior=GUESS, n0=2, batch=3), {"goal": "min"}),
    "thompson": (brs.Bayesian(0.2, 0.9, brs.allocation.TopTwoThompson("adaptive"), "mc"), {}),
    "slepian": (brs.Bayesian(0.2, 0.9, "kg", "slepian", brs.KnownVariance(2.0), 3), {}),
    "eoc": (brs.Bayesian(0.2, 0.9, "vip", brs.stopping.EOC(0.03), batch=5), {}),
    "budget": (brs.Bayesian(0.2, 0.9, brs.rates.Mixture(), brs.stopping.Budget(70, "mean")), {}),
    "learned": (brs.Bayesian(0.2, 0.9, prior=brs.LearnedPrior(), batch=8), {}),
    "paired": (brs.Bayesian(0.1), {"crn": True}),
    "subsets": (brs.Bayesian(0.1, allocation="vip", n0=6, batch=4), {"crn": True}),
    "kn": (brs.classical.KN(0.6, 0.9), {"crn": True}),
    "rinott": (brs.classical.Rinott(0.8, 0.9), {"goal": "min"}),
    "guaranteed": (brs.Guaranteed(0.7, 0.9), {}),
    "guaranteed-many": (brs.Guaranteed(1.2, 0.8), {"alternatives": MANY}),
    "guaranteed-paired": (brs.Guaranteed(0.6, 0.9), {"crn": True}),
    "guaranteed-top": (brs.Guaranteed(1.3, 0.8, top=3), {"alternatives": MANY}),
    "guaranteed-limit": (brs.Guaranteed(0.9, 0.8), LIMIT),
    "guaranteed-limit-many": (brs.Guaranteed(1.3, 0.8), LIMIT | {"alternatives": MANY}),
    "guaranteed-limit-paired": (brs.Guaranteed(0.9, 0.8), LIMIT | {"crn": True}),
    "limit": (brs.Bayesian(0.2, 0.9), LIMIT),
    "limit-and-rate": (brs.Bayesian(0.2, 0.9, batch=3), RATE | COSTS),
    "infeasible": (brs.Bayesian(0.2), {"objective": "y", "constraints": {"z": brs.AtMost(-0.1)}}),
    "andradottir-kim": (brs.classical.AndradottirKim(0.9, 0.8), LIMIT),
    "top": (brs.Bayesian(0.1, 0.9, top=2), {}),
    "relative": (brs.Bayesian("20%", 0.9), COSTS),
    "rates": (brs.Bayesian(0.1, 0.9, batch="auto"), {"objective": "late"}),
    "failures": (brs.Bayesian(0.2, 0.9), {"objective": "y", "retries": 3}),
}


def simulate(mean, rng):
    noise = rng.normal(size=11)
    return mean + noise[10] + noise[round(9 * mean)]


def _respond(mean, rng):
    y = simulate(mean, rng)
    return {"y": y, "z": rng.normal(0.9 * mean + 0.1 * y, 0.4), "late": rng.random() < mean / 2}


def _fragile(mean, rng):
    return _respond(mean, rng) if rng.random() > 0.05 else 1 / 0


def _simulator(options):
    return _fragile if "retries" in options else _respond if "objective" in options else simulate


def outcome(result):
    return {
        "selected": result.selected,
        "status": result.status,
        "replications": result.replications.tolist(),
        "order": "".join(result.data["alternative"]),
        "sum": result.data["value"].sum(),
        "pgs": result.pgs,
        "guarantee": result.guarantee,
    }


def run(name, **more):
    procedure, options = RUNS[name]
    given = {"alternatives": MEANS, "seed": 1, "progress": False} | options | more
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return brs.select(_simulator(options), procedure=procedure, **given)


def study(name):
    procedure, options = RUNS[name]
    given = {key: value for key, value in options.items() if key != "retries"}
    return brs.Study(procedure=procedure, seed=1, **{"alternatives": MEANS} | given)


def finish(study, name, most=np.inf):
    while not study.done and len(study.data) < most:
        request = study.ask()[-1]
        try:
            study.tell(request, _simulator(RUNS[name][1])(request.alternative, request.rng))
        except ZeroDivisionError as error:
            study.fail(request, error)
    return study


def _table():
    return np.random.default_rng(0).normal([0, 0.4, 0.5, -1, 0.2], 1, (12, 5))


POSTERIORS = {
    "independent": lambda: brs.fit(_table(), goal="min").update({1: [0.3, 0.1]}),
    "known": lambda: brs.fit(_table(), brs.KnownVariance(1.0, 0.0, 4.0)),
    "correlated": lambda: brs.fit(_table(), crn=True),
    "nested": lambda: brs.fit(_table(), crn=True).update({1: [0.3, 0.1], 2: [0.9, 0.2]}),
    "learned": lambda: brs.fit(_table(), brs.LearnedPrior()),
    "sampled": lambda: brs.SampledPosterior(np.random.default_rng(0).normal(size=(2, 200, 3))),
}


def figures(name):
    post = POSTERIORS[name]()
    tables = [
        post.summary(0.2),
        post.scale,
        post.pgs(0.2, method="bonferroni"),
        post.pgs_mc(0.2, 2000),
        post.sample(2),
        post.gap_intervals(draws=500),
        post.good_subset(0.1, 0.9),
        post.subset_pgs([0, 1], 0.1),
        post.to_arviz(2, 1).posterior["mean"][0, :2],
    ]
    return [np.ravel(table).astype(float).tolist() for table in tables]


def _responses():
    rng = np.random.default_rng(0)
    return {
        i: pd.DataFrame([_respond(mean, rng) for _ in range(14)], dtype=float)
        for i, mean in enumerate(MEANS.values())
    }


GOALS = {
    "independent": lambda: brs.fit(5 + _table()),
    "correlated": lambda: brs.fit(5 + _table(), crn=True),
    "rates": lambda: brs.fit(1.0 * (_table() > 0)),
    "limit": lambda: brs.fit(_responses(), **LIMIT),
    "limit-and-rate": lambda: brs.fit(_responses(), **RATE),
}


def goal_figures(name):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        post = GOALS[name]()
        tables = [
            post.pgs(0.1),
            post.pgs("3%"),
            post.top_pgs([1, 2], 0.1),
            post.subset_pgs([0, 1], 0.1),
            post.p_feasible,
            post.p_none_feasible,
            post.ranks(),
            post.guaranteed_gap(0.8).clip(upper=99),
            post.guaranteed_confidence(1.5),
        ]
    return [np.ravel(table).astype(float).tolist() for table in tables]


RESPONSES = fq.FixedResponses({"y": [1, 0.5, 0, 0], "z": [1.2, 0.5, 0.5, 1]}, 1.0, 0.5)
EXPERIMENTS = {
    "default": (brs.Bayesian(0.2), fq.Slippage(4, 0.5), {}),
    "top": (brs.Guaranteed(0.5, top=2), fq.MonotoneMeans(4, 0.5), {}),
    "limit": (brs.Bayesian(0.2), RESPONSES, LIMIT),
    "guaranteed-limit": (brs.Guaranteed(0.5), RESPONSES, LIMIT),
}


def experiment(name):
    procedure, instances, options = EXPERIMENTS[name]
    runs = fq.evaluate(procedure, instances, 20, progress=False, **options).runs
    return runs[["selected", "total"]].to_numpy().tolist()


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir()
    results = {f"fit {name}": figures(name) for name in POSTERIORS}
    results |= {f"experiment {name}": experiment(name) for name in EXPERIMENTS}
    results |= {f"goals {name}": goal_figures(name) for name in GOALS}
    for name, (procedure, _) in RUNS.items():
        results[name] = outcome(whole := run(name))
        part = (whole.total + procedure.first_stage(len(whole.replications))) // 2
        budget = part * whole.cost // whole.total + 3 * ("costs" in RUNS[name][1])
        run(name, budget=budget, checkpoint=folder / f"{name}-checkpoint.jsonl")
        finish(study(name), name, part).save(folder / f"{name}-study.jsonl")
    interface.write(folder / "results.json", results)
