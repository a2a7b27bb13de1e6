"""One alternative's PGS with its derivatives by every location and scale.

The derivative by δ is that by the alternative's own location.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesrs.models.independent.marginals import REACH, Marginals, point_mass_share
from bayesrs.models.independent.maximum import Factors
from bayesrs.numerics.quadrature import integrate
from bayesrs.numerics.student_t import StudentT

# A rival narrower than this share of the alternative is taken as a point mass.
_SHARP = 1e-6
_TOLERANCE = 1e-11


class Slopes(NamedTuple):
    value: Array
    by_loc: Array
    by_scale: Array


def _assembled(index: Array, value: Array, pull: Array, by_scale: Array, own: Array) -> Slopes:
    """From the rivals' parts. Moving every mean alike changes nothing."""
    return Slopes(value, (-pull).at[index].set(pull.sum()), by_scale.at[index].set(own))


def _exact(marginals: Marginals, index: Array, delta: Array) -> tuple[Slopes, Array]:
    """Differentiated under the integral over W_i = loc + scale T. Also E[T; i is good]."""
    loc, scale, df = marginals
    k, own, law = loc.size, scale[index], StudentT.with_df(df[index])
    sharp = (scale <= _SHARP * own) & (jnp.arange(k) != index)
    rivals = Factors.of(Marginals(loc, jnp.where(sharp, 0, scale), df))
    rivals = rivals.about(loc[index]).about(delta).without(index)
    # Each slope is integrated in units that make it of order 1.
    unit = jnp.where(rivals.included, jnp.hypot(own, scale), 1.0)

    def integrand(w: Array) -> Array:
        t, density = law.from_deviate(w[:, None])
        each = jnp.maximum(rivals.each_cdf(own * t), 1e-300)
        good = density * each.prod(axis=1, keepdims=True)
        pull = good * rivals.each_pdf(own * t) / each * unit
        z = jnp.where(rivals.included, (own * t - rivals.loc) * rivals.inverse_scale, 0.0)
        return jnp.hstack([pull, pull * z, pull * t, good, good * t * (1 - 1 / law.df)])

    floor = jnp.where(sharp, rivals.loc, -jnp.inf).max()
    first = jnp.where(own > 0, jnp.maximum(floor / own, -1e150), -1e150)
    lower = jnp.maximum(law.to_deviate(first), -REACH)
    sums = integrate(integrand, lower, REACH, _TOLERANCE, start=jnp.zeros(3 * k + 2))
    sums *= point_mass_share(marginals, delta)[index]
    pull, spread, reach = sums[:-2].reshape(3, k) / unit
    # The highest point mass pulls through the integral's lower end.
    at_floor = sharp & (rivals.loc == floor) & (own > 0)
    edge = jnp.where(at_floor.any(), law.pdf(first) / own * rivals.cdf(floor[None])[0], 0.0)
    pull += edge * at_floor / jnp.maximum(at_floor.sum(), 1)
    # Heavy tails leave some of T's mean beyond the ends.
    far = law.from_deviate(REACH)[0]
    beyond = (1 + far**2 / law.df) * law.pdf(far) * rivals.cdf(own * far * jnp.array([1, -1]))
    moment = sums[-1] + beyond[0] * (first < far) - beyond[1] * (first < -far)
    slopes = _assembled(index, sums[-2], pull, -spread, reach.sum() + edge * first)
    return slopes, jnp.where(own > 0, moment / (1 - 1 / law.df), 0.0)


def of_pgs(marginals: Marginals, index: Array, delta: Array) -> Slopes:
    return _exact(marginals, index, delta)[0]


def of_maximum(marginals: Marginals, index: Array) -> tuple[Array, Array]:
    """The derivatives of E max W by one location and by one scale."""
    slopes, moment = _exact(marginals, index, jnp.zeros(()))
    return slopes.value, moment


def of_slepian(marginals: Marginals, index: Array, delta: Array) -> Slopes:
    def against(rival: Array) -> Slopes:
        pair = Marginals(*(field[jnp.stack([index, rival])] for field in marginals))
        return of_pgs(pair, jnp.int64(0), delta)

    everyone = jnp.arange(marginals.loc.size)
    each, by_loc, by_scale = jax.vmap(against)(everyone)
    each = jnp.where(everyone == index, 1.0, jnp.maximum(each, 1e-300))
    rest = jnp.where(everyone == index, 0.0, each.prod() / each)
    return _assembled(
        index, each.prod(), rest * by_loc[:, 0], rest * by_scale[:, 1], rest @ by_scale[:, 0]
    )


def of_simulated(marginals: Marginals, index: Array, delta: Array, t: Array, top: Array) -> Slopes:
    """Given draws `t` of every T and each draw's `top` two means, W_i is in closed form."""
    loc, scale, df = marginals

    def simulated() -> Slopes:
        rival = jnp.where(top[:, 0] == index, top[:, 1], top[:, 0])
        drawn, law = t[jnp.arange(len(t)), rival], StudentT.with_df(df[index])
        z = (loc[rival] - loc[index] + scale[rival] * drawn - delta) / scale[index]
        density = law.pdf(z) / scale[index] / len(t)
        pull, spread = (jnp.zeros_like(loc).at[rival].add(a) for a in (density, density * drawn))
        return _assembled(index, law.cdf(-z).mean(), pull, -spread, density @ z)

    # A known mean's count of wins would have no slope, and its exact PGS is a plain product.
    return jax.lax.cond(scale[index] > 0, simulated, lambda: of_pgs(marginals, index, delta))
