"""The library's own criterion: the best m means, to within δ, among those that meet any limits."""

import dataclasses
from typing import Self

import numpy as np

from bayesrs.criteria.bound import require_one_delta, shortfall
from bayesrs.criteria.comparisons import NOTHING, STRICTLY, ZERO, Comparisons, all_of
from bayesrs.criteria.constrained import INFEASIBLE, ConstrainedCriterion
from bayesrs.criteria.criterion import Margins
from bayesrs.criteria.delta import (
    BoundDelta,
    OneDelta,
    Relative,
    allowance,
    is_good,
    least_headroom,
    margin,
)
from bayesrs.criteria.events import Event
from bayesrs.criteria.limits import FEASIBLE, RIVAL, SELECTABLE
from bayesrs.criteria.ranking_events import AllGood, EachGood, NoOther
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace
from bayesrs.numerics.pytree import replaced

# These sentinels replace an alternative's `merit`. They rank behind every real mean, in this order,
# and the first two rank ahead of any alternative that seems infeasible.
_LITTLE_KNOWN = -1e158
_WITHIN_TOLERANCE = -1e159
_NEVER_RUN = -1e300


@dataclasses.dataclass(frozen=True, eq=False)
class Best(ConstrainedCriterion):
    """A selection of m is good if fewer than m rivals are δ above its lowest member.

    A selection with empty places is good if it leaves no rival out.

    Attributes:
        of_means: Whether sample means estimate what is compared. They do not estimate a tail or a
            worst case.
    """

    delta: OneDelta = 0.0
    of_means: bool = True

    @property
    def name_in_errors(self) -> str:
        return "a control" if self.control is not None else "constraints"

    @property
    def is_unconstrained(self) -> bool:
        """Whether it has neither limits nor a control."""
        return self.limits is None and self.control is None

    @property
    def is_plain(self) -> bool:
        return self.is_unconstrained and not isinstance(self.delta, Relative)

    @property
    def has_margin(self) -> bool:
        return super().has_margin and isinstance(self.delta, float) and self.delta > 0

    def with_delta(self, delta: BoundDelta, top: int | None = None) -> Self:
        require_one_delta(delta)
        if self.control is not None and top not in (None, 1):
            raise ValueError("a control is kept or replaced by one design, so it rules out top")
        return replaced(self, delta=delta, top=top or self.top)

    # Judging draws, or the true means.

    def objective_if_met(self, draws: AnyArray, spare: int, otherwise: float = -np.inf) -> AnyArray:
        """Return the objective where the constraints hold with `spare` tolerances to spare."""
        if self.limits is None:
            return draws
        return namespace(draws).where(self.meets(draws, spare), draws[..., 0], otherwise)

    def reach(self, draws: AnyArray) -> AnyArray:
        """Return how high a rival may lie with each alternative still good.

        It is NaN where the alternative is bad anyway.
        """
        xp = namespace(draws)
        values = self.objective_if_met(draws, SELECTABLE, np.nan)
        if self.control is not None:
            is_control = xp.arange(len(values))[:, None] == self.control
            beats_control = values > self.objective_if_met(draws, RIVAL)[self.control]
            values = xp.where(is_control | beats_control, values, np.nan)
        return values + margin(self.delta, values)

    def each_is_good(self, draws: AnyArray) -> AnyArray:
        return self.reach(draws) >= self.objective_if_met(draws, RIVAL).max(axis=0)

    def good_event(self, chosen: AnyArray, strictly: bool = False) -> Event:
        if chosen.size == 1 and self.limits is None:
            return EachGood(self, chosen)
        return AllGood(self, chosen, FEASIBLE if strictly else RIVAL)

    def is_good(self, chosen: AnyArray, means: AnyArray) -> AnyArray:
        return AllGood(self, chosen).holds(means[:, None])[0]

    def judge_runs(self, chosen: Integers, means: Floats) -> dict[str, AnyArray]:
        # Each run's true means count as one draw.
        draws = means.swapaxes(0, 1)
        good = np.zeros(len(means), bool)
        correct = np.zeros(len(means), bool)
        for selection in np.unique(chosen, axis=0):
            runs = (chosen == selection).all(axis=1)
            good[runs] = AllGood(self, selection).holds(draws[:, runs])
            correct[runs] = AllGood(self.with_delta(0.0), selection).holds(draws[:, runs])
        objective = means if self.limits is None else means[..., 0]
        rivals = self.objective_if_met(draws, RIVAL).T
        return {"good": good, "correct": correct, "loss": shortfall(objective, rivals, chosen)}

    def loss(self, chosen: AnyArray, draws: AnyArray) -> AnyArray:
        """Return the opportunity cost in each draw. `chosen` may have a first axis, of selections.

        To break a limit, or to leave a place empty that another could fill, costs the whole range
        of the means, which is the most that any other choice could.
        """
        xp = namespace(draws)
        objective = draws if self.limits is None else draws[..., 0]
        rivals = self.objective_if_met(draws, RIVAL)
        best = rivals.max(axis=0) if self.top == 1 else xp.sort(rivals, axis=0)[-self.top]
        cost = xp.maximum(best - objective[chosen].min(axis=-2), 0)
        if self.limits is None:
            return cost
        has_empty_place = (chosen == NOTHING).any(axis=-1)[..., None]
        is_allowed = self.meets(draws, SELECTABLE)[chosen].all(axis=-2)
        if chosen.ndim == 1:
            leaves_none_out = NoOther(self, chosen, FEASIBLE).holds(draws)
            is_allowed = xp.where(has_empty_place, leaves_none_out, is_allowed)
        whole_range = objective.max(axis=0) - objective.min(axis=0)
        return xp.where(is_allowed, cost * ~has_empty_place, whole_range)

    def irrelevant_means(self, means: AnyArray) -> AnyArray:
        """A constrained mean is irrelevant if it meets its limit and its design is beaten anyway.

        A design is beaten if its objective seems to be δ or more behind the m-th best rival's.
        """
        if self.limits is None or not self.of_means:
            return super().irrelevant_means(means)
        xp = namespace(means)
        objective = means[:, 0]
        constrained = means[:, 1:]
        rivals = xp.where(self.limits.met(constrained, RIVAL), objective, objective.min())
        last_place = rivals[ties.first(self.top, rivals, 0.0)[-1]]
        is_beaten = ~is_good(objective, last_place, self.delta)[:, None]
        is_met = self.limits.slack(constrained, FEASIBLE) >= 0
        return xp.hstack([xp.zeros_like(is_beaten), is_beaten & is_met])

    # Choosing from a belief.

    def selection(
        self,
        belief: Margins,
        priority: AnyArray | float = 0.0,
        *,
        careful: AnyArray | bool = False,
        may_be_empty: bool = True,
    ) -> AnyArray:
        """Select the best m that seem feasible; if `careful`, of those known well enough."""
        xp = namespace(belief.loc)
        eligible = belief.eligible
        merit = self.merit(belief)
        if eligible is not None:
            merit = xp.where(eligible, merit, _NEVER_RUN)
        seems_feasible = merit > INFEASIBLE
        if careful is not False:
            is_passed_over = careful & self._too_little_known(belief, seems_feasible)
            merit = xp.where(is_passed_over, _LITTLE_KNOWN, merit)
        if self.control is not None:
            merit = merit - self._price_of_change(belief, careful)
        if self.limits is not None and (self.top > 1 or not self.of_means):
            selectable = self._seems_selectable(belief)
            seems_feasible |= selectable if eligible is None else selectable & eligible
            merit = xp.where(seems_feasible, xp.maximum(merit, _WITHIN_TOLERANCE), merit)
        chosen = ties.first(self.top, merit, priority)
        if self.limits is None and eligible is not None:
            return chosen
        must_be_filled = np.arange(self.top) < (0 if may_be_empty else 1)
        return xp.where(seems_feasible[chosen] | must_be_filled, chosen, NOTHING)

    def _too_little_known(self, belief: Margins, seems_feasible: AnyArray) -> AnyArray:
        """Return a mask of the alternatives that could turn out far worse than the safest choice.

        They are compared by the lower ends of their intervals, at about 95%.
        """
        xp = namespace(belief.loc)
        pool = seems_feasible
        if self.limits is not None:
            is_safe = seems_feasible & (self.scores(belief, self.floors(SELECTABLE)) >= 1)
            pool = xp.where(is_safe.sum() >= self.top, is_safe, seems_feasible)
        # This series is close to the 0.975 quantile of Student's t.
        half_width = belief.scale * (2 + 2.4 / belief.df + 4.5 / belief.df**2)
        worst = xp.where(pool, belief.loc - half_width, -np.inf)
        safest = ties.first(self.top, worst, 0.0)[-1]
        room = 2 * half_width[safest] + allowance(self.delta, belief.loc[safest])
        is_known = pool & (worst >= worst[safest] - room)
        return seems_feasible & ~is_known

    def _price_of_change(self, belief: Margins, careful: AnyArray | bool) -> AnyArray:
        """Return the estimated lead that each alternative needs over the control to replace it.

        At a lead of δ/2, keeping the control is as easy to show good as replacing it. A `careful`
        choice, made when the confidence was not reached, also needs a lead of two standard errors.
        """
        xp = namespace(belief.loc)
        plain_lead = 2 * xp.hypot(belief.scale, belief.scale[self.control]) * careful
        price = xp.maximum(allowance(self.delta, belief.loc[self.control]) / 2, plain_lead)
        return xp.where(xp.arange(belief.loc.size) == self.control, 0.0, price)

    def comparisons(self, chosen: AnyArray, belief: Margins) -> Comparisons:
        """Return the claims that make the selection good.

        Each member meets every constraint. Each unselected alternative either is less than δ ahead
        of each member, or misses a constraint.
        """
        xp = namespace(belief.loc)
        k = belief.loc.size
        everyone = xp.arange(k)[:, None]
        members = chosen[:, None, None]
        is_member = xp.isin(everyone, chosen)
        delta = allowance(self.delta, belief.loc[chosen[-1]])
        if self.control is not None:
            delta = xp.where(everyone == self.control, STRICTLY, delta)
        if self.limits is None:
            return Comparisons(members, everyone, xp.where(is_member, np.inf, delta))

        # A row for each member and outsider has a claim on the objective and one on each limit.
        limit_count = self.limits.floor.size
        columns = np.arange(1 + limit_count)
        # With an empty place, every outsider must miss the limits themselves.
        has_empty_place = chosen[-1] == NOTHING
        floors = xp.where(has_empty_place, self.floors(FEASIBLE), self.floors(RIVAL)) + STRICTLY
        behind = xp.broadcast_to(xp.where(has_empty_place, -np.inf, delta), (k, 1))
        margins = xp.hstack([behind, xp.broadcast_to(floors, (k, limit_count))])
        is_repeat = (has_empty_place & (np.arange(chosen.size) > 0))[:, None, None]
        outsiders = Comparisons(
            first=xp.where(columns == 0, members, NOTHING),
            second=everyone,
            margin=xp.where(is_member | is_repeat, np.inf, margins),
            response=columns,
        )

        # A row for each member and limit has one claim, padded with claims that fail.
        own_floors = xp.broadcast_to(self.floors(SELECTABLE), (k, limit_count))[chosen][..., None]
        margins = xp.where(columns == 0, -own_floors, -np.inf)
        insiders = Comparisons(
            first=members,
            second=ZERO,
            margin=xp.where(members == NOTHING, np.inf, margins),
            response=columns[1:, None],
        )
        return all_of([outsiders, insiders], xp)

    # Proving from limits on the means.

    def comparisons_to_prove(
        self, chosen: AnyArray, belief: Margins, lower: AnyArray, upper: AnyArray
    ) -> Comparisons:
        headroom = least_headroom(self.delta, lower[chosen, 0], upper[chosen, 0])
        absolute = replaced(self, delta=namespace(lower).min(headroom))
        return absolute.comparison_rows(chosen, belief)

    @np.errstate(invalid="ignore")
    def proved_gap(self, claims: Comparisons, lower: AnyArray, upper: AnyArray) -> AnyArray:
        """Return the least δ for which the limits prove every row."""
        xp = namespace(lower)
        behind = claims.entries(upper)[1] - claims.entries(lower)[0]
        has_delta = (claims.response == 0) & (claims.margin >= 0) & (claims.margin < np.inf)
        without_delta = xp.where(claims.hold_between(lower, upper), 0.0, np.inf)
        needed = xp.where(has_delta, behind, without_delta)
        return xp.maximum(needed.min(axis=1).max(), 0)

    def limits_at_stake(self, k: int, columns: int, above: int, below: int) -> int:
        """Count only the upper confidence limits of the true best m, and one lower for each other.

        With a control or a relative δ, every limit counts.
        """
        if self.control is not None or isinstance(self.delta, Relative):
            return super().limits_at_stake(k, columns, above, below)
        return self.top * columns * above + (k - self.top) * below

    # In words.

    def _claim_of_members(self, name: str, count: int, proved: bool) -> str:
        if count < self.top:
            return self._claim_of_too_few(name, count, proved)
        if self.constraints is None:
            return self._claim_without_limits(name, count, proved)
        return self._claim_with_limits(name, count, proved)

    def _claim_of_too_few(self, name: str, count: int, proved: bool) -> str:
        opening = "it is proved that " if proved else ""
        meet = "meets" if count == 1 else "meet"
        return (
            f"{opening}{name} {meet} {self.constraints} and no other does, so only {count} of the "
            f"{self.top} asked for can be taken,"
        )

    def _claim_without_limits(self, name: str, count: int, proved: bool) -> str:
        if self.delta:
            verb = "is" if count == 1 else "are each"
            near = f"within {self.delta:.12g} of {mth_best(count)}"
            return f"{name} {verb} proved {near}" if proved else f"{name} {verb} {near}"
        verb = "is" if count == 1 else "are"
        best = "the best" if count == 1 else f"the best {count}"
        return f"{name} {verb} proved to be {best}" if proved else f"{name} {verb} {best}"

    def _claim_with_limits(self, name: str, count: int, proved: bool) -> str:
        if self.delta:
            near = f"within {self.delta:.12g} of {mth_best(count)}"
        else:
            near = "no worse than any" if count == 1 else f"no worse than {mth_best(count)}"
        if proved:
            meets = "is proved to meet" if count == 1 else "are each proved to meet"
            verb = "to be"
        else:
            meets = "meets" if count == 1 else "each meet"
            verb = "is" if count == 1 else "are"
        return f"{name} {meets} {self.constraints}, and {verb} {near} that does so{self._to_spare},"


def mth_best(top: int) -> str:
    """Return "the best", "the 2nd best" and so on."""
    if top == 1:
        return "the best"
    is_teen = top % 100 // 10 == 1
    ending = "th" if is_teen else {1: "st", 2: "nd", 3: "rd"}.get(top % 10, "th")
    return f"the {top}{ending} best"
