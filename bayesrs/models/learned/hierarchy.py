"""The hierarchical model behind `LearnedPrior`: its densities, given the population.

    σ_i² ~ ν s²/χ²_ν,    W_i ~ (1 − ε) N(μ, τ²) + 0.9ε N(μ, ω²) + 0.1ε Cauchy(μ, 3ω),

with ω² = 9τ² + s², flat priors on μ and log s, τ/s half-Cauchy, and ν one of `PRIOR_DFS`.
Integrating σ_i out leaves a Student t likelihood for W_i. Quadrature writes that as a mixture of
normals, so given the population the means are independent, and each is a short mixture of normals.

The Cauchy has heavier tails than any such likelihood, so an alternative far from all others is
believed rather than put down to noise. It is wide, so its log is taken as locally linear.

Arrays over components are float32, which is several times as fast and rounds far below the
sampling error. The data are standardised so that this is safe.
"""

import math
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln
from numpy.polynomial import hermite_e

from bayesrs.data.moments import Moments
from bayesrs.numerics import normal
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.elementary import log1p

PRIOR_DFS = np.array([2.0, 3, 4, 6, 8, 12, 20, 40, 100])
"""The equally likely values of ν, the effective sample size of the typical variance s²."""
CAUCHY_SHARE = 0.1
"""The share of the outliers that come from the Cauchy law."""
CAUCHY_SCALE = 3.0
"""The scale of that law, in units of the sd ω of the other outliers."""

_NODES, _NODE_WEIGHTS = hermite_e.hermegauss(8)
# Noise below this share of the range of the means would underflow.
_LEAST_NOISE = 1e-9

_Variance = TypeVar("_Variance", float, Array)


def outlier_variance(spread_squared: _Variance, noise_variance: _Variance) -> _Variance:
    """Return ω² = 9τ² + s². The s² keeps outliers possible where all other means are equal."""
    return 9 * spread_squared + noise_variance


class Population(NamedTuple):
    """A population is one value of the hyperparameters, in the units of `StandardisedData`.

    Attributes:
        centre: μ, the centre of the means.
        log_spread: log τ, where τ is the sd of the means that are not outliers.
        log_noise: log s², where s² is the typical variance of a replication.
        df_index: The position of ν in `PRIOR_DFS`.
    """

    centre: Array
    log_spread: Array
    log_noise: Array
    df_index: Array


def log_hyperprior(population: Population) -> Array:
    """Return the log density of log τ given s, up to a constant."""
    log_ratio = population.log_spread - population.log_noise / 2
    return -jnp.logaddexp(log_ratio, -log_ratio)


class StandardisedData(NamedTuple):
    """The data are measured from the best sample mean, in units of a typical replication's sd.

    Attributes:
        origin: The best sample mean, in the outputs' units.
        unit: The geometric mean of the sample sds, in the outputs' units.
        n: The sample size of each alternative.
        mean: Its sample mean.
        squares: Its centred sum of squares, which is zero if it takes no part in learning s.
        outlier_share: ε, the prior share of outliers.
        inflation: For each ν, quadrature node and alternative, a factor on the variance of the
            likelihood.
        node_weight: The weight of each of those nodes.
        log_constant: For each ν, the part of the log likelihood of `squares` that is free of s.
    """

    origin: Array
    unit: Array
    n: Array
    mean: Array
    squares: Array
    outlier_share: float | Array
    inflation: Array
    node_weight: Array
    log_constant: Array

    @classmethod
    def of(cls, moments: Moments, outlier_share: float | Array) -> "StandardisedData":
        """Return the standardised form of these moments. It is traced."""
        n = jnp.maximum(moments.n, 2).astype(float)
        origin = moments.origin[moments.mean.argmax()]
        mean = moments.origin - origin + moments.offset

        varies = moments.squares > 0
        log_variances = jnp.where(varies, jnp.log(moments.variance), 0.0)
        typical_sd = jnp.where(varies.any(), jnp.exp(log_variances.sum() / varies.sum() / 2), 0.0)
        range_of_means = jnp.where(jnp.ptp(mean) > 0, jnp.ptp(mean), 1e-100)
        unit = jnp.maximum(typical_sd, _LEAST_NOISE * range_of_means)

        # A constant alternative would drag s to zero, so it takes no part in learning s.
        squares = jnp.clip(moments.variance / unit**2, 1e-12, 1e24) * (n - 1)
        squares = jnp.where(varies.any(), squares * varies, n - 1)

        # These are the gamma shapes of each precision, with a row for each ν.
        prior_shape = PRIOR_DFS[:, None] / 2
        posterior_shape = prior_shape + (n - 1) / 2
        log_constants = gammaln(posterior_shape) - gammaln(prior_shape)
        inflation, node_weight = _scale_mixture(posterior_shape.astype(jnp.float32))
        return cls(
            origin=origin + mean.max(),
            unit=unit,
            n=n,
            mean=(mean - mean.max()) / unit,
            squares=squares,
            outlier_share=outlier_share,
            inflation=inflation,
            node_weight=node_weight,
            log_constant=jnp.where(squares > 0, log_constants, 0.0).sum(axis=1),
        )

    def log_likelihood_of_noise(self, log_noise: Array, df_index: Array) -> Array:
        """Return the log likelihood of s² and ν from the sums of squares, up to a constant."""
        prior_df = jnp.asarray(PRIOR_DFS)[df_index]
        # Both logarithms are of ratios, so that the large terms cancel before they are rounded.
        ratio = self.squares * jnp.exp(-log_noise) / prior_df
        log_prior_squares = log_noise + jnp.log(prior_df)
        terms = (prior_df + self.n - 1) * log1p(ratio) + (self.n - 1) * log_prior_squares
        return self.log_constant[df_index] - jnp.where(self.squares > 0, terms, 0.0).sum() / 2


