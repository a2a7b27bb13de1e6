"""A problem together with what is asked of it."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from bayesrs import _checks
from bayesrs.criteria.aims import Aims, Place, control_index, mixed_with
from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.delta import checked_delta
from bayesrs.criteria.limits import Constraint, Constraints
from bayesrs.data.alternatives import MOST_ALTERNATIVES, Alternatives, described
from bayesrs.data.factors import levels_in
from bayesrs.data.known import notes_on_known
from bayesrs.data.problem import SelectionProblem, Shortlist
from bayesrs.data.scenarios import Cell, Scenarios
from bayesrs.data.tails import Tail
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.numerics.pytree import replaced
from bayesrs.procedures.known import KnownArgument, checked_known, designs_left
from bayesrs.steady.settings import SteadyStateArgument, checked_steady_state

ObjectiveArgument = (
    str | Tail | Mapping[str, str] | Mapping[Tail, str] | Mapping[str | Tail, str] | None
)
ConstraintsArgument = Mapping[str, Constraint | Sequence[Constraint]] | None
CostsArgument = Sequence[float] | Floats | Mapping[Hashable, float] | Callable[..., float] | None
ControlArgument = Hashable | Mapping[str, object]


class Question(NamedTuple):
    """The keywords that `select`, `Study`, `fit` and `evaluate` share. `select` explains them."""

    objective: ObjectiveArgument = None
    constraints: ConstraintsArgument = None
    costs: CostsArgument = None
    criterion: Criterion | None = None
    control: ControlArgument = None
    scenarios: Scenarios | None = None
    known: KnownArgument = None
    steady_state: SteadyStateArgument = None


@dataclasses.dataclass(frozen=True)
class Setting(SelectionProblem):
    """What a procedure may need to know before it starts.

    Attributes:
        criterion: What a good selection is, still without the procedure's δ.
        question: The user's keywords, in a form that a file can hold.
        first_delta: The δ that the earliest replications were made for, if it has changed since.
    """

    criterion: BoundCriterion = dataclasses.field(default_factory=Best)
    question: Question = dataclasses.field(default_factory=Question)
    first_delta: float | None = None

    @classmethod
    def of(
        cls, alternatives: Alternatives, goal: str, crn: bool, question: Question | None = None
    ) -> "Setting":
        """Check a user's arguments."""
        question = question or Question()
        aims = Aims.of(goal, question.objective, question.constraints, question.criterion)
        costs = checked_costs(question.costs, alternatives)
        known = checked_known(question.known, aims, alternatives)
        if question.control is not None and question.criterion is not None:
            raise mixed_with("a control")
        scenarios = question.scenarios
        if not isinstance(scenarios, Scenarios | None):
            raise TypeError(f"scenarios must be Scenarios({{name: value}}), got {scenarios!r}")
        steady_state = checked_steady_state(question.steady_state)
        if aims.tails and steady_state is not None and steady_state.length is None:
            raise ValueError(
                "a quantile or a tail mean is over the means of runs, and so depends on their "
                "length; give SteadyState(length=...), or go by the mean of a response that is 1 "
                "when a limit is exceeded"
            )
        criterion = aims.criterion
        if question.criterion is None:
            criterion = _completed(aims, question, alternatives)
        storable = question._replace(
            constraints=criterion.constraints and criterion.constraints.by_response,
            costs=None if costs is None else costs.tolist(),
            control=None if criterion.control is None else Place(criterion.control),
            known={name: values.tolist() for name, values in known.items()} or None,
            steady_state=steady_state,
        )
        setting = cls(
            names=alternatives.names,
            sign=aims.sign,
            crn=_checks.flag("crn", crn),
            costs=costs,
            objective=aims.objective,
            others=criterion.other_responses,
            alternatives=alternatives.objects,
            tails=aims.tails,
            known=known,
            steady_state=steady_state,
            criterion=criterion,
            question=storable,
        )
        listed = setting._in_cells(scenarios)
        left = designs_left(known, criterion.constraints, alternatives)
        return listed if left.size == setting.k else listed._with_only(left)

    def without_unstable(self, positions: Sequence[int]) -> "Setting":
        """Return the setting without the designs at these positions of the user's list either."""
        unstable = sorted({*self.unstable, *positions})
        if unstable == self.unstable:
            return self
        listed = cast(Setting, self.as_listed)
        left = np.setdiff1d(self.design_positions, unstable)
        return listed._with_only(left, unstable)

    def _with_only(self, left: Integers, unstable: Sequence[int] = ()) -> "Setting":
        """Return the setting of the designs at these positions alone."""
        criterion = self.criterion
        if criterion.control in left:
            criterion = replaced(criterion, control=left.tolist().index(criterion.control))
        else:
            # A control that is ruled out is not protected, so the question is as without one.
            criterion = replaced(criterion, control=None, control_name="")
        if criterion.objective_count > 1:
            criterion = replaced(criterion, top=left.size)
        cells = self.cells_of(left)
        # A table's designs have only their names.
        objects = [self.alternatives[cell] for cell in cells] if self.alternatives else []
        return dataclasses.replace(
            self,
            names=self.names[cells],
            design_names=None if self.design_names is None else self.design_names[left],
            costs=None if self.costs is None else self.costs[cells],
            alternatives=objects,
            known={name: values[cells] for name, values in self.known.items()},
            criterion=criterion,
            shortlist=Shortlist(self, left, unstable),
        )

    def _in_cells(self, scenarios: Scenarios | None) -> "Setting":
        """Return the setting whose alternatives are the pairs of a design and any scenario."""
        if scenarios is None:
            return self
        count = len(scenarios.values)
        if self.k * count > MOST_ALTERNATIVES:
            raise ValueError(
                f"{self.k:,} designs in {count:,} scenarios make more than "
                f"{MOST_ALTERNATIVES:,} pairs, which is the limit; take fewer of either"
            )
        cells = [Cell(design, value) for design in self.alternatives for value in scenarios.objects]
        return dataclasses.replace(
            self,
            names=scenarios.cell_names(self.names),
            costs=None if self.costs is None else np.repeat(self.costs, count),
            alternatives=cells,
            known={name: np.repeat(values, count) for name, values in self.known.items()},
            scenarios=scenarios,
            design_names=self.names,
        )

    @property
    def constraints(self) -> Constraints | None:
        return self.criterion.constraints

    @property
    def floors(self) -> Floats:
        floors = super().floors
        if self.constraints is not None:
            limits = self.constraints.limits
            floors[-limits.floor.size :] = limits.floor - limits.tolerance
        return floors

    @property
    def further_aim(self) -> str | None:
        """The first thing asked beyond the best feasible mean, in words for an error message."""
        if not isinstance(self.criterion, Best) or self.criterion.control is not None:
            return self.criterion.name_in_errors
        if self.scenarios is not None:
            return "scenarios"
        return "a quantile or a tail mean" if self.tails else None

    @property
    def notes(self) -> list[str]:
        """The clauses that every claim has on the known responses."""
        notes = notes_on_known(self)
        control = self.question.control
        if control is not None and self.criterion.control is None:
            if isinstance(control, Place):
                name = self.as_listed.designs[control.index]
            else:
                name = _checks.settings(levels_in(control))
            notes.append(f"the control, {described([name])}, is ruled out, so it cannot be kept")
        return notes

    def criterion_with(self, delta: object, top: int | None = None) -> BoundCriterion:
        """Return the criterion with a user's δ and `top`, which are checked."""
        criterion = self.criterion.with_delta(checked_delta(delta), top)
        k = len(self.designs)
        if criterion.top >= k and criterion.objective_count == 1:
            which = "alternatives that known= leaves" if self.ruled_out else "alternatives"
            if self.unstable:
                which = "alternatives that are left without the unstable ones"
            raise ValueError(f"top must be below the number of {which}, {k}; got {criterion.top}")
        return criterion


