"""The independent form in a run: sample the leader, or the rivals that come nearest to it.

See "The independent form" and "What is sampled" in `docs/proofs.md`.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.evidence import bounded, normal, skew
from bayesrs.evidence.independent import IndependentEvidence, Ladder
from bayesrs.evidence.law import Law
from bayesrs.evidence.ranking import within
from bayesrs.evidence.sequences import UntunedEvidence
from bayesrs.evidence.tuned import TunedEvidence
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.ties import highest_rival
from bayesrs.procedures.guaranteed.form import GROWTH, Form, Standings, cautious_means, table_for

# Tuned evidence is sharpest when the true mean is this many δ above the hypothesised mean.
_EXPECTED_LEAD = 1.7
# Tuned evidence needs a guess of σ, which comes from the first two outputs of this many evenly
# spaced alternatives. Each of them loses one degree of freedom.
_GUESSERS = 10
# A rival that was cleared by less than this many standard errors may well be opened again.
_NARROWLY = 0.15
# Within a batch no count grows by more than these shares, since estimates move.
_LEADER_STEP = 1 / 64
_RIVAL_STEP = 1 / 16
# A look costs O(k), so from this k the smallest batch grows with k too.
_LARGE_K = 1024
# With fewer replications than this, an alternative may well come to lead by luck.
_FEW_REPLICATIONS = 32


class IndependentState(NamedTuple):
    """The state of `IndependentForm`.

    Attributes:
        limits: [i, 0] holds i's lower limits on the ladder, and [i, 1] its upper limits, negated.
        n: The counts at which they were last brought up to date.
        leader: The leader; of several, the one with the widest gap.
        rival_gaps: The gap that it has proved against each rival.
        multiples: The critical values of tuned limits, or None. They are kept because they cost too
            much to work out for every alternative at every look.
    """

    limits: Array
    n: AnyArray
    leader: AnyArray
    rival_gaps: Array
    multiples: Array | None


@dataclasses.dataclass(frozen=True)
class IndependentForm(Form[IndependentState]):
    """This form keeps each alternative's limits at every rung of a `Ladder`.

    Attributes:
        levels: The ladder, with a row for the lower limits and a row for the upper.
        table: The `normal.table` of those levels, unless the evidence is tuned.
        expected_lead: The lead that the evidence is tuned to, if it is.
    """

    levels: AnyArray
    table: AnyArray | None
    expected_lead: float | None

    @classmethod
    def of(cls, k: int, risk: float, *, top: int, tuned_to: float | None) -> Self:
        # Twice the rungs save 1% of the replications, and for large k take twice the time.
        ladder = Ladder.of(k, risk, rungs=32 if k <= 200 else 16, top=top)
        levels = np.array([ladder.selected, ladder.rival])
        if tuned_to:
            return cls(levels, table=None, expected_lead=_EXPECTED_LEAD * tuned_to)
        table = table_for(tuple(levels.flat)).reshape(-1, *levels.shape)
        return cls(levels, table=table, expected_lead=None)

    def start(self, k: int) -> IndependentState:
        limits = jnp.full((k, *self.levels.shape), -jnp.inf)
        return IndependentState(
            limits=limits,
            n=jnp.zeros(k, int),
            leader=jnp.int64(0),
            rival_gaps=jnp.full(k, jnp.inf),
            multiples=-limits if self.table is None else None,
        )

    def forget(self, state: IndependentState) -> IndependentState:
        return self.start(state.n.size)

    def review(
        self, state: IndependentState, standings: Standings
    ) -> tuple[IndependentState, Array]:
        n = standings.moments.n
        is_stale = n != state.n
        both_sides = _with_negated(standings.moments)

        def if_normal() -> tuple[Array, Array | None]:
            kept = self._tuned_multiples(state, standings.outputs, is_stale)
            multiples = kept if self.table is None else self.table[normal.row_of(n)]
            assert multiples is not None
            limits = skew.lower_limits(
                both_sides,
                multiples,
                low_skew=standings.skews,
                fall=standings.events,
                earlier=state.limits,
            )
            return limits, kept

        def if_bounded() -> tuple[Array, Array | None]:
            def limits_of(index: Array, limits: Array) -> Array:
                floors = jnp.array([standings.low, -standings.high])
                latest = bounded.lower_limits(both_sides.at(index), self.levels, floors)
                return jnp.maximum(limits[index], latest)

            return _refreshed(state.limits, is_stale, limits_of), state.multiples

        limits, multiples = lax.cond(standings.is_bounded, if_bounded, if_normal)
        leader = _leader_with_widest_gap(limits, standings)
        rival_gaps = -(limits[:, 1] + limits[leader, 0]).min(axis=1)
        state = IndependentState(
            limits=limits, n=n, leader=leader, rival_gaps=rival_gaps, multiples=multiples
        )
        return state, rival_gaps

    def request(self, state: IndependentState, standings: Standings, batch: Array) -> Array:
        n = standings.moments.n
        leader = state.leader
        contest = _Contest.of(state, standings)

        is_fixed = batch > 0
        total = jnp.where(is_fixed, batch, jnp.maximum(jnp.floor(GROWTH * n.sum()), 1))
        smallest = 2 * jnp.where(is_fixed, 0, n.size // _LARGE_K)
        leader_step = jnp.maximum(jnp.ceil(_LEADER_STEP * n[leader]), smallest)
        most_for_leader = jnp.where(is_fixed, batch, jnp.minimum(total, leader_step))

        # While the leader has no limit, no rival is known to need more.
        is_leader_alone = jnp.isinf(state.limits[leader, 0, 0]) | ~contest.is_useful.any()
        for_balance = jnp.clip(contest.due_to_leader(), 0, most_for_leader)
        for_leader = jnp.where(is_leader_alone, most_for_leader, for_balance)

        rest = jnp.where(for_leader == most_for_leader, 0, total - for_leader)
        for_rivals = lax.cond(
            rest > 1,
            lambda: contest.to_widest_first(
                rest, fewest=jnp.where(is_fixed, rest, jnp.maximum(smallest, 1))
            ),
            lambda: contest.to_widest(rest),
        )
        if n.size >= _LARGE_K:
            # For a large k, hundreds of barely sampled alternatives lead in turn by luck. The next
            # in line are sampled now, or each would need looks of its own.
            next_leaders, is_little_known = contest.next_leaders()
            gets_one = is_little_known & (rest == 0) & (batch == 0)
            for_rivals = for_rivals.at[next_leaders].max(1.0 * gets_one)
        return jnp.where(jnp.arange(n.size) == leader, for_leader, for_rivals).astype(int)

    def gaps(self, state: IndependentState) -> AnyArray:
        lower = state.limits[:, 0]
        upper = -state.limits[:, 1]
        return (highest_rival(upper) - lower).max(axis=1)

    def evidence(self, state: IndependentState, outputs: Stream, law: Law) -> IndependentEvidence:
        if self.table is None and law.is_normal:
            return IndependentEvidence(self._tuned_evidence(outputs))
        return IndependentEvidence(UntunedEvidence(outputs.moments, law))

    def _tuned_evidence(self, outputs: Stream) -> TunedEvidence:
        assert self.expected_lead is not None
        k = outputs.early.size
        guesses = np.arange(k) * _GUESSERS % k < _GUESSERS
        return TunedEvidence.of(outputs, guesses, self.expected_lead)

    def _tuned_multiples(
        self, state: IndependentState, outputs: Stream, is_stale: AnyArray
    ) -> Array | None:
        """Return the state's multiples, if it keeps any, brought up to date."""
        if state.multiples is None:
            return None
        evidence = self._tuned_evidence(outputs)
        return _refreshed(
            state.multiples, is_stale, lambda index, _: evidence.at(index).multiples(self.levels)
        )


