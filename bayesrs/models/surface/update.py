"""One response's surface, from each design's count, mean and sum of squares.

The data are sample means with noise s²/n: Ankenman, Nelson and Staum's (2010) stochastic kriging.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import digamma

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.data.moments import Moments
from bayesrs.models.surface.fitting import Observed, cautious, widening
from bayesrs.models.surface.kernel import JITTER, LEVEL, Designs, Kernel
from bayesrs.models.surface.luck import luck_kernel, shared_noise
from bayesrs.numerics.arrays import AnyArray, map_blocks

MOST_SHARED = 512
"""How many simulated designs inform their neighbours. Any others inform only themselves."""
# The work is done at the least of these sizes that holds the simulated designs.
_SIZES = 96, 192, 336, MOST_SHARED
BLOCK = 2048
# The neighbours' variance is worth this many degrees of freedom, and "near" is this distance.
_POOLING, _NEAR = 10.0, 0.2
# A poor design need not be fitted closely: each replication has this sd for each unit it is behind.
_SLACK = 0.17


class Surface(NamedTuple):
    """What the posterior covariance of any designs follows from, in squares of `unit`."""

    kernel: Kernel
    seen: Designs
    whitening: AnyArray
    unit: AnyArray
    surprises: AnyArray
    """Of each of `seen` when it is left out, before any widening; zero unless it is too large."""
    luck: Kernel | None
    """That of the noise, under common random numbers."""

    def whitened(self, designs: Designs) -> Array:
        return jnp.asarray(self.whitening) @ self.kernel.between(self.seen, designs)


class Margins(NamedTuple):
    """For each design."""

    means: AnyArray
    sds: AnyArray
    noise: AnyArray
    """The variance of one replication."""
    shrinkage: AnyArray
    """What its own data leave of the sd, if they are not shared; otherwise 1."""


def _noise(designs: Designs, own: Moments, seen: Designs, theirs: Moments) -> Array:
    """Each variance shrunk towards the geometric mean of its neighbours', as they differ widely."""
    df, varies = jnp.maximum(theirs.n - 1.0, 1), (theirs.squares > 0) & (seen.indices != NOTHING)
    logs = jnp.where(varies, jnp.log(theirs.squares / 2) - digamma(df / 2), 0.0)
    weights = varies * jnp.minimum(df, _POOLING) * (designs.indices[:, None] != seen.indices)
    weights /= (sum(designs.squares(seen)) + _NEAR**2) ** 2
    total = weights.sum(axis=1)
    typical = jnp.where(total > 0, jnp.exp((weights * logs).sum(axis=1) / total), own.variance)
    return (own.squares + _POOLING * typical) / (jnp.maximum(own.n - 1, 0) + _POOLING - 2)


def _fitted(
    designs: Designs, response: tuple[Moments, Array, Any], shared: Array, guarded: bool, size: int
) -> tuple[Surface, Margins]:
    moments, sign, firsts = response
    is_rate = moments.are_binary(sign).all()
    theirs, held = moments.at(shared[:size]), moments.n[shared[:size]] > 0
    seen = designs.at(shared[:size])
    seen = seen._replace(indices=jnp.where(held, seen.indices, NOTHING))

    def noise_of(some: Designs, own: Moments) -> Array:
        rate = (own.n * sign * own.mean + 1) / (own.n + 2)
        return jnp.where(is_rate, rate * (1 - rate), _noise(some, own, seen, theirs))

    def average(values: AnyArray) -> Array:
        return jnp.where(held, values, 0.0).sum() / jnp.maximum(held.sum(), 1)

    n, noise, centre = jnp.maximum(theirs.n, 1), noise_of(seen, theirs), average(theirs.mean)
    best = jnp.where(held, theirs.mean - 2 * jnp.sqrt(noise / n), -jnp.inf).max()
    spread = jnp.maximum(average((theirs.mean - centre) ** 2), average(noise / n))
    unit = jnp.maximum(jnp.sqrt(spread), 1e-13 * jnp.abs(centre) + 1e-140)

    def slackened(noise: Array, means: AnyArray) -> Array:
        return noise + guarded * (_SLACK * jnp.maximum(best - means, 0)) ** 2

    luck, covariance = None, jnp.diag(noise / n)
    if firsts is not None:
        luck = luck_kernel(seen, jnp.asarray(theirs.n), firsts[shared[:size]], noise)
        covariance = shared_noise(luck, seen, n, noise)
    own = slackened(0 * noise, theirs.mean) / n / unit**2 + JITTER
    covariance = jnp.where(held[:, None] & held, covariance / unit**2, 0.0)
    standard = jnp.where(held, (theirs.mean - centre) / unit, 0.0)
    data = Observed(seen, standard, covariance + jnp.diag(jnp.where(held, own, 1.0)))
    whitening = data.whitening(kernel := cautious(data))
    surprises = data.surprises(whitening)
    surprises *= surprises > data.most_surprise
    if guarded:
        whitening = data.whitening(kernel := kernel.widened(widening(data, kernel, whitening)))
    surface = Surface(kernel, seen, whitening, unit, surprises, luck)
    is_apart = jnp.asarray(moments.n > 0).at[shared[:size]].set(False)

    def margins(at: Array) -> Margins:
        some, own = designs.at(at), moments.at(at)
        whitened = surface.whitened(some)
        means = centre + unit * ((whitening @ standard) @ whitened)
        prior = LEVEL + kernel.signal + kernel.nugget
        variance = unit**2 * jnp.maximum(prior - (whitened**2).sum(axis=0), JITTER)
        noise = slackened(noise_of(some, own), jnp.where(own.n > 0, own.mean, means))
        noise += JITTER * unit**2
        left = jnp.where(is_apart[at], noise / (noise + own.n * variance), 1.0)
        means += (1 - left) * (own.mean - means)
        means = jnp.where(is_rate, sign * jnp.clip(sign * means, 0, 1), means)
        return Margins(means, jnp.sqrt(left * variance), noise, jnp.sqrt(left))

    return _padded(surface, shared.size - size), map_blocks(margins, moments.n.size, BLOCK)


def _padded(surface: Surface, more: int) -> Surface:
    index, places = surface.seen
    index = jnp.pad(index, (0, more), constant_values=NOTHING)
    return surface._replace(
        seen=Designs(index, jnp.pad(places, ((0, 0), (0, more)))),
        whitening=jnp.pad(surface.whitening, (0, more)),
        surprises=jnp.pad(surface.surprises, (0, more)),
    )


def updated(
    designs: Designs, moments: Moments, firsts: Any, signs: Array, standing: Array, guarded: bool
) -> tuple[Surface, Margins]:
    """With a first axis for the responses, of which `moments` and any `firsts` have a column each.

    Beyond `MOST_SHARED` simulated designs, those whose count and `standing` are highest are shared.
    """
    n = moments.n[:, 0]
    scores = jnp.where(n > 0, n + standing, 0).astype(jnp.float32)
    shared = lax.top_k(scores, min(n.size, MOST_SHARED))[1]
    sizes = [*(size for size in _SIZES if size < shared.size), shared.size]
    fits = [functools.partial(_fitted, guarded=guarded, size=size) for size in sizes]
    which = sum(((n > 0).sum() > size for size in sizes[:-1]), jnp.int64(0))

    responses = jax.tree.map(lambda field: jnp.moveaxis(field, -1, 0), (moments, signs, firsts))
    return lax.map(lambda own: lax.switch(which, fits, designs, own, shared), responses)
