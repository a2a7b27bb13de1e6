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

    There is one for each alternative; or for rounds, one over all of their responses. Of that one,
    the entries between two alternatives mean something only if both are `in_step`.
    """

    n: AnyArray
    origin: AnyArray
    offset: AnyArray
    scatters: AnyArray
    in_step: AnyArray = None
    """If alternatives may sit rounds out, a mask of those that have had every round."""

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
        """From an array of rounds, alternatives and responses, with NaN for one that sat out."""
        count, k, size = rounds.shape
        is_held = ~np.isnan(rounds[..., 0])
        own = cls.of_samples([rounds[is_held[:, i], i] for i in range(k)])
        centred = np.nan_to_num(rounds - own.origin - own.offset).reshape(count, k * size)
        return own._replace(scatters=(centred.T @ centred)[None])

    def add(self, values: AnyArray, sampled: AnyArray) -> "ResponseMoments":
        xp, n = namespace(values, sampled), self.n + sampled
        origin = xp.where(self.n[:, None] > 0, self.origin, values)
        step = xp.where(sampled[:, None], values - origin - self.offset, 0.0)
        share = 1 / xp.maximum(n, 1)[:, None]
        blocks = (xp.sqrt(1 - share) * step).reshape(len(self.scatters), -1, 1)
        scatters = self.scatters + blocks * blocks.swapaxes(1, 2)
        in_step = None if self.in_step is None else self.in_step & sampled
        return ResponseMoments(n, origin, self.offset + share * step, scatters, in_step)

    @property
    def apart(self) -> Moments:
        """Without the correlations."""
        squares = self.scatters.diagonal(axis1=1, axis2=2).reshape(self.origin.shape)
        return Moments(
            self.n[:, None].repeat(squares.shape[1], 1), self.origin, self.offset, squares
        )
