"""PGS by posterior simulation."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlogy
from jax.typing import ArrayLike

from bayesrs.models.joint import Joint, Nested
from bayesrs.models.marginals import Marginals
from bayesrs.numerics.student_t import from_uniforms
from bayesrs.posterior import correlated_pgs
from bayesrs.posterior.differences import twin_credit
from bayesrs.posterior.goodness import point_mass_credit

_VALUES_PER_CHUNK = 16_384


def draw(marginals: Marginals, key: Array, draws: int) -> Array:
    """Posterior draws, a row each, less the largest posterior mean."""
    radial, angular = jax.random.uniform(key, (2, draws, marginals.loc.size))
    t = from_uniforms(radial, angular, marginals.df)
    return marginals.loc - marginals.loc.max() + marginals.scale * t


def _correlated_draws(belief: Joint | Nested) -> Callable[[Array, int], Array]:
    def rows(key: Array, draws: int) -> Array:
        key, chi_key = jax.random.split(key)

        def chi_of(uniforms: Array, df: Array, level: ArrayLike) -> tuple[Array, Array]:
            df = jnp.minimum(df, 1e12)
            squares = jax.random.chisquare(jax.random.fold_in(chi_key, level), df, (draws,))
            return jnp.sqrt(squares / df), jnp.ones(draws)

        uniforms = jax.random.uniform(key, (correlated_pgs.dimensions(belief), draws))
        return sample(uniforms, chi_of)[0].T

    sample = correlated_pgs.sampler(belief)
    return rows


def estimate_pgs(
    belief: Marginals | Joint | Nested, delta: ArrayLike, draws: ArrayLike, key: Array
) -> Array:
    """The share of `draws` posterior draws in which each alternative is good."""
    k = belief.loc.size
    rows = max(16, min(1024, _VALUES_PER_CHUNK // k))
    sample: Callable[[Array, int], Array]
    if isinstance(belief, Marginals):
        sample, credit = functools.partial(draw, belief), point_mass_credit(belief, delta)
    else:
        sample, credit = _correlated_draws(belief), twin_credit(belief, delta)

    def add_chunk(chunk: Array, hits: Array) -> Array:
        means = sample(jax.random.fold_in(key, chunk), rows)
        wanted = chunk * rows + jnp.arange(rows) < draws
        good = means + delta >= means.max(axis=1, keepdims=True)
        return hits + (good & wanted[:, None]).sum(axis=0)

    hits = lax.fori_loop(0, -(-jnp.asarray(draws) // rows), add_chunk, jnp.zeros(k, jnp.int64))
    return credit * hits / draws


def lower_confidence_limit(estimate: Array, draws: ArrayLike, log_risk: ArrayLike) -> Array:
    """A limit that exceeds a binomial proportion with probability at most exp(log_risk).

    It is Chernoff's: the smallest p with draws × KL(estimate, p) ≤ −log_risk.
    """

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        p = (low + high) / 2
        divergence = xlogy(estimate, estimate / p) + xlogy(1 - estimate, (1 - estimate) / (1 - p))
        excluded = draws * divergence > jnp.negative(log_risk)
        return jnp.where(excluded, p, low), jnp.where(excluded, high, p)

    return lax.fori_loop(0, 40, halve, (jnp.zeros_like(estimate), estimate))[0]
