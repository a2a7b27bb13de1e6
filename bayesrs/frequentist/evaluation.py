"""How a procedure behaves over repeated runs."""

import contextlib
from concurrent.futures import Executor
from typing import TypedDict

import pandas as pd

from bayesrs import _checks
from bayesrs._display import Displayed
from bayesrs.criteria.criterion import Criterion
from bayesrs.data.scenarios import Scenarios
from bayesrs.frequentist import intervals
from bayesrs.frequentist.arguments import checked_experiment
from bayesrs.frequentist.scheduling import run_in_chunks
from bayesrs.frequentist.simulated import InstancesArgument, Simulated, SimulatedSpace
from bayesrs.procedures.known import KnownArgument
from bayesrs.procedures.protocol import ProcedureSettings
from bayesrs.procedures.setting import (
    ConstraintsArgument,
    ControlArgument,
    CostsArgument,
    ObjectiveArgument,
    Question,
)
from bayesrs.running.progress import Progress
from bayesrs.running.workers.executors import Threads, is_forking_pool, usable_cores, workers_of
from bayesrs.steady.settings import SteadyStateArgument

_DEFAULT_RUNS = 10_000


class Options(TypedDict, total=False):
    """The keywords that `compare`, `calibrate` and the like pass on to `evaluate`."""

    executor: Executor | None
    goal: str | None
    crn: bool | None
    workers: int | None
    chunk: int | None
    progress: bool
    objective: ObjectiveArgument
    constraints: ConstraintsArgument
    costs: CostsArgument
    criterion: Criterion | None
    control: ControlArgument
    scenarios: Scenarios | None
    known: KnownArgument
    steady_state: SteadyStateArgument


class OptionsWithBudget(Options, total=False):
    """The same keywords, for a function that has no `budget` argument of its own."""

    budget: float | None


