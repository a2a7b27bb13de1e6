"""Independent Student t means: their parameters, and the form that an `Event` integrates."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.delta import NARROWEST, FixedDelta, is_good
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.quadrature import integrate
from bayesrs.numerics.student_t import StudentT

REACH = 7.5
"""Less than 1e-12 of any t law lies beyond this deviate; see `StudentT.to_deviate`."""
_TOLERANCE = 1e-10


class Marginals(NamedTuple):
    """Mean i is W_i = loc[i] + scale[i] T_i, with T_i Student t on df[i] degrees of freedom.

    Larger is better. An infinite df is the normal law, and a zero scale a point mass.
    """

    loc: AnyArray
    scale: AnyArray
    df: AnyArray

    def in_jax(self) -> tuple[Array, Array, Array]:
        """Return `loc`, `scale` and `df` as JAX's arrays, which take a traced index."""
        return jnp.asarray(self.loc), jnp.asarray(self.scale), jnp.asarray(self.df)


def best_point_mass(marginals: Marginals) -> Array:
    """Return the largest mean that is known exactly, or −∞ if none is."""
    return jnp.where(marginals.scale == 0, marginals.loc, -jnp.inf).max()


def point_mass_share(marginals: Marginals, delta: FixedDelta) -> Array:
    """Return each point mass's PGS among the point masses alone, and 1 for any other alternative.

    At δ = 0 tied point masses share the win, so that the PCS sums to 1.
    """
    is_point_mass = marginals.scale == 0
    is_good_point_mass = is_point_mass & is_good(marginals.loc, best_point_mass(marginals), delta)
    sharers = jnp.where(jnp.equal(delta, 0), jnp.maximum(is_good_point_mass.sum(), 1), 1)
    return jnp.where(is_point_mass, is_good_point_mass / sharers, 1.0)


class StudentLaws(NamedTuple):
    """StudentLaws are the `Laws` of independent Student t means.

    A point mass is taken as the limit of ever narrower laws, so that tied ones share a place.
    """

    loc: Array
    scale: Array
    law: StudentT

    @classmethod
    def of(cls, marginals: Marginals) -> "StudentLaws":
        return cls(
            loc=jnp.asarray(marginals.loc),
            scale=jnp.maximum(marginals.scale, NARROWEST),
            law=StudentT.with_df(marginals.df),
        )

    def over_deviate(
        self, index: ArrayLike, of_t: Callable[[Array], Array], size: int | None, tolerance: float
    ) -> Array:
        """Return E of_t(T) for one alternative's standardised mean T, integrating over its deviate.

        With a `size`, the function gives that many values for each point.
        """
        law = jax.tree.map(lambda field: field[..., index], self.law)

        def integrand(deviates: Array) -> Array:
            t, density = law.from_deviate(deviates)
            return (density * of_t(t).T).T

        return integrate(integrand, -REACH, REACH, tolerance, start=jnp.zeros(size or ()))

    def expected(
        self,
        index: ArrayLike,
        function: Callable[[Array], Array],
        size: int | None,
        floors: AnyArray | None,
    ) -> Array:
        """Return E function(W_index − loc[index]). With one response there are no `floors`."""

        def of_t(t: Array) -> Array:
            return function(self.scale[index] * t)

        return self.over_deviate(index, of_t, size, _TOLERANCE)

    def standardised(self, index: ArrayLike, x: Array) -> Array:
        """Return how many of its own scales each centre lies above each point loc[index] + x."""
        return (self.loc - self.loc[index] - x[:, None]) / self.scale

    def above(self, index: ArrayLike, x: Array, floors: AnyArray | None) -> Array:
        """Return the chance that each mean is above each point loc[index] + x."""
        return self.law.cdf(self.standardised(index, x))
