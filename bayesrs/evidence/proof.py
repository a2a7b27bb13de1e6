"""What has been proved of each alternative."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrs import _checks
from bayesrs.criteria.best import Best
from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.delta import Relative, least_headroom
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.evidence.independent import Independent
from bayesrs.evidence.law import NORMAL, ZERO_OR_ONE, Law
from bayesrs.evidence.paired import Paired, differences
from bayesrs.evidence.risk import Risks, Verdicts, level_for_all
from bayesrs.evidence.wording import assumed_of
from bayesrs.models.responses.belief import estimated
from bayesrs.numerics.arrays import AnyArray, Floats

_RISKS = np.array([0.8, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.05, 0.02, 0.01, 1e-3, 1e-4, 1e-6])
_FINER_RISKS = np.union1d(_RISKS, np.geomspace(0.9, 1e-6, 60))[::-1]


def within(gap: AnyArray, delta: Any) -> AnyArray:
    """Whether a proved gap settles the matter. A gap of exactly δ is bad."""
    return (gap < delta) | (gap <= 0)


def law_of(data: Replications, bounds: Any) -> Law:
    if bounds is None:
        return ZERO_OR_ONE if data.binary else NORMAL
    low, high = law = Law(*_checks.bounds(bounds))
    names, wanted = data.names, f"within the bounds, {low:g} and {high:g}"
    data.require(lambda values: (values >= low) & (values <= high), wanted)
    if (moments := data.summary) is not None:
        mean, run = moments.mean, moments.n > 0
        _checks.require("the mean", mean, ~run | ((mean >= low) & (mean <= high)), wanted, names)
        # Published summaries are rounded.
        possible = moments.squares <= 1.05 * moments.n * (mean - low) * (high - mean)
        _checks.require("the variance", moments.variance, possible, f"possible {wanted}", names)
    return law


def bounds_of(criterion: Criterion, of_objective: Any) -> list[Any]:
    """For each column."""
    if (best := criterion._ranking) is not None and best.constraints is not None:
        return [of_objective, *(limit.bounds for _, limit in best.constraints.each)]
    return [of_objective] + [None] * len(criterion._others)


class Known(NamedTuple):
    """What a run proved at its earlier looks."""

    gaps: Floats
    risk: float
    size: tuple[Floats, Floats] | None = None
    """Limits on each mean, under a relative δ."""


class Proof(NamedTuple):
    """The evidence in the data as they stand, with any that a run found at its earlier looks.

    Both can be wrong only through the same event, so taking the better costs no further risk.
    """

    form: Independent | Paired
    streams: Moments
    laws: list[Law]
    """Both have a column for each response."""
    assumptions: str
    known: Known | None = None

    @classmethod
    def of(cls, data: Replications, problem: SelectionProblem, bounds: list[Any]) -> "Proof":
        each = zip(data.columns(problem), bounds, np.ravel(problem.signs), strict=True)
        laws = [law_of(column, own).times(sign) for column, own, sign in each]
        streams = data.signed_moments(problem)
        form: Independent | Paired = Independent(streams.column(0), laws[0])
        # Nothing is proved while one has not been run, and a grid's table of rounds can be vast.
        if problem.crn and streams.n.all():
            form = Paired(functools.partial(differences, problem.sign * data.rounds[1]), laws[0])
        return cls(form, streams, laws, assumed_of(laws, bounds, problem))

    def constant(self, index: int) -> AnyArray:
        """Which alternatives the normal law takes to be constant, or to differ so from this one."""
        return self.form.constant(index) & self.form.law.is_normal

    def _limits(self, level: Any, columns: range) -> tuple[Floats, Floats]:
        each = [(self.laws[c], self.streams.column(c)) for c in columns]
        lower = np.hstack([law.lower_limits(stream, level) for law, stream in each])
        return lower, np.hstack([law.upper_limits(stream, level) for law, stream in each])

    def _shared(self, best: Best, risk: float) -> tuple[Risks, Verdicts]:
        k, columns = self.streams.n.shape
        risks = Risks.of(best, risk, k, self.form.is_paired)
        if best.limits is None:
            return risks, Verdicts(*np.ones((3, k), bool))
        return risks, Verdicts.of(*self._limits(risks.limits, range(1, columns)), best.limits)

    def gaps(self, best: Best, risk: float, indices: Sequence[int]) -> Floats:
        """Of each on its own; infinite for one that is not proved to meet the constraints."""
        risks, (selectable, rivals, _) = self._shared(best, risk)
        gaps = np.where(selectable[indices], self.form.gaps(risks.pairs, indices, rivals), np.inf)
        if self.known is not None and risk >= self.known.risk:
            gaps = np.minimum(gaps, self.known.gaps[indices])
        return np.maximum(gaps, 0)

    def gap(self, criterion: Criterion, risk: float, chosen: list[int]) -> float:
        """The widest by which any of the chosen may be below the m-th best.

        A criterion that does not rank means has no gap: it is δ if the choice is proved good.
        """
        if (best := criterion._ranking) is None:
            return criterion.delta if self._is_proved(criterion, risk, chosen) else math.inf
        best = best._asking(0.0)
        if len(chosen) == best.top == 1:
            return float(self.gaps(best, risk, chosen)[0])
        risks, (selectable, rivals, may_be_feasible) = self._shared(best, risk)
        outside = ~np.isin(np.arange(selectable.size), chosen)
        if not selectable[chosen].all():
            return math.inf
        if len(chosen) < best.top:
            return math.inf if (may_be_feasible & outside).any() else 0.0
        gaps = self.form.gaps(risks.pairs, chosen, outside & rivals, best.top)
        return float(gaps.max(initial=0.0))

    def _is_proved(self, criterion: Criterion, risk: float, chosen: list[int]) -> bool:
        limits = self._limits(level_for_all(self.streams.n.size, risk), range(len(self.laws)))
        claims = criterion._claims(criterion._padded(chosen), estimated(self.streams))
        return bool(claims._hold(*limits).any(axis=1).all())

    def _are_good(self, criterion: Criterion, risk: float, indices: Sequence[int]) -> AnyArray:
        if (best := criterion._ranking) is None:
            return np.array([self._is_proved(criterion, risk, [index]) for index in indices])
        room, level = best.delta, self._shared(best, risk)[0].size
        if level is not None:
            room = least_headroom(room, *self._limits(level, range(1)))[indices, 0]
        # What the run knew is left to `risks`, as it may not have set aside a share for the size.
        return self._replace(known=None).gaps(best, risk, indices) <= room

    def risks(self, criterion: Criterion, indices: Sequence[int]) -> Floats:
        """The least at which each is proved good."""
        delta, relative = criterion.delta, isinstance(criterion.delta, Relative)
        if criterion._is_plain:
            risks = self.form.risks(delta, indices)
        else:
            # Who is a rival, and how large a relative δ is, depend on the risk; so each is tried.
            risks = np.ones(len(indices))
            for risk in _FINER_RISKS if relative else _RISKS:
                if not (passes := self._are_good(criterion, risk, indices)).any():
                    break
                risks[passes] = risk
        if (known := self.known) is None or (relative and known.size is None):
            return risks
        room = least_headroom(delta, *known.size) if known.size and relative else delta
        return np.minimum(risks, np.where((known.gaps <= room)[indices], known.risk, 1))
