"""How often `Bayesian`'s default stop is right on populations of scattered means.

Each run draws its own instance. δ is 1, or 0.02 for rates, and the confidence is 0.95.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import eckman_henderson, show

import bayesrs as brs
from bayesrs import frequentist as fq

SPREADS = {
    "normal": lambda rng, size: rng.normal(size=size),
    "t, 2 df": lambda rng, size: rng.standard_t(2, size),
    "Cauchy": lambda rng, size: rng.standard_cauchy(size),
    "exponential": lambda rng, size: rng.exponential(size=size),
    "uniform": lambda rng, size: rng.uniform(-(3**0.5), 3**0.5, size),
}


class Population(NamedTuple):
    """Means are `spread` times draws from a law. Unequal sds are lognormal, with log sd 0.5."""

    k: int
    sd: float
    spread: float
    law: str = "normal"
    runs: int = 2000
    unequal: bool = False

    def __str__(self) -> str:
        sd = f"sds about {self.sd}" if self.unequal else f"sd {self.sd}"
        return f"k = {self.k}, {sd}, {self.law} spread {self.spread}"

    def outcomes(self, procedure, runs=None, **options):
        rng, size = np.random.default_rng(0), (runs or self.runs, self.k)
        means = self.spread * SPREADS[self.law](rng, size)
        sds = self.sd * np.exp(0.5 * self.unequal * rng.normal(size=size))
        # Looks are at most about a hundredth of a hard run apart, which keeps the time in bounds.
        batch = max(1, int(self.sd**2 * self.k / 200 / max(self.spread / 4, 1) ** 2))
        made = procedure(1.0, n0=10, batch=batch, **options)
        return fq.evaluate(made, fq.Fixed(means, sds), size[0], progress=False).runs


class Rates(NamedTuple):
    """Outputs of 0 or 1, whose rates are normal about a centre."""

    k: int
    centre: float
    spread: float
    runs: int = 2000

    def __str__(self) -> str:
        return f"k = {self.k}, rates {self.centre} ± {self.spread}"

    def outcomes(self, procedure, runs=None, **options):
        size = runs or self.runs, self.k
        rates = np.random.default_rng(0).normal(self.centre, self.spread, size).clip(0.001, 0.999)
        made = procedure(0.02, n0=10, batch=2 * self.k, **options)
        instances = fq.Fixed(rates, noise="bernoulli")
        return fq.evaluate(made, instances, size[0], progress=False).runs


TUNED_ON = [
    Population(2, 50, 1.5, runs=1000),
    Population(2, 10, 2, unequal=True),
    Population(4, 5, 1),
    Population(10, 10, 2, runs=1000),
    Rates(2, 0.5, 0.03),
]
HELD_OUT = [
    Population(2, 1, 0.5),
    Population(2, 50, 20),
    Population(2, 20, 1, "Cauchy"),
    Population(2, 15, 1.2, "uniform", unequal=True),
    Population(4, 1, 20),
    Population(4, 3, 0.5, "t, 2 df"),
    Population(4, 20, 1.5, "exponential", 1000, unequal=True),
    Population(4, 50, 0.5, runs=300),
    Population(10, 3, 0.5, "t, 2 df", 1000),
    Population(10, 50, 20, runs=1000),
    Population(10, 10, 4, "t, 2 df", 1000, unequal=True),
    Population(10, 5, 0.5, "Cauchy", 1000),
    Population(30, 1, 0.5, runs=1000),
    Population(30, 3, 0.5, "t, 2 df", 1000),
    Population(30, 5, 1, "exponential", 500, unequal=True),
    Population(30, 50, 5, runs=200),
    Rates(2, 0.9, 0.025),
    Rates(4, 0.5, 0.03, 500),
    Rates(4, 0.97, 0.02, 1000),
    Rates(4, 0.03, 0.02, 1000),
]


def figures(runs) -> str:
    return f"{runs['good'].mean():.3f}, {runs['total'].mean():.0f}"


def populations(chosen) -> list[dict]:
    rows = []
    for population in chosen:
        some = population.runs // 10
        exact = population.outcomes(brs.Bayesian, population.runs // 2, stopping="exact")
        rows.append(
            {
                "population": population,
                "runs": population.runs,
                "default": figures(population.outcomes(brs.Bayesian)),
                "exact": figures(exact),
                "Guaranteed": f"{population.outcomes(brs.Guaranteed, some)['total'].mean():.0f}",
            }
        )
        print(*rows[-1].values(), sep=" | ", file=sys.stderr, flush=True)
    return rows


def fixed() -> list[dict]:
    """The manual's examples, the hardest instances, and the k = 100 benchmark."""
    servers, vans = np.arange(2, 8), np.arange(3, 7)
    cases = {
        "README's six servers": (
            fq.Fixed(-20 * servers - 400 / servers, 50**0.5 * 8 / servers),
            1000,
        ),
        "the four vans": (fq.Fixed(-60 * vans - 1250 / vans, 40.0), 1000),
        **{f"slippage, k = {k}, sd 3": (fq.Slippage(k, 1, 3), 1000) for k in (2, 4, 10)},
        "slippage, k = 4, sd 10": (fq.Slippage(4, 1, 10), 1000),
        **{f"k = 100, scale {scale}": (eckman_henderson(scale), 300) for scale in (4, 1.5, 1)},
    }
    rows = []
    for name, (instances, runs) in cases.items():
        settings = {"confidence": 0.9, "n0": 5} if instances.k == 100 else {}
        rules = {
            rule: brs.Bayesian(1.0, stopping=rule, **settings) for rule in ("cautious", "exact")
        }
        found = fq.compare(rules, instances, runs, progress=False)
        rows.append({"instance": name} | {rule: figures(found[rule].runs) for rule in rules})
    return rows


