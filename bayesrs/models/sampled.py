"""The means of any model, known by its MCMC draws."""

import math
from typing import Any

import jax
import numpy as np
from jax import Array

from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.events import EachGood, Event
from bayesrs.models.from_draws import BeliefFromDraws
from bayesrs.models.probability import probability
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.qmc import ERROR_MULTIPLE, Estimate


def _by_column(diagnostic: str, values: Floats, **options: Any) -> Floats:
    """One of ArviZ's diagnostics for values of shape (chains, draws, columns)."""
    import arviz
    import xarray

    data = xarray.Dataset({"x": (("chain", "draw", "column"), values)})
    with np.errstate(all="ignore"):
        return np.asarray(getattr(arviz, diagnostic)(data, **options)["x"])


class SampledBelief(BeliefFromDraws):
    """From an array of shape (chains, draws, k). No model updates it, so it serves in no run."""

    def __init__(self, chains: Floats) -> None:
        self.chains = chains
        self.loc, self.scale, self.df = self.draws.mean(axis=0), self.draws.std(axis=0), math.inf

    @property
    def draws(self) -> Floats:
        return self.chains.reshape(-1, self.chains.shape[2])

    def stderr(self, values: Floats) -> Floats:
        stderr = values.std(axis=0, ddof=1)
        if (varies := np.ptp(values, axis=0) > 0).any():
            standard = (values - values.mean(axis=0))[:, varies] / stderr[varies]
            chains = standard.reshape(*self.chains.shape[:2], -1)
            stderr[varies] /= np.sqrt(_by_column("ess", chains, method="mean"))
        return stderr

    def effective(self, draws: int) -> float:
        stderr = self.stderr(self.draws)
        held = (self.scale[stderr > 0] / stderr[stderr > 0]).min(
            initial=len(self.draws) ** 0.5
        ) ** 2
        return 1 / (1 / draws + 1 / held)

    def r_hat(self) -> Floats:
        halves = self.chains[:, : self.chains.shape[1] // 2 * 2]
        # ArviZ wants two chains, and a single one can at least be compared with itself.
        chains = self.chains if len(halves) > 1 else halves.reshape(2, -1, self.loc.size)
        return _by_column("rhat", chains, method="split")

    def share_of_own_draws(self, event: Event) -> Estimate:
        holds = event.holds(self.draws.T)
        value, error = self._share(np.atleast_2d(holds).T.astype(float))
        return Estimate(value.reshape(holds.shape[:-1]), error.reshape(holds.shape[:-1]))

    def pgs_mc(self, criterion: Criterion, draws: int, seed: int) -> tuple[Floats, Floats]:
        value, error = probability(self, EachGood(criterion, np.arange(self.loc.size)))
        return value, error / ERROR_MULTIPLE

    def draw(self, key: Array, count: int) -> Array:
        return jax.random.choice(key, self.draws, (count,))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.choice(self.draws, count, replace=count > len(self.draws))
