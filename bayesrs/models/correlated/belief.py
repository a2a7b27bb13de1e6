"""What the correlated beliefs share: randomised quasi-Monte Carlo over a map from uniforms."""

import abc
import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.comparisons import Comparisons
from bayesrs.models import subsets
from bayesrs.models.belief import student_quantiles
from bayesrs.models.capabilities import HasDirectEOC, HasDirectPGS, HasPGSCeiling, HasTies
from bayesrs.models.correlated import differences
from bayesrs.models.probability import small_blocks
from bayesrs.numerics import normal, qmc
from bayesrs.numerics.arrays import AnyArray, Floats
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.qmc import Estimate, Settled, Within

# From a row of uniforms, a df and a level: √(χ²/df), and the weight of each value.
ChiSource = Callable[[Array, Array, ArrayLike], tuple[Array, Array]]
Draw = Callable[[Array, ChiSource], tuple[Array, Array]]
# In a run a PGS is refined to the first while it is unclear which side of the confidence it lies
# on, and to the second if it will be reported.
_FINEST, _REPORTED = 1e-4, 1e-3
_EOC_TOLERANCE = 2e-4
# For subsets: the blocks of points in a chunk, the memory for chunks, and where draws become dear.
_BLOCKS, _KEPT_BYTES, _MANY = 8, 2**25, 200


def weighted_chi(uniforms: Array, df: Array, level: ArrayLike) -> tuple[Array, Array]:
    return normal.weighted_chi(normal.quantile(uniforms), df)


