"""What is proved by limits that hold for all the means, or tails, at once."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.evidence import tails
from bayesrs.evidence.law import Law
from bayesrs.evidence.risk import level_for, level_for_all
from bayesrs.models.estimates import estimated, tails_of
from bayesrs.models.scenarios import of_designs
from bayesrs.models.tails.window import Window
from bayesrs.numerics.arrays import AnyArray, Floats

RISKS = np.array([0.8, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.05, 0.02, 0.01, 1e-3, 1e-4, 1e-6])


@dataclasses.dataclass(frozen=True, eq=False)
class Simultaneous:
    problem: SelectionProblem
    streams: Moments
    laws: list[Law]
    """Both have a column for each response."""
    windows: dict[int, Window]
    assumptions: str
    _: dataclasses.KW_ONLY
    seen: tuple[float, AnyArray, AnyArray] | None = None
    """A run's level, and its best lower and upper limits of any look."""

    def constant(self, index: int) -> AnyArray:
        """Which alternatives the normal law takes to differ from this one by a constant."""
        return np.zeros(self.problem.k, bool)

    def _limits(self, level: Any, columns: range) -> tuple[Floats, Floats]:
        def of(c: int) -> Any:
            if c in self.windows:
                return tails.limits(self.windows[c], self._tails[c], level[0], *self.laws[c])
            law, stream = self.laws[c], self.streams.column(c)
            return law.lower_limits(stream, level)[:, 0], law.upper_limits(stream, level)[:, 0]

        lower, upper = np.stack(list(map(of, columns)), axis=-1)
        if self.seen is not None and level <= self.seen[0] + 1e-9:
            lower = np.maximum(lower, self.seen[1][:, columns])
            upper = np.minimum(upper, self.seen[2][:, columns])
        across = self.problem.across
        return (lower, upper) if across is None else (across.values(lower), across.values(upper))

    @functools.cached_property
    def _tails(self) -> Any:
        return tails_of(self.problem)

    @functools.cached_property
    def _estimates(self) -> Any:
        return of_designs(estimated(self.streams, self.windows, self._tails), self.problem.across)

    def intervals(self, risk: float, objectives: int = 1) -> tuple[Floats, Floats]:
        return self._limits(level_for_all(self.problem.k * objectives, risk), range(objectives))

    def gain(
        self, criterion: BoundCriterion, risk: float, chosen: list[int]
    ) -> tuple[Floats, Floats]:
        """Limits on how far each is ahead of the control, with a column for each objective."""
        (lower, upper), at = self.intervals(risk, criterion.objective_count), criterion.control
        return lower[chosen] - upper[at], upper[chosen] - lower[at]

    def _shown(self, criterion: BoundCriterion, risk: float) -> Any:
        """From a selection to its claims, and the limits that they are judged by."""
        limits = self._limits(level_for(criterion, self.problem, risk), range(len(self.laws)))
        given = criterion.for_belief(self._estimates)
        return lambda chosen: (
            given.comparisons_to_prove(given.padded(chosen), self._estimates, *limits),
            *limits,
        )

    def gap(self, criterion: BoundCriterion, risk: float, chosen: list[int]) -> float:
        """The widest by which any of the chosen may be below the m-th best."""
        return float(criterion.proved_gap(*self._shown(criterion, risk)(chosen)))

    def gaps(self, best: Any, risk: float, indices: Sequence[int]) -> Floats:
        """Of each on its own; infinite for one that is not proved to meet the constraints."""
        shown = self._shown(best, risk)
        return np.array([best.proved_gap(*shown([index])) for index in indices], float)

    def _are_good(self, criterion: BoundCriterion, risk: float, indices: Sequence[int]) -> AnyArray:
        each = map(self._shown(criterion, risk), ([index] for index in indices))
        return np.array(
            [claims.hold_between(*limits).any(axis=1).all() for claims, *limits in each]
        )

    def risks(
        self, criterion: BoundCriterion, indices: Sequence[int], tried: Any = RISKS
    ) -> Floats:
        """The least at which each is proved good. What is claimed may depend on the risk."""
        risks = np.ones(len(indices))
        for risk in tried:
            if not (passes := self._are_good(criterion, risk, indices)).any():
                break
            risks[passes] = risk
        return risks
