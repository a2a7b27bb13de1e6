"""`GaussianProcess` against DASSO, hetGPy and SMAC, each with 1,000 replications of a large grid.

The peers are for this benchmark only, so give them an environment of their own:

    pip install . simoptlib==1.2.4 hetgpy==1.0.6 smac==2.4.0 "numpy<2.4" "scikit-learn<1.9"
    OMP_NUM_THREADS=1 python benchmarks/grid_race.py --results race.jsonl

SMAC 2.4.0 does not import with scikit-learn 1.9. The problem `dual_sourcing` needs simoptlib,
whoever runs it. Each finished run is added to the results, and is not run again. `--runs 0` only
prints the table.

The gap is how far the selected design's exact mean is from the best. Own seconds are CPU time
outside the simulator. A process's first run of an entrant on a problem also imports and compiles,
or loads what was compiled before, so it is timed apart.

All but hetGPy can use common random numbers. So each of those runs twice: with independent
replications, and as "-crn" with common ones.
"""

import argparse
import functools
import json
import logging
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import show, with_error
from grids import policies
from scipy import stats

import bayesrs as brs
from bayesrs import problems

BUDGET = 1000
# Replications in each step of hetGPy and each trial of SMAC.
STEP = 5


class Course(NamedTuple):
    problem: problems.Problem
    delta: float
    box: list[tuple[int, int]]
    """The least and most of each whole coordinate, for the peers that search a box."""
    design: Callable[..., tuple]
    """The design at a point of the box. Each point has one, and each design has a point."""


def flow_line() -> Course:
    """The box is b2, r1, and station 2's share of the rate that is left, in 18 steps.

    No point breaks a sum, but neighbours can be one design. The gaps are in steady-state
    throughput, which is about 2% below the simulated mean.
    """

    def design(b2, r1, share):
        r2 = 1 + round(share / 17 * (18 - r1))
        return r1, r2, 20 - r1 - r2, b2, 20 - b2

    return Course(problems.flow_line(), 0.1, [(1, 19), (1, 18), (0, 17)], design)


def inventory() -> Course:
    """The box is s and S − s."""
    return Course(policies(100), 0.5, [(1, 100), (1, 100)], lambda s, order: (s, s + order))


def dual_sourcing() -> Course:
    """SimOpt's DUALSOURCING-1 with its defaults, on 2,400 pairs of order-up-to levels.

    The expedited level is from 30 to 69 and the regular one from 70 to 129. SimOpt's own model
    runs the replications. Its budget for this problem is also 1,000.
    """
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.models.dualsourcing import DualSourcing

    def simulate(design, rng):
        model = DualSourcing({"order_level_exp": design[0], "order_level_reg": design[1]})
        model.before_replicate([MRG32k3a(tuple(rng.integers(1, 2**31, 6).tolist()))])
        return float(sum(model.replicate()[0].values()))

    designs = [(fast, slow) for fast in range(30, 70) for slow in range(70, 130)]
    exact = functools.partial(dual_sourcing_mean, SimpleNamespace(**DualSourcing().factors))
    problem = problems.Problem("dual sourcing", simulate, designs, "min", 2.0, exact)
    return Course(problem, problem.delta, [(30, 69), (70, 129)], lambda *levels: levels)


def dual_sourcing_mean(model: SimpleNamespace, design: tuple[int, int]) -> float:
    """The exact mean cost a day, from the Markov chain of the last regular order.

    Let the levels differ by Δ. After a regular order r and a demand D, the next regular order is
    min(D, Δ − r), the rest of D is expedited, and the stock is the regular level less both
    regular orders. That needs lead times of 0 and 2 days.
    """
    assert (model.lead_exp, model.lead_reg) == (0, 2)
    fast, slow = design
    demands, orders = np.arange(int(model.mu + 10 * model.st_dev)), np.arange(slow - fast + 1)
    chances = np.diff(stats.norm.cdf(demands + 0.5, model.mu, model.st_dev), prepend=0)
    left = np.arange(slow + 1)[:, None] - demands
    stock_cost = np.maximum(model.holding_cost * left, -model.penalty_cost * left) @ chances

    last = orders[:, None]
    regular = np.minimum(demands, slow - fast - last)
    ordering = model.cost_reg * regular + model.cost_exp * (demands - regular)
    daily = (ordering + stock_cost[slow - last - regular]) @ chances
    moves = np.array([np.bincount(row, chances, orders.size) for row in regular])

    stock = max(fast, model.initial_inv)
    cost = model.cost_exp * (stock - model.initial_inv) + model.cost_reg * (slow - stock)
    cost, law = cost + stock_cost[stock], (orders == slow - stock).astype(float)
    for _ in range(model.n_days - 1):
        cost, law = cost + law @ daily, law @ moves
    return float(cost / model.n_days)


class Spent(Exception):
    """An entrant asked for more than the budget."""


