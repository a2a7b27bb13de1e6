"""Sufficient statistics of replications that share random numbers."""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
import pandas as pd

from bayesrs import _checks
from bayesrs.data.caveats import TooFewReplicationsError
from bayesrs.numerics.arrays import AnyArray, Floats


class PairedMoments(NamedTuple):
    """These are the moments of rounds of outputs whose sets of alternatives are nested.

    Level g is the set of alternatives with depth ≥ g. Its count, mean and scatter matrix cover
    every round that holds the whole set; entries of other alternatives mean nothing. Levels
    beyond the greatest depth are copies of the last.

    Attributes:
        origin: Each alternative's first output. Means are measured from it, to keep precision.
        depth: The deepest level that holds each alternative.
        counts: The number of rounds of each level.
        offsets: The means of each level, less `origin`.
        scatters: The centred sums of squares and products of each level.
    """

    origin: AnyArray
    depth: AnyArray
    counts: AnyArray
    offsets: AnyArray
    scatters: AnyArray

    @classmethod
    def empty(cls, k: int, levels: int) -> "PairedMoments":
        """Return the moments of no rounds, with room for so many levels."""
        return cls(
            origin=np.zeros(k),
            depth=np.zeros(k, np.int64),
            counts=np.zeros(levels, np.int64),
            offsets=np.zeros((levels, k)),
            scatters=np.zeros((levels, k, k)),
        )

    @classmethod
    def of_rows(cls, rows: Floats, names: pd.Index) -> "PairedMoments":
        """Return the moments of a row for each round, with NaN where an alternative was not run."""
        k = len(names)
        was_run = ~np.isnan(rows)
        _require_nested(was_run, names)
        counts, depth = np.unique(was_run.sum(axis=0), return_inverse=True)

        origin = np.zeros(k)
        if len(rows):
            first_round = was_run.argmax(axis=0)
            origin[:] = np.nan_to_num(rows[first_round, np.arange(k)])

        offsets = np.zeros((len(counts), k))
        scatters = np.zeros((len(counts), k, k))
        for level in np.flatnonzero(counts):
            values = np.where(depth >= level, rows - origin, 0.0)
            complete = values[~np.isnan(values).any(axis=1)]
            offsets[level] = complete.mean(axis=0)
            centred = complete - offsets[level]
            scatters[level] = centred.T @ centred
        return cls(origin=origin, depth=depth, counts=counts, offsets=offsets, scatters=scatters)

    @property
    def n(self) -> AnyArray:
        """The sample size of each alternative."""
        return self.counts[self.depth]

    @property
    def means(self) -> AnyArray:
        """The sample means, with a row for each level."""
        return self.origin + self.offsets

    @property
    def is_nested(self) -> bool:
        """Whether there is more than one level."""
        return len(self.counts) > 1

    def add(self, values: AnyArray, sampled: AnyArray) -> "PairedMoments":
        """Return the moments after one more round, by Welford's update.

        The sampled set is a level, or else lies within the deepest level and starts a new one.
        """
        level_count = len(self.counts)
        level = jnp.where(sampled, self.depth, level_count).min()
        starts_level = sampled.sum() < (self.depth >= level).sum()
        takes_round = jnp.arange(level_count) >= level + starts_level

        origin = jnp.where(self.counts[0] > 0, self.origin, values)
        counts = self.counts + takes_round
        step = jnp.where(takes_round[:, None] & sampled, values - origin - self.offsets, 0.0)
        share = 1 / jnp.maximum(counts, 1)[:, None]
        scatters = self.scatters + (1 - share[:, None]) * step[:, :, None] * step[:, None, :]
        return PairedMoments(
            origin=origin,
            depth=self.depth + (starts_level & sampled),
            counts=counts,
            offsets=self.offsets + share * step,
            scatters=scatters,
        )


def _require_nested(was_run: npt.NDArray[np.bool_], names: pd.Index) -> None:
    most_run_first = np.argsort(-was_run.sum(axis=0), kind="stable")
    for more, fewer in itertools.pairwise(most_run_first):
        if (was_run[:, fewer] & ~was_run[:, more]).any():
            raise TooFewReplicationsError(
                f"with crn=True the replications must be paired or nested, but "
                f"{_checks.listed(names[[more]])} and {_checks.listed(names[[fewer]])} each "
                "have replications that the other lacks. Run the missing ones, or use crn=False"
            )
