"""Every allocation rule under exact stopping, and three classical procedures, at confidence 0.9."""

from common import eckman_henderson, show

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.procedures.bayesian import ALLOCATION_RULES

# The instances, δ, and the number of runs.
COURSES = {
    **{f"k = 100, scale {s}": (eckman_henderson(s), 1, 200) for s in (4, 1.5, 1)},
    "slippage": (fq.Slippage(10, 1, 3), 1, 2000),
    "monotone": (fq.MonotoneMeans(10, 0.5, 3), 0.5, 2000),
    "inventory": (brs.problems.inventory(), 0.25, 200),
}
RULES = ALLOCATION_RULES | {"ttts, adaptive β": brs.allocation.TopTwoThompson("adaptive")}


def cell(procedures: list[brs.Procedure], instances, count: int) -> str:
    """Mean replications and empirical PGS of whichever procedure spends least."""
    budget = 20_000 if isinstance(procedures[0], brs.Bayesian) else None
    tables = [
        fq.evaluate(each, instances, count, 0, budget, progress=False).runs for each in procedures
    ]
    runs = min(tables, key=lambda table: table["total"].mean())
    total, cut = runs["total"], (runs["status"] == "budget").mean()
    text = f"{total.mean():.0f} ± {total.sem():.0f}, {runs['good'].mean():.2f}"
    return f"{text} ({cut:.1%} cut off)" if cut else text


entrants = {
    name: lambda delta, rule=rule: [brs.Bayesian(delta, 0.9, rule, n0=5)]
    for name, rule in RULES.items()
} | {
    kind.__name__: lambda delta, kind=kind: [kind(delta, 0.9, n0) for n0 in (5, 10, 20)]
    for kind in (brs.classical.KN, brs.classical.BIZ, brs.classical.Rinott)
}
rows = [
    {"procedure": name}
    | {course: cell(make(delta), made, runs) for course, (made, delta, runs) in COURSES.items()}
    for name, make in entrants.items()
]
show("Mean replications ± standard error, empirical PGS", rows)
