"""Time reading and fitting a million rows, and refusing too much, each in a process of its own."""

import gzip
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import FOLDER, show

MEASURE = """
import sys, time
import bayesrs as brs
started = time.perf_counter()
try:
    outcome = f"{brs.fit(brs.read(sys.argv[1])).n.sum():,} values"
except ValueError as error:
    outcome = "refused" if "limit" in str(error) else repr(error)
elapsed = time.perf_counter() - started
from common import peak_bytes
print(outcome, f"{elapsed:.1f}", round(peak_bytes() / 1e6), sep="|")
"""
ROWS = 1_000_000


def files() -> Iterator[tuple[str, str | bytes]]:
    """Yield each file's title and content, one at a time, since together they are large."""
    cost = np.random.default_rng(0).normal(40, 2, ROWS)
    replication, design = np.divmod(np.arange(ROWS), 100)
    long = pd.DataFrame({"Scenario": design, "Replication": replication, "Cost": cost})
    yield "long CSV", long.to_csv(index=False)
    yield "long, with decimal commas", long.to_csv(index=False, sep=";", decimal=",")
    yield "long, with currency signs", long.to_csv(index=False, float_format="${:.6f}".format)

    wide = long.pivot(index="Replication", columns="Scenario")["Cost"].add_prefix("plan ")
    yield "wide, 100 columns", wide.to_csv()

    run, step = np.divmod(np.arange(ROWS), 500)
    steps = {"[run number]": run + 1, "crews": run % 20, "[step]": step, "burnt": cost}
    yield "a row per time step", pd.DataFrame(steps).to_csv(index=False)

    yield "JSON Lines", long.to_json(orient="records", lines=True)
    yield "Parquet", long.to_parquet()
    yield "195 MB, too many cells", "a,b,c\n" + "1.5,2.5,3.5\n" * 16_250_000
    yield "gzip of 1 GB", gzip.compress(b"1.5,2.5\n" * 125_000) * 1000


def measure(path: Path) -> dict[str, str]:
    command = [sys.executable, "-W", "ignore", "-c", MEASURE, path]
    printed = subprocess.check_output(command, text=True, cwd=FOLDER)
    outcome, seconds, megabytes = printed.strip().split("|")
    return {"outcome": outcome, "seconds": seconds, "peak MB": megabytes}


rows = []
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "table")
    for title, content in files():
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        rows.append({"file": title, **measure(path)})
show("A million rows", rows)
