"""The result of a run."""

import functools
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from bayesrs.posterior.labelled import Posterior, TooFewReplicationsError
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
        status: "confident" if the stopping rule was met, or "budget" if the budget ran out.
        guarantee: One sentence: what has been shown, under what assumptions.
        total: The replications spent.
        replications: The replications of each alternative, as a Series by name.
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
        self.guarantee = self._guarantee(value)

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The posterior at the end."""
        return self._plan.posterior(self._ledger)

    @functools.cached_property
    def pgs(self) -> float:
        """The selection's exact posterior probability of being within delta of the best."""
        return self.posterior.pgs(self._plan.bound.delta, of=self._plan.setting.names[self.index])

    def _guarantee(self, value: float) -> str:
        procedure, caveats = self._plan.bound, []
        try:
            caveats = [clause for *_, clause in self.posterior._warn_of_weak_data()._doubts()]
            pgs = self.pgs
        except TooFewReplicationsError:
            # A procedure of the user's own may select with too little data for a posterior.
            pgs = math.nan
        outcome = Outcome(self._plan.alternatives.describe(self.index), pgs, value)
        sentence = f"No guarantee: the run ended at its budget after {self.total:,} replications."
        if self.status == "confident":
            sentence = procedure.guarantee(outcome)
        elif not math.isnan(pgs):
            assumptions = procedure.model(self._plan.setting).assumptions()
            claim = pgs_claim(outcome, procedure.delta)
            sentence = f"{sentence[:-1]}; so far, {claim}, assuming {assumptions}."
        sentence = ", and ".join([sentence.removesuffix("."), *caveats]) + "."
        return re.sub("^alternative", "Alternative", sentence)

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
        rows = []

        def look() -> None:
            if stepper.total >= plan.bound.first_stage(plan.setting.k):
                index, value = stepper.choose()
                pgs = (
                    value
                    if quantity == "pgs"
                    else plan.pgs(self._ledger, index, stepper.total, rough=True)
                )
                rows.append((stepper.total, index, pgs, value))

        look()
        for batch in self._ledger.batches():
            stepper.feed(*batch)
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
            f"Selection(selected={self.selected!r}, total={self.total}, "
            f"status={self.status!r})\n{self.guarantee}"
        )
