"""The shared parts of the procedures that run in rounds, each round on fresh replications."""

from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from bayesrs.data.moments import Moments
from bayesrs.procedures.classical.bound import BoundFrequentist
from bayesrs.procedures.classical.state import State

Plan = TypeVar("Plan")


class Round(NamedTuple, Generic[Plan]):
    """The round that is being played. `State.moments` then covers this round alone.

    Attributes:
        number: The first round is 0.
        earlier: The moments of all the rounds before.
        key: The run's random key.
        plan: What the procedure has settled for this round, such as who plays whom, or None.
    """

    number: Array
    earlier: Moments
    key: Array
    plan: Plan


def first_round(k: int, key: Array, plan: Plan) -> Round[Plan]:
    return Round(number=jnp.int64(0), earlier=Moments.empty(k), key=key, plan=plan)


class BoundInRounds(BoundFrequentist[Round[Plan]]):
    """This procedure runs in rounds. If cut short, it selects by the means over all rounds."""

    def _scores(self, state: State[Round[Plan]]) -> Array:
        return jnp.asarray(state.extra.earlier.merge(state.moments).mean)


def next_round(state: State[Round[Plan]], alive: Array) -> State[Round[Plan]]:
    """Return the state at the start of the next round, in which these alternatives play."""
    ended = state.extra
    following = ended._replace(number=ended.number + 1, earlier=ended.earlier.merge(state.moments))
    return state._replace(moments=Moments.empty(state.k), alive=alive, extra=following)


def with_plan(state: State[Round[Plan]], plan: Plan) -> State[Round[Plan]]:
    return state._replace(extra=state.extra._replace(plan=plan))


def random_places(state: State[Round[Plan]]) -> Array:
    """Return places that put the survivors first, in a random order that is new in each round."""
    key = jax.random.fold_in(state.extra.key, 1 + state.extra.number)
    return state.places_by(jax.random.uniform(key, state.alive.shape))
