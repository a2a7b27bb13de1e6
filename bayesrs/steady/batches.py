"""Batch means of series, and how much correlation they have left."""

import numpy as np

from bayesrs.numerics.arrays import Floats


def means_of_batches(series: Floats, size: int) -> Floats:
    """Return the means of whole batches along the last axis."""
    count = series.shape[-1] // size
    # Averaging the offsets from the first value keeps a constant series exactly constant.
    first = series[..., :1]
    offsets = series[..., : count * size] - first
    return first + offsets.reshape(*series.shape[:-1], count, size).mean(axis=-1)


def lag_one_correlation(values: Floats) -> float:
    """Return von Neumann's estimate, which has mean 0 for independent values.

    The rows of a matrix are runs of one process. Runs that lie far apart then count as correlated.
    """
    extent = np.ptp(values)
    if not extent:
        return 0.0
    # In a tiny unit the squares would underflow.
    scaled = (values - values.flat[0]) / extent
    return float(1 - (np.diff(scaled) ** 2).mean() / (2 * scaled.var(ddof=1)))
