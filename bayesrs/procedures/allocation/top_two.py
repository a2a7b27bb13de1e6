"""Rules that name a leader, and most of them a challenger, and toss a coin between the two."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesrs import _checks, _fields
from bayesrs.models.independent.pairwise import welch_difference
from bayesrs.numerics.student_t import StudentT
from bayesrs.procedures.allocation.balancing import WithSlack
from bayesrs.procedures.allocation.rule import (
    LEAST_DF_FOR_LOSS,
    AtRandom,
    ForTheBest,
    OneAtATime,
    one_by_one,
)
from bayesrs.procedures.situation import Situation

_MOST_REDRAWS = 32


def winner_of_a_draw(situation: Situation, key: Array) -> Array:
    """A belief whose exact draws are dear offers rough ones."""
    draw = situation.posterior.rough_draw
    return situation.argmax(draw(key, 1)[0])


@dataclasses.dataclass(frozen=True)
class Thompson(AtRandom):
    """Sample each alternative with its posterior probability of being the best."""

    def allocate(self, situation: Situation) -> Array:
        return one_by_one(lambda key: winner_of_a_draw(situation, key), situation)


def _share(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        return _checks.one_of(f"{name}, if it is not a number,", value, ("adaptive",))
    return _checks.probability(name, value)


@dataclasses.dataclass(frozen=True)
class _TopTwo(ForTheBest):
    beta: float | str = _fields.checked(_share, 0.5)

    def _toss(self, situation: Situation, leader: Array, challenger: Array, key: Array) -> Array:
        beta = self.beta
        if isinstance(beta, str):
            worth = situation.scale**2 / situation.cost
            own, other = worth[leader], worth[challenger]
            return jnp.where(jax.random.uniform(key) * (own + other) < own, leader, challenger)
        return jnp.where(jax.random.uniform(key) < beta, leader, challenger)


@dataclasses.dataclass(frozen=True)
class TopTwoThompson(_TopTwo, AtRandom):
    """Russo's (2016) rule: the leader wins a posterior draw, the challenger the next it loses.

    After 32 redraws the challenger is the rival with the smallest (d_j + δ)/√(v_b + v_j).

    Args:
        beta: The probability of sampling the leader, or "adaptive" for its share of the two
            posterior variances.
    """

    def allocate(self, situation: Situation) -> Array:
        return one_by_one(lambda key: self._next(situation, key), situation)

    def _next(self, situation: Situation, key: Array) -> Array:
        def winner(number: Array | int) -> Array:
            return winner_of_a_draw(situation, jax.random.fold_in(key, number))

        leader = winner(0)
        _, challenger = lax.while_loop(
            lambda carry: (carry[1] == leader) & (carry[0] <= _MOST_REDRAWS),
            lambda carry: (carry[0] + 1, winner(carry[0])),
            (jnp.int64(1), leader),
        )
        margin = situation.loc[leader] - situation.loc + situation.delta
        z = margin / jnp.hypot(situation.scale, situation.scale[leader])
        nearest = situation.argmax(jnp.where(situation.is_index(leader), -jnp.inf, -z))
        challenger = jnp.where(challenger == leader, nearest, challenger)
        return self._toss(situation, leader, challenger, jax.random.fold_in(key, _MOST_REDRAWS + 1))


@dataclasses.dataclass(frozen=True)
class TopTwoExpectedImprovement(_TopTwo, AtRandom, OneAtATime):
    """The rule of Qin, Klabjan and Russo (2017), with the posteriors' own t tails.

    The leader has the largest expected improvement on the best mean, and the challenger the
    largest expected improvement on the leader. With known variances it is their rule. Normal tails
    with estimated ones would starve the very rivals that keep the exact PGS down. `beta` is as for
    `TopTwoThompson`.
    """

    def _next(self, situation: Situation) -> Array:
        loc, scale, df = situation.loc, situation.scale, situation.df
        leader = situation.argmax(_log_improvement(-situation.gap, scale, df))
        difference = welch_difference(scale, df, scale[leader], df[leader])
        over_leader = _log_improvement(loc - loc[leader], *difference)
        challenger = situation.argmax(jnp.where(situation.is_index(leader), -jnp.inf, over_leader))
        return self._toss(situation, leader, challenger, situation.key)


@dataclasses.dataclass(frozen=True)
class TopTwoEmpiricalBest(WithSlack, _TopTwo, OneAtATime):
    """Jourdan, Degenne and Kaufmann's (2023) EB-TC: the best mean, or the rival of smallest z.

    It tosses a coin where the paper tracks the shares, as `classical.EBTC` does. `beta` is as for
    `TopTwoThompson`, and `delta` as for `BOLD`.
    """

    beta: float | str = _fields.checked(_share, "adaptive")

    def _next(self, situation: Situation) -> Array:
        challenger = situation.argmax(-self._behind(situation)[0])
        return self._toss(situation, situation.leader, challenger, situation.key)


def _log_improvement(mean: Array, scale: Array, df: Array) -> Array:
    """log E(X)⁺ for Student t X."""
    loss = StudentT.with_df(jnp.maximum(df, LEAST_DF_FOR_LOSS)).log_loss(jnp.abs(mean) / scale)
    below = jnp.where(scale > 0, jnp.log(scale) + loss, -jnp.inf)
    return jnp.where(mean > 0, jnp.log(mean + jnp.exp(below)), below)
