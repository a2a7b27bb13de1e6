"""What has been proved of a ranking of means, in which only the true best matter."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import FixedDelta, Relative, least_headroom
from bayesrs.evidence.form import FormEvidence
from bayesrs.evidence.paired import PairedEvidence
from bayesrs.evidence.risk import RiskShares, Verdicts
from bayesrs.evidence.simultaneous import RISKS, Simultaneous
from bayesrs.models.rare_events import SAME_DIFFERENCE
from bayesrs.numerics.arrays import AnyArray, Floats

_FINER_RISKS = np.union1d(RISKS, np.geomspace(0.9, 1e-6, 60))[::-1]


def within(gap: AnyArray, delta: AnyArray | float) -> AnyArray:
    """Return whether a proved gap settles the matter.

    A gap of exactly δ is bad, and so is a tie with a control, whose δ is just below zero.
    """
    return (gap < delta) | ((gap <= 0) & (delta >= 0))


class GapsOfRun(NamedTuple):
    """What a run has proved over all its looks.

    Attributes:
        gaps: Each alternative's least proved gap.
        risk: The risk at which they were proved.
        size_limits: The lower and the upper limits on each mean, if the run's δ was relative.
    """

    gaps: Floats
    risk: float
    size_limits: tuple[Floats, Floats] | None = None


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class RankingProof(Simultaneous):
    """A proof for `Best`, in which the `form` compares the objective and limits settle the rest.

    It joins the evidence in the data with any that a run found at earlier looks. Both can be wrong
    only through the same unlucky event, so taking the better costs no further risk.
    """

    form: FormEvidence
    gaps_of_run: GapsOfRun | None = None

    @classmethod
    def extending(
        cls, proof: Simultaneous, form: FormEvidence, gaps_of_run: GapsOfRun | None = None
    ) -> "RankingProof":
        """Return the proof on the same data, with this form for the objective."""
        return cls(
            problem=proof.problem,
            moments=proof.moments,
            laws=proof.laws,
            windows=proof.windows,
            assumptions=proof.assumptions,
            form=form,
            gaps_of_run=gaps_of_run,
        )

    def constant_differences(self, index: int) -> np.ndarray:
        if not (isinstance(self.form, PairedEvidence) and self.laws[0].is_normal):
            return super().constant_differences(index)
        differences = self.form.differences(index).moments
        rounding = SAME_DIFFERENCE**2 * self.moments.variance[index, 0]
        is_constant = (differences.squares <= rounding * differences.n) & (differences.n > 1)
        is_other = np.arange(differences.n.size) != index
        return is_constant & is_other

    def _form_gaps(
        self,
        risk: float,
        indices: Sequence[int],
        rivals: np.ndarray,
        top: int = 1,
        *,
        negated: bool = False,
    ) -> Floats:
        """Return the form's `gaps`, or the exact ones if a formula gives the objective."""
        if not self.problem.is_known[0]:
            form = self.form.negated() if negated else self.form
            return form.gaps(risk, indices, rivals, top)
        values = self.problem.signed_known[:, 0] * (-1 if negated else 1)
        of_rivals = np.where(rivals, values, -np.inf)
        best = of_rivals.argmax()
        second_best = np.delete(of_rivals, best).max()
        # No alternative is its own rival.
        highest_rival = np.where(np.equal(indices, best), second_best, of_rivals[best])
        return highest_rival - values[indices]

    def gain(
        self, criterion: BoundCriterion, risk: float, chosen: list[int]
    ) -> tuple[Floats, Floats]:
        is_control = np.arange(self.problem.k) == criterion.control
        most_behind = self._form_gaps(risk / 2, chosen, is_control)
        most_ahead = self._form_gaps(risk / 2, chosen, is_control, negated=True)
        run = self.gaps_of_run
        if run is not None and risk >= run.risk and criterion.constraints is None:
            # A run gives a finite gap only to a selection that has cleared the control.
            has_cleared = np.isfinite(run.gaps[chosen])
            most_behind = np.where(has_cleared, np.minimum(most_behind, 0), most_behind)
        return -most_behind[:, None], most_ahead[:, None]

    def gaps(self, criterion: BoundCriterion, risk: float, indices: Sequence[int]) -> Floats:
        best = _as_best(criterion)
        shares = self._shares(best, risk)
        verdicts = self._verdicts(best, shares)
        rivals = np.asarray(verdicts.rival)
        gaps = self._form_gaps(shares.comparisons, indices, rivals)
        gaps = np.where(np.asarray(verdicts.selectable)[indices], gaps, np.inf)
        if best.control is not None:
            is_control = rivals & (np.arange(rivals.size) == best.control)
            may_be_no_better = self._form_gaps(shares.comparisons, indices, is_control) >= 0
            gaps[may_be_no_better] = np.inf
        run = self.gaps_of_run
        if run is not None and risk >= run.risk:
            gaps = np.minimum(gaps, run.gaps[indices])
        return np.maximum(gaps, 0)

    def gap(self, criterion: BoundCriterion, risk: float, chosen: list[int]) -> float:
        best = _as_best(criterion).with_delta(0.0)
        if len(chosen) == best.top == 1:
            return float(self.gaps(best, risk, chosen)[0])
        shares = self._shares(best, risk)
        verdicts = self._verdicts(best, shares)
        if not verdicts.selectable[chosen].all():
            return math.inf
        is_outside = ~np.isin(np.arange(verdicts.selectable.size), chosen)
        if len(chosen) < best.top:
            return math.inf if (verdicts.may_be_feasible & is_outside).any() else 0.0
        rivals = is_outside & np.asarray(verdicts.rival)
        gaps = self._form_gaps(shares.comparisons, chosen, rivals, best.top)
        return float(gaps.max(initial=0.0))

    def risks(
        self, criterion: BoundCriterion, indices: Sequence[int], tried: Floats = RISKS
    ) -> Floats:
        risks = self._risks_from_data(criterion, indices, tried)
        run = self.gaps_of_run
        if run is None:
            return risks
        delta = _as_best(criterion).delta
        if isinstance(delta, Relative):
            if run.size_limits is None:
                return risks
            lower, upper = run.size_limits
            delta = least_headroom(delta, lower, upper)
        was_proved = (run.gaps <= delta)[indices]
        return np.minimum(risks, np.where(was_proved, run.risk, 1))

    def _risks_from_data(
        self, criterion: BoundCriterion, indices: Sequence[int], tried: Floats
    ) -> Floats:
        if criterion.is_plain:
            risks = self.form.least_risks(criterion.fixed_delta, indices)
            if risks is not None:
                return risks
        if criterion.is_plain or isinstance(criterion.delta, Relative):
            tried = _FINER_RISKS
        return super().risks(criterion, indices, tried)

    def _are_proved_good(
        self, criterion: BoundCriterion, risk: float, indices: Sequence[int]
    ) -> np.ndarray:
        best = _as_best(criterion)
        size_level = self._shares(best, risk).size_level
        delta: FixedDelta
        if size_level is None:
            delta = best.fixed_delta
        else:
            lower, upper = self._limits(size_level, range(1))
            delta = np.asarray(least_headroom(best.delta, lower, upper))[indices, 0]
        # `risks` deals with the run's gaps, since the run may not have set aside any risk for the
        # limits on the mean's size that a relative δ needs.
        from_data = dataclasses.replace(self, gaps_of_run=None)
        return from_data.gaps(best, risk, indices) <= delta

    def _shares(self, best: Best, risk: float) -> RiskShares:
        return RiskShares.of(best, risk, k=len(self.moments.n), paired=self.form.is_paired)

    def _verdicts(self, best: Best, shares: RiskShares) -> Verdicts:
        k, columns = self.moments.n.shape
        if best.limits is None or shares.constraint_level is None:
            everyone = np.ones(k, bool)
            return Verdicts(selectable=everyone, rival=everyone, may_be_feasible=everyone)
        lower, upper = self._limits(shares.constraint_level, range(1, columns))
        return Verdicts.of(lower, upper, best.limits)


def _as_best(criterion: BoundCriterion) -> Best:
    assert isinstance(criterion, Best), "a RankingProof is made only for Best"
    return criterion
