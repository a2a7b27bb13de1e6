"""Rules that stop on something other than a probability."""

import dataclasses

from jax import Array

from bayesrs import _checks, _fields
from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import BoundDelta
from bayesrs.criteria.user import UserCriterion
from bayesrs.models.bound import BoundModel
from bayesrs.models.questions import eoc_against
from bayesrs.numerics.arrays import namespace
from bayesrs.procedures.outcome import Outcome
from bayesrs.procedures.protocol import Choice, choice_of
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.rule import StoppingRule


def _checked_budget(n: object) -> int:
    return _checks.whole("the budget n", n, 1)


@dataclasses.dataclass(frozen=True)
class Budget(StoppingRule):
    """Spend exactly `n` replications in all, the first stage included. The status is "budget".

    Args:
        n: The replications to spend; or with `costs`, the cost.
        select: "pgs" selects the highest PGS at the end, and "mean" the best posterior mean.
            Either can be an alternative of which little is known; "careful" is the best mean
            that is known well enough, as when a run ends at `select`'s own budget.
    """

    n: int = _fields.by(_checked_budget)
    select: str = _fields.one_of("pgs", "mean", "careful")

    suits_working_sets = True
    traced = ("n",)

    def finished(self, situation: Situation) -> Array:
        # The run ends when it reaches `limit`.
        return namespace(situation.n).bool_(False)

    def choose(self, situation: Situation) -> Choice:
        # Any other question is answered from the posterior means in any case.
        would_search_by_pgs = (
            isinstance(situation.current_criterion, Best)
            and situation.top == 1
            and situation.posterior.eligible is None
        )
        if self.select == "mean" and would_search_by_pgs:
            leader = situation.leader
            return Choice(leader, situation.pgs(of=leader))
        return super().choose(situation._replace(careful=self.select == "careful"))

    def limit(
        self, round_cost: float, first_stage_cost: float, margin: float, budget: float | None
    ) -> float | None:
        return self.n if budget is None else min(self.n, budget)


@dataclasses.dataclass(frozen=True)
class EOC(StoppingRule):
    """Stop when the best posterior mean's exact expected opportunity cost is at most `threshold`.

    That cost is E(max μ_j − μ_b) for the leader b, and the threshold is in the output's units. The
    procedure's confidence plays no part. For the best m the cost is how far the lowest is below
    the m-th best. With constraints, a choice that breaks one costs the whole range of the means.
    """

    threshold: float = _fields.checked(_checks.positive)

    quantity = "eoc"
    suits_working_sets = True

    def bind(self, setting: Setting, criterion: BoundCriterion, model: BoundModel) -> StoppingRule:
        if isinstance(criterion, Best) and criterion.control is None:
            return self
        name = criterion.name_in_errors
        if isinstance(criterion, UserCriterion):
            name = f"the criterion {type(criterion.criterion).__name__}"
        verb = "have" if criterion.objective_count > 1 else "has"
        raise ValueError(f'{name} {verb} no opportunity cost; use stopping="exact"')

    def finished(self, situation: Situation) -> Array:
        choice = self._choice_with_eoc(situation, may_be_empty=True)
        return namespace(situation.n).less_equal(choice.value, self.threshold)

    def choose(self, situation: Situation) -> Choice:
        may_be_empty = namespace(situation.n).logical_not(situation.careful)
        return self._choice_with_eoc(situation, may_be_empty)

    def _choice_with_eoc(self, situation: Situation, may_be_empty: Array | bool) -> Choice:
        belief = situation.posterior
        criterion = situation.current_criterion
        assert isinstance(criterion, Best)
        # `may_be_empty` may be traced, so both selections are made.
        perhaps_empty = criterion.selection(belief, situation.priority, may_be_empty=True)
        not_empty = criterion.selection(belief, situation.priority, may_be_empty=False)
        chosen = namespace(situation.n).where(may_be_empty, perhaps_empty, not_empty)
        return choice_of(chosen, eoc_against(belief, criterion, chosen, self.threshold))

    def claim(self, outcome: Outcome, delta: BoundDelta, confidence: float) -> str:
        if not outcome.found:
            subject = "to take none, as none seems to meet the limits,"
        elif outcome.top == 1:
            subject = outcome.name
        else:
            subject = f"to take {outcome.name}"
        return (
            f"{subject} has a posterior expected opportunity cost of {outcome.value:.4g}, "
            f"at most the {self.threshold:g} asked for"
        )
