"""Independent Beta rates."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logit
from jax.typing import ArrayLike
from scipy.special import betaincinv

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
from bayesrs.models.independent.pairwise import against_each
from bayesrs.numerics.arrays import AnyArray, Floats, namespace
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate

# Up to this many factors in all, integrating each PGS directly is quicker than compiling more.
_DIRECT_WORK = 1024


class Rates(NamedTuple):
    """Mean i is low + Beta(a[i], b[i]). When minimising, a counts the zeros and low is −1."""

    a: AnyArray
    b: AnyArray
    low: AnyArray

    @property
    def rate(self) -> AnyArray:
        return self.a / (self.a + self.b)

    @property
    def loc(self) -> AnyArray:
        return self.low + self.rate

    @property
    def scale(self) -> AnyArray:
        return (self.a * self.b / (self.a + self.b + 1)) ** 0.5 / (self.a + self.b)

    @property
    def df(self) -> AnyArray:
        return namespace(self.a).full_like(self.a, np.inf)


class _Laws(NamedTuple):
    loc: Array
    scale: Array
    rate: Array
    law: BetaLaw

    def expected(
        self, index: ArrayLike, function: Callable[[Array], Array], size: int | None, floors: None
    ) -> Array:
        def of_odds(z: Array) -> Array:
            return function(jax.nn.sigmoid(z) - self.rate[index])

        return probabilities.expected(self.law.only(index), of_odds, 0.0, size)

    def above(self, index: ArrayLike, x: Array, floors: None) -> Array:
        return 1 - self.law.cdf(logit(jnp.clip(self.rate[index] + x, 0, 1))[:, None])


class BetaBelief(
    Rates, HasIndependentLaws, HasDirectPGS, HasCompiledPGS, HasCompiledPairwise, HasDirectEOC
):
    """Every probability is by quadrature, to 1e-8. Allocation rules see normal laws instead."""

    @property
    def _law(self) -> BetaLaw:
        return BetaLaw.of(self.a, self.b)

    @property
    def _as_normal(self) -> IndependentBelief:
        return IndependentBelief(self.loc, self.scale, self.df)

    def laws(self) -> _Laws:
        return _Laws(self.loc, self.scale, self.rate, self._law)

    def certified_pgs(
        self, index: ArrayLike, delta: ArrayLike, confidence: ArrayLike, reported: bool = True
    ) -> Array:
        return probabilities.beats(self._law, index, delta)

    def eoc_against(self, threshold: ArrayLike) -> Array:
        return probabilities.eoc(self._law, self.loc.argmax())

    def pairwise_pgs(self, index: Any, delta: ArrayLike, floor: Any, method: str) -> Array:
        if method == "welch":
            return self._as_normal.pairwise_pgs(index, delta, floor, method)
        law = self._law

        def miss(rival: Array) -> Array:
            return 1 - probabilities.beats(law.only(jnp.append(index, rival)), 0, delta)

        return against_each(miss, self.loc, index, floor, method, block=1)

    def welch_ceiling(self, delta: ArrayLike) -> Array:
        return self._as_normal.welch_ceiling(delta)

    def draw(self, key: Array, count: int) -> Array:
        return self.low + jax.random.beta(key, self.a, self.b, (count, self.a.size))

    def _beats(self, indices: Sequence[int], margins: Floats, delta: float) -> Floats:
        if len(indices) <= 2 or len(indices) * self.a.size <= _DIRECT_WORK:
            return np.array([_directly(self, int(i), margins + delta) for i in indices])
        wanted = np.isin(np.arange(self.a.size), indices)
        return np.asarray(_together(self, wanted, margins, delta))[indices]

    def pgs(self, delta: float, indices: Sequence[int], tolerance: Any = None) -> Estimate:
        values = self._beats(indices, np.zeros(self.a.size), delta)
        return Estimate(values, np.full_like(values, ACCURACY))

    def subset_pgs(self, members: list[int], delta: float, tolerance: float | None) -> Estimate:
        # A member is good just when the best member comes within δ of every outsider.
        margins = np.where(np.isin(np.arange(self.a.size), members), 0.0, delta)
        return Estimate(self._beats(members, margins, 0.0).sum(), 0.0)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self.low + rng.beta(self.a, self.b, (count, self.a.size))

    def quantiles(self, level: float) -> Any:
        return self.low + betaincinv(self.a, self.b, central(level)[:, None])


@compiled
def _directly(belief: BetaBelief, index: int, margins: Array) -> Array:
    return probabilities.beats(belief._law, index, margins)


@compiled
def _together(belief: BetaBelief, wanted: Array, margins: Array, delta: float) -> Array:
    return probabilities.each_beats(belief._law, wanted, margins, delta)
