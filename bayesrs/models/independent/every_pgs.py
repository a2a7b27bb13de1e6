"""The exact PGS of all k alternatives in O(k): PGS_i = ∫ f_i(x − δ) G(x)/F_i(x) dx, G = Π F_j.

G is tabulated once, and each PGS then takes the first of three routes that serves it.

1. Most integrands are smooth on the table's own nodes, and are summed on those shared nodes.
2. The others get nodes of their own, and read G from the table. Refining the shared nodes instead
   would cost O(k²) when many narrow posteriors lie within δ of the best.
3. If only a few are left, or the table cannot resolve them, `one_pgs` integrates them directly.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.models.independent import one_pgs
from bayesrs.models.independent.marginals import REACH, Marginals, best_point_mass, point_mass_share
from bayesrs.models.independent.maximum import BLOCK, ContinuousMeans
from bayesrs.numerics.arrays import Floats, Integers, map_blocks
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.quadrature import Interpolant, interpolate, panel_integral, panel_nodes

# An error ε in G costs up to ε(1 + log 1/ε) in a PGS, and beside a step ε is some 30 times
# the estimate.
_TABLE_TOLERANCE = 1e-12
_SHARED_NODES_TOLERANCE = 1e-10
# Up to this many pairs of an alternative and a rival, direct integrals are quicker than compiling
# another route.
_MOST_DIRECT_PAIRS = 4096
# On their own nodes, alternatives are integrated side by side in groups, and a call has one shape.
_GROUP_SIZE = 32
_INDICES_PER_CALL = 2048


class _Table(NamedTuple):
    """The table holds G over a coordinate y, where x = unit sinh(y).

    Attributes:
        cdf: G as a function of y.
        means: The laws F_j, measured from the same origin as x.
        scale: Each alternative's scale.
        headroom: Each alternative's `Candidate.headroom`.
        tie_share: Each alternative's `point_mass_share`.
    """

    cdf: Interpolant
    unit: Array
    means: ContinuousMeans
    scale: Array
    headroom: Array
    tie_share: Array


class _OnSharedNodes(NamedTuple):
    """This is what the first route gives.

    Attributes:
        pgs: Every PGS, which is accurate only where it `is_settled`.
        is_beyond_table: Where the table would not serve the second route either.
    """

    table: _Table
    pgs: Array
    is_settled: Array
    is_beyond_table: Array


def pgs_of(marginals: Marginals, indices: Integers, delta: float) -> Floats:
    """Return the PGS of these alternatives by whichever routes are quickest, from Python."""
    k = marginals.loc.size
    values = np.zeros(indices.size)
    is_open = np.ones(indices.size, bool)

    if indices.size > 2 and indices.size * k > _MOST_DIRECT_PAIRS // 4:
        shared = _compiled_on_shared_nodes(marginals, delta)
        values = np.asarray(shared.pgs)[indices]
        is_open = ~np.asarray(shared.is_settled)[indices]
        if is_open.sum() > 2 and is_open.sum() * k > _MOST_DIRECT_PAIRS:
            is_beyond_table = np.asarray(shared.is_beyond_table)[indices]
            places = np.flatnonzero(is_open & ~is_beyond_table)
            values[places] = _on_own_nodes(shared.table, indices[places], delta)
            is_open &= is_beyond_table

    for place in np.flatnonzero(is_open).tolist():
        values[place] = np.asarray(_compiled_one_pgs(marginals, int(indices[place]), delta))
    return values


def traced(marginals: Marginals, delta: Array | float) -> Array:
    """Return every PGS inside compiled code, by the first route or else by the third."""
    k = marginals.loc.size
    if k * k > _MOST_DIRECT_PAIRS:
        shared = _on_shared_nodes(marginals, delta)
        values = shared.pgs
        is_settled = shared.is_settled
    else:
        values = jnp.zeros(k)
        is_settled = jnp.zeros(k, bool)

    def pgs_at(index: Array) -> Array:
        return lax.cond(
            is_settled[index],
            lambda: values[index],
            lambda: one_pgs.pgs(marginals, index, delta),
        )

    return lax.map(pgs_at, jnp.arange(k))


def _tabulate(marginals: Marginals, delta: Array | float) -> _Table:
    loc, scale, _ = marginals.in_jax()
    means = ContinuousMeans.of(marginals)
    # Centring on the alternative that bounds the maximum most tightly from below gives G's
    # sharpest feature a width near 1 in y, and sinh gives polynomial tails a short range.
    anchor = jnp.where(means.is_included, loc - 3 * scale, -jnp.inf).argmax()
    unit = 1 / means.inverse_scale[anchor]
    means = means.measured_from(loc[anchor])

    def highest_quantile(deviate: float) -> Array:
        """Return the y of the highest of the means' quantiles at this deviate."""
        t, _ = means.law.from_deviate(deviate)
        x = jnp.where(means.is_included, means.loc + scale * t, unit * t[anchor])
        return jnp.arcsinh(x.max() / unit)

    def cdf_of_max(y: Array) -> Array:
        # This goes through the tail, because a plain product of k equal factors near 1 repeats
        # one rounding error k times, which is noise above the tolerance.
        return 1 - means.tail_of_max(unit * jnp.sinh(y))

    point_mass = best_point_mass(marginals)
    y_of_point_mass = jnp.arcsinh((point_mass - loc[anchor]) / unit)
    lower = jnp.maximum(highest_quantile(-REACH), y_of_point_mass)
    # The upper tails of k means add up, so each must be k times as small.
    upper_reach = math.sqrt(REACH**2 + 2 * math.log(loc.size))
    upper = jnp.maximum(highest_quantile(upper_reach), lower + 1)
    return _Table(
        cdf=interpolate(cdf_of_max, lower, upper, _TABLE_TOLERANCE),
        unit=unit,
        means=means,
        scale=scale,
        headroom=loc - point_mass + delta,
        tie_share=point_mass_share(marginals, delta),
    )


