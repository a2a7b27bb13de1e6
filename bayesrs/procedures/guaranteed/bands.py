"""Limits on the means or tails of the responses, which hold at every look of a run at once."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.stream import Stream
from bayesrs.evidence import bounded, normal, skew, tails
from bayesrs.evidence.law import NORMAL, ZERO_OR_ONE, Law
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.models import rare_events
from bayesrs.models.belief import Belief
from bayesrs.models.estimates import estimated, tails_of
from bayesrs.models.tails.window import LowerTail, Window
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.pytree import Pytree
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.guaranteed.form import table_for
from bayesrs.procedures.guaranteed.prover import ProverOptions

# batch="auto" adds this share to each alternative whose limits are too wide.
_STEP = 1 / 64


class BandState(NamedTuple):
    """What a run keeps for its `Bands`, with a column for each response.

    Attributes:
        outputs: Each alternative's outputs.
        majority: How far each one's commonest output outnumbers the rest.
        is_bounded: Whether every output so far has kept to the bounds, or without any has been
            0 or 1. If not, the response is taken as normal.
        lower: The best lower limits of any look.
        upper: The best upper limits of any look.
        windows: The order statistics of the columns that are judged by a tail.
    """

    outputs: Stream
    majority: rare_events.Majority
    is_bounded: Array
    lower: Array
    upper: Array
    windows: dict[int, Window]

    @property
    def moments(self) -> Moments:
        return self.outputs.moments


@dataclasses.dataclass(frozen=True)
class Bands(Pytree):
    """Bands are a lower and an upper limit for each alternative and response.

    All attributes but `guarded` have an entry for each response, along their last axis.

    Attributes:
        levels: The evidence that a limit needs.
        table: The `normal.table` of those levels.
        ranges: A row of lower and a row of upper bounds, with the response's sign. A response
            without bounds has those of 0 and 1.
        has_bounds: Whether the user gave bounds, so that the outputs may have any law.
        tails: The tail of each column that is judged by one.
        is_known: Whether a formula gives the response, so that its limits are its values.
        known: Those values, with a row for each alternative; None if there are none.
        guarded: Whether to allow for skew and for rare events.
    """

    levels: AnyArray
    table: AnyArray
    ranges: AnyArray
    has_bounds: AnyArray
    tails: dict[int, LowerTail]
    is_known: AnyArray
    known: AnyArray | None
    guarded: AnyArray

    @classmethod
    def of(cls, levels: Sequence[float], problem: SelectionProblem, options: ProverOptions) -> Self:
        laws = []
        for bounds, sign in zip(options.bounds, np.ravel(problem.signs), strict=True):
            law = ZERO_OR_ONE if bounds is None else Law(*bounds)
            laws.append(law.times(sign))
        return cls(
            levels=np.array(levels),
            table=table_for(tuple(levels)),
            ranges=np.array(laws).T,
            has_bounds=np.array([bounds is not None for bounds in options.bounds]),
            tails=tails_of(problem),
            is_known=problem.is_known,
            known=problem.signed_known if problem.known else None,
            guarded=np.array(options.guarded),
        )

    # Taking in outputs.

    def start(self, k: int) -> BandState:
        responses = self.has_bounds.size
        shape = (k, responses)
        infinite = jnp.full(shape, jnp.inf)
        return BandState(
            outputs=Stream.empty(shape),
            majority=rare_events.Majority.empty(shape),
            is_bounded=~jnp.asarray(self.is_known),
            lower=-infinite,
            upper=infinite,
            windows={column: Window.empty(k) for column in self.tails},
        )

    def absorb(self, state: BandState, values: AnyArray, sampled: AnyArray) -> BandState:
        """Return the state after one round."""
        return self.check_laws(self.add(state, values, sampled), values, sampled)

    def absorb_each(self, state: BandState, entries: Entries) -> BandState:
        """Return the state after a whole batch of one response that is judged by its mean."""
        outputs, majority = entries.added_to(state.outputs, state.majority)
        state = state._replace(outputs=outputs, majority=majority)
        return self.check_laws(state, entries.values[:, None], entries.held)

    def add(self, state: BandState, values: AnyArray, sampled: AnyArray) -> BandState:
        """Return the state with a round's values, without asking whether they fit their laws."""
        values = values.reshape(sampled.size, -1)
        windows = {
            column: state.windows[column].add(values[:, column], sampled, tail.share)
            for column, tail in self.tails.items()
        }
        return state._replace(
            outputs=state.outputs.add(values, sampled[:, None]),
            majority=state.majority.add(values, sampled[:, None]),
            windows=windows,
        )

    def check_laws(self, state: BandState, values: AnyArray, sampled: AnyArray) -> BandState:
        """Return the state without the limits that rested on a law which these outputs break."""
        values = values.reshape(sampled.size, -1)
        low, high = self.ranges
        is_at_an_end = (values == low) | (values == high)
        fits = is_at_an_end | (self.has_bounds & (values > low) & (values < high))
        is_broken = state.is_bounded & (sampled[:, None] & ~fits).any(axis=0)
        return state._replace(
            is_bounded=state.is_bounded & ~is_broken,
            lower=jnp.where(is_broken, -jnp.inf, state.lower),
            upper=jnp.where(is_broken, jnp.inf, state.upper),
        )

    # What the outputs show.

    def estimates(self, state: BandState) -> Belief:
        """Return the sample estimates and their standard errors."""
        return estimated(state.moments, state.windows, self.tails)

    def within_bounds(self, state: BandState) -> Array:
        """Return whether every output has kept to any bounds that the user gave."""
        return (state.is_bounded | ~self.has_bounds).all()

    def due_for_rare_events(self, state: BandState) -> AnyArray:
        """Return the replications that the rule for rare events asks of each, for each response."""
        due = rare_events.replications_due_by_response(
            state.moments, state.majority.lead, state.is_bounded, self.is_known
        )
        return due * ~(self.has_bounds | self._is_tail)

    def skews(self, state: BandState) -> Array:
        """Return the skew of the low and the high tail, for each alternative and response."""
        return skew.tail_skews(state.outputs) * self._is_guarded(state)[:, None]

    def events(self, state: BandState) -> Array:
        """Return for each response the largest rare fall and rise seen in any alternative."""
        sizes = jnp.stack(rare_events.event_sizes(state.outputs), axis=-1)
        return sizes * self._is_guarded(state)[:, None]

    @property
    def _is_tail(self) -> np.ndarray:
        return np.isin(np.arange(self.has_bounds.size), list(self.tails))

    def _is_guarded(self, state: BandState) -> AnyArray:
        """Return which responses are taken as normal, and so must be watched for long tails."""
        return self.guarded & ~(state.is_bounded | self.has_bounds | self._is_tail | self.is_known)

    # The limits.

    def review(self, state: BandState, too_early: AnyArray) -> BandState:
        """Return the state with its limits brought up to date, except where it is `too_early`."""
        low_skews, high_skews = jnp.moveaxis(self.skews(state), -1, 0)
        falls, rises = self.events(state).T
        lower = self._lower_limits(
            state.moments,
            is_bounded=state.is_bounded,
            floors=self.ranges[0],
            low_skews=low_skews,
            falls=falls,
            earlier=state.lower,
        )
        # An upper limit is a lower limit of the negated outputs.
        upper = -self._lower_limits(
            state.moments.times(-1.0),
            is_bounded=state.is_bounded,
            floors=-self.ranges[1],
            low_skews=high_skews,
            falls=rises,
            earlier=-state.upper,
        )
        for column, tail in self.tails.items():
            low, high = self.ranges[:, column]
            ends = tails.limits(state.windows[column], tail, self.levels[column], low, high)
            lower = lower.at[:, column].set(jnp.maximum(state.lower[:, column], ends[0]))
            upper = upper.at[:, column].set(jnp.minimum(state.upper[:, column], ends[1]))
        lower = jnp.where(too_early, state.lower, lower)
        upper = jnp.where(too_early, state.upper, upper)
        if self.known is not None:
            lower = jnp.where(self.is_known, self.known, lower)
            upper = jnp.where(self.is_known, self.known, upper)
        return state._replace(lower=lower, upper=upper)

    def _lower_limits(
        self,
        moments: Moments,
        *,
        is_bounded: Array,
        floors: AnyArray,
        low_skews: Array,
        falls: Array,
        earlier: Array,
    ) -> Array:
        """Return the best lower limit on each mean so far, under its response's law."""
        multiples = jnp.take_along_axis(self.table, normal.row_of(moments.n), 0)
        if_normal = skew.lower_limits(
            moments,
            multiples[..., None],
            low_skew=low_skews,
            fall=falls,
            earlier=earlier[..., None],
        )[..., 0]

        def by_each_law() -> Array:
            if_bounded = bounded.lower_limits(moments, self.levels[:, None], floors)[..., 0]
            return jnp.where(is_bounded, jnp.maximum(earlier, if_bounded), if_normal)

        return lax.cond(is_bounded.any(), by_each_law, lambda: if_normal)

    # After the run, in NumPy.

    def laws(self, state: BandState) -> list[Law]:
        """Return the law that is assumed of each response."""
        ranges = self.ranges.T.tolist()
        return [
            Law(low, high) if is_bounded else NORMAL
            for (low, high), is_bounded in zip(ranges, state.is_bounded, strict=True)
        ]

    def proof(self, state: BandState, problem: SelectionProblem, assumptions: str) -> Simultaneous:
        """Return what the run's outputs prove as they stand, without its earlier looks."""
        return Simultaneous(
            problem=problem,
            moments=state.moments,
            laws=self.laws(state),
            windows=state.windows,
            assumptions=assumptions,
        )


def replications_to_narrow(is_too_wide: AnyArray, n: AnyArray, batch: Array) -> Array:
    """Return the next replications of the alternatives whose confidence limits are too wide.

    They share about `batch`. If `batch` is zero, each gets a small fraction of its own count n.
    """
    share_of_batch = -(-batch // jnp.maximum(is_too_wide.sum(), 1))
    counts = jnp.where(batch > 0, share_of_batch, jnp.ceil(_STEP * n).astype(int))
    return counts * is_too_wide
