"""The library's own criterion: the best m means, to within δ, among those that meet any limits."""

import dataclasses
import re
from typing import Any, Self

import numpy as np

from bayesrs import _checks
from bayesrs.criteria.comparisons import NOTHING, Comparisons
from bayesrs.criteria.criterion import AnyBelief, Criterion, shortfall
from bayesrs.criteria.delta import Delta, Relative, allowance, is_good, margin
from bayesrs.criteria.events import AllGood, EachGood, Event, NoOther
from bayesrs.criteria.limits import (
    FEASIBLE,
    RIVAL,
    SELECTABLE,
    SPARES,
    Constraints,
    Limits,
    in_scales,
)
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace


@dataclasses.dataclass(frozen=True, eq=False)
class Best(Criterion):
    """A selection of m is good if its members meet the limits to within their tolerances, and
    fewer than m rivals are δ above the lowest. A rival meets them with the tolerances to spare.
    A selection with empty places is good if it leaves no rival out.
    """

    delta: Delta = 0.0
    top: int = 1
    constraints: Constraints | None = None
    limits: Any = None
    bars: AnyArray = None
    """For each of `SPARES`, a row of floors for all alternatives, or a row for each."""

    traced, _words = ("limits",), ("constraints",)

    @classmethod
    def under(cls, constraints: Constraints | None) -> "Best":
        limits = constraints and constraints.limits
        return cls(0.0, 1, constraints, limits, limits and cls._own_bars(limits))

    @staticmethod
    def _own_bars(limits: Limits) -> AnyArray:
        return limits.bar(np.reshape(SPARES, (-1, 1, 1)))

    _ranking = property(lambda self: self)

    @property
    def _is_plain(self) -> bool:
        return self.limits is None and not isinstance(self.delta, Relative)

    @property
    def _others(self) -> tuple[tuple[str, float], ...]:
        return tuple((n, c.sign) for n, c in self.constraints.each) if self.constraints else ()

    @property
    def _has_margin(self) -> bool:
        has_room = self.limits is None or self.limits.tolerance.all()
        return bool(has_room and isinstance(self.delta, float) and self.delta)

    def _asking(self, delta: Delta, top: int | None = None) -> Self:
        return self._with(delta=delta, top=top or self.top)

    def _given(self, belief: AnyBelief) -> Self:
        if self.limits is None:
            return self
        return self._with(bars=belief.thresholds(self._own_bars(self.limits)))

    # Of true means, or of draws.

    def floors(self, spare: int) -> AnyArray:
        return None if self.limits is None else self.bars[spare + 1]

    def meets(self, draws: AnyArray, spare: int) -> AnyArray:
        return (draws[..., 1:] >= self.floors(spare)[:, None]).all(axis=-1)

    def counted(self, draws: AnyArray, spare: int, otherwise: float = -np.inf) -> AnyArray:
        """The objective, where the limits are met with so much to spare."""
        if self.limits is None:
            return draws
        return namespace(draws).where(self.meets(draws, spare), draws[..., 0], otherwise)

    def reach(self, draws: AnyArray) -> AnyArray:
        """How high a rival may lie with each alternative still good; NaN where it is bad anyway."""
        own = self.counted(draws, SELECTABLE, np.nan)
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
        if self.limits is None:
            return super()._idle(means)
        xp, objective, others = namespace(means), means[:, 0], means[:, 1:]
        rivals = xp.where(self.limits.met(others, RIVAL), objective, objective.min())
        last = rivals[ties.first(self.top, rivals, 0.0)[-1]]
        beaten = ~is_good(objective, last, self.delta)[:, None]
        return xp.hstack([xp.zeros_like(beaten), beaten & (self.limits.slack(others, 0) >= 0)])

    # Of a belief.

    def scores(self, belief: AnyBelief, floors: AnyArray) -> AnyArray:
        """By how many scales each alternative seems to meet the limit that it meets least."""
        return in_scales(belief.centres[:, 1:] - floors, belief.scales[:, 1:]).min(axis=1)

    def _standing(self, belief: AnyBelief) -> AnyArray:
        if self.limits is None:
            return belief.loc
        # Those that seem infeasible come last, the nearest to the limits first.
        worst = self.scores(belief, self.floors(FEASIBLE))
        return namespace(worst).where(worst >= 0, belief.loc, -1e160 * (1 - worst))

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

    def candidate(self, belief: AnyBelief) -> AnyArray:
        return self._candidate(belief)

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
        if self.limits is not None and self.top > 1:
            # Taken from midway in the tolerance, a mean leaves a margin whether it is in or out.
            midway = self.scores(belief, (self.floors(SELECTABLE) + self.floors(FEASIBLE)) / 2) >= 0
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
        if self.limits is None:
            return Comparisons(members, everyone, xp.where(inside, np.inf, delta))
        count, is_short = self.limits.floor.size, chosen[-1] == NOTHING
        columns = np.arange(1 + count)
        # With an empty place, every outsider must miss the limits themselves.
        floors = xp.where(is_short, self.floors(FEASIBLE), self.floors(RIVAL)) - 1e-300
        behind = xp.full((k, 1), xp.where(is_short, -np.inf, delta))
        margins = xp.hstack([behind, floors + 0 * everyone])
        settled = inside | (is_short & (np.arange(top) > 0))[:, None, None]
        first = xp.where(columns == 0, members, NOTHING)
        outsiders = Comparisons(first, everyone, xp.where(settled, np.inf, margins), columns)
        own = xp.broadcast_to(self.floors(SELECTABLE), (k, count))[chosen][..., None]
        margins = xp.where(members == NOTHING, np.inf, xp.where(columns == 0, -own, -np.inf))
        inner = Comparisons(members, NOTHING, margins, columns[1:, None])
        parts = zip(outsiders._in_rows(xp), inner._in_rows(xp), strict=True)
        return Comparisons(*map(xp.vstack, parts))

    # In words.

    def claim(self, name: str) -> str:
        return self._claim(name, self.top)

    def _claim(self, name: str, count: int, proved: bool = False) -> str:
        limits, many, said = self.constraints, count > 1, "it is proved that " * proved
        if not count:
            return f"{said}no alternative meets " + re.sub(r" \(±[^)]*\)", "", str(limits))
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


def criterion_of(objective: Any, constraints: Any, criterion: Any = None) -> Criterion:
    """From a user's arguments, still without its δ."""
    if objective is not None and not isinstance(objective, str):
        raise TypeError(f"objective must be the name of a response, got {objective!r}")
    limits = Constraints.of(constraints)
    if criterion is None:
        criterion = Best.under(limits)
    elif not isinstance(criterion, Criterion):
        raise TypeError(
            f"criterion must be an instance of a Criterion's subclass, got {criterion!r}"
        )
    elif limits is not None:
        raise ValueError("criterion= says all that is good, so it cannot be mixed with constraints")
    elif "delta" in vars(criterion):
        raise ValueError(
            f"{type(criterion).__name__} gets its delta from the procedure, so it cannot have a "
            "field of that name"
        )
    others = [name for name, _ in criterion._others]
    if others and "p_feasible" in (objective, *others):
        raise ValueError("p_feasible is a column of the results; rename that response")
    if others and objective is None:
        raise ValueError(
            f"with {'constraints' if limits else 'a criterion'} on "
            f"{_checks.listed(dict.fromkeys(others))}, give objective=, the name of the response "
            "to optimise"
        )
    return criterion
