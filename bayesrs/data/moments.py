"""Sufficient statistics of independent normal samples, in NumPy or JAX."""

from collections.abc import Sequence
from types import EllipsisType
from typing import NamedTuple

import numpy as np

from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace

_AxisIndex = int | np.integer | slice | EllipsisType | Sequence[int] | AnyArray | None
ArrayIndex = _AxisIndex | tuple[_AxisIndex, ...]
"""What may stand between the brackets of an array."""


class Moments(NamedTuple):
    """Moments holds each alternative's sample size, mean and centred sum of squares.

    The mean is kept as an offset from the first value seen. A shift of 1e9 then costs no
    precision, and equal values have a sum of squares of exactly zero.

    Attributes:
        n: The sample size.
        origin: The first value seen.
        offset: The sample mean x̄, less the origin.
        squares: Σ(x − x̄)².
    """

    n: AnyArray
    origin: AnyArray
    offset: AnyArray
    squares: AnyArray

    @classmethod
    def empty(cls, shape: int | tuple[int, ...]) -> "Moments":
        """Return the moments of no data."""
        return cls(
            n=np.zeros(shape, np.int64),
            origin=np.zeros(shape),
            offset=np.zeros(shape),
            squares=np.zeros(shape),
        )

    @classmethod
    def of_values(cls, owner: Integers, values: Floats, k: int) -> "Moments":
        """Return the moments of k alternatives, where values[j] is a replication of owner[j]."""
        n = np.bincount(owner, minlength=k)
        # The last assignment to a place stands, so in reverse each alternative keeps its first.
        origin = np.zeros(k)
        origin[owner[::-1]] = values[::-1]
        from_origin = values - origin[owner]
        offset = np.bincount(owner, weights=from_origin, minlength=k) / np.maximum(n, 1)
        deviations = from_origin - offset[owner]
        squares = np.bincount(owner, weights=deviations**2, minlength=k).astype(float)
        return cls(n, origin, offset, squares)

    @classmethod
    def of_samples(cls, samples: Sequence[Floats]) -> "Moments":
        """Return the moments of one array of values for each alternative."""
        k = len(samples)
        owner = np.repeat(np.arange(k), [sample.size for sample in samples])
        return cls.of_values(owner, np.concatenate(samples), k)

    @classmethod
    def side_by_side(cls, columns: Sequence["Moments"]) -> "Moments":
        """Join the moments of several responses, so that each field has a column for each."""
        xp = namespace(*columns[0])
        return cls._make(xp.column_stack(fields) for fields in zip(*columns, strict=True))

    @property
    def mean(self) -> AnyArray:
        """The sample mean."""
        return self.origin + self.offset

    @property
    def variance(self) -> AnyArray:
        """The sample variance, which is zero with fewer than two values."""
        return self.squares / namespace(self.n).maximum(self.n - 1, 1)

    @property
    def stderr(self) -> AnyArray:
        """The standard error of the sample mean."""
        xp = namespace(self.n)
        return xp.sqrt(self.variance / xp.maximum(self.n, 1))

    def merge(self, other: "Moments") -> "Moments":
        """Return the moments of both samples together, by Chan, Golub and LeVeque's update."""
        xp = namespace(*self, *other)
        n = self.n + other.n
        origin = xp.where(self.n > 0, self.origin, other.origin)
        other_offset = (other.origin - origin) + other.offset
        gap_in_means = xp.where(other.n > 0, other_offset - self.offset, 0.0)
        other_share = other.n / xp.maximum(n, 1)
        offset = self.offset + gap_in_means * other_share
        squares = self.squares + other.squares + gap_in_means**2 * self.n * other_share
        return Moments(n, origin, offset, squares)

    def add(self, values: AnyArray, sampled: AnyArray) -> "Moments":
        """Return the moments after values[i] is added for each alternative i where sampled[i]."""
        xp = namespace(*self, values, sampled)
        zero = xp.asarray(0.0)
        new_values = Moments(
            n=sampled.astype(np.int64),
            origin=xp.where(sampled, values, 0.0),
            offset=zero,
            squares=zero,
        )
        return self.merge(new_values)

    def are_binary(self, signs: AnyArray | float = 1.0, accuracy: float = 1e-9) -> AnyArray:
        """Return whether all of each alternative's outputs are 0 or 1.

        Such outputs have a whole sum s, and a sum of squares of s (n − s)/n, which is the largest
        that outputs between 0 and 1 can have. Both tests are relative, or any outputs in a small
        enough unit would pass for zeros.
        """
        xp = namespace(*self)
        total = self.n * signs * self.mean
        ones = xp.round(total)
        binary_squares = ones * (self.n - ones) / xp.maximum(self.n, 1)
        is_total_whole = abs(total - ones) <= accuracy * ones
        has_binary_squares = abs(self.squares - binary_squares) <= accuracy * binary_squares
        return is_total_whole & has_binary_squares

    def at(self, index: ArrayIndex) -> "Moments":
        """Return the moments with this index applied to every field."""
        return Moments._make(field[index] for field in self)

    def column(self, index: int) -> "Moments":
        """Return the moments of one response, where there is a column for each."""
        return self.at(np.s_[:, index])

    def times(self, sign: AnyArray | float) -> "Moments":
        """Return the moments of the outputs multiplied by 1 or −1."""
        return self._replace(origin=sign * self.origin, offset=sign * self.offset)
