"""What the library's own criteria share: limits that must be met, and a control."""

import abc
import dataclasses
import re
from typing import ClassVar, Self

import numpy as np

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.criterion import Margins
from bayesrs.criteria.delta import BoundDelta, Deltas, allowance
from bayesrs.criteria.limits import FEASIBLE, SELECTABLE, SPARES, Constraints, Limits, in_scales
from bayesrs.numerics.arrays import AnyArray, Integers, namespace
from bayesrs.numerics.pytree import replaced

INFEASIBLE = -1e160
"""The merit of an alternative that seems to break a limit is below this."""


@dataclasses.dataclass(frozen=True, eq=False)
class ConstrainedCriterion(BoundCriterion):
    """A criterion that may have constraints and a control.

    A member of the selection must meet the limits to within their tolerances. A rival is an
    alternative that meets them with the tolerances to spare. The control is a rival that a member
    must be truly better than, unless the control is that member.

    Attributes:
        limits: The constraints as arrays.
        floor_table: For each of `SPARES`, what the constrained responses must reach: one row for
            all alternatives, or a row for each.
    """

    delta: BoundDelta = 0.0
    top: int = 1
    constraints: Constraints | None = None
    limits: Limits | None = None
    floor_table: AnyArray | None = None
    control: int | None = None
    control_name: str = ""
    judged_by: str = ""

    traced = ("limits", "control")
    _host_only: ClassVar[tuple[str, ...]] = ("constraints", "control_name", "judged_by")

    def with_constraints(self, constraints: Constraints | None) -> Self:
        if constraints is None:
            return self
        limits = constraints.limits
        table = _floor_table(limits)
        return replaced(self, constraints=constraints, limits=limits, floor_table=table)

    @property
    def other_responses(self) -> tuple[tuple[str, float], ...]:
        if self.constraints is None:
            return ()
        return tuple((name, limit.sign) for name, limit in self.constraints.each)

    @property
    def has_margin(self) -> bool:
        return self.limits is None or bool(self.limits.tolerance.all())

    def restricted_to(self, positions: Integers) -> Self:
        """Return the criterion for a belief about the alternatives at these positions alone.

        The positions are in order, and any control is among them.
        """
        control = None if self.control is None else int(np.searchsorted(positions, self.control))
        return replaced(self, control=control, top=min(self.top, positions.size))

    def for_belief(self, belief: Margins) -> Self:
        if self.limits is None:
            return self
        # A belief has a threshold for every column after the first, further objectives included.
        table = _floor_table(self.limits)
        further_objectives = self.objective_count - 1
        if further_objectives:
            table = namespace(table).pad(table, [(0, 0), (0, 0), (further_objectives, 0)])
        return replaced(self, floor_table=belief.thresholds(table)[..., further_objectives:])

    def indifference(self, belief: Margins, chosen: AnyArray) -> AnyArray:
        xp = namespace(belief.loc)
        if isinstance(self.delta, Deltas):
            deltas = self.delta.sizes
        else:
            deltas = xp.reshape(allowance(self.delta, belief.loc[chosen[-1]]), 1)
        return deltas if self.limits is None else xp.concatenate([deltas, self.limits.tolerance])

    def floors(self, spare: int) -> AnyArray:
        """Return what the constrained responses must reach with so many tolerances to spare."""
        assert self.floor_table is not None
        return self.floor_table[SPARES.index(spare)]

    def floors_if_any(self, spare: int) -> AnyArray | None:
        """Return `floors`, or None without constraints."""
        return None if self.limits is None else self.floors(spare)

    def meets(self, draws: AnyArray, spare: int) -> AnyArray:
        """Return whether each alternative meets every limit in each draw."""
        constrained = draws[..., self.objective_count :]
        is_met = constrained >= self.floors(spare)[:, None]
        return namespace(is_met).all(is_met, axis=-1)

    def scores(self, belief: Margins, floors: AnyArray) -> AnyArray:
        """Return by how many scales each alternative seems to meet its tightest limit."""
        constrained = np.s_[:, self.objective_count :]
        slack = belief.centres[constrained] - floors
        return in_scales(slack, belief.scales[constrained]).min(axis=1)

    def _seems_selectable(self, belief: Margins) -> AnyArray:
        # The cut is halfway through the tolerance, so either verdict leaves a margin for error.
        midway = (self.floors(SELECTABLE) + self.floors(FEASIBLE)) / 2
        return self.scores(belief, midway) >= 0

    def merit(self, belief: Margins) -> AnyArray:
        if self.limits is None:
            return belief.loc
        # Those that seem infeasible come last, the nearest to the limits first.
        tightest = self.scores(belief, self.floors(FEASIBLE))
        return namespace(tightest).where(tightest >= 0, belief.loc, INFEASIBLE * (1 - tightest))

    def candidate(self, belief: Margins) -> AnyArray:
        return self.selection(belief)

    # In words.

    def claim(self, name: str) -> str:
        return self.claim_in_words(name, self.top)

    def claim_in_words(self, name: str, count: int, proved: bool = False) -> str:
        if count:
            claim = self._claim_of_members(name, count, proved)
        else:
            without_tolerances = re.sub(r" \(±[^)]*\)", "", str(self.constraints))
            claim = f"no alternative meets {without_tolerances}"
            if proved:
                claim = f"it is proved that {claim}"
        if self.judged_by:
            return f"{claim.removesuffix(',')}, judged by {self.judged_by},"
        return claim

    @abc.abstractmethod
    def _claim_of_members(self, name: str, count: int, proved: bool) -> str:
        """Return the claim for a selection that is not empty."""

    def further_claims(self, name: str, count: int) -> list[str]:
        if not count or self.control_name in ("", name):
            return []
        return [f"that includes being better than {self._the_control}"]

    @property
    def _the_control(self) -> str:
        words = f"the control, {self.control_name}"
        if self.limits is None:
            return words
        # A control that may break a limit need not be beaten.
        return f"{words}, if that meets the limits with the tolerance to spare"

    @property
    def _to_spare(self) -> str:
        """The words that set a rival apart from an alternative that only just meets the limits."""
        has_tolerance = self.limits is not None and self.limits.tolerance.any()
        return " with the tolerance to spare" if has_tolerance else ""


def _floor_table(limits: Limits) -> AnyArray:
    return limits.bar(np.reshape(SPARES, (-1, 1, 1)))
