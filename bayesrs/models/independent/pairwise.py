"""PGS from pairwise comparisons: the Slepian and Bonferroni bounds, and Welch's approximation."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.delta import is_good
from bayesrs.models.independent.marginals import Marginals
from bayesrs.numerics.quadrature import integrate
from bayesrs.numerics.student_t import StudentT

# A product this small is reported as zero, which spares most of the k² pairs.


def welch_difference(
    scale: ArrayLike, df: ArrayLike, other_scale: ArrayLike, other_df: ArrayLike
) -> tuple[Array, Array]:
    """Scale and df of the t that Welch puts in place of a difference of two independent t's."""
    combined = jnp.sqrt(jnp.square(scale) + jnp.square(other_scale))
    share = jnp.where(combined > 0, jnp.square(scale / combined), 0.5)
    return combined, 1 / (share**2 / df + (1 - share) ** 2 / other_df)


def _between_point_masses(loc: Array, rival_loc: Array, delta: ArrayLike) -> Array:
    tie = jnp.equal(delta, 0) & (loc == rival_loc)
    return jnp.where(tie, 0.5, ~is_good(loc, rival_loc, delta))


def welch_miss(marginals: Marginals, index: ArrayLike, rivals: Array, delta: ArrayLike) -> Array:
    """Welch's approximation of P(W_j ≥ W_index + δ) for each rival j."""
    loc, scale, df = marginals
    spread, welch_df = welch_difference(scale[index], df[index], scale[rivals], df[rivals])
    miss = StudentT.with_df(welch_df).cdf((loc[rivals] - loc[index] - delta) / spread)
    return jnp.where(spread > 0, miss, _between_point_masses(loc[index], loc[rivals], delta))


def exact_miss(marginals: Marginals, index: ArrayLike, rivals: Array, delta: ArrayLike) -> Array:
    """P(W_j ≥ W_index + δ) for each rival j: a Behrens-Fisher probability."""
    loc, scale, df = marginals
    # The errors of up to k pairs add up.
    tolerance = max(1e-9 / loc.size, 1e-13)
    reach = math.sqrt(-2 * math.log(tolerance / 100))

    def pair(rival: Array) -> Array:
        # Conditioning on the narrower of the two leaves the smoother integrand.
        swap = scale[rival] < scale[index]
        narrow, wide = jnp.where(swap, rival, index), jnp.where(swap, index, rival)
        narrow_law, wide_law = StudentT.with_df(df[narrow]), StudentT.with_df(df[wide])
        gap = loc[index] - loc[rival] + delta
        divisor = jnp.where(scale[wide] > 0, scale[wide], 1.0)

        def integrand(w: Array) -> Array:
            t, density = narrow_law.from_deviate(w)
            return density * wide_law.cdf((scale[narrow] * t - gap) / divisor)

        miss = jnp.clip(integrate(integrand, -reach, reach, tolerance), 0, 1)
        return jnp.where(
            scale[wide] > 0, miss, _between_point_masses(loc[index], loc[rival], delta)
        )

    return jax.vmap(pair)(rivals)


def against_each(
    miss: Callable[[Array], Array], loc: Array, index: Any, floor: Any, method: str, block: int
) -> Array:
    """A value from the rivals' misses, or zero once it is seen to be below `floor`."""
    k, block = loc.size, min(block, loc.size)
    # The strongest rivals come first, so that a hopeless alternative is dropped early.
    order = jnp.argsort(-loc) if k > block else jnp.arange(k)
    order = jnp.concatenate([order, jnp.full(-k % block, index)]).reshape(-1, block)

    def add_block(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        number, value = carry
        misses = jnp.where(order[number] == index, 0.0, miss(order[number]))
        is_sum = method == "bonferroni"
        return number + 1, value - misses.sum() if is_sum else value * (1 - misses).prod()

    _, value = lax.while_loop(
        lambda carry: (carry[0] < len(order)) & (carry[1] >= floor),
        add_block,
        (jnp.int64(0), jnp.float64(1)),
    )
    return jnp.where(value < floor, 0.0, value)


def pairwise_pgs(marginals: Marginals, index: Any, delta: Any, floor: Any, method: str) -> Array:
    miss, block = (welch_miss, 128) if method == "welch" else (exact_miss, 16)
    of_rivals = functools.partial(miss, marginals, index, delta=delta)
    return against_each(of_rivals, marginals.loc, index, floor, method, block)


def welch_ceiling(marginals: Marginals, delta: ArrayLike) -> Array:
    """An upper bound on every Welch product: its one factor against a strong rival."""
    rival = marginals.loc.argmax()
    everyone = jnp.arange(marginals.loc.size)
    return jnp.where(everyone == rival, 1.0, 1 - welch_miss(marginals, everyone, rival, delta))
