"""The interface of a stopping rule."""

import abc
import dataclasses
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from bayesrs._fields import Checked
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import BoundDelta
from bayesrs.models.bound import BoundModel
from bayesrs.procedures.allocation.rule import AllocationRule
from bayesrs.procedures.outcome import Outcome, pgs_claim
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import RuleFunction, Situation, call_rule
from bayesrs.procedures.stopping.search import best_choice


class StoppingRule(Checked, abc.ABC):
    """A stopping rule says when a Bayesian run ends, and what it then selects.

    Subclass it as a frozen dataclass, and write `finished`. A plain function like `finished` serves
    as a rule too. `finished`, `choose` and `still_wanted` are compiled by JAX.
    """

    quantity: ClassVar[str] = "pgs"
    """The name of `choose`'s value in a run's history."""
    needs_of_belief: ClassVar[str] = ""
    """What the rule needs of a belief, so that a model that lacks it can refuse before a run.

    It is empty, or `PAIRWISE` or `DRAWS` from `bayesrs.models.belief`.
    """
    suits_working_sets: ClassVar[bool] = False
    """Whether, under `GaussianProcess`, it may be shown only the designs that could matter."""
    watches_outputs: ClassVar[bool] = False
    """Whether it needs `Situation.watch`, and so has `still_wanted`."""

    @abc.abstractmethod
    def finished(self, situation: Situation) -> Array:
        """Return whether to stop now, as one boolean. The run's status is then "confident"."""

    def choose(self, situation: Situation) -> Choice:
        """Return the alternative to select, which by default is the one with the highest PGS.

        If a budget or the time ends the run first, it is the best mean that is known well enough.
        """
        return best_choice(situation, reported=True)

    def is_met_by(self, choice: Choice, situation: Situation) -> bool:
        """Return `finished` in NumPy, for a caller who has the result of `choose` already.

        Only a rule that `suits_working_sets` is asked.
        """
        return bool(verdict_of(self, situation))

    def still_wanted(self, situation: Situation) -> Array:
        """Return the replications of each design to run before a finished run may stop."""
        return jnp.zeros_like(situation.n)

    def claim(self, outcome: Outcome, delta: BoundDelta, confidence: float) -> str:
        """Return what a run that this rule finished has shown, as its guarantee's first clause."""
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
    """A FunctionRule makes a stopping rule of a user's plain function."""

    function: RuleFunction

    def finished(self, situation: Situation) -> Array:
        return jnp.asarray(self.function(situation))


def verdict_of(rule: StoppingRule, situation: Situation) -> Array:
    """Ask a rule whether to stop, and check that its answer is one boolean."""
    # An error should name the user's own function, and not its wrapper.
    function = rule.function if isinstance(rule, FunctionRule) else rule.finished
    answer = call_rule(function, situation)
    if answer.shape != () or answer.dtype != bool:
        raise ValueError(
            f"a stopping rule must return one boolean, got {answer.dtype} of shape {answer.shape}"
        )
    return answer
