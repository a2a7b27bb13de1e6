"""What LearnedPrior saves, where it hurts, and whether it is calibrated."""

from common import PUBLISHED, eckman_henderson, show, with_error

import bayesrs as brs
from bayesrs import frequentist as fq

rows = []
for scale, published in PUBLISHED.items():
    procedure = brs.Bayesian(1, 0.9, prior=brs.LearnedPrior(), n0=5)
    runs = fq.evaluate(procedure, eckman_henderson(scale), 300, progress=False).runs
    rows.append(
        {
            "scale": scale,
            "replications": with_error(runs["total"]),
            "share of published OCBA": f"{runs['total'].mean() / published['ocba'][0]:.2f}",
            "empirical PGS": with_error(runs["good"], 3),
        }
    )
show("The k = 100 benchmark", rows)

priors = {"reference": None} | {f"outliers={e}": brs.LearnedPrior(e) for e in (0.1, 0)}
rows = []
for k, gap in (100, 1), (100, 2), (10, 1), (10, 2):
    row = {"k": k, "gap": gap}
    for name, prior in priors.items():
        procedure = brs.Bayesian(1, 0.9, stopping="exact", prior=prior, n0=5, batch=k // 5)
        runs = fq.evaluate(procedure, fq.Slippage(k, gap, 2), 100, progress=False).runs
        row[name] = f"{runs['good'].mean():.2f} ({runs['total'].mean():.0f})"
    rows.append(row)
show("Slippage, sd 2: empirical PGS (replications)", rows)

rows = []
for k in 2, 5, 20:
    procedure = brs.Bayesian(0.25, 0.9, prior=brs.LearnedPrior(), n0=3, batch=k)
    result = fq.calibrate(procedure, k, 1000, budget=40 * k, progress=False)
    figures = {"posterior": result.posterior_pgs, "realised": result.realised_pgs}
    rows.append({"k": k} | {n: f"{v:.4f}" for n, v in figures.items()} | {"z": f"{result.z:+.1f}"})
show("Calibration on its own hierarchy", rows)
