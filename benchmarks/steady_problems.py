"""Systems that start empty or far from their level, with exact long-run means.

Problems like those in `TUNED` were in view while the pilot was made; `KEPT_ASIDE` were not.
"""

import heapq
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import signal


class Problem(NamedTuple):
    """Ten designs, of which the one with the least mean is best."""

    simulate: Callable
    designs: list
    mean: Callable
    delta: float

    @property
    def means(self) -> np.ndarray:
        return np.array([self.mean(design) for design in self.designs])


def lindley(services: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The waits at one server, where `gaps[i]` lies between customers i and i + 1."""
    walk = np.append(0, np.cumsum(services[:-1] - gaps))
    return walk - np.minimum.accumulate(walk)


def mm1(rate, rng, length):
    """The waits of an M/M/1 queue with arrivals at rate 1, and 45 for each unit of service rate."""
    return lindley(rng.exponential(1 / rate, length), rng.exponential(1, length - 1)) + 45 * rate


def mm1_mean(rate):
    return 1 / (rate * (rate - 1)) + 45 * rate


def long_waits(rate, rng, length):
    """Whether each customer of that queue waits more than 10, and 0.5 for each unit of rate."""
    return (mm1(rate, rng, length) - 45 * rate > 10) + 0.5 * rate


def long_waits_mean(rate):
    return math.exp(-10 * (rate - 1)) / rate + 0.5 * rate


def ar1(design, rng, length):
    """An AR(1) with an sd of 3, which starts `start` away from its mean."""
    mean, phi, start = design
    noise = rng.normal(0, 3 * math.sqrt(1 - phi**2), length)
    noise[0] = start
    return mean + signal.lfilter([1], [1, -phi], noise)


def noisy_ar1(design, rng, length):
    """The same, seen through independent noise with an sd of 10."""
    return ar1(design, rng, length) + rng.normal(0, 10, length)


def erlang_wait(servers: int, load: float) -> float:
    """The mean wait in an M/M/c queue whose services have mean 1, by Erlang's C formula."""
    offered = servers * load
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = offered * blocked / (count + offered * blocked)
    return blocked / (1 - load * (1 - blocked)) / (servers - offered)


def mmc(servers, rng, length):
    """The waits of an M/M/c queue with arrivals at rate 9.5, and 0.1 for each server."""
    arrivals = np.cumsum(rng.exponential(1 / 9.5, length)).tolist()
    free_at = [0.0] * servers
    waits = []
    for arrival, service in zip(arrivals, rng.exponential(1, length).tolist(), strict=True):
        start = max(arrival, free_at[0])
        heapq.heapreplace(free_at, start + service)
        waits.append(start - arrival)
    return np.array(waits) + 0.1 * servers


def mmc_mean(servers):
    return erlang_wait(servers, 9.5 / servers) + 0.1 * servers


def tandem(rates, rng, length):
    """The time that each job spends in a line of M/M/1 stations, and 20 for each unit of rate."""
    arrivals = times = np.cumsum(rng.exponential(1, length))
    for rate in rates:
        services = rng.exponential(1 / rate, length)
        times = times + lindley(services, np.diff(times)) + services
    return times - arrivals + 20 * sum(rates)


def tandem_mean(rates):
    return sum(1 / (rate - 1) + 20 * rate for rate in rates)


def queue_size(rate, rng, length):
    """The jobs in an M/M/1 queue at every change up to a time, and 25 for each unit of rate."""
    # These arrivals reach beyond the length, where `select` stops reading.
    arrivals = np.cumsum(rng.exponential(1, int(1.2 * length) + 100))
    services = rng.exponential(1 / rate, arrivals.size)
    departures = arrivals + lindley(services, np.diff(arrivals)) + services
    times = np.concatenate([[0], arrivals, departures])
    steps = np.repeat([0, 1, -1], [1, arrivals.size, arrivals.size])
    order = np.argsort(times, kind="stable")
    return {"time": times[order], "cost": np.cumsum(steps[order]) + 25 * rate}


def queue_size_mean(rate):
    return 1 / (rate - 1) + 25 * rate


def first_of(design):
    return design[0]


RATES = [1.05, 1.1, 1.15, 1.2, 1.25, 1.3, 1.4, 1.5, 1.75, 2.0]
# The best starts far above its mean, and its rivals, which are just too far behind, far below.
FAR_STARTS = [(0.0, 0.99, 100.0)] + [(0.26 + 0.1 * i, (0.9, 0.99)[i % 2], -100.0) for i in range(9)]
HIDDEN_STARTS = [(0.0, 0.995, 20.0)] + [(0.51 + 0.2 * i, 0.995, -20.0) for i in range(9)]
LINES = [
    (1.05, 1.25, 1.25),
    (1.1, 1.2, 1.3),
    (1.15, 1.15, 1.15),
    (1.22, 1.22, 1.22),
    (1.3, 1.3, 1.3),
    (1.2, 1.2, 1.4),
    (1.12, 1.25, 1.25),
    (1.4, 1.4, 1.4),
    (1.25, 1.5, 1.2),
    (2.0, 1.2, 1.2),
]

TUNED = {
    "M/M/1 waits": Problem(mm1, RATES, mm1_mean, 0.5),
    "AR(1), far start": Problem(ar1, FAR_STARTS, first_of, 0.25),
    "M/M/1 size over time": Problem(queue_size, RATES, queue_size_mean, 0.2),
}
KEPT_ASIDE = {
    "M/M/c waits": Problem(mmc, list(range(10, 20)), mmc_mean, 0.02),
    "tandem line": Problem(tandem, LINES, tandem_mean, 0.5),
    "M/M/1 share who wait long": Problem(long_waits, RATES, long_waits_mean, 0.01),
    "AR(1) under noise": Problem(noisy_ar1, HIDDEN_STARTS, first_of, 0.5),
}
PROBLEMS = TUNED | KEPT_ASIDE


def mser5(series: np.ndarray) -> int:
    """White's (1997) rule: the deletion, at most half, that minimises the mean's standard error."""
    backwards = series[: series.size // 5 * 5].reshape(-1, 5).mean(axis=1)[::-1]
    centred = backwards - backwards.mean()
    kept = np.arange(1, centred.size + 1)
    errors = ((centred**2).cumsum() - centred.cumsum() ** 2 / kept) / kept**2
    return 5 * int(errors[::-1][: 1 + centred.size // 2].argmin())
