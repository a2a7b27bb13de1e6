"""Independent alternatives with multivariate t means, in the form that an event integrates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs.models.independent.laws import StudentLaws
from bayesrs.numerics import linalg, orthant
from bayesrs.numerics.student_t import StudentT

_TOLERANCE, _FAR = 2e-6, 1e100


class ResponseLaws(NamedTuple):
    objective: StudentLaws
    centres: Array
    scales: Array
    """Both are of the other responses."""
    correlations: Array

    @property
    def loc(self) -> Any:
        return self.objective.loc

    @property
    def scale(self) -> Any:
        return self.objective.scale

    def _scores(self, floors: Array) -> Array:
        """Each slack, in scales."""
        slack, varies = self.centres - floors, self.scales > 0
        known = jnp.where(slack >= 0, _FAR, -_FAR)
        return jnp.where(varies, slack / jnp.where(varies, self.scales, 1.0), known)

    def misses(self, floors: Array) -> Array:
        """A row for each floor: the chance that each alternative is below it."""
        return self.objective.law.cdf(-self._scores(floors).T)

    def expected(
        self, index: ArrayLike, function: Callable[[Array], Array], size: int | None, floors: Array
    ) -> Array:
        """Given the objective, the other means are t with one more degree of freedom."""
        scores, whole = self._scores(floors)[index], self.correlations[index]
        slopes, law = whole[0, 1:], StudentT.with_df(self.objective.law.df[index] + 1)
        sds, correlation = linalg.standardise(whole[1:, 1:] - jnp.outer(slopes, slopes))

        def given(t: Array) -> Array:
            widening = jnp.sqrt(1 + (t * t - 1) * law.inverse_df)
            limits = (scores + slopes * t[:, None]) / jnp.maximum(sds, 1e-9) / widening[:, None]
            return (orthant.few(limits, correlation, law) * function(self.scale[index] * t).T).T

        return self.objective.over_deviate(index, given, size, _TOLERANCE)

    def above(self, index: ArrayLike, x: Array, floors: Array | None) -> Array:
        if floors is None:
            return self.objective.above(index, x, None)
        scores, first = self._scores(floors), self.objective.standardised(index, x)[..., None]
        limits = jnp.concatenate([first, jnp.broadcast_to(scores, (x.size, *scores.shape))], axis=2)
        return orthant.few(limits, self.correlations, self.objective.law)
