"""The conjugate updates, from each alternative's count, mean and sample variance."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesrs.data.moments import Moments
from bayesrs.models.bound import BoundModel
from bayesrs.models.correlated.models import KnownCovarianceModel, NormalWishartModel
from bayesrs.models.correlated.moments import PairedMoments
from bayesrs.models.independent.models import KnownVarianceModel, NormalGammaModel

Parameters = tuple[Array, Array, Array]


def _updated(kind: type[BoundModel], statistics: Any, **prior: Any) -> Any:
    """The models' own formulas, past their constructors, whose checks cannot be traced."""
    belief: Any = kind(**prior).infer(statistics).posterior
    return tuple(belief)


def _moments(n: Any, mean: Any, variance: Any) -> Moments:
    n, mean, variance = jnp.broadcast_arrays(*(jnp.asarray(a, float) for a in (n, mean, variance)))
    return Moments(n, mean, 0.0, variance * jnp.maximum(n - 1, 0))


def _rounds(n: Any, mean: Any, covariance: Any) -> PairedMoments:
    n, mean, covariance = (jnp.asarray(a, float) for a in (n, mean, covariance))
    depth, offsets = jnp.zeros(mean.size, int), jnp.zeros_like(mean[None])
    return PairedMoments(mean, depth, n[None], offsets, (n - 1) * covariance[None])


def normal_gamma_update(
    n: ArrayLike,
    mean: ArrayLike,
    variance: ArrayLike,
    prior_mean: ArrayLike = 0.0,
    count: ArrayLike = 0.0,
    shape: ArrayLike = -0.5,
    rate: ArrayLike = 0.0,
) -> Parameters:
    """(loc, scale, df) under `NormalGamma`; by default under the reference prior.

    `variance` has the divisor n − 1, and n need not be whole.
    """
    prior = {"mean": prior_mean, "count": count, "shape": shape, "rate": rate}
    return _updated(NormalGammaModel, _moments(n, mean, variance), **prior)


def known_variance_update(
    n: ArrayLike,
    mean: ArrayLike,
    variance: ArrayLike,
    prior_mean: ArrayLike = 0.0,
    prior_variance: ArrayLike = math.inf,
) -> Parameters:
    """(loc, scale, df) under `KnownVariance`; by default under the flat prior."""
    prior = {
        "variance": jnp.asarray(variance),
        "mean": prior_mean,
        "prior_variance": prior_variance,
    }
    return _updated(KnownVarianceModel, _moments(n, mean, variance), **prior)


def normal_wishart_update(
    n: ArrayLike,
    mean: ArrayLike,
    covariance: ArrayLike,
    prior_mean: ArrayLike = 0.0,
    count: ArrayLike = 0.0,
    df: ArrayLike | None = None,
    scatter: ArrayLike = 0.0,
) -> Parameters:
    """(loc, scale matrix, df) after n whole rounds under `NormalWishart`.

    `scatter` is a matrix, its diagonal, or a scalar. The defaults are the reference prior.
    """
    rounds = _rounds(n, mean, covariance)
    k, scatter = rounds.origin.size, jnp.asarray(scatter)
    return _updated(
        NormalWishartModel,
        rounds,
        mean=jnp.broadcast_to(prior_mean, k),
        count=count,
        df=k - 2 if df is None else df,
        scatter=scatter if scatter.ndim == 2 else scatter * jnp.eye(k),
    )


def known_covariance_update(
    n: ArrayLike,
    mean: ArrayLike,
    covariance: ArrayLike,
    prior_mean: ArrayLike = 0.0,
    prior_covariance: ArrayLike | None = None,
) -> Parameters:
    """(loc, scale matrix, df) after n whole rounds under `KnownCovariance`; None is flat."""
    prior = {"mean": prior_mean, "prior_covariance": prior_covariance}
    rounds = _rounds(n, mean, covariance)
    return _updated(KnownCovarianceModel, rounds, covariance=jnp.asarray(covariance), **prior)
