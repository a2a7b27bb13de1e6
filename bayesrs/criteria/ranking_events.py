"""The events of the criterion `Best`, which can also be integrated over independent laws."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.criteria.delta import LEAST, NARROWEST, allowance, margin
from bayesrs.criteria.events import Event, Laws, ResponseLaws
from bayesrs.criteria.limits import FEASIBLE, RIVAL, SELECTABLE
from bayesrs.numerics.arrays import AnyArray, namespace

if TYPE_CHECKING:
    from bayesrs.criteria.best import Best
    from bayesrs.criteria.bound import BoundCriterion

# The upper bounds on the PGS are sums over this grid, in scales from the mean of the most promising
# alternative. With twice the points, the exact integral would be skipped little more often.
GRID = np.array([-3.0, -1.8, -1.1, -0.55, 0.0, 0.6, 1.3, 2.4])
# These are likewise in scales from the mean of a selection's weakest member.
_WIDE_GRID = np.array([-4.0, -2.8, -2.0, -1.3, -0.6, 0.0, 0.7, 1.5, 3.0])


@dataclasses.dataclass(frozen=True)
class IntegrableEvent(Event):
    """An event whose probability is a one-dimensional integral if the means are independent."""

    criterion: "Best"
    chosen: AnyArray

    has_marginal_ceiling: ClassVar[bool] = False
    """Whether `ceiling` takes the responses one at a time, so that there may be any number."""

    @abc.abstractmethod
    def integrated(self, laws: Laws) -> Array:
        """Return its probability."""

    def ceiling(self, laws: Laws) -> Array:
        """Return a cheap upper bound on its probability."""
        return jnp.float64(1)

    def _is_chosen(self, k: int) -> AnyArray:
        xp = namespace(self.chosen)
        return xp.isin(xp.arange(k), self.chosen)

    def _expected(
        self,
        laws: Laws,
        index: ArrayLike,
        function: Callable[[Array], Array],
        size: int | None = None,
    ) -> Array:
        """Integrate over one alternative's mean, where it may be selected."""
        return laws.expected(index, function, size, self.criterion.floors_if_any(SELECTABLE))

    def _beyond(self, laws: Laws, index: ArrayLike, x: Array, floors: AnyArray | None) -> Array:
        """Return the chance that each alternative is δ above a mean at x."""
        return laws.above(index, x + margin(self.criterion.delta, laws.loc[index] + x), floors)

    def _beating(self, laws: Laws, index: ArrayLike, x: Array) -> Array:
        """Return the chance that each rival makes the one at `index` bad, if its mean is at x."""
        floors = self.criterion.floors_if_any(RIVAL)
        chances = self._beyond(laws, index, x, floors)
        everyone = jnp.arange(laws.loc.size)
        if self.criterion.control is not None:
            no_worse = laws.above(index, x - LEAST, floors)
            chances = jnp.where(everyone == self.criterion.control, no_worse, chances)
        return jnp.where(everyone == index, 0.0, chances)

    def _selectable_above(self, laws: Laws, index: ArrayLike, x: Array) -> Array:
        return laws.above(index, x, self.criterion.floors_if_any(SELECTABLE))

    def _meeting(self, laws: Laws, spare: int) -> Array:
        """Return the chance that each alternative meets the limits with so much to spare."""
        return laws.above(0, jnp.array([-jnp.inf]), self.criterion.floors_if_any(spare))[0]

    def _meeting_bounds(self, laws: Laws, spare: int) -> tuple[Array | float, Array | float]:
        """Return a lower and an upper bound on `_meeting`, from each limit alone."""
        if self.criterion.limits is None:
            return 1.0, 1.0
        misses = cast(ResponseLaws, laws).misses(self.criterion.floors(spare))
        return 1 - misses.sum(axis=0), 1 - misses.max(axis=0)


