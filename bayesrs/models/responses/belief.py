"""Multivariate t means of several responses."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.criteria.comparisons import Comparisons
from bayesrs.data.moments import Moments
from bayesrs.models.belief import Belief, ColumnBelief, WeightedDraws
from bayesrs.models.capabilities import CanNarrow, HasIndependentLaws
from bayesrs.models.correlated.draws import weighted_chi
from bayesrs.models.correlated.joint import JointBelief
from bayesrs.models.independent.belief import IndependentBelief
from bayesrs.models.responses.laws import MultivariateLaws
from bayesrs.models.responses.rates import beta_mean_and_sd, beta_of, moved_floors
from bayesrs.numerics import linalg, qmc
from bayesrs.numerics.arrays import AnyArray, Floats, namespace
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.random_numbers import hashed_uniform, seed_of
from bayesrs.numerics.student_t import from_uniforms

# From so many means the deviates are drawn in float32, whose functions XLA vectorises.
_FLOAT32_FROM = 128


class _ResponseParameters(NamedTuple):
    """These are the parameters of multivariate t means. Larger is better in every column.

    Attributes:
        centres: A row for each alternative, with a column for each response.
        matrices: A scale matrix for each alternative. If they are paired, there is a single one
            over all their responses.
        df: The degrees of freedom of each alternative.
        rates: A mask of the responses that are 0 or 1, if any may be; see `rates.py`.
        in_step: A mask of the alternatives that are paired, if only some are.
    """

    centres: AnyArray
    matrices: AnyArray
    df: AnyArray
    rates: AnyArray | None = None
    in_step: AnyArray | None = None


class SeveralResponses(_ResponseParameters, ColumnBelief, CanNarrow):
    """This is what the beliefs about several responses share, whether paired or not."""

    tolerance = 2e-3

    @property
    def scales(self) -> AnyArray:
        xp = namespace(self.matrices)
        variances = xp.diagonal(self.matrices, axis1=1, axis2=2).reshape(self.centres.shape)
        return xp.sqrt(xp.maximum(variances, 0))

    @property
    def correlations(self) -> Array:
        """The correlation matrix of each of the `matrices`."""
        _, correlations = jax.vmap(linalg.standardise)(self.matrices)
        return jnp.asarray(correlations)

    def _student_marginal(self, column: int) -> IndependentBelief:
        return IndependentBelief(self.centres[:, column], self.scales[:, column], self.df)

    def _is_rate(self, column: int) -> bool:
        return self.rates is not None and bool(self.rates[column])

    def marginal(self, column: int) -> Belief:
        if not self._is_rate(column):
            return self._student_marginal(column)
        beta = beta_of(self.centres[:, column], self.df)
        return beta._replace(low=namespace(beta.a).ravel(beta.low)[0])

    def with_rates(self, moments: Moments, signs: AnyArray) -> Self:
        """Return the belief in which each response of 0 or 1 has its Beta's mean and sd."""
        is_rate = jnp.all(moments.are_binary(signs), axis=0)
        beta_means, beta_sds = beta_mean_and_sd(moments, signs)
        scales = jnp.where(is_rate, beta_sds, self.scales).reshape(len(self.matrices), -1, 1)
        correlations = jnp.where(jnp.eye(scales.shape[1]), 1.0, self.correlations)
        return self._replace(
            centres=jnp.where(is_rate, beta_means, self.centres),
            matrices=jnp.where(is_rate.any(), correlations * scales * scales.mT, self.matrices),
            rates=is_rate,
        )

    def with_known(self, is_known: AnyArray, values: AnyArray) -> Self:
        """Return the belief in which the columns of a mask have exactly these values."""
        is_open = jnp.broadcast_to(~is_known, self.centres.shape).reshape(len(self.matrices), -1, 1)
        return self._replace(
            centres=jnp.where(is_known, values, self.centres),
            matrices=jnp.where(is_open & is_open.mT, self.matrices, 0.0),
            rates=None if self.rates is None else self.rates & ~is_known,
        )

    def thresholds(self, floors: AnyArray) -> AnyArray:
        if self.rates is None:
            return floors
        if namespace(self.centres) is np:
            return np.asarray(_compiled_thresholds(self, floors)) if self.rates.any() else floors
        return moved_floors(
            floors,
            centres=self.centres[:, 1:],
            scales=self.scales[:, 1:],
            df=self.df[:, None],
            is_rate=self.rates[1:],
        )

    def narrowed(self, factors: AnyArray) -> Self:
        by_row = factors.repeat(self.centres.shape[1]).reshape(len(self.matrices), -1, 1)
        return self._replace(matrices=self.matrices * by_row * by_row.swapaxes(1, 2))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        roots = np.array([linalg.root(matrix) for matrix in self.matrices])
        df = np.minimum(self.df[: len(roots)], 1e20)
        chi = np.sqrt(rng.chisquare(df, (count, df.size)) / df).T[..., None]
        z = rng.standard_normal((df.size, count, roots.shape[1]))
        deviations = z @ roots.swapaxes(1, 2) / chi
        return self.centres + deviations.swapaxes(0, 1).reshape(count, *self.centres.shape)