def _scale_mixture(shape: Array) -> tuple[Array, Array]:
    """Return nodes 1/λ and weights for λ ~ Gamma(shape, rate=shape), along a new second axis.

    The map from z to log λ is the start of Temme's, which makes the density nearly normal in z.
    """
    z = _NODES[:, None].astype(np.float32)
    eta = z * lax.rsqrt(shape)[:, None, :]
    log_lambda = eta * (1 - eta / 6 + eta**2 / 36)
    jacobian = 1 - eta / 3 + eta**2 / 12

    # This is how far the log density falls short of the normal's. Near zero it is all rounding.
    shortfall = shape[:, None, :] * (jnp.expm1(log_lambda) - log_lambda) - z**2 / 2
    shortfall = jnp.where(jnp.abs(eta) < 0.05, 0.0, shortfall)
    weight = _NODE_WEIGHTS[:, None].astype(np.float32) * jacobian * jnp.exp(-shortfall)
    return jnp.exp(-log_lambda), weight / weight.sum(axis=1, keepdims=True)


class _Components(NamedTuple):
    """These are normal components of each mean's posterior, before their weights are normalised.

    `Conditional` explains the fields.
    """

    weight: Array
    loc: Array
    sd: Array
    precision: Array
    noise_slope: Array

    def computed_now(self) -> "_Components":
        """Keep XLA from computing these inside the concatenation that follows, unvectorised."""
        weight, loc, sd = lax.optimization_barrier((self.weight, self.loc, self.sd))
        return self._replace(weight=weight, loc=loc, sd=sd)


class Conditional(NamedTuple):
    """Given the population, each mean is a mixture of normal components along the first axis.

    There is a component for each quadrature node in each of the three parts of the prior.

    Attributes:
        weight: The posterior probability of each component.
        loc: Its mean.
        sd: Its standard deviation.
        precision: The precision, in that component, of a sample mean about the population's centre.
        log_likelihood: The log likelihood of the sample means, given the sums of squares.
        noise_slope: The derivative of that log likelihood by log s².
    """

    weight: Array
    loc: Array
    sd: Array
    precision: Array
    log_likelihood: Array
    noise_slope: Array

    @classmethod
    def given(cls, data: StandardisedData, population: Population) -> "Conditional":
        """Return the posterior of the means under one population."""
        normals, cauchy, offset = _components(data, population)
        normals = normals.computed_now()
        cauchy = cauchy.computed_now()

        def stacked(of_normals: Array, of_cauchy: Array) -> Array:
            core, outliers = of_normals
            return jnp.concatenate([core, outliers, of_cauchy])

        node_weight = jnp.tile(data.node_weight[population.df_index], (3, 1))
        weight = lax.optimization_barrier(stacked(normals.weight, cauchy.weight) * node_weight)
        total = weight.sum(axis=0)
        weight = weight / total
        return cls(
            weight=weight,
            loc=stacked(normals.loc, cauchy.loc),
            sd=stacked(normals.sd, cauchy.sd),
            precision=stacked(normals.precision, cauchy.precision),
            log_likelihood=(jnp.log(total) - 0.5 * offset).astype(float).sum(),
            noise_slope=(weight * stacked(normals.noise_slope, cauchy.noise_slope)).sum(),
        )

    def cdf(self, x: AnyArray) -> Array:
        """Return each mean's distribution function, at one point or at a point each."""
        return (self.weight * normal.cdf(jnp.subtract(x, self.loc) / self.sd)).sum(axis=0)

    def draw(self, uniform: Array, deviate: Array) -> Array:
        """Draw each mean, from a uniform that picks its component and a standard normal."""
        means = self.loc[0] + self.sd[0] * deviate
        cumulative = self.weight[0]
        for weight, loc, sd in zip(self.weight[1:], self.loc[1:], self.sd[1:], strict=True):
            is_reached = (uniform >= cumulative) & (weight > 0)
            means = jnp.where(is_reached, loc + sd * deviate, means)
            cumulative += weight
        return means