class EachGood(IntegrableEvent):
    """For each of the chosen, the event that it is good on its own.

    Any criterion can judge it in draws, but only `Best` can integrate it.
    """

    has_marginal_ceiling = True

    def __init__(self, criterion: "BoundCriterion", chosen: AnyArray) -> None:
        self._set(criterion=criterion, chosen=chosen)

    @property
    def selected_indices(self) -> AnyArray | None:
        return self.chosen if len(self.chosen) == 1 else None

    def holds(self, draws: AnyArray) -> AnyArray:
        return self.criterion.each_is_good(draws)[self.chosen]

    def integrated(self, laws: Laws) -> Array:
        def pgs(index: Array) -> Array:
            def unbeaten(x: Array) -> Array:
                return (1 - self._beating(laws, index, x)).prod(axis=1)

            return self._expected(laws, index, unbeaten)

        return lax.map(pgs, self.chosen)

    def ceiling(self, laws: Laws) -> Array:
        """Take upper sums on a grid that lies where the most promising alternative has its mass."""
        _, selectable = self._meeting_bounds(laws, SELECTABLE)
        surely_rival, _ = self._meeting_bounds(laws, RIVAL)
        anchor = jnp.where(selectable > 0.5, laws.loc - laws.scale, -jnp.inf).argmax()
        x = laws.scale[anchor] * GRID
        far_below = x[0] - 1.01 * allowance(self.criterion.delta, laws.loc[anchor]) - 1e-150
        x = jnp.append(far_below, x)
        beating = jnp.maximum(self._beyond(laws, anchor, x, None) - (1 - surely_rival), 0)
        unbeaten = upper_sums(1 - laws.above(anchor, x, None), 1 - beating)
        is_known = laws.scale <= NARROWEST
        bounds = jnp.where(is_known, selectable * unbeaten, jnp.minimum(selectable, unbeaten))
        return bounds[self.chosen]


class Beaten(IntegrableEvent):
    """For each rival, the event that it alone makes the one chosen bad."""

    def holds(self, draws: AnyArray) -> AnyArray:
        return draws > self.criterion.reach(draws)[self.chosen]

    def integrated(self, laws: Laws) -> Array:
        beating = functools.partial(self._beating, laws, self.chosen)
        return self._expected(laws, self.chosen, beating, laws.loc.size)


class AnyGood(IntegrableEvent):
    """The event that some alternative in the mask `chosen` is good, and so the best of them is.

    Any criterion can judge it in draws, but only `Best` can integrate it.
    """

    def __init__(self, criterion: "BoundCriterion", chosen: AnyArray) -> None:
        self._set(criterion=criterion, chosen=chosen)

    def holds(self, draws: AnyArray) -> AnyArray:
        is_good_member = self.criterion.each_is_good(draws) & self.chosen[:, None]
        return namespace(draws).any(is_good_member, axis=0)

    def integrated(self, laws: Laws) -> Array:
        everyone = jnp.arange(laws.loc.size)

        def best_member_and_good(index: Array) -> Array:
            def none_above(x: Array) -> Array:
                partners = self._selectable_above(laws, index, x) * (everyone != index)
                above = jnp.where(self.chosen, partners, self._beating(laws, index, x))
                return (1 - above).prod(axis=1)

            return lax.cond(
                self.chosen[index], lambda: self._expected(laws, index, none_above), lambda: 0.0
            )

        return lax.map(best_member_and_good, everyone).sum()


class EachFeasible(IntegrableEvent):
    """For each alternative, the event that it meets the limits themselves."""

    def __init__(self, criterion: "BoundCriterion") -> None:
        self._set(criterion=criterion, chosen=None)

    def holds(self, draws: AnyArray) -> AnyArray:
        return self.criterion.meets(draws, FEASIBLE)

    def integrated(self, laws: Laws) -> Array:
        return self._meeting(laws, FEASIBLE)


class NoOther(IntegrableEvent):
    """The event that the chosen may be selected, and that no other meets the limits.

    The others are judged with `spare` tolerances to spare.
    """

    spare: int
    has_marginal_ceiling = True

    def __init__(self, criterion: "BoundCriterion", chosen: AnyArray, spare: int) -> None:
        self._set(criterion=criterion, chosen=chosen, spare=spare)

    @property
    def selected_indices(self) -> AnyArray:
        return namespace(self.chosen).append(self.chosen, NOTHING)

    def holds(self, draws: AnyArray) -> AnyArray:
        is_selectable = self.criterion.meets(draws, SELECTABLE)
        meets_limits = self.criterion.meets(draws, self.spare)
        is_chosen = self._is_chosen(len(draws))[:, None]
        return namespace(draws).where(is_chosen, is_selectable, ~meets_limits).all(axis=0)

    def integrated(self, laws: Laws) -> Array:
        selectable = self._meeting(laws, SELECTABLE) if self.chosen.size else 1.0
        missing = 1 - self._meeting(laws, self.spare)
        return jnp.where(self._is_chosen(laws.loc.size), selectable, missing).prod()

    def ceiling(self, laws: Laws) -> Array:
        _, selectable = self._meeting_bounds(laws, SELECTABLE)
        meeting, _ = self._meeting_bounds(laws, self.spare)
        missing = 1 - jnp.maximum(meeting, 0)
        return jnp.where(self._is_chosen(laws.loc.size), selectable, missing).prod()


