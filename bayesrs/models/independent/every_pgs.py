"""Exact PGS of all k alternatives in O(k): PGS_i = ∫ f_i(x − δ) G(x)/F_i(x) dx, G = Π F_j.

G is tabulated once. Most integrands are smooth on the table's own nodes and are summed there.
Those that are not get nodes of their own and read G from the table: refining the shared nodes
instead would cost O(k²) when many narrow posteriors lie within δ of the best.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.models.independent import one_pgs
from bayesrs.models.independent.marginals import REACH, Marginals, best_point_mass, point_mass_share
from bayesrs.models.independent.maximum import BLOCK, Factors
from bayesrs.numerics.arrays import Floats, Integers, map_blocks
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.quadrature import Interpolant, interpolate, panel_integral, panel_nodes

# An error ε in G costs up to ε(1 + log 1/ε) in a PGS, and beside a step ε is some 30 times
# the estimate.
_TABLE_TOLERANCE = 1e-12
_SHARED_TOLERANCE = 1e-10
# Up to this many factors in all, integrating each PGS directly is quicker than compiling more.
_DIRECT_WORK = 4096
_LANES, _LANES_PER_CALL = 32, 2048


class _Table(NamedTuple):
    """G over y, where x = unit sinh(y), beside its factors measured from the same centre."""

    cdf: Interpolant
    unit: Array
    factors: Factors
    scale: Array
    headroom: Array
    tie_share: Array


def _tabulate(marginals: Marginals, delta: float) -> _Table:
    loc, scale = marginals.loc, marginals.scale
    factors = Factors.of(marginals)
    # Centring on the alternative that bounds the maximum most tightly from below gives G's
    # sharpest feature a width near 1 in y, and sinh gives polynomial tails a short range.
    anchor = jnp.where(factors.included, loc - 3 * scale, -jnp.inf).argmax()
    unit = 1 / factors.inverse_scale[anchor]
    factors = factors.about(loc[anchor])

    def highest_quantile(deviate: float) -> Array:
        t = factors.law.from_deviate(deviate)[0]
        x = jnp.where(factors.included, factors.loc + scale * t, unit * t[anchor])
        return jnp.arcsinh(x.max() / unit)

    floor = best_point_mass(marginals)
    lower = jnp.maximum(highest_quantile(-REACH), jnp.arcsinh((floor - loc[anchor]) / unit))
    upper = highest_quantile(math.sqrt(REACH**2 + 2 * math.log(loc.size)))
    upper = jnp.maximum(upper, lower + 1)
    # Through the tail, because a plain product of k equal factors near 1 repeats one rounding
    # error k times, which is noise above the tolerance.
    cdf = interpolate(
        lambda y: 1 - factors.tail(unit * jnp.sinh(y)), lower, upper, _TABLE_TOLERANCE
    )
    tie_share = point_mass_share(marginals, delta)
    return _Table(cdf, unit, factors, scale, loc - floor + delta, tie_share)


def _rivals_cdf(everyone: Array, own: Array) -> Array:
    return jnp.clip(everyone / jnp.maximum(own, 1e-300), 0, 1)


def _on_shared_nodes(marginals: Marginals, delta: float) -> tuple[_Table, Array, Array, Array]:
    """The table, every PGS, which values are settled, and which the table cannot settle."""
    table = _tabulate(marginals, delta)
    edges, unit = table.cdf.edges, table.unit

    def block(indices: Array) -> tuple[Array, Array]:
        own = table.factors.only(indices)
        shifted = own.about(-delta)

        def add_panel(panel: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            left, right = edges[panel], edges[panel + 1]
            y = panel_nodes(left, right)
            x, slope, everyone = lax.optimization_barrier(
                (unit * jnp.sinh(y)[:, None], unit * jnp.cosh(y)[:, None], table.cdf(y)[:, None])
            )
            density = shifted.each_pdf(x) * slope
            rivals = _rivals_cdf(everyone, own.each_cdf(x))
            value, error = panel_integral(density * rivals, right - left)
            # A spike between the nodes shows only as missing mass.
            mass = shifted.each_tail(x[0]) - shifted.each_tail(x[-1])
            missed = jnp.abs(panel_integral(density, right - left)[0] - mass) * rivals[-1]
            return sums[0] + value, sums[1] + error + missed

        beyond = shifted.each_tail(unit * jnp.sinh(edges[table.cdf.panels]))
        return lax.fori_loop(0, table.cdf.panels, add_panel, (beyond, jnp.zeros_like(beyond)))

    values, errors = map_blocks(block, marginals.loc.size, BLOCK)
    # Where G is too steep for its coordinates, a needle of a posterior may sit on the cliff.
    needle = table.scale < 1e-5 * (jnp.abs(table.factors.loc + delta) + unit)
    beyond_table = ~table.cdf.complete | (table.cdf.rough & needle)
    resolved = table.factors.included & (errors < _SHARED_TOLERANCE) & ~beyond_table
    return (
        table,
        table.tie_share * jnp.clip(values, 0, 1),
        resolved | (table.tie_share == 0),
        beyond_table,
    )


@compiled
def _on_own_nodes(table: _Table, indices: Array, count: int, delta: float) -> Array:
    def one(index: Array) -> Array:
        own = table.factors.only(index)

        def rivals_cdf(offset: Array) -> Array:
            everyone = table.cdf(jnp.arcsinh((own.loc + delta + offset) / table.unit))
            return _rivals_cdf(everyone, own.about(own.loc).each_cdf(offset + delta))

        scale, headroom = table.scale[index], table.headroom[index]
        return table.tie_share[index] * one_pgs.expected_over_own(
            rivals_cdf, own.law, scale, headroom
        )

    groups = indices.reshape(-1, _LANES)
    return lax.fori_loop(
        0,
        -(-count // _LANES),
        lambda group, values: values.at[group].set(jax.vmap(one)(groups[group])),
        jnp.zeros(groups.shape),
    ).ravel()


def traced(marginals: Marginals, delta: Any) -> Array:
    """Every PGS inside compiled code, where those that the table leaves open are direct."""
    k = marginals.loc.size
    values, settled = jnp.zeros(k), jnp.zeros(k, bool)
    if k * k > _DIRECT_WORK:
        _, values, settled, _ = _on_shared_nodes(marginals, delta)

    def one(i: Array) -> Array:
        return lax.cond(settled[i], lambda: values[i], lambda: one_pgs.pgs(marginals, i, delta))

    return lax.map(one, jnp.arange(k))


_directly, _together = compiled(one_pgs.pgs), compiled(_on_shared_nodes)


def pgs_of(marginals: Marginals, indices: Integers, delta: float) -> Floats:
    """PGS of these alternatives, by whichever way is quickest."""
    k = marginals.loc.size
    values, direct = np.zeros(indices.size), np.ones(indices.size, bool)
    if indices.size > 2 and indices.size * k > _DIRECT_WORK // 4:
        table, *results = _together(marginals, delta)
        values, settled, beyond_table = (np.asarray(result)[indices] for result in results)
        direct = ~settled
        if direct.sum() > 2 and direct.sum() * k > _DIRECT_WORK:
            pending = np.flatnonzero(direct & ~beyond_table)
            direct &= beyond_table
            for start in range(0, pending.size, _LANES_PER_CALL):
                part = pending[start : start + _LANES_PER_CALL]
                own = _on_own_nodes(
                    table, np.resize(indices[part], _LANES_PER_CALL), part.size, delta
                )
                values[part] = np.asarray(own)[: part.size]
    for place in np.flatnonzero(direct).tolist():
        values[place] = np.asarray(_directly(marginals, int(indices[place]), delta))
    return values