def checked_costs(costs: CostsArgument, alternatives: Alternatives) -> Floats | None:
    """Return each alternative's cost of a replication, or None if none were given."""
    if costs is None:
        return None
    if callable(costs):
        costs = list(map(costs, alternatives.objects))
    checked = _checks.per_alternative("costs", costs, alternatives.names)
    _checks.require_finite("costs", checked, alternatives.names)
    _checks.require("costs", checked, checked > 0, "positive", alternatives.names)
    return checked


def _completed(aims: Aims, question: Question, alternatives: Alternatives) -> BoundCriterion:
    """Return one of the library's criteria, with what depends on the alternatives and scenarios."""
    criterion = aims.criterion
    if question.control is not None:
        index = control_index(question.control, alternatives)
        name = described(alternatives.names[[index]])
        criterion = replaced(criterion, control=index, control_name=name)
    measures = []
    if isinstance(criterion, Best):
        criterion = replaced(criterion, of_means=not (aims.tails or question.scenarios))
        if 0 in aims.tails:
            measures.append(f"the {aims.tails[0]}")
    else:
        # A Pareto set has a place for every alternative.
        criterion = replaced(criterion, top=len(alternatives.names))
    if question.scenarios:
        measures.append(str(question.scenarios))
    return replaced(criterion, judged_by=" in ".join(measures))
