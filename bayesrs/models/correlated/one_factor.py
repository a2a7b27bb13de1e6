"""Deterministic PGS where the means are independent given a common factor and the common χ²."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr

from bayesrs.models.correlated.parameters import Joint
from bayesrs.models.independent.belief import IndependentBelief
from bayesrs.models.independent.one_pgs import ACCURACY
from bayesrs.numerics.arrays import AnyArray, Floats
from bayesrs.numerics.linalg import standardise
from bayesrs.numerics.qmc import Estimate

# The grid is on a standard normal scale.
_LARGEST_RADIUS = 6.0
_FIRST_STEP = 1.5
_MOST_NODES = 2500


class OneFactor(NamedTuple):
    """The differences of the means are those of W = loc + (loadings Z + sds E)/χ.

    Z and the E_i are independent standard normals.
    """

    loadings: Floats
    sds: Floats


def pgs(joint: Joint, delta: float, indices: Sequence[int], tolerance: float) -> Estimate | None:
    """Return the PGS of these alternatives, or None if there is no one-factor form or it is slow.

    The PGS of independent normal means is averaged over χ and the factor.
    """
    form = _one_factor_form(joint)
    if form is None:
        return None
    has_chi = bool(np.isfinite(joint.df))
    has_factor = bool(form.loadings.any())
    loc = joint.loc - joint.loc.max() if has_factor else joint.loc
    infinite_df = np.full(loc.size, np.inf)

    @functools.cache
    def conditional_pgs(chi_score: float, factor: float) -> AnyArray:
        chi = np.sqrt(chdtri(joint.df, ndtr(chi_score)) / joint.df) if has_chi else 1.0
        belief = IndependentBelief(
            loc=loc + form.loadings * factor / chi, scale=form.sds / chi, df=infinite_df
        )
        return belief.pgs(delta, indices).value

    # In one dimension, full accuracy costs little.
    if not (has_chi and has_factor):
        tolerance = ACCURACY
    return _normal_average(conditional_pgs, varies=(has_chi, has_factor), tolerance=tolerance)


def _one_factor_form(joint: Joint) -> OneFactor | None:
    """Return the form of an uncorrelated or equicorrelated scale matrix, and None of any other."""
    scale, correlation = standardise(joint.matrix)
    off_diagonal = ~np.eye(scale.size, dtype=bool)

    # A covariance common to all pairs, even a negative one, cancels in every difference.
    variances = scale**2
    covariance = joint.matrix[0, 1]
    is_common = np.abs(joint.matrix - covariance) <= 1e-12 * np.outer(scale, scale)
    if is_common[off_diagonal].all() and (variances >= covariance).all():
        return OneFactor(loadings=np.zeros_like(scale), sds=np.sqrt(variances - covariance))

    rho = correlation[0, 1]
    if 0 < rho < 1 - 1e-6 and np.ptp(correlation[off_diagonal]) < 1e-12:
        return OneFactor(loadings=np.sqrt(rho) * scale, sds=np.sqrt(1 - rho) * scale)
    return None


def _normal_average(
    function: Callable[[float, float], AnyArray], varies: tuple[bool, bool], tolerance: float
) -> Estimate | None:
    """Return the mean of a function of two standard normals, or None if it takes too many nodes.

    On a normal scale the trapezoidal rule converges geometrically. The step is halved until two
    successive sums agree. An argument with which the function does not vary stays at zero.
    """
    # Points further out than this carry less than a hundredth of the tolerance.
    radius = min(_LARGEST_RADIUS, np.sqrt(2 * np.log(100 / tolerance)))
    step = _FIRST_STEP
    previous = None
    while True:
        steps_out = int(radius / step)
        axis = step * np.arange(-steps_out, steps_out + 1)
        axes = [axis if is_needed else [0.0] for is_needed in varies]
        grid = itertools.product(*axes)
        nodes = np.array([node for node in grid if np.linalg.norm(node) <= radius])
        if len(nodes) > _MOST_NODES:
            return None

        weights = np.exp(-0.5 * (nodes**2).sum(axis=1))
        values = np.array([function(first, second) for first, second in nodes])
        mean = weights @ values / weights.sum()
        if previous is not None:
            error = np.abs(mean - previous)
            if error.max() <= tolerance:
                return Estimate(mean, np.maximum(error, ACCURACY))
        previous = mean
        step /= 2
