"""These are the conjugate updates, from each alternative's count, mean and sample variance."""

import math
from typing import cast

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs.data.moments import Moments
from bayesrs.models.bound import BoundModel
from bayesrs.models.correlated.models import KnownCovarianceModel, NormalWishartModel
from bayesrs.models.correlated.moments import PairedMoments
from bayesrs.models.independent.models import KnownVarianceModel, NormalGammaModel

Parameters = tuple[Array, Array, Array]
"""A posterior's location, its scale or scale matrix, and its degrees of freedom."""


def normal_gamma_update(
    n: ArrayLike,
    mean: ArrayLike,
    variance: ArrayLike,
    prior_mean: ArrayLike = 0.0,
    count: ArrayLike = 0.0,
    shape: ArrayLike = -0.5,
    rate: ArrayLike = 0.0,
) -> Parameters:
    """Return (loc, scale, df) under `NormalGamma`. The defaults are the reference prior.

    `variance` has the divisor n − 1, and n need not be whole.
    """
    prior = NormalGammaModel(*map(jnp.asarray, (prior_mean, count, shape, rate)))
    return _posterior(prior, _moments(n, mean, variance))


def known_variance_update(
    n: ArrayLike,
    mean: ArrayLike,
    variance: ArrayLike,
    prior_mean: ArrayLike = 0.0,
    prior_variance: ArrayLike = math.inf,
) -> Parameters:
    """Return (loc, scale, df) under `KnownVariance`. The defaults are the flat prior."""
    prior = KnownVarianceModel(
        variance=jnp.asarray(variance),
        mean=jnp.asarray(prior_mean),
        prior_variance=jnp.asarray(prior_variance),
    )
    return _posterior(prior, _moments(n, mean, variance))


def normal_wishart_update(
    n: ArrayLike,
    mean: ArrayLike,
    covariance: ArrayLike,
    prior_mean: ArrayLike = 0.0,
    count: ArrayLike = 0.0,
    df: ArrayLike | None = None,
    scatter: ArrayLike = 0.0,
) -> Parameters:
    """Return (loc, scale matrix, df) after n whole rounds under `NormalWishart`.

    `scatter` is a matrix, its diagonal, or a scalar. The defaults are the reference prior.
    """
    moments = _paired_moments(n, mean, covariance)
    k = moments.origin.size
    scatter = jnp.asarray(scatter)
    prior = NormalWishartModel(
        mean=jnp.broadcast_to(prior_mean, k),
        count=jnp.asarray(count),
        df=jnp.asarray(k - 2 if df is None else df),
        scatter=scatter if scatter.ndim == 2 else scatter * jnp.eye(k),
    )
    return _posterior(prior, moments)


def known_covariance_update(
    n: ArrayLike,
    mean: ArrayLike,
    covariance: ArrayLike,
    prior_mean: ArrayLike = 0.0,
    prior_covariance: ArrayLike | None = None,
) -> Parameters:
    """Return (loc, scale matrix, df) after n whole rounds under `KnownCovariance`.

    Without a `prior_covariance` the prior is flat.
    """
    prior = KnownCovarianceModel(
        covariance=jnp.asarray(covariance),
        mean=jnp.asarray(prior_mean),
        prior_covariance=None if prior_covariance is None else jnp.asarray(prior_covariance),
    )
    return _posterior(prior, _paired_moments(n, mean, covariance))


def _posterior(prior: BoundModel, moments: Moments | PairedMoments) -> Parameters:
    """Apply the model's own formula. The belief of each of these priors is a named triple."""
    loc, scale, df = cast(Parameters, prior.infer(moments).posterior)
    return loc, scale, df


def _moments(n: ArrayLike, mean: ArrayLike, variance: ArrayLike) -> Moments:
    as_floats = [jnp.asarray(argument, float) for argument in (n, mean, variance)]
    n, mean, variance = jnp.broadcast_arrays(*as_floats)
    squares = variance * jnp.maximum(n - 1, 0)
    return Moments(n=n, origin=mean, offset=jnp.zeros_like(mean), squares=squares)


def _paired_moments(n: ArrayLike, mean: ArrayLike, covariance: ArrayLike) -> PairedMoments:
    """Return the moments of n whole rounds, which make a single level of `PairedMoments`."""
    n, mean, covariance = (jnp.asarray(argument, float) for argument in (n, mean, covariance))
    return PairedMoments(
        origin=mean,
        depth=jnp.zeros(mean.size, int),
        counts=n[None],
        offsets=jnp.zeros_like(mean[None]),
        scatters=(n - 1) * covariance[None],
    )
