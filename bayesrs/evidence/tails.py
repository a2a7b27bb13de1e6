"""Limits on a quantile or a tail mean that hold for outputs of any law, at every look at once.

Whether an output lies below the true quantile is a Bernoulli variable, so the Beta factor bounds
how many can. The limits are order statistics; compare Howard and Ramdas (2022), and see "Tails" in
`docs/proofs.md`.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.data.moments import Moments
from bayesrs.evidence import bounded
from bayesrs.models.tails.window import LowerTail, Window
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.compilation import anywhere

_BISECTIONS = 32
_PIECES = 24


@anywhere
def limits(window: Window, tail: LowerTail, level: Array, low: Array, high: Array) -> Array:
    """Return a row of lower and a row of upper limits. Each ever fails with chance ≤ exp(−level).

    `low` and `high` are the bounds of the outputs, which only a tail mean needs.
    """
    if tail.averages:
        return _tail_mean_limits(window, tail.share, level, low, high)
    return jnp.stack(_quantile_limits(window, tail.share, level))


def _least_count_above(n: AnyArray, rate: Array, level: Array) -> Array:
    """Return the least count of n that is evidence of a higher rate, or n + 1 if none is."""

    def bisect(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = jnp.minimum(jnp.ceil((low + high) / 2), n)
        passes = (middle > low) & (bounded.log_factor_of_count(n, middle, rate) >= level)
        return jnp.where(passes, low, middle), jnp.where(passes, middle, high)

    low, high = jnp.broadcast_arrays(jnp.floor(n * rate) + 1, n + 1.0)
    _, least = lax.fori_loop(0, _BISECTIONS, bisect, (low, high))
    return least.astype(int)


def _quantile_limits(window: Window, share: float, level: Array) -> tuple[Array, Array]:
    """Return the order statistics that bound the quantile, or ∓∞ where the window has none."""
    rates = jnp.array([1 - share, share])[:, None]
    too_many_above, too_many_below = _least_count_above(1.0 * window.n, rates, level)
    ranks = jnp.stack([window.n - too_many_above, too_many_below - 1])
    places = ranks - window.below
    width = window.values.shape[1]
    lower, upper = jnp.take_along_axis(window.values, jnp.clip(places.T, 0, width - 1), 1).T
    return jnp.where(places[0] < 0, -jnp.inf, lower), jnp.where(places[1] < width, upper, jnp.inf)


def _tail_mean_limits(window: Window, share: float, level: Array, low: Array, high: Array) -> Array:
    """Return the limits on the mean of the lowest share of the outputs.

    At the true quantile c, a tail mean is c less the mean shortfall from c over the share. Only an
    interval for c is known, so it is cut into pieces, and on each piece both terms are taken at
    their least favourable end.
    """
    # A limit rests on three events: two for c, and one for the shortfalls at the true c.
    level = level + math.log(3)
    quantile_lower, quantile_upper = _quantile_limits(window, share, level)
    start = jnp.maximum(quantile_lower, low)
    stop = jnp.minimum(quantile_upper, high)
    cuts = jnp.linspace(start, stop, _PIECES + 1)

    shortfalls = _shortfall_moments(window, cuts)
    least = bounded.lower_limits(shortfalls, level[None], 0.0)[..., 0]
    most = -bounded.lower_limits(shortfalls.times(-1.0), level[None], low - high)[..., 0]
    lower = (cuts[:-1] - most[1:] / share).min(axis=0)
    upper = (cuts[1:] - least[:-1] / share).max(axis=0)

    # Where a limit on c lies among outputs that the window has let go, only the bounds are left.
    is_lost_below = jnp.isinf(quantile_lower) & (window.below > 0)
    is_lost_above = jnp.isinf(quantile_upper) & (window.n > window.values.shape[1])
    bounds = jnp.array([low, high])[:, None]
    ends = jnp.where(is_lost_below | is_lost_above, bounds, jnp.stack([lower, upper]))
    return jnp.clip(ends, low, high)


def _shortfall_moments(window: Window, cuts: Array) -> Moments:
    """Return the moments of (cut − output)⁺, with a row for each cut."""
    n = jnp.maximum(window.n, 1)
    sums, squares, _ = jnp.moveaxis(jax.vmap(window.shortfalls)(cuts), 2, 0)
    centred_squares = jnp.maximum(squares - sums**2 / n, 0)
    counts = window.n + 0 * sums
    return Moments(n=counts, origin=np.zeros(()), offset=sums / n, squares=centred_squares)
