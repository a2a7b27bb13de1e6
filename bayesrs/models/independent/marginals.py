"""The parameters of independent means, and those among them that are known exactly."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.delta import is_good
from bayesrs.numerics.arrays import AnyArray


class Marginals(NamedTuple):
    """Mean i is loc[i] + scale[i] T with T Student t on df[i] degrees of freedom.

    Larger is better. An infinite df is the normal law, and a zero scale a point mass.
    """

    loc: AnyArray
    scale: AnyArray
    df: AnyArray


def best_point_mass(marginals: Marginals) -> Array:
    """The largest mean that is known exactly, or −∞."""
    return jnp.where(marginals.scale == 0, marginals.loc, -jnp.inf).max()


def point_mass_share(marginals: Marginals, delta: ArrayLike) -> Array:
    """Each point mass's PGS among the point masses alone, and 1 for the other alternatives.

    At delta = 0 tied point masses share the win, so that the PCS sums to 1.
    """
    is_point = marginals.scale == 0
    good = is_point & is_good(marginals.loc, best_point_mass(marginals), delta)
    sharers = jnp.where(jnp.equal(delta, 0), jnp.maximum(good.sum(), 1), 1)
    return jnp.where(is_point, good / sharers, 1.0)
