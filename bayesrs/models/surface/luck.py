"""Common random numbers over a grid: every design's j-th replication has the j-th stream.

So designs that were never run owe no rounds. A stream's luck is itself a surface, which moves
neighbours alike, and its kernel is fitted to the first few streams.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayesrs import _checks
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.data.replications import Replications
from bayesrs.models.surface.fitting import Observed, cautious
from bayesrs.models.surface.kernel import JITTER, LEVEL, Designs, Kernel
from bayesrs.numerics.arrays import AnyArray, namespace

FIRST_STREAMS = 6


class WithFirsts(NamedTuple):
    moments: Any
    firsts: AnyArray
    """[design, stream, column]: the first values, and zero for those not yet run."""

    @property
    def n(self) -> AnyArray:
        return self.moments.n

    @property
    def apart(self) -> Any:
        return self.moments.apart

    def add(self, values: AnyArray, sampled: AnyArray) -> "WithFirsts":
        is_next = sampled[:, None] & (self.n[:, None] == np.arange(FIRST_STREAMS))
        new = values.reshape(len(values), 1, -1)
        firsts = namespace(values, sampled).where(is_next[..., None], new, self.firsts)
        return WithFirsts(self.moments.add(values, sampled), firsts)


def firsts_of(data: Replications) -> AnyArray:
    """Of one response. The streams that most designs have come first."""
    data.require_pairable()
    streams = pd.factorize(np.concatenate(data.numbers), use_na_sentinel=False)[0]
    places = np.argsort(np.argsort(-np.bincount(streams), kind="stable"))[streams]
    owners = np.repeat(np.arange(len(data.names)), data.moments.n)
    if (skips := places >= data.moments.n[owners]).any():
        odd = _checks.listed(data.names[np.unique(owners[skips])])
        raise ValueError(
            "under GaussianProcess, crn=True needs the designs to take the replications in one "
            f"order, but {odd} skipped some. Run those, or leave out crn"
        )
    firsts, is_first = np.zeros((len(data.names), FIRST_STREAMS)), places < FIRST_STREAMS
    firsts[owners[is_first], places[is_first]] = np.concatenate(data.values)[is_first]
    return firsts


def luck_kernel(seen: Designs, n: Array, firsts: Array, noise: Array) -> Kernel:
    """In units of each design's `noise`, from as many streams as half of those run twice have."""
    streams = jnp.arange(1, FIRST_STREAMS + 1)
    count = (2 * (n[:, None] >= streams).sum(axis=0) >= (n > 1).sum()).sum()
    # Helmert's contrasts are free of the means, and independent of each other.
    j, values = streams[:-1], firsts - firsts[:, :1]
    contrasts = (values[:, 1:] - values.cumsum(axis=1)[:, :-1] / j) * jnp.sqrt(j / (j + 1))
    held = (n >= count) & (noise > 0)
    scores = jnp.where(held[:, None] & (j < count), contrasts / jnp.sqrt(noise)[:, None], 0.0)
    some = seen._replace(indices=jnp.where(held, seen.indices, NOTHING))
    return cautious(Observed(some, scores, jnp.diag(jnp.where(held, 1e4 * JITTER, 1)), count - 1))


def shared_noise(luck: Kernel, seen: Designs, n: Array, noise: Array) -> Array:
    """The sample means' covariance. What the kernel leaves of the variance is common to all."""
    common = jnp.maximum(1 - luck.signal - luck.nugget, 0)
    sds = jnp.sqrt(noise) * (seen.indices != NOTHING)
    return (
        (luck.between(seen, seen) - LEVEL + common)
        * jnp.outer(sds, sds)
        / jnp.maximum(n[:, None], n)
    )
