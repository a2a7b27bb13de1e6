"""Common random numbers over a grid: every design's j-th replication has the j-th stream.

So a design that was never run owes no rounds. A stream's *luck*, which is the noise that it gives
each design, is itself a surface. Its kernel is fitted to the first few streams.
"""

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.replications import Replications
from bayesrs.models.surface.designs import Designs
from bayesrs.models.surface.fitting import Observed, fitted_kernel
from bayesrs.models.surface.kernel import LEVEL, Kernel
from bayesrs.numerics.arrays import Floats, Integers

FIRST_STREAMS = 6
_JITTER = 1e-7


def stream_order(data: Replications) -> Integers:
    """Return the order that puts each design's outputs in the order of their streams.

    It applies to all the outputs, one design after another. The streams that most designs have
    come first.
    """
    data.require_pairable()
    streams, _ = pd.factorize(np.concatenate(data.numbers), use_na_sentinel=False)
    ranks = np.argsort(np.argsort(-np.bincount(streams), kind="stable"))[streams]
    owners = np.repeat(np.arange(len(data.names)), data.moments.n)
    has_skipped = ranks >= data.moments.n[owners]
    if has_skipped.any():
        names = _checks.listed(data.names[np.unique(owners[has_skipped])])
        raise ValueError(
            "under GaussianProcess, crn=True needs the designs to take the replications in one "
            f"order, but {names} skipped some. Run those, or leave out crn"
        )
    return np.lexsort((ranks, owners))


def luck_kernel(designs: Designs, outputs: list[Floats], sds: Floats) -> Kernel:
    """Return the kernel of one stream's luck, in units of each design's sd.

    It goes by as many streams as half of the designs with two or more have.
    """
    n = np.array([values.size for values in outputs])
    if not ((n > 1) & (sds > 0)).any():
        return Kernel(np.ones(len(designs.places)), smooth=0, additive=0, rough=0, nugget=1)
    stream_count = min(int(np.quantile(n[(n > 1) & (sds > 0)], 0.5, method="lower")), FIRST_STREAMS)
    kept = np.flatnonzero((n >= stream_count) & (sds > 0))
    firsts = np.array([outputs[position][:stream_count] for position in kept])
    firsts = (firsts - firsts[:, :1]) / sds[kept, None]
    # Helmert's contrasts are free of the means, and independent of each other.
    j = np.arange(1, stream_count)
    contrasts = (firsts[:, 1:] - firsts.cumsum(axis=1)[:, :-1] / j) * np.sqrt(j / (j + 1))
    return fitted_kernel(Observed(designs.at(kept), contrasts, _JITTER * np.eye(kept.size)))


def noise_covariance(luck: Kernel | None, designs: Designs, n: Integers, sds: Floats) -> Floats:
    """Return the covariance of the sample means' noise. Without `luck` they are independent."""
    if luck is None:
        return np.diag(sds**2 / n)
    # What the kernel leaves of the variance is common to all the designs.
    common = max(1 - luck.variance, 0)
    correlations = luck.between(designs, designs) - LEVEL + common
    return correlations * np.outer(sds, sds) / np.maximum(n[:, None], n)
