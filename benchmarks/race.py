"""Every allocation rule and every procedure that seeks the best mean, at confidence 0.9."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import at_their_best, cheapest, eckman_henderson, show
from race_picture import draw
from scipy import stats

import bayesrs as brs
from bayesrs import classical
from bayesrs import frequentist as fq
from bayesrs.procedures.named_rules import ALLOCATION_RULES

CONFIDENCE = 0.9


class Course(NamedTuple):
    instances: object
    delta: float
    runs: int
    classical_runs: int
    variance: float | None = None
    """If it is common, the procedures that need it are told."""


COURSES = {
    **{f"k = 100, scale {s}": Course(eckman_henderson(s), 1, 200, 200) for s in (4, 1.5, 1)},
    "slippage": Course(fq.Slippage(10, 1, 3), 1, 2000, 2000, 9),
    "monotone": Course(fq.MonotoneMeans(10, 0.5, 3), 0.5, 2000, 2000, 9),
    "inventory": Course(brs.problems.inventory(), 0.25, 200, 40),
    "0 or 1": Course(fq.Fixed([0.6] + [0.5] * 9, noise="bernoulli"), 0.1, 1000, 1000),
}
RULES = ALLOCATION_RULES | {"ttts, adaptive β": brs.allocation.TopTwoThompson("adaptive")}
UNKNOWN_VARIANCES = "Envelope GSP Rinott KN Knockout KNPlusPlus IndifferenceZoneFree BIZ ETSS"


def odds_of_winning(lead: float, k: int) -> float:
    """θ, where one of k unit normals leads the others."""
    wins = stats.norm.expect(lambda z: stats.norm.cdf(z + lead) ** (k - 1))
    return wins * (k - 1) / (1 - wins)


def classical_entrants(name: str, course: Course, budget: int) -> Iterator[brs.Procedure]:
    instances, delta, *_, variance = course
    yield classical.FixedBudgetKnockout(budget, delta=delta)
    yield classical.ExploreFirstGreedy(budget, delta=delta)
    if name == "0 or 1":
        for kind in classical.SobelHuyett, classical.BechhoferKulkarni:
            yield kind(delta, CONFIDENCE)
        for kind in classical.Naive, classical.SuccessiveElimination, classical.MedianElimination:
            yield kind(delta, CONFIDENCE, bounds=(0, 1))
        yield classical.BechhoferKieferSobel(1.5, CONFIDENCE, delta, bernoulli=True)
        return
    pilot = 5 if name == "inventory" else 40
    for kind in UNKNOWN_VARIANCES.split():
        yield cheapest(at_their_best(getattr(classical, kind), delta, CONFIDENCE), instances, pilot)
    if variance:
        forms = at_their_best(classical.BechhoferDunnettSobel, delta, CONFIDENCE)
        yield cheapest(forms, instances)
        yield classical.TamhaneBechhofer(delta, CONFIDENCE, variance=variance)
        yield classical.EBTC(delta, CONFIDENCE, variance=variance)
    if name == "slippage":
        theta = odds_of_winning(delta / variance**0.5, instances.k)
        yield classical.Multinomial(theta, CONFIDENCE, delta, curtailed=True)
        yield classical.RameyAlam(theta, CONFIDENCE, delta)
        yield classical.BechhoferKieferSobel(theta, CONFIDENCE, delta)


def race(name: str, course: Course) -> list[dict]:
    def entry(label: str, procedure: brs.Procedure, runs: int, budget: int | None = None) -> dict:
        table = fq.evaluate(procedure, course.instances, runs, 0, budget, progress=False).runs
        total, cut = table["total"], (table["status"] == "budget").mean()
        figures = {"total": total.mean(), "error": total.sem(), "pgs": table["good"].mean()}
        return {"course": name, "procedure": label, "cut": cut} | figures

    rows = [
        entry(
            label, brs.Bayesian(course.delta, CONFIDENCE, rule, "exact", n0=5), course.runs, 20_000
        )
        for label, rule in RULES.items()
    ]
    rows.append(
        entry("Guaranteed", brs.Guaranteed(course.delta, CONFIDENCE), course.classical_runs)
    )
    # The heuristics, which need a budget, get what `Guaranteed` spent.
    for procedure in classical_entrants(name, course, round(rows[-1]["total"])):
        label = type(procedure).__name__
        rows.append(entry(label, procedure, 20 if "Median" in label else course.classical_runs))
    return rows


def cell(row: pd.Series) -> str:
    text = f"{row['total']:.0f} ± {row['error']:.0f}, {row['pgs']:.2f}"
    return f"{text} ({row['cut']:.1%} cut off)" if row["cut"] else text


if __name__ == "__main__":
    results = pd.DataFrame([row for course in COURSES.items() for row in race(*course)])
    cells = results.assign(cell=results.apply(cell, axis=1))
    table = cells.pivot(index="procedure", columns="course", values="cell")
    table = table.loc[results["procedure"].unique(), list(COURSES)].replace(np.nan, "")
    show(
        "Mean replications ± standard error, empirical PGS", table.reset_index().to_dict("records")
    )
    draw(results, CONFIDENCE).savefig(Path(__file__).parents[1] / "docs/race.png", dpi=110)
