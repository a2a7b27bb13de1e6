"""One alternative's PGS with its derivatives by every location and scale.

The derivative by δ is that by the alternative's own location.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs.models.independent.marginals import REACH, Marginals, point_mass_share
from bayesrs.models.independent.maximum import ContinuousMeans
from bayesrs.numerics.quadrature import integrate
from bayesrs.numerics.student_t import StudentT

# A rival narrower than this share of the alternative is taken as a point mass.
_POINT_MASS_SHARE = 1e-6
_TOLERANCE = 1e-11


class Slopes(NamedTuple):
    """Slopes holds one alternative's value, and its derivatives by each of the k alternatives."""

    value: Array
    by_loc: Array
    by_scale: Array


def _slopes(
    index: Array, value: Array, *, by_lead: Array, by_rival_scale: Array, by_own_scale: Array
) -> Slopes:
    """Assemble the slopes from `by_lead`, the derivative by the lead over each rival.

    Moving every mean alike changes nothing, so the derivatives by the locations sum to zero.
    """
    return Slopes(
        value=value,
        by_loc=(-by_lead).at[index].set(by_lead.sum()),
        by_scale=by_rival_scale.at[index].set(by_own_scale),
    )


def _exact(marginals: Marginals, index: Array, delta: Array) -> tuple[Slopes, Array]:
    """Differentiate the PGS under its integral over T, where W_i = loc[i] + scale[i] T.

    The second result is the partial moment E[T; i is good].
    """
    loc, scale, df = marginals.in_jax()
    k = loc.size
    own_scale = scale[index]
    law = StudentT.with_df(df[index])
    is_point_mass = (scale <= _POINT_MASS_SHARE * own_scale) & (jnp.arange(k) != index)
    means = ContinuousMeans.of(Marginals(loc, jnp.where(is_point_mass, 0, scale), df))
    rivals = means.measured_from(loc[index]).measured_from(delta).without(index)
    # Each slope is integrated in units that make it of order 1.
    unit = jnp.where(rivals.is_included, jnp.hypot(own_scale, scale), 1.0)
    # The integrand of the moment carries this factor, which keeps it finite as df falls to 1.
    moment_factor = 1 - 1 / law.df

    def integrand(deviates: Array) -> Array:
        """Return three blocks of k columns for the slopes, then the PGS and the moment."""
        t, density = law.from_deviate(deviates[:, None])
        x = own_scale * t
        cdfs = jnp.maximum(rivals.cdfs(x), 1e-300)
        good = density * cdfs.prod(axis=1, keepdims=True)
        by_lead = good * rivals.pdfs(x) / cdfs * unit
        rival_t = jnp.where(rivals.is_included, (x - rivals.loc) * rivals.inverse_scale, 0.0)
        return jnp.hstack([by_lead, by_lead * rival_t, by_lead * t, good, good * t * moment_factor])

    # The integral starts where the alternative comes within δ of the best point mass.
    point_mass = jnp.where(is_point_mass, rivals.loc, -jnp.inf).max()
    lowest_t = jnp.where(own_scale > 0, jnp.maximum(point_mass / own_scale, -1e150), -1e150)
    lower = jnp.maximum(law.to_deviate(lowest_t), -REACH)
    integrals = integrate(integrand, lower, REACH, _TOLERANCE, start=jnp.zeros(3 * k + 2))
    integrals *= point_mass_share(marginals, delta)[index]
    by_lead, by_lead_times_rival_t, by_lead_times_t = integrals[:-2].reshape(3, k) / unit
    pgs = integrals[-2]
    moment = integrals[-1]

    # The best point mass acts through the integral's lower end, and tied ones share that slope.
    is_at_lower_end = is_point_mass & (rivals.loc == point_mass) & (own_scale > 0)
    density_at_end = law.pdf(lowest_t) / own_scale * rivals.cdf_of_max(point_mass[None])[0]
    by_lower_end = jnp.where(is_at_lower_end.any(), density_at_end, 0.0)
    by_lead += by_lower_end * is_at_lower_end / jnp.maximum(is_at_lower_end.sum(), 1)

    # Heavy tails leave some of T's mean beyond the integral's ends.
    far_t, _ = law.from_deviate(REACH)
    tail_moment = (1 + far_t**2 / law.df) * law.pdf(far_t)
    beyond_ends = tail_moment * rivals.cdf_of_max(own_scale * far_t * jnp.array([1, -1]))
    moment += beyond_ends[0] * (lowest_t < far_t)
    moment -= beyond_ends[1] * (lowest_t < -far_t)

    slopes = _slopes(
        index,
        pgs,
        by_lead=by_lead,
        by_rival_scale=-by_lead_times_rival_t,
        by_own_scale=by_lead_times_t.sum() + by_lower_end * lowest_t,
    )
    return slopes, jnp.where(own_scale > 0, moment / moment_factor, 0.0)


