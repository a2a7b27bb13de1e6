"""The interface through which the library uses any criterion, its own or a user's."""

import abc
from collections.abc import Sequence
from typing import Self, cast

import numpy as np

from bayesrs.criteria.comparisons import NOTHING, Comparisons
from bayesrs.criteria.criterion import BaseCriterion, Margins
from bayesrs.criteria.delta import BoundDelta, Deltas
from bayesrs.criteria.events import Event
from bayesrs.criteria.limits import Constraints
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace


class BoundCriterion(BaseCriterion):
    """A criterion that is bound to a question, with everything else that a run needs of it.

    `Best` and `Pareto` are the library's own, and `UserCriterion` derives all of this from a
    user's four methods.

    Attributes:
        delta: The δ of the procedure or of the question.
        constraints: The limits that a selection must meet, if there are any.
        control: The index of today's design, if it is to be kept unless another is better.
        control_name: That design's name, as a sentence shows it.
        judged_by: What is compared, in words, if that is not the means.
    """

    delta: BoundDelta = 0.0
    constraints: Constraints | None = None
    control: int | None = None
    control_name: str = ""
    judged_by: str = ""

    # What the question is.

    @property
    @abc.abstractmethod
    def name_in_errors(self) -> str:
        """What an error calls it when a procedure or a rule cannot take it."""

    @property
    @abc.abstractmethod
    def other_responses(self) -> tuple[tuple[str, float], ...]:
        """The name and the sign of each column of the means after the first."""

    @property
    def objective_count(self) -> int:
        """How many columns are objectives. With several, a selection has any number of members."""
        return 1

    @property
    def is_plain(self) -> bool:
        """Whether it asks only for the best means to within a fixed δ, without limits or a control.

        Beliefs have their fastest formulas for that question.
        """
        return False

    @property
    def fixed_delta(self) -> float:
        """δ, for a caller who knows that it is one number, as it is if the criterion `is_plain`."""
        # Like any field that holds a float, it is a traced scalar in compiled code.
        return cast(float, self.delta)

    @property
    def has_margin(self) -> bool:
        """Whether every decision has a positive margin, so that a run ends without a budget."""
        return False

    @abc.abstractmethod
    def with_delta(self, delta: BoundDelta, top: int | None = None) -> Self:
        """Return a copy with the δ, and any `top`, of a procedure or a question."""

    def for_belief(self, belief: Margins) -> Self:
        """Return a copy that is ready to be applied to this belief's draws."""
        return self

    # Choosing from a belief.

    def merit(self, belief: Margins) -> AnyArray:
        """Return scores that put the alternatives in their likeliest order, the best highest."""
        return belief.loc

    @abc.abstractmethod
    def selection(
        self,
        belief: Margins,
        priority: AnyArray | float = 0.0,
        *,
        careful: AnyArray | bool = False,
        may_be_empty: bool = True,
    ) -> AnyArray:
        """Return the `top` indices to select, with `NOTHING` for an empty place.

        Args:
            belief: What is known of the means.
            priority: The order of preference among ties.
            careful: Whether to pass over alternatives of which too little is known.
            may_be_empty: Whether to select nothing when nothing seems feasible.
        """

    def padded(self, chosen: Sequence[int]) -> Integers:
        """Return these indices as a selection, with its other places empty."""
        empty_places = [NOTHING] * (self.top - len(chosen))
        return np.array([*chosen, *empty_places], np.int64)

    def comparison_rows(self, chosen: AnyArray, belief: Margins) -> Comparisons:
        """Return `comparisons` as whole tables, in each row of which one claim must hold."""
        return self.comparisons(chosen, belief).in_rows(namespace(belief.loc))

    def indifference(self, belief: Margins, chosen: AnyArray) -> AnyArray:
        """Return each column's indifference zone: its δ or its tolerance, or zero if unknown."""
        columns = np.arange(belief.centres.shape[1])
        return namespace(belief.loc).where(columns == 0, self.delta, 0.0)

    def irrelevant_means(self, means: AnyArray) -> AnyArray:
        """Return a mask of the means on which no decision rests, where rare events do no harm."""
        return np.zeros(means.shape, bool)

    # Judging draws, or the true means.

    @abc.abstractmethod
    def good_event(self, chosen: AnyArray, strictly: bool = False) -> Event:
        """Return the event that the selection is good.

        With `strictly`, what `claim` says of the selection must be true as well.
        """

    @abc.abstractmethod
    def each_is_good(self, draws: AnyArray) -> AnyArray:
        """Return whether each alternative on its own is good, with a column for each draw."""

    @abc.abstractmethod
    def judge_runs(self, chosen: Integers, means: Floats) -> dict[str, AnyArray]:
        """Judge the runs along the first axis.

        The keys are "good", "correct", which is good at δ = 0, and for one objective "loss".
        """

    # Proving from limits on the means.

    def comparisons_to_prove(
        self, chosen: AnyArray, belief: Margins, lower: AnyArray, upper: AnyArray
    ) -> Comparisons:
        """Return claims that make the selection good if they hold between these limits."""
        return self.comparison_rows(chosen, belief)

    def proved_gap(self, claims: Comparisons, lower: AnyArray, upper: AnyArray) -> AnyArray:
        """Return the gap that the limits prove: δ if they prove every row, and otherwise ∞."""
        is_proved = claims.hold_between(lower, upper).any(axis=1).all()
        gap = self.delta if self.objective_count == 1 else 0.0
        return namespace(lower).where(is_proved, gap, np.inf)

    def limits_at_stake(self, k: int, columns: int, above: int, below: int) -> int:
        """Count the one-sided confidence limits whose failure could make a claim wrong.

        The risk is split among them. A design's upper limit is built from `above` such limits, and
        its lower limit from `below`. Both are 1 unless there are scenarios.
        """
        return k * columns * (above + below)

    # In words.

    @abc.abstractmethod
    def claim_in_words(self, name: str, count: int, proved: bool = False) -> str:
        """Return `claim` for a selection that fills `count` places."""

    def further_claims(self, name: str, count: int) -> list[str]:
        """Return clauses for the parts of the claim that `claim_in_words` omits for brevity."""
        return []


def require_one_delta(delta: BoundDelta) -> None:
    if isinstance(delta, Deltas):
        raise ValueError(
            'a delta for each response needs several objectives, as in objective={"cost": "min", '
            '"wait": "min"}; for one, give a number'
        )


def shortfall(values: AnyArray, rivals: AnyArray, chosen: AnyArray) -> AnyArray:
    """Return how far the worst of m chosen values is below the m-th best rival.

    The alternatives lie along the last axis. A selection with an empty place has no shortfall.
    """
    xp = namespace(values)
    top = chosen.shape[-1]
    best = rivals.max(axis=-1) if top == 1 else xp.sort(rivals, axis=-1)[..., -top]
    worst = xp.take_along_axis(values, xp.maximum(chosen, 0), -1).min(axis=-1)
    has_empty_place = (chosen == NOTHING).any(axis=-1)
    return xp.where(has_empty_place, 0.0, xp.maximum(best - worst, 0))
