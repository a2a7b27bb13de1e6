import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from bayesrs import _checks
from bayesrs.criteria.criterion import Criterion
from bayesrs.models.belief import LOSS
from bayesrs.models.questions import eoc_against
from bayesrs.procedures.protocol import Choice, Outcome, choice_of
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.rule import StoppingRule


@dataclasses.dataclass(frozen=True)
class EOC(StoppingRule):
    """Stop when the best posterior mean's exact expected opportunity cost is at most `threshold`.

    The threshold is in the output's units. The procedure's confidence plays no part. For the
    best m it is how far the lowest is below the m-th best. With constraints, a choice that breaks
    one costs the whole range of the means.
    """

    threshold: float

    quantity = "eoc"
    needs_of_belief = LOSS

    def __post_init__(self) -> None:
        self._set(threshold=_checks.positive("threshold", self.threshold))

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
        subject = (
            subject if outcome.found else "to take none, as none seems to meet the limits, has"
        )
        return (
            f"{subject} a posterior expected opportunity cost of {outcome.value:.4g}, "
            f"at most the {self.threshold:g} asked for"
        )

    def _require(self, criterion: Criterion) -> None:
        if criterion._ranking is None:
            raise ValueError(
                f'the criterion {type(criterion).__name__} has no opportunity cost; use stopping="exact"'
            )
