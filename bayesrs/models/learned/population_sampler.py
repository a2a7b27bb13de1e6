"""Importance sampling of the population's hyperparameters."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs.models.learned.hierarchy import (
    Conditional,
    Population,
    StandardisedData,
    log_hyperprior,
)
from bayesrs.models.learned.proposal import DIMENSIONS, Proposal

# So many means are handled at a time, so that the working set stays in cache.
_MEANS_PER_BATCH = 2048

_Result = TypeVar("_Result")


def map_conditionals(
    function: Callable[[Conditional, Array], _Result],
    data: StandardisedData,
    populations: Population,
    uniforms: Array,
) -> _Result:
    """Return `function(conditional, row of uniforms)` for each population, stacked.

    The number of populations is a power of two, so that the batches divide it.
    """

    def of_population(point: tuple[Population, Array]) -> _Result:
        population, row = point
        return function(Conditional.given(data, population), row)

    fitting_in_cache = _MEANS_PER_BATCH // data.n.size
    batch_size = 2 ** max(fitting_in_cache.bit_length() - 1, 0)
    return lax.map(of_population, (populations, uniforms), batch_size=batch_size)


def draw_populations(
    data: StandardisedData, proposal: Proposal, uniforms: Array
) -> tuple[Population, Array]:
    """Return a population for each column of uniforms, and the cheap part of its log weight.

    That part lacks only the likelihood of the sample means.
    """

    def draw(column: Array) -> tuple[Population, Array]:
        drawn, density = proposal.draw(column)
        # Beyond these limits float32 would overflow, and the posterior has no mass.
        population = drawn._replace(
            centre=jnp.clip(drawn.centre, -1e15, 1e15),
            log_spread=jnp.clip(drawn.log_spread, -35, 35),
            log_noise=jnp.clip(drawn.log_noise, -35, 60),
        )
        is_unclipped = jnp.equal(_continuous_part(population), _continuous_part(drawn)).all()

        log_likelihood = data.log_likelihood_of_noise(population.log_noise, population.df_index)
        log_target = log_likelihood + log_hyperprior(population)
        log_weight = log_target - jnp.log(density) - proposal.log_mean_weight
        return population, jnp.where(is_unclipped & (density > 0), log_weight, -jnp.inf)

    return jax.vmap(draw, in_axes=1)(uniforms)


def _continuous_part(population: Population) -> Array:
    return jnp.stack([population.centre, population.log_spread, population.log_noise])


def over_populations(
    function: Callable[[Conditional, Array], _Result],
    data: StandardisedData,
    proposal: Proposal,
    uniforms: Array,
) -> tuple[_Result, Array]:
    """Return `function(conditional, further uniforms)` for each column, and the columns' weights.

    The first `DIMENSIONS` rows of the uniforms give the populations.
    """
    populations, log_weights = draw_populations(data, proposal, uniforms)

    def with_likelihood(conditional: Conditional, further: Array) -> tuple[_Result, Array]:
        return function(conditional, further), conditional.log_likelihood

    further_uniforms = uniforms[DIMENSIONS:].T
    values, log_likelihoods = map_conditionals(with_likelihood, data, populations, further_uniforms)
    return values, jnp.exp(jnp.clip(log_weights + log_likelihoods, -600, 600))
