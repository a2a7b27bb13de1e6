"""These functions give orthant probabilities P(X ≤ limits) of a multivariate t.

X has a correlation matrix, which may be singular. An infinite limit switches its coordinate off.
"""

import functools
import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from bayesrs.numerics import normal, qmc
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.elementary import log1p
from bayesrs.numerics.linalg import SINGULAR
from bayesrs.numerics.quadrature import integrate
from bayesrs.numerics.student_t import StudentT

# The probability beyond this deviate is below 1e-12; see `StudentT.from_deviate`.
_LARGEST_DEVIATE = 7.5
# `conditioning` takes so many variables at a time.
_PANEL_WIDTH = 8
# A coefficient smaller than this counts as this, so that one can divide by it.
_LEAST_SLOPE = 1e-20


def bivariate(limits: Array, correlation: Array, df: Array) -> Array:
    """Return the probability for two coordinates, to 1e-8.

    The one with the tighter limit is integrated over. Given it, the other is a t on df + 1 degrees
    of freedom.
    """
    marginal_law = StudentT.with_df(df)
    conditional_law = StudentT.with_df(df + 1)
    unexplained = jnp.maximum((1 - correlation) * (1 + correlation), 1e-200)
    tighter = limits.min()
    looser = limits.max()

    def integrand(deviate: Array) -> Array:
        t, density = marginal_law.from_deviate(deviate)
        variance = unexplained * (1 + (t * t - 1) * conditional_law.inverse_df)
        standardised_limit = (looser - correlation * t) * lax.rsqrt(variance)
        return density * conditional_law.cdf(standardised_limit)

    upper = jnp.minimum(marginal_law.to_deviate(tighter), _LARGEST_DEVIATE)
    probability = integrate(integrand, -_LARGEST_DEVIATE, upper, tolerance=1e-10)
    return jnp.clip(probability, 0, 1)


def _crowded_gauss_rule(count: int, power: float) -> tuple[Floats, Floats, Floats]:
    """Return Gauss's nodes t on (0, 1), crowded towards both ends; then 1 − t; then the weights."""
    x, gauss_weights = legendre.leggauss(count)
    rising = (1 + x) ** power
    falling = (1 - x) ** power
    t = rising / (rising + falling)
    one_less_t = falling / (rising + falling)
    weights = gauss_weights * 2 * power * t * one_less_t / (1 - x * x)
    return t, one_less_t, weights


_PATH_RULE = _crowded_gauss_rule(count=40, power=4)


def few(limits: Array, correlation: Array, law: StudentT) -> Array:
    """Return the probability for up to three coordinates, to 3e-6 and without a loop.

    The coordinates lie along the last axis. If all correlations were 1, the lowest limit would
    decide. Plackett's identity, in Genz's (2004) form for the t, gives the change along the
    straight path from there, at t = 0, to the true correlations, at t = 1.
    """
    size = limits.shape[-1]
    limits = jnp.clip(limits, -1e100, 1e100)
    along_first_axis = (-1,) + (1,) * (limits.ndim - 1)
    t, one_less_t, weights = (array.reshape(along_first_axis) for array in _PATH_RULE)
    # This is half of 1 − ρ, for a matrix that is kept just short of singular.
    distance = (1 - (1 - 1e-13) * jnp.clip(correlation, -1, 1)) / 2

    probability = law.cdf(limits.min(axis=-1))
    for a, b in itertools.combinations(range(size), 2):
        # Half the pair's sum, u, and half its difference, v, are uncorrelated.
        u = (limits[..., a] + limits[..., b]) / 2
        v = (limits[..., a] - limits[..., b]) / 2
        variance_u = one_less_t + t * (1 - distance[..., a, b])
        variance_v = t * distance[..., a, b]
        quadratic_form = (u * u / variance_u + v * v / variance_v) * law.inverse_df
        kernel = jnp.exp(-law.df / 2 * log1p(quadratic_form))
        slope = kernel * distance[..., a, b] * lax.rsqrt(variance_u * variance_v)

        # A third coordinate must be below its limit, given that the pair are at theirs.
        for c in set(range(size)) - {a, b}:
            covariance_u = 1 - t * (distance[..., a, c] + distance[..., b, c])
            covariance_v = t * (distance[..., b, c] - distance[..., a, c])
            room = limits[..., c] - covariance_u * u / variance_u - covariance_v * v / variance_v
            unexplained = 1 - covariance_u**2 / variance_u - covariance_v**2 / variance_v
            variance = jnp.maximum(unexplained, 1e-14 * t)
            slope *= law.cdf(room * lax.rsqrt(variance * (1 + quadratic_form)))
        probability -= (weights * slope).sum(axis=0) / (2 * np.pi)
    return jnp.clip(probability, 0, 1)


