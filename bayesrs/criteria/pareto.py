"""Several objectives: a short set in which nothing is clearly beaten, and nothing is missing.

Every loop is over the members or the front, so nothing takes k² steps.
"""

import dataclasses
import functools
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs import _checks
from bayesrs.criteria.comparisons import NOTHING, STRICTLY, Comparisons
from bayesrs.criteria.criterion import AnyBelief
from bayesrs.criteria.delta import Delta, Deltas, is_good, margin
from bayesrs.criteria.events import Event
from bayesrs.criteria.limited import Limited
from bayesrs.criteria.limits import FEASIBLE, RIVAL, SELECTABLE
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace
from bayesrs.numerics.compilation import anywhere, compiled

# A claim that holds by this many standard errors of both sides needs no further margin.
_PLAINLY = 5.0
_FAR, _FEW_VALUES = 1e150, 256


@dataclasses.dataclass(frozen=True)
class SetGood(Event):
    spare: int = RIVAL
    """Who counts against an empty set."""

    selection = property(lambda self: self.chosen)

    def holds(self, draws: AnyArray) -> AnyArray:
        return _is_good(self.criterion, self.chosen, draws, spare=self.spare)


@dataclasses.dataclass(frozen=True, eq=False)
class Pareto(Limited):
    """A set is good if no rival is δ ahead of a member in every objective, and each rival has a
    member that is less than δ behind it in every objective. To be better than the control is to
    be so in some objective. A set has `top` = k places, its members first.
    """

    aims: tuple[tuple[Any, str, float], ...] = ()
    """Each objective as the user gave it, with its response and its sign."""

    _words = (*Limited._words, "aims")
    _called = "several objectives"
    _objectives = property(lambda self: self.delta.sizes.size)  # type: ignore[assignment]

    @property
    def _others(self) -> tuple[tuple[str, float], ...]:
        return tuple(aim[1:] for aim in self.aims[1:]) + super()._others

    @property
    def _has_margin(self) -> bool:
        return bool(super()._has_margin and self.delta.sizes.all())

    def _asking(self, delta: Delta, top: int | None = None) -> Self:
        if top not in (None, 1, self.top):
            raise ValueError("a Pareto set has as many members as it needs, so it rules out top")
        names = self.delta.names
        if isinstance(delta, float) and not delta:
            return self._with(delta=Deltas(0 * self.delta.sizes, names))
        given = dict(zip(delta.names, delta.sizes, strict=True)) if type(delta) is Deltas else {}
        keys = [aim if aim in given else response for aim, response, _ in self.aims]
        if missing := [key for key in keys if key not in given]:
            raise ValueError(
                f"the objective {missing[0]!r} has no delta; give each its own, in its own units, "
                f"as in {dict.fromkeys(keys, 1.0)}"
            )
        if spare := [key for key in given if key not in keys]:
            raise ValueError(f"delta is given for {_checks.listed(spare)}, which is no objective")
        return self._with(delta=Deltas(np.array([given[key] for key in keys]), names))

    # Of true means, or of draws.

    def _allowed(self, draws: AnyArray, spare: int) -> AnyArray:
        return jnp.ones(draws.shape[:2], bool) if self.limits is None else self.meets(draws, spare)

    def _event(self, chosen: AnyArray, strictly: bool = False) -> Event:
        return SetGood(self, chosen, FEASIBLE if strictly else RIVAL)

    def is_good(self, chosen: AnyArray, means: AnyArray) -> AnyArray:
        return SetGood(self, chosen).holds(means[:, None])[0]

    def _each_good(self, draws: AnyArray) -> AnyArray:
        """Whether each could be a member: it is allowed, and is not clearly beaten."""
        return _unbeaten(self, draws)

    def _judged(self, chosen: Integers, means: Floats) -> dict[str, Any]:
        good, correct = (_each_run(own, chosen, means) for own in (self, self._asking(0.0)))
        return {"good": np.asarray(good), "correct": np.asarray(correct)}

    # Of a belief.

    def _candidate(
        self, belief: AnyBelief, priority: Any = 0.0, careful: Any = False, **_: Any
    ) -> AnyArray:
        xp, own = namespace(belief.loc), np.s_[:, : self._objectives]
        wanted = xp.ones(belief.loc.size, bool)
        if self.limits is not None:
            standing = self._standing(belief)
            nearest = self._seems_selectable(belief) | (careful & (standing == standing.max()))
            wanted = xp.where((standing > -1e160).any(), standing > -1e160, nearest)
        able = wanted if belief.eligible is None else wanted & belief.eligible
        return _cover(self, belief.centres[own], belief.scales[own], wanted, able, priority)

    def comparisons(self, chosen: AnyArray, belief: AnyBelief) -> Comparisons:
        reach = 2 * belief.scales
        return self._to_prove(chosen, belief, belief.centres - reach, belief.centres + reach)

    def _to_prove(
        self, chosen: AnyArray, belief: AnyBelief, lower: AnyArray, upper: AnyArray
    ) -> Comparisons:
        """Each rival is set against the member that it comes nearest to beating, and against the
        one that covers it best. If those claims hold between the limits, so do all that matter."""
        xp, count, k = namespace(lower), self._objectives, len(lower)
        threatened, covering = _nearest(self, chosen, lower[:, :count], upper[:, :count])
        everyone, objectives = xp.arange(k)[:, None], np.arange(count)
        is_empty, is_member = chosen[0] == NOTHING, xp.isin(everyone, chosen)
        deltas = xp.broadcast_to(self.delta.sizes, (k, count))
        alone = np.eye(count, dtype=bool)[:, None] & ~is_empty
        parts = [
            Comparisons(threatened[:, None], everyone, xp.where(is_empty, np.inf, deltas)),
            Comparisons(covering[:, None], everyone, xp.where(alone, deltas, -np.inf)),
        ]
        if self.control is not None:
            changes = xp.where(is_member & (everyone != self.control), STRICTLY, np.inf)
            parts.append(Comparisons(everyone, self.control, changes))
        rows = [part._replace(response=objectives)._in_rows(xp) for part in parts]
        claims = Comparisons(*map(xp.vstack, zip(*rows, strict=True)))
        return claims if self.limits is None else self._with_limits(claims, is_member, is_empty)

    def _with_limits(self, claims: Comparisons, is_member: AnyArray, is_empty: Any) -> Comparisons:
        """A row also holds if its rival misses a limit; and each member must meet them all."""
        xp, (k, _), count = namespace(is_member), is_member.shape, self.limits.floor.size
        columns, rivals = self._objectives + np.arange(count), claims.second[:, :1]
        floors = xp.where(is_empty, self.floors(FEASIBLE), self.floors(RIVAL)) + STRICTLY
        misses = Comparisons(NOTHING, rivals, xp.broadcast_to(floors, (k, count))[rivals[:, 0]])
        parts = zip(claims, misses._replace(response=columns)._in_rows(xp), strict=True)
        outer = Comparisons(*map(xp.hstack, parts))
        own = xp.where(is_member, -self.floors(SELECTABLE), np.inf)[..., None]
        margins = xp.where(np.arange(outer.first.shape[1]) == 0, own, -np.inf)
        inner = Comparisons(xp.arange(k)[:, None, None], NOTHING, margins, columns[:, None])
        return Comparisons(*map(xp.vstack, zip(outer, inner._in_rows(xp), strict=True)))

    # In words.

    def _of_members(self, name: str, count: int, proved: bool) -> str:
        makes = "makes" if count == 1 else "make"
        claim = f"{name} {makes} a good Pareto set to within {self.delta:.12g}"
        return f"it is proved that {claim}" if proved else claim

    def _meaning(self, name: str, count: int) -> list[str]:
        if not count:
            return []
        rival, clauses = "every alternative", []
        if self.limits is not None:
            clauses.append(f"each member meets {self.constraints}")
            spare = " with the tolerance to spare" if self.limits.tolerance.any() else ""
            rival += f" that meets the limits{spare}"
        clauses.insert(0, "in such a set, no member is beaten by that much in every objective")
        clauses.append(f"{rival} has a member that near to it or better in all")
        if self.today:
            clauses.append(
                f"each other member is better in some objective than {self._the_control}"
            )
        return clauses


