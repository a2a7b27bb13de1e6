"""Proving that the best m have been found, for which only the true best matter."""

import dataclasses
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.criteria.best import Best
from bayesrs.criteria.comparisons import NOTHING, STRICTLY
from bayesrs.criteria.delta import Relative, headroom, least_headroom
from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.evidence.law import Law
from bayesrs.evidence.proof import Known, Proof, within
from bayesrs.evidence.risk import Risks
from bayesrs.numerics import ties
from bayesrs.numerics.pytree import Pytree
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.guaranteed.bands import Bands, BandState, Feasibility, narrowing
from bayesrs.procedures.guaranteed.form import Care, Form, Standings, cautious_means
from bayesrs.procedures.guaranteed.independent import IndependentForm
from bayesrs.procedures.guaranteed.paired import PairedForm
from bayesrs.procedures.protocol import Choice, choice_of
from bayesrs.procedures.setting import Setting

# Without common random numbers, the paired form is the cheaper up to about this k.
MOST_PAIRED = 6


class _State(NamedTuple):
    bands: BandState
    priority: Array
    leaders: Array
    against: Array
    """The gap that they have proved against each alternative."""
    form: Any
    has_events: Array
    """Whether the objective had shown a rare event at the last look."""

    @property
    def outputs(self) -> Stream:
        return self.bands.outputs.at(np.s_[:, 0])

    @property
    def moments(self) -> Moments:
        return self.outputs.moments


