"""Multivariate t means, as after complete rounds."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.models.capabilities import HasCompiledPairwise, Pairwise
from bayesrs.models.correlated import differences, one_factor
from bayesrs.models.correlated.belief import ChiSource, CorrelatedBelief, Draw
from bayesrs.models.correlated.parameters import Joint
from bayesrs.models.independent.belief import PADDING, IndependentBelief
from bayesrs.models.independent.one_pgs import ACCURACY
from bayesrs.numerics import linalg, normal, orthant, qmc
from bayesrs.numerics.arrays import Floats, namespace, padded_size
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate, Settled
from bayesrs.numerics.student_t import StudentT

# Rivals whose chances of winning add up to less than this are left out.
_NEGLIGIBLE = 2e-7
# A looser tolerance than this is met sooner by sampling than by quadrature.
_QUADRATURE_BELOW = 5e-4
_LARGE, _THREADED_BEYOND = 256, 16


class _Bracket(NamedTuple):
    """Bonferroni's bound, and the chance of beating the strongest rival."""

    floor: Any
    ceiling: Any

    def around(self, estimate: Estimate) -> Estimate:
        xp = namespace(self.floor)
        error = xp.minimum(estimate.error + _NEGLIGIBLE, self.ceiling - self.floor + ACCURACY)
        return Estimate(xp.clip(estimate.value, self.floor, self.ceiling), error)


