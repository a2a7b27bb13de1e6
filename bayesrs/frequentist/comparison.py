"""Evaluations side by side: of several procedures, or of one over difficulties or budgets."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._display import Displayed
from bayesrs.criteria.delta import checked_delta, is_good
from bayesrs.frequentist import intervals
from bayesrs.frequentist.evaluation import Evaluation, by_row, evaluate
from bayesrs.frequentist.experiment import Experiment
from bayesrs.frequentist.instances import Instances
from bayesrs.procedures.bayesian import Bayesian
from bayesrs.procedures.protocol import Procedure, ProcedureSettings
from bayesrs.procedures.setting import Question
from bayesrs.procedures.stopping.thresholds import Budget


def table_of(evaluations: Mapping[Any, Evaluation], key: str, level: float) -> pd.DataFrame:
    """A row per evaluation: each main figure, and its interval as _lower and _upper."""
    rows = [evaluation._row(level) for evaluation in evaluations.values()]
    return pd.DataFrame(rows, index=pd.Index(list(evaluations), name=key, tupleize_cols=False))


class Comparison(Displayed):
    """The result of `compare`. `comparison[name]` is one procedure's `Evaluation`."""

    def __init__(self, evaluations: dict[Hashable, Evaluation]) -> None:
        self.evaluations = evaluations

    def __getitem__(self, name: Hashable) -> Evaluation:
        return self.evaluations[name]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row per procedure: pgs, pcs, loss, posterior_pgs and total, with their intervals."""
        return table_of(self.evaluations, "procedure", level)

    def differences(self, baseline: Hashable = None, level: float = 0.95) -> pd.DataFrame:
        """Each procedure less the baseline (by default the first), paired run by run."""
        level, names = _checks.probability("level", level), list(self.evaluations)
        baseline = names[0] if baseline is None else baseline
        if baseline not in names:
            raise ValueError(
                f"baseline must be one of {_checks.listed(names, 20)}; got {baseline!r}"
            )
        base, rows = self[baseline].runs, {}
        for name in names:
            if name != baseline:
                runs = self[name].runs
                for figure, column in ("pgs", "good"), ("pcs", "correct"):
                    rows[name, figure] = intervals.paired_proportions(
                        runs[column], base[column], level
                    )
                for figure in runs.columns.intersection(["loss", "total", "cost"]):
                    rows[name, figure] = intervals.mean(runs[figure] - base[figure], level)
        index = pd.MultiIndex.from_tuples(rows, names=["procedure", "figure"])
        return pd.DataFrame(rows.values(), index=index, columns=intervals.Figure._fields)

    _rows_shown = 60

    def _parts(self) -> list[str | pd.DataFrame]:
        first, evaluation = next(iter(self.evaluations.items()))
        parts = [
            f"Comparison on {len(evaluation.runs):,} runs; 95% intervals",
            _compact(self.summary()),
        ]
        if len(self.evaluations) > 1:
            paired = self.differences().query("figure in ('pgs', 'total', 'cost')")
            parts += [f"Paired differences from {first!r}", by_row(paired)]
        return parts


def _compact(table: pd.DataFrame) -> pd.DataFrame:
    def with_interval(name: str, style: str) -> list[str]:
        rows = table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        return [f"{mid:{style}} ({low:{style}}, {high:{style}})" for mid, low, high in rows]

    short = table.filter(["cost", "pcs", "loss", "posterior_pgs", "at_budget"])
    short.insert(0, "pgs", with_interval("pgs", ".3f"))
    short.insert(1, "total", with_interval("total", ".1f"))
    return short


def compare(
    procedures: Mapping[Any, Procedure],
    instances: Any,
    runs: int | None = None,
    seed: int = 0,
    budget: int | None = None,
    **options: Any,
) -> Comparison:
    """Evaluate several procedures on the same instances and the same random numbers.

    Args:
        procedures: A dict {name: procedure}. Each is judged at its own δ.
        instances: As for `evaluate`, and likewise `runs`, `seed`, `budget` and `options`.
    """
    if not isinstance(procedures, Mapping) or not procedures:
        raise TypeError("procedures must be a dict {name: procedure} with at least one entry")
    for procedure in procedures.values():
        # A mistake in the last procedure should not cost the runs of the others.
        Experiment.of(
            procedure,
            instances,
            seed,
            budget,
            options.get("goal"),
            options.get("crn"),
            Question(*map(options.get, Question._fields)),
        )
    return Comparison(
        {
            name: evaluate(procedure, instances, runs, seed, budget, **options)
            for name, procedure in procedures.items()
        }
    )


def sweep(
    procedure: ProcedureSettings,
    instances: Callable[[Any], Any],
    values: Iterable[Any],
    runs: int | None = None,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Frequentist and posterior PGS as the instances change: a row per value.

    Args:
        procedure: As for `evaluate`, and likewise `runs`, `seed` and `options`.
        instances: A function from a value to instances, such as
            `lambda gap: Slippage(10, gap, sd=2)`.
        values: The values to try, each on the same random numbers.
    """
    if not callable(instances):
        raise TypeError("instances must be a function, such as lambda gap: Slippage(10, gap, 2)")
    made = {value: instances(value) for value in values}
    results = {value: evaluate(procedure, made[value], runs, seed, **options) for value in made}
    table, sign = table_of(results, "value", 0.95), _checks.sign_of(options.get("goal") or "max")
    counts = {value: _count_of_good(made[value], procedure.delta, sign) for value in made}
    table.attrs["good_alternatives"] = counts
    return table


def _count_of_good(instances: Any, delta: Any, sign: float) -> int:
    """Zero unless every run has the same means. Where it changes, the PGS jumps."""
    if (
        not isinstance(instances, Instances)
        or isinstance(delta, dict)
        or np.ndim(getattr(instances, "means", 0)) != 1
    ):
        return 0
    means = sign * instances.draw(0, np.random.default_rng(0), sign).means
    return int(is_good(means, means.max(), checked_delta(delta)).sum())


def pgs_by_budget(
    procedure: Bayesian,
    instances: Any,
    budgets: Iterable[int],
    runs: int | None = None,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """The PGS of an allocation rule against the replications it is given: a row per budget.

    The procedure's stopping rule is replaced by `Budget(n)` for each n, keeping `select` if it
    is a `Budget` already. The other arguments are those of `evaluate`.
    """
    if not isinstance(procedure, Bayesian):
        raise TypeError(f"only a Bayesian procedure can be given a fixed budget, got {procedure!r}")
    select = procedure.stopping.select if isinstance(procedure.stopping, Budget) else "pgs"
    fixed = {n: dataclasses.replace(procedure, stopping=Budget(n, select)) for n in sorted(budgets)}
    results = {n: evaluate(fixed[n], instances, runs, seed, **options) for n in fixed}
    return table_of(results, "budget", 0.95)