class Evaluation(Displayed):
    """An Evaluation holds the result of `evaluate`.

    Attributes:
        runs: A table with a row for each run, and these columns.

            - `selected` is an index. With constraints it may be −1, and the status is then
              "infeasible". That is good if nothing meets the limits with the tolerance to spare.
            - `good` says whether the selection is less than δ from the best, and `correct`
              whether it is the best. A `criterion` says itself what is good, and at δ = 0 what is
              correct. With several objectives `correct` is for δ = 0 too.
            - `loss` is how far the selection is from the best. With constraints it is in the
              objective alone, and with several objectives there is none.
            - `total` counts the replications. With `costs` there is a column `cost` besides.
            - `posterior_pgs` is the exact posterior PGS of the selection.
            - `status` is as in a `Selection`.
            - `true_spread` and `estimated_spread` are the standard deviations of the k true means
              and of the k sample means.
            - On a space, `selected` and `top` have the designs, and there are no spreads.
            - `seed` is the run's own seed.
            - `top` has all the indices selected, for the best m or several objectives. Of the
              best m, the last is judged against the m-th best.
        procedure: The procedure that was run.
    """

    def __init__(self, runs: pd.DataFrame, procedure: ProcedureSettings) -> None:
        self.runs = runs
        self.procedure = procedure

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return each figure with its confidence interval, as estimate, lower and upper.

        The rows are pgs, pcs, loss (the mean opportunity cost), posterior_pgs (its mean at
        stopping), total (mean replications) with its 10%, 50% and 90% quantiles, and at_budget,
        the share of runs that hit the budget. Those runs count in every figure.
        """
        level = _checks.probability("level", level)
        runs = self.runs
        figures = {
            "pgs": intervals.proportion(runs["good"], level),
            "pcs": intervals.proportion(runs["correct"], level),
        }
        for name in ("loss", "posterior_pgs", "total", "cost"):
            if name in runs and runs[name].notna().all():
                figures[name] = intervals.mean(runs[name], level)
        for percent in (10, 50, 90):
            figures[f"total_q{percent}"] = intervals.quantile(runs["total"], percent / 100, level)
        figures["at_budget"] = intervals.proportion(runs["status"] == "budget", level)
        table = pd.DataFrame(figures.values(), index=list(figures)).clip(lower=0)
        table.loc[table.index == "posterior_pgs", "upper"] = table["upper"].clip(upper=1)
        return table

    def _heading(self) -> str:
        at_budget = (self.runs["status"] == "budget").sum()
        return (
            f"{type(self).__name__} of {len(self.runs):,} runs, {at_budget:,} of them at the budget"
        )

    def _parts(self) -> list[str | pd.DataFrame]:
        return [f"{self._heading()}; 95% intervals", figures_as_text(self.summary())]


def figures_as_text(figures: pd.DataFrame) -> pd.DataFrame:
    """Return figures in different units as text, each to a precision that suits its size."""

    def as_text(value: float) -> str:
        return f"{value:,.1f}" if abs(value) >= 10 else f"{value:.4f}"

    return figures.map(as_text)


def evaluate(
    procedure: ProcedureSettings,
    instances: InstancesArgument,
    runs: int | None = None,
    seed: int = 0,
    budget: float | None = None,
    executor: Executor | None = None,
    *,
    goal: str | None = None,
    crn: bool | None = None,
    workers: int | None = None,
    chunk: int | None = None,
    progress: bool = True,
    objective: ObjectiveArgument = None,
    constraints: ConstraintsArgument = None,
    costs: CostsArgument = None,
    criterion: Criterion | None = None,
    control: ControlArgument = None,
    scenarios: Scenarios | None = None,
    known: KnownArgument = None,
    steady_state: SteadyStateArgument = False,
) -> Evaluation:
    """Run a procedure many times on instances whose means are known.

    The procedure's own functions, the ones that `select` calls, run in a compiled loop. For a
    seed, run r has the same instance and random numbers under every procedure, and the results
    do not depend on `runs`, `executor`, `workers` or `chunk`.

    Args:
        procedure: Any procedure that `select` takes.
        instances: `Fixed`, `Slippage`, `MonotoneMeans`, `FromPrior` or `FromSampler`; or, for
            the slow path on a real simulator, `Simulated`, `SimulatedSpace` or a `Problem`.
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
        known: As for `select`. The instances need no means of those responses, and fixed ones
            must agree. A function is given the instances' `names`, or a simulator's designs.
        steady_state: As for `select`, with a real simulator. Each run has a pilot of its own, and
            the column `cost` has its simulated length. Give an unstable design a very bad mean.

    Example:
        >>> import bayesrs as brs
        >>> from bayesrs import frequentist as fq
        >>> ev = fq.evaluate(brs.Bayesian(delta=1.0), fq.Slippage(4, 1.0, 3.0), runs=500)
        >>> bool(ev.runs["good"].mean() < 0.95 <= ev.runs["posterior_pgs"].min())
        True
    """
    question = Question(
        objective=objective,
        constraints=constraints,
        costs=costs,
        criterion=criterion,
        control=control,
        scenarios=scenarios,
        known=known,
        steady_state=steady_state,
    )
    experiment = checked_experiment(
        procedure, instances, seed=seed, budget=budget, goal=goal, crn=crn, question=question
    )
    runs = _checked_runs(runs, listed=experiment.instances.runs)
    has_simulator = isinstance(experiment.instances, Simulated | SimulatedSpace)
    if executor is not None and workers is not None:
        raise ValueError("give executor or workers, not both")
    if is_forking_pool(executor):
        if has_simulator:
            raise ValueError(
                "evaluate runs JAX on its workers, which can hang in a pool that forks; make the "
                'pool with mp_context=multiprocessing.get_context("spawn")'
            )
        # These runs need nothing that the pool sets up, and are the same on local threads.
        executor = None
    if workers is None:
        workers = 1 if has_simulator else usable_cores()
    workers = _checks.whole("workers", workers, 1)
    if chunk is not None:
        chunk = _checks.whole("chunk", chunk, 1)

    with contextlib.ExitStack() as stack:
        bar = stack.enter_context(Progress(progress, "runs", runs))
        pool = stack.enter_context(Threads(workers) if executor is None else workers_of(executor))
        if executor is None:
            # On this thread, the bar can say that it is compiling.
            experiment.prepare()
        table = run_in_chunks(experiment, runs, pool, chunk=chunk, progress=bar)
    return Evaluation(table, procedure)


def _checked_runs(runs: object, listed: int | None) -> int:
    """Return the number of runs, which must be that of the instances if they are listed."""
    if runs is None:
        runs = listed or _DEFAULT_RUNS
    count = _checks.whole("runs", runs, 1)
    if listed not in (None, count):
        raise ValueError(
            f"runs={count:,}, but the instances have {listed:,} rows, one for each run"
        )
    return count
