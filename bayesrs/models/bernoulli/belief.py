"""The belief that the rates are independent Beta."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logit
from jax.typing import ArrayLike
from scipy.special import betaincinv

from bayesrs.criteria.delta import FixedDelta
from bayesrs.models.belief import central
from bayesrs.models.bernoulli import probabilities
from bayesrs.models.bernoulli.law import BetaLaw
from bayesrs.models.capabilities import (
    HasCompiledPairwise,
    HasCompiledPGS,
    HasDirectEOC,
    HasDirectPGS,
    HasIndependentLaws,
)
from bayesrs.models.independent.belief import IndependentBelief
from bayesrs.models.independent.one_pgs import ACCURACY
from bayesrs.models.independent.pairwise import combine_misses
from bayesrs.numerics.arrays import AnyArray, Floats, namespace
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate

# Up to this many pairs of an alternative and a rival, direct integrals are quicker than compiling
# the route through a table.
_MOST_DIRECT_PAIRS = 1024


class Rates(NamedTuple):
    """Mean i is low + Beta(a[i], b[i]). When minimising, a counts the zeros and low is −1."""

    a: AnyArray
    b: AnyArray
    low: AnyArray | float

    @property
    def rate(self) -> AnyArray:
        """The mean of each Beta law."""
        return self.a / (self.a + self.b)

    @property
    def loc(self) -> AnyArray:
        return self.low + self.rate

    @property
    def scale(self) -> AnyArray:
        """The standard deviation of each Beta law."""
        return (self.a * self.b / (self.a + self.b + 1)) ** 0.5 / (self.a + self.b)

    @property
    def df(self) -> AnyArray:
        return namespace(self.a).full_like(self.a, np.inf)

    def log_odds_laws(self) -> BetaLaw:
        """Return the law of each rate's log odds. It is traced."""
        return BetaLaw.of(jnp.asarray(self.a), jnp.asarray(self.b))


class _RateLaws(NamedTuple):
    """These are the `Laws` of independent Beta rates. With one response there are no `floors`."""

    loc: Array
    scale: Array
    rate: Array
    log_odds: BetaLaw

    def expected(
        self,
        index: ArrayLike,
        function: Callable[[Array], Array],
        size: int | None,
        floors: AnyArray | None,
    ) -> Array:
        def of_log_odds(z: Array) -> Array:
            return function(jax.nn.sigmoid(z) - self.rate[index])

        return probabilities.expected(self.log_odds.only(index), of_log_odds, delta=0.0, size=size)

    def above(self, index: ArrayLike, x: Array, floors: AnyArray | None) -> Array:
        z = logit(jnp.clip(self.rate[index] + x, 0, 1))
        return 1 - self.log_odds.cdf(z[:, None])


class BetaBelief(
    Rates, HasIndependentLaws, HasDirectPGS, HasCompiledPGS, HasCompiledPairwise, HasDirectEOC
):
    """The rates are independent Beta, and every probability is by quadrature, to 1e-8.

    Allocation rules and Welch's product see normal laws of the same means and variances instead.
    """

    # Draws and intervals.

    def draw(self, key: Array, count: int) -> Array:
        return jax.random.beta(key, self.a, self.b, (count, self.a.size)) + self.low

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return np.asarray(self.low + rng.beta(self.a, self.b, (count, self.a.size)))

    def quantiles(self, level: float) -> AnyArray:
        return self.low + betaincinv(self.a, self.b, central(level)[:, None])

    # In compiled code.

    def laws(self) -> _RateLaws:
        return _RateLaws(
            loc=jnp.asarray(self.loc),
            scale=jnp.asarray(self.scale),
            rate=jnp.asarray(self.rate),
            log_odds=self.log_odds_laws(),
        )

    def certified_pgs(
        self, index: ArrayLike, delta: FixedDelta, confidence: ArrayLike, reported: bool = True
    ) -> Array:
        return probabilities.one_pgs(self.log_odds_laws(), index, delta)

    def eoc_against(self, threshold: ArrayLike) -> Array:
        return probabilities.eoc(self.log_odds_laws(), leader=jnp.argmax(self.loc))

    def pairwise_pgs(
        self, index: ArrayLike, delta: FixedDelta, floor: ArrayLike, method: str
    ) -> Array:
        if method == "welch":
            return self._as_normal().pairwise_pgs(index, delta, floor, method)
        laws = self.log_odds_laws()

        def miss_against(rival: Array) -> Array:
            pair = laws.only(jnp.append(index, rival))
            return 1 - probabilities.one_pgs(pair, 0, delta)

        return combine_misses(
            miss_against, self.loc, index, floor=floor, method=method, block_size=1
        )

    def welch_ceiling(self, delta: FixedDelta) -> Array:
        return self._as_normal().welch_ceiling(delta)

    def _as_normal(self) -> IndependentBelief:
        return IndependentBelief(self.loc, self.scale, self.df)

    # From Python.

    def pgs(self, delta: float, indices: Sequence[int], tolerance: float | None = None) -> Estimate:
        values = self._pgs_with_margins(indices, np.zeros(self.a.size), delta)
        return Estimate(values, np.full_like(values, ACCURACY))

    def subset_pgs(self, members: list[int], delta: float, tolerance: float | None) -> Estimate:
        """A member is good just when the best member comes within δ of every outsider."""
        is_member = np.isin(np.arange(self.a.size), members)
        margins = np.where(is_member, 0.0, delta)
        chances = self._pgs_with_margins(members, margins, delta=0.0)
        return Estimate(chances.sum(), error=np.zeros(()))

    def _pgs_with_margins(self, indices: Sequence[int], margins: Floats, delta: float) -> Floats:
        """Return P(W_i + δ + margins[j] > W_j for all j ≠ i) for each i of these indices."""
        k = self.a.size
        if len(indices) <= 2 or len(indices) * k <= _MOST_DIRECT_PAIRS:
            return np.array([_one_pgs(self, int(index), margins + delta) for index in indices])
        is_wanted = np.isin(np.arange(k), indices)
        return np.asarray(_every_pgs(self, is_wanted, margins, delta))[indices]


@compiled
def _one_pgs(rates: Rates, index: int, margins: Array) -> Array:
    return probabilities.one_pgs(rates.log_odds_laws(), index, margins)


@compiled
def _every_pgs(rates: Rates, is_wanted: Array, margins: Array, delta: float) -> Array:
    return probabilities.every_pgs(rates.log_odds_laws(), is_wanted, margins, delta)
