"""The exact PGS of one alternative under independent posteriors: E Π_{j≠i} F_j(W_i + δ).

The integral runs over W_i's own deviate (see `StudentT.to_deviate`), where its density is a
fixed bell whatever its scale and df. Narrow rivals are then steps, which the quadrature finds.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.delta import FixedDelta
from bayesrs.models.independent.marginals import REACH, Marginals, best_point_mass, point_mass_share
from bayesrs.models.independent.maximum import ContinuousMeans
from bayesrs.numerics.quadrature import integrate, interpolate, panel_nodes
from bayesrs.numerics.student_t import StudentT

ACCURACY = 1e-8
"""The tolerances here and in `every_pgs` are set to deliver this, with room to spare."""

# From this k, only the best of every 32 rivals count as near. The far ones are tabulated together.
_LEAST_K_FOR_TABLE = 512
_RIVALS_PER_NEAR_ONE = 32
# Below the means of this many rivals, the product of their CDFs is under 2⁻⁴⁰, or 1e-12.
_FEWEST_NEAR = 40
_TABLE_TOLERANCE = 1e-9
_TABLE_PANELS = 31

RivalsCDF = Callable[[Array], Array]
"""It maps x = W_i − loc[i] to the chance that every continuous rival is below W_i + δ."""


class _Pass(NamedTuple):
    """A pass of the quadrature covers the deviates from −reach to reach."""

    reach: ArrayLike
    tolerance: ArrayLike
    first_width: ArrayLike


_FINE_PASS = _Pass(reach=REACH, tolerance=2e-10, first_width=4.0)
# A rough pass takes a fifth of the time, and can show that a PGS is below a floor by this margin.
_ROUGH_PASS = _Pass(reach=3.6, tolerance=4e-4, first_width=8.0)
_ROUGH_MARGIN = 3e-3


class Candidate(NamedTuple):
    """A Candidate is the alternative whose PGS is wanted. Its mean is its centre + scale T.

    Attributes:
        law: The law of T.
        headroom: How far the mean may fall below its centre and still be within δ of every point
            mass. The integral starts there.
    """

    law: StudentT
    scale: Array
    headroom: Array

    def lowest_deviate(self) -> Array:
        """Return the deviate at which the headroom is used up, but at least −`REACH`."""
        deviate = self.law.to_deviate(-self.headroom / self.scale)
        return jnp.maximum(jnp.where(self.scale > 0, deviate, -REACH), -REACH)

    def x_at(self, deviates: Array) -> Array:
        """Return how far the mean lies above its centre at these deviates."""
        t, _ = self.law.from_deviate(deviates)
        return self.scale * t


def pgs(
    marginals: Marginals, index: ArrayLike, delta: FixedDelta, floor: ArrayLike | None = None
) -> Array:
    """Return one alternative's PGS, in O(k). If it is plainly below `floor`, it is only rough."""
    loc, scale, _ = marginals.in_jax()
    centre = loc[index]
    means = ContinuousMeans.of(marginals)
    rivals = means.measured_from(centre).measured_from(delta).without(index)
    candidate = Candidate(
        law=means.only(index).law,
        scale=scale[index],
        headroom=centre - best_point_mass(marginals) + delta,
    )
    rivals_cdf: RivalsCDF = rivals.cdf_of_max
    if loc.size >= _LEAST_K_FOR_TABLE:
        rivals_cdf, candidate = _with_far_rivals_tabulated(rivals, candidate)
    chance = chance_against_rivals(candidate, rivals_cdf, floor)
    return point_mass_share(marginals, delta)[index] * chance