@compiled
def _compiled_thresholds(belief: SeveralResponses, floors: Array) -> AnyArray:
    return belief.thresholds(floors)


class ResponseBelief(SeveralResponses, HasIndependentLaws):
    """The alternatives are independent, and the responses of each are multivariate t."""

    accuracy = 1e-5

    def laws(self) -> MultivariateLaws:
        return MultivariateLaws(
            objective=self._student_marginal(0).laws(),
            centres=self.centres[:, 1:],
            scales=self.scales[:, 1:],
            correlations=self.correlations,
        )

    def draw(self, key: Array, count: int) -> Array:
        streams = jax.random.bits(key, (count,), jnp.uint64)
        return self._from_streams(streams).swapaxes(0, 1)

    def weighted_draws(self) -> WeightedDraws:
        # Quasi-random points would gain little in so many dimensions, so they are only seeds.
        def draw(uniforms: Array) -> tuple[Array, Array]:
            return self._from_streams(seed_of(uniforms)), jnp.ones(uniforms.shape[1])

        return draw

    def _from_streams(self, streams: Array) -> Array:
        """Return draws by alternative, stream of random numbers and response."""
        k, response_count = self.centres.shape
        roots = jax.vmap(linalg.root)(self.matrices)
        positions = jnp.arange(2 * response_count * k).reshape(response_count, 2, k, 1)
        uniforms = hashed_uniform(streams, positions)
        df = jnp.minimum(self.df, 1e20)[:, None].astype(float)
        if k * response_count >= _FLOAT32_FROM:
            df = df.astype(jnp.float32)
            below_one = jnp.minimum(uniforms.astype(jnp.float32), 1 - 2**-24)
            uniforms = lax.optimization_barrier(below_one)

        # Given j coordinates of a spherical t, the next is a wider t on df + j.
        coordinates = []
        squares: float | Array = 0.0
        for j, (radial, angular) in enumerate(uniforms):
            t = lax.optimization_barrier(from_uniforms(radial, angular, df + j))
            coordinate = t * jnp.sqrt((df + squares) / (df + j))
            coordinates.append(coordinate)
            squares += coordinate**2
        spherical = lax.optimization_barrier(jnp.stack(coordinates, axis=2)).astype(float)
        return self.centres[:, None] + spherical @ roots.swapaxes(1, 2)


