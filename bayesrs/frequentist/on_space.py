"""Experiments on a space, in which each run has a list of its own."""

import dataclasses
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.constrained import ConstrainedCriterion
from bayesrs.frequentist.experiment import Experiment, finish_run
from bayesrs.frequentist.simulated import SimulatedSpace
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.procedures.protocol import criterion_of
from bayesrs.procedures.setting import Setting
from bayesrs.procedures.space_setting import with_listed
from bayesrs.running import so_far
from bayesrs.running.run import Run
from bayesrs.running.spending import spent


@dataclasses.dataclass(frozen=True)
class SpaceExperiment(Experiment):
    """Each run is made as `select` would make it, and judged against the true best designs."""

    instances: SimulatedSpace

    def prepare(self) -> None:
        """Check the true means before any run is made."""
        setting, best = with_listed(self.setting, self.instances.best)
        self._true_values(setting, np.array(best))

    def run(self, runs: range) -> pd.DataFrame:
        rows = [self._row(self.seed_of(run)) for run in runs]
        return pd.DataFrame(rows, index=pd.Index(runs, name="run"))

    def _row(self, seed: int) -> dict[str, Any]:
        goal, crn, question = self.setting.goal, self.setting.crn, self.setting.question
        run = Run(self.instances.space, self.procedure, goal, seed, self.budget, crn, question)
        finish_run(run, self.instances, self.called_off)
        look = run.stepper.last_look()
        designs = [run.setting.alternatives[index] for index in look.chosen]
        row = {
            "selected": designs[0] if designs else None,
            **self._judged(run.setting, look.chosen),
            "total": len(run.ledger),
            "posterior_pgs": so_far.rough_pgs(run, look),
            "status": "confident" if run.stepper.finished else "budget",
            "seed": seed,
        }
        if not designs:
            row["status"] = "infeasible"
        if run.setting.criterion.objective_count > 1:
            row["top"] = tuple(designs)
        if run.setting.costs is not None or run.lengths is not None:
            row["cost"] = spent(run)
        return row

    def _judged(self, setting: Setting, chosen: list[int]) -> dict[str, Any]:
        """Return whether a selection is good, beside the best designs and any control."""
        setting, best = with_listed(setting, self.instances.best)
        criterion = cast(ConstrainedCriterion, criterion_of(self.procedure, setting))
        control = [] if criterion.control is None else [criterion.control]
        kept = np.unique([*chosen, *best, *control])
        criterion = criterion.restricted_to(kept)
        places = criterion.padded(np.searchsorted(kept, chosen).tolist())
        verdicts = criterion.judge_runs(places[None], self._true_values(setting, kept)[None])
        return {name: verdict[0] for name, verdict in verdicts.items()}

    def _true_values(self, setting: Setting, indices: Integers) -> Floats:
        """Return these designs' true values, with larger better. Several have a column each."""
        rows = []
        for index in indices:
            means = self.instances.means(setting.alternatives[index])
            if not isinstance(means, Mapping):
                means = {[*setting.simulated, *setting.columns][0]: means}
            means = {**means, **{name: values[index] for name, values in setting.known.items()}}
            if missing := [name for name in setting.columns if name not in means]:
                raise ValueError(
                    f"means must return a dict with the true mean of {_checks.listed(missing)}, or "
                    "for one response a number"
                )
            rows.append([_checks.number("a true mean", means[name]) for name in setting.columns])
        values = np.array(rows)
        return setting.signs * (values if setting.others else values[:, 0])
