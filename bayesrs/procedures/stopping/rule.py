"""The stopping rule's interface."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from jax import Array, lax

from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.events import EachGood, Event
from bayesrs.models.choosing import choose
from bayesrs.models.probability import ceiling, certified
from bayesrs.numerics.pytree import Pytree
from bayesrs.procedures.protocol import Choice, Outcome, choice_of, pgs_claim
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.search import highest
from bayesrs.procedures.user_code import call_rule

# How many alternatives `choose` tries for the highest value; see `highest`.
PATIENCE = 64


def ceilings(situation: Situation) -> Array:
    """Cheap upper bounds on every PGS."""
    return ceiling(situation.posterior, EachGood(situation._criterion, np.arange(situation.n.size)))


def decide(
    situation: Situation, patience: int, likeliest: Callable[[Any], Any] | None = None
) -> Choice:
    """With a `patience` of zero the value need only be on the right side of the confidence.

    `likeliest` is for a rule that goes by something other than the exact PGS; see `choose`.
    """
    belief, criterion, confidence = situation.posterior, situation._criterion, situation.confidence

    def chance(event: Event, may_skip: bool) -> Array:
        exact = functools.partial(certified, belief, event, confidence, may_skip or patience > 0)
        if patience and not may_skip:
            return exact()
        return lax.cond((ceiling(belief, event) >= confidence).all(), exact, lambda: 0.0)

    def pgs(index: Array) -> Array:
        return certified(belief, EachGood(criterion, index[None]), confidence, patience > 0)

    def by_pgs(allowed: Any) -> Choice:
        return highest(pgs, ceilings(situation), situation, patience, allowed)

    asked = chance, likeliest or by_pgs, situation.priority, situation.careful
    return choice_of(*choose(belief, criterion, confidence, *asked))


class StoppingRule(Pytree, abc.ABC):
    """Base of stopping rules. A plain function like `finished` serves as a rule too."""

    quantity: ClassVar[str] = "pgs"
    """The name of `choose`'s value in a run's history."""

    needs_of_belief: ClassVar[str] = ""
    """What it needs that some beliefs lack, so that they can refuse it before a run."""

    @abc.abstractmethod
    def finished(self, situation: Situation) -> Array:
        """Whether to stop now."""

    def choose(self, situation: Situation) -> Choice:
        """The alternative to select; by default the one with the highest PGS.

        If a budget or the time ends the run first, it is the best mean that is known well enough.
        """
        return decide(situation, PATIENCE)

    def claim(self, outcome: Outcome, delta: float, confidence: float) -> str:
        """What a run that this rule finished has shown, as a clause."""
        return f"Your own rule stopped the run, and {pgs_claim(outcome, delta)}"

    def limit(self, k: int, first_stage: int, delta: float, budget: int | None) -> int | None:
        """The most replications to spend, given the user's budget."""
        return budget

    def _require(self, criterion: Criterion) -> None:
        """Refuse a criterion that it has no meaning for."""


@dataclasses.dataclass(frozen=True)
class FunctionRule(StoppingRule):
    function: Callable[[Situation], Any]

    def finished(self, situation: Situation) -> Array:
        return self.function(situation)


def verdict_of(rule: StoppingRule, situation: Situation) -> Array:
    answer = call_rule(
        rule.function if isinstance(rule, FunctionRule) else rule.finished, situation
    )
    if answer.shape != () or answer.dtype != bool:
        raise ValueError(
            f"a stopping rule must return one boolean, got {answer.dtype} of shape {answer.shape}"
        )
    return answer
