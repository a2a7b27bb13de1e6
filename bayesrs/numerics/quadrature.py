"""This module has adaptive quadrature and interpolation on Chebyshev panels.

Both march from left to right as an ODE solver does: try a panel, keep it if its last Chebyshev
coefficients are small, and size the next one from them. There is no stack, so memory is fixed
and the loop can be vectorised. The nodes include both ends of a panel, so a step in a monotone
factor shows however narrow it is. A narrow spike would not: callers remove spikes by a change
of variable.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import chebyshev

# A panel has so many nodes, and the last few of its coefficients estimate its error.
_ORDER = 32
_ERROR_TERMS = 3

_CHEBYSHEV_POINTS = chebyshev.chebpts2(_ORDER)
_UNIT_NODES = (_CHEBYSHEV_POINTS + 1) / 2
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV_POINTS, _ORDER - 1))
_POLYNOMIAL_MEANS = np.array([0 if n % 2 else 1 / (1 - n * n) for n in range(_ORDER)])
_CLENSHAW_CURTIS_WEIGHTS = _POLYNOMIAL_MEANS @ _TO_COEFFICIENTS
# One product with this gives a panel's mean and the coefficients that estimate its error.
_RULE = np.vstack([_CLENSHAW_CURTIS_WEIGHTS, _TO_COEFFICIENTS[-_ERROR_TERMS:]])

# No tolerance is held to below this share of a panel's integral, where it would be chasing noise.
_ROUNDING = 1e-11
# Points that are closer than this share of their size are hardly distinct in float64.
_RESOLUTION = 4e-15


def panel_nodes(left: ArrayLike, right: ArrayLike) -> Array:
    """Return the points at which a function is evaluated on the panel from left to right."""
    return jnp.subtract(right, left) * _UNIT_NODES + left


def panel_integral(values: Array, width: ArrayLike) -> tuple[Array, Array]:
    """Return the integral over one panel, and an estimate of its error.

    The values at the panel's nodes lie along the first axis.
    """
    weighted_sums = _RULE @ values if values.ndim > 1 else (_RULE * values).sum(axis=1)
    scaled = width * weighted_sums
    integral = scaled[0]
    error = jnp.abs(scaled[1:]).sum(axis=0)
    return integral, error


def _next_width(width: Array, error: Array, tolerance: ArrayLike) -> Array:
    """Return a width at which the error should be a little below the tolerance."""
    factor = 0.9 * (tolerance / error) ** 0.05
    return width * jnp.clip(factor, 0.25, 3.0)


class _March(NamedTuple):
    """This holds the integral as far as `left`, and the width of the next panel to try."""

    left: Array
    width: Array
    total: Array


def integrate(
    integrand: Callable[[Array], Array],
    lower: ArrayLike,
    upper: ArrayLike,
    tolerance: ArrayLike,
    widest: float = 4.0,
    start: ArrayLike = 0.0,
    first: ArrayLike = 4.0,
) -> Array:
    """Return the integral from `lower` to `upper`.

    Args:
        integrand: A function of an array of points. For several integrands it gives a column each.
        lower: The lower limit.
        upper: The upper limit.
        tolerance: The most estimated error on each panel. The estimate is that of interpolation,
            so the integral's own error is usually far smaller.
        widest: The greatest width of a panel.
        start: What the integral is added to. For several integrands, give a zero for each.
        first: The width of the first panel to try.
    """

    def is_unfinished(march: _March) -> Array:
        return march.left < upper

    def try_panel(march: _March) -> _March:
        left = march.left
        right = jnp.minimum(left + march.width, upper)
        width = right - left
        values = integrand(panel_nodes(left, right))
        integral, errors = panel_integral(values, width)
        error = errors.max()
        allowed = tolerance + _ROUNDING * jnp.abs(integral).max()
        # Neither NaN nor a panel at the resolution of float64 is retried, so neither can stall.
        retry = (error > allowed) & (width > 1e-14 * jnp.abs(left))
        next_width = _next_width(width, error, allowed)
        return _March(
            left=jnp.where(retry, left, right),
            width=jnp.clip(next_width, _RESOLUTION * jnp.abs(right), widest),
            total=jnp.where(retry, march.total, march.total + integral),
        )

    outset = _March(left=jnp.float64(lower), width=jnp.float64(first), total=jnp.float64(start))
    return lax.while_loop(is_unfinished, try_panel, outset).total


class Interpolant(NamedTuple):
    """An Interpolant is a piecewise Chebyshev series, which is constant beyond its ends."""

    edges: Array
    """Panel p spans edges[p] to edges[p + 1]. Unused edges are infinite."""
    coefficients: Array
    """Row p holds the series of panel p."""
    panels: Array
    """The number of panels in use."""
    rough: Array
    """Whether the function was somewhere too steep for float64 to meet the tolerance."""
    complete: Array
    """Whether the panels sufficed to reach the upper end."""

    def __call__(self, x: Array) -> Array:
        x = jnp.clip(x, self.edges[0], self.edges[self.panels])
        # Bisection is a loop, which a few points do not repay.
        method = "compare_all" if x.size <= _ORDER else "scan"
        edges_passed = jnp.searchsorted(self.edges, x, side="right", method=method)
        panel = jnp.minimum(edges_passed, self.panels) - 1
        left = self.edges[panel]
        right = self.edges[panel + 1]
        position = 2 * (x - left) / (right - left) - 1
        return _clenshaw(self.coefficients[panel], position)


def _clenshaw(series: Array, x: Array) -> Array:
    """Return Σ series[..., n] Tₙ(x), by Clenshaw's recurrence."""
    current = previous = jnp.zeros_like(x)
    for n in range(_ORDER - 1, 0, -1):
        following = series[..., n] + 2 * x * current - previous
        previous = current
        current = following
    return series[..., 0] + x * current - previous


