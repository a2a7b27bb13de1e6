"""Independent Student t means: their parameters, and the form that an `Event` integrates."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.delta import NARROWEST, is_good
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.quadrature import integrate
from bayesrs.numerics.student_t import StudentT

# Less than 1e-12 of any t law lies beyond this deviate.
REACH = 7.5
_TOLERANCE = 1e-10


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


class StudentLaws(NamedTuple):
    """A point mass is taken as the limit of ever narrower laws, so that tied ones share a place."""

    loc: Array
    scale: Array
    law: StudentT

    @classmethod
    def of(cls, marginals: Marginals) -> "StudentLaws":
        scale = jnp.maximum(marginals.scale, NARROWEST)
        return cls(marginals.loc, scale, StudentT.with_df(marginals.df))

    def over_deviate(
        self, index: ArrayLike, of_t: Callable[[Array], Array], size: int | None, tolerance: float
    ) -> Array:
        """E of_t(T) for one alternative's standardised mean."""
        own = jax.tree.map(lambda field: field[..., index], self.law)

        def integrand(w: Array) -> Array:
            t, density = own.from_deviate(w)
            return (density * of_t(t).T).T

        return integrate(integrand, -REACH, REACH, tolerance, start=jnp.zeros(size or ()))

    def expected(
        self, index: ArrayLike, function: Callable[[Array], Array], size: int | None, floors: None
    ) -> Array:
        return self.over_deviate(index, lambda t: function(self.scale[index] * t), size, _TOLERANCE)

    def standardised(self, index: ArrayLike, x: Array) -> Array:
        """How many of its own scales each mean's centre is above each point."""
        return (self.loc - self.loc[index] - x[:, None]) / self.scale

    def above(self, index: ArrayLike, x: Array, floors: None) -> Array:
        return self.law.cdf(self.standardised(index, x))
