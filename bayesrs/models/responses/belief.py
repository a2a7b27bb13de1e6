"""Multivariate t means of several responses, and the form in which an event integrates them."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.comparisons import Comparisons
from bayesrs.criteria.limits import in_scales
from bayesrs.models.belief import Belief
from bayesrs.models.capabilities import CanNarrow, HasIndependentLaws
from bayesrs.models.correlated.belief import weighted_chi
from bayesrs.models.correlated.joint import JointBelief
from bayesrs.models.independent.belief import IndependentBelief
from bayesrs.models.independent.marginals import StudentLaws
from bayesrs.models.responses.rates import beta_of, moved_floors
from bayesrs.numerics import linalg, orthant
from bayesrs.numerics.arrays import AnyArray, Floats, namespace
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.random_numbers import hashed_uniform, seed_of
from bayesrs.numerics.student_t import StudentT, from_uniforms

_TOLERANCE = 2e-6
# From so many means the deviates are drawn in float32, whose functions XLA vectorises.
_MANY = 128


class MultivariateLaws(NamedTuple):
    objective: StudentLaws
    centres: Array
    scales: Array
    """Both are of the other responses."""
    correlations: Array

    @property
    def loc(self) -> Any:
        return self.objective.loc

    @property
    def scale(self) -> Any:
        return self.objective.scale

    def _scores(self, floors: Array) -> Array:
        return in_scales(self.centres - floors, self.scales)

    def misses(self, floors: Array) -> Array:
        """A row for each floor: the chance that each alternative is below it."""
        return self.objective.law.cdf(-self._scores(floors).T)

    def expected(
        self, index: ArrayLike, function: Callable[[Array], Array], size: int | None, floors: Array
    ) -> Array:
        """Given the objective, the other means are t with one more degree of freedom."""
        scores, whole = self._scores(floors)[index], self.correlations[index]
        slopes, law = whole[0, 1:], StudentT.with_df(self.objective.law.df[index] + 1)
        sds, correlation = linalg.standardise(whole[1:, 1:] - jnp.outer(slopes, slopes))

        def given(t: Array) -> Array:
            widening = jnp.sqrt(1 + (t * t - 1) * law.inverse_df)
            limits = (scores + slopes * t[:, None]) / jnp.maximum(sds, 1e-9) / widening[:, None]
            return (orthant.few(limits, correlation, law) * function(self.scale[index] * t).T).T

        return self.objective.over_deviate(index, given, size, _TOLERANCE)

    def above(self, index: ArrayLike, x: Array, floors: Array | None) -> Array:
        if floors is None:
            return self.objective.above(index, x, None)
        scores, first = self._scores(floors), self.objective.standardised(index, x)[..., None]
        limits = jnp.concatenate([first, jnp.broadcast_to(scores, (x.size, *scores.shape))], axis=2)
        return orthant.few(limits, self.correlations, self.objective.law)


class _Parameters(NamedTuple):
    centres: AnyArray
    matrices: AnyArray
    """A scale matrix for each alternative; or if they are paired, one over all their responses."""
    df: AnyArray
    rates: AnyArray = None
    """Which responses are 0 or 1; see `rates.py`."""
    in_step: AnyArray = None
    """Which alternatives are paired, if only some are."""


class SeveralResponses(_Parameters, CanNarrow):
    """What the beliefs about several responses share, paired or not."""

    tolerance = 2e-3

    loc = property(lambda self: self.centres[:, 0])
    scale = property(lambda self: self.scales[:, 0])

    @property
    def scales(self) -> AnyArray:
        xp = namespace(self.matrices)
        variances = xp.diagonal(self.matrices, axis1=1, axis2=2).reshape(self.centres.shape)
        return xp.sqrt(xp.maximum(variances, 0))

    @property
    def correlations(self) -> Array:
        return jax.vmap(lambda matrix: linalg.standardise(matrix)[1])(self.matrices)

    def _student(self, column: int) -> IndependentBelief:
        return IndependentBelief(self.centres[:, column], self.scales[:, column], self.df)

    def marginal(self, column: int) -> Belief:
        if self.rates is None or not self.rates[column]:
            return self._student(column)
        rate = beta_of(self.centres[:, column], self.df)
        return rate._replace(low=rate.low[0])

    def thresholds(self, floors: AnyArray) -> AnyArray:
        if namespace(self.centres) is not np and self.rates is not None:
            return moved_floors(self, floors)
        return np.asarray(_moved_floors(self, floors)) if np.any(self.rates) else floors

    def narrowed(self, factors: AnyArray) -> Self:
        """With each alternative's scales multiplied by its factor."""
        each = factors.repeat(self.centres.shape[1]).reshape(len(self.matrices), -1, 1)
        return self._replace(matrices=self.matrices * each * each.swapaxes(1, 2))

    def _from_streams(self, streams: Array) -> Array:
        """A column for each. Quasi-random points would gain little in so many dimensions."""
        roots, (k, size) = jax.vmap(linalg.root)(self.matrices), self.centres.shape
        places = jnp.arange(2 * size * k).reshape(size, 2, k, 1)
        kind = jnp.float32 if k * size >= _MANY else float
        df, squares, parts = jnp.minimum(self.df, 1e20)[:, None].astype(kind), 0.0, []
        uniforms = hashed_uniform(streams, places)
        if k * size >= _MANY:
            uniforms = lax.optimization_barrier(jnp.minimum(uniforms.astype(kind), 1 - 2**-24))
        # Given j coordinates of a spherical t, the next is a wider t on df + j.
        for j, (u, v) in enumerate(uniforms):
            t = lax.optimization_barrier(from_uniforms(u, v, df + j))
            parts.append(t * jnp.sqrt((df + squares) / (df + j)))
            squares += parts[-1] ** 2
        spherical = lax.optimization_barrier(jnp.stack(parts, axis=2)).astype(float)
        return self.centres[:, None] + spherical @ roots.swapaxes(1, 2)

    def draw(self, key: Array, count: int) -> Array:
        return self._from_streams(jax.random.bits(key, (count,), jnp.uint64)).swapaxes(0, 1)

    def weighted_draws(self) -> Any:
        return lambda uniforms: (self._from_streams(seed_of(uniforms)), jnp.ones(uniforms.shape[1]))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        roots = np.array(list(map(linalg.root, self.matrices)))
        df = np.minimum(self.df[: len(roots)], 1e20)
        chi = np.sqrt(rng.chisquare(df, (count, df.size)) / df).T[..., None]
        spread = rng.standard_normal((df.size, count, roots.shape[1])) @ roots.swapaxes(1, 2) / chi
        return self.centres + spread.swapaxes(0, 1).reshape(count, *self.centres.shape)


