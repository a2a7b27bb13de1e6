"""Limits on the means of some responses, which hold at every look of a run at once."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.criteria.limits import FEASIBLE, RIVAL
from bayesrs.data.moments import Moments
from bayesrs.evidence import bounded, normal
from bayesrs.evidence.law import NORMAL, ZERO_OR_ONE, Law
from bayesrs.evidence.risk import Verdicts
from bayesrs.models import rare_events
from bayesrs.numerics.arrays import AnyArray, Floats
from bayesrs.numerics.pytree import Pytree
from bayesrs.procedures.guaranteed.form import Standings, fits, table_for

# batch="auto" adds this share to each alternative whose limits are too wide.
_STEP = 1 / 64


class BandState(NamedTuple):
    """With a column for each response."""

    moments: Moments
    majority: rare_events.Majority
    bounded: Array
    lower: Array
    upper: Array
    """The best limits of any look."""


@dataclasses.dataclass(frozen=True)
class Bands(Pytree):
    level: AnyArray
    multiples: AnyArray
    ranges: AnyArray
    """Each response's bounds, or else 0 and 1, with its sign."""
    any_law: AnyArray

    @classmethod
    def of(cls, level: Floats, bounds: list[Any], signs: Any) -> Self:
        each = zip(bounds, signs, strict=True)
        ranges = np.array([Law(*own or ZERO_OR_ONE).times(sign) for own, sign in each]).T
        return cls(level, table_for(level), ranges, np.array([own is not None for own in bounds]))

    def start(self, k: int) -> BandState:
        shape = k, self.any_law.size
        unknown = jnp.full(shape, jnp.inf)
        empty = Moments.empty(shape), rare_events.Majority.empty(shape)
        return BandState(*empty, jnp.ones(shape[1], bool), -unknown, unknown)

    def absorb(self, state: BandState, values: Array, sampled: Array) -> BandState:
        sampled = sampled[:, None]
        kept = state.bounded & (fits(values, self.ranges, self.any_law) | ~sampled).all(axis=0)
        lost = state.bounded & ~kept
        return BandState(
            state.moments.add(values, sampled),
            state.majority.add(values, sampled),
            kept,
            jnp.where(lost, -jnp.inf, state.lower),
            jnp.where(lost, jnp.inf, state.upper),
        )

    def within_bounds(self, state: BandState) -> Array:
        return (state.bounded | ~self.any_law).all()

    def review(self, state: BandState, too_early: Array) -> BandState:
        def lower_limits(stream: Moments, floor: Array) -> Array:
            of_normal = normal.below_mean(stream, self.multiples[normal.row_of(stream.n)])[..., 0]

            def by_law() -> Array:
                of_bounded = bounded.lower_limits(stream, self.level, floor)[..., 0]
                return jnp.where(state.bounded, of_bounded, of_normal)

            return lax.cond(state.bounded.any(), by_law, lambda: of_normal)

        lower = lower_limits(state.moments, self.ranges[0])
        upper = -lower_limits(state.moments.times(-1.0), -self.ranges[1])
        return state._replace(
            lower=jnp.where(too_early, state.lower, jnp.maximum(state.lower, lower)),
            upper=jnp.where(too_early, state.upper, jnp.minimum(state.upper, upper)),
        )

    def laws(self, state: BandState) -> list[Law]:
        ranges = zip(self.ranges.T.tolist(), state.bounded, strict=True)
        return [Law(*own) if kept else NORMAL for own, kept in ranges]


def narrowing(wanted: Array, n: Array, batch: Array) -> Array:
    """The next replications of those in a mask: about `batch`, or if that is zero a small share."""
    shared = -(-batch // jnp.maximum(wanted.sum(), 1))
    return wanted * jnp.where(batch > 0, shared, jnp.ceil(_STEP * n).astype(int))


@dataclasses.dataclass(frozen=True)
class Feasibility(Bands):
    """Bands on the constrained responses."""

    limits: Any = None

    traced = ("limits",)

    def verdicts(self, state: BandState) -> Verdicts:
        return Verdicts.of(state.lower, state.upper, self.limits)

    def candidates(self, state: BandState) -> Array:
        """Those that may lead: the proved, and the rivals that seem feasible."""
        selectable, rival, _ = self.verdicts(state)
        return selectable | (rival & self.limits.met(state.moments.mean, FEASIBLE))

    def nearness(self, state: BandState) -> Array:
        """Scores for the rest: the worst slack, in standard deviations."""
        slack = self.limits.slack(state.moments.mean, FEASIBLE)
        return (slack / (jnp.sqrt(state.moments.variance) + 1e-150)).min(axis=1)

    def _sooner_excluded(self, state: BandState, now: Standings) -> Array:
        """The rivals that would take fewer replications to rule out than to beat."""
        leader, objective = now.leaders[-1], now.moments
        short = -self.limits.slack(state.moments.mean, RIVAL)
        by_limit = jnp.where(short > 0, state.moments.variance / short**2, jnp.inf).min(axis=1)
        room = objective.mean[leader] - objective.mean + now.delta
        spread = objective.variance + objective.variance[leader]
        by_objective = jnp.where(room > 0, spread / room**2, jnp.inf)
        tied = (spread == 0) & (objective.mean <= objective.mean[leader])
        return (by_limit < by_objective) & ~tied

    def request(
        self,
        state: BandState,
        now: Standings,
        is_open: Array,
        to_compare: Callable[[Array], Array],
        batch: Array,
    ) -> Array:
        """Settle the leaders' feasibility, and each open rival in the way that seems quicker."""
        selectable, _, may_be_feasible = self.verdicts(state)
        led = self.candidates(state).sum() >= now.leaders.size
        by_limit = self._sooner_excluded(state, now)
        unproved = jnp.isin(jnp.arange(is_open.size), now.leaders) & ~selectable
        doubtful = jnp.where(led, (is_open & by_limit) | unproved, may_be_feasible & ~selectable)
        compared = to_compare(now.rivals & ~by_limit) * (led & (is_open & ~by_limit).any())
        return jnp.maximum(narrowing(doubtful, state.moments.n[:, 0], batch), compared)
