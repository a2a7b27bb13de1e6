"""The hierarchical model behind `LearnedPrior`: its densities, given the population.

    σ_i² ~ ν s²/χ²_ν,    W_i ~ (1 − ε) N(μ, τ²) + 0.9ε N(μ, ω²) + 0.1ε Cauchy(μ, 3ω),

with ω² = 9τ² + s², flat priors on μ and log s, τ/s half-Cauchy, and ν one of `POOLINGS`.
Integrating σ_i out leaves a Student t likelihood for W_i. Quadrature writes that as a mixture of
normals, so given the population the means are independent, and each is a short mixture of normals.

The Cauchy has heavier tails than any such likelihood, so an alternative far from all others is
believed rather than put down to noise. It is wide, so its log is taken as locally linear.

Arrays over components are float32, which is several times as fast and rounds far below the
sampling error; `Evidence` is standardised so that this is safe.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln
from numpy.polynomial import hermite_e

from bayesrs.data.moments import Moments
from bayesrs.numerics import normal
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.elementary import log1p

# Each is the number of replications that the typical variance is worth; all are equally likely.
POOLINGS = np.array([2.0, 3, 4, 6, 8, 12, 20, 40, 100])
_NODES, _WEIGHTS = hermite_e.hermegauss(8)
# The Cauchy's share of the outliers, and its scale in units of their sd.
WILD_SHARE, WILD_SCALE = 0.1, 3.0
# Noise below this share of the range of the means would underflow.
_LEAST_NOISE = 1e-9


def outlier_variance(spread_squared: AnyArray, noise_variance: AnyArray) -> AnyArray:
    """The noise term keeps outliers possible where all other alternatives are equal."""
    return 9 * spread_squared + noise_variance


class Population(NamedTuple):
    """One value of the hyperparameters, in the units of `Evidence`."""

    centre: Array
    log_spread: Array
    """log τ."""
    log_noise: Array
    """log s²."""
    pooling: Array
    """An index into `POOLINGS`."""


class Evidence(NamedTuple):
    """The data, measured from the best sample mean in units of a typical replication's sd."""

    origin: Array
    unit: Array
    n: Array
    mean: Array
    squares: Array
    outlier_share: Array
    inflation: Array
    """For each pooling, node and alternative, a factor on the likelihood's variance."""
    node_weight: Array
    log_constant: Array
    """For each pooling, the part of the likelihood of `squares` that is free of s."""

    @classmethod
    def of(cls, moments: Moments, outlier_share: AnyArray) -> "Evidence":
        n, varies = jnp.maximum(moments.n, 2).astype(float), moments.squares > 0
        origin = moments.origin[moments.mean.argmax()]
        mean = moments.origin - origin + moments.offset
        width = jnp.where(jnp.ptp(mean) > 0, jnp.ptp(mean), 1e-100)
        logs = jnp.where(varies, jnp.log(moments.variance), 0.0)
        typical = jnp.where(varies.any(), jnp.exp(logs.sum() / varies.sum() / 2), 0.0)
        unit = jnp.maximum(typical, _LEAST_NOISE * width)
        # A constant alternative would drag s to zero, so it takes no part in learning s.
        squares = jnp.clip(moments.variance / unit**2, 1e-12, 1e24) * (n - 1)
        squares = jnp.where(varies.any(), squares * varies, n - 1)

        half, half_pooling = (n - 1) / 2, POOLINGS[:, None] / 2
        constant = gammaln(half_pooling + half) - gammaln(half_pooling)
        return cls(
            origin + mean.max(),
            unit,
            n,
            (mean - mean.max()) / unit,
            squares,
            outlier_share,
            *_scale_mixture((half_pooling + half).astype(jnp.float32)),
            jnp.where(squares > 0, constant, 0.0).sum(axis=1),
        )

    def log_likelihood_of_noise(self, log_noise: Array, pooling: Array) -> Array:
        """Of the sums of squares, up to a constant."""
        worth = jnp.asarray(POOLINGS)[pooling]
        # Both logarithms are of ratios, so that the large terms cancel before they are rounded.
        ratio = self.squares * jnp.exp(-log_noise) / worth
        terms = (worth + self.n - 1) * log1p(ratio) + (self.n - 1) * (log_noise + jnp.log(worth))
        return self.log_constant[pooling] - jnp.where(self.squares > 0, terms, 0.0).sum() / 2


