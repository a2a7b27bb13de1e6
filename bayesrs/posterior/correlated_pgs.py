"""PGS of one alternative under a correlated posterior, and draws from that posterior."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.models.joint import Joint, Nested
from bayesrs.numerics import linalg, normal, orthant, qmc
from bayesrs.numerics.qmc import Estimate
from bayesrs.numerics.student_t import StudentT
from bayesrs.posterior import differences
from bayesrs.posterior.exact import ACCURACY

Settled = Callable[[Estimate], Array]
# From a row of uniforms, a df and a level: √(χ²/df), and the weight of each value.
ChiSource = Callable[[Array, Array, ArrayLike], tuple[Array, Array]]
# Rivals whose chances of winning add up to less than this are left out.
_NEGLIGIBLE = 2e-7


def dimensions(belief: Joint | Nested) -> int:
    """The uniforms that one draw takes: one for each mean and one for each χ²."""
    return belief.loc.size + (len(belief.stages.df) if isinstance(belief, Nested) else 1)


def points_for(belief: Joint | Nested, block_bits: int = 7) -> qmc.Points:
    return qmc.sobol_points(dimensions(belief), block_bits)


def _weighted_chi(uniforms: Array, df: Array, level: ArrayLike) -> tuple[Array, Array]:
    return normal.weighted_chi(normal.quantile(uniforms), df)


def pgs(
    belief: Joint | Nested, index: ArrayLike, delta: ArrayLike, points: qmc.Points, settled: Settled
) -> Estimate:
    """In closed form for k = 2, by quadrature for k = 3, and else until `settled`."""
    if isinstance(belief, Nested):

        def integrand(uniforms: Array) -> tuple[Array, Array]:
            return _down_the_chain(belief, uniforms, index, delta)[1:]

        value, error = qmc.average(integrand, points, settled)
    else:
        value, error = _orthant(belief, index, delta, points, settled)
    credit = differences.twin_credit(belief, delta)[index]
    return Estimate(credit * value, credit * error)


def _orthant(
    joint: Joint, index: ArrayLike, delta: ArrayLike, points: qmc.Points, settled: Settled
) -> Estimate:
    limits, correlation = differences.standardised(joint, index, delta)
    k = limits.size
    misses = StudentT.with_df(joint.df).cdf(-limits)
    ceiling = 1 - misses.max()
    if k == 2:
        return Estimate(ceiling, ACCURACY)
    if k == 3:
        rivals = (index + jnp.arange(1, 3)) % 3
        value = orthant.bivariate(limits[rivals], correlation[rivals[0], rivals[1]], joint.df)
        return Estimate(value, ACCURACY)
    floor = jnp.maximum(1 - misses.sum(), 0)

    def bracketed(estimate: Estimate) -> Estimate:
        error = jnp.minimum(estimate.error + _NEGLIGIBLE, ceiling - floor + ACCURACY)
        return Estimate(jnp.clip(estimate.value, floor, ceiling), error)

    limits = jnp.where(misses < _NEGLIGIBLE / k, jnp.inf, limits)
    return bracketed(
        orthant.by_conditioning(
            limits, correlation, joint.df, points, lambda e: settled(bracketed(e))
        )
    )


def _down_the_chain(
    nested: Nested,
    uniforms: Array,
    index: ArrayLike,
    delta: ArrayLike,
    chi_of: ChiSource = _weighted_chi,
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


def sampler(belief: Joint | Nested) -> Callable[..., tuple[Array, Array]]:
    """A map from uniforms to weighted posterior draws, a column each, less the largest `loc`."""
    source = differences.first_twin(belief.matrix)
    loc = (belief.loc - belief.loc.max())[:, None]
    root = None if isinstance(belief, Nested) else linalg.root(belief.matrix)

    def draw(uniforms: Array, chi_of: ChiSource = _weighted_chi) -> tuple[Array, Array]:
        if isinstance(belief, Nested):
            deviations, _, weight = _down_the_chain(belief, uniforms, -1, 0.0, chi_of)
        else:
            z = lax.optimization_barrier(normal.quantile(uniforms))
            chi, weight = chi_of(uniforms[0], belief.df, 0)
            deviations = root @ z[1:].astype(float) / chi
        return loc + deviations[source], weight

    return draw


def eoc_of_leader(belief: Joint | Nested, points: qmc.Points, settled: Settled) -> Estimate:
    """E[max W − W_b] for the largest posterior mean b; infinite if it has no mean."""
    leader, scales = belief.loc.argmax(), differences.pair_scales(belief.matrix)
    unit = scales[leader].max()
    df = jnp.min(belief.df)
    infinite = (df <= 1) & (unit > 0)
    if isinstance(belief, Joint) and belief.loc.size == 2:
        loss = unit * jnp.exp(StudentT.with_df(df).log_loss(jnp.ptp(belief.loc) / unit))
        return Estimate(jnp.where(unit > 0, loss, 0.0), ACCURACY * unit)
    factor = jnp.float64(1)
    if isinstance(belief, Joint):
        # E[g(χ)/χ] is E[1/χ] times an expectation on df − 1, whose integrand has light tails.
        df = jnp.clip(jnp.where(infinite, 2.0, df), 1.000001, 1e12)
        factor = 2 * StudentT.with_df(df).peak * df / (df - 1) * jnp.sqrt(jnp.pi / 2)
        gaps, root = (
            belief.loc - belief.loc[leader],
            linalg.root(belief.matrix)[differences.first_twin(belief.matrix)],
        )

        def integrand(uniforms: Array) -> tuple[Array, Array]:
            z = lax.optimization_barrier(normal.quantile(uniforms))
            chi, weight = normal.weighted_chi(z[0], df - 1)
            ahead = gaps[:, None] * chi * jnp.sqrt(1 - 1 / df) + (root - root[leader]) @ z[
                1:
            ].astype(float)
            return ahead.max(axis=0) / jnp.maximum(unit, 1e-200), weight

    else:
        draw = sampler(belief)

        def integrand(uniforms: Array) -> tuple[Array, Array]:
            means, weight = draw(uniforms)
            return (means.max(axis=0) - means[leader]) / jnp.maximum(unit, 1e-200), weight

    def scaled(estimate: Estimate) -> Estimate:
        return Estimate(factor * unit * estimate.value, factor * unit * estimate.error)

    value, error = scaled(qmc.average(integrand, points, lambda e: infinite | settled(scaled(e))))
    return Estimate(jnp.where(infinite, jnp.inf, value), error)
