"""The prior-predictive experiment, which checks a posterior PGS against the realised one."""

from typing import Unpack

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.aims import Aims
from bayesrs.frequentist import intervals
from bayesrs.frequentist.evaluation import Evaluation, Options, evaluate
from bayesrs.frequentist.instances import Instances
from bayesrs.frequentist.random_instances import FromPrior
from bayesrs.models.binding import PriorArgument
from bayesrs.procedures.protocol import ProcedureSettings, checked_procedure, prior_of

# A calibrated procedure is seldom off by more standard errors than this.
_LARGEST_USUAL_Z = 3


class Calibration(Evaluation):
    """A Calibration is an `Evaluation` that also sets the realised against the posterior PGS."""

    @property
    def posterior_pgs(self) -> float:
        """The mean posterior PGS at stopping: what the procedure believed."""
        return float(self.runs["posterior_pgs"].mean())

    @property
    def realised_pgs(self) -> float:
        """The share of runs whose selection was good."""
        return float(self.runs["good"].mean())

    @property
    def stderr(self) -> float:
        """The standard error of realised less posterior PGS, if the posterior is right."""
        pgs = self.runs["posterior_pgs"]
        # The floor lets beliefs of exactly 1 give a finite z.
        variance_of_count = max((pgs * (1 - pgs)).sum(), 1.0)
        return float(np.sqrt(variance_of_count) / len(pgs))

    @property
    def z(self) -> float:
        """The realised less the posterior PGS, in standard errors; about N(0, 1) if calibrated."""
        return (self.realised_pgs - self.posterior_pgs) / self.stderr

    def reliability(self, bins: int = 10, level: float = 0.95) -> pd.DataFrame:
        """Return the comparison within bins of posterior PGS that hold about equally many runs.

        The columns are runs, posterior_pgs, realised_pgs, and the latter's lower and upper limit.
        """
        bins = _checks.whole("bins", bins, 1)
        level = _checks.probability("level", level)
        pgs = self.runs["posterior_pgs"]
        edges = np.quantile(pgs, np.arange(1, bins) / bins)
        rows = []
        for _, runs in self.runs.groupby(np.searchsorted(edges, pgs)):
            realised, lower, upper = intervals.proportion(runs["good"], level)
            rows.append((len(runs), runs["posterior_pgs"].mean(), realised, lower, upper))
        columns = ["runs", "posterior_pgs", "realised_pgs", "lower", "upper"]
        return pd.DataFrame(rows, columns=columns).rename_axis("bin")

    def _parts(self) -> list[str | pd.DataFrame]:
        if abs(self.z) <= _LARGEST_USUAL_Z:
            verdict = "consistent with calibration"
        elif self.z < 0:
            verdict = "overconfident"
        else:
            verdict = "underconfident"
        figures = (
            f"Posterior PGS {self.posterior_pgs:.4f}, "
            f"realised {self.realised_pgs:.4f} ± {self.stderr:.4f}"
        )
        return [self._heading(), f"{figures} (z = {self.z:.1f}): {verdict}", self.reliability(5)]


def calibrate(
    procedure: ProcedureSettings,
    k: int,
    runs: int | None = None,
    seed: int = 0,
    budget: int | None = None,
    *,
    prior: PriorArgument | Instances = None,
    **options: Unpack[Options],
) -> Calibration:
    """Draw instances from a prior, run the procedure, and compare its beliefs with the truth.

    Under the procedure's own proper prior, the realised PGS equals the mean posterior PGS for
    any allocation and stopping rule.

    Args:
        procedure: As for `evaluate`, and likewise `runs`, `seed`, `budget` and `options`.
        k: The number of alternatives.
        prior: The prior that generates the instances, or any instances; by default the
            procedure's own prior. Give another to measure what a wrong prior costs.
    """
    source = prior_of(checked_procedure(procedure)) if prior is None else prior
    aims = Aims.of(
        goal="max",
        objective=options.get("objective"),
        constraints=options.get("constraints"),
        criterion=options.get("criterion"),
    )
    scenarios = options.get("scenarios")
    if scenarios:
        k *= len(scenarios.names)
    if isinstance(source, Instances):
        instances = source
    else:
        responses = aims.responses if aims.criterion.other_responses else ()
        instances = FromPrior(source, k, responses=responses)
    if instances.k != k:
        raise ValueError(f"k={k}, but the instances have {instances.k} alternatives")
    evaluation = evaluate(procedure, instances, runs=runs, seed=seed, budget=budget, **options)
    return Calibration(evaluation.runs, procedure)
