"""The result of a run."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.models.moments import Moments
from bayesrs.procedures.protocol import Outcome
from bayesrs.procedures.stopping.rule import pgs_claim
from bayesrs.running.ledger import Ledger
from bayesrs.running.plan import Plan
from bayesrs.running.stepper import Stepper


class Selection:
    """What `select` found.

    Attributes:
        selected: The selected alternative; its key, if the alternatives were a dict.
        index: Its position among the alternatives.
        pgs: Its exact posterior probability of being within delta of the best.
        status: "confident" if the stopping rule was met, or "budget" if the budget ran out.
        guarantee: One sentence: what has been shown, under what assumptions.
        total: The replications spent.
        replications: The replications of each alternative, as a Series by name.
        posterior: The posterior at the end.
        procedure: The procedure that was run.
    """

    def __init__(self, plan: Plan, ledger: Ledger, stepper: Stepper) -> None:
        self._plan, self._ledger = plan, ledger
        self.procedure = plan.procedure
        self.index, value = stepper.choose()
        self.selected: Any = plan.alternatives.selectable[self.index]
        self.status = "confident" if stepper.finished else "budget"
        self.total = len(ledger)
        self.replications = pd.Series(ledger.counts, index=plan.setting.names, name="replications")
        self.posterior = plan.posterior(ledger.moments())
        self.posterior._warn_of_weak_data()
        self.pgs = self.posterior.pgs(plan.bound.delta, of=plan.setting.names[self.index])
        self.guarantee = self._guarantee(
            Outcome(plan.alternatives.describe(self.index), self.pgs, value)
        )

    def _guarantee(self, outcome: Outcome) -> str:
        procedure = self._plan.bound
        if self.status == "confident":
            sentence = procedure.guarantee(outcome)
        else:
            sentence = (
                f"No guarantee: the run ended at its budget of {self.total:,} replications; so "
                f"far, {pgs_claim(outcome, procedure.delta)}, assuming "
                f"{procedure.model(self._plan.setting).assumptions()}."
            )
        if constant := self.posterior._seemingly_constant():
            sentence = f"{sentence[:-1]}, and it takes {_checks.listed(constant)} to be constant."
        return (
            sentence[0].upper() + sentence[1:] if sentence.startswith("alternative") else sentence
        )

    @functools.cached_property
    def data(self) -> pd.DataFrame:
        """Every observation in the order taken: columns alternative, replication and value."""
        return self._ledger.frame(self._plan.setting.names)

    @functools.cached_property
    def history(self) -> pd.DataFrame:
        """A row per look: total, the leader then, its exact pgs, and the stopping quantity.

        A run skips the integral whenever a bound shows that it cannot stop yet, so this is
        worked out on first use, by replaying the observations.
        """
        plan = self._plan
        stepper, quantity, names = plan.stepper(), plan.bound.quantity, plan.setting.names
        moments, rows = Moments.empty(plan.setting.k), []

        def look() -> None:
            index, value = stepper.choose()
            pgs = value
            if quantity != "pgs":
                pgs = plan.posterior(moments).pgs(plan.bound.delta, of=names[index])
            rows.append((stepper.total, index, pgs, value))

        if plan.bound.first_stage(plan.setting.k) == 0:
            look()
        for alternatives, values in self._ledger.batches():
            stepper.feed(alternatives, values)
            moments = moments.merge(Moments.of_values(alternatives, values, plan.setting.k))
            if stepper.total >= plan.bound.first_stage(plan.setting.k):
                look()
        total, leader, pgs, value = map(np.array, zip(*rows, strict=True))
        columns = {"total": total, "leader": names[leader], "pgs": pgs}
        if quantity is not None:
            columns[quantity] = value
        return pd.DataFrame(columns).rename_axis("look")

    def summary(self) -> pd.DataFrame:
        """`posterior.summary` at the procedure's delta, the selected alternative first."""
        table = self.posterior.summary(self._plan.bound.delta)
        is_other = np.arange(len(table)) != self.index
        return table.iloc[np.lexsort((table["eoc"], -table["pgs"].round(9), is_other))]

    def __repr__(self) -> str:
        return (
            f"Selection(selected={self.selected!r}, pgs={self.pgs:.4f}, total={self.total}, "
            f"status={self.status!r})\n{self.guarantee}"
        )
