"""Deterministic PGS where the means are independent given a common factor and the common χ²."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr

from bayesrs.models.correlated.parameters import Joint
from bayesrs.models.independent.one_pgs import ACCURACY
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.linalg import standardise
from bayesrs.numerics.qmc import Estimate

_REACH, _FIRST_STEP, _MOST_NODES = 6.0, 1.5, 2500


class OneFactor(NamedTuple):
    """Differences of W = loc + (loadings Z + sds E)/χ, with Z and the E_i independent normals."""

    loadings: Floats
    sds: Floats


def structure_of(joint: Joint) -> OneFactor | None:
    """The one-factor form of an uncorrelated or equicorrelated scale matrix."""
    scale, correlation = standardise(joint.matrix)
    off_diagonal = ~np.eye(scale.size, dtype=bool)
    variances, covariance, rho = scale**2, joint.matrix[0, 1], correlation[0, 1]
    # A covariance common to all pairs, even a negative one, cancels in every difference.
    alike = np.abs(joint.matrix - covariance) <= 1e-12 * np.outer(scale, scale)
    if alike[off_diagonal].all() and (variances >= covariance).all():
        return OneFactor(np.zeros_like(scale), np.sqrt(variances - covariance))
    if 0 < rho < 1 - 1e-6 and np.ptp(correlation[off_diagonal]) < 1e-12:
        return OneFactor(np.sqrt(rho) * scale, np.sqrt(1 - rho) * scale)
    return None


def mixture(
    independent: Callable[[Floats, Floats], Floats], joint: Joint, form: OneFactor, tolerance: float
) -> Estimate | None:
    """Average `independent(shift, scale)` over χ and the factor; None if that would be slow.

    Both are put on a normal scale, where the trapezoidal rule converges geometrically. The step
    is halved until two successive sums agree.
    """
    varies = np.isfinite(joint.df), form.loadings.any()
    if not all(varies):
        tolerance = ACCURACY

    @functools.cache
    def at(u: float, z: float) -> Floats:
        chi = np.sqrt(chdtri(joint.df, ndtr(u)) / joint.df) if varies[0] else 1.0
        return independent(form.loadings * z / chi, form.sds / chi)

    # Points further out than this carry less than a hundredth of the tolerance.
    reach = min(_REACH, np.sqrt(2 * np.log(100 / tolerance)))
    step, previous = _FIRST_STEP, None
    while True:
        axis = step * np.arange(-int(reach / step), int(reach / step) + 1)
        grid = itertools.product(*(axis if needed else [0.0] for needed in varies))
        nodes = np.array([node for node in grid if np.linalg.norm(node) <= reach])
        if len(nodes) > _MOST_NODES:
            return None
        weights = np.exp(-0.5 * (nodes**2).sum(axis=1))
        value = weights @ np.array([at(*node) for node in nodes]) / weights.sum()
        if previous is not None and (error := np.abs(value - previous)).max() <= tolerance:
            return Estimate(value, np.maximum(error, ACCURACY))
        step, previous = step / 2, value
