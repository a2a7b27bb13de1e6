"""Reproduce Eckman and Henderson's k = 100 experiment, and measure the Welch rule on it."""

import numpy as np
from common import PUBLISHED, eckman_henderson, show, with_error

import bayesrs as brs
from bayesrs import frequentist as fq

RUNS = 1000

cells, welch_rows = [], []
for scale, published in PUBLISHED.items():
    for allocation, (mean, error) in published.items():
        batch = 100 if allocation == "equal" else 1
        rules = {
            stopping: brs.Bayesian(1, 0.9, allocation, stopping, n0=5, batch=batch)
            for stopping in ("exact", "welch")
        }
        comparison = fq.compare(rules, eckman_henderson(scale), RUNS, progress=False)
        exact, welch = comparison["exact"].runs, comparison["welch"].runs
        z = (exact["total"].mean() - mean) / np.hypot(exact["total"].sem(), error)
        cell = {"scale": scale, "allocation": allocation}
        cells.append(
            cell
            | {
                "replications": with_error(exact["total"]),
                "published": f"{mean} ± {error}",
                "z": f"{z:+.1f}",
                "empirical PGS": with_error(exact["good"], 3),
            }
        )
        welch_rows.append(
            cell
            | {
                "replications": with_error(welch["total"]),
                "stops below 0.90": with_error(welch["posterior_pgs"] < 0.9, 3),
                "mean exact PGS": f"{welch['posterior_pgs'].mean():.3f}",
                "lowest": f"{welch['posterior_pgs'].min():.3f}",
            }
        )
show("Exact stopping", cells)
show("Welch stopping", welch_rows)
