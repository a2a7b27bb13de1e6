"""Several objectives: a short set in which nothing is clearly beaten, and nothing is missing."""

import dataclasses
from collections.abc import Hashable
from typing import NamedTuple, Self

import numpy as np
from jax import Array, lax

from bayesrs import _checks
from bayesrs.criteria import fronts
from bayesrs.criteria.comparisons import NOTHING, STRICTLY, ZERO, Comparisons, all_of, any_of
from bayesrs.criteria.constrained import INFEASIBLE, ConstrainedCriterion
from bayesrs.criteria.criterion import Margins
from bayesrs.criteria.delta import BoundDelta, Deltas
from bayesrs.criteria.events import Event
from bayesrs.criteria.limits import FEASIBLE, RIVAL, SELECTABLE
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace
from bayesrs.numerics.compilation import compiled
from bayesrs.numerics.pytree import replaced


class Objective(NamedTuple):
    """One thing to optimise.

    Attributes:
        measure: What the user gave: a response's name, a tail of one, or None.
        response: The name of that response, if it has one.
        sign: −1 if it is to be minimised.
    """

    measure: Hashable
    response: str | None
    sign: float


@dataclasses.dataclass(frozen=True, eq=False)
class Pareto(ConstrainedCriterion):
    """The criterion for a set of trade-offs.

    A set is good if no rival is δ ahead of a member in every objective, and each rival has a
    member that is less than δ behind it in every objective. To be better than the control is to
    be so in some objective. A set has `top` = k places, its members first.
    """

    delta: Deltas
    objectives: tuple[Objective, ...] = ()

    _host_only = ("constraints", "control_name", "judged_by", "objectives")

    @property
    def name_in_errors(self) -> str:
        return "several objectives"

    @property
    def objective_count(self) -> int:
        return self.delta.sizes.size

    @property
    def other_responses(self) -> tuple[tuple[str, float], ...]:
        further = tuple((str(aim.response), aim.sign) for aim in self.objectives[1:])
        return further + super().other_responses

    @property
    def has_margin(self) -> bool:
        return super().has_margin and bool(self.delta.sizes.all())

    def with_delta(self, delta: BoundDelta, top: int | None = None) -> Self:
        if top not in (None, 1, self.top):
            raise ValueError("a Pareto set has as many members as it needs, so it rules out top")
        if isinstance(delta, float) and not delta:
            return replaced(self, delta=Deltas(0 * self.delta.sizes, self.delta.names))
        sizes = {}
        if isinstance(delta, Deltas):
            sizes = dict(zip(delta.names, delta.sizes, strict=True))
        # A tail's δ may go by the tail itself, or by the name of its response.
        keys = [aim.measure if aim.measure in sizes else aim.response for aim in self.objectives]
        missing = [key for key in keys if key not in sizes]
        if missing:
            raise ValueError(
                f"the objective {missing[0]!r} has no delta; give each its own, in its own units, "
                f"as in {dict.fromkeys(keys, 1.0)}"
            )
        unknown = [key for key in sizes if key not in keys]
        if unknown:
            raise ValueError(f"delta is given for {_checks.listed(unknown)}, which is no objective")
        ordered = np.array([sizes[key] for key in keys])
        return replaced(self, delta=Deltas(ordered, self.delta.names))

    # Judging draws, or the true means.

    def meets(self, draws: AnyArray, spare: int) -> AnyArray:
        if self.limits is None:
            return namespace(draws).ones(draws.shape[:2], bool)
        return super().meets(draws, spare)

    def good_event(self, chosen: AnyArray, strictly: bool = False) -> Event:
        return SetGood(self, chosen, FEASIBLE if strictly else RIVAL)

    def is_good(self, chosen: AnyArray, means: AnyArray) -> AnyArray:
        return SetGood(self, chosen).holds(means[:, None])[0]

    def each_is_good(self, draws: AnyArray) -> AnyArray:
        """An alternative could be a member if it may be selected, and is not clearly beaten."""
        is_beaten = fronts.clearly_beaten(draws, self.delta.sizes, self.meets(draws, RIVAL))
        return ~is_beaten & self.meets(draws, SELECTABLE)

    def judge_runs(self, chosen: Integers, means: Floats) -> dict[str, AnyArray]:
        good = _is_good_in_each_run(self, chosen, means)
        correct = _is_good_in_each_run(self.with_delta(0.0), chosen, means)
        return {"good": np.asarray(good), "correct": np.asarray(correct)}

    # Choosing from a belief.

    def selection(
        self,
        belief: Margins,
        priority: AnyArray | float = 0.0,
        *,
        careful: AnyArray | bool = False,
        may_be_empty: bool = True,
    ) -> AnyArray:
        xp = namespace(belief.loc)
        to_cover = xp.ones(belief.loc.size, bool)
        if self.limits is not None:
            merit = self.merit(belief)
            seems_feasible = merit > INFEASIBLE
            nearest = self._seems_selectable(belief) | (careful & (merit == merit.max()))
            to_cover = xp.where(seems_feasible.any(), seems_feasible, nearest)
        selectable = to_cover if belief.eligible is None else to_cover & belief.eligible
        objectives = np.s_[:, : self.objective_count]
        estimates = fronts.Estimates(belief.centres[objectives], belief.scales[objectives])
        return fronts.covering_set(
            estimates, self.delta.sizes, to_cover, selectable, self.control, priority
        )

    def comparisons(self, chosen: AnyArray, belief: Margins) -> Comparisons:
        lower = belief.centres - 2 * belief.scales
        upper = belief.centres + 2 * belief.scales
        return self.comparisons_to_prove(chosen, belief, lower, upper)

    def comparisons_to_prove(
        self, chosen: AnyArray, belief: Margins, lower: AnyArray, upper: AnyArray
    ) -> Comparisons:
        """Set each rival against the member that it comes nearest to beating, and against the one
        that covers it best. If those claims hold between the limits, so do all that matter."""
        xp = namespace(lower)
        k = len(lower)
        count = self.objective_count
        threatened, covering = fronts.nearest_members(
            chosen, lower[:, :count], upper[:, :count], self.delta.sizes
        )
        everyone = xp.arange(k)[:, None]
        objectives = np.arange(count)
        is_empty = chosen[0] == NOTHING
        is_member = xp.isin(everyone, chosen)
        deltas = xp.broadcast_to(self.delta.sizes, (k, count))
        # A member is unbeaten if it is within δ of the rival in any one objective, which takes one
        # row. To cover the rival it must be within δ in all, which takes a row for each.
        unbeaten = xp.where(is_empty, np.inf, deltas)
        is_own_row = np.eye(count, dtype=bool)[:, None] & ~is_empty
        covered = xp.where(is_own_row, deltas, -np.inf)
        parts = [
            Comparisons(threatened[:, None], everyone, unbeaten, objectives),
            Comparisons(covering[:, None], everyone, covered, objectives),
        ]
        if self.control is not None:
            better = xp.where(is_member & (everyone != self.control), STRICTLY, np.inf)
            parts.append(Comparisons(everyone, xp.asarray(self.control), better, objectives))
        claims = all_of(parts, xp)
        if self.limits is None:
            return claims
        return self._with_limits(claims, self.limits.floor.size, is_member, is_empty)

    def _with_limits(
        self, claims: Comparisons, limit_count: int, is_member: AnyArray, is_empty: AnyArray
    ) -> Comparisons:
        """A row also holds if its rival misses a limit; and each member must meet them all."""
        xp = namespace(is_member)
        k = len(is_member)
        columns = self.objective_count + np.arange(limit_count)
        rivals = claims.second[:, :1]
        floors = xp.where(is_empty, self.floors(FEASIBLE), self.floors(RIVAL)) + STRICTLY
        rivals_floors = xp.broadcast_to(floors, (k, limit_count))[rivals[:, 0]]
        of_rivals = any_of([claims, Comparisons(ZERO, rivals, rivals_floors, columns)], xp)
        # A member's row has one claim, padded with claims that fail.
        own_floors = xp.where(is_member, -self.floors(SELECTABLE), np.inf)[..., None]
        margins = xp.where(np.arange(of_rivals.first.shape[1]) == 0, own_floors, -np.inf)
        of_members = Comparisons(xp.arange(k)[:, None, None], ZERO, margins, columns[:, None])
        return all_of([of_rivals, of_members], xp)

    # In words.

    def _claim_of_members(self, name: str, count: int, proved: bool) -> str:
        makes = "makes" if count == 1 else "make"
        claim = f"{name} {makes} a good Pareto set to within {self.delta:.12g}"
        return f"it is proved that {claim}" if proved else claim

    def further_claims(self, name: str, count: int) -> list[str]:
        if not count:
            return []
        clauses = ["in such a set, no member is beaten by that much in every objective"]
        rival = "every alternative"
        if self.limits is not None:
            clauses.append(f"each member meets {self.constraints}")
            rival += f" that meets the limits{self._to_spare}"
        clauses.append(f"{rival} has a member that near to it or better in all")
        if self.control_name:
            clauses.append(
                f"each other member is better in some objective than {self._the_control}"
            )
        return clauses


@dataclasses.dataclass(frozen=True)
class SetGood(Event):
    """The event that a set is a good Pareto set.

    An alternative counts against an empty set if it meets the limits with `spare` tolerances.
    """

    criterion: Pareto
    chosen: AnyArray
    spare: int = RIVAL

    @property
    def selected_indices(self) -> AnyArray:
        return self.chosen

    def holds(self, draws: AnyArray) -> AnyArray:
        pareto = self.criterion
        has_members = (self.chosen != NOTHING).any()
        is_rival = namespace(draws).where(
            has_members, pareto.meets(draws, RIVAL), pareto.meets(draws, self.spare)
        )
        is_selectable = pareto.meets(draws, SELECTABLE)
        return fronts.is_good_set(
            self.chosen, draws, pareto.delta.sizes, is_rival, is_selectable, pareto.control
        )


@compiled
def _is_good_in_each_run(pareto: Pareto, chosen: Array, means: Array) -> Array:
    return lax.map(lambda run: pareto.is_good(*run), (chosen, means))
