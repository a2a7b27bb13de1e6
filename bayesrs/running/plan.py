"""A run's checked arguments."""

import dataclasses
import math
from typing import Any

from bayesrs import _checks
from bayesrs.posterior.independent import IndependentPosterior
from bayesrs.posterior.labelled import TooFewReplicationsError
from bayesrs.procedures.protocol import Procedure, Setting, checked_procedure, spending_limit
from bayesrs.running.alternatives import Alternatives
from bayesrs.running.ledger import Ledger
from bayesrs.running.stepper import Stepper


@dataclasses.dataclass(frozen=True)
class Plan:
    """All that decides a run besides the simulator's outputs."""

    alternatives: Alternatives
    procedure: Procedure
    bound: Procedure
    setting: Setting
    seed: int
    limit: int

    @classmethod
    def of(cls, alternatives: Any, procedure: Any, goal: str, seed: Any, budget: Any) -> "Plan":
        alternatives = Alternatives.of(alternatives)
        setting = Setting(alternatives.names, _checks.sign_of(goal))
        bound = checked_procedure(procedure).bind(setting)
        limit = spending_limit(bound, setting.k, budget)
        return cls(alternatives, procedure, bound, setting, _checks.whole("seed", seed, 0), limit)

    def stepper(self) -> Stepper:
        return Stepper(self.bound, self.setting, self.seed, self.limit)

    def posterior(self, ledger: Ledger, count: int | None = None) -> IndependentPosterior:
        """The posterior after the first `count` observations, or all."""
        prior, moments = self.bound.model(self.setting), ledger.moments(count)
        return IndependentPosterior._fitted(
            prior, moments.times(self.setting.sign), self.setting.names, self.setting.goal
        )

    def pgs(self, ledger: Ledger, index: int, count: int | None = None) -> float:
        """One alternative's posterior PGS; NaN if the data give no posterior."""
        try:
            return self.posterior(ledger, count).pgs(self.bound.delta, of=self.setting.names[index])
        except TooFewReplicationsError:
            return math.nan
