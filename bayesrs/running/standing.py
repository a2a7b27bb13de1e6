"""What a run's results show so far."""

import dataclasses
import math
from typing import Any

import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.data.alternatives import Alternatives
from bayesrs.data.caveats import TooFewReplicationsError
from bayesrs.data.replications import Replications
from bayesrs.evidence.wording import aim_of
from bayesrs.models.belief import Belief
from bayesrs.models.bound import BoundModel
from bayesrs.models.estimates import estimated_from
from bayesrs.models.scenarios import of_designs
from bayesrs.procedures.protocol import Procedure, criterion_of
from bayesrs.procedures.setting import Setting
from bayesrs.results.analysis import Analysis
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

    def criterion(self, chosen: list[int]) -> BoundCriterion:
        """Without constraints, a procedure's choice shows how many it selects."""
        asked = criterion_of(self.procedure, self.setting)
        is_plain = self.setting.criterion.is_plain
        return asked.with_delta(asked.delta, len(chosen)) if is_plain else asked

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
        chosen = criterion_of(self.procedure, setting).selection(belief).tolist()
        return [index for index in chosen if index != NOTHING and belief.loc[index] > -1e100]

    def first_stage_done(self, count: int | None = None) -> bool:
        return bool((self.ledger.moments(count).n >= self.bound.first_counts(self.setting.k)).all())

    def _setting_after(self, count: int | None) -> Setting:
        values = self.ledger.first(count)[1]
        binary = not self.setting.others and values.size and ((values == 0) | (values == 1)).all()
        return dataclasses.replace(self.setting, binary=bool(binary))

    def model(self, count: int | None = None) -> BoundModel:
        """The model after the first `count` observations, or all."""
        setting = self._setting_after(count)
        return self.stepper.bound_for(setting.binary).model(setting)

    def replications(self, count: int | None = None) -> Replications:
        return self.ledger.replications(self.names, self.responses.known, count, self.in_rounds)

    def analysis(
        self,
        count: int | None = None,
        *,
        data: Replications | None = None,
        belief: Belief | None = None,
    ) -> Analysis:
        """Return the posterior after the first `count` observations, or after all.

        A caller that has those `data`, or the `belief` of the last look, passes them in.
        """
        model = self.model(count)
        setting = self._setting_after(count)
        if data is None and model.separable:
            data = Replications(self.names, [], summary=self.ledger.moments(count))
        elif data is None:
            data = self.replications(count)
        try:
            return Analysis.of_data(model, data, setting, belief)
        except TooFewReplicationsError:
            if not self.in_rounds:
                raise
            return Analysis.of_ragged_rounds(data, setting)

    def rough_pgs(self, chosen: list[int], count: int | None = None) -> float:
        """Return a posterior PGS, a digit less if it is randomised; NaN without a posterior."""
        try:
            return self.analysis(count).selection_pgs(self.criterion(chosen), chosen, rough=True)
        except TooFewReplicationsError:
            return math.nan

    def direction(self) -> str:
        return aim_of(self.setting, self.bound.other_aim)

    def status(self) -> str:
        """For a progress bar."""
        if not self.first_stage_done():
            return "first stage"
        chosen, value, *_ = self.stepper.look()
        quantity = self.bound.quantity
        leaders = _checks.printable(self.alternatives.describe(chosen))
        if self.setting.criterion.objective_count > 1:
            leaders = f"a set of {len(chosen):,}"
            if self.bound.keeps_proof:
                return leaders
        if self.bound.keeps_proof:
            return f"proved gap {value:.3g} for {leaders}"
        return f"PGS {value if quantity == 'pgs' else self.rough_pgs(chosen):.3f} for {leaders}"