class Meter:
    """A run's only way to the simulator. It counts, times, and gives outputs to be minimised."""

    def __init__(self, problem: problems.Problem, seed: int):
        self.problem, self.seed, self.rng = problem, seed, np.random.default_rng(seed)
        self.left, self.seconds, self.known = BUDGET, 0.0, {}

    def __call__(self, design: tuple, rng: np.random.Generator | None = None) -> float:
        if not self.left:
            raise Spent
        started = time.process_time()
        output = self.problem.simulate(design, rng or self.rng)
        self.left, self.seconds = self.left - 1, self.seconds + time.process_time() - started
        return output if self.problem.goal == "min" else -output

    def common(self, design: tuple, stream: int) -> float:
        """With the random numbers that every design gets for this stream. A repeat is free."""
        if (design, stream) not in self.known:
            rng = np.random.default_rng([self.seed, 1, stream])
            self.known[design, stream] = self(design, rng)
        return self.known[design, stream]


def bayesrs(course: Course, meter: Meter, seed: int, crn: bool = False) -> tuple:
    """The defaults, but for spending the whole budget."""
    stopping = brs.stopping.Budget(BUDGET, select="careful")
    procedure = brs.Bayesian(course.delta, prior=brs.GaussianProcess(), stopping=stopping)
    designs = course.problem.alternatives
    return brs.select(meter, designs, procedure, "min", seed, crn=crn, progress=False).selected


def dasso(course: Course, meter: Meter, seed: int, crn: bool = False) -> tuple:
    """DASSO with its defaults. Its answer is its last recommendation, the best sample mean.

    It takes 10 replications a visit, and starts with 10 points and a neighbour of each in each
    of its two groups of coordinates. On the flow line the groups are the buffer and the rates.
    With `crn`, every design's n-th replication has the same random numbers, as in SimOpt.
    DASSO is meant for many more factors than these problems have.
    """
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.problem import Objective, RepResult
    from simopt.solver import BudgetExhaustedError
    from simopt.solvers.dasso import DASSO

    def simulate(solution, count):
        design = course.design(*solution.x)
        for _ in range(count):
            try:
                output = meter.common(design, solution.n_reps) if crn else meter(design)
            except Spent:
                raise BudgetExhaustedError from None
            solution.add_replicate_result(RepResult([Objective(output)]))

    lower, upper = zip(*course.box, strict=True)
    problem = SimpleNamespace(
        dim=len(course.box),
        lower_bounds=lower,
        upper_bounds=upper,
        minmax=(-1,),
        # DASSO checks its budget only after it has simulated, so the meter ends the run.
        factors={"budget": 10 * BUDGET},
        simulate=simulate,
        vector_to_factor_dict=lambda point: {},
    )
    solver = DASSO()
    solver.attach_rngs([MRG32k3a(s_ss_sss_index=[seed, own, 0]) for own in range(3)])
    return course.design(*solver.run(problem)["solution"].iloc[-1])


