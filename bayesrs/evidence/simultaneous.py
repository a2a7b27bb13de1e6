"""What is proved by limits that hold for all the means, or tails, at once.

See "Any other criterion" in `docs/proofs.md`.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import Comparisons
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.evidence import tails
from bayesrs.evidence.law import Law
from bayesrs.evidence.risk import level_for_all, level_for_claims
from bayesrs.evidence.sequences import UntunedEvidence
from bayesrs.models.belief import Belief
from bayesrs.models.estimates import estimated, tails_of
from bayesrs.models.scenarios import of_designs
from bayesrs.models.tails.window import LowerTail, Window
from bayesrs.numerics.arrays import AnyArray, Floats

RISKS = np.array([0.8, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.05, 0.02, 0.01, 1e-3, 1e-4, 1e-6])
"""The risks that are tried, from the largest down, for the least at which a claim is proved."""


class LimitsOfRun(NamedTuple):
    """The best limits of any of a run's looks, and the level at which they were made."""

    level: float
    lower: Floats
    upper: Floats


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Simultaneous:
    """A proof for any criterion: a claim is proved if it holds for all means within the limits.

    Attributes:
        moments: The outputs' moments, with a column for each response. Larger is better.
        laws: The law that is assumed of each column.
        windows: The order statistics of each column that is judged by a tail.
        assumptions: What the proof assumes, in words.
        limits_of_run: The limits that a run found, if the data come from one.
    """

    problem: SelectionProblem
    moments: Moments
    laws: list[Law]
    windows: dict[int, Window]
    assumptions: str
    limits_of_run: LimitsOfRun | None = None

    def constant_differences(self, index: int) -> np.ndarray:
        """Return a mask of the alternatives taken to differ by a constant from that at `index`."""
        return np.zeros(self.problem.k, bool)

    def intervals(self, risk: float, objectives: int = 1) -> tuple[Floats, Floats]:
        """Return lower and upper limits on each design's objectives, which hold all at once."""
        level = level_for_all(self.problem.k * objectives, risk)
        return self._limits(level, range(objectives))

    def gain(
        self, criterion: BoundCriterion, risk: float, chosen: list[int]
    ) -> tuple[Floats, Floats]:
        """Return limits on each one's lead over the control, with a column for each objective."""
        lower, upper = self.intervals(risk, criterion.objective_count)
        control = criterion.control
        return lower[chosen] - upper[control], upper[chosen] - lower[control]

    def gap(self, criterion: BoundCriterion, risk: float, chosen: list[int]) -> float:
        """Return the most by which any of the chosen may be below the m-th best."""
        lower, upper = self._limits_for_claims(criterion, risk)
        claims = self._claims(criterion, chosen, lower, upper)
        return float(criterion.proved_gap(claims, lower, upper))

    def gaps(self, criterion: BoundCriterion, risk: float, indices: Sequence[int]) -> Floats:
        """Return each one's proved gap on its own, or ∞ if it is not proved selectable."""
        lower, upper = self._limits_for_claims(criterion, risk)
        gaps = []
        for index in indices:
            claims = self._claims(criterion, [index], lower, upper)
            gaps.append(criterion.proved_gap(claims, lower, upper))
        return np.array(gaps, float)

    def risks(
        self, criterion: BoundCriterion, indices: Sequence[int], tried: Floats = RISKS
    ) -> Floats:
        """Return the least of the risks `tried` at which each is proved good, or else 1.

        What is claimed may depend on the risk, so each is tried in turn.
        """
        risks = np.ones(len(indices))
        for risk in tried:
            is_good = self._are_proved_good(criterion, risk, indices)
            if not is_good.any():
                break
            risks[is_good] = risk
        return risks

    def _are_proved_good(
        self, criterion: BoundCriterion, risk: float, indices: Sequence[int]
    ) -> np.ndarray:
        lower, upper = self._limits_for_claims(criterion, risk)
        is_good = []
        for index in indices:
            claims = self._claims(criterion, [index], lower, upper)
            is_good.append(claims.hold_between(lower, upper).any(axis=1).all())
        return np.array(is_good)

    def _claims(
        self, criterion: BoundCriterion, chosen: list[int], lower: Floats, upper: Floats
    ) -> Comparisons:
        """Return the claims that make this selection good."""
        criterion = criterion.for_belief(self._estimates)
        selection = criterion.padded(chosen)
        return criterion.comparisons_to_prove(selection, self._estimates, lower, upper)

    def _limits_for_claims(self, criterion: BoundCriterion, risk: float) -> tuple[Floats, Floats]:
        level = level_for_claims(criterion, self.problem, risk)
        return self._limits(level, range(len(self.laws)))

    def _limits(self, level: float, columns: range) -> tuple[Floats, Floats]:
        """Return the lower and the upper limits of each design in these columns."""
        by_column = [self._limits_of_column(level, column) for column in columns]
        lower, upper = np.stack(by_column, axis=-1)
        run = self.limits_of_run
        if run is not None and level <= run.level + 1e-9:
            lower = np.maximum(lower, run.lower[:, columns])
            upper = np.minimum(upper, run.upper[:, columns])
        across = self.problem.across
        if across is None:
            return lower, upper
        return np.asarray(across.values(lower)), np.asarray(across.values(upper))

    def _limits_of_column(self, level: float, column: int) -> AnyArray:
        """Return a row of lower limits and a row of upper limits."""
        if self.problem.is_known[column]:
            values = self.problem.signed_known[:, column]
            return np.stack([values, values])
        law = self.laws[column]
        if column in self.windows:
            window = self.windows[column]
            return tails.limits(window, self._tails[column], np.float64(level), law.low, law.high)
        evidence = UntunedEvidence(self.moments.column(column), law)
        levels = np.array([level])
        return np.stack([evidence.lower_limits(levels)[:, 0], evidence.upper_limits(levels)[:, 0]])

    @functools.cached_property
    def _tails(self) -> dict[int, LowerTail]:
        return tails_of(self.problem)

    @functools.cached_property
    def _estimates(self) -> Belief:
        cells = estimated(self.moments, self.windows, self._tails)
        return of_designs(cells, self.problem.across)
