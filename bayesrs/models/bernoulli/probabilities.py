"""PGS and opportunity cost of independent Beta rates, by quadrature over the log odds."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logit
from jax.typing import ArrayLike

from bayesrs.models.bernoulli.law import BetaLaw, raised
from bayesrs.numerics.quadrature import integrate, interpolate

_TOLERANCE, _TABLE_TOLERANCE = 2e-10, 1e-11
# Beyond these log odds a rate is within 1e-17 of 0 or 1.
_CERTAIN = 40.0


def expected(
    own: BetaLaw, rising: Callable[[Array], Array], delta: ArrayLike, size: int | None = None
) -> Array:
    """E rising(z), which has a kink where the rate with δ added reaches 1."""

    def integrand(t: Array) -> Array:
        z, slope = own.from_deviate(t)
        return (own.pdf(z) * slope * rising(z).T).T

    low, high = own.to_deviate(own.ends())
    kink = jnp.clip(own.to_deviate(-logit(jnp.minimum(delta, 1.0))), low, high)
    pieces = jnp.array([[low, kink], [kink, high]])
    zero = jnp.zeros(size or ())
    parts = lax.map(lambda e: integrate(integrand, e[0], e[1], _TOLERANCE, 2.0, zero), pieces)
    return jnp.clip(parts.sum(axis=0), 0, 1)


def beats(law: BetaLaw, index: ArrayLike, margins: ArrayLike) -> Array:
    """P(W_index + margins[j] > W_j for all j ≠ index), in O(k)."""

    def rivals_cdf(z: Array) -> Array:
        each = law.cdf(raised(z[:, None], margins))
        return jnp.where(jnp.arange(law.a.size) == index, 1.0, each).prod(axis=1)

    return expected(law.only(index), rivals_cdf, jnp.max(margins))


def each_beats(law: BetaLaw, wanted: Array, margins: Array, delta: ArrayLike) -> Array:
    """`beats` with margins + δ, for all `wanted`, whose own margins are zero, in O(k) together.

    The product over all alternatives is tabulated once, and each divides its own factor out.
    """
    lows, highs = law.ends()
    anchor = law.only((law.centre - law.unit).argmax())
    table = interpolate(
        lambda t: law.cdf(raised(anchor.from_deviate(t)[0][:, None], margins)).prod(axis=1),
        anchor.to_deviate(lows.min()),
        anchor.to_deviate(highs.max()),
        _TABLE_TOLERANCE,
    )

    def from_table(index: Array) -> Array:
        own = law.only(index)

        def rivals_cdf(z: Array) -> Array:
            z = raised(z, delta)
            return jnp.clip(table(anchor.to_deviate(z)) / jnp.maximum(own.cdf(z), 1e-11), 0, 1)

        return expected(own, rivals_cdf, delta)

    ways = [lambda _: 0.0, lambda index: beats(law, index, margins + delta), from_table]
    way = wanted * (1 + table.complete)
    return lax.map(lambda index: lax.switch(way[index], ways, index), jnp.arange(wanted.size))


def eoc(law: BetaLaw, leader: Array) -> Array:
    """∫ F_leader(x) (1 − Π_{j≠leader} F_j(x)) dx."""
    own, is_leader = law.only(leader), jnp.arange(law.a.size) == leader

    def integrand(t: Array) -> Array:
        z, slope = own.from_deviate(t)
        each = law.cdf(z[:, None])
        beaten = 1 - jnp.where(is_leader, 1.0, each).prod(axis=1)
        return each[:, leader] * beaten * jax.nn.sigmoid(z) * jax.nn.sigmoid(-z) * slope

    low, high = own.to_deviate(jnp.array([-_CERTAIN, _CERTAIN]))
    return integrate(integrand, low, high, 1e-12, 1.0)
