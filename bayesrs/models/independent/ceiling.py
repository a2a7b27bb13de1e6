"""Upper bounds on every PGS from one short pass, which prove that it is too early to stop."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.delta import FixedDelta, margin
from bayesrs.criteria.ranking_events import GRID, upper_sums
from bayesrs.models.independent.marginals import Marginals
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.student_t import ROUGH_ERROR, StudentT

# Two points are enough at most looks of a run. From this k, they repay a pass of their own.
_COARSE_GRID = np.array([-1.0, 0.0])
_LEAST_K_FOR_COARSE_GRID = 32


def pgs_ceiling(marginals: Marginals, delta: FixedDelta, grid: Floats = GRID) -> Array:
    """Return an upper Riemann sum of each PGS_i = E Π_{j≠i} F_j(W_i + δ), in O(k) for all i.

    It is a bound on any grid, because the product rises with W_i. The grid is laid where the
    most promising alternative, the anchor, has its mass, so the bound is tight where that matters.
    """
    loc, scale, df = marginals.in_jax()
    anchor = (loc - scale).argmax()
    law = StudentT.with_df(df, rough=True)
    # A point mass is the limit of ever narrower laws, which has the same PGS or a larger one.
    inverse_scale = 1 / jnp.maximum(scale, 1e-200)

    # There is a row for each point of the grid, and a column for each alternative.
    above_anchor = scale[anchor] * grid[:, None]
    above_centres = above_anchor - (loc - loc[anchor])
    delta_at_points = margin(delta, loc[anchor] + above_anchor)
    t = above_centres * inverse_scale
    t_with_delta = (above_centres + delta_at_points) * inverse_scale

    # Each rough distribution function is made to err on the side that raises the bound.
    at_points = law.cdf(t, -ROUGH_ERROR)
    at_points_plus_delta = law.cdf(t_with_delta, ROUGH_ERROR)
    return upper_sums(at_points, at_points_plus_delta)


def may_reach(marginals: Marginals, delta: FixedDelta, confidence: ArrayLike) -> Array | bool:
    """Return False if the bounds on a coarse grid show that no PGS reaches the confidence."""
    if marginals.loc.size < _LEAST_K_FOR_COARSE_GRID:
        return True
    ceilings = pgs_ceiling(marginals, delta, _COARSE_GRID)
    return (ceilings + 1e-6 >= confidence).any()
