"""Claims about the means, which allocation rules sample and `Guaranteed` proves."""

from collections.abc import Iterable
from types import ModuleType
from typing import NamedTuple

import numpy as np

from bayesrs.criteria.delta import is_good
from bayesrs.numerics.arrays import AnyArray, namespace

NOTHING = -1
"""In place of an index: an empty place in a selection, or in a comparison the number zero."""
ZERO = np.array(NOTHING)
"""The side of a comparison that stands for the number zero."""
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
    # Plain numbers serve too, since `in_rows` makes arrays of all four.
    margin: AnyArray = 0.0  # type: ignore[assignment]
    response: AnyArray = 0  # type: ignore[assignment]

    def in_rows(self, xp: ModuleType) -> "Comparisons":
        """Return the claims as four tables of one shape, in NumPy or in `jax.numpy`."""
        first, second, margin, response = xp.broadcast_arrays(*map(xp.asarray, self))
        margin = xp.where((first == second) & (margin >= 0), np.inf, margin)
        row_length = first.shape[-1] if first.ndim > 1 else 1
        tables = (field.reshape(-1, row_length) for field in (first, second, margin, response))
        return Comparisons(*tables)

    def entries(self, table: AnyArray, of_nothing: float = 0.0) -> tuple[AnyArray, AnyArray]:
        """Look up both sides of each claim in a table by alternative, and perhaps by response."""
        xp = namespace(table)
        column = (self.response,) if table.ndim > 1 else ()
        of_first = xp.where(self.first == NOTHING, of_nothing, table[self.first, *column])
        of_second = xp.where(self.second == NOTHING, of_nothing, table[self.second, *column])
        return of_first, of_second

    def leads(self, means: AnyArray) -> AnyArray:
        """Return by how much each claim holds at these means."""
        of_first, of_second = self.entries(means)
        return of_first - of_second + self.margin

    def standard_errors(self, matrix: AnyArray, responses: int = 1) -> AnyArray:
        """Return the scale of each lead, from a scale matrix over every alternative's responses."""
        xp = namespace(matrix)
        first = self.first * responses + self.response
        second = self.second * responses + self.response
        has_first = self.first != NOTHING
        has_second = self.second != NOTHING
        variances = (
            has_first * matrix[first, first]
            + has_second * matrix[second, second]
            - 2 * (has_first & has_second) * matrix[first, second]
        )
        return xp.sqrt(xp.maximum(variances, 0))

    @np.errstate(invalid="ignore")
    def hold_between(self, lower: AnyArray, upper: AnyArray) -> AnyArray:
        """Return whether each claim is true of all means between these limits."""
        least_first, _ = self.entries(lower)
        _, most_second = self.entries(upper)
        is_near = is_good(least_first, most_second, self.margin)
        is_ahead = least_first - most_second >= -self.margin
        holds = namespace(least_first).where(self.margin >= 0, is_near, is_ahead)
        return holds | (self.margin == np.inf)


def all_of(parts: Iterable[Comparisons], xp: ModuleType) -> Comparisons:
    """Return the rows of all these tables, so that every part must hold."""
    tables = [part.in_rows(xp) for part in parts]
    return Comparisons(*map(xp.vstack, zip(*tables, strict=True)))


def any_of(parts: Iterable[Comparisons], xp: ModuleType) -> Comparisons:
    """Join tables side by side, so that a row holds if it does in any part."""
    tables = [part.in_rows(xp) for part in parts]
    return Comparisons(*map(xp.hstack, zip(*tables, strict=True)))
