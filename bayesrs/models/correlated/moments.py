"""Sufficient statistics of replications that share random numbers."""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayesrs import _checks
from bayesrs.data.caveats import TooFewReplicationsError
from bayesrs.numerics.arrays import AnyArray, Floats


class PairedMoments(NamedTuple):
    """Moments of rows of outputs whose sets of alternatives are nested.

    Level g is the set of alternatives with depth ≥ g. Its count, mean and scatter matrix cover
    every row that holds the whole set; entries of other alternatives mean nothing. Levels
    beyond the greatest depth are copies of the last.
    """

    origin: AnyArray
    depth: AnyArray
    counts: AnyArray
    offsets: AnyArray
    scatters: AnyArray

    @classmethod
    def empty(cls, k: int, levels: int) -> "PairedMoments":
        counts, depth = np.zeros(levels, np.int64), np.zeros(k, np.int64)
        return cls(np.zeros(k), depth, counts, np.zeros((levels, k)), np.zeros((levels, k, k)))

    @classmethod
    def of_rows(cls, rows: Floats, names: pd.Index) -> "PairedMoments":
        """From a row per replication, with NaN where an alternative was not run."""
        present = ~np.isnan(rows)
        n = present.sum(axis=0)
        order = np.argsort(-n, kind="stable")
        for more, fewer in itertools.pairwise(order):
            if (present[:, fewer] & ~present[:, more]).any():
                raise TooFewReplicationsError(
                    f"with crn=True the replications must be paired or nested, but "
                    f"{_checks.listed(names[[more]])} and {_checks.listed(names[[fewer]])} each "
                    "have replications that the other lacks. Run the missing ones, or use crn=False"
                )
        counts, depth = np.unique(n, return_inverse=True)
        moments = cls.empty(len(names), len(counts))._replace(depth=depth, counts=counts)
        if len(rows):
            moments.origin[:] = np.nan_to_num(rows[present.argmax(axis=0), np.arange(n.size)])
        for level in np.flatnonzero(counts):
            values = np.where(depth >= level, rows - moments.origin, 0.0)
            values = values[~np.isnan(values).any(axis=1)]
            moments.offsets[level] = values.mean(axis=0)
            centred = values - moments.offsets[level]
            moments.scatters[level] = centred.T @ centred
        return moments

    @property
    def n(self) -> AnyArray:
        return self.counts[self.depth]

    def add(self, values: Array, sampled: Array) -> "PairedMoments":
        """Take in a row whose set is a level, or else lies within the deepest and starts one."""
        level = jnp.where(sampled, self.depth, len(self.counts)).min()
        is_new = sampled.sum() < (self.depth >= level).sum()
        holds = jnp.arange(len(self.counts)) >= level + is_new
        origin = jnp.where(self.counts[0] > 0, self.origin, values)
        counts = self.counts + holds
        step = jnp.where(holds[:, None] & sampled, values - origin - self.offsets, 0.0)
        share = 1 / jnp.maximum(counts, 1)[:, None]
        scatters = self.scatters + (1 - share[:, None]) * step[:, :, None] * step[:, None, :]
        depth = self.depth + (is_new & sampled)
        return PairedMoments(origin, depth, counts, self.offsets + share * step, scatters)
