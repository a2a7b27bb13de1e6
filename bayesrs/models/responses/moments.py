"""Sufficient statistics of replications with several responses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.numerics.arrays import AnyArray, Floats, namespace


class ResponseMoments(NamedTuple):
    """`Moments` with a column for each response, and scatter matrices.

    There is one for each alternative; or for whole rounds, one over all of their responses.
    """

    n: AnyArray
    origin: AnyArray
    offset: AnyArray
    scatters: AnyArray

    @classmethod
    def empty(cls, k: int, size: int, paired: bool = False) -> "ResponseMoments":
        means, shape = np.zeros((k, size)), (1, k * size, k * size) if paired else (k, size, size)
        return cls(np.zeros(k, np.int64), means, means.copy(), np.zeros(shape))

    @classmethod
    def of_samples(cls, samples: Sequence[Floats]) -> "ResponseMoments":
        """From each alternative's rows."""
        moments = cls.empty(len(samples), samples[0].shape[1])
        for i, rows in enumerate(samples):
            if len(rows):
                moments.n[i], moments.origin[i] = len(rows), rows[0]
                moments.offset[i] = (rows - rows[0]).mean(axis=0)
                centred = rows - rows[0] - moments.offset[i]
                moments.scatters[i] = centred.T @ centred
        return moments

    @classmethod
    def of_data(cls, data: Replications, problem: SelectionProblem) -> "ResponseMoments":
        each = zip(*(column.values for column in data.columns(problem)), strict=True)
        return cls.of_samples([problem.signs * np.column_stack(own) for own in each])

    @classmethod
    def of_rounds(cls, rounds: Floats) -> "ResponseMoments":
        """From an array of rounds, alternatives and responses."""
        n, k, size = rounds.shape
        one = cls.of_samples([rounds.reshape(n, k * size)])
        return cls(
            np.full(k, n), one.origin.reshape(k, -1), one.offset.reshape(k, -1), one.scatters
        )

    def add(self, values: AnyArray, sampled: AnyArray) -> "ResponseMoments":
        xp, n = namespace(values, sampled), self.n + sampled
        origin = xp.where(self.n[:, None] > 0, self.origin, values)
        step = xp.where(sampled[:, None], values - origin - self.offset, 0.0)
        share = 1 / xp.maximum(n, 1)[:, None]
        blocks = step.reshape(len(self.scatters), -1, 1)
        scatters = self.scatters + (1 - share[: len(blocks), None]) * blocks * blocks.swapaxes(1, 2)
        return ResponseMoments(n, origin, self.offset + share * step, scatters)

    @property
    def apart(self) -> Moments:
        """Without the correlations."""
        squares = self.scatters.diagonal(axis1=1, axis2=2).reshape(self.origin.shape)
        return Moments(
            self.n[:, None].repeat(squares.shape[1], 1), self.origin, self.offset, squares
        )