def other_goals(runs: int = 600, k: int = 5) -> list[dict]:
    """Five normal means of spread 2, with an sd of 10."""
    means = np.random.default_rng(0).normal(0, 2, (runs, k))
    cases = {
        "crn, correlation 0.5": (fq.Fixed(means, cov=100 * (1 + np.eye(k))), {}, {}),
        "the best 2": (fq.Fixed(means, 10.0), {"top": 2}, {}),
        "a control": (fq.Fixed(means, 10.0), {}, {"control": 0}),
        "a relative δ": (fq.Fixed(100 + means, 10.0), {"delta": "1%"}, {}),
    }
    rows = []
    for name, (instances, own, aims) in cases.items():
        settings = {"delta": 1.0, "batch": 10} | own
        rules = {rule: brs.Bayesian(stopping=rule, **settings) for rule in ("cautious", "exact")}
        found = fq.compare(rules, instances, runs, progress=False, **aims)
        rows.append({"goal": name} | {rule: figures(found[rule].runs) for rule in rules})
    return rows


def several_responses(instances: int = 150, k: int = 5) -> list[dict]:
    """Five designs with two responses, whose means are as in `other_goals`; two runs of each."""
    draws = np.random.default_rng(0).normal(0, 2, (instances, 2, k))
    made = [fq.FixedResponses({"x": x, "y": y}, 10.0) for x, y in draws]
    cases = {
        "a limit": (1.0, {"objective": "x", "constraints": {"y": brs.AtMost(0, 1)}}),
        "a Pareto set": ({"x": 1.0, "y": 1.0}, {"objective": {"x": "max", "y": "max"}}),
    }
    rows = []
    for name, (delta, aims) in cases.items():
        rows.append({"goal": name})
        for rule in "cautious", "exact":
            procedure = brs.Bayesian(delta, stopping=rule, batch=20)
            each = (
                fq.evaluate(procedure, own, 2, seed, progress=False, **aims).runs
                for seed, own in enumerate(made)
            )
            rows[-1][rule] = figures(pd.concat(each))
    return rows


SECTIONS = {
    "tuned": lambda: populations(TUNED_ON),
    "held": lambda: populations(HELD_OUT),
    "fixed": fixed,
    "goals": other_goals,
    "responses": several_responses,
}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        show(f"{section}: the share right, and mean replications", SECTIONS[section]())
