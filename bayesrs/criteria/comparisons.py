"""Claims about the means, which allocation rules sample and `Guaranteed` proves."""

from typing import Any, NamedTuple

import numpy as np

from bayesrs.criteria.delta import is_good
from bayesrs.numerics.arrays import AnyArray, namespace

NOTHING = -1
"""In place of an index: an empty place in a selection, or in a comparison the number zero."""
STRICTLY = -1e-300
"""A margin with which a tie fails."""


class Comparisons(NamedTuple):
    """Claims that mean[first] + margin > mean[second], as arrays that broadcast together.

    Every claim must hold. If the arrays have two dimensions, one claim in each row is enough.

    Attributes:
        first: An alternative's index; or −1, for a claim that the second is below `margin`.
        second: Another; or −1, for a claim that the first is above −`margin`.
        margin: With ∞, or if first and second are the same, a claim holds; with −∞ it fails.
        response: Where there are several, the column that it concerns; 0 is the objective.
    """

    first: AnyArray
    second: AnyArray
    margin: AnyArray = 0.0
    response: AnyArray = 0

    def _in_rows(self, xp: Any) -> "Comparisons":
        first, second, margin, response = xp.broadcast_arrays(*map(xp.asarray, self))
        margin = xp.where((first == second) & (margin >= 0), np.inf, margin)
        shape = -1, first.shape[-1] if first.ndim > 1 else 1
        return Comparisons(*(field.reshape(shape) for field in (first, second, margin, response)))

    def _ends(self, table: AnyArray, of_nothing: float = 0.0) -> tuple[AnyArray, AnyArray]:
        """Each claim's two entries in a table by alternative, and perhaps by response."""
        xp, column = namespace(table), (self.response,) * (table.ndim - 1)
        one, other = (xp.where(at == NOTHING, of_nothing, table[at, *column]) for at in self[:2])
        return one, other

    def _errors(self, matrix: AnyArray, responses: int = 1) -> AnyArray:
        """The scale of each lead, from a scale matrix over each alternative's every response."""
        xp = namespace(matrix)
        first = self.first * responses + self.response
        second = self.second * responses + self.response
        has_first, has_second = self.first != NOTHING, self.second != NOTHING
        variances = (
            has_first * matrix[first, first]
            + has_second * matrix[second, second]
            - 2 * (has_first & has_second) * matrix[first, second]
        )
        return xp.sqrt(xp.maximum(variances, 0))

    def _leads(self, means: AnyArray) -> AnyArray:
        one, other = self._ends(means)
        return one - other + self.margin

    @np.errstate(invalid="ignore")
    def _hold(self, lower: AnyArray, upper: AnyArray) -> AnyArray:
        """Whether each claim is true of all means between these limits."""
        one, other, margin = self._ends(lower)[0], self._ends(upper)[1], self.margin
        near = namespace(one).where(
            margin >= 0, is_good(one, other, margin), one - other >= -margin
        )
        return near | (margin == np.inf)
