"""A user's criterion, with what the library needs derived from its four methods."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from bayesrs import _checks
from bayesrs.criteria.bound import BoundCriterion, require_one_delta, shortfall
from bayesrs.criteria.comparisons import Comparisons
from bayesrs.criteria.criterion import Criterion, Margins
from bayesrs.criteria.delta import BoundDelta, FixedDelta, Relative
from bayesrs.criteria.events import Event
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace
from bayesrs.numerics.compilation import our_settings
from bayesrs.numerics.pytree import replaced


@dataclasses.dataclass(frozen=True, eq=False)
class UserCriterion(BoundCriterion):
    """It wraps the user's object, so that no name of theirs can clash with one of ours."""

    criterion: Criterion
    top: int = 1
    delta: FixedDelta = 0.0

    @property
    def _with_our_delta(self) -> Criterion:
        return replaced(self.criterion, delta=self.delta)

    @property
    def _class_name(self) -> str:
        return type(self.criterion).__name__

    def candidate(self, belief: Margins) -> AnyArray:
        with our_settings():
            return self._with_our_delta.candidate(belief)

    def is_good(self, chosen: AnyArray, means: AnyArray) -> AnyArray:
        with our_settings():
            verdict = jnp.asarray(self._with_our_delta.is_good(chosen, means))
        if verdict.shape != () or verdict.dtype != bool:
            raise ValueError(f"{self._class_name}.is_good must give one boolean")
        return verdict

    def comparisons(self, chosen: AnyArray, belief: Margins) -> Comparisons:
        with our_settings():
            return self._with_our_delta.comparisons(chosen, belief)

    def claim(self, name: str) -> str:
        return self._with_our_delta.claim(name)

    @property
    def name_in_errors(self) -> str:
        return "a criterion"

    @property
    def other_responses(self) -> tuple[tuple[str, float], ...]:
        goals = self.criterion.responses
        return tuple((name, _checks.sign_of(goal)) for name, goal in goals.items())

    def with_delta(self, delta: BoundDelta, top: int | None = None) -> Self:
        require_one_delta(delta)
        name = self._class_name
        if isinstance(delta, Relative):
            raise ValueError(f"the criterion {name} takes no relative delta; give a number")
        if top not in (None, 1, self.top):
            raise ValueError(f"the criterion {name} selects {self.top}, so top cannot be {top}")
        return replaced(self, delta=delta)

    def selection(
        self,
        belief: Margins,
        priority: AnyArray | float = 0.0,
        *,
        careful: AnyArray | bool = False,
        may_be_empty: bool = True,
    ) -> AnyArray:
        with our_settings():
            chosen = namespace(belief.loc).asarray(self.candidate(belief)).ravel()
        if chosen.size != self.top or chosen.dtype.kind not in "iu":
            raise ValueError(
                f"{self._class_name}.candidate must give top = {self.top} whole indices, got "
                f"{chosen.size} of type {chosen.dtype}"
            )
        return chosen.astype(np.int64)

    def good_event(self, chosen: AnyArray, strictly: bool = False) -> Event:
        return UserGood(self, chosen)

    def each_is_good(self, draws: AnyArray) -> AnyArray:
        def is_good_alone(index: jax.Array) -> AnyArray:
            return UserGood(self, index[None]).holds(draws)

        with our_settings():
            verdicts = jax.vmap(is_good_alone)(jnp.arange(len(draws)))
            return namespace(draws).asarray(verdicts)

    def judge_runs(self, chosen: Integers, means: Floats) -> dict[str, AnyArray]:
        with our_settings():
            good = jax.vmap(self.is_good)(chosen, means)
            correct = jax.vmap(self.with_delta(0.0).is_good)(chosen, means)
        objective = means.reshape(*means.shape[:2], -1)[..., 0]
        loss = shortfall(objective, objective, chosen)
        return {"good": np.asarray(good), "correct": np.asarray(correct), "loss": loss}

    def claim_in_words(self, name: str, count: int, proved: bool = False) -> str:
        claim = self.claim(name if count else "nothing")
        return f"it is proved that {claim}" if proved else claim


@dataclasses.dataclass(frozen=True)
class UserGood(Event):
    """The event that a selection is good by a user's criterion."""

    criterion: UserCriterion
    chosen: AnyArray

    def holds(self, draws: AnyArray) -> AnyArray:
        with our_settings():
            verdicts = jax.vmap(self.criterion.is_good, (None, 1))(self.chosen, draws)
        return namespace(draws).asarray(verdicts)
