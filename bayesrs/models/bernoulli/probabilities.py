"""The PGS and opportunity cost of independent Beta rates, by quadrature over the log odds z."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logit
from jax.typing import ArrayLike

from bayesrs.criteria.delta import FixedDelta
from bayesrs.models.bernoulli.law import BetaLaw, with_delta_added
from bayesrs.numerics.quadrature import integrate, interpolate

_TOLERANCE = 2e-10
_TABLE_TOLERANCE = 1e-11
_EOC_TOLERANCE = 1e-12
# Beyond these log odds a rate is within 1e-17 of 0 or 1.
_CERTAIN = 40.0
# Dividing by a smaller probability would only magnify the table's error.
_LEAST_DIVISOR = 1e-11


def expected(
    law: BetaLaw, function: Callable[[Array], Array], delta: FixedDelta, size: int | None = None
) -> Array:
    """Return E function(z) under one law, for a function whose values are probabilities.

    The function may have a kink where the rate with δ added reaches 1, so the integral is split
    there. With a `size`, it gives that many values for each point.
    """

    def integrand(t: Array) -> Array:
        z, dz_dt = law.from_deviate(t)
        return (law.pdf(z) * dz_dt * function(z).T).T

    low, high = law.to_deviate(law.ends())
    kink = jnp.clip(law.to_deviate(-logit(jnp.minimum(delta, 1.0))), low, high)
    pieces = jnp.array([[low, kink], [kink, high]])
    zero = jnp.zeros(size or ())

    def integrate_piece(ends: Array) -> Array:
        return integrate(integrand, ends[0], ends[1], _TOLERANCE, widest=2.0, start=zero)

    return jnp.clip(lax.map(integrate_piece, pieces).sum(axis=0), 0, 1)


def one_pgs(laws: BetaLaw, index: ArrayLike, margins: FixedDelta) -> Array:
    """Return P(rate[index] + margins[j] > rate[j] for all j ≠ index), in O(k).

    With δ as every margin, that is the PGS.
    """

    def rivals_cdf(z: Array) -> Array:
        cdfs = laws.cdf(with_delta_added(z[:, None], margins))
        is_itself = jnp.arange(laws.a.size) == index
        return jnp.where(is_itself, 1.0, cdfs).prod(axis=1)

    return expected(laws.only(index), rivals_cdf, jnp.max(margins))


def every_pgs(laws: BetaLaw, is_wanted: Array, margins: Array, delta: FixedDelta) -> Array:
    """Return `one_pgs` with margins + δ for all wanted alternatives, in O(k) together.

    The wanted alternatives' own margins must be zero. The product over all alternatives is
    tabulated once, and each divides its own factor out. The result is zero for the others.
    """
    lows, highs = laws.ends()
    # The table is over t, the standardised log-odds of the one with the highest lower bound.
    anchor = laws.only((laws.centre - laws.unit).argmax())

    def product_of_cdfs(t: Array) -> Array:
        z, _ = anchor.from_deviate(t)
        return laws.cdf(with_delta_added(z[:, None], margins)).prod(axis=1)

    lower = anchor.to_deviate(lows.min())
    upper = anchor.to_deviate(highs.max())
    table = interpolate(product_of_cdfs, lower, upper, _TABLE_TOLERANCE)

    def skipped(_: Array) -> float:
        return 0.0

    def directly(index: Array) -> Array:
        return one_pgs(laws, index, margins + delta)

    def from_table(index: Array) -> Array:
        law = laws.only(index)

        def rivals_cdf(z: Array) -> Array:
            raised = with_delta_added(z, delta)
            product = table(anchor.to_deviate(raised))
            return jnp.clip(product / jnp.maximum(law.cdf(raised), _LEAST_DIVISOR), 0, 1)

        return expected(law, rivals_cdf, delta)

    # The direct route serves if the table ran out of panels before it met its tolerance.
    routes: list[Callable[[Array], ArrayLike]] = [skipped, directly, from_table]
    wanted_route = jnp.where(table.complete, routes.index(from_table), routes.index(directly))
    route = jnp.where(is_wanted, wanted_route, routes.index(skipped))

    def pgs_at(index: Array) -> Array:
        return lax.switch(route[index], routes, index)

    return lax.map(pgs_at, jnp.arange(is_wanted.size))


def eoc(laws: BetaLaw, leader: Array) -> Array:
    """Return the leader's expected opportunity cost, ∫ F_leader(x) (1 − Π_{j≠leader} F_j(x)) dx."""
    leader_law = laws.only(leader)
    is_leader = jnp.arange(laws.a.size) == leader

    def integrand(t: Array) -> Array:
        z, dz_dt = leader_law.from_deviate(t)
        cdfs = laws.cdf(z[:, None])
        rival_above = 1 - jnp.where(is_leader, 1.0, cdfs).prod(axis=1)
        # The rate is x = sigmoid(z), so dx/dz = sigmoid(z) sigmoid(−z).
        return cdfs[:, leader] * rival_above * jax.nn.sigmoid(z) * jax.nn.sigmoid(-z) * dz_dt

    low, high = leader_law.to_deviate(jnp.array([-_CERTAIN, _CERTAIN]))
    return integrate(integrand, low, high, _EOC_TOLERANCE, widest=1.0)