def of_pgs(marginals: Marginals, index: Array, delta: Array) -> Slopes:
    """Return the slopes of one alternative's exact PGS."""
    slopes, _ = _exact(marginals, index, delta)
    return slopes


def of_maximum(marginals: Marginals, index: Array) -> tuple[Array, Array]:
    """Return the derivatives of E max W by one alternative's location and by its scale.

    They are P(i is best) and E[T_i; i is best].
    """
    slopes, moment = _exact(marginals, index, jnp.zeros(()))
    return slopes.value, moment


def of_slepian(marginals: Marginals, index: Array, delta: Array) -> Slopes:
    """Return the slopes of Slepian's bound, by the product rule over the rivals."""

    def against(rival: Array) -> Slopes:
        pair = jnp.stack([index, rival])
        marginals_of_pair = Marginals._make(field[pair] for field in marginals)
        return of_pgs(marginals_of_pair, jnp.int64(0), delta)

    everyone = jnp.arange(marginals.loc.size)
    is_itself = everyone == index
    # In each pair, column 0 is the alternative and column 1 is its rival.
    pairs = jax.vmap(against)(everyone)
    chances = jnp.where(is_itself, 1.0, jnp.maximum(pairs.value, 1e-300))
    product = chances.prod()
    product_of_others = jnp.where(is_itself, 0.0, product / chances)
    return _slopes(
        index,
        product,
        by_lead=product_of_others * pairs.by_loc[:, 0],
        by_rival_scale=product_of_others * pairs.by_scale[:, 1],
        by_own_scale=product_of_others @ pairs.by_scale[:, 0],
    )


def of_simulated(marginals: Marginals, index: Array, delta: Array, t: Array, top: Array) -> Slopes:
    """Return the slopes of a Monte Carlo PGS, in which only the rivals are drawn.

    `t` has a row of standardised means for each draw, and `top` has the indices of that draw's two
    largest means. Given the best rival, the chance that W_i is good has a closed form.
    """
    loc, scale, df = marginals.in_jax()
    draws = len(t)

    def simulated() -> Slopes:
        best_rival = jnp.where(top[:, 0] == index, top[:, 1], top[:, 0])
        rival_t = t[jnp.arange(draws), best_rival]
        law = StudentT.with_df(df[index])
        rival_lead = loc[best_rival] - loc[index] + scale[best_rival] * rival_t
        needed_t = (rival_lead - delta) / scale[index]
        density = law.pdf(needed_t) / scale[index] / draws

        def summed_by_rival(values: Array) -> Array:
            return jnp.zeros_like(loc).at[best_rival].add(values)

        return _slopes(
            index,
            law.cdf(-needed_t).mean(),
            by_lead=summed_by_rival(density),
            by_rival_scale=-summed_by_rival(density * rival_t),
            by_own_scale=density @ needed_t,
        )

    def exact() -> Slopes:
        return of_pgs(marginals, index, delta)

    # A known mean's count of wins would have no slope, and its exact PGS is a plain product.
    return lax.cond(scale[index] > 0, simulated, exact)
