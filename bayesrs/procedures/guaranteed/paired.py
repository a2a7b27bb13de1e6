"""The paired form in a run: sample the leader together with the rivals that it has not cleared.

See "The paired form" in `docs/proofs.md`.
"""

import dataclasses
import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.evidence import bounded, normal, skew
from bayesrs.evidence.law import Law
from bayesrs.evidence.paired import PairedEvidence, level_for_pairs
from bayesrs.evidence.ranking import within
from bayesrs.evidence.sequences import UntunedEvidence
from bayesrs.evidence.tuned import TunedEvidence
from bayesrs.models import rare_events
from bayesrs.numerics.arrays import AnyArray, namespace
from bayesrs.procedures.guaranteed.form import GROWTH, Form, Standings, table_for

# A result's correlated posterior needs k + 1 whole rounds. A run makes them, but no more than this.
_MOST_WHOLE_ROUNDS = 12
# Tuned evidence is sharpest when the true difference is this many δ above the hypothesised one.
_EXPECTED_LEAD = 3.0


class PairedState(NamedTuple):
    """The state of `PairedForm`.

    Attributes:
        differences: [i, j] summarises X_i − X_j, over the rounds that held both i and j.
        pair_gaps: [i, j] is the least gap that i has proved against j.
        survivors: A mask of the alternatives that have not been dropped.
        majority: How far each pair's commonest difference outnumbers the rest, under common
            random numbers.
    """

    differences: Stream
    pair_gaps: Array
    survivors: Array
    majority: rare_events.Majority | None

    @property
    def k(self) -> int:
        return self.survivors.size


