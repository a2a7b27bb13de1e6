"""Calibration, underdelivery on slippage instances, and the cost of the Slepian bound."""

from common import show, with_error

import bayesrs as brs
from bayesrs import frequentist as fq
from bayesrs.procedures.named_rules import ALLOCATION_RULES

prior, wrong = brs.NormalGamma(0, 2, 3, 3), brs.NormalGamma(0, 20, 3, 12)
rows = []
for allocation in ALLOCATION_RULES:
    procedure = brs.Bayesian(0.25, 0.9, allocation, prior=prior, n0=2)
    right = fq.calibrate(procedure, 10, 10_000, budget=5000, progress=False)
    other = fq.calibrate(procedure, 10, 1000, budget=5000, prior=wrong, progress=False)
    rows.append(
        {
            "allocation": allocation,
            "posterior": f"{right.posterior_pgs:.4f}",
            "realised": f"{right.realised_pgs:.4f}",
            "z": f"{right.z:+.1f}",
            "realised, wrong prior": f"{other.realised_pgs:.3f}",
            "z, wrong prior": f"{other.z:+.1f}",
        }
    )
show("Calibration", rows)

rows = []
for gap, delta in (1, 0.25), (1, 0.5), (1, 0.75), (1, 1), (0.5, 0.5), (0.25, 0.25):
    procedure = brs.Bayesian(delta, 0.95, stopping="exact")
    runs = fq.evaluate(procedure, fq.Slippage(10, gap, 2), 4000, progress=False).runs
    rows.append(
        {
            "gap": gap,
            "δ": delta,
            "posterior PGS": f"{runs['posterior_pgs'].mean():.3f}",
            "empirical PGS": with_error(runs["good"], 3),
            "sd of true means": f"{runs['true_spread'].mean():.2f}",
            "sd of sample means": f"{runs['estimated_spread'].mean():.2f}",
        }
    )
show("Slippage, k = 10, sd 2", rows)

rows = []
for k in 3, 10, 30, 100:
    rules = {name: brs.Bayesian(1, 0.9, "equal", name, batch=k) for name in ("exact", "slepian")}
    comparison = fq.compare(rules, fq.Slippage(k, 1, 4), 1000, progress=False)
    exact, slepian = (comparison[name].runs["total"] / k for name in rules)
    rows.append(
        {
            "k": k,
            "exact": with_error(exact, 1),
            "extra under Slepian": with_error(slepian - exact, 1),
            "extra, %": f"{100 * (slepian.mean() / exact.mean() - 1):.0f}",
        }
    )
show("Replications per alternative; slippage, gap 1, sd 4, equal allocation", rows)
