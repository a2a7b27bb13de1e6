"""The exact expected opportunity cost, EOC_i = E[max_j W_j − W_i]."""

import jax.numpy as jnp
from jax import Array, lax

from bayesrs.models.independent.marginals import Marginals
from bayesrs.models.independent.maximum import ContinuousMeans
from bayesrs.numerics.quadrature import integrate

# The integral is cut off this many of the widest scales away. Its tails are added in closed form.
_CUT_OFF = 1e16


def eoc_of_leader(marginals: Marginals) -> Array:
    """Return the EOC of b, the largest posterior mean: ∫ F_b(x) (1 − Π_{j≠b} F_j(x)) dx.

    Any other alternative's is this plus its distance from b. It is infinite if some df is 1.
    """
    loc, scale, df = marginals.in_jax()
    leader = loc.argmax()
    is_rival = jnp.arange(scale.size) != leader
    means = ContinuousMeans.of(marginals).measured_from(loc[leader])
    leading_mean = means.only(leader)
    rivals = means.without(leader)

    def expected_excess(t: Array, spread: Array) -> Array:
        """Return E(spread T_j − spread t)⁺ for each j."""
        return jnp.where(spread > 0, spread * jnp.exp(means.law.log_loss(t)), 0.0)

    # The tolerance is relative to a rough EOC, which is the largest against any one rival.
    difference_scale = jnp.where(is_rival, jnp.hypot(scale, scale[leader]), 0.0)
    pairwise_eoc = expected_excess(-means.loc / difference_scale, difference_scale)
    rough_eoc = jnp.where(df > 1, pairwise_eoc, 0.0).max()
    widest = jnp.where(scale.max() > 0, scale.max(), 1.0)
    tolerance = 1e-10 * jnp.minimum(rough_eoc, widest) + 1e-15 * widest

    unit = jnp.where(leading_mean.is_included, scale[leader], 1e-3 * widest)
    cut_off = _CUT_OFF * widest
    # A rival point mass lies at or below the leader's mean, and below it the rivals surely win.
    rival_point_mass = jnp.where(is_rival & (scale == 0), means.loc, -jnp.inf).max()

    def integral_on_side(direction: Array) -> Array:
        """Integrate from the leader's centre upwards or downwards, over y with x = ±unit sinh y."""

        def integrand(y: Array) -> Array:
            x = direction * unit * jnp.sinh(y)
            rival_above = jnp.where(x < rival_point_mass, 1.0, rivals.tail_of_max(x))
            leader_below = jnp.where(leading_mean.is_included, leading_mean.cdfs(x), direction > 0)
            return leader_below * rival_above * unit * jnp.cosh(y)

        return integrate(integrand, 0.0, jnp.arcsinh(cut_off / unit), tolerance, widest=16.0)

    within_cut_off = lax.map(integral_on_side, jnp.array([-1.0, 1.0])).sum()
    beyond_cut_off = expected_excess((cut_off - means.loc) * means.inverse_scale, scale).sum()
    has_no_mean = (means.is_included & (df <= 1)).any()
    return jnp.where(has_no_mean, jnp.inf, within_cut_off + beyond_cut_off)
