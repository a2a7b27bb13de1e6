"""Limits on the means or tails of some responses, which hold at every look of a run at once."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.criteria.limits import FEASIBLE, RIVAL, Limits
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.stream import Stream
from bayesrs.evidence import bounded, normal, skew, tails
from bayesrs.evidence.law import NORMAL, ZERO_OR_ONE, Law
from bayesrs.evidence.risk import Verdicts
from bayesrs.models import rare_events
from bayesrs.models.estimates import estimated, tails_of
from bayesrs.models.tails.window import LowerTail, Window
from bayesrs.numerics.arrays import AnyArray, Floats
from bayesrs.numerics.pytree import Pytree
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.guaranteed.form import Standings, table_for

# batch="auto" adds this share to each alternative whose limits are too wide.
_STEP = 1 / 64


class BandState(NamedTuple):
    """With a column for each response."""

    outputs: Stream
    majority: rare_events.Majority
    bounded: Array
    """Whether every output so far has kept to the bounds, or without any has been 0 or 1."""
    lower: Array
    upper: Array
    """The best limits of any look."""
    windows: dict[int, Window]
    """For the columns that are judged by a tail."""

    @property
    def moments(self) -> Moments:
        return self.outputs.moments


@dataclasses.dataclass(frozen=True)
class Bands(Pytree):
    """All but `guarded` have an entry for each response, along their last axis."""

    levels: AnyArray
    multiples: AnyArray
    ranges: AnyArray
    """The bounds, or else 0 and 1, with the response's sign."""
    any_law: AnyArray
    tails: dict[int, LowerTail]
    guarded: AnyArray
    """Whether to allow for skew and for rare events."""

    @classmethod
    def of(
        cls, levels: Floats, bounds: list[Any], problem: SelectionProblem, guarded: bool
    ) -> Self:
        each = zip(bounds, np.ravel(problem.signs), strict=True)
        ranges = np.array([Law(*own or ZERO_OR_ONE).times(sign) for own, sign in each]).T
        any_law = np.array([own is not None for own in bounds])
        return cls(
            levels, table_for(*levels), ranges, any_law, tails_of(problem), np.array(guarded)
        )

    def start(self, k: int) -> BandState:
        shape, windows = (k, self.any_law.size), {column: Window.empty(k) for column in self.tails}
        unknown = jnp.full(shape, jnp.inf)
        empty = Stream.empty(shape), rare_events.Majority.empty(shape)
        return BandState(*empty, jnp.ones(shape[1], bool), -unknown, unknown, windows)

    def absorb(self, state: BandState, values: Array, sampled: Array, *outputs: Array) -> BandState:
        """If the values are weighted sums, the `outputs` and their mask show which law holds."""
        values, held = values.reshape(sampled.size, -1), sampled[:, None]
        added = state.outputs.add(values, held), state.majority.add(values, held)
        each = self.tails.items()
        windows = {c: state.windows[c].add(values[:, c], sampled, tail.share) for c, tail in each}
        values, sampled = outputs or (values, sampled)
        state = BandState(*added, *state[2:5], windows)
        return self._having_seen(state, values.reshape(sampled.size, -1), sampled[:, None])

    @property
    def _is_tail(self) -> AnyArray:
        return np.isin(np.arange(self.any_law.size), list(self.tails))

    def estimates(self, state: BandState) -> Any:
        return estimated(state.moments, state.windows, self.tails)

    def absorb_each(self, state: BandState, entries: Entries) -> BandState:
        outputs, majority = entries.added_to(*state[:2])
        state = BandState(outputs, majority, *state[2:])
        return self._having_seen(state, entries.values[:, None], entries.held[:, None])

    def _having_seen(self, state: BandState, values: Array, held: Array) -> BandState:
        """Limits that rested on a law which these values break are forgotten."""
        low, high = self.ranges
        fits = (
            (values == low) | (values == high) | (self.any_law & (values > low) & (values < high))
        )
        lost = state.bounded & (held & ~fits).any(axis=0)
        lower, upper = jnp.where(lost, -jnp.inf, state.lower), jnp.where(lost, jnp.inf, state.upper)
        return state._replace(bounded=state.bounded & ~lost, lower=lower, upper=upper)

    def within_bounds(self, state: BandState) -> Array:
        return (state.bounded | ~self.any_law).all()

    def unsettled(self, state: BandState) -> Array:
        """What the rule for rare events asks of each response."""
        wanted = rare_events.owed_to_responses(state.moments, state.majority.lead, state.bounded)
        return wanted * ~(self.any_law | self._is_tail)

    def _is_guarded(self, state: BandState) -> Array:
        """Which responses are taken as normal, and so must be watched for long tails."""
        return self.guarded & ~(state.bounded | self.any_law | self._is_tail)

    def skews(self, state: BandState) -> Array:
        """For each alternative and response, how long the low and the high tail seem to be."""
        return skew.seen(state.outputs) * self._is_guarded(state)[:, None]

    def events(self, state: BandState) -> Array:
        """For each response, the largest rare fall and rise that any alternative has shown."""
        sizes = jnp.stack(rare_events.event_sizes(state.outputs), axis=-1)
        return sizes * self._is_guarded(state)[:, None]

    def review(self, state: BandState, too_early: Array) -> BandState:
        def lower_limits(
            stream: Moments, floor: Array, low_tail: Array, fall: Array, earlier: Array
        ) -> Array:
            multiples = jnp.take_along_axis(self.multiples, normal.row_of(stream.n), 0)[..., None]
            of_normal = skew.lower_limits(stream, multiples, low_tail, fall, earlier[..., None])
            of_normal = of_normal[..., 0]

            def by_law() -> Array:
                of_bounded = bounded.lower_limits(stream, self.levels[:, None], floor)[..., 0]
                return jnp.where(state.bounded, jnp.maximum(earlier, of_bounded), of_normal)

            return lax.cond(state.bounded.any(), by_law, lambda: of_normal)

        low, high = jnp.moveaxis(self.skews(state), -1, 0)
        fall, rise = self.events(state).T
        lower = lower_limits(state.moments, self.ranges[0], low, fall, state.lower)
        upper = -lower_limits(state.moments.times(-1.0), -self.ranges[1], high, rise, -state.upper)
        for c, tail in self.tails.items():
            ends = tails.limits(state.windows[c], tail, self.levels[c], *self.ranges[:, c])
            lower = lower.at[:, c].set(jnp.maximum(state.lower[:, c], ends[0]))
            upper = upper.at[:, c].set(jnp.minimum(state.upper[:, c], ends[1]))
        return state._replace(
            lower=jnp.where(too_early, state.lower, lower),
            upper=jnp.where(too_early, state.upper, upper),
        )

    def laws(self, state: BandState) -> list[Law]:
        ranges = zip(self.ranges.T.tolist(), state.bounded, strict=True)
        return [Law(*own) if kept else NORMAL for own, kept in ranges]