class ResponseBelief(SeveralResponses, HasIndependentLaws):
    """Independent alternatives, each of whose responses are multivariate t."""

    accuracy = 1e-5

    def laws(self) -> MultivariateLaws:
        return MultivariateLaws(
            objective=self._student(0).laws(),
            centres=self.centres[:, 1:],
            scales=self.scales[:, 1:],
            correlations=self.correlations,
        )


class PairedResponseBelief(SeveralResponses):
    """Of alternatives that share random numbers: one t over every alternative's every response."""

    @property
    def _joint(self) -> JointBelief:
        return JointBelief(self.centres.ravel(), self.matrices[0], self.df[0])

    def errors_of(self, claims: Comparisons) -> AnyArray:
        return claims.standard_errors(self.matrices[0], self.centres.shape[1])

    def marginal(self, column: int) -> Belief:
        if self.rates is not None and self.rates[column]:
            return super().marginal(column)
        own = slice(column, None, self.centres.shape[1])
        return JointBelief(self.centres[:, column], self.matrices[0, own, own], self.df[0])

    def draw(self, key: Array, count: int) -> Array:
        root = linalg.root(self.matrices[0])
        df, (key, other) = jnp.minimum(self.df[0], 1e12), jax.random.split(key)
        chi = jnp.sqrt(jax.random.chisquare(other, df, (count, 1)) / df)
        spread = jax.random.normal(key, (count, len(root))) @ root.T / chi
        return self.centres + spread.reshape(count, *self.centres.shape)

    def points(self, block_bits: int = 7) -> Any:
        return self._joint.points(block_bits)

    def weighted_draws(self) -> Any:
        # Twins are not looked for, as the responses' units differ.
        deviations = self._joint.deviation_map(self._joint.root())

        def by_response(uniforms: Array) -> tuple[Array, Array]:
            spread, weights = deviations(uniforms, weighted_chi)
            return self.centres[:, None] + spread.reshape(*self.centres.shape, -1).mT, weights

        return by_response


class PartlyPairedBelief(PairedResponseBelief):
    """One t over the alternatives that are `in_step`, and a t of its own for each of the others."""

    @property
    def _paired(self) -> PairedResponseBelief:
        """It is right for those in step, which have the most degrees of freedom."""
        df = namespace(self.df).full_like(self.df, self.df.max())
        return PairedResponseBelief(self.centres, self.matrices, df, self.rates)

    @property
    def apart(self) -> ResponseBelief:
        """With every alternative taken as independent."""
        k, size = self.centres.shape
        blocks = self.matrices.reshape(k, size, k, size).diagonal(axis1=0, axis2=2)
        return ResponseBelief(self.centres, blocks.transpose(2, 0, 1), self.df, self.rates)

    def marginal(self, column: int) -> Belief:
        return self._paired.marginal(column) if self.in_step.all() else self.apart.marginal(column)

    def draw(self, key: Array, count: int) -> Array:
        first, second = jax.random.split(key)
        paired, apart = self._paired.draw(first, count), self.apart.draw(second, count)
        return jnp.where(self.in_step[:, None], paired, apart)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        paired, apart = self._paired.sample(count, rng), self.apart.sample(count, rng)
        return np.where(self.in_step[:, None], paired, apart)

    def weighted_draws(self) -> Any:
        draw_paired, draw_apart = self._paired.weighted_draws(), self.apart.weighted_draws()

        def by_response(uniforms: Array) -> tuple[Array, Array]:
            paired, weights = draw_paired(uniforms)
            apart, _ = draw_apart(uniforms)
            return jnp.where(self.in_step[:, None, None], paired, apart), weights

        return by_response


_moved_floors = compiled(moved_floors)


def uncorrelated(centres: AnyArray, scales: AnyArray, df: AnyArray) -> Any:
    """The belief with just these margins, which have a column for each response."""
    if centres.shape[1] == 1:
        return IndependentBelief(centres[:, 0], scales[:, 0], df)
    return ResponseBelief(centres, scales[:, None] ** 2 * np.eye(centres.shape[1]), df)