def _components(
    data: StandardisedData, population: Population
) -> tuple[_Components, _Components, Array]:
    """Return the components from the prior's two normal parts, and those from its Cauchy part.

    The first have a leading axis for the core and the outliers. Then come the quadrature nodes
    and the alternatives. The weights are too large by exp(offset/2), and `offset` comes last.
    """
    prior_df = jnp.asarray(PRIOR_DFS)[population.df_index]
    noise = jnp.exp(population.log_noise)
    prior_squares = prior_df * noise
    all_squares = prior_squares + data.squares

    # The likelihood of a mean is a t with this squared scale, and normal at each node.
    t_variance = (all_squares / ((prior_df + data.n - 1) * data.n)).astype(jnp.float32)
    inflation = data.inflation[population.df_index]
    variance = t_variance * inflation
    mean = data.mean.astype(jnp.float32)
    to_centre = (population.centre - data.mean).astype(jnp.float32)

    share = data.outlier_share
    core_variance = jnp.exp(2 * population.log_spread)
    wide_variance = jnp.where(share > 0, outlier_variance(core_variance, noise), core_variance)
    prior_variances = _by_normal_part(core_variance, wide_variance)
    prior_shares = _by_normal_part(1 - share, (1 - CAUCHY_SHARE) * share)

    # Without the Cauchy part every weight could underflow, so the exponents are then measured from
    # that of the widest component.
    widest_variance = t_variance * inflation[0] + prior_variances[1]
    widest_exponent = jnp.minimum(to_centre**2 / widest_variance, 1e30)
    offset = jnp.where(share > 0, 0, widest_exponent)
    narrower_by = t_variance * (inflation[0] - inflation) + (prior_variances[1] - prior_variances)
    inverse_sd = lax.rsqrt(variance + prior_variances)
    precision = inverse_sd**2
    exponent = (widest_exponent - offset) + widest_exponent * (narrower_by * precision)

    # A sample mean's variance grows with log s² through its likelihood, and an outlier's ω².
    share_from_prior = (prior_squares / all_squares).astype(jnp.float32)
    is_outlier = np.array([[[0]], [[1]]], np.float32)
    variance_slope = variance * share_from_prior + is_outlier * noise.astype(jnp.float32)
    normals = _Components(
        weight=prior_shares * inverse_sd * jnp.exp(-0.5 * exponent),
        loc=mean + variance * precision * to_centre,
        sd=jnp.sqrt(variance * precision * prior_variances),
        precision=precision,
        noise_slope=0.5 * variance_slope * precision * (to_centre**2 * precision - 1),
    )

    cauchy_scale = CAUCHY_SCALE * jnp.sqrt(prior_variances[1])
    inverse_square = 1 / (cauchy_scale**2 + to_centre**2 + variance)
    cauchy_constant = jnp.asarray(CAUCHY_SHARE * share * math.sqrt(2 / math.pi), jnp.float32)
    cauchy = _Components(
        weight=cauchy_constant * cauchy_scale * inverse_square,
        loc=mean + 2 * variance * inverse_square * to_centre,
        sd=jnp.sqrt(variance),
        precision=2 * inverse_square,
        noise_slope=0 * variance,
    )
    return normals, cauchy, offset


def _by_normal_part(core: float | Array, outliers: float | Array) -> Array:
    return jnp.stack([core, outliers]).astype(jnp.float32)[:, None, None]