def hetgpy(course: Course, meter: Meter, seed: int) -> tuple:
    """Expected improvement on hetGPy's surface with uneven noise, with a Matérn-5/2 kernel.

    hetGPy has the parts and leaves the loop to its user. This one sees the factors that bayesrs
    sees, scaled to [0, 1], and starts with a Latin hypercube of 10 points for each coordinate of
    the box. Each step scores every design, so nothing is rounded and any design can be run again.
    Improvement is over the best predicted mean of those run, as its documents advise for noise.
    The answer is the best predicted mean of all, after a last fit.

    Two settings save time: a step takes 5 replications, and the hyperparameters are refitted only
    when the replications have grown by 15%. They are fitted afresh, since `update` files a repeated
    design's outputs under other designs, which misleads a refit but not the predictions.
    """
    from hetgpy import hetGP
    from hetgpy.optim import crit_EI

    designs = course.problem.alternatives
    factors = np.array(designs, float)
    factors = (factors - factors.min(0)) / np.ptp(factors, axis=0)
    # `predict` forms a square matrix with a row for each point that it is given.
    parts = np.array_split(factors, len(factors) // 200)
    rows, outputs = [], []

    def run(row):
        rows.extend([row] * STEP)
        outputs.extend(meter(designs[row]) for _ in range(STEP))

    def fitted():
        model = hetGP()
        model.mle(factors[rows], np.array(outputs), covtype="Matern5_2", settings={"trace": -1})
        return model

    lower, upper = zip(*course.box, strict=True)
    sampler = stats.qmc.LatinHypercube(len(lower), optimization="random-cd", rng=seed)
    for point in sampler.integers(lower, u_bounds=upper, n=10 * len(lower), endpoint=True):
        run(designs.index(course.design(*point.tolist())))
    refit = 0
    while meter.left:
        if len(rows) >= refit:
            model, refit = fitted(), 1.15 * len(rows)
        best = model.predict(model.X0)["mean"].min()
        run(int(np.concatenate([crit_EI(part, model, best) for part in parts]).argmax()))
        model.update(factors[rows[-STEP:]], np.array(outputs[-STEP:]), maxit=0)
    model = fitted()
    means = np.concatenate([model.predict(part)["mean"] for part in parts])
    return designs[means.argmin()]


def smac(course: Course, meter: Meter, seed: int, crn: bool = False) -> tuple:
    """SMAC's facade for hyperparameters, a random forest, on integers. It answers its incumbent.

    As its documents advise for noise, the scenario is not deterministic and `max_config_calls` is
    set: challengers race the incumbent for up to 10 trials, where the default is 3. A trial is the
    mean of 5 replications, since 1,000 single trials take minutes. It may retry more often to find
    a new point, as its own warning advises. Ask and tell spare it writing files after each trial.
    With `crn`, a trial's random numbers come from the seed that SMAC gives it.
    """
    from ConfigSpace import ConfigurationSpace
    from smac import HyperparameterOptimizationFacade as Facade
    from smac import Scenario
    from smac.runhistory import TrialValue

    # The forest would start a worker for each core, whose time the process's clock can miss.
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"
    box = {f"x{index}": bounds for index, bounds in enumerate(course.box)}

    def design(configuration):
        return course.design(*(int(configuration[name]) for name in box))

    def cost(config, seed):
        own, streams = design(config), range(STEP * seed, STEP * (seed + 1))
        return np.mean([meter.common(own, stream) if crn else meter(own) for stream in streams])

    with tempfile.TemporaryDirectory() as folder:
        space = ConfigurationSpace(box, seed=seed)
        scenario = Scenario(
            space,
            output_directory=Path(folder),
            deterministic=False,
            n_trials=BUDGET // STEP,
            seed=seed,
        )
        intensifier = Facade.get_intensifier(scenario, max_config_calls=10)
        selector = Facade.get_config_selector(scenario, retries=BUDGET)
        search = Facade(
            scenario, cost, intensifier=intensifier, config_selector=selector, logging_level=False
        )
        while meter.left:
            trial = search.ask()
            search.tell(trial, TrialValue(cost(trial.config, trial.seed)), save=False)
        return design(search.intensifier.get_incumbent())


COURSES = {"flow_line": flow_line, "policies": inventory, "dual_sourcing": dual_sourcing}
ENTRANTS = {
    "bayesrs": bayesrs,
    "bayesrs-crn": functools.partial(bayesrs, crn=True),
    "dasso": dasso,
    "dasso-crn": functools.partial(dasso, crn=True),
    "hetgpy": hetgpy,
    "smac": smac,
    "smac-crn": functools.partial(smac, crn=True),
}


def one_run(entrant: Callable, course: Course, seed: int) -> dict:
    problem = course.problem
    meter, started = Meter(problem, seed), time.process_time()
    design = entrant(course, meter, seed)
    seconds = time.process_time() - started - meter.seconds
    assert not meter.left
    gap = float(abs(problem.exact_mean(design) - problem.means.agg(problem.goal)))
    return {"design": design, "gap": gap, "good": gap < course.delta, "seconds": seconds}


def read(results: Path) -> list[dict]:
    return list(map(json.loads, results.read_text().splitlines())) if results.exists() else []


def race(results: Path, entrants: list[str], names: list[str], runs: int) -> None:
    done = {(run["problem"], run["entrant"], run["seed"]) for run in read(results)}
    for name in names:
        course = functools.cache(COURSES[name])
        for entrant in entrants:
            seeds = [seed for seed in range(runs) if (name, entrant, seed) not in done]
            for seed in seeds:
                run = {"problem": name, "entrant": entrant, "seed": seed, "first": seed == seeds[0]}
                run |= one_run(ENTRANTS[entrant], course(), seed)
                with results.open("a") as file:
                    print(json.dumps(run), file=file)


def summary(runs: pd.DataFrame) -> dict:
    first, later = (runs["seconds"][runs["first"] == own] for own in (True, False))
    return {
        "problem": runs["problem"].iloc[0],
        "entrant": runs["entrant"].iloc[0],
        "runs": len(runs),
        "mean gap": with_error(runs["gap"], 3) if len(runs) > 1 else f"{runs['gap'].mean():.3f}",
        "median gap": f"{runs['gap'].median():.3f}",
        "within δ": runs["good"].sum(),
        "own seconds": f"{later.median():.1f}" if len(later) else "",
        "first run's": f"{first.iloc[0]:.1f}" if len(first) else "",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--results", type=Path, required=True, metavar="FILE", help="JSON Lines")
    parser.add_argument("--entrants", nargs="+", choices=ENTRANTS, default=list(ENTRANTS))
    parser.add_argument("--problems", nargs="+", choices=COURSES, default=list(COURSES))
    parser.add_argument("--runs", type=int, default=10, help="seeds for each entrant and problem")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", brs.AssumptionWarning)
    logging.getLogger("smac").setLevel(logging.ERROR)
    race(asked.results, asked.entrants, asked.problems, asked.runs)
    if finished := read(asked.results):
        cells = pd.DataFrame(finished).groupby(["problem", "entrant"])
        show(f"With {BUDGET:,} replications", [summary(runs) for _, runs in cells])
