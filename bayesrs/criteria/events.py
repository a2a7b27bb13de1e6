"""Things that are true or false of the means, and so have a probability.

An event says whether it holds in draws, which have a row for each alternative, a column for each
draw, and a last axis if there are several responses. Those of a criterion that ranks means also
say how to integrate them over independent laws.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.comparisons import NOTHING
from bayesrs.criteria.delta import LEAST, NARROWEST, allowance, margin
from bayesrs.criteria.limits import FEASIBLE, RIVAL, SELECTABLE
from bayesrs.numerics.arrays import AnyArray, namespace
from bayesrs.numerics.compilation import our_settings
from bayesrs.numerics.pytree import Pytree

# In scales from the anchor's mean. With twice the points the integral is skipped little more often.
GRID = np.array([-3.0, -1.8, -1.1, -0.55, 0.0, 0.6, 1.3, 2.4])
# Likewise from the weakest member's.
_WIDE_GRID = np.array([-4.0, -2.8, -2.0, -1.3, -0.6, 0.0, 0.7, 1.5, 3.0])


class Laws(Protocol):
    """Independent alternatives. A point x is measured from loc[index], to keep its precision.

    With `floors`, an alternative counts only where its other responses reach them.
    """

    @property
    def loc(self) -> Array: ...

    @property
    def scale(self) -> Array: ...

    def expected(
        self, index: ArrayLike, function: Callable[[Array], Array], size: int | None, floors: Any
    ) -> Array:
        """E function(x). With a `size`, the function gives a row of that many for each point."""

    def above(self, index: ArrayLike, x: Array, floors: Any) -> Array:
        """For each point, a row: the chance that each mean is above it."""


def _counts(stay: Array, step: Array, size: int) -> Array:
    """The first coefficients of Π_j (stay_j + y step_j), for each row of points."""

    def multiply(series: Array, factor: tuple[Array, Array]) -> tuple[Array, None]:
        raised = jnp.concatenate([jnp.zeros_like(series[:1]), series[:-1]])
        return series * factor[0] + raised * factor[1], None

    one = jnp.zeros((size, len(stay))).at[0].set(1.0)
    return lax.scan(multiply, one, (stay.T, step.T))[0].T


def upper_sums(own: Array, each: Array) -> Array:
    """Upper Riemann sums of every PGS, from each F_i at a grid's points and at those plus δ."""
    own, each = lax.optimization_barrier((own, jnp.maximum(each, 1e-100)))
    rivals = each.prod(axis=1, keepdims=True) / each
    return (jnp.diff(own, axis=0, prepend=0.0) * rivals).sum(axis=0) + (1 - own[-1])


@dataclasses.dataclass(frozen=True)
class Event(Pytree):
    """That a selection is good."""

    criterion: Any
    chosen: AnyArray

    traced = ("chosen",)
    kernel: ClassVar[str] = ""
    """The name under which a belief may have a fast route for it."""
    has_marginal_ceiling: ClassVar[bool] = False
    """Whether `ceiling` takes the responses one at a time, so that there may be any number."""

    @property
    def selection(self) -> AnyArray:
        """If it is that one selection is good: its indices, with `NOTHING` for an empty place."""
        return None

    def holds(self, draws: AnyArray) -> AnyArray:
        with our_settings():
            verdicts = jax.vmap(self.criterion.is_good, (None, 1))(self.chosen, draws)
        if verdicts.shape != draws.shape[1:2] or verdicts.dtype != bool:
            raise ValueError(f"{type(self.criterion).__name__}.is_good must give one boolean")
        return namespace(draws).asarray(verdicts)

    def integrated(self, laws: Laws) -> Array:
        """Its probability."""
        raise NotImplementedError

    def ceiling(self, laws: Laws) -> Array:
        """A cheap upper bound on that."""
        return jnp.float64(1)

    def _inside(self, k: int) -> AnyArray:
        xp = namespace(self.chosen)
        return xp.isin(xp.arange(k), self.chosen)

    def _expected(self, laws: Laws, index: Any, function: Any, size: int | None = None) -> Array:
        return laws.expected(index, function, size, self.criterion.floors(SELECTABLE))

    def _beyond(self, laws: Laws, index: ArrayLike, x: Array, floors: Any) -> Array:
        """The chance that each is δ above a mean at x."""
        return laws.above(index, x + margin(self.criterion.delta, laws.loc[index] + x), floors)

    def _beating(self, laws: Laws, index: ArrayLike, x: Array) -> Array:
        """The chance that each rival makes the alternative at `index` bad, if its mean is at x."""
        chances = self._beyond(laws, index, x, floors := self.criterion.floors(RIVAL))
        everyone, control = jnp.arange(laws.loc.size), self.criterion.control
        if control is not None:
            chances = jnp.where(everyone == control, laws.above(index, x - LEAST, floors), chances)
        return jnp.where(everyone == index, 0.0, chances)

    def _selectable_above(self, laws: Laws, index: ArrayLike, x: Array) -> Array:
        return laws.above(index, x, self.criterion.floors(SELECTABLE))

    def _meeting(self, laws: Laws, spare: int) -> Array:
        return laws.above(0, jnp.array([-jnp.inf]), self.criterion.floors(spare))[0]

    def _meeting_between(self, laws: Any, spare: int) -> tuple[Any, Any]:
        """Bounds on `_meeting`, from each limit alone."""
        if (floors := self.criterion.floors(spare)) is None:
            return 1.0, 1.0
        misses = laws.misses(floors)
        return 1 - misses.sum(axis=0), 1 - misses.max(axis=0)


