"""A run's checked arguments."""

import dataclasses
import math
from typing import Any

from bayesrs import _checks
from bayesrs.models.paired_priors import PairedPrior
from bayesrs.posterior.correlated import CorrelatedPosterior
from bayesrs.posterior.doubts import TooFewReplicationsError
from bayesrs.posterior.fit import from_moments
from bayesrs.posterior.labelled import Posterior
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
    def of(
        cls, alternatives: Any, procedure: Any, goal: str, seed: Any, budget: Any, crn: Any
    ) -> "Plan":
        alternatives = Alternatives.of(alternatives)
        setting = Setting(alternatives.names, _checks.sign_of(goal), _checks.flag("crn", crn))
        bound = checked_procedure(procedure).bind(setting)
        limit = spending_limit(bound, setting.k, budget)
        return cls(alternatives, procedure, bound, setting, _checks.whole("seed", seed, 0), limit)

    def stepper(self) -> Stepper:
        return Stepper(self.bound, self.setting, self.seed, self.limit)

    def acceptable(self, output: float) -> float:
        """The output, unless it would void the procedure's guarantee."""
        if objection := self.bound.objection(output):
            raise ValueError(f"{output:g}, but {objection}")
        return output

    def first_stage_done(self, ledger: Ledger, count: int | None = None) -> bool:
        k = self.setting.k
        return bool((k * ledger.moments(count).n >= self.bound.first_stage(k)).all())

    def posterior(self, ledger: Ledger, count: int | None = None) -> Posterior:
        """The posterior after the first `count` observations, or all."""
        prior = self.bound.model(self.setting)
        names, sign, goal = self.setting.names, self.setting.sign, self.setting.goal
        if isinstance(prior, PairedPrior):
            return CorrelatedPosterior._fitted(prior, ledger.rows(names, count), goal)
        return from_moments(prior, ledger.moments(count).times(sign), names, goal)

    def pgs(
        self, ledger: Ledger, index: int, count: int | None = None, rough: bool = False
    ) -> float:
        """One alternative's posterior PGS, a digit less if `rough`; NaN without a posterior."""
        try:
            posterior = self.posterior(ledger, count)
        except TooFewReplicationsError:
            return math.nan
        tolerance = 10 * posterior._tolerance if rough else None
        return posterior.pgs(self.bound.delta, of=self.setting.names[index], tolerance=tolerance)
