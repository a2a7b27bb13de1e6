"""What a run's results show so far."""

import dataclasses
import math
from typing import Any

import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.criteria.criterion import Criterion
from bayesrs.data.alternatives import Alternatives
from bayesrs.data.caveats import TooFewReplicationsError
from bayesrs.data.replications import Replications
from bayesrs.evidence.wording import aim_of
from bayesrs.models.estimates import estimated_from
from bayesrs.models.model import FullModel
from bayesrs.models.scenarios import of_designs
from bayesrs.procedures.protocol import Procedure
from bayesrs.procedures.setting import Setting
from bayesrs.results.posterior import Posterior
from bayesrs.running.in_hand import InHand
from bayesrs.running.ledger import Ledger, data_frame
from bayesrs.running.numbering import Numbering
from bayesrs.running.responses import ResponseNames
from bayesrs.running.stepper import Stepper
from bayesrs.storage.files import Output, Pair, round_of


class Standing:
    """The half of a `Run` that only reads."""

    alternatives: Alternatives
    setting: Setting
    names: pd.Index
    procedure: Any
    responses: ResponseNames
    stepper: Stepper
    in_rounds: bool
    ledger: Ledger
    waiting: dict[Pair, Output]
    failures: dict[Pair, str]
    numbering: Numbering
    in_hand: InHand

    def criterion(self, chosen: list[int]) -> Criterion:
        """Without constraints, a procedure's choice shows how many it selects."""
        asked = self.setting.asked_of(self.procedure)
        is_plain = self.setting.criterion._is_plain
        return asked._asking(asked.delta, len(chosen)) if is_plain else asked

    @property
    def bound(self) -> Procedure:
        return self.stepper.bound

    def everything(self) -> pd.DataFrame:
        """Every result so far, whether or not the procedure has seen it."""
        return self.table_of(self.ledger.items() | self.waiting)

    def table_of(self, results: dict[Pair, Output]) -> pd.DataFrame:
        """In rounds, a result that replaced a failure has the number of its round."""
        table = data_frame(self.setting, results, self.responses.names)
        return table.assign(replication=round_of(table["replication"])) if self.in_rounds else table

    def best_means(self) -> list[int]:
        """A choice from every result, for when the procedure has too few to make one."""
        ledger, results = Ledger(self.setting.k), self.ledger.items() | self.waiting
        ledger.record(list(results), list(results.values()))
        data, setting = ledger.replications(self.names, self.responses.known), self.setting
        belief = of_designs(estimated_from(data, setting), setting.across)
        chosen = setting.asked_of(self.procedure)._candidate(belief).tolist()
        return [index for index in chosen if index != NOTHING and belief.loc[index] > -1e100]

    def first_stage_done(self, count: int | None = None) -> bool:
        return bool((self.ledger.moments(count).n >= self.bound.first_counts(self.setting.k)).all())

    def _setting_after(self, count: int | None) -> Setting:
        values = self.ledger.first(count)[1]
        binary = not self.setting.others and values.size and ((values == 0) | (values == 1)).all()
        return dataclasses.replace(self.setting, binary=bool(binary))

    def model(self, count: int | None = None) -> FullModel:
        """The model after the first `count` observations, or all."""
        setting = self._setting_after(count)
        return self.stepper.bound_for(setting.binary).model(setting)

    def replications(self, count: int | None = None) -> Replications:
        return self.ledger.replications(self.names, self.responses.known, count, self.in_rounds)

    def posterior(self, count: int | None = None, data: Replications | None = None) -> Posterior:
        """After the first `count` observations, or after all, which are `data`."""
        model, setting = self.model(count), self._setting_after(count)
        if data is None:
            brief = Replications(self.names, [], summary=self.ledger.moments(count))
            data = brief if model.separable else self.replications(count)
        try:
            return Posterior._fitted(model, data, setting)
        except TooFewReplicationsError:
            if not self.in_rounds:
                raise
            return Posterior._levelled(data, setting)

    def rough_pgs(self, chosen: list[int], count: int | None = None) -> float:
        """A posterior PGS, a digit less if it is randomised; NaN without a posterior."""
        try:
            return self.posterior(count)._pgs_of(self.criterion(chosen), chosen, rough=True)
        except TooFewReplicationsError:
            return math.nan

    def direction(self) -> str:
        return aim_of(self.setting, self.bound.other_aim)

    def status(self) -> str:
        """For a progress bar."""
        if not self.first_stage_done():
            return "first stage"
        (chosen, value), quantity = self.stepper.choose(), self.bound.quantity
        leaders = _checks.printable(self.alternatives.describe(chosen))
        if self.setting.criterion._objectives > 1:
            leaders = f"a set of {len(chosen):,}"
            if self.bound.keeps_proof:
                return leaders
        if self.bound.keeps_proof:
            return f"proved gap {value:.3g} for {leaders}"
        return f"PGS {value if quantity == 'pgs' else self.rough_pgs(chosen):.3f} for {leaders}"
