"""Skewed laws of a replication, each with mean 0 and variance 1."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from scipy import stats

from bayesrs.frequentist.noise import Noise

_SIZE = 2**18


@dataclasses.dataclass(frozen=True, eq=False)
class Resampled(Noise):
    values: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Resampled":
        return cls((values - values.mean()) / values.std())

    def outputs(self, means, sds, u, v):
        return means + sds * jnp.asarray(self.values)[(u * self.values.size).astype(int)]


@dataclasses.dataclass(frozen=True)
class Pareto(Noise):
    """Of index 3, whose skew is infinite."""

    def outputs(self, means, sds, u, v):
        return means + sds * ((1 - u) ** (-1 / 3) - 1.5) / 0.75**0.5


def queue(customers: int = 500, load: float = 0.9) -> Resampled:
    """The mean wait of so many customers of an M/M/1 queue that starts in its steady state."""
    rng = np.random.default_rng(0)
    wait = (rng.random(_SIZE) < load) * rng.exponential(1 / (1 - load), _SIZE)
    total = np.zeros(_SIZE)
    for _ in range(customers):
        total += wait
        wait = np.maximum(wait + rng.exponential(1, _SIZE) - rng.exponential(1 / load, _SIZE), 0)
    return Resampled.of(total)


def tabulated(law) -> Resampled:
    return Resampled.of(law.ppf((np.arange(_SIZE) + 0.5) / _SIZE))


def held_out() -> dict[str, Noise]:
    return {
        "M/M/1 waits": queue(),
        "Pareto": Pareto(),
        "gamma of shape 0.3": tabulated(stats.gamma(0.3)),
        "Weibull of shape 0.6": tabulated(stats.weibull_min(0.6)),
        "Poisson of mean 0.5": tabulated(stats.poisson(0.5)),
    }
