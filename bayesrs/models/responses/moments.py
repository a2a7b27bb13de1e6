"""Sufficient statistics of replications with several responses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.numerics.arrays import AnyArray, Floats, namespace


class ResponseMoments(NamedTuple):
    """These are `Moments` with a column for each response, and with scatter matrices.

    Attributes:
        n: The sample size of each alternative.
        origin: Each alternative's first outputs. Means are measured from them, to keep precision.
        offset: The sample means less `origin`.
        scatters: A scatter matrix for each alternative. For rounds there is a single one over all
            of their responses, whose entries between two alternatives mean something only if both
            are `in_step`.
        in_step: If alternatives may sit rounds out, a mask of those that have had every round.
    """

    n: AnyArray
    origin: AnyArray
    offset: AnyArray
    scatters: AnyArray
    in_step: AnyArray | None = None

    @classmethod
    def empty(cls, k: int, size: int, paired: bool = False) -> "ResponseMoments":
        """Return the moments of no replications, for k alternatives with `size` responses."""
        scatters_shape = (1, k * size, k * size) if paired else (k, size, size)
        return cls(
            n=np.zeros(k, np.int64),
            origin=np.zeros((k, size)),
            offset=np.zeros((k, size)),
            scatters=np.zeros(scatters_shape),
        )

    @classmethod
    def of_samples(cls, samples: Sequence[Floats]) -> "ResponseMoments":
        """Return the moments of a table for each alternative, with a row for each replication."""
        moments = cls.empty(len(samples), samples[0].shape[1])
        for i, rows in enumerate(samples):
            if not len(rows):
                continue
            from_origin = rows - rows[0]
            offset = from_origin.mean(axis=0)
            centred = from_origin - offset
            moments.n[i] = len(rows)
            moments.origin[i] = rows[0]
            moments.offset[i] = offset
            moments.scatters[i] = centred.T @ centred
        return moments

    @classmethod
    def of_data(cls, data: Replications, problem: SelectionProblem) -> "ResponseMoments":
        """Return the moments of independent replications, with larger better in every column."""
        by_column = [column.values for column in data.columns(problem)]
        by_alternative = zip(*by_column, strict=True)
        samples = [problem.signs * np.column_stack(columns) for columns in by_alternative]
        return cls.of_samples(samples)

    @classmethod
    def of_rounds(cls, rounds: Floats) -> "ResponseMoments":
        """Return the moments of outputs by round, alternative and response; NaN is for not run."""
        round_count, k, size = rounds.shape
        was_run = ~np.isnan(rounds[..., 0])
        unpaired = cls.of_samples([rounds[was_run[:, i], i] for i in range(k)])
        centred = np.nan_to_num(rounds - unpaired.origin - unpaired.offset)
        centred = centred.reshape(round_count, k * size)
        return unpaired._replace(scatters=(centred.T @ centred)[None])

    def add(self, values: AnyArray, sampled: AnyArray) -> "ResponseMoments":
        """Return the moments with values[i] taken in where sampled[i], by Welford's update."""
        xp = namespace(values, sampled)
        n = self.n + sampled
        origin = xp.where(self.n[:, None] > 0, self.origin, values)
        step = xp.where(sampled[:, None], values - origin - self.offset, 0.0)
        share = 1 / xp.maximum(n, 1)[:, None]
        # There is one column vector for each scatter matrix.
        vectors = (xp.sqrt(1 - share) * step).reshape(len(self.scatters), -1, 1)
        return ResponseMoments(
            n=n,
            origin=origin,
            offset=self.offset + share * step,
            scatters=self.scatters + vectors * vectors.swapaxes(1, 2),
            in_step=None if self.in_step is None else self.in_step & sampled,
        )

    @property
    def apart(self) -> Moments:
        """The moments of each response on its own, without the correlations."""
        squares = self.scatters.diagonal(axis1=1, axis2=2).reshape(self.origin.shape)
        n = self.n[:, None].repeat(squares.shape[1], axis=1)
        return Moments(n=n, origin=self.origin, offset=self.offset, squares=squares)
