"""PGS from pairwise comparisons: the Slepian and Bonferroni bounds, and Welch's approximation.

The miss of alternative i against rival j is P(W_j ≥ W_i + δ). Slepian's bound is the product of
1 − miss over the rivals, and Bonferroni's is 1 less the sum of the misses. Welch's approximation
is Slepian's product with an approximate miss.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.delta import FixedDelta, is_good
from bayesrs.models.independent.marginals import Marginals
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.quadrature import integrate
from bayesrs.numerics.student_t import StudentT

# So many rivals are taken at a time. An exact miss is an integral, and so is the more costly.
_WELCH_BLOCK = 128
_EXACT_BLOCK = 16


def welch_difference(
    scale: ArrayLike, df: ArrayLike, other_scale: ArrayLike, other_df: ArrayLike
) -> tuple[Array, Array]:
    """Return the scale and df of the t that Welch puts for a difference of two independent t's."""
    difference_scale = jnp.sqrt(jnp.square(scale) + jnp.square(other_scale))
    variance_share = jnp.where(difference_scale > 0, jnp.square(scale / difference_scale), 0.5)
    difference_df = 1 / (variance_share**2 / df + (1 - variance_share) ** 2 / other_df)
    return difference_scale, difference_df


def _miss_between_point_masses(loc: Array, rival_loc: Array, delta: FixedDelta) -> Array:
    is_tie = jnp.equal(delta, 0) & (loc == rival_loc)
    return jnp.where(is_tie, 0.5, ~is_good(loc, rival_loc, delta))


def welch_miss(marginals: Marginals, index: ArrayLike, rivals: Array, delta: FixedDelta) -> Array:
    """Return Welch's approximation of P(W_j ≥ W_index + δ) for each rival j."""
    loc, scale, df = marginals.in_jax()
    difference_scale, difference_df = welch_difference(
        scale[index], df[index], other_scale=scale[rivals], other_df=df[rivals]
    )
    t = (loc[rivals] - loc[index] - delta) / difference_scale
    miss = StudentT.with_df(difference_df).cdf(t)
    known_miss = _miss_between_point_masses(loc[index], loc[rivals], delta)
    return jnp.where(difference_scale > 0, miss, known_miss)


def exact_miss(marginals: Marginals, index: ArrayLike, rivals: Array, delta: FixedDelta) -> Array:
    """Return P(W_j ≥ W_index + δ) for each rival j, which is a Behrens-Fisher probability."""
    loc, scale, df = marginals.in_jax()
    # The errors of up to k pairs add up.
    tolerance = max(1e-9 / loc.size, 1e-13)
    reach = math.sqrt(-2 * math.log(tolerance / 100))

    def miss_against(rival: Array) -> Array:
        # Conditioning on the narrower of the two leaves the smoother integrand.
        is_rival_narrower = scale[rival] < scale[index]
        narrow = jnp.where(is_rival_narrower, rival, index)
        wide = jnp.where(is_rival_narrower, index, rival)
        narrow_law = StudentT.with_df(df[narrow])
        wide_law = StudentT.with_df(df[wide])
        lead = loc[index] - loc[rival] + delta
        wide_scale = jnp.where(scale[wide] > 0, scale[wide], 1.0)

        def integrand(deviates: Array) -> Array:
            t, density = narrow_law.from_deviate(deviates)
            return density * wide_law.cdf((scale[narrow] * t - lead) / wide_scale)

        miss = jnp.clip(integrate(integrand, -reach, reach, tolerance), 0, 1)
        known_miss = _miss_between_point_masses(loc[index], loc[rival], delta)
        return jnp.where(scale[wide] > 0, miss, known_miss)

    return jax.vmap(miss_against)(rivals)


def combine_misses(
    misses_against: Callable[[Array], Array],
    loc: AnyArray,
    index: ArrayLike,
    *,
    floor: ArrayLike,
    method: str,
    block_size: int,
) -> Array:
    """Return one alternative's value by a pairwise method, taking a block of rivals at a time.

    The value only falls as rivals are added. Once it is below `floor` it is reported as zero, which
    spares most of the k² pairs.
    """
    k = loc.size
    block_size = min(block_size, k)
    # The strongest rivals come first, so that a hopeless alternative is dropped early.
    order = jnp.argsort(-loc) if k > block_size else jnp.arange(k)
    # The last block is filled up with the alternative itself, which counts for nothing.
    padding = jnp.full(-k % block_size, index)
    blocks = jnp.concatenate([order, padding]).reshape(-1, block_size)

    def is_open(carry: tuple[Array, Array]) -> Array:
        number, value = carry
        return (number < len(blocks)) & (value >= floor)

    def add_block(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        number, value = carry
        rivals = blocks[number]
        misses = jnp.where(rivals == index, 0.0, misses_against(rivals))
        if method == "bonferroni":
            return number + 1, value - misses.sum()
        return number + 1, value * (1 - misses).prod()

    _, value = lax.while_loop(is_open, add_block, (jnp.int64(0), jnp.float64(1)))
    return jnp.where(value < floor, 0.0, value)


def pairwise_pgs(
    marginals: Marginals, index: ArrayLike, delta: FixedDelta, floor: ArrayLike, method: str
) -> Array:
    """Return one alternative's value by "slepian", "bonferroni" or "welch"; zero below `floor`."""
    miss = welch_miss if method == "welch" else exact_miss
    block_size = _WELCH_BLOCK if method == "welch" else _EXACT_BLOCK

    def misses_against(rivals: Array) -> Array:
        return miss(marginals, index, rivals, delta)

    return combine_misses(
        misses_against, marginals.loc, index, floor=floor, method=method, block_size=block_size
    )


def welch_ceiling(marginals: Marginals, delta: FixedDelta) -> Array:
    """Return an upper bound on every Welch product, which is its one factor against the leader."""
    leader = jnp.argmax(marginals.loc)
    everyone = jnp.arange(marginals.loc.size)
    misses = welch_miss(marginals, everyone, leader, delta)
    return jnp.where(everyone == leader, 1.0, 1 - misses)
