"""The explore-first greedy procedure."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _fields
from bayesrs.numerics import ties
from bayesrs.procedures.classical.base import FixedBudget, State
from bayesrs.procedures.classical.rounds import InRounds, Round, places
from bayesrs.procedures.setting import Setting

_EXPLORED_SHARE = 0.8


@dataclasses.dataclass(frozen=True)
class ExploreFirstGreedy(InRounds, FixedBudget):
    """Li, Fan and Hong (2025): n0 of each, then always the best mean. It proves no confidence.

    If the budget grows in proportion to k and the best keeps its lead, its PCS stays above zero.

    Args:
        budget: The replications to spend in all.
        n0: First replications of each alternative; by default four fifths of the budget.
        batch: How many of the best means to sample at a step. A step costs O(k), so raise it when
            there are thousands.
        seeding: For their EFG+, replications of each that rank the alternatives and are then
            set aside.
        groups: The ranking is cut into this many groups, each twice as large as the one before and
            explored half as much.
        delta: Used only in reporting whether the selection's mean is good.
    """

    n0: Any = _fields.whole(None, least=1)
    batch: int = _fields.whole(1, least=1)
    seeding: int = _fields.whole(0, least=0)
    groups: int = _fields.whole(1, least=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if bool(self.seeding) != (self.groups > 1):
            raise ValueError("seeding and groups go together: give both, with groups at least 2")

    def _constants(self, setting: Setting) -> dict[str, Any]:
        k, left, parts = setting.k, self.budget - setting.k * self.seeding, 2**self.groups - 1
        if parts > k:
            raise ValueError(f"{self.groups} groups need {parts:,} alternatives, not {k:,}")
        n0 = self.n0 or max(int(_EXPLORED_SHARE * left / k), 1)
        group = np.log2(1 + np.arange(1, k + 1) * parts / k)
        sizes = n0 * parts // (self.groups * 2 ** (np.ceil(group - 1e-12).astype(np.int64) - 1))
        sizes = np.maximum(sizes, 1)
        if sizes.sum() > left:
            raise ValueError(
                f"a budget of {self.budget:,} does not cover the exploration, which takes "
                f"{sizes.sum() + k * self.seeding:,} replications; raise the budget or lower n0"
            )
        return {"n0": n0, "sizes": sizes}

    def first_stage(self, k: int) -> int:
        return k * (self.seeding or self.n0)

    def _own_start(self, k: int, key: Array) -> Round:
        """Its draw is the replications that each is owed in this round."""
        return super()._own_start(k, key)._replace(draw=jnp.full(k, self.seeding or self.n0))

    def _scores(self, state: State) -> Array:
        return jnp.where(state.moments.n > 0, state.moments.mean, state.own.earlier.mean)

    def _left(self, state: State) -> Array:
        return self.budget - state.own.earlier.n.sum() - state.moments.n.sum()

    def _seeded(self, state: State) -> State:
        owed = self.sizes[places(state.moments.mean, state)]
        state = self._next_round(state, state.alive)
        return state._replace(own=state.own._replace(draw=owed))

    def review(self, state: State) -> tuple[State, Array]:
        if self.seeding:
            ranked = (state.own.number == 0) & (state.moments.n >= self.seeding).all()
            state = lax.cond(ranked, self._seeded, lambda state: state, state)
        return state, self._left(state) <= 0

    def request(self, state: State, room: Array) -> Array:
        mean, owed = state.moments.mean, jnp.maximum(state.own.draw - state.moments.n, 0)
        if self.batch == 1:
            best = jnp.arange(mean.size) == ties.argmax(mean, state.priority)
        else:
            best = places(mean, state) < jnp.minimum(self.batch, self._left(state))
        return jnp.where(owed.any(), owed, best)
