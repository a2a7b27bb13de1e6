"""From the keywords of `select` to a criterion, and the columns that it needs."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesrs import _checks
from bayesrs.criteria.best import Best
from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.delta import Deltas
from bayesrs.criteria.limits import Constraints
from bayesrs.criteria.pareto import Pareto
from bayesrs.data.alternatives import Alternatives, described
from bayesrs.data.tails import Tail
from bayesrs.numerics.pytree import Pytree

_MOST_OBJECTIVES = 5


@dataclasses.dataclass(frozen=True)
class Place(Pytree):
    """An alternative by its position, which a file can hold whatever its name."""

    index: int


class Aims(NamedTuple):
    objective: str | None
    sign: float
    criterion: Criterion
    """Still without its δ."""
    tails: dict[int, Tail]

    @property
    def responses(self) -> list[str]:
        named = [self.objective, *(name for name, _ in self.criterion._others)]
        return [name for name in dict.fromkeys(named) if name]

    @classmethod
    def of(cls, goal: Any, objective: Any, constraints: Any, criterion: Any) -> "Aims":
        aims, limits = _objectives(goal, objective), Constraints.of(constraints)
        measures = [aim for aim, _, _ in aims]
        if criterion is not None:
            _require_own(criterion, limits, len(aims))
        elif len(aims) > 1:
            deltas = Deltas(np.zeros(len(aims)), tuple(measures))
            criterion = Pareto(deltas, aims=tuple(aims))._under(limits)
        else:
            criterion = Best()._under(limits)
        (_, response, sign), others = aims[0], [name for name, _ in criterion._others]
        if others and "p_feasible" in (response, *others):
            raise ValueError("p_feasible is a column of the results; rename that response")
        if others and response is None:
            raise ValueError(
                f"with {'constraints' if limits else 'a criterion'} on "
                f"{_checks.listed(dict.fromkeys(others))}, give "
                f"{'of=' if measures[0] else 'objective='}, the name of the response to optimise"
            )
        measures += [limit._tail(name) for name, limit in limits.each] if limits else []
        tails = {column: own for column, own in enumerate(measures) if isinstance(own, Tail)}
        return cls(response, sign, criterion, tails)


def _objectives(goal: Any, objective: Any) -> list[tuple[Any, Any, float]]:
    """Each as it was given, with its response and its sign."""
    _checks.sign_of(goal)
    goals = objective if isinstance(objective, Mapping) else {None: goal}
    if not 0 < len(goals) <= _MOST_OBJECTIVES:
        raise ValueError(f"objective must have 1 to {_MOST_OBJECTIVES} entries, got {len(goals)}")
    aims = []
    for aim, own in goals.items():
        aim = aim if goals is objective else objective
        response = aim.of if isinstance(aim, Tail) else aim
        if not (isinstance(response, str) or (response is None and len(goals) == 1)):
            raise TypeError(
                "objective must be the name of a response, a Quantile or TailMean of one, or a "
                f'dict such as {{"cost": "min", "wait": "min"}}; got {aim!r}'
            )
        own = _checks.one_of(f"the goal of {str(aim)!r}", own, ("max", "min"))
        aims.append((aim, response, _checks.sign_of(own)))
    return aims


def _require_own(criterion: Any, limits: Any, objectives: int) -> None:
    if not isinstance(criterion, Criterion):
        raise TypeError(
            f"criterion must be an instance of a Criterion's subclass, got {criterion!r}"
        )
    if limits is not None or objectives > 1:
        raise mixed_with("constraints" if limits else "several objectives")
    if "delta" in vars(criterion):
        raise ValueError(
            f"{type(criterion).__name__} gets its delta from the procedure, so it cannot have a "
            "field of that name"
        )


def mixed_with(what: str) -> ValueError:
    return ValueError(f"criterion= says all that is good, so it cannot be mixed with {what}")


def with_control(criterion: Criterion, control: Any, alternatives: Alternatives) -> Criterion:
    index = control.index if isinstance(control, Place) else _position(control, alternatives)
    return criterion._with(control=index, today=described(alternatives.names[[index]]))


def _position(control: Any, alternatives: Alternatives) -> int:
    """By its name, as the alternative itself, or as the text of its name."""
    names = alternatives.names
    with contextlib.suppress(_checks.UnknownAlternativeError):
        return _checks.positions(names, [control])[0]
    for index, own in enumerate(alternatives.objects):
        if own is control or (type(own) is type(control) and np.array_equal(own, control)):
            return index

    def spelled(name: Any) -> Any:
        text = str(_checks.plain(name)).replace(" ", "").removesuffix(".0")
        return _checks.unordered(text.replace(",", ", ")) if "=" in text else text

    given = spelled(_checks.settings(control) if isinstance(control, Mapping) else control)
    if len(found := [i for i, name in enumerate(names) if spelled(name) == given]) != 1:
        raise _checks.UnknownAlternativeError(
            f"the control, {control!r}, is not among the alternatives, {_checks.listed(names)}"
        )
    return found[0]
