"""This module treats responses of 0 or 1 as rates, within the multivariate t belief.

Under the normal model, a response that has always been 0 would be taken as exactly 0. So a rate
gets a uniform prior, and hence a Beta posterior. Its t keeps its correlations and takes the Beta's
mean and variance, and a constraint's floor is moved so that the t reaches it with the Beta's own
probability.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logit, ndtri

from bayesrs.data.moments import Moments
from bayesrs.models.bernoulli.belief import BetaBelief
from bayesrs.models.bernoulli.law import BetaLaw
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.student_t import StudentT

# A smaller tail probability counts as zero, and its quantile is put out of reach.
_LEAST_TAIL = 1e-10
_OUT_OF_REACH = 1e100


def beta_mean_and_sd(moments: Moments, signs: AnyArray) -> tuple[Array, Array]:
    """Return the posterior mean and sd that each response would have as a rate.

    Under the uniform prior, a rate is Beta(a, n + 2 − a), where a is one more than the ones.
    """
    n = moments.n
    # When smaller is better, the mean is the rate of zeros less 1.
    low = jnp.minimum(signs, 0)
    a = 1 + n * jnp.clip(moments.mean - low, 0, 1)
    mean = low + a / (n + 2)
    sd = jnp.sqrt(a * (n + 2 - a) / (n + 3)) / (n + 2)
    return mean, sd


def beta_of(centres: AnyArray, df: AnyArray) -> BetaBelief:
    """Return the Beta laws with these means. Under the reference prior df = n − 1 = a + b − 3."""
    low = -1.0 * (centres < 0)
    return BetaBelief(a=(df + 3) * (centres - low), b=(df + 3) * (1 - centres + low), low=low)


def moved_floors(
    floors: AnyArray, *, centres: AnyArray, scales: AnyArray, df: AnyArray, is_rate: AnyArray
) -> Array:
    """Return floors that each rate's t reaches as often as its Beta reaches the true floors.

    The arguments cover the responses that have floors, with a row for each alternative. The
    floors of those that are not rates stay as they are.
    """
    unmoved = jnp.broadcast_to(floors, (len(floors), *centres.shape))

    def move() -> Array:
        beta = beta_of(jnp.where(is_rate, centres, 0.5), df)
        law = BetaLaw.of(jnp.ravel(beta.a), jnp.ravel(beta.b))
        log_odds = logit(jnp.clip(unmoved - beta.low, 0, 1)).reshape(len(unmoved), -1)
        chance_to_meet = 1 - law.cdf(log_odds).reshape(unmoved.shape)
        moved = centres - scales * _t_quantile(StudentT.with_df(df), chance_to_meet)
        return jnp.where(is_rate, moved, unmoved)

    return lax.cond(is_rate.any(), move, lambda: unmoved)


def _t_quantile(law: StudentT, p: Array) -> Array:
    """Return the t law's quantile at p.

    Newton's method runs in the deviate, in which the log of the tail is nearly a parabola.
    """
    tail = jnp.clip(jnp.minimum(p, 1 - p), _LEAST_TAIL, 0.5)

    def newton_step(_: Array, deviate: Array) -> Array:
        t, density = law.from_deviate(deviate)
        log_tail = law.log_tail(t)
        step = (log_tail - jnp.log(tail)) * jnp.exp(log_tail) / density
        return jnp.maximum(deviate + step, 0)

    deviate = lax.fori_loop(0, 5, newton_step, -ndtri(tail))
    magnitude, _ = law.from_deviate(deviate)
    return jnp.sign(p - 0.5) * jnp.where(tail > _LEAST_TAIL, magnitude, _OUT_OF_REACH)
