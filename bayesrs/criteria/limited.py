"""What the library's own criteria share: limits that must be met, and a control."""

import dataclasses
import re
from typing import Any, ClassVar, Self

import numpy as np

from bayesrs.criteria.criterion import AnyBelief, Criterion
from bayesrs.criteria.delta import Delta, Deltas, allowance
from bayesrs.criteria.limits import FEASIBLE, SELECTABLE, SPARES, Constraints, Limits, in_scales
from bayesrs.numerics.arrays import AnyArray, namespace


@dataclasses.dataclass(frozen=True, eq=False)
class Limited(Criterion):
    """A member must meet the limits to within their tolerances. A rival has those to spare.

    The control is a rival that a member must be truly better than, unless it is that member.
    """

    delta: Delta = 0.0
    top: int = 1
    constraints: Constraints | None = None
    limits: Any = None
    bars: AnyArray = None
    """For each of `SPARES`, a row of floors for all alternatives, or a row for each."""
    control: Any = None
    today: str = ""
    """The control, for a sentence."""
    judged_by: str = ""
    """What is compared, if that is not the means."""

    traced = ("limits", "control")
    _words: ClassVar[tuple[str, ...]] = ("constraints", "today", "judged_by")
    _constraints = property(lambda self: self.constraints)  # type: ignore[assignment]
    _control = property(lambda self: self.control)  # type: ignore[assignment]

    def _under(self, constraints: Constraints | None) -> Self:
        limits = constraints and constraints.limits
        bars = limits and self._own_bars(limits)
        return self._with(constraints=constraints, limits=limits, bars=bars)

    @staticmethod
    def _own_bars(limits: Limits) -> AnyArray:
        return limits.bar(np.reshape(SPARES, (-1, 1, 1)))

    @property
    def _others(self) -> tuple[tuple[str, float], ...]:
        return tuple((n, c.sign) for n, c in self.constraints.each) if self.constraints else ()

    @property
    def _has_margin(self) -> bool:
        return bool(self.limits is None or self.limits.tolerance.all())

    def _given(self, belief: AnyBelief) -> Self:
        if self.limits is None:
            return self
        bars, further = self._own_bars(self.limits), self._objectives - 1
        if further:
            bars = namespace(bars).pad(bars, [(0, 0), (0, 0), (further, 0)])
        return self._with(bars=belief.thresholds(bars)[..., further:])

    def _indifference(self, belief: AnyBelief, chosen: AnyArray) -> AnyArray:
        xp = namespace(belief.loc)
        if isinstance(self.delta, Deltas):
            deltas = self.delta.sizes
        else:
            deltas = xp.reshape(allowance(self.delta, belief.loc[chosen[-1]]), 1)
        return deltas if self.limits is None else xp.concatenate([deltas, self.limits.tolerance])

    def floors(self, spare: int) -> AnyArray:
        return None if self.limits is None else self.bars[spare + 1]

    def meets(self, draws: AnyArray, spare: int) -> AnyArray:
        return (draws[..., self._objectives :] >= self.floors(spare)[:, None]).all(axis=-1)

    def scores(self, belief: AnyBelief, floors: AnyArray) -> AnyArray:
        """By how many scales each alternative seems to meet the limit that it meets least."""
        own = np.s_[:, self._objectives :]
        return in_scales(belief.centres[own] - floors, belief.scales[own]).min(axis=1)

    def _seems_selectable(self, belief: AnyBelief) -> AnyArray:
        """Taken from midway in the tolerance, a mean leaves a margin whether it is in or out."""
        return self.scores(belief, (self.floors(SELECTABLE) + self.floors(FEASIBLE)) / 2) >= 0

    def _standing(self, belief: AnyBelief) -> AnyArray:
        if self.limits is None:
            return belief.loc
        # Those that seem infeasible come last, the nearest to the limits first.
        worst = self.scores(belief, self.floors(FEASIBLE))
        return namespace(worst).where(worst >= 0, belief.loc, -1e160 * (1 - worst))

    def candidate(self, belief: AnyBelief) -> AnyArray:
        return self._candidate(belief)

    def claim(self, name: str) -> str:
        return self._claim(name, self.top)

    def _claim(self, name: str, count: int, proved: bool = False) -> str:
        if count:
            claim = self._of_members(name, count, proved)
        else:
            limits = re.sub(r" \(±[^)]*\)", "", str(self.constraints))
            claim = f"{'it is proved that ' * proved}no alternative meets {limits}"
        return (
            f"{claim.removesuffix(',')}, judged by {self.judged_by}," if self.judged_by else claim
        )

    def _of_members(self, name: str, count: int, proved: bool) -> str:
        raise NotImplementedError

    def _meaning(self, name: str, count: int) -> list[str]:
        if not count or self.today in ("", name):
            return []
        return [f"that includes being better than {self._the_control}"]

    @property
    def _the_control(self) -> str:
        """A control that may break a limit need not be beaten."""
        if self.limits is None:
            return f"the control, {self.today}"
        return f"the control, {self.today}, if that meets the limits with the tolerance to spare"