def _scale_mixture(shape: Array) -> tuple[Array, Array]:
    """Nodes 1/λ and weights for λ ~ Gamma(shape, rate=shape), along a new second axis.

    The map from z to log λ is the start of Temme's, which makes the density nearly normal in z.
    """
    z = _NODES[:, None].astype(np.float32)
    eta = z * lax.rsqrt(shape)[:, None, :]
    log_ratio, slope = eta * (1 - eta / 6 + eta**2 / 36), 1 - eta / 3 + eta**2 / 12
    direct = shape[:, None, :] * (jnp.expm1(log_ratio) - log_ratio) - z**2 / 2
    excess = jnp.where(jnp.abs(eta) < 0.05, 0.0, direct)
    weight = _WEIGHTS[:, None].astype(np.float32) * slope * jnp.exp(-excess)
    return jnp.exp(-log_ratio), weight / weight.sum(axis=1, keepdims=True)


class Conditional(NamedTuple):
    """The means given the population: normal components along the first axis."""

    weight: Array
    loc: Array
    sd: Array
    precision: Array
    """Of a sample mean about the population's centre."""
    log_likelihood: Array
    """Of the sample means, given the sums of squares."""
    noise_slope: Array
    """Its derivative by log s²."""

    @classmethod
    def given(cls, evidence: Evidence, population: Population) -> "Conditional":
        f32 = jnp.float32
        worth, noise = jnp.asarray(POOLINGS)[population.pooling], jnp.exp(population.log_noise)
        error = (worth * noise + evidence.squares) / ((worth + evidence.n - 1) * evidence.n)
        inflation, error = evidence.inflation[population.pooling], error.astype(f32)
        spread, share = jnp.exp(2 * population.log_spread), evidence.outlier_share
        wide = jnp.where(share > 0, outlier_variance(spread, noise), spread)
        spreads, shares = (
            jnp.stack(pair).astype(f32)[:, None, None]
            for pair in ((spread, wide), (1 - share, (1 - WILD_SHARE) * share))
        )
        away, mean = (population.centre - evidence.mean).astype(f32), evidence.mean.astype(f32)

        # Without the Cauchy all weights could underflow, so exponents start from the widest's.
        widest = jnp.minimum(away**2 / (error * inflation[0] + spreads[1]), 1e30)
        offset = jnp.where(share > 0, 0, widest)
        narrower = error * (inflation[0] - inflation) + (spreads[1] - spreads)
        error *= inflation
        inverse_sd = lax.rsqrt(error + spreads)
        precision = inverse_sd**2
        exponent = (widest - offset) + widest * (narrower * precision)
        learned = (worth * noise / (worth * noise + evidence.squares)).astype(f32)
        growth = error * learned + np.array([[[0]], [[1]]], np.float32) * noise.astype(f32)
        normals: tuple[Array, ...] = (
            shares * inverse_sd * jnp.exp(-0.5 * exponent),
            mean + error * precision * away,
            jnp.sqrt(error * precision * spreads),
            precision,
            0.5 * growth * precision * (away**2 * precision - 1),
        )
        reach = WILD_SCALE * jnp.sqrt(spreads[1])
        inverse = 1 / (reach**2 + away**2 + error)
        height = jnp.asarray(WILD_SHARE * share * math.sqrt(2 / math.pi), f32) * reach * inverse
        cauchy: tuple[Array, ...] = (
            height,
            mean + 2 * error * inverse * away,
            jnp.sqrt(error),
            2 * inverse,
            0 * error,
        )
        # XLA would otherwise compute all this inside the concatenation, unvectorised.
        normals = *lax.optimization_barrier(normals[:3]), *normals[3:]
        cauchy = *lax.optimization_barrier(cauchy[:3]), *cauchy[3:]
        weight, loc, sd, precision, slope = (
            jnp.concatenate([*pair, last]) for pair, last in zip(normals, cauchy, strict=True)
        )
        weight *= jnp.tile(evidence.node_weight[population.pooling], (3, 1))
        weight = lax.optimization_barrier(weight)
        total = weight.sum(axis=0)
        log_likelihood = (jnp.log(total) - 0.5 * offset).astype(float).sum()
        weight /= total
        return cls(weight, loc, sd, precision, log_likelihood, (weight * slope).sum())

    def cdf(self, x: Array) -> Array:
        """Each mean's distribution function, at one point or at a point each."""
        return (self.weight * normal.cdf((x - self.loc) / self.sd)).sum(axis=0)

    def draw(self, pick: Array, deviate: Array) -> Array:
        """From a uniform and a normal for each mean."""
        value, below = self.loc[0] + self.sd[0] * deviate, self.weight[0]
        for weight, loc, sd in zip(self.weight[1:], self.loc[1:], self.sd[1:], strict=True):
            value = jnp.where((pick >= below) & (weight > 0), loc + sd * deviate, value)
            below += weight
        return value


def log_hyperprior(population: Population) -> Array:
    """The density of log τ given s, up to a constant."""
    log_ratio = population.log_spread - population.log_noise / 2
    return -jnp.logaddexp(log_ratio, -log_ratio)
