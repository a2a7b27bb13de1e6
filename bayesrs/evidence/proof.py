"""What has been proved of each alternative."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from bayesrs import _checks
from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import Relative, least_headroom
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.evidence.independent import Independent
from bayesrs.evidence.law import NORMAL, ZERO_OR_ONE, Law
from bayesrs.evidence.paired import Paired, differences
from bayesrs.evidence.risk import Risks, Verdicts
from bayesrs.evidence.simultaneous import RISKS, Simultaneous
from bayesrs.evidence.wording import assumed_of
from bayesrs.models.estimates import windows_of
from bayesrs.models.rare_events import SAME_DIFFERENCE
from bayesrs.numerics.arrays import AnyArray, Floats

_FINER_RISKS = np.union1d(RISKS, np.geomspace(0.9, 1e-6, 60))[::-1]


def within(gap: AnyArray, delta: Any) -> AnyArray:
    """Whether a proved gap settles the matter. A gap of exactly δ is bad, and so is a tie with a
    control, whose δ is just below zero."""
    return (gap < delta) | ((gap <= 0) & (delta >= 0))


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


def bounds_of(criterion: BoundCriterion, problem: SelectionProblem, given: Any) -> list[Any]:
    """For each column. Several objectives have theirs by response."""
    objectives = problem.columns[: criterion.objective_count]
    if isinstance(given, Mapping) and (unknown := given.keys() - set(objectives)):
        raise ValueError(f"bounds are given for {_checks.listed(unknown)}, which is no objective")
    if given is not None and len(set(objectives)) > 1 and not isinstance(given, Mapping):
        raise ValueError("with several objectives, give bounds as {response: (low, high)}")
    bounds = [given.get(name) if isinstance(given, Mapping) else given for name in objectives]
    limits = criterion.constraints
    bounds += [limit.bounds for _, limit in limits.each] if limits else []
    return bounds + [None] * (len(problem.columns) - len(bounds))


def lacks_bounds(problem: SelectionProblem, bounds: list[Any]) -> str | None:
    for column, tail in problem.tails.items():
        if tail.averages and bounds[column] is None:
            return f"a proof for the {tail} needs bounds=(low, high), which no output lies outside"
    return None


def is_ranked(criterion: BoundCriterion, problem: SelectionProblem) -> bool:
    """Whether the cheaper proofs serve, in which only the true best matter."""
    return isinstance(criterion, Best) and problem.is_of_means


def proof_of(
    data: Replications, problem: SelectionProblem, criterion: BoundCriterion, given: Any
) -> Simultaneous:
    """Of data in hand, under any bounds that are `given`."""
    if problem.picked:
        raise NoProofError("these designs were chosen in view of the same data")
    if fault := lacks_bounds(problem, bounds := bounds_of(criterion, problem, given)):
        raise NoProofError(fault)
    every, data = data, data.unbroken()
    each = zip(data.columns(problem), bounds, np.ravel(problem.signs), strict=True)
    laws = [law_of(column, own).times(sign) for column, own, sign in each]
    streams, assumed = data.signed_moments(problem), assumed_of(laws, bounds, problem)
    if data is not every:
        assumed += ". It uses each alternative's replications only up to the first that is missing"
    shared = problem, streams, laws, windows_of(data, problem), assumed
    if not is_ranked(criterion, problem):
        return Simultaneous(*shared)
    form: Independent | Paired = Independent(streams.column(0), laws[0])
    # Nothing is proved while one has not been run, and a grid's table of rounds can be vast.
    if problem.crn and streams.n.all():
        form = Paired(functools.partial(differences, problem.sign * data.rounds[1]), laws[0])
    return Proof(*shared, form=form)


class NoProofError(ValueError):
    """No number of replications could prove anything."""


class Known(NamedTuple):
    """What a run proved at its earlier looks."""

    gaps: Floats
    risk: float
    size: tuple[Floats, Floats] | None = None
    """Limits on each mean, under a relative δ."""


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Proof(Simultaneous):
    """For a ranking of means: the evidence in the data, with any that a run found at earlier looks.

    Both can be wrong only through the same event, so taking the better costs no further risk.
    """

    form: Independent | Paired
    known: Known | None = None

    def constant(self, index: int) -> AnyArray:
        if not (isinstance(self.form, Paired) and self.form.law.is_normal):
            return super().constant(index)
        row = self.form.differences(index)
        rounding = SAME_DIFFERENCE**2 * self.streams.variance[index, 0]
        is_constant = row.squares <= rounding * row.n
        return is_constant & (row.n > 1) & (np.arange(row.n.size) != index)

    def gain(
        self, criterion: BoundCriterion, risk: float, chosen: list[int]
    ) -> tuple[Floats, Floats]:
        is_control = np.arange(self.problem.k) == criterion.control
        behind, ahead = (
            f.gaps(risk / 2, chosen, is_control) for f in (self.form, self.form.negated())
        )
        if self.known is not None and risk >= self.known.risk and criterion.constraints is None:
            behind = np.where(np.isfinite(self.known.gaps[chosen]), np.minimum(behind, 0), behind)
        return -behind[:, None], ahead[:, None]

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
        if best.control is not None:
            is_control = rivals & (np.arange(rivals.size) == best.control)
            gaps[self.form.gaps(risks.pairs, indices, is_control) >= 0] = np.inf
        if self.known is not None and risk >= self.known.risk:
            gaps = np.minimum(gaps, self.known.gaps[indices])
        return np.maximum(gaps, 0)

    def gap(self, criterion: BoundCriterion, risk: float, chosen: list[int]) -> float:
        best = cast(Best, criterion).with_delta(0.0)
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

    def _are_good(self, criterion: BoundCriterion, risk: float, indices: Sequence[int]) -> AnyArray:
        best = cast(Best, criterion)
        room, level = best.delta, self._shared(best, risk)[0].size
        if level is not None:
            room = least_headroom(room, *self._limits(level, range(1)))[indices, 0]
        # What the run knew is left to `risks`, as it may not have set aside a share for the size.
        return dataclasses.replace(self, known=None).gaps(best, risk, indices) <= room

    def risks(
        self, criterion: BoundCriterion, indices: Sequence[int], tried: Any = RISKS
    ) -> Floats:
        delta, relative = criterion.delta, isinstance(criterion.delta, Relative)
        if criterion.is_plain and not self.form.is_tuned:
            risks = self.form.risks(delta, indices)
        else:
            finely = relative or criterion.is_plain
            risks = super().risks(criterion, indices, _FINER_RISKS if finely else tried)
        if (known := self.known) is None or (relative and known.size is None):
            return risks
        room = least_headroom(delta, *known.size) if known.size and relative else delta
        return np.minimum(risks, np.where((known.gaps <= room)[indices], known.risk, 1))
