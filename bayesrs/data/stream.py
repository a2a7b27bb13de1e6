"""What is kept of each sequence of outputs: its moments and its shape, in NumPy or JAX."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrs.data.moments import Moments
from bayesrs.numerics.arrays import AnyArray, Floats, namespace


class Stream(NamedTuple):
    """The first four moments of each alternative's outputs.

    The third and fourth are kept free of the outputs' unit, so that they cannot overflow.

    Attributes:
        cubes: Σ(x − x̄)³ divided by `moments.squares` to the power 1.5.
        fourths: Σ(x − x̄)⁴ divided by the square of `moments.squares`.
        early: The centred squares of the first two outputs.
    """

    moments: Moments
    cubes: AnyArray
    fourths: AnyArray
    early: AnyArray

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Stream":
        return cls(Moments.empty(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape))

    @classmethod
    def of_samples(cls, samples: Sequence[Floats]) -> "Stream":
        """From each alternative's outputs, in their order."""
        moments = Moments.of_samples(samples)
        k = len(samples)
        owner = np.repeat(np.arange(k), moments.n)
        centred = np.concatenate(samples) - moments.origin[owner] - moments.offset[owner]
        norms = np.sqrt(np.where(moments.squares > 0, moments.squares, 1))
        scaled = centred / norms[owner]
        cubes = np.bincount(owner, scaled**2 * scaled, k)
        fourths = np.bincount(owner, (scaled**2) ** 2, k)
        early = Moments.of_samples([sample[:2] for sample in samples]).squares
        return cls(moments, cubes, fourths, early)

    @classmethod
    def side_by_side(cls, columns: Sequence["Stream"]) -> "Stream":
        """With a column for each response."""
        moments, *others = zip(*columns, strict=True)
        return cls(Moments.side_by_side(moments), *map(np.column_stack, others))

    def add(self, values: AnyArray, sampled: AnyArray) -> "Stream":
        """Take in values[i] wherever sampled[i], by Pébay's (2008) one-pass update."""
        xp = namespace(values, sampled)
        moments = self.moments.add(values, sampled)
        n = 1.0 * moments.n
        norm = xp.sqrt(xp.where(moments.squares > 0, moments.squares, 1))
        # The mean moves by `step`, and the old norm is `shrink`, both in units of the new norm.
        step = (moments.offset - self.moments.offset) / norm
        shrink = xp.sqrt(self.moments.squares) / norm
        old_cubes = self.cubes * shrink**3
        cubes = old_cubes + step**3 * n * (n - 1) * (n - 2) - 3 * step * shrink**2
        fourths = (
            self.fourths * shrink**4
            + step**4 * n * (n - 1) * (n * n - 3 * n + 3)
            + 6 * step**2 * shrink**2
            - 4 * step * old_cubes
        )
        early = xp.where(moments.n <= 2, moments.squares, self.early)
        return Stream(moments, cubes, fourths, early)

    @property
    def skewness(self) -> AnyArray:
        return self.cubes * namespace(self.cubes).sqrt(1.0 * self.moments.n)

    @property
    def kurtosis(self) -> AnyArray:
        """It is 3 for a normal law."""
        return self.fourths * self.moments.n

    def at(self, index: Any) -> "Stream":
        return Stream(
            self.moments.at(index), self.cubes[index], self.fourths[index], self.early[index]
        )
