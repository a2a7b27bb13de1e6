"""Beliefs whose quantities come from counting draws."""

import abc
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import good_in, is_good
from bayesrs.criteria.events import Event
from bayesrs.criteria.ranking_events import EachGood
from bayesrs.models.capabilities import (
    HasDirectPGS,
    HasMonteCarloPGS,
    HasOnlyDraws,
    HasPairwisePGS,
    Pairwise,
)
from bayesrs.models.probability import probability
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.qmc import ERROR_MULTIPLE, Estimate


class BeliefFromDraws(HasDirectPGS, HasPairwisePGS, HasMonteCarloPGS):
    """The error is set by the draws held, so no tolerance applies unless the user gives one."""

    tolerance = pgs_tolerance = subset_tolerance = 1.0

    held_draws: Any
    """A row per draw."""

    @abc.abstractmethod
    def stderr(self, values: Floats) -> Floats:
        """Of the mean of each column, which has a value for each draw."""

    def fixed_draws(self, count: int) -> Floats:
        return self.held_draws

    def _good(self, delta: float) -> Floats:
        """Kept for the last δ, since a search tries many subsets."""
        kept = vars(self).get("_last_good")
        if kept is None or kept[0] != delta:
            kept = self._last_good = delta, good_in(self.held_draws, delta)
        return kept[1]

    def _share(self, events: Floats) -> Estimate:
        # An event never seen still gets the error of one draw.
        stderr = np.maximum(self.stderr(events), 1 / len(events))
        return Estimate(events.mean(axis=0), ERROR_MULTIPLE * stderr)

    def pgs(self, delta: float, indices: Sequence[int], tolerance: float | None) -> Estimate:
        events = self._good(delta)[:, indices]
        # Standard errors can be dear, and any probability is within 1 of the truth.
        return Estimate(events.mean(axis=0), 1.0) if tolerance == 1 else self._share(events)

    def pairwise(self, delta: float, indices: range, method: str) -> Pairwise:
        def value(index: int) -> float:
            beaten = ~is_good(self.held_draws[:, [index]], self.held_draws, delta)
            misses = beaten.mean(axis=0)
            if not delta:
                misses += (self.held_draws == self.held_draws[:, [index]]).mean(axis=0) / 2
            misses[index] = 0
            return (1 - misses).prod() if method == "welch" else max(1 - misses.sum(), 0)

        return Pairwise(np.array(list(map(value, indices))), is_bound=False)

    def subset_pgs(self, members: list[int], delta: float, tolerance: float | None) -> Estimate:
        covered = self._good(delta)[:, members].sum(axis=1, keepdims=True)
        return Estimate(*np.ravel(self._share(np.minimum(covered, 1))))


def _by_column(diagnostic: str, values: Floats, method: str) -> Floats:
    """One of ArviZ's diagnostics for values of shape (chains, draws, columns)."""
    import arviz
    import xarray

    diagnose = {"ess": arviz.ess, "rhat": arviz.rhat}[diagnostic]
    data = xarray.Dataset({"x": (("chain", "draw", "column"), values)})
    with np.errstate(all="ignore"):
        return np.asarray(diagnose(data, method=method)["x"])


class SampledBelief(BeliefFromDraws, HasOnlyDraws):
    """From an array of shape (chains, draws, k). No model updates it, so it serves in no run."""

    def __init__(self, chains: Floats) -> None:
        self.chains, self.held_draws = chains, chains.reshape(-1, chains.shape[2])
        self.loc, self.scale, self.df = (
            self.held_draws.mean(axis=0),
            self.held_draws.std(axis=0),
            np.inf,
        )

    def stderr(self, values: Floats) -> Floats:
        stderr = values.std(axis=0, ddof=1)
        if (varies := np.ptp(values, axis=0) > 0).any():
            standard = (values - values.mean(axis=0))[:, varies] / stderr[varies]
            chains = standard.reshape(*self.chains.shape[:2], -1)
            stderr[varies] /= np.sqrt(_by_column("ess", chains, method="mean"))
        return stderr

    def effective_draws(self, draws: int) -> float:
        stderr = self.stderr(self.held_draws)
        worth = (self.scale[stderr > 0] / stderr[stderr > 0]) ** 2
        held = worth.min(initial=len(self.held_draws))
        return 1 / (1 / draws + 1 / held)

    def r_hat(self) -> Floats:
        halves = self.chains[:, : self.chains.shape[1] // 2 * 2]
        # ArviZ wants two chains, and a single one can at least be compared with itself.
        chains = self.chains if len(halves) > 1 else halves.reshape(2, -1, self.loc.size)
        return _by_column("rhat", chains, method="split")

    def share_of_draws(self, event: Event) -> Estimate:
        holds = event.holds(self.held_draws.T)
        value, error = self._share(np.atleast_2d(holds).T.astype(float))
        return Estimate(value.reshape(holds.shape[:-1]), error.reshape(holds.shape[:-1]))

    def pgs_mc(self, criterion: BoundCriterion, draws: int, seed: int) -> tuple[Floats, Floats]:
        value, error = probability(self, EachGood(criterion, np.arange(self.loc.size)))
        return value, error / ERROR_MULTIPLE

    def draw(self, key: Array, count: int) -> Array:
        return jax.random.choice(key, self.held_draws, (count,))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.choice(self.held_draws, count, replace=count > len(self.held_draws))
