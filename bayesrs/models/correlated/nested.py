"""The means after nested subsets of the alternatives have had further rounds."""

from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.delta import FixedDelta
from bayesrs.models.belief import PAIRWISE, central, student_quantiles
from bayesrs.models.correlated import differences
from bayesrs.models.correlated.belief import CorrelatedBelief
from bayesrs.models.correlated.draws import ChiSource, DrawMap, weighted_chi
from bayesrs.models.correlated.parameters import Nested, Regressions
from bayesrs.models.probability import small_blocks
from bayesrs.numerics import normal, qmc
from bayesrs.numerics.arrays import AnyArray, Floats
from bayesrs.numerics.qmc import Estimate, Settled

# With this as the alternative that must be good, the draws are unconstrained.
_NO_ALTERNATIVE = -1


class NestedBelief(Nested, CorrelatedBelief):
    """Every probability comes from drawing the levels in turn, the best sampled first."""

    refusals: ClassVar[dict[str, str]] = {
        PAIRWISE: 'with crn=True and allocation="vip" the posterior has no pairwise probabilities '
        'in closed form; use stopping="exact", or allocation="equal"'
    }

    @property
    def dimensions(self) -> int:
        return self.loc.size + len(self.regressions.df)

    def deviation_map(self, root: AnyArray | None = None) -> DrawMap:
        def draw(uniforms: Array, chi_source: ChiSource) -> tuple[Array, Array]:
            drawn = _draw_levels(self, uniforms, chi_source, index=_NO_ALTERNATIVE, delta=0.0)
            return drawn.deviations, drawn.weights

        return draw

    def beats_rivals(
        self, index: ArrayLike, delta: FixedDelta, points: qmc.Points, settled: Settled
    ) -> Estimate:
        def integrand(uniforms: Array) -> tuple[Array, Array]:
            drawn = _draw_levels(self, uniforms, weighted_chi, index=index, delta=delta)
            return drawn.probability, drawn.weights

        return qmc.average(integrand, points, settled)

    def finite_eoc(self, unit: Array, points: qmc.Points, settled: Settled) -> Estimate:
        draw = self.draw_map()
        leader = self.loc.argmax()

        def integrand(uniforms: Array) -> tuple[Array, Array]:
            means, weights = draw(uniforms, weighted_chi)
            loss = means.max(axis=0) - means[leader]
            return loss / jnp.maximum(unit, 1e-200), weights

        def settled_in_units(estimate: Estimate) -> Array:
            return settled(estimate.times(unit))

        return qmc.average(integrand, points, settled_in_units).times(unit)

    def pgs_ceiling(self, delta: FixedDelta) -> Array:
        """Return each PGS from a small sample, plus five standard errors.

        This is no strict bound, but a value that is too low only delays stopping.
        """
        points = small_blocks(self)
        draw = self.draw_map()
        means, weights = draw(points.block(jnp.int64(0)), weighted_chi)
        is_good = means + delta >= means.max(axis=0)
        share = is_good @ weights / weights.sum()
        count = points.per_block
        stderr = jnp.sqrt((share * jnp.abs(1 - share) + 5 / count) / count)
        return share + 5 * stderr

    def shifted(self, shift: Floats) -> Self:
        centre = self.regressions.centre + shift[self.order]
        regressions = self.regressions._replace(centre=centre)
        return self._replace(loc=self.loc + shift, regressions=regressions)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        z = rng.standard_normal((count, self.loc.size))
        loc = self.loc[self.order]
        deviations = np.zeros_like(z)
        for level in reversed(range(len(self.regressions.df))):
            regression = _at_level(self.regressions, level)
            added = slice(regression.start, regression.stop)
            whitened = (deviations + (loc - regression.centre)) @ regression.whitening.T
            leverage = regression.inverse_count + (whitened * whitened).sum(axis=1)
            spread = np.sqrt(leverage / rng.chisquare(regression.df, count))
            whitened[:, added] = spread[:, None] * z[:, added]
            offset = (regression.centre - loc)[added]
            deviations[:, added] = offset + whitened @ regression.lower[added].T

        position = np.argsort(self.order)
        return np.asarray(self.loc + deviations[:, position[differences.first_twin(self.matrix)]])

    def quantiles(self, level: float) -> AnyArray:
        draws = self.sample(400_000, np.random.default_rng(0))
        simulated = np.quantile(draws, central(level), axis=0)
        # Only the best sampled alternatives have t marginals.
        is_deepest = np.argsort(self.order) < self.regressions.stop[-1]
        return np.where(is_deepest, student_quantiles(self, level), simulated)


