"""A run's checked arguments."""

import dataclasses
from typing import Any

from bayesrs import _checks
from bayesrs.models.moments import Moments
from bayesrs.posterior.independent import IndependentPosterior
from bayesrs.procedures.protocol import Procedure, Setting, checked_procedure, spending_limit
from bayesrs.running.alternatives import Alternatives
from bayesrs.running.stepper import Stepper


@dataclasses.dataclass(frozen=True)
class Plan:
    """All that decides a run besides the simulator's outputs."""

    alternatives: Alternatives
    procedure: Procedure
    bound: Procedure
    setting: Setting
    goal: str
    seed: int
    limit: int

    @classmethod
    def of(cls, alternatives: Any, procedure: Any, goal: str, seed: Any, budget: Any) -> "Plan":
        alternatives = Alternatives.of(alternatives)
        setting = Setting(alternatives.names, _checks.sign_of(goal))
        bound = checked_procedure(procedure).bind(setting)
        limit = spending_limit(bound, setting.k, budget)
        return cls(
            alternatives, procedure, bound, setting, goal, _checks.whole("seed", seed, 0), limit
        )

    def stepper(self) -> Stepper:
        return Stepper(self.bound, self.setting, self.seed, self.limit)

    def posterior(self, moments: Moments) -> IndependentPosterior:
        """The posterior, given moments with the user's sign."""
        prior, moments = self.bound.model(self.setting), moments.times(self.setting.sign)
        return IndependentPosterior._fitted(prior, moments, self.setting.names, self.goal)