@dataclasses.dataclass(frozen=True)
class PairedForm(Form[PairedState]):
    """This form keeps a lower limit on the mean difference of each pair.

    Attributes:
        level: The evidence that a limit needs, as an array of one.
        table: The `normal.table` of that level, unless the evidence is tuned.
        expected_lead: The lead that the evidence is tuned to, if it is.
        drops_rivals: Whether a rival is sampled until some leader has cleared it at δ = 0, and then
            never again. The sampled sets are then nested, as a posterior under common random
            numbers needs.
    """

    level: AnyArray
    table: AnyArray | None
    expected_lead: float | None
    crn: bool
    drops_rivals: bool

    @classmethod
    def of(
        cls, k: int, risk: float, *, top: int, tuned_to: float | None, crn: bool, drops_rivals: bool
    ) -> Self:
        level = level_for_pairs(k, risk, top)
        return cls(
            level=np.array([level]),
            table=None if tuned_to else table_for((level,)),
            expected_lead=_EXPECTED_LEAD * tuned_to if tuned_to else None,
            crn=crn,
            drops_rivals=drops_rivals,
        )

    def start(self, k: int) -> PairedState:
        differences = jax.tree.map(lambda field: jnp.zeros((k, k), field.dtype), Stream.empty((1,)))
        return PairedState(
            differences=differences,
            pair_gaps=jnp.where(jnp.eye(k, dtype=bool), -jnp.inf, jnp.inf),
            survivors=jnp.ones(k, bool),
            majority=rare_events.Majority.empty((k, k)) if self.crn else None,
        )

    def absorb(
        self, state: PairedState, values: AnyArray, sampled: AnyArray, moments: Moments
    ) -> PairedState:
        sampled = sampled & state.survivors
        holds_both = sampled[:, None] & sampled
        differences = state.differences.add(values[:, None] - values, holds_both)
        majority = state.majority
        if majority is not None:
            majority = majority.add_differences(values, sampled, moments)
        return state._replace(differences=differences, majority=majority)

    def forget(self, state: PairedState) -> PairedState:
        fresh = self.start(state.k)
        return state._replace(pair_gaps=fresh.pair_gaps, survivors=fresh.survivors)

    def eligible(self, state: PairedState) -> Array:
        return state.survivors

    def review(self, state: PairedState, standings: Standings) -> tuple[PairedState, Array]:
        leaders = standings.leaders
        differences = state.differences.at(leaders)
        earlier = -state.pair_gaps[leaders][..., None]
        least_difference = standings.low - standings.high

        def if_bounded() -> Array:
            latest = bounded.lower_limits(differences.moments, self.level, least_difference)
            return jnp.maximum(earlier, latest)

        def if_normal() -> Array:
            if self.table is None:
                multiples = self._tuned_evidence(state, leaders).multiples(self.level)
            else:
                multiples = self.table[normal.row_of(differences.moments.n)]
            limits = skew.lower_limits(
                differences.moments,
                multiples,
                low_skew=_low_skews(differences, standings),
                # The leader's rare fall and the rival's rare rise both lower their difference.
                fall=standings.events.sum(),
                earlier=earlier,
            )
            return jnp.where(_is_mostly_one_value(state, standings)[..., None], -jnp.inf, limits)

        limits = lax.cond(standings.is_bounded, if_bounded, if_normal)
        is_itself = leaders[:, None] == jnp.arange(state.k)
        gaps = jnp.where(is_itself, -jnp.inf, -limits[..., 0])

        survivors = state.survivors
        if self.drops_rivals:
            rounds = differences.moments.n[0, leaders[0]]
            too_early = rounds < min(state.k + 1, _MOST_WHOLE_ROUNDS)
            may_be_as_good = gaps[0] >= 0
            # A control, whose δ is negative, must be cleared by the selection itself.
            is_control = standings.delta < 0
            survivors &= may_be_as_good | ~standings.rivals | too_early | is_control
        state = state._replace(pair_gaps=state.pair_gaps.at[leaders].set(gaps), survivors=survivors)
        return state, jnp.where(survivors, gaps.max(axis=0), -jnp.inf)

    def request(self, state: PairedState, standings: Standings, batch: Array) -> Array:
        leaders = standings.leaders
        if self.drops_rivals:
            is_sampled = state.survivors
        else:
            # This has a row for each leader, and a column for each rival.
            is_open = standings.rivals & ~within(state.pair_gaps[leaders], standings.delta)
            is_sampled = jnp.any(is_open, axis=0).at[leaders].set(is_open.any(axis=1))
        shared_rounds = state.differences.moments.n[leaders].min(axis=0)
        fewest_shared = jnp.where(is_sampled, shared_rounds, shared_rounds.max()).min()
        rounds_if_auto = jnp.maximum(GROWTH * fewest_shared, 1).astype(int)
        rounds_if_fixed = -(-batch // jnp.maximum(is_sampled.sum(), 1))
        return is_sampled * jnp.where(batch > 0, rounds_if_fixed, rounds_if_auto)

    def gaps(self, state: PairedState) -> AnyArray:
        xp = namespace(state.pair_gaps)
        against_survivors = xp.where(state.survivors, state.pair_gaps, -np.inf).max(axis=1)
        return xp.where(state.survivors, against_survivors, np.inf)

    def evidence(self, state: PairedState, outputs: Stream, law: Law) -> PairedEvidence:
        if self.table is None and law.is_normal:
            return PairedEvidence(functools.partial(self._tuned_evidence, state))
        every_pair = UntunedEvidence(state.differences.moments, law.of_differences())
        return PairedEvidence(every_pair.at)

    def _tuned_evidence(self, state: PairedState, leaders: AnyArray | int) -> TunedEvidence:
        """Return the tuned evidence of these leaders' differences, with σ guessed from their pairs.

        The first two rounds include every alternative, so each pair's guess of σ is independent of
        every pair.
        """
        assert self.expected_lead is not None
        indices = namespace(state.survivors).asarray(leaders)
        is_other = indices[..., None] != np.arange(state.k)
        return TunedEvidence.of(state.differences.at(leaders), is_other, self.expected_lead)


def _is_mostly_one_value(state: PairedState, standings: Standings) -> AnyArray:
    """Return which of the leaders' differences are mostly one value, and too few to be believed."""
    leaders = standings.leaders
    rounds = state.differences.moments.n[leaders]
    if state.majority is None:
        return jnp.zeros(rounds.shape, bool)
    due = rare_events.replications_due(rounds, state.majority.lead[leaders], np.False_)
    # Outputs that never vary are judged on their own, since they may be set by a formula.
    varies = standings.moments.squares > 0
    return (due > 0) & varies[leaders, None] & varies


def _low_skews(differences: Stream, standings: Standings) -> Array:
    """Return the skew to allow for in the low tail of each leader less each rival.

    It is the largest of the difference's own, the leader's low tail and the rival's high tail.
    Neither tail is scaled by its share of the variance. An alternative that has not yet shown its
    tail has too small a variance, so that would spare the very one that is in danger.
    """
    of_leaders = standings.skews[standings.leaders, :1]
    of_rivals = standings.skews[:, 1]
    of_differences = skew.tail_skews(differences, pooled=False)[..., 0]
    return jnp.maximum(of_differences, jnp.maximum(of_leaders, of_rivals)) * standings.guarded
