"""What a report is written from: a decision, with the tables and the recipe behind it."""

import copy
import dataclasses
from typing import Any

import pandas as pd

from bayesrs import _checks
from bayesrs.procedures.setting import Setting
from bayesrs.results.analysis import LEVELLED
from bayesrs.results.decision import Decision
from bayesrs.results.posterior import Posterior
from bayesrs.running.selection import Selection

_LISTER = "more_replications"


@dataclasses.dataclass
class Case:
    source: Posterior | Selection
    decision: Decision
    objective: str | None
    other_aim: str | None
    statements: list[str]
    """The exact claims, with their assumptions."""
    table: pd.DataFrame
    """A row per alternative, the chosen first."""
    responses: pd.DataFrame
    """The means and intervals of the other responses, in the same order."""
    doubts: list[str]
    failures: pd.DataFrame
    next_steps: list[str]
    recipe: dict[str, str]

    constraints = property(lambda self: self.decision.setting.constraints)
    chosen = property(lambda self: self.decision.chosen)
    delta = property(lambda self: self.decision.criterion.delta)

    @property
    def batching(self) -> str:
        return self.source.analysis.data.batching if isinstance(self.source, Posterior) else ""

    @property
    def is_pareto(self) -> bool:
        return self.decision.criterion.objective_count > 1

    @property
    def measure(self) -> str:
        """What the objective's column holds, in words."""
        setting = self.decision.setting
        return setting.measure_of(setting.labels[0] or self.objective)

    @property
    def others(self) -> list[str]:
        return list(self.responses.columns[::3])


def _doubts(decision: Decision) -> list[str]:
    return [caveat.message or caveat.clause for caveat in decision.caveats]


def _responses(source: Posterior | Selection, setting: Setting, order: pd.Index) -> Any:
    if not (setting.others or isinstance(source, Selection)):
        return pd.DataFrame(index=order)
    table = source.responses
    own = [name for name in table if f"{name}_lower" in table and f"{name}_upper" in table]
    names = [
        name for name in own if name not in (setting.labels[0], "value" * (not setting.objective))
    ]
    table = table[[name + end for name in names for end in ("", "_lower", "_upper")]]
    return table.iloc[_checks.positions(table.index, list(order))]


def of_data(post: Posterior, decision: Decision, objective: str | None = None) -> Case:
    assumed, setting = post.analysis.model.assumptions(), decision.setting
    table = decision.table
    return Case(
        source=post,
        decision=decision,
        objective=setting.objective or objective,
        other_aim=None,
        statements=[f"{decision.verdict()} This assumes {assumed}.", decision.proved()],
        table=table,
        responses=_responses(post, setting, table.index),
        doubts=[*post.analysis.require_fit().reading_warnings, *_doubts(decision)],
        failures=pd.DataFrame(),
        next_steps=[] if decision.is_settled else [decision.advice(_LISTER)],
        recipe={"Data read as": "; ".join(post.read_as), "Model": assumed},
    )


def _next_steps(decision: Decision) -> list[str]:
    if decision.is_settled:
        return []
    how = "Raise the budget" if decision.status == "budget" else "Let the run finish"
    steps = [f"{how}. A checkpoint or a saved study goes on from where it stopped."]
    if (
        decision.posterior
        and decision.rests_on_posterior
        and (decision.more is None or decision.more.any())
    ):
        steps.append(decision.advice(_LISTER))
    return steps


def _recipe(result: Selection) -> dict[str, str]:
    run, costs = result.conclusion.run, result.conclusion.run.setting.question.costs
    return {
        "Procedure": repr(result.procedure),
        "Criterion": repr(own) if (own := run.setting.question.criterion) else "",
        "Seed": str(run.seed),
        "Common random numbers": "yes" if run.setting.crn else "no",
        "Replications from earlier data": f"{result.reused:,}" * bool(result.reused),
        "Budget": f"{run.stepper.limit:,}" * (result.status == "budget"),
        "Costs": "" if costs is None else _checks.listed(costs, 20),
        "Alternatives, in order": _checks.listed(run.setting.designs, 20),
        "Scenarios": repr(run.setting.scenarios) if run.setting.scenarios else "",
    }


def of_selection(result: Selection) -> Case:
    run, decision, doubts = (
        result.conclusion.run,
        result.conclusion.decision,
        _doubts(result.conclusion.decision),
    )
    if result.conclusion.is_early:
        decision = copy.copy(decision)
        decision.posterior = None
    table = (
        decision.table
        if decision.posterior and result.posterior
        else result.conclusion.brief_table()
    )
    proved = [decision.proved()] if decision.posterior and decision.rests_on_posterior else []
    if decision.posterior and decision.posterior.analysis.is_levelled:
        doubts.append(LEVELLED)
    return Case(
        source=result,
        decision=decision,
        objective=run.setting.objective,
        other_aim=run.bound.other_aim,
        statements=[result.conclusion.guarantee, *proved],
        table=table,
        responses=_responses(result, run.setting, table.index),
        doubts=doubts,
        failures=result.failures,
        next_steps=_next_steps(decision),
        recipe=_recipe(result),
    )
