"""The three-station flow line of Ni, Ciocan, Henderson and Hunter (2017).

An alternative (r1, r2, r3, b2, b3) gives the exponential service rates, and the places at
stations 2 and 3, the one in service included. A finished job blocks its station until the next
has room. The output is the throughput over 50 jobs, after 2,000 to warm up.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats
from bayesrs.problems._problem import Problem

Design = tuple[int, int, int, int, int]

_WARM_UP, _MEASURED = 2000, 50
# Replications side by side: enough to hide NumPy's overhead, in 50 MB.
_LANES = 1024


def flow_line(rate: int = 20, buffer: int = 20) -> Problem:
    """Maximise throughput over whole r1 + r2 + r3 = `rate` and b2 + b3 = `buffer`.

    The defaults give 3,249 alternatives. `means` holds the steady-state throughputs. The
    simulated output is 50 over a random duration, so its own mean is about 2% higher.
    """
    rate, buffer = _checks.whole("rate", rate, 3), _checks.whole("buffer", buffer, 2)
    designs = [
        (r1, r2, rate - r1 - r2, b2, buffer - b2)
        for r1 in range(1, rate - 1)
        for r2 in range(1, rate - r1)
        for b2 in range(1, buffer)
    ]
    return Problem(
        "flow line", simulate, designs, "max", 0.1, steady_state_throughput, simulate_batch
    )


def simulate(design: Design, rng: np.random.Generator) -> float:
    *rates, b2, b3 = design
    services = rng.standard_exponential((_WARM_UP + _MEASURED, 3)) / rates
    # Departure times, led by zeros so that entry n is that of job n − b.
    second, third = [0.0] * b2, [0.0] * b3
    d1 = d2 = d3 = 0.0
    for job, (s1, s2, s3) in enumerate(services.tolist()):
        d1 = max(d1 + s1, second[job])
        d2 = max(max(d2, d1) + s2, third[job])
        d3 = max(d3, d2) + s3
        second.append(d2)
        third.append(d3)
    return _MEASURED / (third[-1] - third[-1 - _MEASURED])


def simulate_batch(designs: Sequence[Design], rngs: Sequence[np.random.Generator]) -> Floats:
    """`simulate` for many replications at once, with the very same outputs."""
    parts = [slice(start, start + _LANES) for start in range(0, len(designs), _LANES)]
    return np.concatenate([_side_by_side(np.array(designs[part]), rngs[part]) for part in parts])


def _side_by_side(designs: np.ndarray, rngs: Sequence[np.random.Generator]) -> Floats:
    jobs, lanes, lead = _WARM_UP + _MEASURED, len(designs), designs[:, 3:].max()
    services = (
        np.stack([rng.standard_exponential((jobs, 3)) for rng in rngs]) / designs[:, None, :3]
    )
    second, third = np.zeros((2, lead + jobs, lanes))
    # Flat positions of the departures that let job 0 into stations 2 and 3.
    freed2, freed3 = (lead - designs[:, 3:].T) * lanes + np.arange(lanes)
    d1 = d2 = d3 = np.zeros(lanes)
    for job, (s1, s2, s3) in enumerate(np.ascontiguousarray(services.transpose(1, 2, 0))):
        d1 = np.maximum(d1 + s1, second[job:].take(freed2))
        d2 = second[lead + job] = np.maximum(np.maximum(d2, d1) + s2, third[job:].take(freed3))
        d3 = third[lead + job] = np.maximum(d3, d2) + s3
    return _MEASURED / (third[-1] - third[-1 - _MEASURED])


def steady_state_throughput(design: Design) -> float:
    """From the Markov chain of (u, v): the jobs served at stations 1 and 2 but not at the next."""
    r1, r2, r3, b2, b3 = design
    width = b3 + 2
    u, v = np.divmod(np.arange((b2 + 2) * width), width)
    # v = b3 + 1 is a job blocked at station 2, where it holds a place.
    first = r1 * (u + (v > b3) <= b2)
    second = r2 * ((u > 0) & (v <= b3))
    third = r3 * (v > 0)
    # Inverse iteration on the generator. Fixing one state's probability instead would be
    # ill-conditioned, since a state can be as rare as 1e-40.
    shift = 1e-9
    bands = np.zeros((2 * width, u.size))
    diagonal = width - 1
    bands[diagonal] = first + second + third + shift
    bands[diagonal + width] -= first
    bands[0] -= second
    bands[diagonal - 1] -= third
    law = np.ones(u.size)
    for _ in range(2):
        law = scipy.linalg.solve_banded((width, diagonal), bands, law, check_finite=False)
    return float(law @ third / law.sum())
