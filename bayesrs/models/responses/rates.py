"""Responses of 0 or 1. Under the normal law, one that has always been 0 would be known to be.

Such a response gets a uniform prior. Its t keeps its correlations and takes the Beta's mean and
variance, and a floor is moved so that the t reaches it with the Beta's own probability.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logit, ndtri

from bayesrs.data.moments import Moments
from bayesrs.models.bernoulli.belief import BetaBelief
from bayesrs.models.bernoulli.law import BetaLaw
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.student_t import StudentT

_SURE, _FAR = 1e-10, 1e100


def as_rates(belief: Any, moments: Moments, signs: Array) -> Any:
    binary = moments.are_binary(signs).all(axis=0)
    # When smaller is better, the mean is the rate of zeros less 1.
    low, n = jnp.minimum(signs, 0), moments.n
    a = 1 + n * jnp.clip(moments.mean - low, 0, 1)
    scales = jnp.where(binary, jnp.sqrt(a * (n + 2 - a) / (n + 3)) / (n + 2), belief.scales)
    scales = scales.reshape(len(belief.matrices), -1, 1)
    correlations = jnp.where(jnp.eye(scales.shape[1]), 1.0, belief.correlations)
    return belief._replace(
        centres=jnp.where(binary, low + a / (n + 2), belief.centres),
        matrices=jnp.where(binary.any(), correlations * scales * scales.mT, belief.matrices),
        rates=binary,
    )


def beta_of(centres: AnyArray, df: AnyArray) -> BetaBelief:
    """Under the reference prior, df is one less than the count."""
    low = -1.0 * (centres < 0)
    return BetaBelief((df + 3) * (centres - low), (df + 3) * (1 - centres + low), low)


def _quantile(law: StudentT, p: Array) -> Array:
    """By Newton's method in the deviate, in which the log of the tail is nearly a parabola."""
    tail = jnp.clip(jnp.minimum(p, 1 - p), _SURE, 0.5)

    def improve(_: Array, w: Array) -> Array:
        t, density = law.from_deviate(w)
        log_tail = law.log_tail(t)
        return jnp.maximum(w + (log_tail - jnp.log(tail)) * jnp.exp(log_tail) / density, 0)

    size = law.from_deviate(lax.fori_loop(0, 5, improve, -ndtri(tail)))[0]
    return jnp.sign(p - 0.5) * jnp.where(tail > _SURE, size, _FAR)


def moved_floors(belief: Any, floors: Array) -> Array:
    centres, scales, df = belief.centres[:, 1:], belief.scales[:, 1:], belief.df[:, None]
    rates, floors = belief.rates[1:], jnp.broadcast_to(floors, (len(floors), *centres.shape))

    def moved() -> Array:
        a, b, low = beta_of(jnp.where(rates, centres, 0.5), df)
        odds = logit(jnp.clip(floors - low, 0, 1)).reshape(len(floors), -1)
        meets = 1 - BetaLaw.of(a.ravel(), b.ravel()).cdf(odds).reshape(floors.shape)
        return jnp.where(rates, centres - scales * _quantile(StudentT.with_df(df), meets), floors)

    return lax.cond(rates.any(), moved, lambda: floors)
