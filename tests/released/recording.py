"""The runs whose checkpoints and studies are kept of each release.

To record a release, run this file with that release first on the path. Its arguments are a new
folder and the names of the runs.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import bayesrs as brs

MEANS = {"a": 0.0, "b": 0.6, "c": 0.9, "d": 1.0}
GUESS = brs.NormalGamma(dict.fromkeys(MEANS, 0.5), 1, 3, 3)
MANY = {name: place / 9 for place, name in enumerate("abcdefghij")}
LIMIT = {"objective": "y", "constraints": {"z": brs.AtMost(0.8, 0.1)}}
RATE = {"objective": "y", "constraints": {"z": brs.AtMost(0.8, 0.1), "late": brs.AtMost(0.6, 0.1)}}
COSTS = {"costs": [1, 2, 1.5, 1]}
GRID = brs.grid(x=range(10), y=range(3))
EARLIER = {"a": [0.3, -1.2, 0.8], "b": [1.9, 0.1, -0.4, 0.7], "d": [2.2, 0.4]}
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
    "failures-paired": (brs.Guaranteed(0.6, 0.9), {"objective": "y", "retries": 3, "crn": True}),
    "grid": (brs.Bayesian(0.05, 0.9, prior=brs.GaussianProcess()), {"alternatives": GRID}),
    "earlier": (brs.Bayesian(0.2), {"data": EARLIER}),
    "earlier-guaranteed": (brs.Guaranteed(0.7, 0.9), {"data": EARLIER}),
    "corrections": (brs.Bayesian(0.2), {}),
    "corrections-guaranteed": (brs.Guaranteed(0.7, 0.9), {}),
    "control": (brs.Bayesian(0.2, 0.9), {"control": "c"}),
    "pareto": (brs.Bayesian({"y": 0.2, "z": 0.1}, 0.9), {"objective": {"y": "max", "z": "min"}}),
    "quantile": (brs.Bayesian(0.3, 0.9), {"objective": brs.Quantile(0.8)}),
    "scenarios": (brs.Bayesian(0.3, 0.9), {"scenarios": brs.Scenarios({"low": -1, "high": 1})}),
}


def simulate(design, rng, scenario=0):
    mean = (design["x"] + design["y"]) / 11 if isinstance(design, dict) else design
    noise = rng.normal(size=11)
    return mean + scenario + noise[10] + noise[round(9 * mean)]


def _respond(mean, rng):
    y = simulate(mean, rng)
    return {"y": y, "z": rng.normal(0.9 * mean + 0.1 * y, 0.4), "late": rng.random() < mean / 2}


def _fragile(mean, rng):
    return _respond(mean, rng) if rng.random() > 0.05 else 1 / 0


def simulator(name):
    options = RUNS[name][1]
    if "retries" in options:
        return _fragile
    return _respond if isinstance(options.get("objective"), str | dict) else simulate


def run(name, simulate=None, **more):
    procedure, options = RUNS[name]
    given = {"alternatives": MEANS, "seed": 1, "progress": False} | options | more
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return brs.select(simulate or simulator(name), procedure=procedure, **given)


def study(name):
    procedure, options = RUNS[name]
    given = {key: value for key, value in options.items() if key != "retries"}
    return brs.Study(procedure=procedure, seed=1, **{"alternatives": MEANS} | given)


def finish(study, name, most=np.inf):
    while not study.done and len(study.data) < most:
        request = study.ask()[-1]
        scenario = {} if request.scenario is None else {"scenario": request.scenario}
        try:
            study.tell(request, simulator(name)(request.alternative, request.rng, **scenario))
        except ZeroDivisionError as error:
            study.fail(request, error)
    return study


def record(name, folder):
    """Store a checkpoint and a study that are both about half done."""
    whole = run(name)
    part = (whole.total + int(whole.history["total"].iloc[0])) // 2
    budget = part * whole.cost // whole.total + 3 * ("costs" in RUNS[name][1])
    run(name, budget=budget, checkpoint=folder / f"{name}-checkpoint.jsonl")
    unfinished = finish(study(name), name, part)
    if name.startswith("corrections"):
        unfinished.correct("b", 0.25, replication=1)
        unfinished.withdraw("c", 2)
    unfinished.save(folder / f"{name}-study.jsonl")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    for name in sys.argv[2:]:
        record(name, folder)
