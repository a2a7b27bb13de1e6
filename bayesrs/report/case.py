"""What a report is written from: a decision, with the tables and the recipe behind it."""

import copy
import dataclasses

import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.delta import BoundDelta
from bayesrs.criteria.limits import Constraint, Constraints
from bayesrs.procedures.setting import Setting
from bayesrs.results.analysis import LEVELLED
from bayesrs.results.decision import Decision
from bayesrs.results.next_replications import advice
from bayesrs.results.posterior import Posterior
from bayesrs.running.selection import Selection
from bayesrs.running.steady_results import lengths_in_words

_COUNTS_LISTED_BY = "more_replications"
_MOST_LISTED = 20
_ENDINGS_OF_A_RESPONSE = ("", "_lower", "_upper")


@dataclasses.dataclass
class Case:
    """A Case holds all that a report says, whether of a run or of data in hand.

    Attributes:
        objective: The objective's name, if it has one.
        other_aim: What the procedure seeks, if that is not the best mean.
        statements: The exact claims, with their assumptions.
        table: A row for each alternative, the chosen first.
        responses: The mean, lower limit and upper limit of each other response, in the same order.
        doubts: What puts the decision in doubt, or else must be said of it.
        failures: The replications that failed.
        next_steps: What to run, if the decision is not settled.
        recipe: What it takes to repeat the study, by heading. An empty entry is not shown.
    """

    source: Posterior | Selection
    decision: Decision
    objective: str | None
    other_aim: str | None
    statements: list[str]
    table: pd.DataFrame
    responses: pd.DataFrame
    doubts: list[str]
    failures: pd.DataFrame
    next_steps: list[str]
    recipe: dict[str, str]

    @property
    def setting(self) -> Setting:
        return self.decision.setting

    @property
    def chosen(self) -> list[int]:
        return self.decision.chosen

    @property
    def delta(self) -> BoundDelta:
        return self.decision.criterion.delta

    @property
    def is_pareto(self) -> bool:
        return self.decision.is_pareto

    @property
    def is_full(self) -> bool:
        """Whether as many alternatives are chosen as were asked for."""
        return len(self.chosen) == self.decision.criterion.top

    @property
    def constraints(self) -> Constraints | None:
        return self.setting.constraints

    @property
    def limits(self) -> dict[str, list[Constraint]]:
        """The limits on each constrained response."""
        return self.constraints.by_label if self.constraints else {}

    @property
    def batching(self) -> str:
        """How long runs were cut into batches, in words; empty if the data are replications."""
        return self.source.analysis.data.batching if isinstance(self.source, Posterior) else ""

    @property
    def measure(self) -> str:
        """What the objective's column holds, in words."""
        return self.setting.measure_of(self.setting.labels[0] or self.objective)

    @property
    def other_responses(self) -> list[str]:
        """The names of the responses besides the objective."""
        return list(self.responses.columns[:: len(_ENDINGS_OF_A_RESPONSE)])


def of_data(posterior: Posterior, decision: Decision, objective: str | None = None) -> Case:
    """Return the case of data in hand. `objective` names an output that has no name in them."""
    fit = posterior.analysis.require_fit()
    assumptions = fit.model.assumptions()
    table = decision.table
    return Case(
        source=posterior,
        decision=decision,
        objective=decision.setting.objective or objective,
        other_aim=None,
        statements=[f"{decision.verdict()} This assumes {assumptions}.", decision.proved()],
        table=table,
        responses=_other_responses(posterior, decision.setting, table.index),
        doubts=[*fit.reading_warnings, *_doubts(decision)],
        failures=pd.DataFrame(),
        next_steps=[] if decision.is_settled else [advice(decision, _COUNTS_LISTED_BY)],
        recipe={"Data read as": "; ".join(posterior.read_as), "Model": assumptions},
    )


def of_selection(result: Selection) -> Case:
    """Return the case of a run."""
    conclusion = result.conclusion
    run = conclusion.run
    decision = conclusion.decision
    if conclusion.is_early:
        # A run that ended within its first stage is reported without a posterior.
        decision = copy.copy(decision)
        decision.posterior = None

    statements = [conclusion.guarantee]
    doubts = _doubts(decision)
    if decision.posterior is None:
        table = conclusion.brief_table()
    else:
        # Reading `result.posterior` also warns if it could not model the common random numbers.
        if result.posterior.analysis.is_levelled:
            doubts.append(LEVELLED)
        table = decision.table
        if decision.rests_on_posterior:
            statements.append(decision.proved())
    return Case(
        source=result,
        decision=decision,
        objective=run.setting.objective,
        other_aim=run.bound.other_aim,
        statements=statements,
        table=table,
        responses=_other_responses(result, run.setting, table.index),
        doubts=doubts,
        failures=result.failures,
        next_steps=_next_steps_of_run(decision),
        recipe=_recipe_of_run(result),
    )


def _doubts(decision: Decision) -> list[str]:
    return [caveat.message or caveat.clause for caveat in decision.caveats]


def _other_responses(
    source: Posterior | Selection, setting: Setting, order: pd.Index
) -> pd.DataFrame:
    if not (setting.others or isinstance(source, Selection)):
        return pd.DataFrame(index=order)
    table = source.responses
    names_of_objective = [setting.labels[0]]
    if not setting.objective:
        names_of_objective.append("value")
    columns = []
    for name in table:
        has_limits = f"{name}_lower" in table and f"{name}_upper" in table
        if has_limits and name not in names_of_objective:
            columns += [name + ending for ending in _ENDINGS_OF_A_RESPONSE]
    rows = _checks.positions(table.index, list(order))
    return table[columns].iloc[rows]


def _next_steps_of_run(decision: Decision) -> list[str]:
    if decision.is_settled:
        return []
    remedy = "Raise the budget" if decision.status == "budget" else "Let the run finish"
    steps = [f"{remedy}. A checkpoint or a saved study goes on from where it stopped."]
    is_listed = decision.setting.listing is None
    if decision.posterior is not None and decision.rests_on_posterior and is_listed:
        plan = decision.next_replications
        if plan is None or plan.any():
            steps.append(advice(decision, _COUNTS_LISTED_BY))
    return steps


def _recipe_of_run(result: Selection) -> dict[str, str]:
    run = result.conclusion.run
    setting = run.setting
    criterion = setting.question.criterion
    # A setting keeps any costs as a list, in whatever form they were given.
    costs = setting.question.costs
    budget = run.stepper.limit
    if run.lengths is not None and run.lengths.budget is not None:
        # The procedure's own limit leaves out the pilot, or counts replications.
        budget = run.lengths.budget
    return {
        "Procedure": repr(result.procedure),
        "Criterion": repr(criterion) if criterion else "",
        "Seed": str(run.seed),
        "Common random numbers": "yes" if setting.crn else "no",
        "Replications from earlier data": f"{result.reused:,}" if result.reused else "",
        "Budget": f"{budget:,}" if result.status == "budget" else "",
        "Steady state": "" if run.lengths is None else lengths_in_words(run.lengths),
        "Costs": _checks.listed(costs, _MOST_LISTED) if isinstance(costs, list) else "",
        "Alternatives, in order": ""
        if setting.listing
        else _checks.listed(setting.designs, _MOST_LISTED),
        "Space": repr(setting.listing.given) if setting.listing else "",
        "Scenarios": repr(setting.scenarios) if setting.scenarios else "",
    }
