"""Beta laws over the log odds z, to 1e-10 whatever their parameters.

JAX's incomplete beta function is slow, and inexact for large counts. Here Beta(a + 1, b + 1), whose
tails are short even if a or b is small, is integrated as one Chebyshev series. Then

    I_x(a, b) = I_x(a + 1, b + 1) + x^a (1 − x)^b (b (1 − x) − a x) / (a b B(a, b)).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import chebyshev

from bayesrs.criteria.delta import FixedDelta

_ORDER = 64
_NODES = chebyshev.chebpts1(_ORDER)
# These matrices take a function's values at the nodes to its series, and to that of its integral.
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))
_TO_INTEGRAL = chebyshev.chebint(_TO_SERIES, lbnd=-1)
# A law ends where its log density has fallen by this much.
_FALL_AT_ENDS = 27.0
_NEWTON_STEPS = 6
# Infinite log odds are clipped to this.
_LARGEST_LOG_ODDS = 1e100
# Beyond this exponent, log(1 + share (e^u − 1)) is continued as a line, so that nothing overflows.
_LARGEST_EXPONENT = 600


def _log_density(a: Array, b: Array, p: Array, q: Array, u: Array) -> Array:
    """Return log x^a (1 − x)^b less its value at x = p, where x has log odds u above those of p.

    q is 1 − p, which is given apart to keep its precision.
    """
    return -a * _log_growth(q, -u) - b * _log_growth(p, u)


def _log_growth(share: Array, u: Array) -> Array:
    """Return log(1 + share (e^u − 1))."""
    up_to_limit = jnp.log1p(share * jnp.expm1(jnp.minimum(u, _LARGEST_EXPONENT)))
    return up_to_limit + jnp.maximum(u - _LARGEST_EXPONENT, 0)


def _ends(a: Array, b: Array) -> Array:
    """Return the lowest and the highest log odds of Beta(a, b), as two rows.

    The log density is concave, so Newton's method errs outwards and loses no mass.
    """
    p = a / (a + b)
    q = b / (a + b)
    mode = jnp.log(a / b)

    def newton_step(_: Array, u: Array) -> Array:
        slope = a * jax.nn.sigmoid(-mode - u) - b * jax.nn.sigmoid(mode + u)
        return u - (_log_density(a, b, p, q, u) + _FALL_AT_ENDS) / slope

    # The search starts from the ends of the normal approximation.
    half_width = jnp.sqrt(2 * _FALL_AT_ENDS * (1 / a + 1 / b))
    start = jnp.stack([-half_width, half_width])
    return mode + lax.fori_loop(0, _NEWTON_STEPS, newton_step, start)


def _rate_at_centre(a: Array, b: Array) -> tuple[Array, Array]:
    """Return the mean p of Beta(a + 1, b + 1), and q = 1 − p."""
    total = a + b + 2
    return (a + 1) / total, (b + 1) / total


def with_delta_added(z: Array, delta: FixedDelta) -> Array:
    """Return the log odds of x + δ, where x has the log odds z. They are ∞ if that passes 1."""
    log_rate = -jax.nn.softplus(-z)
    log_complement = -jax.nn.softplus(z)
    log_delta = jnp.log(delta)
    share_of_complement = jnp.exp(jnp.minimum(log_delta - log_complement, 0))
    return jnp.logaddexp(log_rate, log_delta) - log_complement - jnp.log1p(-share_of_complement)


class BetaLaw(NamedTuple):
    """A BetaLaw holds the laws of the log odds z of Beta(a, b) rates, along each field's last axis.

    Each law is smooth in its own deviate t, where z = centre + unit sinh(t).

    Attributes:
        limits: The two deviates between which `series` holds.
        series: The Chebyshev coefficients of the distribution function of Beta(a + 1, b + 1).
        peak: The density of z at the centre.
    """

    a: Array
    b: Array
    centre: Array
    unit: Array
    limits: Array
    series: Array
    peak: Array

    @classmethod
    def of(cls, a: Array, b: Array) -> "BetaLaw":
        centre = jnp.log((a + 1) / (b + 1))
        p, q = _rate_at_centre(a, b)
        unit = (1 / 4 + (a + 1) * q / 25) ** -0.5
        limits = jnp.arcsinh((_ends(a + 1, b + 1) - centre) / unit)
        low, high = limits

        t = low + (high - low) * (_NODES[:, None] + 1) / 2
        density = jnp.exp(_log_density(a + 1, b + 1, p, q, unit * jnp.sinh(t))) * jnp.cosh(t)
        integral = _TO_INTEGRAL @ density
        # Every Chebyshev polynomial is 1 at the upper limit.
        total = integral.sum(axis=0)
        peak = a * b / ((a + b) * (a + b + 1) * p * q * total * unit * (high - low) / 2)
        law = cls(
            a=a, b=b, centre=centre, unit=unit, limits=limits, series=integral / total, peak=peak
        )
        return lax.optimization_barrier(law)

    def only(self, index: ArrayLike) -> "BetaLaw":
        """Return the law at this index, or those at an array of indices."""
        return jax.tree.map(lambda field: field[..., index], self)

    def ends(self) -> Array:
        """Return the lowest and the highest log odds that matter, as two rows."""
        return _ends(self.a, self.b)

    def to_deviate(self, z: ArrayLike) -> Array:
        """Return the deviate t of the log odds z."""
        return jnp.arcsinh(self._from_centre(z) / self.unit)

    def from_deviate(self, t: Array) -> tuple[Array, Array]:
        """Return the log odds z of the deviate t, and dz/dt."""
        return self.centre + self.unit * jnp.sinh(t), self.unit * jnp.cosh(t)

    def _from_centre(self, z: ArrayLike) -> Array:
        return jnp.clip(z, -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS) - self.centre

    def pdf(self, z: Array) -> Array:
        """Return the density of the log odds."""
        p, q = _rate_at_centre(self.a, self.b)
        return self.peak * jnp.exp(_log_density(self.a, self.b, p, q, self._from_centre(z)))

    def cdf(self, z: Array) -> Array:
        """Return the chance that the log odds are at most z, by the formula of this module."""
        low, high = self.limits
        t = self.to_deviate(z)
        position = lax.optimization_barrier(jnp.clip(2 * (t - low) / (high - low) - 1, -1, 1))
        # The series is summed by Clenshaw's recurrence.
        current = jnp.zeros_like(position)
        previous = current
        for n in range(_ORDER, 0, -1):
            following = self.series[n] + 2 * position * current - previous
            previous = current
            current = following
        series_sum = self.series[0] + position * current - previous
        correction = self.pdf(z) * (jax.nn.sigmoid(-z) / self.a - jax.nn.sigmoid(z) / self.b)
        return jnp.clip(series_sum + correction, 0, 1)
