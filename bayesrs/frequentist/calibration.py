"""The prior-predictive experiment."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.aims import Aims
from bayesrs.frequentist import intervals
from bayesrs.frequentist.evaluation import Evaluation, evaluate
from bayesrs.frequentist.instances import FromPrior, Instances
from bayesrs.models.model import Model
from bayesrs.procedures.protocol import ProcedureSettings, checked_procedure, prior_of


class Calibration(Evaluation):
    """The result of `calibrate`: an `Evaluation` that also sets realised against posterior PGS."""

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
        # At least one run's worth, so that beliefs of exactly 1 give a finite z.
        return float(np.sqrt(max((pgs * (1 - pgs)).sum(), 1.0)) / len(pgs))

    @property
    def z(self) -> float:
        """Realised less posterior PGS in standard errors; about N(0, 1) if calibrated."""
        return (self.realised_pgs - self.posterior_pgs) / self.stderr

    def reliability(self, bins: int = 10, level: float = 0.95) -> pd.DataFrame:
        """The comparison within bins of posterior PGS that hold about equally many runs.

        The columns are runs, posterior_pgs, realised_pgs, and the latter's lower and upper limit.
        """
        bins, level = _checks.whole("bins", bins, 1), _checks.probability("level", level)
        pgs = self.runs["posterior_pgs"]
        edges = np.quantile(pgs, np.arange(1, bins) / bins)
        rows = [
            (len(group), group["posterior_pgs"].mean(), *intervals.proportion(group["good"], level))
            for _, group in self.runs.groupby(np.searchsorted(edges, pgs))
        ]
        columns = ["runs", "posterior_pgs", "realised_pgs", "lower", "upper"]
        return pd.DataFrame(rows, columns=columns).rename_axis("bin")

    def _parts(self) -> list[str | pd.DataFrame]:
        direction = "overconfident" if self.z < 0 else "underconfident"
        verdict = "consistent with calibration" if abs(self.z) <= 3 else direction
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
    prior: Model | Instances | None = None,
    **options: Any,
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
    aims = Aims.of("max", *map(options.get, ("objective", "constraints", "criterion")))
    responses: Any = aims.responses if aims.criterion.other_responses else ()
    k *= len(options["scenarios"].names) if options.get("scenarios") else 1
    instances = (
        source if isinstance(source, Instances) else FromPrior(source, k, responses=responses)
    )
    if instances.k != k:
        raise ValueError(f"k={k}, but the instances have {instances.k} alternatives")
    return Calibration(
        evaluate(procedure, instances, runs, seed, budget, **options).runs, procedure
    )