def narrowing(wanted: Array, n: Array, batch: Array) -> Array:
    """The next replications of those in a mask: about `batch`, or if that is zero a small share."""
    shared = -(-batch // jnp.maximum(wanted.sum(), 1))
    return wanted * jnp.where(batch > 0, shared, jnp.ceil(_STEP * n).astype(int))


class Feasibility(NamedTuple):
    """What the bands on the constrained responses show."""

    limits: Limits
    moments: Moments
    verdicts: Verdicts

    @classmethod
    def of(cls, limits: Limits, state: BandState) -> "Feasibility":
        verdicts = Verdicts.of(state.lower[:, 1:], state.upper[:, 1:], limits)
        return cls(limits, state.moments.at(np.s_[:, 1:]), verdicts)

    @property
    def candidates(self) -> Array:
        """Those that may lead: the proved, and the rivals that seem feasible."""
        selectable, rival, _ = self.verdicts
        return selectable | (rival & self.limits.met(self.moments.mean, FEASIBLE))

    def ordered(self, scores: Array) -> Array:
        """The rest come last, by their worst slack in standard deviations."""
        slack = self.limits.slack(self.moments.mean, FEASIBLE)
        nearness = (slack / (jnp.sqrt(self.moments.variance) + 1e-150)).min(axis=1)
        return jnp.where(self.candidates, scores, -1e160 * (1 - jnp.clip(nearness, -1e100, 0)))

    def _sooner_excluded(self, now: Standings) -> Array:
        """The rivals that would take fewer replications to rule out than to beat."""
        leader, objective = now.leaders[-1], now.moments
        short = -self.limits.slack(self.moments.mean, RIVAL)
        by_limit = jnp.where(short > 0, self.moments.variance / short**2, jnp.inf).min(axis=1)
        room = objective.mean[leader] - objective.mean + now.delta
        spread = objective.variance + objective.variance[leader]
        by_objective = jnp.where(room > 0, spread / room**2, jnp.inf)
        tied = (spread == 0) & (objective.mean <= objective.mean[leader])
        return (by_limit < by_objective) & ~tied

    def request(
        self, now: Standings, is_open: Array, to_compare: Callable[[Array], Array], batch: Array
    ) -> Array:
        """Settle the leaders' feasibility, and each open rival in the way that seems quicker."""
        selectable, _, may_be_feasible = self.verdicts
        led, by_limit = self.candidates.sum() >= now.leaders.size, self._sooner_excluded(now)
        unproved = jnp.isin(jnp.arange(is_open.size), now.leaders) & ~selectable
        doubtful = jnp.where(led, (is_open & by_limit) | unproved, may_be_feasible & ~selectable)
        compared = to_compare(now.rivals & ~by_limit) * (led & (is_open & ~by_limit).any())
        return jnp.maximum(narrowing(doubtful, now.moments.n, batch), compared)
