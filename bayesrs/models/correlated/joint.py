"""Multivariate t means, as after complete rounds."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.delta import FixedDelta
from bayesrs.models.capabilities import HasCompiledPairwise, Pairwise
from bayesrs.models.correlated import differences, one_factor
from bayesrs.models.correlated.belief import CorrelatedBelief
from bayesrs.models.correlated.draws import ChiSource, DrawMap
from bayesrs.models.correlated.parameters import Joint
from bayesrs.models.independent.belief import PADDING
from bayesrs.models.independent.one_pgs import ACCURACY
from bayesrs.numerics import linalg, normal, orthant, qmc
from bayesrs.numerics.arrays import AnyArray, Floats, namespace, padded_size
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate, Settled, Within
from bayesrs.numerics.student_t import StudentT

# Rivals whose chances of winning add up to less than this are left out.
_NEGLIGIBLE = 2e-7
# A looser tolerance than this is met sooner by sampling than by quadrature.
_QUADRATURE_BELOW = 5e-4
# Up to this many alternatives, a PGS needs no sampling.
_EXACT_UP_TO = 3
# Beyond this many, a PGS that is asked for from Python is spread over threads.
_THREADED_BEYOND = 16
# From this many, draws are correlated in float32 where that is safe.
_FLOAT32_FROM = 256


class _Bracket(NamedTuple):
    """A PGS lies between two bounds that need only pairs.

    Attributes:
        floor: Bonferroni's bound.
        ceiling: The chance of beating the strongest rival.
    """

    floor: AnyArray
    ceiling: AnyArray

    def tighten(self, estimate: Estimate) -> Estimate:
        """Return the estimate within the bounds, with an error no larger than their distance."""
        xp = namespace(self.floor)
        error = xp.minimum(estimate.error + _NEGLIGIBLE, self.ceiling - self.floor + ACCURACY)
        return Estimate(xp.clip(estimate.value, self.floor, self.ceiling), error)


class _Orthant(NamedTuple):
    """An alternative is good when a standard t vector with this correlation is below the limits."""

    limits: Array
    correlation: Array
    bracket: _Bracket


class JointBelief(Joint, CorrelatedBelief, HasCompiledPairwise):
    """The means are multivariate t.

    A PGS is in closed form for k = 2, and by quadrature for k = 3 or one common factor. Otherwise
    it is by Genz's sequential conditioning.
    """

    @functools.cached_property
    def padded(self) -> Self:
        k = self.loc.size
        extra = 0 if k <= _EXACT_UP_TO else padded_size(k) - k
        loc = np.append(self.loc, np.full(extra, PADDING.loc))
        return self._replace(loc=loc, matrix=np.pad(self.matrix, (0, extra)))

    def shifted(self, shift: Floats) -> Self:
        return self._replace(loc=self.loc - self.loc.max() + shift)

    # Draws.

    @property
    def dimensions(self) -> int:
        return self.loc.size + 1

    @property
    def is_symmetric(self) -> bool:
        return True

    def root(self) -> AnyArray:
        return linalg.root(self.matrix)

    def deviation_map(self, root: AnyArray | None = None) -> DrawMap:
        root64 = jnp.asarray(self.root() if root is None else root)
        # Float32 takes half the time, and will do unless it could blur a pair's difference.
        root32 = root64.astype(jnp.float32)
        scales = differences.pair_scales(self.matrix)
        could_blur = ((scales > 0) & (scales < 1e-3 * self.scale.max())).any()

        def correlated(z: Array) -> Array:
            def in_float64() -> Array:
                return root64 @ z.astype(float)

            def in_float32() -> Array:
                return (root32 @ z).astype(float)

            if len(z) < _FLOAT32_FROM:
                return in_float64()
            return lax.cond(could_blur, in_float64, in_float32)

        def draw(uniforms: Array, chi_source: ChiSource) -> tuple[Array, Array]:
            z = lax.optimization_barrier(normal.quantile(uniforms))
            chi, weights = chi_source(uniforms[0], self.df, 0)
            return correlated(z[1:]) / chi, weights

        return draw

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        df = np.minimum(self.df, 1e20)
        z = rng.standard_normal((count, self.loc.size))
        deviations = z @ np.asarray(self.root()).T
        deviations /= np.sqrt(rng.chisquare(df, (count, 1)) / df)

        first_twin = differences.first_twin(self.matrix)
        later_twins = np.flatnonzero(first_twin != np.arange(first_twin.size))
        deviations[:, later_twins] = deviations[:, first_twin[later_twins]]
        return np.asarray(self.loc + deviations)

    # The probability of good selection.

    def beats_rivals(
        self, index: ArrayLike, delta: FixedDelta, points: qmc.Points, settled: Settled
    ) -> Estimate:
        limits, correlation, bracket = _orthant_of(self, index, delta)
        df = jnp.asarray(self.df)
        if limits.size == 2:
            return Estimate(bracket.ceiling, np.array(ACCURACY))
        if limits.size == 3:
            rivals = (index + jnp.arange(1, 3)) % 3
            value = orthant.bivariate(limits[rivals], correlation[rivals[0], rivals[1]], df)
            return Estimate(value, np.array(ACCURACY))

        def settled_in_bracket(estimate: Estimate) -> Array:
            return settled(bracket.tighten(estimate))

        integrand = orthant.conditioning(limits, correlation, df)
        return bracket.tighten(qmc.average(integrand, points, settled_in_bracket))

    def pgs(self, delta: float, indices: Sequence[int], tolerance: float | None) -> Estimate:
        tolerance = tolerance or self.pgs_tolerance
        if self.loc.size > _EXACT_UP_TO and tolerance < _QUADRATURE_BELOW:
            by_quadrature = one_factor.pgs(self, delta, indices, tolerance)
            if by_quadrature is not None:
                return by_quadrature
        return super().pgs(delta, indices, tolerance)

    def pgs_of_one(self, index: int, delta: float, tolerance: float) -> Estimate:
        if self.loc.size <= _EXACT_UP_TO:
            # The closed forms need no points, and making them imports much of SciPy.
            return compiled(JointBelief.traced_pgs)(self, index, delta, None, Within(tolerance))
        if self.loc.size <= _THREADED_BEYOND:
            return super().pgs_of_one(index, delta, tolerance)
        return self._pgs_on_threads(index, delta, tolerance)

    def _pgs_on_threads(self, index: int, delta: float, tolerance: float) -> Estimate:
        (limits, correlation, bracket), tie_share = _orthant_and_tie_share(self, index, delta)
        bracket, tie_share = jax.device_get((bracket, tie_share))
        points = jax.device_put(self.points().shifted(index))

        def block_sums(first: int, stop: int) -> qmc.Sums:
            return _block_sums(limits, correlation, self.df, points, first, stop, one_thread=True)

        def settled(estimate: Estimate) -> Array:
            return bracket.tighten(estimate).error <= tolerance

        estimate = qmc.average_on_threads(block_sums, points, settled)
        return bracket.tighten(estimate).times(tie_share)

    def pgs_ceiling(self, delta: FixedDelta) -> Array:
        return differences.pair_probabilities(self, delta).min(axis=1)

    # Pairwise methods.

    def welch_ceiling(self, delta: FixedDelta) -> Array:
        """Each difference is exactly a Student t, so Welch's approximation changes nothing."""
        return self.pgs_ceiling(delta)

    def pairwise_pgs(
        self, index: ArrayLike, delta: FixedDelta, floor: ArrayLike, method: str
    ) -> Array:
        probabilities = differences.pair_probabilities(self, delta)[index]
        tie_share = self.tie_share(delta)[index]
        as_product = _takes_product(self, index, delta, method)
        return differences.combine(probabilities, tie_share, as_product)

    def pairwise(self, delta: float, indices: range, method: str) -> Pairwise:
        values, is_bound = _pairwise(self.padded, indices.start, indices.stop, delta, method=method)
        return Pairwise(np.asarray(values)[indices], np.asarray(is_bound)[indices])

    # The expected opportunity cost.

    def finite_eoc(self, unit: Array, points: qmc.Points, settled: Settled) -> Estimate:
        if self.loc.size == 2:
            log_loss = StudentT.with_df(self.df).log_loss(jnp.ptp(self.loc) / unit)
            return Estimate(jnp.where(unit > 0, unit * jnp.exp(log_loss), 0.0), ACCURACY * unit)

        # E[g(χ)/χ] is E[1/χ] times an expectation on df − 1, whose integrand has light tails.
        df = jnp.clip(jnp.where(self.df <= 1, 2.0, self.df), 1.000001, 1e12)
        factor = unit * 2 * StudentT.with_df(df).peak * df / (df - 1) * jnp.sqrt(jnp.pi / 2)
        gaps = (self.loc - self.loc.max())[:, None]
        root = self.root()[differences.first_twin(self.matrix)]
        root_of_gaps = root - root[self.loc.argmax()]

        def integrand(uniforms: Array) -> tuple[Array, Array]:
            z = lax.optimization_barrier(normal.quantile(uniforms))
            chi, weights = normal.weighted_chi(z[0], df - 1)
            ahead = gaps * chi * jnp.sqrt(1 - 1 / df) + root_of_gaps @ z[1:].astype(float)
            return ahead.max(axis=0) / jnp.maximum(unit, 1e-200), weights

        def settled_in_units(estimate: Estimate) -> Array:
            return settled(estimate.times(factor))

        return qmc.average(integrand, points, settled_in_units).times(factor)