class JointBelief(Joint, CorrelatedBelief, HasCompiledPairwise):
    """PGS is in closed form for k = 2, and by quadrature for k = 3 or one common factor."""

    is_symmetric = True

    @property
    def dimensions(self) -> int:
        return self.loc.size + 1

    def root(self) -> Array:
        return linalg.root(self.matrix)

    def deviation_map(self, root: Array) -> Draw:
        short, scales = root.astype(jnp.float32), differences.pair_scales(self.matrix)
        # Float32 takes half the time, and will do unless it could blur a pair's difference.
        blurs = ((scales > 0) & (scales < 1e-3 * self.scale.max())).any()

        def mixed(z: Array) -> Array:
            if len(z) < _LARGE:
                return root @ z.astype(float)
            return lax.cond(
                blurs, lambda: root @ z.astype(float), lambda: (short @ z).astype(float)
            )

        def draw(uniforms: Array, chi_of: ChiSource) -> tuple[Array, Array]:
            z = lax.optimization_barrier(normal.quantile(uniforms))
            chi, weight = chi_of(uniforms[0], self.df, 0)
            return mixed(z[1:]) / chi, weight

        return draw

    def _rivals(self, index: ArrayLike, delta: ArrayLike) -> tuple[Array, Array, "_Bracket"]:
        """The orthant in which an alternative is good, and bounds on its probability."""
        limits, correlation = differences.standardised(self, index, delta)
        misses = StudentT.with_df(self.df).cdf(-limits)
        if limits.size > 3:
            limits = jnp.where(misses < _NEGLIGIBLE / limits.size, jnp.inf, limits)
        return limits, correlation, _Bracket(jnp.maximum(1 - misses.sum(), 0), 1 - misses.max())

    def beats_rivals(
        self, index: ArrayLike, delta: ArrayLike, points: qmc.Points, settled: Settled
    ) -> Estimate:
        limits, correlation, bracket = self._rivals(index, delta)
        if limits.size == 2:
            return Estimate(bracket.ceiling, ACCURACY)
        if limits.size == 3:
            rivals = (index + jnp.arange(1, 3)) % 3
            value = orthant.bivariate(limits[rivals], correlation[rivals[0], rivals[1]], self.df)
            return Estimate(value, ACCURACY)
        integrand = orthant.conditioning(limits, correlation, self.df)
        return bracket.around(qmc.average(integrand, points, lambda e: settled(bracket.around(e))))

    def _one_pgs(self, index: int, delta: float, points: Any, tolerance: float) -> Estimate:
        if self.loc.size <= _THREADED_BEYOND:
            return super()._one_pgs(index, delta, points, tolerance)
        limits, correlation, *rest = _rivals(self, index, delta)
        (bracket, tie_share), points = jax.device_get(rest), jax.device_put(points)
        problem = limits, correlation, self.df, points
        sums_of = functools.partial(_block_sums, *problem, one_thread=True)
        found = qmc.average_on_threads(
            sums_of, points, lambda estimate: bracket.around(estimate).error <= tolerance
        )
        return bracket.around(found).times(tie_share)

    def loss(self, unit: Array, points: qmc.Points, settled: Settled) -> Estimate:
        if self.loc.size == 2:
            loss = unit * jnp.exp(StudentT.with_df(self.df).log_loss(jnp.ptp(self.loc) / unit))
            return Estimate(jnp.where(unit > 0, loss, 0.0), ACCURACY * unit)
        # E[g(χ)/χ] is E[1/χ] times an expectation on df − 1, whose integrand has light tails.
        df = jnp.clip(jnp.where(self.df <= 1, 2.0, self.df), 1.000001, 1e12)
        size = unit * 2 * StudentT.with_df(df).peak * df / (df - 1) * jnp.sqrt(jnp.pi / 2)
        gaps = (self.loc - self.loc.max())[:, None]
        root = linalg.root(self.matrix)[differences.first_twin(self.matrix)]
        root -= root[self.loc.argmax()]

        def integrand(uniforms: Array) -> tuple[Array, Array]:
            z = lax.optimization_barrier(normal.quantile(uniforms))
            chi, weight = normal.weighted_chi(z[0], df - 1)
            ahead = gaps * chi * jnp.sqrt(1 - 1 / df) + root @ z[1:].astype(float)
            return ahead.max(axis=0) / jnp.maximum(unit, 1e-200), weight

        return qmc.average(integrand, points, lambda e: settled(e.times(size))).times(size)

    def pgs_ceiling(self, delta: ArrayLike) -> Array:
        return differences.pair_probabilities(self, delta).min(axis=1)

    def welch_ceiling(self, delta: ArrayLike) -> Array:
        """Each difference is exactly a Student t, so Welch's approximation changes nothing."""
        return self.pgs_ceiling(delta)

    def _as_product(self, index: ArrayLike, delta: ArrayLike, method: str) -> Array:
        if method == "slepian":
            return differences.slepian_applies(self, index, delta)
        return jnp.bool_(method == "welch")

    def pairwise_pgs(self, index: ArrayLike, delta: ArrayLike, floor: Any, method: str) -> Array:
        each, tie_share = differences.pair_probabilities(self, delta), self.tie_share(delta)
        return differences.combine(
            each[index], tie_share[index], self._as_product(index, delta, method)
        )

    @functools.cached_property
    def padded(self) -> Self:
        extra = 0 if self.loc.size <= 3 else padded_size(self.loc.size) - self.loc.size
        loc = np.append(self.loc, np.full(extra, PADDING.loc))
        return self._replace(loc=loc, matrix=np.pad(self.matrix, (0, extra)))

    def shifted(self, shift: Floats) -> Self:
        return self._replace(loc=self.loc - self.loc.max() + shift)

    def _pgs_points(self) -> Any:
        # The closed forms need no points, and making them imports much of SciPy.
        return None if self.loc.size <= 3 else super()._pgs_points()

    def pgs(self, delta: float, indices: Sequence[int], tolerance: float | None) -> Estimate:
        k, tolerance = self.loc.size, tolerance or self.pgs_tolerance
        if k > 3 and tolerance < _QUADRATURE_BELOW and (form := one_factor.structure_of(self)):
            centred = self.loc - (self.loc.max() if form.loadings.any() else 0)

            def given(shift: Floats, scale: Floats) -> Floats:
                belief = IndependentBelief(centred + shift, scale, np.full(k, np.inf))
                return belief.pgs(delta, indices).value

            if estimate := one_factor.mixture(given, self, form, tolerance):
                return estimate
        return super().pgs(delta, indices, tolerance)

    def pairwise(self, delta: float, indices: range, method: str) -> Pairwise:
        values, flags = _pairwise(self.padded, indices.start, indices.stop, delta, method=method)
        return Pairwise(np.asarray(values)[indices], np.asarray(flags)[indices])

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        z, df = rng.standard_normal((count, self.loc.size)), min(self.df, 1e20)
        values, source = z @ linalg.root(self.matrix).T, differences.first_twin(self.matrix)
        values /= np.sqrt(rng.chisquare(df, (count, 1)) / df)
        (twins,) = np.nonzero(source != np.arange(source.size))
        values[:, twins] = values[:, source[twins]]
        return self.loc + values


@compiled
def _rivals(joint: JointBelief, index: int, delta: float) -> Any:
    return *joint._rivals(index, delta), joint.tie_share(delta)[index]


@compiled
def _block_sums(
    limits: Array, correlation: Array, df: Array, points: qmc.Points, first: int, stop: int
) -> qmc.Sums:
    return qmc.block_sums(orthant.conditioning(limits, correlation, df), points, first, stop)


@compiled
def _pairwise(joint: JointBelief, start: int, stop: int, delta: float, method: str) -> Any:
    def add(index: Array, flags: Array) -> Array:
        return flags.at[index].set(joint._as_product(index, delta, method))

    as_product = lax.fori_loop(start, stop, add, jnp.zeros(joint.loc.size, bool))
    each = differences.pair_probabilities(joint, delta)
    return differences.combine(each, joint.tie_share(delta), as_product), as_product