@dataclasses.dataclass(frozen=True)
class AllGood(IntegrableEvent):
    """The event that each of these m alternatives is within δ of the m-th best of all.

    It holds if fewer than m rivals lie δ above the lowest member. Under constraints, a selection
    with an empty place is judged as by `NoOther`.
    """

    spare: int = RIVAL

    @property
    def selected_indices(self) -> AnyArray:
        return self.chosen

    @property
    def _with_empty_place(self) -> NoOther:
        return NoOther(self.criterion, self.chosen, self.spare)

    def holds(self, draws: AnyArray) -> AnyArray:
        xp = namespace(draws)
        reach = self.criterion.reach(draws)[self.chosen]
        is_above = self.criterion.objective_if_met(draws, RIVAL) > reach.min(axis=0)
        if_full = (is_above.sum(axis=0) < self.chosen.size) & ~xp.isnan(reach).any(axis=0)
        if self.criterion.limits is None:
            return if_full
        has_empty_place = (self.chosen == NOTHING).any()
        return xp.where(has_empty_place, self._with_empty_place.holds(draws), if_full)

    def integrated(self, laws: Laws) -> Array:
        def good_with_lowest(index: Array) -> Array:
            def good_given(x: Array) -> Array:
                members_above: Array | float = 1.0
                if self.chosen.size > 1:
                    members_above = self._selectable_above(laws, index, x).at[:, index].set(1.0)
                return self._too_few_above(members_above, self._beating(laws, index, x))

            return self._expected(laws, index, good_given)

        return self._by_fullness(
            if_empty_place=lambda: self._with_empty_place.integrated(laws),
            if_full=lambda: lax.map(good_with_lowest, self.chosen).sum(),
        )

    def ceiling(self, laws: Laws) -> Array:
        """Return an upper Riemann sum, which rounds the lowest member up to a point of the grid."""

        def if_full() -> Array:
            weakest = self.chosen[(laws.loc - laws.scale)[self.chosen].argmin()]
            x = laws.scale[weakest] * _WIDE_GRID
            beating = self._beyond(laws, weakest, x, self.criterion.floors_if_any(RIVAL))
            above = self._selectable_above(laws, weakest, jnp.append(-jnp.inf, x))
            at_both_ends = self._too_few_above(
                jnp.vstack([above[:-1], above[1:]]), jnp.vstack([beating, beating])
            )
            at_lower, at_upper = at_both_ends.reshape(2, -1)
            return (at_lower - at_upper).sum() + above[-1, self.chosen].prod()

        return self._by_fullness(lambda: self._with_empty_place.ceiling(laws), if_full)

    def _by_fullness(
        self, if_empty_place: Callable[[], Array], if_full: Callable[[], Array]
    ) -> Array:
        if self.criterion.limits is None:
            return if_full()
        return lax.cond((self.chosen == NOTHING).any(), if_empty_place, if_full)

    def _too_few_above(self, members_above: ArrayLike, beating: Array) -> Array:
        """Return the chance that every member is above a point, and under m rivals δ above it."""
        not_beating = jnp.where(self._is_chosen(beating.shape[1]), members_above, 1.0) - beating
        if self.chosen.size == 1:
            return not_beating.prod(axis=1)
        return _count_chances(not_beating, beating, self.chosen.size).sum(axis=1)


def rank_chances(laws: Laws) -> Array:
    """Return the table whose entry [i, r] is the chance that r alternatives are above i."""
    k = laws.loc.size

    def of_alternative(index: Array) -> Array:
        def given(x: Array) -> Array:
            above = laws.above(index, x, None).at[:, index].set(0.0)
            return _count_chances(1 - above, above, k)

        return laws.expected(index, given, k, None)

    return lax.map(of_alternative, jnp.arange(k))


def upper_sums(at_points: Array, at_points_plus_delta: Array) -> Array:
    """Return upper Riemann sums of every PGS, from each F_i at a grid's points and δ above them."""
    own, shifted = lax.optimization_barrier((at_points, jnp.maximum(at_points_plus_delta, 1e-100)))
    rivals_below = shifted.prod(axis=1, keepdims=True) / shifted
    masses = jnp.diff(own, axis=0, prepend=0.0)
    return (masses * rivals_below).sum(axis=0) + (1 - own[-1])


def _count_chances(failure: Array, success: Array, size: int) -> Array:
    """Return the chances of 0 to size − 1 successes, for each row of independent trials.

    They are the first coefficients of the polynomial Π_j (failure_j + y success_j).
    """

    def multiply(series: Array, trial: tuple[Array, Array]) -> tuple[Array, None]:
        times_y = jnp.concatenate([jnp.zeros_like(series[:1]), series[:-1]])
        return series * trial[0] + times_y * trial[1], None

    one = jnp.zeros((size, len(failure))).at[0].set(1.0)
    return lax.scan(multiply, one, (failure.T, success.T))[0].T
