"""The bases of the classical procedures as they run: constants for one problem, and steps."""

import abc
import dataclasses
import math
from typing import ClassVar, Literal

import jax.numpy as jnp
from jax import Array, lax

from bayesrs.data.moments import Moments
from bayesrs.models.bound import BoundModel
from bayesrs.models.correlated.moments import PairedMoments
from bayesrs.models.independent.priors import KnownVariance
from bayesrs.numerics import ties
from bayesrs.procedures.budget import budget_or_default
from bayesrs.procedures.classical.guarantees import HEURISTIC
from bayesrs.procedures.classical.settings import Frequentist
from bayesrs.procedures.classical.state import Extra, State
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.protocol import Choice, Procedure
from bayesrs.procedures.setting import Setting


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundFrequentist(Procedure[State[Extra]]):
    """A classical procedure bound to one problem. It selects the survivor that scores highest.

    A subclass declares each number that its steps use as a field. Its type argument is that of
    `State.extra`, which `_start_extra` makes.

    Attributes:
        settings: What the user wrote. It words the guarantee, and the steps cannot read it.
        n0: The replications of each alternative in the first stage.
        pairs_over: The rounds that `State.pairs` covers, if the procedure keeps it.
        default_budget: The budget if the user gives none and ties could keep the run going.
        largest_budget: The most that the procedure itself allows a run to spend.
    """

    settings: Frequentist
    delta: float
    n0: int = 1
    pairs_over: Literal["first stage", "all"] | None = None
    default_budget: float | None = None
    largest_budget: float | None = None

    traced: ClassVar[tuple[str, ...]] = ("n0",)
    _host_only = ("settings", "default_budget", "largest_budget")

    @property
    def separable(self) -> bool:  # type: ignore[override]
        """Whether `absorb_each` can replace `absorb`. A subclass with its own `absorb` says no."""
        return self.pairs_over is None

    @property
    def ending(self) -> str:  # type: ignore[override]
        return "finished" if self.settings.proved == HEURISTIC else "confident"

    @property
    def other_aim(self) -> str | None:  # type: ignore[override]
        return self.settings.other_aim

    @property
    def any_law(self) -> bool:  # type: ignore[override]
        return self.settings.any_law

    def guarantee(self, outcome: Outcome) -> str:
        return self.settings.guarantee(outcome)

    def objection(self, output: float) -> str | None:
        return self.settings.objection(output)

    def model(self, setting: Setting) -> BoundModel:
        if self.settings.known_variance is None:
            return super().model(setting)
        return KnownVariance(self.settings.variances_in(setting)).bind(setting)

    def first_stage(self, k: int) -> int:
        return k * max(self.n0, 1)

    def limit(self, k: int, budget: float | None) -> float | None:
        if self.largest_budget is not None:
            return min(self.largest_budget, budget or self.largest_budget)
        return self.default_budget if budget is None else budget

    # The steps, which are traced in JAX.

    def start(self, k: int, key: Array) -> State[Extra]:
        return State(
            moments=Moments.empty(k),
            alive=jnp.ones(k, bool),
            priority=ties.random_priority(k, key),
            extra=self._start_extra(k, key),
            pairs=None if self.pairs_over is None else PairedMoments.empty(k, 1),
        )

    @abc.abstractmethod
    def _start_extra(self, k: int, key: Array) -> Extra:
        """Return `State.extra` before any replication."""

    def absorb(self, state: State[Extra], values: Array, sampled: Array) -> State[Extra]:
        if state.pairs is not None:
            state = state._replace(pairs=self._pairs_after(state.pairs, values, sampled))
        return state._replace(moments=state.moments.add(values, sampled))

    def _pairs_after(self, pairs: PairedMoments, values: Array, sampled: Array) -> PairedMoments:
        def added() -> PairedMoments:
            # Survivors have been in every round, and the entries of the others are never read.
            return pairs.add(values, jnp.ones_like(sampled))

        if self.pairs_over == "all":
            return added()
        is_first_stage = (pairs.counts[0] < self.n0) & sampled.all()
        return lax.cond(is_first_stage, added, lambda: pairs)

    def absorb_each(self, state: State[Extra], entries: Entries) -> State[Extra]:
        (moments,) = entries.added_to(state.moments)
        return state._replace(moments=moments)

    def choose(self, state: State[Extra]) -> Choice:
        return Choice(state.best_of(self._scores(state), among=state.alive))

    def _scores(self, state: State[Extra]) -> Array:
        """Return what the alternatives are ranked by, which is usually their sample means."""
        return state.mean


class BoundSequential(BoundFrequentist[Extra]):
    """A fully sequential procedure takes a first stage, and then looks after every small batch."""

    def review(self, state: State[Extra]) -> tuple[State[Extra], Array]:
        has_started = (state.n >= jnp.maximum(self.n0, 1)).all()
        return lax.cond(has_started, self._look, lambda state: (state, jnp.bool_(False)), state)

    def request(self, state: State[Extra], room: Array) -> Array:
        due = jnp.maximum(self.n0 - state.n, 0)
        return jnp.where(due.any(), due, self._next_batch(state))

    @abc.abstractmethod
    def _look(self, state: State[Extra]) -> tuple[State[Extra], Array]:
        """Return what `review` does once the first stage is in."""

    def _next_batch(self, state: State[Extra]) -> Array:
        """Return the request once the first stage is in. By default it is one of each survivor."""
        return state.alive.astype(jnp.int64)


def budget_for_ties(setting: Setting, n0: int = 1) -> float | None:
    """Return the default budget of a procedure that tied means would keep going for ever."""
    round_cost = math.ceil(setting.round_cost)
    return budget_or_default(round_cost, n0 * round_cost, margin=0.0, budget=None)
