"""A problem together with what is asked of it."""

import dataclasses
from typing import Any

import numpy as np

from bayesrs import _checks
from bayesrs.criteria.aims import Aims, Place, mixed_with, with_control
from bayesrs.criteria.best import Best
from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.delta import checked_delta
from bayesrs.criteria.limits import Constraints
from bayesrs.data.alternatives import MOST_ALTERNATIVES, Alternatives
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.scenarios import Cell, Scenarios

AIMS = "objective", "constraints", "costs", "criterion", "control", "scenarios"
"""The keywords that `select`, `Study` and `evaluate` share."""


@dataclasses.dataclass(frozen=True)
class Setting(SelectionProblem):
    """What a procedure may need to know before it starts."""

    criterion: Criterion = dataclasses.field(default_factory=Best)
    """Still without the procedure's δ; see `asked_of`."""
    aims: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The keywords of `of`, in a form that a file can hold."""
    first_delta: Any = None
    """The δ that the run's earliest replications were made for, if it has had another since."""

    @classmethod
    def of(
        cls,
        alternatives: Alternatives,
        goal: Any,
        crn: Any,
        objective: Any = None,
        constraints: Any = None,
        costs: Any = None,
        criterion: Any = None,
        control: Any = None,
        scenarios: Any = None,
    ) -> "Setting":
        """From a user's arguments."""
        names, objects = alternatives.names, alternatives.objects
        response, sign, made, tails = Aims.of(goal, objective, constraints, criterion)
        if costs is not None:
            costs = list(map(costs, objects)) if callable(costs) else costs
            costs = _checks.per_alternative("costs", costs, names)
            _checks.require_finite("costs", costs, names)
            _checks.require("costs", costs, costs > 0, "positive", names)
        if control is not None and criterion is not None:
            raise mixed_with("a control")
        if not isinstance(scenarios, Scenarios | None):
            raise TypeError(f"scenarios must be Scenarios({{name: value}}), got {scenarios!r}")
        if criterion is None:
            made = made if control is None else with_control(made, control, alternatives)
            measures = [tails.get(0) if made._ranking else None, scenarios]
            judged_by = " in ".join(f"{'the ' * (m is not scenarios)}{m}" for m in measures if m)
            own = {"of_means": not (tails or scenarios)} if made._ranking else {"top": len(names)}
            made = made._with(judged_by=judged_by, **own)
        limits = made._constraints and made._constraints.by_response
        place = None if control is None else Place(made._control)
        stored = objective, limits, None if costs is None else costs.tolist(), criterion, place
        setting = cls(
            *(names, sign, _checks.flag("crn", crn), False, costs, response, made._others, objects),
            tails=tails,
            criterion=made,
            aims=dict(zip(AIMS, (*stored, scenarios), strict=True)),
        )
        return setting if scenarios is None else setting._in_cells(scenarios)

    def _in_cells(self, scenarios: Scenarios) -> "Setting":
        if self.k * len(scenarios.values) > MOST_ALTERNATIVES:
            raise ValueError(
                f"{self.k:,} designs in {len(scenarios.values):,} scenarios make more than "
                f"{MOST_ALTERNATIVES:,} pairs, which is the limit; take fewer of either"
            )
        return dataclasses.replace(
            self,
            names=scenarios._cells(self.names),
            costs=None if self.costs is None else np.repeat(self.costs, len(scenarios.names)),
            alternatives=[Cell(own, s) for own in self.alternatives for s in scenarios._objects],
            scenarios=scenarios,
            design_names=self.names,
        )

    @property
    def constraints(self) -> Constraints | None:
        return self.criterion._constraints

    @property
    def further_aim(self) -> str | None:
        """The first thing that it asks beyond the best mean within limits, for a refusal."""
        if self.criterion._ranking is None or self.criterion._control is not None:
            return self.criterion._called
        if self.scenarios is not None:
            return "scenarios"
        return "a quantile or a tail mean" if self.tails else None

    def asking(self, delta: Any, top: int | None = None) -> Criterion:
        criterion, k = self.criterion._asking(checked_delta(delta), top), len(self.designs)
        if criterion.top >= k and criterion._objectives == 1:
            raise ValueError(
                f"top must be below the number of alternatives, {k}; got {criterion.top}"
            )
        return criterion

    def asked_of(self, procedure: Any) -> Criterion:
        return self.asking(procedure.delta, getattr(procedure, "top", None))