class _Elimination(NamedTuple):
    """This is the state of a pivoted Cholesky factorisation after `rank` steps."""

    rank: Array
    lower: Array
    step_taken: Array
    """The step at which each coordinate was the pivot, or their number if it has not been."""
    variance: Array
    """Each coordinate's variance, given the pivots so far."""
    mean: Array
    """Each coordinate's mean, if the pivots so far are at their means below their limits."""


def _pivoted_cholesky(limits: Array, correlation: Array) -> tuple[Array, Array, Array]:
    """Factorise the matrix, taking next the coordinate that is likeliest to exceed its limit.

    Returns:
        The limits in that order, the rows of the lower factor in that order, and the rank.
    """
    size = limits.size
    is_on = jnp.isfinite(limits)

    def is_waiting(state: _Elimination) -> Array:
        return is_on & (state.step_taken == size)

    def can_be_pivot(state: _Elimination) -> Array:
        return is_waiting(state) & (state.variance > SINGULAR)

    def has_pivot(state: _Elimination) -> Array:
        return can_be_pivot(state).any()

    def eliminate(state: _Elimination) -> _Elimination:
        z = (limits - state.mean) * lax.rsqrt(jnp.maximum(state.variance, SINGULAR))
        pivot = jnp.where(can_be_pivot(state), z, jnp.inf).argmin()
        covariances = correlation[pivot] - state.lower @ state.lower[pivot]
        column = covariances * lax.rsqrt(state.variance[pivot])
        column = jnp.where(is_waiting(state), column, 0.0)
        cut = jnp.clip(z[pivot], -5, 5)
        truncated_mean = -jnp.exp(-0.5 * cut**2) / (jnp.sqrt(2 * jnp.pi) * normal.cdf(cut))
        return _Elimination(
            rank=state.rank + 1,
            lower=state.lower.at[:, state.rank].set(column),
            step_taken=state.step_taken.at[pivot].set(state.rank),
            variance=state.variance - column**2,
            mean=state.mean + column * truncated_mean,
        )

    start = _Elimination(
        rank=jnp.int64(0),
        lower=jnp.zeros((size, size)),
        step_taken=jnp.full(size, size),
        variance=jnp.ones(size),
        mean=jnp.zeros(size),
    )
    end = lax.while_loop(has_pivot, eliminate, start)
    # The pivots come first, then the coordinates that they determine, then those switched off.
    order = jnp.argsort(end.step_taken + ~is_on)
    return limits[order], end.lower[order], end.rank


class _Separation(NamedTuple):
    """This is the event `lower @ z ≤ limits × chi`, for independent standard normal variables z.

    The arrays are float32, and are padded to whole panels.
    """

    limits: Array
    lower: Array
    last: Array
    """The index of the last variable in z that matters. It is integrated out, and not drawn."""
    rows_on: Array
    """The number of finite limits, which come first."""


def conditioning(limits: Array, correlation: Array, df: Array) -> qmc.Integrand:
    """Return Genz's (1992) separation of variables, as an integrand for quasi-Monte Carlo.

    It needs as many dimensions as there are coordinates. The inner loop is in float32, which is
    three times as fast and rounds far below the sampling error.
    """
    rows_on = jnp.isfinite(limits).sum()
    limits, lower, rank = _pivoted_cholesky(limits, correlation)
    width = min(_PANEL_WIDTH, limits.size)
    padding = (0, -limits.size % width)
    event = _Separation(
        limits=jnp.pad(limits.astype(jnp.float32), padding),
        lower=jnp.pad(lower.astype(jnp.float32), padding),
        last=jnp.maximum(rank - 1, 0),
        rows_on=rows_on,
    )

    def integrand(uniforms: Array) -> tuple[Array, Array]:
        chi, weight = _draw_chi(uniforms, df)
        chi = chi.astype(jnp.float32)
        z, probability = _draw_within_limits(event, chi, uniforms, width)
        return probability * _probability_of_last(event, chi, z), weight

    return integrand


