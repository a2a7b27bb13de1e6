"""The 3,249-alternative flow line, and reading a million rows."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from common import show

import bayesrs as brs

line, rows = brs.problems.flow_line(), []
for seed in range(3):
    procedure, started = brs.Bayesian(0.1, 0.95, n0=10, batch=256), time.perf_counter()
    result = brs.select(
        line.simulate_batch,
        line.alternatives,
        procedure,
        seed=seed,
        progress=False,
        vectorized=True,
    )
    elapsed = time.perf_counter() - started
    rows.append(
        {
            "seed": seed,
            "selected": result.selected,
            "replications": f"{result.total:,}",
            "seconds": f"{elapsed:.0f}",
            "PGS": f"{result.pgs:.3f}",
            "true gap": f"{line.means.max() - line.means.iloc[result.index]:.3f}",
        }
    )
show("Flow line, δ = 0.1", rows)

rng, rows = np.random.default_rng(0), []
with tempfile.TemporaryDirectory() as folder:
    for count in 250_000, 1_000_000:
        replication, design = np.divmod(np.arange(count), 100)
        table = {"Scenario": design, "Replication": replication, "Cost": rng.normal(40, 2, count)}
        pd.DataFrame(table).to_csv(file := Path(folder, "long.csv"), index=False)
        started = time.perf_counter()
        assert brs.fit(brs.read(file)).n.sum() == count
        elapsed = time.perf_counter() - started
        tracemalloc.start()
        brs.read(file)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append({"rows": f"{count:,}", "seconds": f"{elapsed:.1f}", "peak MB": peak // 10**6})
show("Reading a long CSV file", rows)
