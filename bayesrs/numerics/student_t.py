"""The standard Student t for any df from 1 to infinity, with relative accuracy in the tails.

For t ≥ 0 let r = √(1 + t²/ν), a = t/r and w² = ν log(1 + t²/ν). The upper tail is

    Q(t) = exp(−w²/2) M(a, ν),

where M, a hypergeometric function that tends to Mills' ratio, is analytic on all of 0 ≤ a ≤ √ν.
(a + 3) M is fitted once as a polynomial in two variables on a square. Fixing ν leaves one short
polynomial per alternative.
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

# In t and in df.
_TERMS, _ROUGH_TERMS = (18, 20), (8, 7)
ROUGH_ERROR = 1e-4
"""A bound on the relative error in the tails of a rough law."""
_KNEE = 3.0
_LONG_LOOP = 16_384
# Beyond these the law is normal, and the tail is below 1e-150, to float64.
_LARGEST_DF, _LARGEST_T = 1e50, 1e150


def _tail_integral(w: Floats, df: Floats) -> Floats:
    """M up to a factor that depends on df alone, by Gauss-Legendre quadrature over w."""
    nodes, weights = legendre.leggauss(64)
    length = np.sqrt(w**2 + 80) - w
    step = length[..., None] * (nodes + 1) / 2
    power = (w[..., None] + step) ** 2 / df[:, None]
    integrand = np.exp(-w[..., None] * step - step**2 / 2) * np.sqrt(power / -np.expm1(-power))
    return integrand @ weights * length


@functools.cache
def _coefficients(in_t: int, in_df: int) -> Floats:
    """Interpolate (a + 3) M at Chebyshev points; entry [j, i] multiplies yʲ xⁱ."""
    x, y = chebyshev.chebpts1(in_t), chebyshev.chebpts1(in_df)
    df = ((3 - y) / (1 + y)) ** 2
    fraction = (x[:, None] + 1) / 2 / (1 + _KNEE / np.sqrt(df))
    a = _KNEE * fraction / (1 - fraction)
    w = np.sqrt(-df * np.log1p(-(a**2) / df))
    values = (a + _KNEE) * _tail_integral(w, df) / (2 * _tail_integral(np.zeros_like(df), df))
    in_x = np.linalg.solve(np.vander(x, increasing=True), values)
    return np.linalg.solve(np.vander(y, increasing=True), in_x.T)


class StudentT(NamedTuple):
    """One or many standard t laws. Every field has the laws along its last axis."""

    df: Array
    inverse_df: Array
    stretch: Array
    peak: Array
    """The density at zero."""
    polynomial: Array

    @classmethod
    def with_df(cls, df: ArrayLike, rough: bool = False) -> "StudentT":
        df = jnp.minimum(df, _LARGEST_DF)
        root = lax.rsqrt(df)
        table = _coefficients(*_ROUGH_TERMS if rough else _TERMS)[..., None]
        y = 4 * root / (1 + root) - 1
        stretch = 1 + _KNEE * root
        # As t grows, M tends to peak/√ν and x to 1.
        peak = horner(list(table.sum(axis=(1, 2))), y) / stretch
        # As one long row, which leaves the fewest odd elements to be done singly.
        folded = lax.optimization_barrier(horner(list(table), y.ravel())).reshape(-1, *df.shape)
        # The barrier keeps XLA from folding the table again for every argument t.
        return lax.optimization_barrier(cls(df, 1 / df, stretch, peak, folded))

    def _factors(self, t: ArrayLike) -> tuple[Array, Array, Array]:
        """−w²/2, M and r at |t|."""
        size = jnp.minimum(jnp.abs(t), _LARGEST_T)
        ratio = size * size * self.inverse_df
        r = jnp.sqrt(1 + ratio)
        inverse = 1 / (size + _KNEE * r)
        mills = estrin(self.polynomial, 2 * self.stretch * size * inverse - 1) * r * inverse
        exponent = -0.5 * self.df * log1p(ratio)
        if exponent.size >= _LONG_LOOP:
            # Apart, each loop's body is short enough for the processor to overlap its turns.
            exponent, mills = lax.optimization_barrier((exponent, mills))
        return exponent, mills, r

    def cdf(self, t: ArrayLike, bias: float = 0.0) -> Array:
        """P(T ≤ t). For an upper tail use cdf(−t), which keeps its relative accuracy.

        `bias` raises it by that share of the nearer tail, to make a bound of a rough law.
        """
        exponent, mills, _ = self._factors(t)
        tail = jnp.exp(exponent) * mills
        return jnp.where(jnp.greater(t, 0), 1 - tail * (1 - bias), tail * (1 + bias))

    def tail_parts(self, t: ArrayLike) -> tuple[Array, Array]:
        """P(T > t) for t ≥ 0 as an exponent, and a factor of moderate size."""
        return self._factors(t)[:2]

    def log_tail(self, t: ArrayLike) -> Array:
        """log P(T > t) for t ≥ 0, also where the probability underflows."""
        exponent, mills, _ = self._factors(t)
        return exponent + jnp.log(mills)

    def pdf(self, t: ArrayLike) -> Array:
        exponent, _, r = self._factors(t)
        return jnp.exp(exponent) * self.peak / r

    def log_pdf(self, t: ArrayLike) -> Array:
        exponent, _, r = self._factors(t)
        return exponent + jnp.log(self.peak / r)

    def log_loss(self, t: ArrayLike) -> Array:
        """log E(T − t)⁺ = log[(ν + t²)/(ν − 1) f(t) − t Q(t)] for t ≥ 0; infinite at df = 1."""
        exponent, mills, r = self._factors(t)
        size = jnp.minimum(jnp.abs(t), _LARGEST_T)
        first = self.peak * r * self.df / (self.df - 1)
        # The terms cancel for huge t and df, where the exponent alone decides any comparison.
        return exponent + jnp.log(jnp.maximum(first - size * mills, 1e-12 * first))

    def to_deviate(self, t: ArrayLike) -> Array:
        """The signed w of t. In w every t law has a bell like the normal's."""
        exponent, _, _ = self._factors(t)
        return jnp.sign(t) * jnp.sqrt(-2 * exponent)

    def from_deviate(self, w: ArrayLike) -> tuple[Array, Array]:
        """The t of a signed w, and the density of w there. P(w > x) ≤ exp(−x²/2)/2."""
        power = jnp.maximum(jnp.square(w) * self.inverse_df, 1e-100)
        growth = jnp.expm1(power)
        t = jnp.sign(w) * jnp.sqrt(self.df * growth)
        return t, self.peak * jnp.exp(-0.5 * jnp.square(w)) * jnp.sqrt(power * (1 + 1 / growth))


def from_uniforms(radial: Array, angular: Array, df: ArrayLike) -> Array:
    """Student t variates from two uniforms on [0, 1), by Bailey's (1994) polar method.

    Unlike `jax.random.t` it has no rejection loop, which is slow in compiled code. With float32
    uniforms, df must be finite.
    """
    df = jnp.minimum(df, _LARGEST_DF) if radial.dtype == float else df
    exponential = log1p(radial / (1 - radial)) if radial.dtype == float else -jnp.log(1 - radial)
    return jnp.sqrt(df * jnp.expm1(2 * exponential / df)) * jnp.cos(2 * jnp.pi * angular)