@dataclasses.dataclass(frozen=True)
class ByRanking(Pytree):
    """The form compares the objective. The bands settle any limits, and a relative δ's size."""

    best: Best
    form: Form
    bands: Bands
    crn: bool
    pairs_rounds: bool
    cost: Any
    n0: int
    batch: int

    traced = ("n0", "batch")

    @classmethod
    def of(
        cls, best: Best, setting: Setting, risk: float, bounds: Any, care: Care, *sizes: int
    ) -> Self:
        k, crn = setting.k, setting.crn
        risks = Risks.of(best, risk, k, paired := crn or k <= MOST_PAIRED)
        if paired:
            # Dropping a rival for good needs a leader that is itself a rival to beat.
            nested = crn and best.top == 1 and best.limits is None
            form: Form = PairedForm.of(k, risks.pairs, best.top, care.aim, crn, nested)
        else:
            form = IndependentForm.of(k, risks.pairs, best.top, care.aim)
        # Without a relative δ the objective's band is never read.
        size: Any = 1.0 if risks.size is None else risks.size
        levels = np.hstack([size] + [risks.limits] * len(bounds[1:]))
        bands = Bands.of(levels, bounds, setting, care.guarded)
        return cls(best, form, bands, crn, paired and not crn, setting.unit_costs, *sizes)

    @property
    def separable(self) -> bool:
        return self.best.is_plain and not (self.crn or self.pairs_rounds)

    def start(self, k: int, key: Array) -> _State:
        leaders, against = jnp.arange(self.best.top), jnp.full(k, jnp.inf)
        priority = ties.random_priority(k, key)
        form = self.form.start(k)
        return _State(self.bands.start(k), priority, leaders, against, form, jnp.bool_(False))

    def absorb(self, state: _State, values: Array, sampled: Array, *outputs: Array) -> _State:
        bands = self.bands.absorb(state.bands, values, sampled, *outputs)
        objective = values.reshape(sampled.size, -1)[:, 0]
        form = self.form.absorb(state.form, objective, sampled, bands.moments.column(0))
        return self._with_bands(state, form, bands)

    def absorb_each(self, state: _State, entries: Entries) -> _State:
        return self._with_bands(state, state.form, self.bands.absorb_each(state.bands, entries))

    def _with_bands(self, state: _State, form: Any, bands: BandState) -> _State:
        lost = state.bands.bounded[0] & ~bands.bounded[0]
        return state._replace(bands=bands, form=lax.cond(lost, self.form.forget, lambda f: f, form))

    def _feasibility(self, state: _State) -> Feasibility | None:
        return self.best.limits and Feasibility.of(self.best.limits, state.bands)

    def _owed(self, state: _State) -> Array:
        """What must be run before anything is proved."""
        first, able = jnp.maximum(self.n0 - state.moments.n, 0), self.form.eligible(state.form)
        idle = self.best.irrelevant_means(state.bands.moments.mean)
        rare = able * (self.bands.unsettled(state.bands) * ~idle).max(axis=1)
        in_rounds = (self.crn or self.pairs_rounds) and self.best.limits is None
        return jnp.where(first.any(), first, able * rare.max() if in_rounds else rare)

    def _room(self, state: _State) -> Array:
        """Each alternative's δ. A relative one is a share of the least size that it may have."""
        room = least_headroom(self.best.delta, state.bands.lower[:, 0], state.bands.upper[:, 0])
        return jnp.broadcast_to(room, state.against.shape)

    def standings(self, state: _State) -> Standings:
        rivals = (jnp.arange(state.against.size) != state.leaders[:, None]).all(axis=0)
        if feasibility := self._feasibility(state):
            rivals &= feasibility.verdicts.rival
        delta, law = self._room(state)[state.leaders].min(), Law(*self.bands.ranges[:, 0])
        if self.best.control is not None:
            delta = jnp.where(jnp.arange(rivals.size) == self.best.control, STRICTLY, delta)
        bounded = (state.bands.bounded | self.bands.any_law)[0]
        own = state.outputs, state.leaders, rivals, delta
        skews = self.bands.skews(state.bands)[:, 0]
        events = self.bands.events(state.bands)[0]
        return Standings(*own, bounded, law, self.cost, skews, events, self.bands.guarded)

    def _gap(self, state: _State) -> tuple[Array, Any]:
        """What the leaders have proved; and whether too few are proved to meet the limits."""
        now = self.standings(state)
        is_unbeaten = (now.delta < 0) & (state.against >= 0)
        gap = jnp.where(now.rivals, jnp.where(is_unbeaten, jnp.inf, state.against), -jnp.inf).max()
        if not (feasibility := self._feasibility(state)):
            return gap, False
        allowed = feasibility.verdicts.selectable[state.leaders].all()
        return jnp.where(allowed, gap, jnp.inf), feasibility.verdicts.fall_short(self.best.top)

    def _led_by(self, state: _State, leaders: Array) -> _State:
        state = state._replace(leaders=leaders)
        form, against = lax.cond(
            self._owed(state).any(),
            lambda: (state.form, jnp.full(state.against.size, jnp.inf)),
            lambda: self.form.review(state.form, self.standings(state)),
        )
        return state._replace(form=form, against=against)

    def _is_settled(self, state: _State) -> Array:
        gap, is_short = self._gap(state)
        return within(gap, self._room(state)[state.leaders].min()) | is_short

    def _after_events(self, state: _State) -> _State:
        """What was proved, and who was dropped, before any rare event showed no longer stands."""
        has_events = self.bands.events(state.bands)[0].any()
        is_new = has_events & ~state.has_events
        form = lax.cond(is_new, self.form.forget, lambda form: form, state.form)
        return state._replace(form=form, has_events=has_events)

    def review(self, state: _State) -> tuple[_State, Array]:
        state = self._after_events(state)
        started, control = ~self._owed(state).any(), self.best.control
        if not self.best.is_plain:
            too_early = (self.bands.unsettled(state.bands) > 0) | ~started
            state = state._replace(bands=self.bands.review(state.bands, too_early))
        scores = cautious_means(state.moments)
        if control is not None:
            # At δ/2 it is as easy to prove that keeping is good as that changing is.
            state = self._led_by(state, jnp.reshape(control, 1))
            is_kept = within(self._gap(state)[0], room := self._room(state)[control])
            scores = scores.at[control].add(jnp.where(is_kept, jnp.inf, room / 2))
        scores = jnp.where(self.form.eligible(state.form), scores, -jnp.inf)
        if feasibility := self._feasibility(state):
            scores = feasibility.ordered(scores)
        state = self._led_by(state, ties.first(self.best.top, scores, state.priority))
        return state, started & self._is_settled(state) & self.bands.within_bounds(state.bands)

    def request(self, state: _State) -> Array:
        owed, now, batch = self._owed(state), self.standings(state), jnp.asarray(self.batch)

        def to_compare(rivals: Array) -> Array:
            return self.form.request(state.form, now._replace(rivals=rivals), batch)

        if feasibility := self._feasibility(state):
            is_open = now.rivals & ~within(state.against, now.delta)
            wanted = feasibility.request(now, is_open, to_compare, batch)
        else:
            wanted = to_compare(now.rivals)
        if isinstance(self.best.delta, Relative) and not self.crn:
            # A leader that has cleared its rivals by itself may still hold the others' δ down.
            room = self._room(state)[state.leaders]
            unsized = jnp.arange(wanted.size) == state.leaders[room.argmin()]
            at_the_means = headroom(self.best.delta, state.moments.mean[state.leaders])
            is_far = room.min() < 0.9 * at_the_means.min()
            wanted = jnp.maximum(wanted, narrowing(unsized & is_far, state.moments.n, batch))
        return jnp.where(owed.any(), owed, wanted) * self.bands.within_bounds(state.bands)

    def _unless_unproved(self, state: _State) -> _State:
        """A control that may meet the limits stays unless the leader is proved to be better."""
        control, feasibility = self.best.control, self._feasibility(state)
        stays = (state.against[control] >= 0) & ~self._is_settled(state)
        stays &= feasibility.candidates[control] if feasibility else True
        return self._led_by(state, jnp.where(stays, control, state.leaders))

    def choose(self, state: _State) -> Choice:
        feasibility = self._feasibility(state)
        if self.best.control is not None:
            state = self._unless_unproved(state)
        elif self.best.top == 1 and not feasibility:
            gaps = jnp.maximum(self.form.gaps(state.form), 0)
            # Among those that are proved good, or failing that come nearest, the best mean.
            proved = within(gaps, self._room(state))
            nearest = jnp.where(proved.any(), proved, gaps == gaps.min())
            nearest &= self.form.eligible(state.form)
            index = ties.argmax(jnp.where(nearest, state.moments.mean, -jnp.inf), state.priority)
            return Choice(index, gaps[index])
        leaders, (gap, is_short) = state.leaders, self._gap(state)
        kept = jnp.ones(leaders.size, bool)
        if feasibility:
            # A run that is cut short names the nearest to feasible, if no other.
            kept = feasibility.candidates[leaders].at[0].max(~is_short)
            gap = jnp.where(is_short, 0, gap)
        order = jnp.argsort(jnp.where(kept, -state.moments.mean[leaders], jnp.inf))
        return choice_of(jnp.where(kept, leaders, NOTHING)[order], jnp.maximum(gap, 0))

    def proof(self, state: _State, choice: Choice, risk: float, *shared: Any) -> Proof:
        """`shared` are the first fields of any proof."""
        gaps = self.form.gaps(state.form)
        size: Any = state.bands.lower[:, 0], state.bands.upper[:, 0]
        if self.best.limits is not None or self.best.control is not None:
            is_chosen = np.arange(gaps.size) == np.ravel(choice.alternative)[0]
            gaps = np.where(is_chosen, choice.value, np.inf)
        known = Known(gaps, risk, size if isinstance(self.best.delta, Relative) else None)
        form = self.form.evidence(state.form, state.outputs, self.bands.laws(state.bands)[0])
        return Proof(*shared, form=form, known=known if self.best.top == 1 else None)