class EachGood(Event):
    """For each of the chosen, that it is good on its own."""

    kernel, has_marginal_ceiling = "pgs", True
    selection = property(lambda self: self.chosen if len(self.chosen) == 1 else None)

    def holds(self, draws: AnyArray) -> AnyArray:
        return self.criterion._each_good(draws)[self.chosen]

    def integrated(self, laws: Laws) -> Array:
        def one(i: Array) -> Array:
            return self._expected(laws, i, lambda x: (1 - self._beating(laws, i, x)).prod(axis=1))

        return lax.map(one, self.chosen)

    def ceiling(self, laws: Laws) -> Array:
        """On a grid that is laid where the most promising alternative has its mass."""
        selectable = self._meeting_between(laws, SELECTABLE)[1]
        no_rival = 1 - self._meeting_between(laws, RIVAL)[0]
        anchor = jnp.where(selectable > 0.5, laws.loc - laws.scale, -jnp.inf).argmax()
        x = laws.scale[anchor] * GRID
        x = jnp.append(x[0] - 1.01 * allowance(self.criterion.delta, laws.loc[anchor]) - 1e-150, x)
        beating = jnp.maximum(self._beyond(laws, anchor, x, None) - no_rival, 0)
        unbeaten = upper_sums(1 - laws.above(anchor, x, None), 1 - beating)
        is_known = laws.scale <= NARROWEST
        bounds = jnp.where(is_known, selectable * unbeaten, jnp.minimum(selectable, unbeaten))
        return bounds[self.chosen]


class Beaten(Event):
    """For each rival, that it alone makes the one chosen bad."""

    def holds(self, draws: AnyArray) -> AnyArray:
        return draws > self.criterion.reach(draws)[self.chosen]

    def integrated(self, laws: Laws) -> Array:
        beating = functools.partial(self._beating, laws, self.chosen)
        return self._expected(laws, self.chosen, beating, laws.loc.size)


class AnyGood(Event):
    """That some alternative in the mask `chosen` is good, as the best of them then is."""

    def holds(self, draws: AnyArray) -> AnyArray:
        return (self.criterion._each_good(draws) & self.chosen[:, None]).any(axis=0)

    def integrated(self, laws: Laws) -> Array:
        inside, everyone = self.chosen, jnp.arange(laws.loc.size)

        def best_and_good(i: Array) -> Array:
            def none_above(x: Array) -> Array:
                partners = self._selectable_above(laws, i, x) * (everyone != i)
                return (1 - jnp.where(inside, partners, self._beating(laws, i, x))).prod(axis=1)

            return lax.cond(inside[i], lambda: self._expected(laws, i, none_above), lambda: 0.0)

        return lax.map(best_and_good, everyone).sum()


class EachFeasible(Event):
    """For each alternative, that it meets the limits themselves."""

    def holds(self, draws: AnyArray) -> AnyArray:
        return self.criterion.meets(draws, FEASIBLE)

    def integrated(self, laws: Laws) -> Array:
        return self._meeting(laws, FEASIBLE)


