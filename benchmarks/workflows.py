"""Everyday ways of working in which the order, the presence or the choice of data depends on it.

Each takes a procedure's class and a seed, and returns a result whose only good choice is "a".
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import show

import bayesrs as brs

DELTA, LEAD = 1.0, 1.001
LAWS = {"a": (LEAD, 3.0), "b": (0.0, 1.0)}


def normal(law, rng):
    return rng.normal(*law)


def _finished(study):
    while not study.done:
        for request in study.ask():
            study.tell(request, normal(request.alternative, request.rng))
    return study.result()


def sorted_table(kind, seed):
    """The data in hand were sorted by value, the lowest first."""
    rng = np.random.default_rng([seed, 1])
    data = {name: np.sort(rng.normal(*law, 40)) for name, law in LAWS.items()}
    return brs.select(normal, LAWS, kind(DELTA), seed=seed, data=data, progress=False)


def sorted_telling(kind, seed):
    """A study asks for its first stage, and is told a sorted table in its place."""
    rng = np.random.default_rng([seed, 1])
    study = brs.Study(LAWS, kind(DELTA), seed=seed)
    study.ask()
    study.tell({name: np.sort(rng.normal(*law, 40)) for name, law in LAWS.items()})
    return _finished(study)


def _portfolio(design, rng):
    mean, *weights = design
    return mean + float(np.dot(weights, rng.normal(size=len(weights))))


def added_design(kind, seed):
    """Under common random numbers, a new design is fitted to the luck of the first rounds."""
    factors = np.eye(60)
    designs = {"a": (LEAD, *factors[0]), "b": (0.0, *factors[1])}
    options = {"seed": seed, "crn": True, "progress": False}
    first = brs.select(_portfolio, designs, kind(DELTA), **options)
    streams = (np.random.SeedSequence(seed, spawn_key=(0, r)) for r in range(first.total // 2))
    luck = np.mean([np.random.default_rng(stream).normal(size=60) for stream in streams], axis=0)
    designs["c"] = (0.0, *(2 * luck / np.linalg.norm(luck)))
    return brs.select(_portfolio, designs, kind(DELTA), data=first, **options)


def quick_first(kind, seed):
    """Many runs are handed out, and those with low outputs end, and are told, first."""
    study = brs.Study(LAWS, kind(DELTA, batch=100), seed=seed)
    for request in study.ask():
        study.tell(request, normal(request.alternative, request.rng))
    requests = study.ask()
    outputs = [normal(request.alternative, request.rng) for request in requests]
    for place in np.argsort(outputs)[: 7 * len(requests) // 10]:
        study.tell(requests[place], outputs[place])
    return study.result()


def _without_outliers(seed):
    rng = np.random.default_rng([seed, 1])
    wide = pd.DataFrame({name: rng.normal(*law, 60) for name, law in LAWS.items()})
    table = wide.rename_axis("replication").reset_index().melt("replication", var_name="design")
    return table[table["value"] < 2.5]


def deleted_rows(kind, seed):
    """The highest outputs of a numbered table were deleted as outliers."""
    data = _without_outliers(seed)
    return brs.select(normal, LAWS, kind(DELTA), seed=seed, data=data, progress=False)


def deleted_telling(kind, seed):
    """Such a table is told to a study."""
    study = brs.Study(LAWS, kind(DELTA), seed=seed)
    study.tell(_without_outliers(seed))
    return _finished(study)


def _third_fails(name, rng):
    shared, own = rng.normal(), rng.normal(size=3)
    if name == "c" and shared > 0.5:
        raise RuntimeError("no result")
    return {"a": LEAD + 3 * shared + own[0] / 2, "b": own[1] / 2, "c": 3 * own[2] - 0.2}[name]


def third_fails(kind, seed):
    """Under common random numbers, a third design fails in the rounds that favour the best."""
    options = {"seed": seed, "crn": True, "retries": 20, "progress": False}
    return brs.select(_third_fails, ["a", "b", "c"], kind(DELTA), **options)


def _rare_difference(name, rng):
    shared, chance = rng.normal(100, 30), rng.random()
    return shared + (0.3 if name == "b" else 20 * (chance < 0.1))


def rare_difference(kind, seed):
    """Under common random numbers, the best is behind by a constant, except for a rare jump."""
    options = {"seed": seed, "crn": True, "progress": False}
    return brs.select(_rare_difference, ["a", "b"], kind(DELTA), **options)


WORKFLOWS = [
    sorted_table,
    sorted_telling,
    added_design,
    quick_first,
    deleted_rows,
    deleted_telling,
    third_fails,
    rare_difference,
]


def outcomes(workflow, kind, runs: int) -> pd.DataFrame:
    """For each seed: whether a bad choice was claimed good, whether "a" was, and the cost."""
    rows = []
    for seed in range(runs):
        with warnings.catch_warnings(action="ignore", category=brs.AssumptionWarning):
            result = workflow(kind, seed)
        is_claimed = result.status == "confident"
        if kind is brs.Guaranteed:
            is_claimed = result.guaranteed_gap <= DELTA
        is_good = result.selected == "a"
        rows.append((is_claimed and not is_good, is_claimed and is_good, result.total))
    return pd.DataFrame(rows, columns=["wrong", "right", "replications"])


if __name__ == "__main__":
    count, rows = int(sys.argv[1]) if sys.argv[1:] else 400, []
    for workflow in WORKFLOWS:
        means = outcomes(workflow, brs.Guaranteed, count).mean()
        rows.append({"workflow": workflow.__name__} | means.round(3).to_dict())
    show(f"Claims of a proof at a stated 5% of errors, in {count} runs", rows)