def chance_against_rivals(
    candidate: Candidate, rivals_cdf: RivalsCDF, floor: ArrayLike | None = None
) -> Array:
    """Return E rivals_cdf(scale T), leaving out scale T < −headroom, where a point mass wins.

    A value that is plainly below `floor` is only rough.
    """

    def integrand(deviates: Array) -> Array:
        t, density = candidate.law.from_deviate(deviates)
        return density * rivals_cdf(candidate.scale * t)

    def integral(settings: _Pass) -> Array:
        lower = jnp.maximum(candidate.lowest_deviate(), -jnp.asarray(settings.reach))
        value = integrate(
            integrand, lower, settings.reach, settings.tolerance, first=settings.first_width
        )
        return jnp.clip(value, 0, 1)

    if floor is None:
        return integral(_FINE_PASS)

    # The two passes are iterations of one loop, so that the integral is compiled only once.
    passes = [_ROUGH_PASS, _FINE_PASS]

    def has_pass_left(carry: tuple[Array, Array]) -> Array:
        number, _ = carry
        return number < len(passes)

    def run_pass(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        number, _ = carry
        value = integral(_Pass._make(jnp.array(passes)[number]))
        skips_next = value + _ROUGH_MARGIN < floor
        return number + 1 + skips_next, value

    _, value = lax.while_loop(has_pass_left, run_pass, (jnp.int64(0), jnp.float64(0)))
    return value


def _with_far_rivals_tabulated(
    rivals: ContinuousMeans, candidate: Candidate
) -> tuple[RivalsCDF, Candidate]:
    """Return a quicker form of the rivals' CDF, and the candidate with no needless headroom.

    The near rivals, with the highest means, rule out every x below the means of the far ones. What
    remains of the far ones is their upper tails, whose product is smooth.
    """
    widest = 1 / jnp.where(rivals.is_included, rivals.inverse_scale, 1e300).min()
    near, far = _near_and_far(rivals, widest)
    start = _first_deviate_that_counts(near, candidate)
    low, high = candidate.x_at(jnp.array([start, REACH]))
    gap_to_far = low - jnp.where(far.is_included, far.loc, -jnp.inf).max()
    unit = 2 * jnp.clip(gap_to_far, 0, 1e3 * widest) + widest

    # The table's coordinate runs from 0 to below 1. In it a polynomial tail is nearly a polynomial.
    def coordinate(x: Array) -> Array:
        above_low = jnp.maximum(x - low, 0)
        return above_low / (above_low + unit)

    def minus_log_far_cdf(u: Array) -> Array:
        return far.minus_log_cdf_of_max(low + unit * u / (1 - u))

    upper = jnp.clip(coordinate(high), 1e-3, 1 - 1e-12)
    table = interpolate(minus_log_far_cdf, 0.0, upper, _TABLE_TOLERANCE, _TABLE_PANELS)

    def rivals_cdf(x: Array) -> Array:
        far_cdf = lax.cond(
            table.complete,
            lambda: jnp.exp(-table(coordinate(x))),
            lambda: far.cdf_of_max(x),
        )
        return near.cdf_of_max(x) * far_cdf

    return rivals_cdf, candidate._replace(headroom=jnp.minimum(candidate.headroom, -low))


def _near_and_far(
    rivals: ContinuousMeans, widest: Array
) -> tuple[ContinuousMeans, ContinuousMeans]:
    """Split the rivals into those with the highest centres, and the rest."""
    near_count = max(rivals.loc.size // _RIVALS_PER_NEAR_ONE, _FEWEST_NEAR)
    centres = jnp.where(rivals.is_included, rivals.loc, -jnp.inf)
    scores = (centres - centres.max()) / widest
    _, nearest = lax.top_k(scores.astype(jnp.float32), near_count)
    is_far = rivals.is_included.at[nearest].set(False)
    return rivals.only(nearest), rivals._replace(is_included=is_far)


def _first_deviate_that_counts(near: ContinuousMeans, candidate: Candidate) -> Array:
    """Return a deviate below which the integral is negligible, from two searches on a grid."""

    def narrow(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        left, right = bracket
        deviates = panel_nodes(left, right)
        # Fused with the count below, the CDF would not be vectorised.
        near_cdf = lax.optimization_barrier(near.cdf_of_max(candidate.x_at(deviates)))
        most_left_out = near_cdf * jnp.exp(-0.5 * jnp.minimum(deviates, 0) ** 2)
        negligible_count = jnp.clip((most_left_out < 1e-11).sum(), 1, deviates.size - 1)
        return deviates[negligible_count - 1], deviates[negligible_count]

    lowest = jnp.minimum(candidate.lowest_deviate(), REACH)
    start, _ = lax.fori_loop(0, 2, narrow, (lowest, jnp.float64(REACH)))
    return start
