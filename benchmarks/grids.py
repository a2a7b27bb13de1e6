"""What `GaussianProcess` costs on real grids. Name problems as arguments to run only those."""

import functools
import itertools
import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
from common import peak_bytes, show, with_error

import bayesrs as brs
from bayesrs import problems


def policies(most):
    pairs = itertools.product(range(1, most + 1), repeat=2)
    return problems.inventory((s, s + order) for s, order in pairs)


def ward(most_staff=250, most_beds=400):
    """The README's example, with more levels."""

    def delays(design):
        return 400 / design[0] + 400 / design[1]

    def simulate(design, rng):
        return 4 * design[0] + design[1] + rng.gamma(400, delays(design) / 400)

    def exact(design):
        return 4 * design[0] + design[1] + delays(design)

    designs = list(itertools.product(range(1, most_staff + 1), range(1, most_beds + 1)))
    return problems.Problem("ward", simulate, designs, "min", 1.0, exact)


def gap_of(problem, design):
    own = problem.exact_mean(design)
    if problem.goal == "min":
        return own - problem.means.min()
    # A line is no faster than its slowest station, so few designs could be better.
    rivals = (other for other in problem.alternatives if min(other[:3]) > own)
    return max(map(problem.exact_mean, rivals)) - own


class Case(NamedTuple):
    make: Callable[[], problems.Problem]
    delta: float
    runs: int
    crn: bool = False


large_flow_line = functools.partial(problems.flow_line, 50, 50)
CASES = {
    "inventory_grid": Case(problems.inventory_grid, 0.5, 20),
    "inventory_grid_crn": Case(problems.inventory_grid, 0.5, 20, crn=True),
    "flow_line": Case(problems.flow_line, 0.1, 30),
    "policies": Case(lambda: policies(100), 0.5, 3),
    "large_flow_line": Case(large_flow_line, 0.1, 10),
    "large_flow_line_crn": Case(large_flow_line, 0.1, 3, crn=True),
    "ward": Case(ward, 1.0, 3),
    "large_ward": Case(lambda: ward(1000, 1000), 1.0, 1),
}


def one_run(problem, delta, seed, crn):
    simulating = []

    def simulate(design, rng):
        started = time.perf_counter()
        output = problem.simulate(design, rng)
        simulating.append(time.perf_counter() - started)
        return output

    procedure = brs.Bayesian(delta, prior=brs.GaussianProcess())
    started = time.perf_counter()
    found = brs.select(
        simulate, problem.alternatives, procedure, problem.goal, seed, crn=crn, progress=False
    )
    seconds = time.perf_counter() - started - sum(simulating)
    assert found.status == "confident"
    run = (found.replications > 0).sum()
    return {"total": found.total, "run": run, "seconds": seconds, "design": found.selected}


def measured(name):
    make, delta, count, crn = CASES[name]
    problem = make()
    runs = pd.DataFrame([one_run(problem, delta, seed, crn) for seed in range(count)])
    peak, gaps = peak_bytes(), {own: gap_of(problem, own) for own in set(runs["design"])}
    return {
        "problem": name,
        "k": f"{len(problem.alternatives):,}",
        "δ": delta,
        "replications": with_error(runs["total"]),
        "designs run": f"{runs['run'].mean():.0f}",
        "right": f"{sum(gaps[own] < delta for own in runs['design'])} of {count}",
        "own seconds": f"{runs['seconds'].median():.1f}, at most {runs['seconds'].max():.1f}",
        "GB": f"{peak / 1e9:.1f}",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", brs.AssumptionWarning)
    if sys.argv[1:2] == ["one"]:
        print(json.dumps(measured(sys.argv[2])))
    else:
        commands = ([sys.executable, __file__, "one", name] for name in sys.argv[1:] or CASES)
        show("Stopping at 0.95", [json.loads(subprocess.check_output(own)) for own in commands])
