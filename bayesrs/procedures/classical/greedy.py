"""The explore-first greedy procedure."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _fields
from bayesrs.numerics.arrays import AnyArray, Integers
from bayesrs.procedures.classical.rounds import (
    BoundInRounds,
    Round,
    first_round,
    next_round,
    with_plan,
)
from bayesrs.procedures.classical.settings import FixedBudget
from bayesrs.procedures.classical.state import State
from bayesrs.procedures.setting import Setting

_EXPLORED_SHARE = 0.8

_State = State[Round[Array]]


@dataclasses.dataclass(frozen=True)
class ExploreFirstGreedy(FixedBudget):
    """Li, Fan and Hong's (2025) procedure takes n0 of each, and then always samples the best mean.

    It proves no confidence. If the budget grows in proportion to k and the best keeps its lead, its
    PCS stays above zero.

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

    n0: int | None = _fields.whole(None, least=1)
    batch: int = _fields.whole(1, least=1)
    seeding: int = _fields.whole(0, least=0)
    groups: int = _fields.whole(1, least=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.seeding > 0) != (self.groups > 1):
            raise ValueError("seeding and groups go together: give both, with groups at least 2")

    def _bound_to(self, setting: Setting) -> "BoundExploreFirstGreedy":
        k = setting.k
        for_seeding = k * self.seeding
        after_seeding = self.budget - for_seeding
        n0 = self.n0 or max(int(_EXPLORED_SHARE * after_seeding / k), 1)
        sizes = self._exploration_sizes(k, n0)
        if sizes.sum() > after_seeding:
            raise ValueError(
                f"a budget of {self.budget:,} does not cover the exploration, which takes "
                f"{sizes.sum() + for_seeding:,} replications; raise the budget or lower n0"
            )
        return BoundExploreFirstGreedy(
            settings=self,
            delta=self.delta,
            n0=self.seeding or n0,
            largest_budget=self.budget,
            budget=self.budget,
            batch=self.batch,
            sizes=sizes if self.seeding else None,
        )

    def _exploration_sizes(self, k: int, n0: int) -> Integers:
        """Return the replications for each place in the ranking, which average about n0.

        Of G groups, group g = 0, 1, … has the share 2^g/(2^G − 1) of the places, and each of those
        gets n0 (2^G − 1)/(G 2^g) replications.
        """
        parts = 2**self.groups - 1
        if parts > k:
            raise ValueError(f"{self.groups} groups need {parts:,} alternatives, not {k:,}")
        groups_filled = np.log2(1 + np.arange(1, k + 1) * parts / k)
        group = np.ceil(groups_filled - 1e-12).astype(np.int64) - 1
        return np.maximum(n0 * parts // (self.groups * 2**group), 1)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundExploreFirstGreedy(BoundInRounds[Array]):
    """A round's plan is the replications that each alternative needs before the greedy phase.

    With seeding, round 0 takes n0 of each to rank them, and round 1 explores and is greedy.
    Without, round 0 is the whole run.

    Attributes:
        sizes: With seeding, the replications that explore each place in the ranking.
    """

    budget: int
    batch: int
    sizes: AnyArray | None

    traced = ("n0", "budget")

    def _start_extra(self, k: int, key: Array) -> Round[Array]:
        return first_round(k, key, plan=jnp.full(k, self.n0, jnp.int64))

    def _scores(self, state: _State) -> Array:
        # The seeding's means count only for those that have not been run since.
        return jnp.where(state.n > 0, state.mean, state.extra.earlier.mean)

    def _budget_left(self, state: _State) -> Array:
        return self.budget - state.extra.earlier.n.sum() - state.n.sum()

    def _end_seeding(self, state: _State) -> _State:
        plan = jnp.asarray(self.sizes)[state.places_by(state.mean)]
        return with_plan(next_round(state, state.alive), plan)

    def review(self, state: _State) -> tuple[_State, Array]:
        if self.sizes is not None:
            is_seeding_over = (state.extra.number == 0) & (state.n >= self.n0).all()
            state = lax.cond(is_seeding_over, self._end_seeding, lambda state: state, state)
        return state, self._budget_left(state) <= 0

    def request(self, state: _State, room: Array) -> Array:
        due = jnp.maximum(state.extra.plan - state.n, 0)
        if self.batch == 1:
            # This spares a sort.
            is_leading = state.only(state.best_of(state.mean))
        else:
            batch = jnp.minimum(self.batch, self._budget_left(state))
            is_leading = state.places_by(state.mean) < batch
        return jnp.where(due.any(), due, is_leading)