class PairedResponseBelief(SeveralResponses):
    """The alternatives share random numbers, so one t covers every response of every one."""

    @property
    def _joint(self) -> JointBelief:
        return JointBelief(self.centres.ravel(), self.matrices[0], self.df[0])

    def errors_of(self, claims: Comparisons) -> AnyArray:
        return claims.standard_errors(self.matrices[0], self.centres.shape[1])

    def marginal(self, column: int) -> Belief:
        if self._is_rate(column):
            return super().marginal(column)
        entries = slice(column, None, self.centres.shape[1])
        return JointBelief(self.centres[:, column], self.matrices[0, entries, entries], self.df[0])

    def draw(self, key: Array, count: int) -> Array:
        normal_key, chi_key = jax.random.split(key)
        root = linalg.root(self.matrices[0])
        df = jnp.minimum(self.df[0], 1e12)
        chi = jnp.sqrt(jax.random.chisquare(chi_key, df, (count, 1)) / df)
        deviations = jax.random.normal(normal_key, (count, len(root))) @ root.T / chi
        return jnp.asarray(self.centres) + deviations.reshape(count, *self.centres.shape)

    def points(self, block_bits: int = 7) -> qmc.Points:
        return self._joint.points(block_bits)

    def weighted_draws(self) -> WeightedDraws:
        # Twins are not looked for, as the responses' units differ.
        draw_deviations = self._joint.deviation_map()

        def draw(uniforms: Array) -> tuple[Array, Array]:
            deviations, weights = draw_deviations(uniforms, weighted_chi)
            by_response = deviations.reshape(*self.centres.shape, -1).mT
            return jnp.asarray(self.centres)[:, None] + by_response, weights

        return draw


class PartlyPairedBelief(PairedResponseBelief):
    """One t covers the alternatives that are `in_step`, and each of the others has its own."""

    @property
    def _is_paired(self) -> AnyArray:
        assert self.in_step is not None
        return self.in_step

    @property
    def _paired(self) -> PairedResponseBelief:
        """The belief that is right for those in step, which have the most degrees of freedom."""
        df = namespace(self.df).full_like(self.df, self.df.max())
        return PairedResponseBelief(self.centres, self.matrices, df, rates=self.rates)

    @property
    def apart(self) -> ResponseBelief:
        """The belief with every alternative taken as independent."""
        k, response_count = self.centres.shape
        by_pair = self.matrices.reshape(k, response_count, k, response_count)
        matrices = by_pair.diagonal(axis1=0, axis2=2).transpose(2, 0, 1)
        return ResponseBelief(self.centres, matrices, self.df, rates=self.rates)

    def marginal(self, column: int) -> Belief:
        if self._is_paired.all():
            return self._paired.marginal(column)
        return self.apart.marginal(column)

    def draw(self, key: Array, count: int) -> Array:
        paired_key, apart_key = jax.random.split(key)
        paired = self._paired.draw(paired_key, count)
        apart = self.apart.draw(apart_key, count)
        return jnp.where(self._is_paired[:, None], paired, apart)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        paired = self._paired.sample(count, rng)
        apart = self.apart.sample(count, rng)
        return np.where(self._is_paired[:, None], paired, apart)

    def weighted_draws(self) -> WeightedDraws:
        draw_paired = self._paired.weighted_draws()
        draw_apart = self.apart.weighted_draws()

        def draw(uniforms: Array) -> tuple[Array, Array]:
            paired, weights = draw_paired(uniforms)
            apart, _ = draw_apart(uniforms)
            return jnp.where(self._is_paired[:, None, None], paired, apart), weights

        return draw


def uncorrelated_responses(centres: AnyArray, scales: AnyArray, df: AnyArray) -> ResponseBelief:
    """Return the belief with these margins, a column for each response, and no correlation."""
    matrices = scales[:, None] ** 2 * np.eye(centres.shape[1])
    return ResponseBelief(centres, matrices, df)


def uncorrelated(
    centres: AnyArray, scales: AnyArray, df: AnyArray
) -> IndependentBelief | ResponseBelief:
    """Return `uncorrelated_responses`, or the plain independent belief if there is one column."""
    if centres.shape[1] == 1:
        return IndependentBelief(centres[:, 0], scales[:, 0], df)
    return uncorrelated_responses(centres, scales, df)
