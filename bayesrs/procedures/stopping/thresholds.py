"""Rules that stop on something other than a probability."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from bayesrs import _checks, _fields
from bayesrs.criteria.criterion import Criterion
from bayesrs.models.questions import eoc_against
from bayesrs.procedures.protocol import Choice, Outcome, choice_of
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.rule import StoppingRule


@dataclasses.dataclass(frozen=True)
class Budget(StoppingRule):
    """Spend exactly `n` replications in all, the first stage included. The status is "budget".

    Args:
        n: The replications to spend; or with `costs`, the cost.
        select: "pgs" selects the highest PGS at the end, and "mean" the best posterior mean.
            Either can be an alternative of which little is known; "careful" is the best mean
            that is known well enough, as when a run ends at `select`'s own budget.
    """

    n: int = _fields.by(lambda n: _checks.whole("the budget n", n, 1))
    select: str = _fields.one_of("pgs", "mean", "careful")

    traced = ("n",)

    def finished(self, situation: Situation) -> Array:
        return jnp.bool_(False)

    def choose(self, situation: Situation) -> Choice:
        is_plain = situation.top == 1 and situation.posterior.eligible is None
        if self.select == "mean" and is_plain and situation._criterion._ranking:
            return Choice(situation.leader, situation.pgs(of=situation.leader))
        return super().choose(situation._replace(careful=self.select == "careful"))

    def limit(self, k: int, first_stage: int, delta: float, budget: int | None) -> int | None:
        return self.n if budget is None else min(self.n, budget)


@dataclasses.dataclass(frozen=True)
class EOC(StoppingRule):
    """Stop when the best posterior mean's exact expected opportunity cost is at most `threshold`.

    The threshold is in the output's units. The procedure's confidence plays no part. For the
    best m it is how far the lowest is below the m-th best. With constraints, a choice that breaks
    one costs the whole range of the means.
    """

    threshold: float = _fields.checked(_checks.positive)

    quantity = "eoc"

    def _of_candidate(self, situation: Situation, may_be_empty: Any) -> Choice:
        belief, best = situation.posterior, situation._criterion._ranking
        maybe_none, some = (
            best._candidate(belief, situation.priority, may_be_empty=e) for e in (True, False)
        )
        chosen = jnp.where(may_be_empty, maybe_none, some)
        return choice_of(chosen, eoc_against(belief, best, chosen, self.threshold))

    def finished(self, situation: Situation) -> Array:
        return jnp.less_equal(self._of_candidate(situation, True).value, self.threshold)

    def choose(self, situation: Situation) -> Choice:
        return self._of_candidate(situation, jnp.logical_not(situation.careful))

    def claim(self, outcome: Outcome, delta: float, confidence: float) -> str:
        subject = f"{outcome.name} has" if outcome.top == 1 else f"to take {outcome.name} has"
        if not outcome.found:
            subject = "to take none, as none seems to meet the limits, has"
        return (
            f"{subject} a posterior expected opportunity cost of {outcome.value:.4g}, "
            f"at most the {self.threshold:g} asked for"
        )

    def _require(self, criterion: Criterion) -> None:
        if criterion._ranking is None or criterion._control is not None:
            is_own = criterion._called == "a criterion"
            name = f"the criterion {type(criterion).__name__}" if is_own else criterion._called
            verb = "have" if name.endswith("objectives") else "has"
            raise ValueError(f'{name} {verb} no opportunity cost; use stopping="exact"')
