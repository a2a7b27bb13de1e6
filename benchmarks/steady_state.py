"""How often a steady-state selection is right, with its bias and its cost, beside its peers.

python benchmarks/steady_state.py [runs] [part of a problem's name]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import show, with_error
from steady_problems import PROBLEMS, Problem, mser5

import bayesrs as brs
from bayesrs import classical
from bayesrs.steady.series import Cut, series_of

# An analyst without a pilot has to guess a length.
GUESSED_LENGTH = 20_000


class Inputs:
    """Random numbers of which a longer run has the same first ones, less the first `skip`."""

    def __init__(self, seed, skip: int = 0):
        self._sequence = np.random.SeedSequence(seed)
        self._skip = skip
        self.skipped_sums = []

    def __getattr__(self, law: str):
        def draw(*arguments):
            *parameters, size = arguments
            rng = np.random.default_rng(self._sequence.spawn(1)[0])
            values = getattr(rng, law)(*parameters, size + self._skip)
            self.skipped_sums.append(values[: self._skip].sum())
            return values[self._skip :]

        return draw


def is_right(problem: Problem, index: int) -> bool:
    return problem.means[index] < problem.means.min() + problem.delta


def one_selection(problem: Problem, procedure, seed: int) -> dict:
    result = brs.select(
        problem.simulate, problem.designs, procedure, "min", seed, steady_state=True, progress=False
    )
    pilot = result.pilot
    counts = result.replications.to_numpy()
    overhead = pilot["pilot_length"].sum() + np.nansum(pilot["warm_up"].to_numpy() * counts)
    return {
        "right": is_right(problem, result.index),
        "length": result.cost,
        "overhead": overhead / result.cost,
        "set aside": len(result.set_aside),
        "doubts": result.conclusion.decision.has_doubting_caveat,
        "cuts": pilot[["warm_up", "run_length"]].to_numpy(),
    }


def with_mser(problem: Problem, seed: int) -> dict:
    """`Bayesian` on runs of a guessed length, each without what MSER-5 deletes of it."""

    def simulate(design, rng):
        series = problem.simulate(design, rng, GUESSED_LENGTH)
        return series[mser5(series) :].mean()

    procedure = brs.Bayesian(problem.delta)
    result = brs.select(simulate, problem.designs, procedure, "min", seed, progress=False)
    return {
        "right": is_right(problem, result.index),
        "length": result.total * GUESSED_LENGTH,
    }


def kn_on_series(problem: Problem, seed: int, first: int = 2000) -> dict:
    """KN++ as Goldsman, Kim, Marshall and Nelson (2002) have it, on one run of each design.

    The variances come from batch means of √n observations each, and are renewed as n grows by a
    tenth. MSER-5 is applied to the first stage. Only the length up to each elimination is counted.
    """
    k = len(problem.designs)
    share = 1 - 0.95 ** (1 / (k - 1))

    def run_of(index: int, length: int) -> np.ndarray:
        return problem.simulate(problem.designs[index], Inputs([seed, index]), length)

    runs = [run_of(index, 4 * first) for index in range(k)]
    deleted = [mser5(run[:first]) for run in runs]
    alive = list(range(k))
    spent = sum(deleted)
    n = first
    while len(alive) > 1:
        for index in alive:
            if runs[index].size < deleted[index] + n:
                runs[index] = run_of(index, 3 * n)
        size = int(n**0.5)
        count = n // size
        kept = [runs[index][deleted[index] : deleted[index] + n] for index in alive]
        batches = np.array([run[: size * count].reshape(count, size).mean(axis=1) for run in kept])
        variances = size * batches.var(axis=1, ddof=1)
        means = np.array([run.mean() for run in kept])
        h_squared = (count - 1) * ((2 * share) ** (-2 / (count - 1)) - 1)
        pairs = variances[:, None] + variances
        allowed = np.maximum(h_squared * pairs / (2 * problem.delta * n) - problem.delta / 2, 0)
        stays = (means[:, None] - means <= allowed).all(axis=1)
        spent += n * int((~stays).sum())
        leader = alive[int(means.argmin())]
        alive = [index for index, is_kept in zip(alive, stays, strict=True) if is_kept]
        last, n = n, int(1.1 * n)
    return {
        "right": is_right(problem, leader),
        "length": spent + last * len(alive),
    }


def start_effect(problem: Problem, design, cut: Cut, seed) -> float:
    """A replication less that of a run with the same inputs which began long before.

    A run's own noise would hide a bias of δ/10, and in this difference it cancels.
    """
    warm_up, length = map(int, cut)
    skip = max(length, 20_000)
    inputs = Inputs(seed, skip)
    late = problem.simulate(design, inputs, length)
    early = problem.simulate(design, Inputs(seed), skip + length)
    # With a time column, the late run begins when the skipped arrivals have come.
    start = inputs.skipped_sums[0] if isinstance(late, dict) else skip
    settings = brs.SteadyState()
    means = [
        series_of(late, length, settings).steady_means(Cut(warm_up, length)),
        series_of(early, skip + length, settings).steady_means(
            Cut(start + warm_up, start + length)
        ),
    ]
    return np.subtract(*(mean["cost"] if isinstance(mean, dict) else mean for mean in means))


def mser_effect(problem: Problem, design, seed) -> float:
    """The same for a run of the guessed length under MSER-5."""
    late = problem.simulate(design, Inputs(seed, GUESSED_LENGTH), GUESSED_LENGTH)
    early = problem.simulate(design, Inputs(seed), 2 * GUESSED_LENGTH)
    return late[mser5(late) :].mean() - early[GUESSED_LENGTH:].mean()


def worst_bias(problem: Problem, effects: list[list[float]]) -> str:
    """The largest mean effect on any design, in units of δ."""
    table = pd.DataFrame(effects) / problem.delta
    return with_error(table[table.mean().abs().idxmax()].dropna(), 3)


def row_of(name: str, method: str, runs: pd.DataFrame, bias: str = "") -> dict:
    overhead = ""
    if "overhead" in runs:
        overhead = f"{runs['overhead'].mean():.2f} (most {runs['overhead'].max():.2f})"
    return {
        "problem": name,
        "method": method,
        "right": with_error(runs["right"], 3),
        "length, thousands": with_error(runs["length"] / 1000),
        "pilot and warm-ups": overhead,
        "worst bias in δ": bias,
        "with doubts": f"{runs['doubts'].mean():.2f}" if "doubts" in runs else "",
        "designs set aside": runs["set aside"].sum() if "set aside" in runs else "",
    }


def rows_of(name: str, problem: Problem, count: int) -> list[dict]:
    """The default procedure gets `count` runs, and the others a quarter as many."""
    fewer = count // 4
    rows = []
    for kind in brs.Bayesian, brs.Guaranteed, classical.KNPlusPlus:
        procedure = kind(problem.delta)
        seeds = range(count if kind is brs.Bayesian else fewer)
        runs = pd.DataFrame([one_selection(problem, procedure, seed) for seed in seeds])
        bias = ""
        # A seed gives the same pilot under every procedure.
        if kind is brs.Bayesian:
            effects = [
                [
                    start_effect(problem, design, cut, [seed, index]) if cut[1] > 0 else np.nan
                    for index, (design, cut) in enumerate(zip(problem.designs, cuts, strict=True))
                ]
                for seed, cuts in enumerate(runs["cuts"])
            ]
            bias = worst_bias(problem, effects)
        rows.append(row_of(name, f"`{kind.__name__}` after the pilot", runs, bias))
    if "over time" in name:
        # The peers take observations, and not levels.
        return rows

    effects = [
        [mser_effect(problem, design, [seed, i]) for i, design in enumerate(problem.designs)]
        for seed in range(fewer)
    ]
    runs = pd.DataFrame([with_mser(problem, seed) for seed in range(fewer)])
    rows.append(row_of(name, "MSER-5 on runs of 20,000", runs, worst_bias(problem, effects)))
    runs = pd.DataFrame([kn_on_series(problem, seed) for seed in range(fewer)])
    rows.append(row_of(name, "KN++ on one run each", runs))
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if sys.argv[1:] else 400
    for name, problem in PROBLEMS.items():
        if "".join(sys.argv[2:]) in name:
            started = time.perf_counter()
            rows = rows_of(name, problem, count)
            show(f"{name}: {count} runs, in {time.perf_counter() - started:.0f} s", rows)
