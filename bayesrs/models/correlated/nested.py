"""The means after nested subsets of the alternatives have had further rounds."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs import _checks
from bayesrs.data.caveats import TooFewReplicationsError
from bayesrs.models.belief import PAIRWISE, central, student_quantiles
from bayesrs.models.correlated import differences
from bayesrs.models.correlated.belief import ChiSource, CorrelatedBelief, Draw, weighted_chi
from bayesrs.models.correlated.moments import PairedMoments
from bayesrs.models.correlated.parameters import Nested, Regressions
from bayesrs.models.probability import small_blocks
from bayesrs.numerics import linalg, normal, qmc
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.qmc import Estimate, Settled


class NestedBelief(Nested, CorrelatedBelief):
    """Every probability comes from drawing the levels in turn."""

    refusals: ClassVar[dict[str, str]] = {
        PAIRWISE: 'with crn=True and allocation="vip" the posterior has no pairwise probabilities '
        'in closed form; use stopping="exact", or allocation="equal"'
    }

    @property
    def dimensions(self) -> int:
        return self.loc.size + len(self.stages.df)

    def deviation_map(self, root: None) -> Draw:
        return lambda uniforms, chi_of: _down_the_chain(self, uniforms, -1, 0.0, chi_of)[::2]

    def beats_rivals(
        self, index: ArrayLike, delta: ArrayLike, points: qmc.Points, settled: Settled
    ) -> Estimate:
        def integrand(uniforms: Array) -> tuple[Array, Array]:
            return _down_the_chain(self, uniforms, index, delta, weighted_chi)[1:]

        return qmc.average(integrand, points, settled)

    def loss(self, unit: Array, points: qmc.Points, settled: Settled) -> Estimate:
        draw, leader = self.draw_map(), self.loc.argmax()

        def integrand(uniforms: Array) -> tuple[Array, Array]:
            means, weight = draw(uniforms, weighted_chi)
            return (means.max(axis=0) - means[leader]) / jnp.maximum(unit, 1e-200), weight

        return qmc.average(integrand, points, lambda e: settled(e.times(unit))).times(unit)

    def pgs_ceiling(self, delta: ArrayLike) -> Array:
        """Five standard errors above a small sample. Should it be too low, a run stops later."""
        points = small_blocks(self)
        means, weight = self.draw_map()(points.block(jnp.int64(0)), weighted_chi)
        share = (means + delta >= means.max(axis=0)) @ weight / weight.sum()
        count = points.per_block
        return share + 5 * jnp.sqrt((share * jnp.abs(1 - share) + 5 / count) / count)

    def shifted(self, shift: Floats) -> Self:
        stages = self.stages._replace(centre=self.stages.centre + shift[self.order])
        return self._replace(loc=self.loc + shift, stages=stages)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        z, loc = rng.standard_normal((count, self.loc.size)), self.loc[self.order]
        values, levels = np.zeros_like(z), list(zip(*self.stages, strict=True))
        for centre, lower, whitening, inverse_count, df, start, stop in reversed(levels):
            e = (values + (loc - centre)) @ whitening.T
            spread = np.sqrt((inverse_count + (e * e).sum(axis=1)) / rng.chisquare(df, count))
            e[:, start:stop] = spread[:, None] * z[:, start:stop]
            values[:, start:stop] = (centre - loc)[start:stop] + e @ lower[start:stop].T
        return self.loc + values[:, np.argsort(self.order)[differences.first_twin(self.matrix)]]

    def quantiles(self, level: float) -> Any:
        draws = self.sample(400_000, np.random.default_rng(0))
        simulated = np.quantile(draws, central(level), axis=0)
        # Only the best sampled alternatives have t marginals.
        is_deepest = np.argsort(self.order) < self.stages.stop[-1]
        return np.where(is_deepest, student_quantiles(self, level), simulated)


def _down_the_chain(
    nested: Nested, uniforms: Array, index: ArrayLike, delta: ArrayLike, chi_of: ChiSource
) -> tuple[Array, Array, Array]:
    """Draw the means in turn, each within the range that keeps alternative `index` good.

    Returns the draws less `loc`, the product of those ranges' probabilities, and the points'
    weights. With an index of −1 the draws are free.
    """
    order, stages, k = nested.order, nested.stages, nested.loc.size
    uniforms, loc = uniforms.astype(float), nested.loc[order]
    is_rival = (differences.pair_scales(nested.matrix)[index] > 0)[order] & jnp.greater_equal(
        index, 0
    )
    place = jnp.where(jnp.greater_equal(index, 0), (order == index).argmax(), k)
    lead = nested.loc[index] - loc + delta

    def add_level(number: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        draws, needed, value, weight = carry
        level = len(stages.df) - 1 - number
        stage = jax.tree.map(lambda field: field[level], stages)
        e = stage.whitening @ (draws + (loc - stage.centre)[:, None])
        # Unused levels take no dimension, and the first dimensions are the most even.
        first = stage.start + (stages.stop > stages.start)[::-1].cumsum()[number] - 1
        chi, chi_weight = chi_of(uniforms[first], stage.df, level)
        spread = jnp.sqrt((stage.inverse_count + (e * e).sum(axis=0)) / stage.df) / chi

        def add_row(row: Array, inner: tuple[Array, ...]) -> tuple[Array, ...]:
            e, draws, needed, value = inner
            centre = stage.centre[row] - loc[row] + stage.lower[row] @ e
            # The alternative itself must clear its earlier rivals; later ones must stay below it.
            side = jnp.where(row == place, -1.0, 1.0)
            room = jnp.where(row == place, centre - needed, draws[place] + lead[row] - centre)
            limit = room / jnp.maximum(stage.lower[row, row] * spread, 1e-200)
            share = jnp.where(
                (row == place) | ((row > place) & is_rival[row]), normal.cdf(limit), 1.0
            )
            step = side * spread * normal.quantile(share * uniforms[first + 1 + row - stage.start])
            drawn = centre + stage.lower[row, row] * step
            needed = jnp.where(is_rival[row], jnp.maximum(needed, drawn - lead[row]), needed)
            return e.at[row].set(step), draws.at[row].set(drawn), needed, value * share

        _, draws, needed, value = lax.fori_loop(
            stage.start, stage.stop, add_row, (e, draws, needed, value)
        )
        return (
            draws,
            needed,
            value,
            jnp.where(stage.stop > stage.start, weight * chi_weight, weight),
        )

    ones = jnp.ones(uniforms.shape[1])
    start = jnp.zeros((k, ones.size)), -jnp.inf * ones, ones, ones
    draws, _, value, weight = lax.fori_loop(0, len(stages.df), add_level, start)
    return draws[jnp.argsort(order)], value, weight


def regressed(
    moments: PairedMoments, centres: Array, scatters: Array, counts: Array, df: Array | None
) -> tuple[NestedBelief, Array]:
    """Regress each level on the deeper ones. Without `df`, the scatters are known covariances."""
    order = jnp.argsort(-moments.depth, stable=True)
    depth, level = moments.depth[order], jnp.arange(len(counts))[:, None]
    inside = (depth >= level)[:, :, None] & (depth >= level)[:, None, :]
    lower, whitening = lax.map(linalg.cholesky, scatters[:, order][:, :, order] * inside)
    deeper, own = depth > level, depth == level
    whitening = whitening * deeper[:, :, None]
    known = df is None
    level_df = jnp.inf * counts if df is None else df + whitening.any(axis=2).sum(axis=1)
    stages = Regressions(
        centres[:, order],
        lower,
        whitening,
        1 / counts,
        level_df,
        deeper.sum(1),
        (deeper | own).sum(1),
    )

    def add_level(
        carry: tuple[Array, Array, Array], inputs: tuple[Regressions, Array]
    ) -> tuple[Any, None]:
        (loc, matrix, noise), (stage, own) = carry, inputs
        e = stage.whitening @ (loc - stage.centre)
        slope = own[:, None] * stage.lower @ stage.whitening + jnp.diag(~own)
        residual = (stage.lower * own) @ (stage.lower * own).T / (1.0 if known else stage.df)
        spread = stage.inverse_count + (0.0 if known else e @ e)
        loc = jnp.where(own, stage.centre + stage.lower @ e, loc)
        return (
            loc,
            slope @ matrix @ slope.T + spread * residual,
            slope @ noise @ slope.T + residual,
        ), None

    start = jnp.zeros(order.size), jnp.zeros_like(scatters[0]), jnp.zeros_like(scatters[0])
    (loc, matrix, noise), _ = lax.scan(add_level, start, (stages, own), reverse=True)
    back = jnp.argsort(order)
    nested = NestedBelief(loc[back], matrix[back][:, back], level_df[moments.depth], order, stages)
    return nested, noise[back][:, back]


def require_identified(nested: Nested, moments: PairedMoments, names: pd.Index) -> None:
    """Without prior information, a level needs enough rows to regress on all the deeper ones."""
    stages, dimensions = nested.stages, 0
    for level in reversed(range(len(stages.df))):
        own = slice(stages.start[level], stages.stop[level])
        rank = stages.whitening[level].any(axis=1).sum()
        if rank < dimensions or moments.counts[level] < dimensions + 2:
            raise TooFewReplicationsError(
                f"{_checks.listed(names[nested.order[own]])} have {moments.counts[level]} "
                "replications, too few or too uniform to relate them to the better sampled "
                f"{_checks.listed(names[nested.order[: own.start]])}. Run at least "
                f"{max(dimensions + 2, moments.counts[level] + 1)}, give a NormalWishart prior, "
                "or use crn=False"
            )
        dimensions += int(np.count_nonzero(stages.lower[level].diagonal()[own]))
