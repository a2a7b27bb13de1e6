"""Sufficient statistics of independent normal samples, in NumPy or JAX."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace


class Moments(NamedTuple):
    """Count, mean and centred sum of squares of each alternative.

    The mean is kept as an offset from the first value seen. A shift of 1e9 then costs no
    precision, and equal values have a sum of squares of exactly zero.
    """

    n: AnyArray
    origin: AnyArray
    offset: AnyArray
    squares: AnyArray

    @classmethod
    def empty(cls, shape: int | tuple[int, ...]) -> "Moments":
        return cls(np.zeros(shape, np.int64), *np.zeros((3, *np.atleast_1d(shape))))

    @classmethod
    def of_values(cls, owner: Integers, values: Floats, k: int) -> "Moments":
        """The moments of values[j], each a replication of alternative owner[j]."""
        n, origin = np.bincount(owner, minlength=k), np.zeros(k)
        origin[owner[::-1]] = values[::-1]
        values = values - origin[owner]
        offset = np.bincount(owner, values, k) / np.maximum(n, 1)
        squares = np.bincount(owner, (values - offset[owner]) ** 2, k).astype(float)
        return cls(n, origin, offset, squares)

    @classmethod
    def of_samples(cls, samples: Sequence[Floats]) -> "Moments":
        owner = np.repeat(np.arange(len(samples)), [sample.size for sample in samples])
        return cls.of_values(owner, np.concatenate(samples), len(samples))

    @classmethod
    def side_by_side(cls, columns: Sequence["Moments"]) -> "Moments":
        """With a column for each response."""
        xp = namespace(*columns[0])
        return cls(*(xp.column_stack(fields) for fields in zip(*columns, strict=True)))

    @property
    def mean(self) -> AnyArray:
        return self.origin + self.offset

    @property
    def variance(self) -> AnyArray:
        """The sample variance; zero with fewer than two values."""
        return self.squares / namespace(self.n).maximum(self.n - 1, 1)

    @property
    def stderr(self) -> AnyArray:
        xp = namespace(self.n)
        return xp.sqrt(self.variance / xp.maximum(self.n, 1))

    def merge(self, other: "Moments") -> "Moments":
        """The moments of both samples together (Chan, Golub and LeVeque's update)."""
        xp = namespace(*self, *other)
        n = self.n + other.n
        origin = xp.where(self.n > 0, self.origin, other.origin)
        step = xp.where(other.n > 0, (other.origin - origin) + other.offset - self.offset, 0.0)
        share = other.n / xp.maximum(n, 1)
        squares = self.squares + other.squares + step**2 * self.n * share
        return Moments(n, origin, self.offset + step * share, squares)

    def add(self, values: AnyArray, sampled: AnyArray) -> "Moments":
        """Take in values[i] for each alternative i where sampled[i]."""
        values = namespace(values, sampled).where(sampled, values, 0.0)
        return self.merge(Moments(sampled.astype(np.int64), values, 0.0, 0.0))

    def are_binary(self, signs: AnyArray = 1.0, accuracy: float = 1e-9) -> AnyArray:
        """Whether all outputs are 0 or 1, which alone give so large a variance for their mean.

        Both tests are relative, or any outputs in a small enough unit would pass for zeros.
        """
        xp, ones = namespace(*self), self.n * signs * self.mean
        whole = xp.round(ones)
        most = whole * (self.n - whole) / xp.maximum(self.n, 1)
        is_count = abs(ones - whole) <= accuracy * whole
        return is_count & (abs(self.squares - most) <= accuracy * most)

    def at(self, index: Any) -> "Moments":
        return Moments(*(field[index] for field in self))

    def column(self, index: int) -> "Moments":
        """Of one response, where there is a column for each."""
        return self.at(np.s_[:, index])

    def times(self, sign: AnyArray) -> "Moments":
        return self._replace(origin=sign * self.origin, offset=sign * self.offset)
