"""Independent Student t means, in the form that an `Event` integrates."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.delta import NARROWEST
from bayesrs.models.independent.marginals import Marginals
from bayesrs.models.independent.one_pgs import REACH
from bayesrs.numerics.quadrature import integrate
from bayesrs.numerics.student_t import StudentT

_TOLERANCE = 1e-10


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
