"""The library's own criterion: the best m means, to within δ, among those that meet any limits."""

import dataclasses
from typing import Any, Self

import numpy as np

from bayesrs.criteria.comparisons import NOTHING, STRICTLY, Comparisons
from bayesrs.criteria.criterion import AnyBelief, require_one, shortfall
from bayesrs.criteria.delta import Delta, Relative, allowance, is_good, least_headroom, margin
from bayesrs.criteria.events import AllGood, EachGood, Event, NoOther
from bayesrs.criteria.limited import Limited
from bayesrs.criteria.limits import FEASIBLE, RIVAL, SELECTABLE
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace


@dataclasses.dataclass(frozen=True, eq=False)
class Best(Limited):
    """A selection of m is good if fewer than m rivals are δ above its lowest member.

    A selection with empty places is good if it leaves no rival out.
    """

    of_means: Any = True
    """Whether sample means estimate what is compared, as they do not tails or a worst case."""

    _ranking = property(lambda self: self)

    @property
    def _called(self) -> str:  # type: ignore[override]
        return "a control" if self.control is not None else "constraints"

    @property
    def _is_plain(self) -> bool:
        return self.limits is None and self.control is None and not isinstance(self.delta, Relative)

    @property
    def _has_margin(self) -> bool:
        return bool(super()._has_margin and isinstance(self.delta, float) and self.delta)

    def _asking(self, delta: Delta, top: int | None = None) -> Self:
        require_one(delta)
        if self.control is not None and top not in (None, 1):
            raise ValueError("a control is kept or replaced by one design, so it rules out top")
        return self._with(delta=delta, top=top or self.top)

    @property
    def _needed(self) -> list[Any]:
        """Those that must be kept, where only some alternatives are considered."""
        return [] if self.control is None else [self.control]

    def _among(self, positions: AnyArray) -> Self:
        if self.control is None:
            return self
        return self._with(control=(positions == self.control).argmax())

    # Of true means, or of draws.

    def counted(self, draws: AnyArray, spare: int, otherwise: float = -np.inf) -> AnyArray:
        """The objective, where the limits are met with so much to spare."""
        if self.limits is None:
            return draws
        return namespace(draws).where(self.meets(draws, spare), draws[..., 0], otherwise)

    def reach(self, draws: AnyArray) -> AnyArray:
        """How high a rival may lie with each alternative still good; NaN where it is bad anyway."""
        xp, own = namespace(draws), self.counted(draws, SELECTABLE, np.nan)
        if self.control is not None:
            is_control = xp.arange(len(own))[:, None] == self.control
            own = xp.where(
                is_control | (own > self.counted(draws, RIVAL)[self.control]), own, np.nan
            )
        return own + margin(self.delta, own)

    def _each_good(self, draws: AnyArray) -> AnyArray:
        return self.reach(draws) >= self.counted(draws, RIVAL).max(axis=0)

    def _event(self, chosen: AnyArray, strictly: bool = False) -> Event:
        if chosen.size == 1 and self.limits is None:
            return EachGood(self, chosen)
        return AllGood(self, chosen, FEASIBLE if strictly else RIVAL)

    def is_good(self, chosen: AnyArray, means: AnyArray) -> AnyArray:
        return AllGood(self, chosen).holds(means[:, None])[0]

    def _judged(self, chosen: Integers, means: Floats) -> dict[str, Any]:
        draws, (good, correct) = means.swapaxes(0, 1), np.zeros((2, len(means)), bool)
        for own in np.unique(chosen, axis=0):
            runs = (chosen == own).all(axis=1)
            good[runs], correct[runs] = (
                AllGood(criterion, own).holds(draws[:, runs])
                for criterion in (self, self._asking(0.0))
            )
        rivals = self.counted(draws, RIVAL).T
        loss = shortfall(means if self.limits is None else means[..., 0], rivals, chosen)
        return {"good": good, "correct": correct, "loss": loss}

    def loss(self, chosen: AnyArray, draws: AnyArray) -> AnyArray:
        """The opportunity cost in each draw. `chosen` may have a first axis, of selections.

        To break a limit, or to leave a place empty that another could fill, costs the whole range
        of the means, which is the most that any other choice could.
        """
        xp, own = namespace(draws), draws if self.limits is None else draws[..., 0]
        rivals, is_short = self.counted(draws, RIVAL), (chosen == NOTHING).any(axis=-1)[..., None]
        best = rivals.max(axis=0) if self.top == 1 else xp.sort(rivals, axis=0)[-self.top]
        cost = xp.maximum(best - own[chosen].min(axis=-2), 0)
        if self.limits is None:
            return cost
        allowed = self.meets(draws, SELECTABLE)[chosen].all(axis=-2)
        if chosen.ndim == 1:
            allowed = xp.where(is_short, NoOther(self, chosen, FEASIBLE).holds(draws), allowed)
        return xp.where(allowed, cost * ~is_short, own.max(axis=0) - own.min(axis=0))

    def _idle(self, means: AnyArray) -> AnyArray:
        """Those that meet their limits, in an alternative that the m-th best seems to beat."""
        if self.limits is None or not self.of_means:
            return super()._idle(means)
        xp, objective, others = namespace(means), means[:, 0], means[:, 1:]
        rivals = xp.where(self.limits.met(others, RIVAL), objective, objective.min())
        last = rivals[ties.first(self.top, rivals, 0.0)[-1]]
        beaten = ~is_good(objective, last, self.delta)[:, None]
        return xp.hstack([xp.zeros_like(beaten), beaten & (self.limits.slack(others, 0) >= 0)])

    # Of a belief.

    def _too_little_known(self, belief: AnyBelief, seems: AnyArray) -> AnyArray:
        """Those that could turn out far worse than the safest choice, at about 95%."""
        xp, df, pool = namespace(belief.loc), belief.df, seems
        if self.limits is not None:
            safe = seems & (self.scores(belief, self.floors(SELECTABLE)) >= 1)
            pool = xp.where(safe.sum() >= self.top, safe, seems)
        half = belief.scale * (2 + 2.4 / df + 4.5 / df**2)
        worst = xp.where(pool, belief.loc - half, -np.inf)
        safest = ties.first(self.top, worst, 0.0)[-1]
        room = 2 * half[safest] + allowance(self.delta, belief.loc[safest])
        return seems & ~(pool & (worst >= worst[safest] - room))

    def _price_of_change(self, belief: AnyBelief, careful: Any) -> AnyArray:
        """By how much each must seem to lead the control to be taken in its place.

        At δ/2 it is as easy to show that keeping is good as that changing is. Without the
        confidence, the control stays unless another is plainly better.
        """
        xp, at = namespace(belief.loc), self.control
        plainly = 2 * xp.hypot(belief.scale, belief.scale[at]) * careful
        price = xp.maximum(allowance(self.delta, belief.loc[at]) / 2, plainly)
        return xp.where(xp.arange(belief.loc.size) == at, 0.0, price)

    def _candidate(
        self,
        belief: AnyBelief,
        priority: Any = 0.0,
        careful: Any = False,
        may_be_empty: bool = True,
        **_: Any,
    ) -> AnyArray:
        """The best m that seem feasible; if `careful`, among those that are known well enough."""
        xp, standing = namespace(belief.loc), self._standing(belief)
        if (eligible := belief.eligible) is not None:
            standing = xp.where(eligible, standing, -1e300)
        seems = standing > -1e160
        if careful is not False:
            standing = xp.where(careful & self._too_little_known(belief, seems), -1e158, standing)
        if self.control is not None:
            standing = standing - self._price_of_change(belief, careful)
        if self.limits is not None and (self.top > 1 or not self.of_means):
            midway = self._seems_selectable(belief)
            seems |= midway if eligible is None else midway & eligible
            standing = xp.where(seems, xp.maximum(standing, -1e159), standing)
        chosen = ties.first(self.top, standing, priority)
        if self.limits is None and eligible is not None:
            return chosen
        return xp.where(seems[chosen] | (np.arange(self.top) < (not may_be_empty)), chosen, NOTHING)

    def comparisons(self, chosen: AnyArray, belief: AnyBelief) -> Comparisons:
        """Each member meets each limit, and each outsider is behind it or misses one."""
        xp, k, top = namespace(belief.loc), belief.loc.size, chosen.size
        everyone, members = xp.arange(k)[:, None], chosen[:, None, None]
        inside = xp.isin(everyone, chosen)
        delta = allowance(self.delta, belief.loc[chosen[-1]])
        if self.control is not None:
            delta = xp.where(everyone == self.control, STRICTLY, delta)
        if self.limits is None:
            return Comparisons(members, everyone, xp.where(inside, np.inf, delta))
        count, is_short = self.limits.floor.size, chosen[-1] == NOTHING
        columns = np.arange(1 + count)
        # With an empty place, every outsider must miss the limits themselves.
        floors = xp.where(is_short, self.floors(FEASIBLE), self.floors(RIVAL)) + STRICTLY
        behind = xp.broadcast_to(xp.where(is_short, -np.inf, delta), (k, 1))
        margins = xp.hstack([behind, floors + 0 * everyone])
        settled = inside | (is_short & (np.arange(top) > 0))[:, None, None]
        first = xp.where(columns == 0, members, NOTHING)
        outsiders = Comparisons(first, everyone, xp.where(settled, np.inf, margins), columns)
        own = xp.broadcast_to(self.floors(SELECTABLE), (k, count))[chosen][..., None]
        margins = xp.where(members == NOTHING, np.inf, xp.where(columns == 0, -own, -np.inf))
        inner = Comparisons(members, NOTHING, margins, columns[1:, None])
        parts = zip(outsiders._in_rows(xp), inner._in_rows(xp), strict=True)
        return Comparisons(*map(xp.vstack, parts))

    def _to_prove(
        self, chosen: AnyArray, belief: AnyBelief, lower: AnyArray, upper: AnyArray
    ) -> Comparisons:
        room = least_headroom(self.delta, lower[chosen, 0], upper[chosen, 0])
        return self._with(delta=namespace(lower).min(room))._claims(chosen, belief)

    @np.errstate(invalid="ignore")
    def _gap(self, claims: Comparisons, lower: AnyArray, upper: AnyArray) -> AnyArray:
        xp, behind = namespace(lower), claims._ends(upper)[1] - claims._ends(lower)[0]
        has_delta = (claims.response == 0) & (claims.margin >= 0) & (claims.margin < np.inf)
        needed = xp.where(has_delta, behind, xp.where(claims._hold(lower, upper), 0.0, np.inf))
        return xp.maximum(needed.min(axis=1).max(), 0)

    def _limits_at_stake(self, k: int, columns: int, above: int, below: int) -> int:
        """Those above the true best m, and one below each of the rest."""
        if self.control is not None or isinstance(self.delta, Relative):
            return super()._limits_at_stake(k, columns, above, below)
        return self.top * columns * above + (k - self.top) * below

    # In words.

    def _of_members(self, name: str, count: int, proved: bool) -> str:
        limits, many, said = self.constraints, count > 1, "it is proved that " * proved
        if count < self.top:
            only = f"so only {count} of the {self.top} asked for can be taken"
            return f"{said}{name} meet{'s' * (not many)} {limits} and no other does, {only},"
        near = f"within {self.delta:.12g} of {mth_best(count)}"
        verb = "is" if not many else "are each" if self.delta or limits else "are"
        if limits is None:
            best = "to be " * proved + ("the best" if count == 1 else f"the best {count}")
            return f"{name} {verb} {'proved ' * proved}{near if self.delta else best}"
        near = near if self.delta else f"no worse than {mth_best(count) if many else 'any'}"
        spare = " with the tolerance to spare" * bool(self.limits.tolerance.any())
        meets = f"{verb} proved to meet" if proved else "each meet" if many else "meets"
        verb = "to be" if proved else "are" if many else "is"
        return f"{name} {meets} {limits}, and {verb} {near} that does so{spare},"


def mth_best(top: int) -> str:
    ending = {1: "st", 2: "nd", 3: "rd"}.get(0 if top % 100 // 10 == 1 else top % 10, "th")
    return "the best" if top == 1 else f"the {top}{ending} best"