@dataclasses.dataclass(frozen=True)
class NoOther(Event):
    """That the chosen may be selected, and no other meets the limits with so much to spare."""

    spare: int

    has_marginal_ceiling = True
    selection = property(lambda self: namespace(self.chosen).append(self.chosen, NOTHING))

    def holds(self, draws: AnyArray) -> AnyArray:
        able, counts = (self.criterion.meets(draws, spare) for spare in (SELECTABLE, self.spare))
        return namespace(draws).where(self._inside(len(draws))[:, None], able, ~counts).all(axis=0)

    def integrated(self, laws: Laws) -> Array:
        able = self._meeting(laws, SELECTABLE) if self.chosen.size else 1.0
        inside = self._inside(laws.loc.size)
        return jnp.where(inside, able, 1 - self._meeting(laws, self.spare)).prod()

    def ceiling(self, laws: Laws) -> Array:
        able = self._meeting_between(laws, SELECTABLE)[1]
        counts = jnp.maximum(self._meeting_between(laws, self.spare)[0], 0)
        return jnp.where(self._inside(laws.loc.size), able, 1 - counts).prod()


@dataclasses.dataclass(frozen=True)
class AllGood(Event):
    """That each of these m alternatives is within δ of the m-th best of all.

    So it is if, with the lowest member at x, fewer than m rivals lie δ above x. With an empty
    place it is `NoOther`, where there are limits.
    """

    spare: int = RIVAL
    selection = property(lambda self: self.chosen)

    @property
    def _short(self) -> NoOther:
        return NoOther(self.criterion, self.chosen, self.spare)

    def holds(self, draws: AnyArray) -> AnyArray:
        xp, reach = namespace(draws), self.criterion.reach(draws)[self.chosen]
        above = self.criterion.counted(draws, RIVAL) > reach.min(axis=0)
        full = (above.sum(axis=0) < self.chosen.size) & ~xp.isnan(reach).any(axis=0)
        if self.criterion.limits is None:
            return full
        return xp.where((self.chosen == NOTHING).any(), self._short.holds(draws), full)

    def _unless_short(self, short: Callable[[], Array], full: Callable[[], Array]) -> Array:
        if self.criterion.limits is None:
            return full()
        return lax.cond((self.chosen == NOTHING).any(), short, full)

    def _too_few_above(self, members_above: ArrayLike, beating: Array) -> Array:
        stay = jnp.where(self._inside(beating.shape[1]), members_above, 1.0) - beating
        if self.chosen.size == 1:
            return stay.prod(axis=1)
        return _counts(stay, beating, self.chosen.size).sum(axis=1)

    def integrated(self, laws: Laws) -> Array:
        def as_lowest(i: Array) -> Array:
            def given(x: Array) -> Array:
                others = self.chosen.size > 1
                above = self._selectable_above(laws, i, x).at[:, i].set(1.0) if others else 1.0
                return self._too_few_above(above, self._beating(laws, i, x))

            return self._expected(laws, i, given)

        return self._unless_short(
            lambda: self._short.integrated(laws), lambda: lax.map(as_lowest, self.chosen).sum()
        )

    def ceiling(self, laws: Laws) -> Array:
        """Wherever the lowest member lies between two points, it is judged as if at the higher."""

        def full() -> Array:
            weakest = self.chosen[(laws.loc - laws.scale)[self.chosen].argmin()]
            x = laws.scale[weakest] * _WIDE_GRID
            beating = self._beyond(laws, weakest, x, self.criterion.floors(RIVAL))
            above = self._selectable_above(laws, weakest, jnp.append(-jnp.inf, x))
            ends = jnp.vstack([above[:-1], above[1:]]), jnp.vstack([beating, beating])
            lower, upper = self._too_few_above(*ends).reshape(2, -1)
            return (lower - upper).sum() + above[-1, self.chosen].prod()

        return self._unless_short(lambda: self._short.ceiling(laws), full)


def rank_chances(laws: Laws) -> Array:
    """[i, r]: the chance that r alternatives are above alternative i."""
    k = laws.loc.size

    def of(i: Array) -> Array:
        def given(x: Array) -> Array:
            above = laws.above(i, x, None).at[:, i].set(0.0)
            return _counts(1 - above, above, k)

        return laws.expected(i, given, k, None)

    return lax.map(of, jnp.arange(k))