def _at_level(regressions: Regressions, level: int | Array) -> Regressions:
    return jax.tree.map(lambda field: field[level], regressions)


class _Drawn(NamedTuple):
    """This is the state of a block of draws, which have a column each.

    Attributes:
        deviations: The means less `loc`, which are zero until they are drawn.
        needed: The least deviation with which the chosen alternative beats the rivals so far.
        probability: The product of the probabilities of the ranges that the draws were kept in.
        weights: The importance weight of each draw.
    """

    deviations: Array
    needed: Array
    probability: Array
    weights: Array


def _draw_levels(
    nested: Nested, uniforms: Array, chi_source: ChiSource, index: ArrayLike, delta: FixedDelta
) -> _Drawn:
    """Draw the means in turn, each within the range that keeps alternative `index` good.

    This is Genz's sequential conditioning, so the weighted mean of `probability` is the PGS.
    """
    k = nested.loc.size
    regressions = nested.regressions
    level_count = len(regressions.df)
    uniforms = uniforms.astype(float)

    # These are in `nested.order`.
    loc = nested.loc[nested.order]
    is_constrained = jnp.greater_equal(index, 0)
    scales = jnp.asarray(differences.pair_scales(nested.matrix))[index]
    is_rival = (scales > 0)[nested.order] & is_constrained
    chosen_row = jnp.where(is_constrained, (nested.order == index).argmax(), k)
    lead = jnp.asarray(nested.loc)[index] - loc + delta

    def draw_level(number: Array, before: _Drawn) -> _Drawn:
        level = level_count - 1 - number
        regression = _at_level(regressions, level)
        whitened = regression.whitening @ (before.deviations + (loc - regression.centre)[:, None])

        # Unused levels take no Sobol' dimension, since the first dimensions are the most uniform.
        levels_used = (regressions.stop > regressions.start)[::-1].cumsum()[number]
        chi_dimension = regression.start + levels_used - 1
        chi, chi_weights = chi_source(uniforms[chi_dimension], regression.df, level)
        leverage = regression.inverse_count + (whitened * whitened).sum(axis=0)
        spread = jnp.sqrt(leverage / regression.df) / chi

        def draw_row(row: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            whitened, deviations, needed, probability = carry
            centre = regression.centre[row] - loc[row] + regression.lower[row] @ whitened
            diagonal = regression.lower[row, row]

            # The chosen alternative must clear its earlier rivals; later ones must stay below it.
            is_chosen = row == chosen_row
            is_later_rival = (row > chosen_row) & is_rival[row]
            side = jnp.where(is_chosen, -1.0, 1.0)
            room_below_chosen = deviations[chosen_row] + lead[row] - centre
            room = jnp.where(is_chosen, centre - needed, room_below_chosen)
            limit = room / jnp.maximum(diagonal * spread, 1e-200)
            share = jnp.where(is_chosen | is_later_rival, normal.cdf(limit), 1.0)

            uniform = uniforms[chi_dimension + 1 + row - regression.start]
            step = side * spread * normal.quantile(share * uniform)
            deviation = centre + diagonal * step
            needed = jnp.where(is_rival[row], jnp.maximum(needed, deviation - lead[row]), needed)
            whitened = whitened.at[row].set(step)
            deviations = deviations.at[row].set(deviation)
            return whitened, deviations, needed, probability * share

        carry = (whitened, before.deviations, before.needed, before.probability)
        _, deviations, needed, probability = lax.fori_loop(
            regression.start, regression.stop, draw_row, carry
        )
        is_used = regression.stop > regression.start
        weights = jnp.where(is_used, before.weights * chi_weights, before.weights)
        return _Drawn(deviations, needed, probability, weights)

    ones = jnp.ones(uniforms.shape[1])
    nothing_drawn = _Drawn(
        deviations=jnp.zeros((k, ones.size)), needed=-jnp.inf * ones, probability=ones, weights=ones
    )
    drawn = lax.fori_loop(0, level_count, draw_level, nothing_drawn)
    return drawn._replace(deviations=drawn.deviations[jnp.argsort(nested.order)])
