"""What a long-lived process keeps in memory as it compiles ever more programs, on Linux.

`waiting.py` measures how long a new process waits for the compiler.
"""

import json
import os
import subprocess
import sys

from common import show

MANY_PROGRAMS = """
import resource
import bayesrs as brs
maps = 0
for i in range(200):
    brs.select(lambda mean, rng: rng.normal(mean), {arguments}, progress=False)
    maps = max(maps, len(open("/proc/self/maps").readlines()))
print([maps, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6])
"""
SWEEPS = {
    "200 values of k": "range(2 + i), brs.Bayesian(1.0)",
    "200 fresh lambdas": "range(3), brs.Bayesian(1.0, stopping=lambda s: s.n.sum() >= 30 + i)",
}


def footprint(arguments: str) -> dict[str, str]:
    """Return the most memory maps and memory of a new process without a disk cache."""
    command = [sys.executable, "-c", MANY_PROGRAMS.format(arguments=arguments)]
    printed = subprocess.check_output(command, env=os.environ | {"BAYESRS_CACHE": "off"}, text=True)
    maps, gigabytes = json.loads(printed.splitlines()[-1])
    return {"memory maps": f"{maps:,}", "peak memory": f"{gigabytes:.2f} GB"}


if __name__ == "__main__":
    show("One process", [{"": name} | footprint(arguments) for name, arguments in SWEEPS.items()])