def _apart(arrays: list[Array]) -> list[Array]:
    """Each made once, or XLA would make it anew, with strides, at every step of a loop.

    It compiles a loop over a few bytes as one kernel, and then cannot take a barrier.
    """
    return arrays if arrays[0].size < _FEW_VALUES else lax.optimization_barrier(arrays)


@anywhere
def _is_good(pareto: Pareto, chosen: Array, draws: Array, spare: int) -> Array:
    own = _apart([draws[..., d] for d in range(pareto._objectives)])
    count, control = (chosen != NOTHING).sum(), pareto.control
    is_rival = jnp.where(count > 0, pareto._allowed(draws, RIVAL), pareto._allowed(draws, spare))
    allowed = pareto._allowed(draws, SELECTABLE)

    # Nothing is reduced over the alternatives within the loop, as XLA is slow at that.
    def add(place: Array, found: tuple[Array, ...]) -> tuple[Array, ...]:
        at, each = chosen[place], zip(own, pareto.delta.sizes, strict=True)
        reach = _apart([x[at] + margin(delta, x[at]) for x, delta in each])
        near, stands = list(map(jnp.greater_equal, reach, own)), found[0] & allowed[at]
        if control is not None:
            is_better = jnp.stack([x[at] > x[control] for x in own]).any(axis=0)
            stands &= is_better | (at == control) | ~is_rival[control]
        harmless = found[1] & functools.reduce(jnp.logical_or, near)
        return stands, harmless, found[2] | functools.reduce(jnp.logical_and, near)

    start = jnp.ones(draws.shape[1], bool), jnp.ones_like(is_rival), jnp.zeros_like(is_rival)
    stand, harmless, covered = lax.fori_loop(0, count, add, start)
    return stand & ((harmless & covered) | ~is_rival).all(axis=0)


