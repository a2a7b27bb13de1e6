"""How a procedure behaves over repeated runs."""

import contextlib
from typing import Any

import pandas as pd

from bayesrs import _checks
from bayesrs._display import Displayed
from bayesrs.criteria.criterion import Criterion
from bayesrs.data.scenarios import Scenarios
from bayesrs.frequentist import intervals
from bayesrs.frequentist.experiment import Experiment
from bayesrs.frequentist.instances import Instances, Simulated
from bayesrs.frequentist.scheduling import run_in_chunks
from bayesrs.procedures.protocol import ProcedureSettings
from bayesrs.procedures.setting import Question
from bayesrs.running.progress import Progress
from bayesrs.running.workers.executors import Threads, is_forking_pool, usable_cores, workers_of

_DEFAULT_RUNS = 10_000


class Evaluation(Displayed):
    """The result of `evaluate`.

    Attributes:
        runs: A row per run. `selected` is an index; `good` says whether it is less than δ from
            the best, `correct` whether it is the best, and `loss` how far it is; `total` counts
            replications; `posterior_pgs` is the exact posterior PGS of the selection; `status`
            is as in a `Selection`; `true_spread` and `estimated_spread` are the standard
            deviations of the k true and k sample means; `seed` is the run's own seed. With
            `top`, that column has all the indices selected, and the last of them is judged against
            the m-th best. With constraints, `loss` is in the objective alone, and a run may have
            the status "infeasible" and the index −1, which is good if nothing meets the limits
            with the tolerance to spare. With a `criterion`, that says what is `good`, and at δ = 0
            what is `correct`. With `costs` there is a column `cost`. With several objectives `top`
            has the set, `correct` is for δ = 0, and there is no `loss`.
        procedure: The procedure that was run.
    """

    def __init__(self, runs: pd.DataFrame, procedure: ProcedureSettings) -> None:
        self.runs = runs
        self.procedure = procedure

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each figure with its confidence interval: columns estimate, lower and upper.

        The rows are pgs, pcs, loss (the mean opportunity cost), posterior_pgs (its mean at
        stopping), total (mean replications) with its 10%, 50% and 90% quantiles, and at_budget,
        the share of runs that hit the budget. Those runs count in every figure.
        """
        level, runs = _checks.probability("level", level), self.runs
        figures = {
            "pgs": intervals.proportion(runs["good"], level),
            "pcs": intervals.proportion(runs["correct"], level),
        }
        for name in "loss", "posterior_pgs", "total", "cost":
            if name in runs and runs[name].notna().all():
                figures[name] = intervals.mean(runs[name], level)
        for percent in 10, 50, 90:
            figures[f"total_q{percent}"] = intervals.quantile(runs["total"], percent / 100, level)
        figures["at_budget"] = intervals.proportion(runs["status"] == "budget", level)
        table = pd.DataFrame(figures.values(), index=list(figures)).clip(lower=0)
        table.loc[table.index == "posterior_pgs", "upper"] = table["upper"].clip(upper=1)
        return table

    def _row(self, level: float) -> dict[str, float]:
        """The main figures side by side, for tables with a row per evaluation."""
        table, row = self.summary(level), {}
        for name in table.index.intersection(
            ["pgs", "pcs", "loss", "posterior_pgs", "total", "cost"]
        ):
            row[name], row[f"{name}_lower"], row[f"{name}_upper"] = table.loc[name]
        return row | {"at_budget": table.loc["at_budget", "estimate"]}

    def _heading(self) -> str:
        at_budget = (self.runs["status"] == "budget").sum()
        return (
            f"{type(self).__name__} of {len(self.runs):,} runs, {at_budget:,} of them at the budget"
        )

    def _parts(self) -> list[str | pd.DataFrame]:
        return [f"{self._heading()}; 95% intervals", by_row(self.summary())]


def by_row(figures: pd.DataFrame) -> pd.DataFrame:
    """Figures in different units as text, each to its own precision."""
    return figures.map(lambda value: f"{value:,.1f}" if abs(value) >= 10 else f"{value:.4f}")


def evaluate(
    procedure: ProcedureSettings,
    instances: Instances | Simulated | Any,
    runs: int | None = None,
    seed: int = 0,
    budget: float | None = None,
    executor: Any = None,
    *,
    goal: str | None = None,
    crn: bool | None = None,
    workers: int | None = None,
    chunk: int | None = None,
    progress: bool = True,
    objective: Any = None,
    constraints: Any = None,
    costs: Any = None,
    criterion: Criterion | None = None,
    control: Any = None,
    scenarios: Scenarios | None = None,
) -> Evaluation:
    """Run a procedure many times on instances whose means are known.

    The procedure's own functions, the ones that `select` calls, run in a compiled loop. For a
    seed, run r has the same instance and random numbers under every procedure, and the results
    do not depend on `runs`, `executor`, `workers` or `chunk`.

    Args:
        procedure: Any procedure that `select` takes.
        instances: `Fixed`, `Slippage`, `MonotoneMeans`, `FromPrior` or `FromSampler`; or, for
            the slow path on a real simulator, `Simulated` or a `Problem`.
        runs: By default 10,000, or as many as there are listed instances.
        seed: The seed of all runs.
        budget: The most replications in one run; by default the procedure's own limit, or ten
            million.
        executor: A `concurrent.futures.Executor` or a Dask `Client`, in place of local threads.
        goal: "max" (the default) or "min". A real simulator has its own.
        crn: Whether to run with common random numbers; by default, if the instances or the
            procedure's prior are correlated. Without them, correlated instances keep their
            variances and lose their correlations.
        workers: Threads to use; by default one for each core, or one for a real simulator.
        chunk: Runs that a worker takes at a time; by default half a second's worth.
        progress: Whether experiments of over a second show a progress bar.
        objective: As for `select`, and likewise `constraints`, `costs`, `criterion` and
            `control`. Several responses need `FixedResponses`, `FromPrior(responses=...)` or a real
            simulator. True tails follow from the noise; `Simulated` must be given them as `means`.
        scenarios: As for `select`. `Fixed` then has means of shape (k, scenarios), and any other
            instances an alternative for each design in each scenario, design by design. `Simulated`
            has each design's true value, or a DataFrame with a column for each scenario.

    Example:
        >>> import bayesrs as brs
        >>> from bayesrs import frequentist as fq
        >>> ev = fq.evaluate(brs.Bayesian(delta=1.0), fq.Slippage(4, 1.0, 3.0), runs=500)
        >>> bool(ev.runs["good"].mean() < 0.95 <= ev.runs["posterior_pgs"].min())
        True
    """
    question = Question(objective, constraints, costs, criterion, control, scenarios)
    experiment = Experiment.of(procedure, instances, seed, budget, goal, crn, question)
    listed = experiment.instances.runs
    runs = _checks.whole("runs", (listed or _DEFAULT_RUNS) if runs is None else runs, 1)
    if listed not in (None, runs):
        raise ValueError(f"runs={runs:,}, but the instances have {listed:,} rows, one for each run")
    if executor is not None and workers is not None:
        raise ValueError("give executor or workers, not both")
    if is_forking_pool(executor):
        if isinstance(experiment.instances, Simulated):
            raise ValueError(
                "evaluate runs JAX on its workers, which can hang in a pool that forks; make the "
                'pool with mp_context=multiprocessing.get_context("spawn")'
            )
        # These runs need nothing that the pool sets up, and are the same on local threads.
        executor = None
    if workers is None:
        workers = 1 if isinstance(experiment.instances, Simulated) else usable_cores()
    workers = _checks.whole("workers", workers, 1)
    chunk = None if chunk is None else _checks.whole("chunk", chunk, 1)
    with contextlib.ExitStack() as stack:
        bar = stack.enter_context(Progress(progress, "runs", runs))
        pool = stack.enter_context(Threads(workers) if executor is None else workers_of(executor))
        if executor is None:
            # Here, so that the bar can say that it is compiling.
            _ = experiment.compiled
        return Evaluation(run_in_chunks(experiment, runs, pool, chunk, bar), procedure)
