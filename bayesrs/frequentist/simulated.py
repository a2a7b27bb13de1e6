"""A real simulator with known means, as the instances of an experiment."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrs import _checks
from bayesrs.data.alternatives import Alternatives
from bayesrs.data.space.space import Space
from bayesrs.frequentist.instances import Instances
from bayesrs.procedures.setting import ConstraintsArgument, ObjectiveArgument
from bayesrs.running.workers.simulator import Simulator

TrueMeans: TypeAlias = ArrayLike | Mapping[Hashable, ArrayLike] | pd.Series | pd.DataFrame


class Simulated:
    """The runs use a real simulator with known means. Each is a call of `select`, so it is slow.

    A `bayesrs.problems.Problem` can be passed to `evaluate` as it is.

    Args:
        simulate: `simulate(alternative, rng)`, or any other form that `select` takes.
        alternatives: As for `select`.
        means: The true mean of each alternative, in their order or by name. With an `objective`,
            a DataFrame or dict with such a column for each response. For a tail, give its true
            values, and among several columns head them as `Posterior.responses` does.
        goal: "max" or "min".
        vectorized: As for `select`, and likewise `objective` and `constraints`.
    """

    runs = None
    correlated = False
    knows_only_means = False
    """Whether `means` are means whatever is asked, and so cannot stand for tails or scenarios."""

    def __init__(
        self,
        simulate: Simulator,
        alternatives: Iterable[object],
        means: TrueMeans,
        goal: str = "max",
        *,
        vectorized: bool = False,
        objective: ObjectiveArgument = None,
        constraints: ConstraintsArgument = None,
    ) -> None:
        if isinstance(alternatives, Space):
            raise TypeError("a space has no list of true means; use SimulatedSpace")
        self.simulate = simulate
        self.alternatives = Alternatives.of(alternatives)
        self.names = self.alternatives.names
        self.k = len(self.names)
        self.goal = goal
        self.objective = objective
        self.constraints = constraints
        by_response = _columns_by_response(means, objective)
        self.responses = list(by_response)
        columns = list(by_response.values()) if by_response else [means]
        rows = np.array(
            [_checks.per_alternative("means", column, self.names) for column in columns]
        )
        _checks.require_finite("means", rows, self.names)
        self.means = rows.T if by_response else rows[0]
        # Looking up its sign checks the goal.
        _checks.sign_of(goal)
        self.vectorized = _checks.flag("vectorized", vectorized)


def _columns_by_response(means: TrueMeans, objective: ObjectiveArgument) -> dict[Hashable, object]:
    """Return the means of each response, or nothing if they are just one column."""
    if isinstance(means, pd.DataFrame):
        return dict(means.items())
    if not isinstance(means, Mapping):
        return {}
    # A dict is otherwise one number for each alternative's name.
    holds_columns = all(np.ndim(value) > 0 for value in means.values())
    names_objective = isinstance(objective, str) and objective in means
    return dict(means) if holds_columns or names_objective else {}


class SimulatedSpace:
    """The runs search a `space` with a real simulator, whose true means are known.

    Args:
        simulate: `simulate(design, rng)`, as for `select`.
        space: What `bayesrs.space` has returned.
        means: A function that returns a design's true mean, or a dict of one for each response.
        best: The true best design, which a selection is judged against. With constraints it is the
            best that meets them with the tolerances to spare, and an empty list if none does. With
            several objectives, give a list of designs along the true front.
        goal: "max" or "min".
        vectorized: As for `select`, and likewise `objective` and `constraints`.
    """

    runs = None
    correlated = False

    def __init__(
        self,
        simulate: Simulator,
        space: Space,
        means: Callable[[dict[str, Any]], float | Mapping[str, float]],
        best: Mapping[str, object] | Iterable[Mapping[str, object]],
        goal: str = "max",
        *,
        vectorized: bool = False,
        objective: ObjectiveArgument = None,
        constraints: ConstraintsArgument = None,
    ) -> None:
        if not isinstance(space, Space):
            raise TypeError("space must come from bayesrs.space; for a list, use Simulated")
        if not callable(means):
            raise TypeError(f"means must be a function of the design, got {means!r}")
        _checks.sign_of(goal)
        self.simulate = simulate
        self.space = space
        self.means = means
        self.best = list(map(space.design_like, [best] if isinstance(best, Mapping) else best))
        self.goal = goal
        self.vectorized = _checks.flag("vectorized", vectorized)
        self.objective = objective
        self.constraints = constraints


@runtime_checkable
class KnownProblem(Protocol):
    """What `evaluate` needs of a test problem, such as a `bayesrs.problems.Problem`."""

    @property
    def simulate(self) -> Simulator: ...

    @property
    def alternatives(self) -> Iterable[object]: ...

    @property
    def goal(self) -> str: ...

    @property
    def means(self) -> TrueMeans: ...


@runtime_checkable
class _HasObjective(Protocol):
    objective: ObjectiveArgument


@runtime_checkable
class _HasConstraints(Protocol):
    constraints: ConstraintsArgument


InstancesArgument = Instances | Simulated | SimulatedSpace | KnownProblem
"""What a user may give as `instances`."""


def checked_instances(instances: object) -> Instances | Simulated:
    """Return a user's instances, with a test problem turned into `Simulated`."""
    if isinstance(instances, Instances | Simulated):
        return instances
    if not isinstance(instances, KnownProblem):
        raise TypeError(
            "instances must be Fixed, FixedResponses, Slippage, MonotoneMeans, FromPrior, "
            f"FromSampler, Simulated, SimulatedSpace or a Problem; got {instances!r}"
        )
    simulated = Simulated(
        simulate=instances.simulate,
        alternatives=instances.alternatives,
        means=instances.means,
        goal=instances.goal,
        objective=instances.objective if isinstance(instances, _HasObjective) else None,
        constraints=instances.constraints if isinstance(instances, _HasConstraints) else None,
    )
    simulated.knows_only_means = True
    return simulated
