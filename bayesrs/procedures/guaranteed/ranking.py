"""Proving that the best m have been found, for which only the true best matter."""

import dataclasses
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.criteria.best import Best
from bayesrs.criteria.comparisons import NOTHING
from bayesrs.criteria.delta import headroom, least_headroom
from bayesrs.data.moments import Moments
from bayesrs.evidence.law import NORMAL, ZERO_OR_ONE, Law
from bayesrs.evidence.proof import Known, within
from bayesrs.evidence.risk import Risks
from bayesrs.models import rare_events
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray
from bayesrs.numerics.pytree import Pytree
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.guaranteed.bands import Bands, Feasibility, narrowing
from bayesrs.procedures.guaranteed.form import Form, Standings, cautious_means, fits
from bayesrs.procedures.guaranteed.independent import IndependentForm
from bayesrs.procedures.guaranteed.paired import PairedForm
from bayesrs.procedures.protocol import Choice, Setting, choice_of

# Without common random numbers, the paired form is the cheaper up to about this k.
MOST_PAIRED = 8


class _State(NamedTuple):
    moments: Moments
    majority: rare_events.Majority
    priority: Array
    leaders: Array
    against: Array
    """The gap that they have proved against each alternative."""
    bounded: Array
    """Whether every output so far has kept to the bounds, or without any has been 0 or 1."""
    form: Any
    checked: Any
    """The bands on any constrained responses."""
    sized: Any
    """Those on the objective, under a relative δ."""