def _draw_chi(uniforms: Array, df: Array) -> tuple[Array, Array]:
    """Return √(χ²/df) and its weight for each point, from the first row of uniforms."""

    def for_normal() -> tuple[Array, Array]:
        ones = jnp.ones(uniforms.shape[1])
        return ones, ones

    def for_student() -> tuple[Array, Array]:
        return normal.weighted_chi(normal.quantile(uniforms[0]), df)

    return lax.cond(jnp.isinf(df), for_normal, for_student)


def _draw_within_limits(
    event: _Separation, chi: Array, uniforms: Array, width: int
) -> tuple[Array, Array]:
    """Draw each variable but the last, given those before it and given that it meets its limit.

    Returns:
        The draws z, with a column for each point, and the product of the probabilities of meeting
        those limits.
    """

    def draw_panel(panel: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        z, probability = so_far
        first = panel * width
        rows = lax.dynamic_slice_in_dim(event.lower, first, width)
        diagonal_block = lax.dynamic_slice_in_dim(rows, first, width, axis=1)
        rooms = lax.dynamic_slice_in_dim(event.limits, first, width)[:, None] * chi
        # One product brings in all earlier panels. A row at a time, it would dominate the cost.
        rooms -= _leading_product(rows, z, first)

        def draw_row(row: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
            panel_z, probability = so_far
            mean = sum(diagonal_block[row, column] * panel_z[column] for column in range(width))
            chance = normal.cdf((rooms[row] - mean) / diagonal_block[row, row])
            chance = lax.optimization_barrier(chance)
            draw = normal.quantile(chance * uniforms[first + row + 1])
            draw = lax.optimization_barrier(draw)
            return panel_z.at[row].set(draw), probability * chance

        count = jnp.minimum(event.last - first, width)
        start = (jnp.zeros_like(rooms), probability)
        panel_z, probability = lax.fori_loop(0, count, draw_row, start)
        return lax.dynamic_update_slice_in_dim(z, panel_z, first, axis=0), probability

    panels = -(-event.last // width)
    no_draws = jnp.zeros((event.limits.size, chi.size), jnp.float32)
    return lax.fori_loop(0, panels, draw_panel, (no_draws, jnp.ones_like(chi)))


def _leading_product(rows: Array, z: Array, filled: Array) -> Array:
    """Return rows @ z, skipping the quarters of z that lie beyond its `filled` rows."""

    def product_up_to(end: int) -> Array:
        return rows[:, :end] @ z[:end]

    quarter = max(-(-len(z) // 4), 2 * _PANEL_WIDTH)
    ends = range(quarter, len(z) + quarter, quarter)
    products = [functools.partial(product_up_to, end) for end in ends]
    return lax.switch((filled - 1) // quarter, products)


def _probability_of_last(event: _Separation, chi: Array, z: Array) -> Array:
    """Return the probability that the last variable meets every remaining limit, given the others.

    A singular matrix leaves several limits, each of which bounds that variable from one side.
    """

    def narrow(row: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = interval
        slope = event.lower[row, event.last]
        room = event.limits[row] * chi - event.lower[row] @ z
        bound = room / jnp.where(jnp.abs(slope) < _LEAST_SLOPE, _LEAST_SLOPE, slope)
        is_lower_bound = slope <= -_LEAST_SLOPE
        low = jnp.where(is_lower_bound, jnp.maximum(low, bound), low)
        high = jnp.where(is_lower_bound, high, jnp.minimum(high, bound))
        return low, high

    whole_line = (jnp.full_like(chi, -jnp.inf), jnp.full_like(chi, jnp.inf))
    low, high = lax.fori_loop(event.last, event.rows_on, narrow, whole_line)
    return jnp.maximum(normal.cdf(high) - normal.cdf(low), 0)
