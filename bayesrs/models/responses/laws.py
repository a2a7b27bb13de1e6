"""The means of several responses, in the form in which an event integrates them."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.limits import in_scales
from bayesrs.models.independent.marginals import StudentLaws
from bayesrs.numerics import linalg, orthant
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.student_t import StudentT

_TOLERANCE = 2e-6


class MultivariateLaws(NamedTuple):
    """The alternatives are independent, and the responses of each are multivariate t.

    It implements `ResponseLaws`, which explains the methods.

    Attributes:
        objective: The marginal laws of the objective.
        centres: The centres of the other responses, with a row for each alternative.
        scales: Their scales.
        correlations: For each alternative, the correlations of all responses, the objective first.
    """

    objective: StudentLaws
    centres: AnyArray
    scales: AnyArray
    correlations: Array

    @property
    def loc(self) -> Array:
        return self.objective.loc

    @property
    def scale(self) -> Array:
        return self.objective.scale

    def _slack(self, floors: AnyArray) -> Array:
        """Return how many scales each of the other responses lies above its floor."""
        return jnp.asarray(in_scales(self.centres - floors, self.scales))

    def misses(self, floors: AnyArray) -> Array:
        return self.objective.law.cdf(-self._slack(floors).T)

    def expected(
        self,
        index: ArrayLike,
        function: Callable[[Array], Array],
        size: int | None,
        floors: AnyArray | None,
    ) -> Array:
        if floors is None:
            return self.objective.expected(index, function, size, None)
        slack = self._slack(floors)[index]

        # Given the objective, the other means are t with one more degree of freedom.
        correlation = self.correlations[index]
        slopes = correlation[0, 1:]
        law = StudentT.with_df(self.objective.law.df[index] + 1)
        sds, partial = linalg.standardise(correlation[1:, 1:] - jnp.outer(slopes, slopes))

        def given_objective(t: Array) -> Array:
            widening = jnp.sqrt(1 + (t * t - 1) * law.inverse_df)
            limits = (slack + slopes * t[:, None]) / jnp.maximum(sds, 1e-9) / widening[:, None]
            feasible = orthant.few(limits, jnp.asarray(partial), law)
            return (feasible * function(self.scale[index] * t).T).T

        return self.objective.over_deviate(index, given_objective, size, _TOLERANCE)

    def above(self, index: ArrayLike, x: Array, floors: AnyArray | None) -> Array:
        if floors is None:
            return self.objective.above(index, x, None)
        slack = self._slack(floors)
        objective_limits = self.objective.standardised(index, x)[..., None]
        other_limits = jnp.broadcast_to(slack, (x.size, *slack.shape))
        limits = jnp.concatenate([objective_limits, other_limits], axis=2)
        return orthant.few(limits, self.correlations, self.objective.law)
