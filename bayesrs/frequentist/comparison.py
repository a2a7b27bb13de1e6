"""Evaluations side by side: of several procedures, or of one over difficulties or budgets."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TypeVar, Unpack

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._display import Displayed
from bayesrs.criteria.delta import as_one_delta, checked_delta, is_good
from bayesrs.frequentist import intervals
from bayesrs.frequentist.arguments import checked_experiment
from bayesrs.frequentist.evaluation import (
    Evaluation,
    Options,
    OptionsWithBudget,
    evaluate,
    figures_as_text,
)
from bayesrs.frequentist.instances import Configuration, Fixed
from bayesrs.frequentist.simulated import InstancesArgument
from bayesrs.procedures.bayesian import Bayesian
from bayesrs.procedures.protocol import ProcedureSettings
from bayesrs.procedures.setting import Question
from bayesrs.procedures.stopping.thresholds import Budget

Key = TypeVar("Key", bound=Hashable)

_MAIN_FIGURES = ["pgs", "pcs", "loss", "posterior_pgs", "total", "cost"]


def _side_by_side(
    evaluations: Mapping[Key, Evaluation], index_name: str, level: float = 0.95
) -> pd.DataFrame:
    """Return a row for each evaluation, with each main figure and its _lower and _upper limit."""
    rows = [_main_figures(evaluation.summary(level)) for evaluation in evaluations.values()]
    index = pd.Index(list(evaluations), name=index_name, tupleize_cols=False)
    return pd.DataFrame(rows, index=index)


def _main_figures(summary: pd.DataFrame) -> dict[str, float]:
    row = {}
    for name in summary.index.intersection(_MAIN_FIGURES):
        row[name] = summary.loc[name, "estimate"]
        row[f"{name}_lower"] = summary.loc[name, "lower"]
        row[f"{name}_upper"] = summary.loc[name, "upper"]
    row["at_budget"] = summary.loc["at_budget", "estimate"]
    return row


class Comparison(Displayed):
    """A Comparison holds the result of `compare`. `comparison[name]` is one `Evaluation`."""

    _rows_shown = 60

    def __init__(self, evaluations: dict[Hashable, Evaluation]) -> None:
        self.evaluations = evaluations

    def __getitem__(self, name: Hashable) -> Evaluation:
        return self.evaluations[name]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return each procedure's pgs, pcs, loss, posterior_pgs and total, with their intervals."""
        return _side_by_side(self.evaluations, "procedure", level)

    def differences(self, baseline: Hashable = None, level: float = 0.95) -> pd.DataFrame:
        """Return each procedure less the baseline (by default the first), paired run by run."""
        level = _checks.probability("level", level)
        names = list(self.evaluations)
        if baseline is None:
            baseline = names[0]
        if baseline not in names:
            raise ValueError(
                f"baseline must be one of {_checks.listed(names, 20)}; got {baseline!r}"
            )
        base = self[baseline].runs
        rows = {}
        for name in names:
            if name == baseline:
                continue
            runs = self[name].runs
            rows[name, "pgs"] = intervals.paired_proportions(runs["good"], base["good"], level)
            rows[name, "pcs"] = intervals.paired_proportions(
                runs["correct"], base["correct"], level
            )
            for figure in runs.columns.intersection(["loss", "total", "cost"]):
                rows[name, figure] = intervals.mean(runs[figure] - base[figure], level)
        index = pd.MultiIndex.from_tuples(rows, names=["procedure", "figure"])
        return pd.DataFrame(rows.values(), index=index, columns=intervals.Figure._fields)

    def _parts(self) -> list[str | pd.DataFrame]:
        baseline = next(iter(self.evaluations))
        parts = [
            f"Comparison on {len(self[baseline].runs):,} runs; 95% intervals",
            _compact(self.summary()),
        ]
        if len(self.evaluations) > 1:
            differences = self.differences().query("figure in ('pgs', 'total', 'cost')")
            parts.append(f"Paired differences from {baseline!r}")
            parts.append(figures_as_text(differences))
        return parts


