"""The posterior of a quantile, or of a tail mean, when the outputs have Dirichlet weights.

The quantile at share p is the i-th smallest of n outputs with the Binomial(n − 1, p) probability
of i − 1. The tail mean is the mean of the quantiles up to p, which gives its own mean exactly.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, ndtr

from bayesrs.models.belief import Belief
from bayesrs.models.tails.window import LowerTail, Window
from bayesrs.numerics import linalg, normal
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.random_numbers import hashed_uniform, seed_of

_NO_OUTPUT = -1e150


class _Parameters(NamedTuple):
    loc: AnyArray
    scale: AnyArray
    df: AnyArray
    """Those of a t with the same kurtosis, for the allocation rules."""
    skew: AnyArray = None
    """Of a tail mean, which is drawn from a gamma law with its three moments."""
    values: AnyArray = None
    chances: AnyArray = None
    """Of a quantile: that it lies below the first of its `values`, and that it is at most each."""
    mixing: AnyArray = None
    """Under common random numbers, a root of the correlation of the alternatives' normal scores."""


class TailBelief(_Parameters, Belief):
    tolerance = 2e-3

    def _from_streams(self, streams: Array) -> Array:
        """A column for each."""
        uniforms = hashed_uniform(streams, jnp.arange(self.loc.size)[:, None])
        z = normal.quantile(uniforms)
        if self.mixing is not None:
            uniforms = ndtr(z := self.mixing @ z)
        if self.skew is None:
            return jax.vmap(_quantile)(self.values, self.chances, uniforms)
        # Wilson and Hilferty's cube, multiplied out so that it holds without skew too.
        g = self.skew[:, None] / 6
        w = z - g
        return self.loc[:, None] + self.scale[:, None] * (w + g * w**2 + g**2 * w**3 / 3)

    def draw(self, key: Array, count: int) -> Array:
        return self._from_streams(jax.random.bits(key, (count,), jnp.uint64)).T

    def weighted_draws(self) -> Any:
        return lambda uniforms: (self._from_streams(seed_of(uniforms)), jnp.ones(uniforms.shape[1]))


def _quantile(values: Array, chances: Array, u: Array) -> Array:
    """Beyond the outputs it has an exponential tail as long as their range."""
    u = jnp.clip(u, 1e-16, 1 - 1e-16)
    under, over = jnp.maximum(chances[0] / u, 1), jnp.maximum((1 - chances[-1]) / (1 - u), 1)
    at = jnp.clip(jnp.searchsorted(chances, u) - 1, 0, values.size - 1)
    return values[at] + (values[-1] - values[0]) * jnp.log(over / under)


def _chances(window: Window, p: float) -> Array:
    """The bootstrap itself puts nothing beyond the outputs, though the quantile lies above them
    all with chance pⁿ, and below with (1 − p)ⁿ. That is taken from the outermost."""
    n, below = jnp.maximum(window.n, 1.0)[:, None], window.below[:, None]
    ranks, odds = below + jnp.arange(window.values.shape[1]), jnp.log(p / (1 - p))
    first = gammaln(n) - gammaln(below + 1.0) - gammaln(n - below) + (n - 1) * jnp.log1p(-p)
    steps = jnp.log(jnp.maximum(n - ranks, 1) / jnp.maximum(ranks, 1)) + odds
    logs = first + below * odds + jnp.where(ranks > below, steps, 0.0).cumsum(axis=1)
    sums = jnp.where(window.held, jnp.exp(logs), 0.0).cumsum(axis=1)
    # What a window has lost lies on the side that is nearer to the quantile.
    lost = jnp.maximum(1 - sums[:, -1:], 0) * (below > 0) * (p * n < ranks.mean(1, keepdims=True))
    return jnp.clip(jnp.hstack([lost, lost + sums]), (1 - p) ** n, 1 - p**n)


def belief_of(window: Window, tail: LowerTail, rounds: AnyArray = None) -> TailBelief:
    """`rounds` has a row of outputs for each stream that is shared, with NaN for those not run."""
    p, n, chances = tail.share, jnp.maximum(window.n, 1), _chances(window, tail.share)
    highest = jnp.where(window.held, window.values, _NO_OUTPUT).max(axis=1, keepdims=True)
    values = jnp.minimum(window.values, highest)
    unit = jnp.maximum(values[:, -1] - values[:, 0], 1e-300)
    places, outside = (values - values[:, :1]) / unit[:, None], 1 - jnp.ptp(chances, axis=1)
    masses = jnp.diff(chances.at[:, 0].set(0).at[:, -1].set(1))
    centre = (masses * places).sum(axis=1)
    bar = values[:, 0] + unit * centre
    if tail.averages:
        # To first order it is the quantile less a weighted mean of the shortfalls from that.
        first, second, third = (window.shortfalls(bar) / n[:, None]).T
        variance = jnp.maximum(second - first**2, 0)
        skew = -(third - 3 * first * second + 2 * first**3) / variance**1.5
        skew = jnp.nan_to_num(2 * skew * jnp.sqrt(n + 1) / (n + 2), posinf=0, neginf=0)
        # The i-th smallest has the weight P(Binomial(n, p) ≥ i)/np on average.
        weights = window.held * (1 - masses.cumsum(axis=1) + p * masses)
        short = window.sums[:, 0] + window.below * (bar - values[:, 0])
        loc = bar - (short + (weights * (bar[:, None] - values)).sum(axis=1)) / (n * p)
        scale = jnp.hypot(jnp.sqrt(variance / (n + 1)) / p, unit * jnp.sqrt((1 - p) ** n))
        belief = TailBelief(loc, scale, jnp.full(n.size, jnp.inf), skew)
    else:
        second, fourth = ((masses * (places - centre[:, None]) ** r).sum(axis=1) for r in (2, 4))
        excess = jnp.maximum(fourth / jnp.maximum(second, 1e-100) ** 2 - 3, 1e-6)
        scale = (values[:, -1] - values[:, 0]) * jnp.sqrt(second + outside)
        belief = TailBelief(bar, scale, 4 + 6 / excess, None, values, chances)
    return belief if rounds is None else belief._replace(mixing=_mixing(rounds, bar, tail))


def _mixing(rounds: Array, bar: Array, tail: LowerTail) -> Array:
    """A round's weight moves every alternative's estimate, each by its own influence."""
    held = ~jnp.isnan(rounds)
    pull = jnp.where(held, jnp.maximum(bar - rounds, 0) if tail.averages else rounds <= bar, 0.0)
    pull = held * (pull - pull.sum(axis=0) / jnp.maximum(held.sum(axis=0), 1))
    correlation = linalg.standardise(pull.T @ pull)[1]
    return linalg.root(jnp.where(jnp.eye(len(bar)), 1.0, correlation))