def _orthant_of(joint: Joint, index: ArrayLike, delta: FixedDelta) -> _Orthant:
    limits, correlation = differences.standardised(joint, index, delta)
    misses = StudentT.with_df(joint.df).cdf(-limits)
    if limits.size > _EXACT_UP_TO:
        limits = jnp.where(misses < _NEGLIGIBLE / limits.size, jnp.inf, limits)
    bracket = _Bracket(floor=jnp.maximum(1 - misses.sum(), 0), ceiling=1 - misses.max())
    return _Orthant(limits, correlation, bracket)


@compiled
def _orthant_and_tie_share(belief: JointBelief, index: int, delta: float) -> tuple[_Orthant, Array]:
    return _orthant_of(belief, index, delta), belief.tie_share(delta)[index]


@compiled
def _block_sums(
    limits: Array, correlation: Array, df: Array, points: qmc.Points, first: int, stop: int
) -> qmc.Sums:
    return qmc.block_sums(orthant.conditioning(limits, correlation, df), points, first, stop)


def _takes_product(joint: Joint, index: ArrayLike, delta: FixedDelta, method: str) -> Array:
    """Return whether the method multiplies the pairs. If not, it takes Bonferroni's bound."""
    if method == "slepian":
        return differences.slepian_applies(joint, index, delta)
    return jnp.bool_(method == "welch")


@compiled
def _pairwise(
    belief: JointBelief, start: int, stop: int, delta: float, method: str
) -> tuple[Array, Array]:
    """Return the values from `start` up to `stop`, and a mask of those that are products."""

    def decide(index: Array, as_product: Array) -> Array:
        return as_product.at[index].set(_takes_product(belief, index, delta, method))

    as_product = lax.fori_loop(start, stop, decide, jnp.zeros(belief.loc.size, bool))
    probabilities = differences.pair_probabilities(belief, delta)
    return differences.combine(probabilities, belief.tie_share(delta), as_product), as_product
