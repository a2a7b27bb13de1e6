"""What is kept of each sequence of outputs: its moments and its shape, in NumPy or JAX."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrs.data.moments import ArrayIndex, Moments
from bayesrs.numerics.arrays import AnyArray, Floats, namespace


class Stream(NamedTuple):
    """A Stream holds the first four moments of each alternative's outputs.

    The third and fourth are kept free of the outputs' unit, so that they cannot overflow.

    Attributes:
        moments: The sample size, the mean x̄ and the sum of squares S = Σ(x − x̄)².
        cubes: Σ(x − x̄)³ / S^1.5.
        fourths: Σ(x − x̄)⁴ / S².
        early: The centred sum of squares of the first two outputs.
    """

    moments: Moments
    cubes: AnyArray
    fourths: AnyArray
    early: AnyArray

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Stream":
        """Return the stream of no outputs."""
        return cls(
            moments=Moments.empty(shape),
            cubes=np.zeros(shape),
            fourths=np.zeros(shape),
            early=np.zeros(shape),
        )

    @classmethod
    def of_samples(cls, samples: Sequence[Floats]) -> "Stream":
        """Return the stream of each alternative's outputs, which are in their order."""
        moments = Moments.of_samples(samples)
        k = len(samples)
        owner = np.repeat(np.arange(k), moments.n)
        deviations = np.concatenate(samples) - moments.origin[owner] - moments.offset[owner]
        norms = np.sqrt(np.where(moments.squares > 0, moments.squares, 1))
        scaled = deviations / norms[owner]
        return cls(
            moments=moments,
            cubes=np.bincount(owner, weights=scaled**2 * scaled, minlength=k),
            fourths=np.bincount(owner, weights=(scaled**2) ** 2, minlength=k),
            early=Moments.of_samples([sample[:2] for sample in samples]).squares,
        )

    @classmethod
    def side_by_side(cls, columns: Sequence["Stream"]) -> "Stream":
        """Join the streams of several responses, so that each field has a column for each."""
        return cls(
            moments=Moments.side_by_side([column.moments for column in columns]),
            cubes=np.column_stack([column.cubes for column in columns]),
            fourths=np.column_stack([column.fourths for column in columns]),
            early=np.column_stack([column.early for column in columns]),
        )

    def add(self, values: AnyArray, sampled: AnyArray) -> "Stream":
        """Return the stream with values[i] added wherever sampled[i], by Pébay's (2008) update."""
        xp = namespace(values, sampled)
        moments = self.moments.add(values, sampled)
        n = 1.0 * moments.n
        norm = xp.sqrt(xp.where(moments.squares > 0, moments.squares, 1))
        # The mean's step, the old norm and the old cubes are all put in units of the new norm.
        step = (moments.offset - self.moments.offset) / norm
        old_norm = xp.sqrt(self.moments.squares) / norm
        old_cubes = self.cubes * old_norm**3
        cubes = old_cubes + step**3 * n * (n - 1) * (n - 2) - 3 * step * old_norm**2
        fourths = (
            self.fourths * old_norm**4
            + step**4 * n * (n - 1) * (n * n - 3 * n + 3)
            + 6 * step**2 * old_norm**2
            - 4 * step * old_cubes
        )
        early = xp.where(moments.n <= 2, moments.squares, self.early)
        return Stream(moments, cubes, fourths, early)

    @property
    def skewness(self) -> AnyArray:
        """The sample skewness."""
        return self.cubes * namespace(self.cubes).sqrt(1.0 * self.moments.n)

    @property
    def kurtosis(self) -> AnyArray:
        """The sample kurtosis, which is 3 for a normal law."""
        return self.fourths * self.moments.n

    def at(self, index: ArrayIndex) -> "Stream":
        """Return the stream with this index applied to every array."""
        return Stream(
            moments=self.moments.at(index),
            cubes=self.cubes[index],
            fourths=self.fourths[index],
            early=self.early[index],
        )
