"""Limits on a quantile or a tail mean that hold for outputs of any law, at every look at once.

Whether an output lies below the true quantile is a Bernoulli variable, so the Beta factor bounds
how many can. The limits are order statistics; compare Howard and Ramdas (2022).
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs.data.moments import Moments
from bayesrs.evidence import bounded
from bayesrs.models.tails.window import LowerTail, Window
from bayesrs.numerics.compilation import anywhere

_HALVINGS, _PIECES = 32, 24


def _too_many(n: Array, rate: Array, level: Array) -> Array:
    """The fewest of n that are evidence of a higher rate; n + 1 if no count is."""

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = jnp.minimum(jnp.ceil((low + high) / 2), n)
        passes = (middle > low) & (bounded.log_factor_of_count(n, middle, rate) >= level)
        return jnp.where(passes, low, middle), jnp.where(passes, middle, high)

    start = jnp.broadcast_arrays(jnp.floor(n * rate) + 1, n + 1.0)
    return lax.fori_loop(0, _HALVINGS, halve, tuple(start))[1].astype(int)


def _of_quantile(window: Window, share: float, level: Array) -> tuple[Array, Array]:
    above, under = _too_many(1.0 * window.n, jnp.array([1 - share, share])[:, None], level)
    places = jnp.stack([window.n - above, under - 1]) - window.below
    width = window.values.shape[1]
    lower, upper = jnp.take_along_axis(window.values, jnp.clip(places.T, 0, width - 1), 1).T
    return jnp.where(places[0] < 0, -jnp.inf, lower), jnp.where(places[1] < width, upper, jnp.inf)


@anywhere
def limits(window: Window, tail: LowerTail, level: Array, low: Array, high: Array) -> Array:
    """The lower and the upper, each of which ever fails with chance at most exp(−level).

    At the true quantile c, a tail mean is c less the mean shortfall from c over the share. Only
    limits on c are known, so those are cut in pieces, and each is judged at its worse ends.
    """
    if not tail.averages:
        return jnp.stack(_of_quantile(window, tail.share, level))
    level, n = level + math.log(3), jnp.maximum(window.n, 1)
    first, last = _of_quantile(window, tail.share, level)
    is_lost = (jnp.isinf(first) & (window.below > 0)) | (
        jnp.isinf(last) & (window.n > window.values.shape[1])
    )
    bars = jnp.linspace(jnp.maximum(first, low), jnp.minimum(last, high), _PIECES + 1)
    sums, squares, _ = jnp.moveaxis(jax.vmap(window.shortfalls)(bars), 2, 0)
    short = Moments(window.n + 0 * sums, 0.0, sums / n, jnp.maximum(squares - sums**2 / n, 0))
    least = bounded.lower_limits(short, level[None], 0.0)[..., 0]
    most = -bounded.lower_limits(short.times(-1.0), level[None], low - high)[..., 0]
    lower = (bars[:-1] - most[1:] / tail.share).min(axis=0)
    upper = (bars[1:] - least[:-1] / tail.share).max(axis=0)
    ends = jnp.where(is_lost, jnp.array([low, high])[:, None], jnp.stack([lower, upper]))
    return jnp.clip(ends, low, high)
