"""This is the standard Student t for any df from 1 to infinity, accurate far into its tails.

The accuracy is relative. For t ≥ 0 let r = √(1 + t²/ν), a = t/r and w² = ν log(1 + t²/ν). The upper
tail is

    Q(t) = exp(−w²/2) M(a, ν),

where M, a hypergeometric function that tends to Mills' ratio, is analytic on all of 0 ≤ a ≤ √ν.
(a + 3) M is fitted once as a polynomial in two variables that each run from −1 to 1:

    x = 2 (1 + 3/√ν) a/(a + 3) − 1,    y = 4/(1 + √ν) − 1.

Fixing ν leaves one short polynomial in x for each alternative. With the sign of t, w is called its
deviate.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import chebyshev, legendre

from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.elementary import estrin, horner, log1p

ROUGH_ERROR = 1e-4
"""A bound on the relative error in the tails of a rough law."""

# This is the 3 in the formulas above.
_KNEE = 3.0
# Beyond this df the law is normal, to float64. Beyond this t the tail is below 1e-150.
_LARGEST_DF = 1e50
_LARGEST_T = 1e150
# From so many values on, the exponent and M are worked out in separate loops.
_LONG_LOOP = 16_384


def _tail_integral(w: Floats, df: Floats) -> Floats:
    """Return M up to a factor that depends on df alone, by Gauss-Legendre quadrature beyond w."""
    nodes, weights = legendre.leggauss(64)
    # Over this length the density of the deviate falls by a factor of exp(−40).
    length = np.sqrt(w**2 + 80) - w
    step = length[..., None] * (nodes + 1) / 2
    log_r_squared = (w[..., None] + step) ** 2 / df[:, None]
    decay = np.exp(-w[..., None] * step - step**2 / 2)
    integrand = decay * np.sqrt(log_r_squared / -np.expm1(-log_r_squared))
    return integrand @ weights * length


@functools.cache
def _coefficients(terms_in_x: int, terms_in_y: int) -> Floats:
    """Interpolate (a + 3) M at Chebyshev points. Entry [j, i] of the result multiplies yʲ xⁱ."""
    x = chebyshev.chebpts1(terms_in_x)
    y = chebyshev.chebpts1(terms_in_y)
    df = ((3 - y) / (1 + y)) ** 2
    fraction = (x[:, None] + 1) / 2 / (1 + _KNEE / np.sqrt(df))
    a = _KNEE * fraction / (1 - fraction)
    w = np.sqrt(-df * np.log1p(-(a**2) / df))

    # The tail beyond zero is a half, which settles the factor that `_tail_integral` leaves open.
    whole_integral = 2 * _tail_integral(np.zeros_like(df), df)
    values = (a + _KNEE) * _tail_integral(w, df) / whole_integral
    polynomials_in_x = np.linalg.solve(np.vander(x, increasing=True), values)
    return np.linalg.solve(np.vander(y, increasing=True), polynomials_in_x.T)


class _Tail(NamedTuple):
    """The tail beyond |t| is exp(exponent) × mills."""

    exponent: Array
    """−w²/2."""
    mills: Array
    """M(a, ν)."""
    r: Array
    """√(1 + t²/ν)."""


class StudentT(NamedTuple):
    """A StudentT holds one or many standard t laws, along the last axis of every field.

    Make one with `with_df`.
    """

    df: Array
    inverse_df: Array
    stretch: Array
    """1 + 3/√ν, which makes x reach 1 as t grows."""
    peak: Array
    """The density at zero."""
    polynomial: Array
    """The coefficients of (a + 3) M in powers of x, along the first axis."""

    @classmethod
    def with_df(cls, df: ArrayLike, rough: bool = False) -> "StudentT":
        """Return the laws with these degrees of freedom.

        A `rough` law has a shorter polynomial, and is right to within `ROUGH_ERROR`.
        """
        if rough:
            table = _coefficients(terms_in_x=8, terms_in_y=7)
        else:
            table = _coefficients(terms_in_x=18, terms_in_y=20)

        df = jnp.minimum(df, _LARGEST_DF)
        inverse_root_df = lax.rsqrt(df)
        y = 4 * inverse_root_df / (1 + inverse_root_df) - 1
        stretch = 1 + _KNEE * inverse_root_df
        # As t grows, M tends to peak/√ν and x to 1.
        peak = horner(list(table.sum(axis=1)), y) / stretch

        # The laws are flattened into one row, so that the vectorised loop leaves the fewest
        # elements over for scalar code.
        polynomial = horner(list(table[..., None]), y.ravel())
        polynomial = lax.optimization_barrier(polynomial).reshape(-1, *df.shape)
        law = cls(df=df, inverse_df=1 / df, stretch=stretch, peak=peak, polynomial=polynomial)
        # The barrier keeps XLA from working out the polynomial again for every argument t.
        return lax.optimization_barrier(law)

    def _tail(self, t: ArrayLike) -> _Tail:
        size = jnp.minimum(jnp.abs(t), _LARGEST_T)
        t_squared_over_df = size * size * self.inverse_df
        r = jnp.sqrt(1 + t_squared_over_df)
        # Since a = t/r, this is 1/(r (a + 3)), and no other division is needed.
        reciprocal = 1 / (size + _KNEE * r)
        x = 2 * self.stretch * size * reciprocal - 1
        mills = estrin(self.polynomial, x) * r * reciprocal
        exponent = -0.5 * self.df * log1p(t_squared_over_df)
        if exponent.size >= _LONG_LOOP:
            # In two loops, each body is short enough for the processor to overlap iterations.
            exponent, mills = lax.optimization_barrier((exponent, mills))
        return _Tail(exponent, mills, r)

    def cdf(self, t: ArrayLike, bias: float = 0.0) -> Array:
        """Return P(T ≤ t). For an upper tail use cdf(−t), which keeps its relative accuracy.

        `bias` raises the result by that share of the nearer tail, to make a bound of a rough law.
        """
        tail = self._tail(t)
        beyond = jnp.exp(tail.exponent) * tail.mills
        return jnp.where(jnp.greater(t, 0), 1 - beyond * (1 - bias), beyond * (1 + bias))

    def tail_parts(self, t: ArrayLike) -> tuple[Array, Array]:
        """Return e and m, of moderate size, such that P(T > t) = exp(e) m for t ≥ 0."""
        tail = self._tail(t)
        return tail.exponent, tail.mills

    def log_tail(self, t: ArrayLike) -> Array:
        """Return log P(T > t) for t ≥ 0, also where the probability underflows."""
        tail = self._tail(t)
        return tail.exponent + jnp.log(tail.mills)

    def pdf(self, t: ArrayLike) -> Array:
        """Return the density at t."""
        tail = self._tail(t)
        return jnp.exp(tail.exponent) * self.peak / tail.r

    def log_pdf(self, t: ArrayLike) -> Array:
        """Return the log of the density at t."""
        tail = self._tail(t)
        return tail.exponent + jnp.log(self.peak / tail.r)

    def log_loss(self, t: ArrayLike) -> Array:
        """Return log E(T − t)⁺ = log[(ν + t²)/(ν − 1) f(t) − t Q(t)] for t ≥ 0.

        It is infinite at df = 1.
        """
        tail = self._tail(t)
        size = jnp.minimum(jnp.abs(t), _LARGEST_T)
        density_term = self.peak * tail.r * self.df / (self.df - 1)
        difference = density_term - size * tail.mills
        # The terms cancel for huge t and df, where the exponent alone decides any comparison.
        return tail.exponent + jnp.log(jnp.maximum(difference, 1e-12 * density_term))

    def to_deviate(self, t: ArrayLike) -> Array:
        """Return the deviate w of t. In w, every t law has a bell like the normal's."""
        tail = self._tail(t)
        return jnp.sign(t) * jnp.sqrt(-2 * tail.exponent)

    def from_deviate(self, w: ArrayLike) -> tuple[Array, Array]:
        """Return the t whose deviate is w, and the density of the deviate there.

        For any df, the probability that the deviate exceeds w ≥ 0 is at most exp(−w²/2)/2.
        """
        log_r_squared = jnp.maximum(jnp.square(w) * self.inverse_df, 1e-100)
        t_squared_over_df = jnp.expm1(log_r_squared)
        t = jnp.sign(w) * jnp.sqrt(self.df * t_squared_over_df)
        bell = self.peak * jnp.exp(-0.5 * jnp.square(w))
        density = bell * jnp.sqrt(log_r_squared * (1 + 1 / t_squared_over_df))
        return t, density


def from_uniforms(radial: Array, angular: Array, df: ArrayLike) -> Array:
    """Return Student t variates from two uniforms on [0, 1), by Bailey's (1994) polar method.

    Unlike `jax.random.t` it has no rejection loop, which is slow in compiled code. With float32
    uniforms, df must be finite.
    """
    if radial.dtype == float:
        df = jnp.minimum(df, _LARGEST_DF)
        exponential = log1p(radial / (1 - radial))
    else:
        exponential = -jnp.log(1 - radial)
    radius = jnp.sqrt(df * jnp.expm1(2 * exponential / df))
    return radius * jnp.cos(2 * jnp.pi * angular)