def _with_negated(moments: Moments) -> Moments:
    """Return the moments with a new last axis: of the outputs, and of the negated outputs."""
    twice = Moments(*(field[:, None] * jnp.ones(2, field.dtype) for field in moments))
    return twice.times(np.array([1.0, -1.0]))


def _refreshed(
    table: Array, is_stale: AnyArray, row_of: Callable[[Array, Array], AnyArray]
) -> Array:
    """Return the table with `row_of(index, table)` in each stale row. The others cost nothing."""
    (indices,) = jnp.nonzero(is_stale, size=is_stale.size)

    def refresh(number: Array, table: Array) -> Array:
        index = indices[number]
        return table.at[index].set(row_of(index, table))

    return lax.fori_loop(0, is_stale.sum(), refresh, table)


def _leader_with_widest_gap(limits: Array, standings: Standings) -> AnyArray:
    leaders = standings.leaders
    if leaders.size == 1:
        return leaders[0]
    # The upper limits are negated, so the least of them is the highest rival's.
    of_rivals = jnp.where(standings.rivals[:, None], limits[:, 1], jnp.inf).min(axis=0)
    proved_leads = (of_rivals + limits[leaders, 0]).min(axis=1)
    return leaders[proved_leads.argmin()]


class _Contest(NamedTuple):
    """How the leader stands against each rival, for sharing out a batch.

    Attributes:
        gaps: The gap that the leader has proved against each rival, and −∞ for the others.
        errors: Each alternative's standard error, widened for outputs that it has not yet shown.
        is_useful: A mask of the rivals whose replications could narrow a gap that is too wide.
    """

    standings: Standings
    leader: AnyArray
    gaps: Array
    errors: Array
    is_useful: AnyArray

    @classmethod
    def of(cls, state: IndependentState, standings: Standings) -> "_Contest":
        n = standings.moments.n
        gaps = jnp.where(standings.rivals, state.rival_gaps, -jnp.inf)
        # Even outputs that have never varied leave a doubt of order 1/n: the range within bounds,
        # and otherwise a rare event that would make the leader worse or a rival better.
        fall, rise = standings.events
        events = jnp.where(jnp.arange(n.size) == state.leader, fall, rise)
        doubt = jnp.where(standings.is_bounded, standings.high - standings.low, events) / n
        errors = jnp.hypot(standings.moments.stderr, doubt)
        # More of a constant rival, once it has limits, would change nothing.
        is_useful = ~within(gaps, standings.delta) & ((errors > 0) | jnp.isinf(gaps))
        return cls(standings, state.leader, gaps=gaps, errors=errors, is_useful=is_useful)

    def due_to_leader(self) -> Array:
        """Return the replications that bring the leader to Glynn and Juneja's (2004) balance.

        That is c n²/σ² = Σ c_j n_j²/σ_j² over the open rivals, where c is the cost.
        """
        n = self.standings.moments.n
        leader_error = self.errors[self.leader]
        is_open = (self.gaps > self.standings.delta - _NARROWLY * self.errors) & (leader_error > 0)
        cost = jnp.broadcast_to(self.standings.cost, n.shape)
        terms = jnp.where(is_open, cost * n * (leader_error / self.errors) ** 2, 0.0)
        balanced = jnp.sqrt(n[self.leader] * (terms.sum() / cost[self.leader]))
        return jnp.ceil(balanced - n[self.leader])

    def to_widest(self, count: Array) -> Array:
        """Give all `count` replications to the rival with the widest gap."""
        widest = jnp.where(self.is_useful, self.gaps, -jnp.inf).argmax()
        return (jnp.arange(self.gaps.size) == widest) * count

    def to_widest_first(self, count: Array, fewest: Array) -> Array:
        """Give each rival a step, from the widest gap down, until `count` replications are given.

        The steps are lengthened if they add up to less than `fewest`.
        """
        n = self.standings.moments.n
        # A limit lies some three errors out, so this is a quarter of what clearing would take.
        share = jnp.fmin((self.gaps - self.standings.delta) / (6 * self.errors), _RIVAL_STEP)
        steps = jnp.where(self.is_useful, jnp.maximum(jnp.ceil(share * n), 1), 0.0)
        steps *= jnp.ceil(fewest / jnp.maximum(steps.sum(), 1))
        order = jnp.argsort(-self.gaps)
        given_before = jnp.zeros(n.size).at[order].set(steps[order].cumsum() - steps[order])
        return jnp.clip(count - given_before, 0, steps)

    def next_leaders(self) -> tuple[Array, AnyArray]:
        """Return the rivals that are next in line to lead, and which of them are little known."""
        moments = self.standings.moments
        rivals = self.standings.rivals
        scores = jnp.where(rivals, cautious_means(moments), -jnp.inf)
        # The scores are shifted and scaled, so that single precision tells the best apart.
        scores = (scores - scores.max()) / jnp.maximum(self.errors.max(), 1e-300)
        _, indices = lax.top_k(scores.astype(jnp.float32), 2 * (scores.size // _LARGE_K))
        has_few = moments.n[indices] < _FEW_REPLICATIONS
        return indices, has_few & rivals[indices] & (self.errors[indices] > 0)