def _divided_out(cdf_of_max: Array, candidate_cdf: Array) -> Array:
    """Return G/F_i, which is the chance that all of i's rivals are below a point."""
    return jnp.clip(cdf_of_max / jnp.maximum(candidate_cdf, 1e-300), 0, 1)


def _on_shared_nodes(marginals: Marginals, delta: Array | float) -> _OnSharedNodes:
    table = _tabulate(marginals, delta)

    def integrate_block(indices: Array) -> tuple[Array, Array]:
        return _integrals_and_errors(table, indices, delta)

    integrals, errors = map_blocks(integrate_block, marginals.loc.size, BLOCK)
    # Where G rises too steeply for the table to resolve, a very narrow posterior may lie wholly
    # within that rise.
    is_needle = table.scale < 1e-5 * (jnp.abs(table.means.loc + delta) + table.unit)
    is_beyond_table = ~table.cdf.complete | (table.cdf.rough & is_needle)
    is_accurate = table.means.is_included & (errors < _SHARED_NODES_TOLERANCE) & ~is_beyond_table
    return _OnSharedNodes(
        table=table,
        pgs=table.tie_share * jnp.clip(integrals, 0, 1),
        is_settled=is_accurate | (table.tie_share == 0),
        is_beyond_table=is_beyond_table,
    )


def _integrals_and_errors(
    table: _Table, indices: Array, delta: Array | float
) -> tuple[Array, Array]:
    """Sum these alternatives' integrals over the table's panels, and estimate their errors."""
    edges = table.cdf.edges
    candidates = table.means.only(indices)
    raised_by_delta = candidates.measured_from(-delta)

    def add_panel(panel: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        integrals, errors = sums
        left = edges[panel]
        right = edges[panel + 1]
        width = right - left
        y = panel_nodes(left, right)
        x = table.unit * jnp.sinh(y)[:, None]
        dx_dy = table.unit * jnp.cosh(y)[:, None]
        cdf_of_max = table.cdf(y)[:, None]
        x, dx_dy, cdf_of_max = lax.optimization_barrier((x, dx_dy, cdf_of_max))

        density = raised_by_delta.pdfs(x) * dx_dy
        rivals_cdf = _divided_out(cdf_of_max, candidates.cdfs(x))
        integral, error = panel_integral(density * rivals_cdf, width)

        # A spike between the nodes shows only as missing mass.
        true_mass = raised_by_delta.tails(x[0]) - raised_by_delta.tails(x[-1])
        mass_on_nodes, _ = panel_integral(density, width)
        missed = jnp.abs(mass_on_nodes - true_mass) * rivals_cdf[-1]
        return integrals + integral, errors + error + missed

    # Above the table G is 1, so all the mass that lies there counts.
    mass_above = raised_by_delta.tails(table.unit * jnp.sinh(edges[table.cdf.panels]))
    return lax.fori_loop(0, table.cdf.panels, add_panel, (mass_above, jnp.zeros_like(mass_above)))


def _on_own_nodes(table: _Table, indices: Integers, delta: float) -> Floats:
    values = np.empty(indices.size)
    for start in range(0, indices.size, _INDICES_PER_CALL):
        part = indices[start : start + _INDICES_PER_CALL]
        padded = np.resize(part, _INDICES_PER_CALL)
        results = _groups_on_own_nodes(table, padded, part.size, delta)
        values[start : start + part.size] = np.asarray(results)[: part.size]
    return values


@compiled
def _groups_on_own_nodes(table: _Table, indices: Array, count: int, delta: float) -> Array:
    """Return the PGS at the first `count` of these indices. The rest are padding."""

    def pgs_at(index: Array) -> Array:
        mean = table.means.only(index)

        def rivals_cdf(x: Array) -> Array:
            y = jnp.arcsinh((mean.loc + delta + x) / table.unit)
            return _divided_out(table.cdf(y), mean.measured_from(mean.loc).cdfs(x + delta))

        candidate = one_pgs.Candidate(mean.law, table.scale[index], table.headroom[index])
        return table.tie_share[index] * one_pgs.chance_against_rivals(candidate, rivals_cdf)

    groups = indices.reshape(-1, _GROUP_SIZE)

    def add_group(number: Array, values: Array) -> Array:
        return values.at[number].set(jax.vmap(pgs_at)(groups[number]))

    group_count = -(-count // _GROUP_SIZE)
    return lax.fori_loop(0, group_count, add_group, jnp.zeros(groups.shape)).ravel()


_compiled_one_pgs = compiled(one_pgs.pgs)
_compiled_on_shared_nodes = compiled(_on_shared_nodes)