def interpolate(
    function: Callable[[Array], Array],
    lower: ArrayLike,
    upper: Array,
    tolerance: float,
    most_panels: int = 256,
) -> Interpolant:
    """Tabulate a monotone function from `lower` to `upper`, to an absolute tolerance."""

    def is_unfinished(state: tuple[Interpolant, Array]) -> Array:
        table, _ = state
        return ~table.complete & (table.panels < most_panels)

    def try_panel(state: tuple[Interpolant, Array]) -> tuple[Interpolant, Array]:
        table, width = state
        left = table.edges[table.panels]
        right = jnp.minimum(left + width, upper)
        width = right - left
        values = function(panel_nodes(left, right))
        series = (_TO_COEFFICIENTS * values).sum(axis=1)
        error = jnp.abs(series[-_ERROR_TERMS:]).sum()

        # Rounding the argument moves a steep function by this much, whatever the panel.
        argument_rounding = _RESOLUTION * jnp.maximum(jnp.abs(left), 1)
        noise = argument_rounding * jnp.abs(values[-1] - values[0]) / width
        allowed = tolerance + noise
        # A panel whose error is NaN is kept, so that it cannot stall the loop.
        keep = ~(error > allowed)
        table = Interpolant(
            edges=table.edges.at[table.panels + 1].set(jnp.where(keep, right, jnp.inf)),
            coefficients=table.coefficients.at[table.panels].set(series),
            panels=table.panels + keep,
            rough=table.rough | (keep & (noise > 100 * tolerance)),
            complete=keep & (right >= upper),
        )
        return table, _next_width(width, error, allowed)

    empty = Interpolant(
        edges=jnp.full(most_panels + 1, jnp.inf).at[0].set(lower),
        coefficients=jnp.zeros((most_panels, _ORDER)),
        panels=jnp.int64(0),
        rough=jnp.bool_(False),
        complete=jnp.bool_(False),
    )
    first_width = jnp.float64(2.0)
    table, _ = lax.while_loop(is_unfinished, try_panel, (empty, first_width))
    return table
