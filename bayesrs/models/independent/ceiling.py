"""Upper bounds on every PGS from one short pass, to prove that it is too early to stop."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesrs.criteria.delta import margin
from bayesrs.criteria.ranking_events import GRID, upper_sums
from bayesrs.models.independent.marginals import Marginals
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.student_t import ROUGH_ERROR, StudentT

# Enough for most looks of a run, and worth a pass of its own from this k.
_COARSE_GRID, _LEAST_K_FOR_COARSE = np.array([-1.0, 0.0]), 32


def pgs_ceiling(marginals: Marginals, delta: ArrayLike, grid: Floats = GRID) -> Array:
    """An upper Riemann sum of each PGS_i = E Π_{j≠i} F_j(W_i + δ), in O(k) for all i.

    It is a bound on any grid, because the product rises with W_i. The grid is laid where the
    most promising alternative has its mass, so it is tight where that matters.
    """
    loc, scale, df = marginals
    anchor = (loc - scale).argmax()
    law = StudentT.with_df(df, rough=True)
    # A point mass is the limit of ever narrower laws, which has the same PGS or a larger one.
    inverse_scale = 1 / jnp.maximum(scale, 1e-200)
    x = scale[anchor] * grid[:, None] - (loc - loc[anchor])
    room = margin(delta, loc[anchor] + scale[anchor] * grid[:, None])
    t, shifted = x * inverse_scale, (x + room) * inverse_scale
    return upper_sums(law.cdf(t, -ROUGH_ERROR), law.cdf(shifted, ROUGH_ERROR))


def may_reach(marginals: Marginals, delta: ArrayLike, confidence: ArrayLike) -> Array | bool:
    if marginals.loc.size < _LEAST_K_FOR_COARSE:
        return True
    return (pgs_ceiling(marginals, delta, _COARSE_GRID) + 1e-6 >= confidence).any()