@dataclasses.dataclass(frozen=True)
class ByRanking(Pytree):
    best: Best
    form: Form
    feasibility: Feasibility | None
    size: Bands | None
    ends: AnyArray
    """The objective's bounds, or else 0 and 1, with its sign."""
    any_law: bool
    crn: bool
    pairs_rounds: bool
    cost: Any
    n0: int
    batch: int

    traced = ("n0", "batch")

    @classmethod
    def of(cls, best: Best, setting: Setting, risk: float, bounds: Any, *sizes: int) -> Self:
        k, crn, (sign, *signs) = setting.k, setting.crn, np.ravel(setting.signs)
        risks = Risks.of(best, risk, k, paired := crn or k <= MOST_PAIRED)
        # Dropping a rival for good needs a leader that is itself a rival to beat.
        nested = crn and best.top == 1 and best.limits is None
        return cls(
            best,
            PairedForm.of(k, risks.pairs, best.top, nested)
            if paired
            else IndependentForm.of(k, risks.pairs, best.top),
            None
            if risks.limits is None
            else Feasibility.of(risks.limits, bounds[1:], signs)._with(limits=best.limits),
            None if risks.size is None else Bands.of(risks.size, bounds[:1], [sign]),
            np.array(Law(*bounds[0] or ZERO_OR_ONE).times(sign)),
            bounds[0] is not None,
            crn,
            paired and not crn,
            setting.unit_costs,
            *sizes,
        )

    @property
    def separable(self) -> bool:
        return self.best._is_plain and not (self.crn or self.pairs_rounds)

    def start(self, k: int, key: Array) -> _State:
        return _State(
            Moments.empty(k),
            rare_events.Majority.empty(k),
            ties.random_priority(k, key),
            jnp.arange(self.best.top),
            jnp.full(k, jnp.inf),
            jnp.bool_(True),
            self.form.start(k),
            self.feasibility and self.feasibility.start(k),
            self.size and self.size.start(k),
        )

    def absorb(self, state: _State, values: Array, sampled: Array) -> _State:
        if self.feasibility:
            checked = self.feasibility.absorb(state.checked, values[:, 1:], sampled)
            state, values = state._replace(checked=checked), values[:, 0]
        state = state._replace(
            moments=state.moments.add(values, sampled),
            majority=state.majority.add(values, sampled),
            form=self.form.absorb(state.form, values, sampled),
            sized=self.size and self.size.absorb(state.sized, values[:, None], sampled),
        )
        return self._with_law_of(state, values, sampled)

    def absorb_each(self, state: _State, entries: Entries) -> _State:
        moments, majority = entries.added_to(state.moments, state.majority)
        state = state._replace(moments=moments, majority=majority)
        return self._with_law_of(state, entries.values, entries.held)

    def _with_law_of(self, state: _State, values: Array, held: Array) -> _State:
        bounded = state.bounded & (fits(values, self.ends, self.any_law) | ~held).all()
        form = lax.cond(state.bounded & ~bounded, self.form.forget, lambda form: form, state.form)
        return state._replace(bounded=bounded, form=form)

    def _unsettled(self, state: _State, others: Bands) -> Array:
        """What the rule for rare events asks of each response."""
        checked = state.checked
        leads = jnp.column_stack([state.majority.lead, checked.majority.lead])
        both = Moments.side_by_side([state.moments, checked.moments])
        binary = jnp.append(state.bounded, checked.bounded)
        wanted = rare_events.owed_to_responses(both, leads, binary)
        return wanted * ~jnp.append(self.any_law, others.any_law)

    def _owed(self, state: _State) -> Array:
        """What must be run before anything is proved."""
        first, able = jnp.maximum(self.n0 - state.moments.n, 0), self.form.eligible(state.form)
        if self.feasibility:
            means = jnp.column_stack([state.moments.mean, state.checked.moments.mean])
            idle = self.best._idle(means)
            rare = (self._unsettled(state, self.feasibility) * ~idle).max(axis=1)
            return jnp.where(first.any(), first, rare)
        if self.any_law:
            return first
        rare = able * rare_events.owed(state.moments.n, state.majority.lead, state.bounded)
        in_rounds = self.crn or self.pairs_rounds
        return jnp.where(first.any(), first, able * rare.max() if in_rounds else rare)

    def _room(self, state: _State) -> Any:
        """Each alternative's δ. A relative one is a share of the least size that it may have."""
        if not self.size:
            return self.best.delta
        return least_headroom(self.best.delta, state.sized.lower[:, 0], state.sized.upper[:, 0])

    def standings(self, state: _State) -> Standings:
        rivals = (jnp.arange(state.against.size) != state.leaders[:, None]).all(axis=0)
        if self.feasibility:
            rivals &= self.feasibility.verdicts(state.checked).rival
        delta = self._room(state)[state.leaders].min() if self.size else self.best.delta
        bounded, law = state.bounded | self.any_law, Law(*self.ends)
        return Standings(state.moments, state.leaders, rivals, delta, bounded, law, self.cost)

    def _may_go_on(self, state: _State) -> Any:
        kept = state.bounded if self.any_law else True
        return kept & self.feasibility.within_bounds(state.checked) if self.feasibility else kept

    def _with_leaders(self, state: _State) -> _State:
        scores = jnp.where(self.form.eligible(state.form), cautious_means(state.moments), -jnp.inf)
        if self.feasibility:
            nearness = jnp.clip(self.feasibility.nearness(state.checked), -1e100, 0)
            may_lead = self.feasibility.candidates(state.checked)
            scores = jnp.where(may_lead, scores, -1e160 * (1 - nearness))
        return state._replace(leaders=ties.first(self.best.top, scores, state.priority))

    def _gap(self, state: _State) -> Array:
        gap = jnp.where(self.standings(state).rivals, state.against, -jnp.inf).max()
        if not self.feasibility:
            return gap
        selectable = self.feasibility.verdicts(state.checked).selectable
        return jnp.where(selectable[state.leaders].all(), gap, jnp.inf)

    def _falls_short(self, state: _State) -> Any:
        if not self.feasibility:
            return False
        return self.feasibility.verdicts(state.checked).fall_short(self.best.top)

    def review(self, state: _State) -> tuple[_State, Array]:
        started = ~self._owed(state).any()
        if self.feasibility:
            too_early = (self._unsettled(state, self.feasibility)[:, 1:] > 0) | ~started
            state = state._replace(checked=self.feasibility.review(state.checked, too_early))
        state = state._replace(sized=self.size and self.size.review(state.sized, ~started))
        state = self._with_leaders(state)
        form, against = lax.cond(
            started,
            lambda: self.form.review(state.form, self.standings(state)),
            lambda: (state.form, jnp.full(state.against.size, jnp.inf)),
        )
        state = state._replace(form=form, against=against)
        settled = within(self._gap(state), self.standings(state).delta) | self._falls_short(state)
        return state, started & settled & self._may_go_on(state)

    def request(self, state: _State) -> Array:
        owed, now, batch = self._owed(state), self.standings(state), jnp.asarray(self.batch)

        def to_compare(rivals: Array) -> Array:
            return self.form.request(state.form, now._replace(rivals=rivals), batch)

        if self.feasibility:
            is_open = now.rivals & ~within(state.against, now.delta)
            wanted = self.feasibility.request(state.checked, now, is_open, to_compare, batch)
        else:
            wanted = to_compare(now.rivals)
        if self.size:
            # A leader that has cleared its rivals by itself may still hold the others' δ down.
            room = self._room(state)[state.leaders]
            unsized = jnp.arange(wanted.size) == state.leaders[room.argmin()]
            at_the_means = headroom(self.best.delta, state.moments.mean[state.leaders])
            is_far = now.delta < 0.9 * at_the_means.min()
            more = narrowing(unsized & is_far & (not self.crn), state.moments.n, batch)
            wanted = jnp.maximum(wanted, more)
        return jnp.where(owed.any(), owed, wanted) * self._may_go_on(state)

    def choose(self, state: _State) -> Choice:
        if self.best.top == 1 and not self.feasibility:
            gaps = jnp.maximum(self.form.gaps(state.form), 0)
            # Among those that are proved good, or failing that come nearest, the best mean.
            proved = within(gaps, self._room(state))
            nearest = jnp.where(proved.any(), proved, gaps == gaps.min())
            nearest &= self.form.eligible(state.form)
            index = ties.argmax(jnp.where(nearest, state.moments.mean, -jnp.inf), state.priority)
            return Choice(index, gaps[index])
        leaders, gap = state.leaders, jnp.maximum(self._gap(state), 0)
        kept = jnp.ones(leaders.size, bool)
        if self.feasibility:
            is_short = self._falls_short(state)
            # A run that is cut short names the nearest to feasible, if no other.
            kept = self.feasibility.candidates(state.checked)[leaders]
            kept, gap = kept.at[0].max(~is_short), jnp.where(is_short, 0, gap)
        order = jnp.argsort(jnp.where(kept, -state.moments.mean[leaders], jnp.inf))
        return choice_of(jnp.where(kept, leaders, NOTHING)[order], gap)

    def evidence(self, state: _State, choice: Choice, risk: float) -> tuple[Any, ...]:
        """The fields of a `Proof`, but for its words."""
        laws, streams = [Law(*self.ends.tolist()) if state.bounded else NORMAL], [state.moments]
        gaps = self.form.gaps(state.form)
        if self.feasibility:
            laws += self.feasibility.laws(state.checked)
            streams += [state.checked.moments]
            is_chosen = np.arange(gaps.size) == np.ravel(choice.alternative)[0]
            gaps = np.where(is_chosen, choice.value, np.inf)
        size = (state.sized.lower[:, 0], state.sized.upper[:, 0]) if self.size else None
        known = Known(gaps, risk, size) if self.best.top == 1 else None
        form = self.form.evidence(state.form, state.moments, laws[0])
        return form, Moments.side_by_side(streams), laws, known
