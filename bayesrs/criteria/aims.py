"""From the keywords of `select` to a criterion, and the columns that it needs."""

import contextlib
import dataclasses
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from bayesrs import _checks
from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.delta import Deltas
from bayesrs.criteria.limits import Constraints
from bayesrs.criteria.pareto import Objective, Pareto
from bayesrs.criteria.user import UserCriterion
from bayesrs.data.alternatives import Alternatives
from bayesrs.data.tails import Tail
from bayesrs.numerics.pytree import Pytree

_MOST_OBJECTIVES = 5


@dataclasses.dataclass(frozen=True)
class Place(Pytree):
    """A Place refers to an alternative by index, which a file can store even if not its name."""

    index: int


class Aims(NamedTuple):
    """What a user's goal, objective, constraints and criterion amount to.

    Attributes:
        objective: The name of the first objective's response, if it has one.
        sign: −1 if that is to be minimised.
        criterion: What a good selection is, still without its δ.
        tails: The columns that are judged by something other than their mean.
    """

    objective: str | None
    sign: float
    criterion: BoundCriterion
    tails: dict[int, Tail]

    @property
    def responses(self) -> list[str]:
        """The responses that the decision rests on, each once."""
        named = [self.objective, *(name for name, _ in self.criterion.other_responses)]
        return [name for name in dict.fromkeys(named) if name]

    @classmethod
    def of(cls, goal: object, objective: object, constraints: object, criterion: object) -> "Aims":
        """Check the user's arguments."""
        objectives = _checked_objectives(goal, objective)
        limits = Constraints.of(constraints)
        measures = [aim.measure for aim in objectives]
        bound: BoundCriterion
        if criterion is not None:
            bound = _checked_criterion(criterion, limits, len(objectives))
        elif len(objectives) > 1:
            deltas = Deltas(np.zeros(len(objectives)), tuple(measures))
            bound = Pareto(deltas, objectives=tuple(objectives)).with_constraints(limits)
        else:
            bound = Best().with_constraints(limits)
        first = objectives[0]
        _require_names(first, bound)
        if limits is not None:
            measures += [limit.tail(name) for name, limit in limits.each]
        tails = {column: tail for column, tail in enumerate(measures) if isinstance(tail, Tail)}
        return cls(first.response, first.sign, bound, tails)


def _checked_objectives(goal: object, objective: object) -> list[Objective]:
    _checks.sign_of(goal)
    goals = list(objective.items()) if isinstance(objective, Mapping) else [(objective, goal)]
    if not 0 < len(goals) <= _MOST_OBJECTIVES:
        raise ValueError(f"objective must have 1 to {_MOST_OBJECTIVES} entries, got {len(goals)}")
    objectives = []
    for measure, direction in goals:
        response = measure.of if isinstance(measure, Tail) else measure
        if not (isinstance(response, str) or (response is None and len(goals) == 1)):
            raise TypeError(
                "objective must be the name of a response, a Quantile or TailMean of one, or a "
                f'dict such as {{"cost": "min", "wait": "min"}}; got {measure!r}'
            )
        direction = _checks.one_of(f"the goal of {str(measure)!r}", direction, ("max", "min"))
        objectives.append(Objective(measure, response, _checks.sign_of(direction)))
    return objectives


def _checked_criterion(
    criterion: object, limits: Constraints | None, objective_count: int
) -> UserCriterion:
    if not isinstance(criterion, Criterion):
        raise TypeError(
            f"criterion must be an instance of a Criterion's subclass, got {criterion!r}"
        )
    if limits is not None:
        raise mixed_with("constraints")
    if objective_count > 1:
        raise mixed_with("several objectives")
    if "delta" in vars(criterion):
        raise ValueError(
            f"{type(criterion).__name__} gets its delta from the procedure, so it cannot have a "
            "field of that name"
        )
    return UserCriterion(criterion, top=criterion.top)


def _require_names(first: Objective, criterion: BoundCriterion) -> None:
    """With several responses, refuse an unnamed objective, and a response named "p_feasible"."""
    others = [name for name, _ in criterion.other_responses]
    if not others:
        return
    if "p_feasible" in (first.response, *others):
        raise ValueError("p_feasible is a column of the results; rename that response")
    if first.response is None:
        cause = "a criterion" if criterion.constraints is None else "constraints"
        keyword = "of=" if first.measure else "objective="
        raise ValueError(
            f"with {cause} on {_checks.listed(dict.fromkeys(others))}, give {keyword}, the name "
            "of the response to optimise"
        )


def mixed_with(what: str) -> ValueError:
    return ValueError(f"criterion= says all that is good, so it cannot be mixed with {what}")


def control_index(control: Hashable | Mapping[str, object], alternatives: Alternatives) -> int:
    """Find the control by its name, as the alternative itself, or by the text of its name."""
    if isinstance(control, Place):
        return control.index
    names = alternatives.names
    with contextlib.suppress(_checks.UnknownAlternativeError):
        return _checks.positions(names, [control])[0]
    for index, alternative in enumerate(alternatives.objects):
        is_same_type = type(alternative) is type(control)
        if alternative is control or (
            is_same_type and np.array_equal(alternative, np.asarray(control))
        ):
            return index
    spelling = _spelling(_checks.settings(control) if isinstance(control, Mapping) else control)
    matches = [index for index, name in enumerate(names) if _spelling(name) == spelling]
    if len(matches) != 1:
        raise _checks.UnknownAlternativeError(
            f"the control, {control!r}, is not among the alternatives, {_checks.listed(names)}"
        )
    return matches[0]


def _spelling(name: object) -> str | frozenset[str]:
    """Return a name without what does not tell designs apart: spaces, and the factors' order."""
    text = str(_checks.plain(name)).replace(" ", "").removesuffix(".0")
    return _checks.unordered(text.replace(",", ", ")) if "=" in text else text
