"""Beliefs whose probabilities come from counting a fixed set of draws."""

import abc
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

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

if TYPE_CHECKING:
    import xarray

# Any probability is within 1 of the truth, so this tolerance is always met.
_NO_TOLERANCE = 1.0


class _GoodInDraws(NamedTuple):
    """This holds the result of `good_in` with the δ that it is for."""

    delta: float
    table: Floats


class BeliefFromDraws(HasDirectPGS, HasPairwisePGS, HasMonteCarloPGS):
    """This belief holds draws, and gives a probability as the share of them in which it is true.

    The error is set by the draws held, so no tolerance applies unless the user gives one.
    """

    tolerance = _NO_TOLERANCE
    pgs_tolerance = _NO_TOLERANCE
    subset_tolerance = _NO_TOLERANCE
    _last_good: _GoodInDraws | None = None

    @property
    @abc.abstractmethod
    def held_draws(self) -> Floats:
        """The draws of the means, a row each."""

    @abc.abstractmethod
    def stderr(self, values: Floats) -> Floats:
        """Return the standard error of the mean of each column, which has a value for each draw."""

    def fixed_draws(self, count: int) -> Floats:
        return self.held_draws

    def pgs(self, delta: float, indices: Sequence[int], tolerance: float | None) -> Estimate:
        good = self._good_in_draws(delta)[:, indices]
        if tolerance == _NO_TOLERANCE:
            # Standard errors can be costly, and none is needed here.
            return Estimate(good.mean(axis=0), error=np.array(_NO_TOLERANCE))
        return self._estimated_chances(good)

    def subset_pgs(self, members: list[int], delta: float, tolerance: float | None) -> Estimate:
        good_members = self._good_in_draws(delta)[:, members].sum(axis=1, keepdims=True)
        value, error = self._estimated_chances(np.minimum(good_members, 1))
        return Estimate(value[0], error[0])

    def pairwise(self, delta: float, indices: range, method: str) -> Pairwise:
        """The means may be dependent, so Bonferroni's bound stands in for Slepian's."""
        values = []
        for index in indices:
            misses = self._misses(index, delta)
            values.append((1 - misses).prod() if method == "welch" else max(1 - misses.sum(), 0))
        return Pairwise(np.array(values), is_bound=False)

    def _misses(self, index: int, delta: float) -> Floats:
        """Return the share of draws in which each rival makes this alternative bad."""
        candidate = self.held_draws[:, [index]]
        is_beaten = ~is_good(candidate, self.held_draws, delta)
        misses = np.asarray(is_beaten.mean(axis=0))
        if delta == 0:
            # A tie counts as half a miss.
            misses += (self.held_draws == candidate).mean(axis=0) / 2
        misses[index] = 0
        return misses

    def _good_in_draws(self, delta: float) -> Floats:
        """Return `good_in` the draws. It is kept for the last δ, as a search tries many subsets."""
        if self._last_good is None or self._last_good.delta != delta:
            self._last_good = _GoodInDraws(delta, np.asarray(good_in(self.held_draws, delta)))
        return self._last_good.table

    def _estimated_chances(self, indicators: Floats) -> Estimate:
        """Return the chance of each event, from a column that is 1 in the draws where it holds."""
        # An event that was never seen still gets the error of one draw.
        stderr = np.maximum(self.stderr(indicators), 1 / len(indicators))
        return Estimate(indicators.mean(axis=0), ERROR_MULTIPLE * stderr)


class SampledBelief(BeliefFromDraws, HasOnlyDraws):
    """A SampledBelief holds MCMC draws of the shape (chains, draws, k).

    No model updates it, so it serves in no run.
    """

    loc: Floats
    scale: Floats
    df: Floats

    def __init__(self, chains: Floats) -> None:
        self.chains = chains
        self.loc = self.held_draws.mean(axis=0)
        self.scale = self.held_draws.std(axis=0)
        self.df = np.full(self.loc.size, np.inf)

    @functools.cached_property
    def held_draws(self) -> Floats:
        k = self.chains.shape[2]
        return self.chains.reshape(-1, k)

    def stderr(self, values: Floats) -> Floats:
        """It is the sd over the root of the effective sample size, as the draws are dependent."""
        stderr = values.std(axis=0, ddof=1)
        varies = np.ptp(values, axis=0) > 0
        if varies.any():
            standardised = (values - values.mean(axis=0))[:, varies] / stderr[varies]
            chain_count, draws_per_chain, _ = self.chains.shape
            by_chain = standardised.reshape(chain_count, draws_per_chain, -1)
            stderr[varies] /= np.sqrt(_effective_sample_sizes(by_chain))
        return stderr

    def effective_draws(self, count: int) -> float:
        """A sample is drawn from the held draws, so its error adds to theirs."""
        stderr = self.stderr(self.held_draws)
        varies = stderr > 0
        effective_sizes = (self.scale[varies] / stderr[varies]) ** 2
        smallest = effective_sizes.min(initial=len(self.held_draws))
        return 1 / (1 / count + 1 / smallest)

    def r_hat(self) -> Floats:
        """Return each mean's split R-hat, which is near 1 if the chains agree."""
        chain_count, draws_per_chain, k = self.chains.shape
        if chain_count > 1:
            return _split_r_hats(self.chains)
        # ArviZ wants two chains, and the halves of a single one can at least be compared.
        even_length = draws_per_chain // 2 * 2
        return _split_r_hats(self.chains[:, :even_length].reshape(2, -1, k))

    def share_of_draws(self, event: Event) -> Estimate:
        holds = event.holds(self.held_draws.T)
        value, error = self._estimated_chances(np.atleast_2d(holds).T.astype(float))
        shape = holds.shape[:-1]
        return Estimate(value.reshape(shape), error.reshape(shape))

    def pgs_mc(self, criterion: BoundCriterion, draws: int, seed: int) -> tuple[Floats, Floats]:
        value, error = probability(self, EachGood(criterion, np.arange(self.loc.size)))
        return np.asarray(value), np.asarray(error) / ERROR_MULTIPLE

    def draw(self, key: Array, count: int) -> Array:
        return jax.random.choice(key, self.held_draws, (count,))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.choice(self.held_draws, count, replace=count > len(self.held_draws))


# These take values of the shape (chains, draws, columns). ArviZ is imported only when it is needed,
# so that importing bayesrs stays light.


def _effective_sample_sizes(values: Floats) -> Floats:
    import arviz

    with np.errstate(all="ignore"):
        return np.asarray(arviz.ess(_as_dataset(values), method="mean")["x"])


def _split_r_hats(values: Floats) -> Floats:
    import arviz

    with np.errstate(all="ignore"):
        return np.asarray(arviz.rhat(_as_dataset(values), method="split")["x"])


def _as_dataset(values: Floats) -> "xarray.Dataset":
    import xarray

    return xarray.Dataset({"x": (("chain", "draw", "column"), values)})
