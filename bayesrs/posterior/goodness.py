"""When a known mean counts as good."""

import sys

from jax import Array
from jax.typing import ArrayLike

from bayesrs.models.marginals import Marginals
from bayesrs.numerics.backend import jnp
from bayesrs.numerics.runtime import AnyArray, namespace


def is_good(mean: AnyArray, best: AnyArray, delta: AnyArray) -> AnyArray:
    """Whether `mean` is less than delta below `best`, or is the best itself.

    A gap of exactly delta is bad. 0.3 − 0.2 is below 0.1 in floating point, so a gap within
    rounding of delta counts as delta.
    """
    xp = namespace(mean, best, delta)
    rounding = 4 * sys.float_info.epsilon * xp.maximum(abs(mean), abs(best))
    return (best <= mean) | (best - mean < delta - xp.minimum(rounding, delta / 2))


def best_point_mass(marginals: Marginals) -> Array:
    """The largest mean that is known exactly, or −∞."""
    return jnp.where(marginals.scale == 0, marginals.loc, -jnp.inf).max()


def point_mass_credit(marginals: Marginals, delta: ArrayLike) -> Array:
    """Each point mass's PGS among the point masses alone, and 1 for the other alternatives.

    At delta = 0 tied point masses share the credit, so that the PCS sums to 1.
    """
    is_point = marginals.scale == 0
    good = is_point & is_good(marginals.loc, best_point_mass(marginals), delta)
    sharers = jnp.where(jnp.equal(delta, 0), jnp.maximum(good.sum(), 1), 1)
    return jnp.where(is_point, good / sharers, 1.0)
