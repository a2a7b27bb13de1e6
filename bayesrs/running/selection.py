"""The result of a run."""

import contextlib
import functools
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._display import Displayed, label
from bayesrs.posterior.doubts import TooFewReplicationsError
from bayesrs.posterior.labelled import Posterior, ranked
from bayesrs.procedures.protocol import Outcome
from bayesrs.procedures.stopping.rule import pgs_claim
from bayesrs.running.ledger import data_frame
from bayesrs.running.run import Run


class Selection(Displayed):
    """What `select` found.

    Attributes:
        selected: The selected alternative; its key, if the alternatives were a dict.
        index: Its position among the alternatives.
        status: "confident" if the stopping rule was met, or "budget" if the budget ran out. A
            `Study` that is not done gives "unfinished".
        guarantee: One sentence: what has been shown, under what assumptions.
        total: The replications spent.
        replications: The replications of each alternative, as a Series by name.
        procedure: The procedure that was run.
    """

    def __init__(self, run: Run, unfinished: bool = False) -> None:
        plan = self._plan = run.plan
        self._ledger, self.procedure = run.ledger, plan.procedure
        self.index, value = run.stepper.choose()
        self.selected: Any = plan.alternatives.selected(self.index)
        self.status = (
            "unfinished" if unfinished else "confident" if run.stepper.finished else "budget"
        )
        self.total = len(run.ledger)
        self.replications = pd.Series(
            run.ledger.moments().n, plan.setting.names, name="replications"
        )
        self.guarantee = self._guarantee(value)

    @functools.cached_property
    def posterior(self) -> Posterior:
        """The posterior at the end."""
        posterior = self._plan.posterior(self._ledger)
        return posterior._observing(posterior._observed or self._ledger.samples())

    @functools.cached_property
    def pgs(self) -> float:
        """The selection's exact posterior probability of being within delta of the best."""
        return self.posterior.pgs(self._plan.bound.delta, of=self._plan.setting.names[self.index])

    def _guarantee(self, value: float) -> str:
        procedure, caveats = self._plan.bound, []
        try:
            caveats = [doubt.clause for doubt in self.posterior._warn_of_weak_data()._doubts()]
            pgs = self.pgs
        except TooFewReplicationsError:
            # A procedure of the user's own may select with too little data for a posterior.
            pgs = math.nan
        outcome = Outcome(self._plan.alternatives.describe(self.index), pgs, value)
        state = "is unfinished" if self.status == "unfinished" else "ended at its budget"
        sentence = f"No guarantee: the run {state} after {self.total:,} replications."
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
        return data_frame(self._plan.setting.names, self._ledger.items())

    @functools.cached_property
    def history(self) -> pd.DataFrame:
        """A row per look: total, the leader then, its exact pgs, and the stopping quantity.

        A run skips the integral whenever a bound shows that it cannot stop yet, so this is
        worked out on first use, by replaying the observations.
        """
        plan = self._plan
        stepper, quantity, names = plan.stepper(), plan.bound.quantity, plan.setting.names
        rows: list[tuple[int, int, float, float]] = []

        def look() -> None:
            if rows or plan.first_stage_done(self._ledger, stepper.total):
                index, value = stepper.choose()
                pgs = (
                    value
                    if quantity == "pgs"
                    else plan.pgs(self._ledger, index, stepper.total, rough=True)
                )
                rows.append((stepper.total, index, pgs, value))

        look()
        for batch in self._ledger.batches():
            stepper.feed([index for index, _ in batch], list(batch.values()))
            look()
        total, leader, pgs, value = map(np.array, zip(*rows, strict=True))
        columns = {"total": total, "leader": names[leader], "pgs": pgs}
        if quantity is not None:
            columns[quantity] = value
        return pd.DataFrame(columns).rename_axis("look")

    def summary(self) -> pd.DataFrame:
        """`posterior.summary` at the procedure's delta, the selected alternative first."""
        table = ranked(self.posterior.summary(self._plan.bound.delta))
        (place,) = _checks.positions(table.index, [self._plan.setting.names[self.index]])
        return table.iloc[np.argsort(np.arange(len(table)) != place, kind="stable")]

    def to_arviz(self, draws: int = 1000, chains: int = 4, seed: int = 0) -> Any:
        """`posterior.to_arviz`, with the selection among the posterior group's attributes."""
        data, name = (
            self.posterior.to_arviz(draws, chains, seed),
            self.replications.index[self.index],
        )
        data.posterior.attrs.update(
            selected=str(name), status=self.status, guarantee=self.guarantee
        )
        return data

    def _parts(self) -> list[str | pd.DataFrame]:
        names = self._plan.setting.names
        heading = (
            f"Selected {label(names[self.index])} of {len(names):,} alternatives after "
            f"{self.total:,} replications ({self.status})"
        )
        # Only what is cheap for any posterior: `summary` has the rest.
        table = pd.DataFrame({"n": self.replications, "mean": self._ledger.moments().mean})
        with contextlib.suppress(TooFewReplicationsError):
            table = pd.concat(
                [
                    self.replications.rename("n"),
                    self.posterior.loc.rename("mean"),
                    self.posterior.interval(),
                ],
                axis=1,
            )
        order = np.lexsort(
            (-self._plan.setting.sign * table["mean"], np.arange(len(table)) != self.index)
        )
        return [heading, table.iloc[order], self.guarantee]