def _compact(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the summary for display, with intervals only for the pgs and the total."""

    def with_interval(name: str, style: str) -> list[str]:
        rows = summary[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        return [
            f"{estimate:{style}} ({lower:{style}}, {upper:{style}})"
            for estimate, lower, upper in rows
        ]

    compact = summary.filter(["cost", "pcs", "loss", "posterior_pgs", "at_budget"])
    compact.insert(0, "pgs", with_interval("pgs", ".3f"))
    compact.insert(1, "total", with_interval("total", ".1f"))
    return compact


def compare(
    procedures: Mapping[Key, ProcedureSettings],
    instances: InstancesArgument,
    runs: int | None = None,
    seed: int = 0,
    budget: int | None = None,
    **options: Unpack[Options],
) -> Comparison:
    """Evaluate several procedures on the same instances and the same random numbers.

    Args:
        procedures: A dict {name: procedure}. Each is judged at its own δ.
        instances: As for `evaluate`, and likewise `runs`, `seed`, `budget` and `options`.
    """
    if not isinstance(procedures, Mapping) or not procedures:
        raise TypeError("procedures must be a dict {name: procedure} with at least one entry")
    question = Question(
        objective=options.get("objective"),
        constraints=options.get("constraints"),
        costs=options.get("costs"),
        criterion=options.get("criterion"),
        control=options.get("control"),
        scenarios=options.get("scenarios"),
        known=options.get("known"),
        steady_state=options.get("steady_state"),
    )
    # All are checked first, since a mistake in the last should not cost the runs of the others.
    for procedure in procedures.values():
        checked_experiment(
            procedure,
            instances,
            seed=seed,
            budget=budget,
            goal=options.get("goal"),
            crn=options.get("crn"),
            question=question,
        )
    evaluations: dict[Hashable, Evaluation] = {
        name: evaluate(procedure, instances, runs=runs, seed=seed, budget=budget, **options)
        for name, procedure in procedures.items()
    }
    return Comparison(evaluations)


def sweep(
    procedure: ProcedureSettings,
    instances: Callable[[Key], InstancesArgument],
    values: Iterable[Key],
    runs: int | None = None,
    seed: int = 0,
    **options: Unpack[OptionsWithBudget],
) -> pd.DataFrame:
    """Return the frequentist and the posterior PGS as the instances change, a row for each value.

    Args:
        procedure: As for `evaluate`, and likewise `runs`, `seed` and `options`.
        instances: A function from a value to instances, such as
            `lambda gap: Slippage(10, gap, sd=2)`.
        values: The values to try, each on the same random numbers.
    """
    if not callable(instances):
        raise TypeError("instances must be a function, such as lambda gap: Slippage(10, gap, 2)")
    instances_at = {value: instances(value) for value in values}
    evaluations = {
        value: evaluate(procedure, instances_at[value], runs=runs, seed=seed, **options)
        for value in instances_at
    }
    table = _side_by_side(evaluations, "value")
    sign = _checks.sign_of(options.get("goal") or "max")
    # The PGS jumps where this count changes, so a plot breaks its line there.
    table.attrs["good_alternatives"] = {
        value: _count_of_good(instances_at[value], procedure.delta, sign) for value in instances_at
    }
    return table


def _count_of_good(instances: InstancesArgument, delta: object, sign: float) -> int:
    """Return how many alternatives are good, or zero unless every run has the same means."""
    if not isinstance(instances, Fixed | Configuration):
        return 0
    if instances.means.ndim != 1 or isinstance(delta, dict):
        return 0
    means = sign * instances.draw(0, np.random.default_rng(0), sign).means
    checked = as_one_delta(checked_delta(delta))
    return int(is_good(means, means.max(), checked).sum())


def pgs_by_budget(
    procedure: Bayesian,
    instances: InstancesArgument,
    budgets: Iterable[int],
    runs: int | None = None,
    seed: int = 0,
    **options: Unpack[OptionsWithBudget],
) -> pd.DataFrame:
    """Return the PGS of an allocation rule against its replications, a row for each budget.

    The procedure's stopping rule is replaced by `Budget(n)` for each n, keeping `select` if it
    is a `Budget` already. The other arguments are those of `evaluate`.
    """
    if not isinstance(procedure, Bayesian):
        raise TypeError(f"only a Bayesian procedure can be given a fixed budget, got {procedure!r}")
    select = procedure.stopping.select if isinstance(procedure.stopping, Budget) else "pgs"
    procedure_at = {
        n: dataclasses.replace(procedure, stopping=Budget(n, select)) for n in sorted(budgets)
    }
    evaluations = {
        n: evaluate(procedure_at[n], instances, runs=runs, seed=seed, **options)
        for n in procedure_at
    }
    return _side_by_side(evaluations, "budget")
