"""Thompson sampling, and the rules that toss a coin between a leader and a challenger."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs import _checks, _fields
from bayesrs.models.independent.pairwise import welch_difference
from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.bases import AtRandom, ForTheBest, OneAtATime, WithSlack
from bayesrs.procedures.allocation.batches import by_independent_draws
from bayesrs.procedures.allocation.rule import LEAST_DF_FOR_LOSS
from bayesrs.procedures.situation import Situation

_MOST_REDRAWS = 32


def _winner_of_a_draw(situation: Situation, key: Array) -> Array:
    """Return the best in one posterior draw, which is a rough one if exact ones are costly."""
    means = situation.posterior.rough_draw(key, 1)[0]
    return situation.argmax(means)


def _highest_but_leader(situation: Situation, scores: Array, leader: Array) -> Array:
    return situation.argmax(jnp.where(situation.is_index(leader), -jnp.inf, scores))


@dataclasses.dataclass(frozen=True)
class Thompson(AtRandom):
    """Sample each alternative with its posterior probability of being the best.

    Each replication goes to argmax μ_i, for a new draw μ of the means from the posterior.
    """

    def allocate(self, situation: Situation) -> Array:
        return by_independent_draws(lambda key: _winner_of_a_draw(situation, key), situation)


def _checked_beta(name: str, value: object) -> float | str:
    if isinstance(value, str):
        return _checks.one_of(f"{name}, if it is not a number,", value, ("adaptive",))
    return _checks.probability(name, value)


@dataclasses.dataclass(frozen=True)
class _TopTwo(ForTheBest):
    """This rule samples its leader with probability `beta`, and otherwise its challenger."""

    beta: float | str = _fields.checked(_checked_beta, 0.5)

    def _toss(self, situation: Situation, leader: Array, challenger: Array, key: Array) -> Array:
        uniform = jax.random.uniform(key)
        if isinstance(self.beta, str):
            variance_per_cost = situation.scale**2 / situation.cost
            of_both = variance_per_cost[leader] + variance_per_cost[challenger]
            takes_leader = uniform * of_both < variance_per_cost[leader]
        else:
            takes_leader = uniform < self.beta
        return jnp.where(takes_leader, leader, challenger)


@dataclasses.dataclass(frozen=True)
class TopTwoThompson(_TopTwo, AtRandom):
    """Sample a leader or a challenger that come from posterior draws, after Russo (2016).

    The leader is the winner of one draw, and the challenger is the winner of the next draw that
    the leader loses. After 32 redraws the challenger is the rival j with the smallest
    (d_j + δ)/√(v_b + v_j), where d_j is its gap to the leader b, and v are posterior variances.

    Args:
        beta: The probability of sampling the leader, or "adaptive" for its share of the two
            posterior variances.
    """

    def allocate(self, situation: Situation) -> Array:
        return by_independent_draws(lambda key: self._draw_index(situation, key), situation)

    def _draw_index(self, situation: Situation, key: Array) -> Array:
        def winner_of_draw(number: Array | int) -> Array:
            return _winner_of_a_draw(situation, jax.random.fold_in(key, number))

        leader = winner_of_draw(0)

        def needs_redraw(search: tuple[Array, Array]) -> Array:
            number, winner = search
            return (winner == leader) & (number <= _MOST_REDRAWS)

        def redraw(search: tuple[Array, Array]) -> tuple[Array, Array]:
            number, _ = search
            return number + 1, winner_of_draw(number)

        _, winner = lax.while_loop(needs_redraw, redraw, (jnp.int64(1), leader))
        margin = situation.loc[leader] - situation.loc + situation.delta
        z = margin / jnp.hypot(situation.scale, situation.scale[leader])
        nearest_rival = _highest_but_leader(situation, -z, leader)
        challenger = jnp.where(winner == leader, nearest_rival, winner)
        coin_key = jax.random.fold_in(key, _MOST_REDRAWS + 1)
        return self._toss(situation, leader, challenger, coin_key)


@dataclasses.dataclass(frozen=True)
class TopTwoExpectedImprovement(_TopTwo, AtRandom, OneAtATime):
    """Sample by the rule of Qin, Klabjan and Russo (2017), with the posteriors' own t tails.

    The leader b has the largest E(μ_i − m)⁺, where m is the largest posterior mean, and the
    challenger has the largest E(μ_i − μ_b)⁺. With known variances it is their rule. Normal tails
    with estimated ones would starve the very rivals that keep the exact PGS down. `beta` is as for
    `TopTwoThompson`.
    """

    def _next_index(self, situation: Situation) -> Array:
        loc = situation.loc
        scale = situation.scale
        df = situation.df
        leader = situation.argmax(_log_improvement(-situation.gap, scale, df))
        pair_scale, pair_df = welch_difference(scale, df, scale[leader], df[leader])
        over_leader = _log_improvement(loc - loc[leader], pair_scale, pair_df)
        challenger = _highest_but_leader(situation, over_leader, leader)
        return self._toss(situation, leader, challenger, situation.key)


@dataclasses.dataclass(frozen=True)
class TopTwoEmpiricalBest(WithSlack, _TopTwo, OneAtATime):
    """Sample the best mean or its nearest rival: Jourdan, Degenne and Kaufmann's (2023) EB-TC.

    The challenger has the smallest z, as `BOLD` defines it. The rule tosses a coin where the paper
    tracks the shares, as `classical.EBTC` does. `beta` is as for `TopTwoThompson`, and `delta` as
    for `BOLD`.
    """

    beta: float | str = _fields.checked(_checked_beta, "adaptive")

    def _next_index(self, situation: Situation) -> Array:
        z, _ = self._standardised_gaps(situation)
        challenger = situation.argmax(-z)
        return self._toss(situation, situation.leader, challenger, situation.key)


def _log_improvement(mean: Array, scale: Array, df: Array) -> Array:
    """Return log E(X)⁺ for a Student t variable X, from E(X)⁺ = mean⁺ + scale Ψ(|mean|/scale)."""
    law = StudentT.with_df(jnp.maximum(df, LEAST_DF_FOR_LOSS))
    log_loss = law.log_loss(jnp.abs(mean) / scale)
    log_tail_term = jnp.where(scale > 0, jnp.log(scale) + log_loss, -jnp.inf)
    return jnp.where(mean > 0, jnp.log(mean + jnp.exp(log_tail_term)), log_tail_term)
