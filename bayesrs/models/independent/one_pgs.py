"""Exact PGS of one alternative under independent posteriors: E Π_{j≠i} F_j(W_i + δ).

The integral runs over W_i's own deviate (see `StudentT.to_deviate`), where its density is a
fixed bell whatever its scale and df. Narrow rivals are then steps, which the quadrature finds.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.models.independent.marginals import REACH, Marginals, best_point_mass, point_mass_share
from bayesrs.models.independent.maximum import Factors
from bayesrs.numerics.quadrature import integrate, interpolate, panel_nodes
from bayesrs.numerics.student_t import StudentT

_TOLERANCE = 2e-10
# What the tolerances here and in `every_pgs` are set to deliver, with room to spare.
ACCURACY = 1e-8
# From this k, all but one rival in so many are far, and are tabulated together.
_MANY, _ONE_IN, _FAR_TOLERANCE, _FAR_PANELS = 512, 32, 1e-9, 31
# Below the means of this many rivals, their CDF is under 2⁻⁴⁰, or 1e-12.
_FEWEST_NEAR = 40
# A rough pass, in a fifth of the time, shows that a PGS is below a floor by more than its margin.
_ROUGH_REACH, _ROUGH_TOLERANCE, _ROUGH_MARGIN = 3.6, 4e-4, 3e-3


def expected_over_own(
    rivals_cdf: Callable[[Array], Array],
    law: StudentT,
    scale: Array,
    headroom: Array,
    floor: ArrayLike | None = None,
) -> Array:
    """E rivals_cdf(scale T), leaving out scale T < −headroom, where a point mass wins.

    A value that is plainly below `floor` is only rough.
    """

    def integrand(w: Array) -> Array:
        t, density = law.from_deviate(w)
        return density * rivals_cdf(scale * t)

    def within(reach: ArrayLike, tolerance: ArrayLike, first: ArrayLike) -> Array:
        lower = jnp.maximum(_lowest(law, scale, headroom), -jnp.asarray(reach))
        return jnp.clip(integrate(integrand, lower, reach, tolerance, first=first), 0, 1)

    if floor is None:
        return within(REACH, _TOLERANCE, 4.0)

    # As a loop, the integral is compiled once.
    def next_pass(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rough, fine = (_ROUGH_REACH, _ROUGH_TOLERANCE, 8.0), (REACH, _TOLERANCE, 4.0)
        value = within(*jnp.array([rough, fine])[carry[0]])
        return carry[0] + 1 + (value + _ROUGH_MARGIN < floor), value

    return lax.while_loop(lambda carry: carry[0] < 2, next_pass, (jnp.int64(0), jnp.float64(0)))[1]


def _lowest(law: StudentT, scale: Array, headroom: Array) -> Array:
    return jnp.maximum(jnp.where(scale > 0, law.to_deviate(-headroom / scale), -REACH), -REACH)


def _near_and_far(
    rivals: Factors, law: StudentT, scale: Array, headroom: Array
) -> tuple[Callable[[Array], Array], Array]:
    """The rivals' CDF, and a headroom beyond which nothing is left to integrate.

    The near rivals, with the highest means, rule out every x below those of the far ones. What
    remains of the far ones is their upper tails, whose product is smooth.
    """
    k, widest = rivals.loc.size, 1 / jnp.where(rivals.included, rivals.inverse_scale, 1e300).min()
    means = jnp.where(rivals.included, rivals.loc, -jnp.inf)
    _, nearest = lax.top_k(
        ((means - means.max()) / widest).astype(jnp.float32), max(k // _ONE_IN, _FEWEST_NEAR)
    )
    near = rivals.only(nearest)
    far = rivals._replace(included=rivals.included.at[nearest].set(False))

    def narrow(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        w = panel_nodes(*bracket)
        # Fused with the count below, the CDF would not be vectorised.
        cdf = lax.optimization_barrier(near.cdf(scale * law.from_deviate(w)[0]))
        left_out = cdf * jnp.exp(-0.5 * jnp.minimum(w, 0) ** 2)
        last = jnp.clip((left_out < 1e-11).sum(), 1, w.size - 1)
        return w[last - 1], w[last]

    lowest = jnp.minimum(_lowest(law, scale, headroom), REACH)
    lowest, _ = lax.fori_loop(0, 2, narrow, (lowest, jnp.float64(REACH)))
    low, high = scale * law.from_deviate(jnp.array([lowest, REACH]))[0]
    beneath = low - jnp.where(far.included, far.loc, -jnp.inf).max()
    unit = 2 * jnp.clip(beneath, 0, 1e3 * widest) + widest

    def position(x: Array) -> Array:
        """From 0 to below 1. In it a polynomial tail is nearly a polynomial."""
        return jnp.maximum(x - low, 0) / (jnp.maximum(x - low, 0) + unit)

    upper = jnp.clip(position(high), 1e-3, 1 - 1e-12)
    table = interpolate(
        lambda u: far.minus_log_cdf(low + unit * u / (1 - u)),
        0.0,
        upper,
        _FAR_TOLERANCE,
        _FAR_PANELS,
    )

    def cdf(x: Array) -> Array:
        of_far = lax.cond(table.complete, lambda: jnp.exp(-table(position(x))), lambda: far.cdf(x))
        return near.cdf(x) * of_far

    return cdf, jnp.minimum(headroom, -low)


def pgs(
    marginals: Marginals, index: ArrayLike, delta: ArrayLike, floor: ArrayLike | None = None
) -> Array:
    """PGS of one alternative, in O(k). If it is plainly below `floor`, it is only rough."""
    loc, scale = marginals.loc[index], marginals.scale[index]
    factors = Factors.of(marginals)
    rivals, law = factors.about(loc).about(delta).without(index), factors.only(index).law
    cdf: Callable[[Array], Array] = rivals.cdf
    headroom = loc - best_point_mass(marginals) + delta
    if marginals.loc.size >= _MANY:
        cdf, headroom = _near_and_far(rivals, law, scale, headroom)
    expected = expected_over_own(cdf, law, scale, headroom, floor)
    return point_mass_share(marginals, delta)[index] * expected
