"""The stopping rule's interface, and the decision at a look."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs._fields import Checked
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.events import Event
from bayesrs.criteria.ranking_events import EachGood
from bayesrs.models.bound import BoundModel
from bayesrs.models.choosing import choose
from bayesrs.models.probability import ceiling, certified
from bayesrs.numerics import ties
from bayesrs.procedures.allocation.rule import AllocationRule
from bayesrs.procedures.outcome import Outcome, pgs_claim
from bayesrs.procedures.protocol import Choice, choice_of
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation, call_rule

# How many alternatives `choose` tries for the highest value; see `highest`.
PATIENCE = 64
# Values closer than their own accuracy are ties, which go to the larger mean.
_TIE = 1e-9


def ceilings(situation: Situation) -> Array:
    """Cheap upper bounds on every PGS."""
    return ceiling(
        situation.posterior, EachGood(situation.current_criterion, np.arange(situation.n.size))
    )


def decide(
    situation: Situation, patience: int, likeliest: Callable[[Any], Any] | None = None
) -> Choice:
    """With a `patience` of zero the value need only be on the right side of the confidence.

    `likeliest` is for a rule that goes by something other than the exact PGS; see `choose`.
    """
    belief, criterion, confidence = (
        situation.posterior,
        situation.current_criterion,
        situation.confidence,
    )

    def chance(event: Event, may_skip: bool) -> Array:
        exact = functools.partial(certified, belief, event, confidence, may_skip or patience > 0)
        if patience and not may_skip:
            return exact()
        return lax.cond((ceiling(belief, event) >= confidence).all(), exact, lambda: 0.0)

    def pgs(index: Array) -> Array:
        return certified(belief, EachGood(criterion, index[None]), confidence, patience > 0)

    def by_pgs(allowed: Any) -> Choice:
        return highest(pgs, ceilings(situation), situation, patience, allowed)

    chosen, value = choose(
        belief,
        criterion,
        confidence,
        chance=chance,
        likeliest=likeliest or by_pgs,
        priority=situation.priority,
        careful=situation.careful,
    )
    return choice_of(chosen, value)


class StoppingRule(Checked, abc.ABC):
    """Base of stopping rules. A plain function like `finished` serves as a rule too."""

    quantity: ClassVar[str] = "pgs"
    """The name of `choose`'s value in a run's history."""

    needs_of_belief: ClassVar[str] = ""
    """What it needs that some beliefs lack, so that they can refuse it before a run."""

    watches_outputs: ClassVar[bool] = False
    """Whether it needs `Situation.watch`, and so has `still_wanted`."""

    @abc.abstractmethod
    def finished(self, situation: Situation) -> Array:
        """Whether to stop now."""

    def choose(self, situation: Situation) -> Choice:
        """The alternative to select; by default the one with the highest PGS.

        If a budget or the time ends the run first, it is the best mean that is known well enough.
        """
        return decide(situation, PATIENCE)

    def still_wanted(self, situation: Situation) -> Array:
        """The replications of each design to run before a finished run may stop."""
        return jnp.zeros_like(situation.n)

    def claim(self, outcome: Outcome, delta: float, confidence: float) -> str:
        """What a run that this rule finished has shown, as a clause."""
        return f"Your own rule stopped the run, and {pgs_claim(outcome, delta)}"

    def limit(
        self, round_cost: float, first_stage_cost: float, margin: float, budget: float | None
    ) -> float | None:
        """Return the most to spend, given the user's budget.

        Args:
            round_cost: What a round of every alternative costs; without `costs`, their number.
            first_stage_cost: Likewise for the first stage.
            margin: δ, or zero if ties could keep the run going for ever.
            budget: The user's budget, if there is one.
        """
        return budget

    def usual_allocation(self) -> AllocationRule | None:
        """Return the allocation rule that suits it, if that is not the procedure's default."""
        return None

    def bind(
        self, setting: Setting, criterion: BoundCriterion, model: BoundModel
    ) -> "StoppingRule":
        """Return the rule for this problem, or refuse one that it has no meaning for."""
        return self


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


def highest(
    value: Callable[[Array], Array],
    ceiling: Array,
    situation: Situation,
    patience: int,
    allowed: Any,
) -> Choice:
    """Branch and bound on upper bounds, in order of posterior mean.

    If any value reaches the confidence, one that does is returned. Beyond that, at most
    `patience` alternatives are tried in search of a higher one, which keeps the search O(k).
    Either all are `allowed`, or one.
    """
    if allowed is not True:
        ceiling = jnp.where(allowed.all(), ceiling, jnp.where(allowed, 1.0, -1.0))

    def open_ones(carry: tuple[Array, Array, Array, Array]) -> Array:
        untried, tried, _, best = carry
        could_reach = (best < situation.confidence) & (ceiling >= situation.confidence - _TIE)
        return untried & (could_reach | ((tried < patience) & (ceiling > best + _TIE)))

    def try_next(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        untried, tried, chosen, best = carry
        index = ties.argmax(
            jnp.where(open_ones(carry), situation.loc, -jnp.inf), situation.priority
        )
        found = value(index)
        better = (found > best + _TIE) | (
            (best < situation.confidence) & (found >= situation.confidence)
        )
        return (
            untried & ~situation.is_index(index),
            tried + 1,
            jnp.where(better, index, chosen),
            jnp.where(better, found, best),
        )

    start = jnp.ones(ceiling.shape, bool), jnp.int64(0), jnp.int64(0), jnp.float64(-1)

    def search() -> Choice:
        return Choice(*lax.while_loop(lambda carry: open_ones(carry).any(), try_next, start)[2:])

    # XLA moves a loop's preparations out of it, where every look would pay for them.
    return (
        search()
        if patience
        else lax.cond(open_ones(start).any(), search, lambda: Choice(*start[2:]))
    )