class CorrelatedBelief(HasDirectPGS, HasPGSCeiling, HasDirectEOC, HasTies):
    """Means with a scale `matrix`. Twins, whose difference is known, share their deviations."""

    tolerance, pgs_tolerance = 1e-3, 1e-4
    quantiles = student_quantiles

    is_symmetric: ClassVar[bool] = False
    """Whether deviations from `loc` are as likely as their negatives."""

    if TYPE_CHECKING:
        matrix: Any = property()

    @property
    @abc.abstractmethod
    def dimensions(self) -> int:
        """The uniforms that one draw takes: one for each mean and one for each χ²."""

    def root(self) -> Any:
        """A factor that `deviation_map` needs, and that is too dear to find for each chunk."""

    @abc.abstractmethod
    def deviation_map(self, root: Any) -> Draw:
        """From uniforms to weighted draws less `loc`, a column each."""

    @abc.abstractmethod
    def beats_rivals(
        self, index: ArrayLike, delta: ArrayLike, points: qmc.Points, settled: Settled
    ) -> Estimate:
        """One alternative's PGS among those that are not its twins."""

    @abc.abstractmethod
    def loss(self, unit: Array, points: qmc.Points, settled: Settled) -> Estimate:
        """The leader's EOC, if it is finite; `unit` is its widest difference's scale."""

    @abc.abstractmethod
    def shifted(self, shift: Floats) -> Self:
        """With this added to the means, and perhaps a constant to all."""

    tie_share = differences.twin_share

    def errors_of(self, claims: Comparisons) -> AnyArray:
        return claims.standard_errors(self.matrix)

    def draw_map(self, root: Any = None) -> Draw:
        """From uniforms to weighted draws less the largest `loc`, a column each."""
        source = differences.first_twin(self.matrix)
        deviations_of = self.deviation_map(self.root() if root is None else root)

        def draw(uniforms: Array, chi_of: ChiSource) -> tuple[Array, Array]:
            deviations, weight = deviations_of(uniforms, chi_of)
            return (self.loc - self.loc.max())[:, None] + deviations[source], weight

        return draw

    def draw(self, key: Array, count: int) -> Array:
        return self.sampler()(key, count)

    def sampler(self) -> Callable[[Array, int], Array]:
        """`draw`, with the factorisation done once."""
        draw = self.draw_map()

        def rows(key: Array, count: int) -> Array:
            key, chi_key = jax.random.split(key)

            def chi_of(uniforms: Array, df: Array, level: ArrayLike) -> tuple[Array, Array]:
                df = jnp.minimum(df, 1e12)
                squares = jax.random.chisquare(jax.random.fold_in(chi_key, level), df, (count,))
                return jnp.sqrt(squares / df), jnp.ones(count)

            uniforms = jax.random.uniform(key, (self.dimensions, count))
            return draw(uniforms, chi_of)[0].T + self.loc.max()

        return rows

    def points(self, block_bits: int = 7) -> Any:
        return qmc.sobol_points(self.dimensions, block_bits)

    def weighted_draws(self) -> Any:
        draw = self.draw_map()

        def judged(uniforms: Array) -> tuple[Array, Array]:
            means, weights = draw(uniforms, weighted_chi)
            return self.loc.max() + means, weights

        return judged

    def _estimate(self, index: Any, delta: Any, points: qmc.Points, settled: Settled) -> Estimate:
        return self.beats_rivals(index, delta, points, settled).times(self.tie_share(delta)[index])

    def certified_pgs(
        self, index: ArrayLike, delta: ArrayLike, confidence: ArrayLike, reported: bool = True
    ) -> Array:
        finest = jnp.minimum(_FINEST, jnp.maximum((1 - confidence) / 20, 2e-6))

        def settled(estimate: Estimate) -> Array:
            value, error = estimate
            # The margin is wider for stopping, since a run takes many looks.
            clear = (value + error < confidence) | (value - 2 * error >= confidence)
            return (error <= finest) | (clear & ((error <= _REPORTED) | (not reported)))

        return self._estimate(index, delta, small_blocks(self), settled).certified(confidence)

    def _eoc(self, points: qmc.Points, settled: Settled) -> Estimate:
        unit = differences.pair_scales(self.matrix)[self.loc.argmax()].max()
        infinite = (jnp.min(self.df) <= 1) & (unit > 0)
        value, error = self.loss(unit, points, lambda estimate: infinite | settled(estimate))
        return Estimate(jnp.where(infinite, jnp.inf, value), error)

    def eoc_against(self, threshold: ArrayLike) -> Array:
        return jnp.add(*self._eoc(small_blocks(self), qmc.clear_of(threshold, 0.01)))

    def pgs(self, delta: float, indices: Sequence[int], tolerance: float | None) -> Estimate:
        belief, most = self.padded, tolerance or self.pgs_tolerance
        points = self._pgs_points()
        estimates = [
            belief._one_pgs(int(i), delta, points and points.shifted(int(i)), most) for i in indices
        ]
        return Estimate(*np.array(estimates, float).T)

    def _one_pgs(self, index: int, delta: float, points: Any, tolerance: float) -> Estimate:
        return compiled(CorrelatedBelief._estimate)(self, index, delta, points, Within(tolerance))

    def _pgs_points(self) -> Any:
        return self.padded.points()

    def eoc_of_leader(self) -> float:
        tolerance = _EOC_TOLERANCE * differences.pair_scales(self.matrix).max()
        found = compiled(CorrelatedBelief._eoc)(
            self.padded, self.padded.points(), Within(tolerance)
        )
        return float(found.value)

    def subset_pgs(self, members: list[int], delta: float, tolerance: float | None) -> Estimate:
        if len(members) > subsets.EXHAUSTIVE_UP_TO:
            value, error = self._coverage(members, delta, tolerance or self.tolerance)
            return Estimate(value[-1], error[-1])
        tie_share = np.asarray(compiled(CorrelatedBelief.tie_share)(self.padded, delta))
        members = [member for member in members if tie_share[member] > 0]
        if not members:
            return Estimate(0.0, 0.0)
        # A member is good just when a member is best after δ is added to the members' means.
        favoured = self.shifted(np.where(np.isin(np.arange(self.loc.size), members), delta, 0.0))
        share = (tolerance or self.pgs_tolerance) / math.sqrt(len(members))
        values, errors = favoured.pgs(0.0, members, share)
        return Estimate(values.sum(), np.linalg.norm(errors))

    def _coverage(
        self, order: list[int], delta: float, tolerance: float, confidence: float = math.nan
    ) -> Estimate:
        """For each prefix of `order`, the probability that it holds a good alternative.

        The tolerance is met by those too near `confidence` to call, or without one by the last.
        """
        points, scrambles = self.padded.points(), qmc.SCRAMBLES
        sums, weights = np.zeros((len(order) + 1, scrambles)), np.zeros(scrambles)
        for number in range(2 ** len(points.directions) // _BLOCKS):
            good, weight = self._good_in_chunk(delta, number)
            covered = np.unpackbits(np.bitwise_or.accumulate(good[order]), axis=1)
            first = len(order) - covered.sum(axis=0, dtype=np.int32)
            scramble = np.arange(first.size) % scrambles
            np.add.at(sums, (first, scramble), weight)
            weights += np.bincount(scramble, weight)
            # Sobol' points are balanced at powers of two.
            if number & (number + 1) == 0:
                count = (number + 1) * first.size
                value, error = found = qmc.of_scrambles(sums[:-1].cumsum(axis=0), weights, count)
                wanted = -1 if math.isnan(confidence) else np.abs(value - confidence) < error
                if not np.any(error[wanted] > tolerance):
                    break
        return found

    @functools.cached_property
    def _padded_root(self) -> Any:
        return compiled(type(self).root)(self.padded)

    def _good_at(self, delta: float, points: qmc.Points, number: int) -> tuple[Array, Array]:
        return _good_in_chunk(self.padded, self._padded_root, delta, points, number)

    def _good_in_chunk(self, delta: float, number: int) -> tuple[AnyArray, Floats]:
        """A bit for each alternative and draw, and the weights. A search asks for them often."""
        kept: Any = vars(self).get("_chunks")
        if kept is None or kept[0] != delta:
            kept = vars(self)["_chunks"] = delta, {}
        if (chunk := kept[1].get(number)) is None:
            good, weight = self._good_at(delta, self.padded.points(), number)
            chunk = np.concatenate(np.packbits(good, axis=2), axis=1), np.ravel(weight)
            if number * (chunk[0].nbytes + chunk[1].nbytes) < _KEPT_BYTES:
                kept[1][number] = chunk
        return chunk

    def subset_stand_in(self, delta: float) -> tuple[subsets.Scenarios, list[int]] | None:
        if self.loc.size <= _MANY:
            return None
        # Other points than those that verify a subset. A stand-in can do without the weights.
        good, _ = self._good_at(delta, self.padded.points().shifted(0), 0)
        return subsets.scenarios_of(np.concatenate(np.asarray(good), axis=1)[: self.loc.size])

    def shortest_prefix(self, order: list[int], most: int, delta: float, confidence: float) -> int:
        # Cheap draws can be many; at k = 1,000 a looser tolerance keeps the search to seconds.
        tolerance = (1 - confidence) * (0.02 if self.loc.size <= _MANY else 0.1)
        value, error = self._coverage(order[:most], delta, tolerance, confidence)
        enough = np.flatnonzero(value - error >= confidence)
        return int(enough[0]) + 1 if enough.size else min(most + 1, self.loc.size)


def _highest(rows: Array) -> Array:
    """By halves, since XLA's reduction down the columns of a large array is ten times as slow."""
    while len(rows) > 1:
        half = -(-len(rows) // 2)
        rows = jnp.maximum(rows[:half], rows[-half:])
    return rows[0]


@compiled
def _good_in_chunk(
    belief: CorrelatedBelief, root: Any, delta: float, points: qmc.Points, number: int
) -> tuple[Array, Array]:
    draw, tie_share = belief.draw_map(root), belief.tie_share(delta)
    # Duplicates share a win at δ = 0; a lottery number decides which of them takes it.
    twins = (differences.pair_scales(belief.matrix) == 0) & (tie_share > 0)
    ticket = jnp.where(tie_share < 1, jnp.tril(twins, -1).sum(axis=1) * tie_share, 0.0)

    # Where draws are dear, the mirror image of one is a second for next to nothing.
    mirrored = belief.is_symmetric and belief.loc.size > _MANY
    centres, blocks = (belief.loc - belief.loc.max())[:, None], _BLOCKS // (1 + mirrored)

    def in_block(block: Array) -> tuple[Array, Array]:
        uniforms = points.block(block)
        means, weight = jax.lax.optimization_barrier(draw(uniforms, weighted_chi))
        lottery = (uniforms[-1] * 4096) % 1 - ticket[:, None]
        wins = (lottery >= 0) & (lottery < tie_share[:, None])
        images = [means, 2 * centres - means][: 1 + mirrored]
        good = [(own + delta >= _highest(own)) & wins for own in images]
        return jnp.hstack(good), jnp.tile(weight, len(images))

    return jax.lax.map(in_block, number * blocks + jnp.arange(blocks))
