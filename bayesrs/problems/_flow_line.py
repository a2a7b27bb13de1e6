"""This is the three-station flow line of Ni, Ciocan, Henderson and Hunter (2017).

An alternative (r1, r2, r3, b2, b3) gives the exponential service rates, and the places at
stations 2 and 3, the one in service included. A finished job blocks its station until the next
has room. The output is the throughput over 50 jobs, after 2,000 to warm up.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.problems._problem import Problem

Design = tuple[int, int, int, int, int]

_WARM_UP = 2000
_MEASURED = 50
# So many replications run side by side, which hides NumPy's overhead and takes 50 MB.
_LANES = 1024


def flow_line(rate: int = 20, buffer: int = 20) -> Problem:
    """Maximise throughput over whole r1 + r2 + r3 = `rate` and b2 + b3 = `buffer`.

    The defaults give 3,249 alternatives. `means` holds the steady-state throughputs. The
    simulated output is 50 over a random duration, so its own mean is about 2% higher.
    """
    rate = _checks.whole("rate", rate, least=3)
    buffer = _checks.whole("buffer", buffer, least=2)
    designs = [
        (r1, r2, rate - r1 - r2, b2, buffer - b2)
        for r1 in range(1, rate - 1)
        for r2 in range(1, rate - r1)
        for b2 in range(1, buffer)
    ]
    return Problem(
        name="flow line",
        simulate=simulate,
        alternatives=designs,
        goal="max",
        delta=0.1,
        exact_mean=steady_state_throughput,
        simulate_batch=simulate_batch,
    )


def simulate(design: Design, rng: np.random.Generator) -> float:
    """Return the throughput of one replication."""
    r1, r2, r3, b2, b3 = design
    services = rng.standard_exponential((_WARM_UP + _MEASURED, 3)) / [r1, r2, r3]

    # Job n can enter a station with b places once job n − b has left it. Each list of departure
    # times is led by b zeros, so that entry n is that time.
    departures2 = [0.0] * b2
    departures3 = [0.0] * b3
    # These are the times at which the latest job left each station.
    left1 = left2 = left3 = 0.0
    for job, (service1, service2, service3) in enumerate(services.tolist()):
        left1 = max(left1 + service1, departures2[job])
        left2 = max(max(left2, left1) + service2, departures3[job])
        left3 = max(left3, left2) + service3
        departures2.append(left2)
        departures3.append(left3)
    return _MEASURED / (departures3[-1] - departures3[-1 - _MEASURED])


def simulate_batch(designs: Sequence[Design], rngs: Sequence[np.random.Generator]) -> Floats:
    """Return the very outputs of `simulate`, for many replications at once."""
    outputs = []
    for start in range(0, len(designs), _LANES):
        part = slice(start, start + _LANES)
        outputs.append(_simulate_side_by_side(np.array(designs[part]), rngs[part]))
    return np.concatenate(outputs)


def _simulate_side_by_side(designs: Integers, rngs: Sequence[np.random.Generator]) -> Floats:
    """Follow the recursion of `simulate`, with a lane of every array for each replication."""
    jobs = _WARM_UP + _MEASURED
    lanes = len(designs)
    rates = designs[:, :3]
    places = designs[:, 3:]
    by_lane = np.stack([rng.standard_exponential((jobs, 3)) for rng in rngs]) / rates[:, None, :]
    # The services are indexed by job, station and lane.
    services = np.ascontiguousarray(by_lane.transpose(1, 2, 0))

    leading_zeros = places.max()
    departures2 = np.zeros((leading_zeros + jobs, lanes))
    departures3 = np.zeros((leading_zeros + jobs, lanes))
    # These are the flat positions of the departures that let job 0 into stations 2 and 3.
    admitting2, admitting3 = (leading_zeros - places.T) * lanes + np.arange(lanes)

    left1 = left2 = left3 = np.zeros(lanes)
    for job, (service1, service2, service3) in enumerate(services):
        left1 = np.maximum(left1 + service1, departures2[job:].take(admitting2))
        left2 = np.maximum(np.maximum(left2, left1) + service2, departures3[job:].take(admitting3))
        left3 = np.maximum(left3, left2) + service3
        departures2[leading_zeros + job] = left2
        departures3[leading_zeros + job] = left3
    return _MEASURED / (departures3[-1] - departures3[-1 - _MEASURED])


def steady_state_throughput(design: Design) -> float:
    """Return the long-run throughput, from the stationary law of a Markov chain.

    Its state (u, v) counts the jobs that stations 1 and 2 have served, but the next has not.
    """
    r1, r2, r3, b2, b3 = design
    values_of_u = b2 + 2
    values_of_v = b3 + 2
    u, v = np.divmod(np.arange(values_of_u * values_of_v), values_of_v)

    # A job that is blocked at station 2 still holds a place there.
    is_blocked2 = v > b3
    rate1 = np.where(u + is_blocked2 <= b2, r1, 0)
    rate2 = np.where((u > 0) & ~is_blocked2, r2, 0)
    rate3 = np.where(v > 0, r3, 0)

    # The matrix is a small shift less the transposed generator, stored by its diagonals. A service
    # at station 1 raises the state's number by `below`, one at station 2 lowers it by `above`, and
    # one at station 3 lowers it by 1.
    shift = 1e-9
    below = values_of_v
    above = values_of_v - 1
    bands = np.zeros((above + 1 + below, u.size))
    bands[above] = rate1 + rate2 + rate3 + shift
    bands[above + below] -= rate1
    bands[0] -= rate2
    bands[above - 1] -= rate3

    # Inverse iteration finds the law. Fixing one state's probability instead would be
    # ill-conditioned, since a state can be as rare as 1e-40.
    law = np.ones(u.size)
    for _ in range(2):
        law = scipy.linalg.solve_banded((below, above), bands, law, check_finite=False)
    return float(law @ rate3 / law.sum())