@compiled
def _each_run(pareto: Pareto, chosen: Array, means: Array) -> Array:
    return lax.map(lambda run: pareto.is_good(*run), (chosen, means))


@anywhere
def _unbeaten(pareto: Pareto, draws: Array) -> Array:
    """What any rival beats, one on the front does; and the last in the order of words is on it."""
    own = _apart([draws[..., d].T for d in range(pareto._objectives)])
    reach = [x + margin(delta, x) for x, delta in zip(own, pareto.delta.sizes, strict=True)]

    def take_next(found: tuple[Array, Array]) -> tuple[Array, Array]:
        (left, beaten), is_next, peak = found, found[0], []
        for x in own:
            peak.append(jnp.where(is_next, x, -jnp.inf).max(axis=1, keepdims=True))
            is_next &= x == peak[-1]
        left &= functools.reduce(jnp.logical_or, map(jnp.greater, own, peak))
        return left, beaten | functools.reduce(jnp.logical_and, map(jnp.greater, peak, reach))

    start = pareto._allowed(draws, RIVAL).T, ~pareto._allowed(draws, SELECTABLE).T
    return ~lax.while_loop(lambda found: found[0].any(), take_next, start)[1].T


@anywhere
def _cover(
    pareto: Pareto, centres: Array, scales: Array, wanted: Array, able: Array, priority: Any
) -> Array:
    """Few of the `able` that leave all the `wanted` within δ, with half of it to spare if need be.

    The best that is left in the first objective gets the cover that is best in the others, which
    for two objectives gives the fewest. Members that later ones make needless then go.
    """
    deltas, everyone, control = pareto.delta.sizes, jnp.arange(len(centres)), pareto.control
    units = jnp.where(deltas > 0, deltas, jnp.ptp(centres, axis=0) + 1e-300)
    scores = (centres - centres.max(axis=0)) / units
    others = scores[:, 1:].sum(axis=1) + 1e-6 * scores[:, 0]

    def is_near(one: Any, other: Any) -> Array:
        room = deltas - jnp.minimum(deltas / 2, _PLAINLY * (scales[one] + scales[other]))
        return is_good(centres[one], centres[other], room)

    members = jnp.zeros(len(centres), bool)
    if control is not None:
        is_kept = able[control] & (is_near(control, everyone).any(axis=1) | ~wanted).all()
        members = members.at[control].set(is_kept)
        wanted &= ~(is_kept & is_near(control, everyone).all(axis=1))
        able &= wanted

    def add(found: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        members, left, covers = found
        first = ties.argmax(jnp.where(left, centres[:, 0], -jnp.inf), priority)
        could = able & is_near(everyone, first).all(axis=1)
        at = ties.argmax(jnp.where(could, others, -jnp.inf), priority)
        # A design that was never run may have no cover. Its claims fail until it has been run.
        covered = could.any() & wanted & is_near(at, everyone).all(axis=1)
        left &= ~covered & (everyone != first)
        return members.at[at].max(could.any()), left, covers + covered

    start = members, wanted, jnp.zeros(len(centres), int)
    members, _, covers = lax.while_loop(lambda found: found[1].any(), add, start)
    (places,) = jnp.nonzero(members, size=len(centres))

    def drop(place: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        covered = wanted & is_near(at := places[place], everyone).all(axis=1)
        goes = ((found[1] > 1) | ~covered).all() & (control is None or at != control)
        return found[0].at[at].set(~goes), found[1] - (goes & covered)

    members, _ = lax.fori_loop(0, members.sum(), drop, (members, covers))
    order = jnp.argsort(jnp.where(members, -centres[:, 0], jnp.inf))
    return jnp.where(members[order], order, NOTHING)


@anywhere
def _nearest(pareto: Pareto, chosen: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """For each rival: the member that is least sure to be unbeaten by it, and its surest cover."""
    lower, upper, deltas = jnp.maximum(lower, -_FAR), jnp.minimum(upper, _FAR), pareto.delta.sizes
    widths, everyone = jnp.abs(upper - lower), jnp.arange(len(lower))

    def add(place: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        at = chosen[place]
        z = jnp.clip((lower[at] + deltas - upper) / (widths[at] + widths + 1e-300), -1e30, 1e30)
        z = jnp.where(is_good(lower[at], upper, deltas), jnp.abs(z) + 1, -jnp.abs(z))
        z = jnp.where(everyone[:, None] == at, 1e300, z)
        scores = jnp.stack([-z.max(axis=1), z.min(axis=1)])
        return jnp.where(scores > found[1], at, found[0]), jnp.maximum(scores, found[1])

    start = jnp.zeros((2, len(lower)), int), jnp.full((2, len(lower)), -jnp.inf)
    threatened, covering = lax.fori_loop(0, (chosen != NOTHING).sum(), add, start)[0]
    return threatened, covering
