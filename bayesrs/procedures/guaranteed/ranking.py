"""Proving that the best m have been found, for which only the true best matter."""

import dataclasses
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesrs.criteria.best import Best
from bayesrs.criteria.comparisons import NOTHING, STRICTLY
from bayesrs.criteria.delta import Relative, headroom, least_headroom
from bayesrs.data.moments import Moments
from bayesrs.data.stream import Stream
from bayesrs.evidence.law import Law
from bayesrs.evidence.ranking import GapsOfRun, RankingProof, within
from bayesrs.evidence.risk import RiskShares
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.guaranteed.bands import Bands, BandState, replications_to_narrow
from bayesrs.procedures.guaranteed.feasibility import Feasibility
from bayesrs.procedures.guaranteed.form import Form, Standings, cautious_means
from bayesrs.procedures.guaranteed.independent import IndependentForm, IndependentState
from bayesrs.procedures.guaranteed.paired import PairedForm, PairedState
from bayesrs.procedures.guaranteed.prover import Prover, ProverOptions
from bayesrs.procedures.protocol import Choice, choice_of
from bayesrs.procedures.setting import Setting

MOST_PAIRED = 6
"""Without common random numbers, the paired form is the cheaper up to about this k."""


class RankingState(NamedTuple):
    """The state of `ByRanking`.

    Attributes:
        bands: The outputs of every response, and the limits on their means.
        priority: The order of preference among tied alternatives.
        leaders: The indices that would be selected.
        rival_gaps: The gap that the leaders have proved against each alternative.
        form: The form's own state.
        has_events: Whether the objective had shown a rare event at the last look.
    """

    bands: BandState
    priority: Array
    leaders: AnyArray
    rival_gaps: Array
    form: IndependentState | PairedState
    has_events: Array

    @property
    def k(self) -> int:
        return self.rival_gaps.size

    @property
    def outputs(self) -> Stream:
        """The outputs of the objective."""
        return self.bands.outputs.at(np.s_[:, 0])

    @property
    def moments(self) -> Moments:
        """The moments of the objective."""
        return self.outputs.moments


@dataclasses.dataclass(frozen=True)
class ByRanking(Prover[RankingState]):
    """This prover samples until the leaders have cleared every rival at δ.

    Attributes:
        form: The form of the proof, which compares the objective.
        bands: The limits that settle any constraints, and the size of a relative δ.
        cost: The relative cost of a replication: one for all alternatives, or one for each.
        batch: The replications between looks, or zero for "auto".
    """

    best: Best
    form: Form
    bands: Bands
    crn: bool
    cost: AnyArray | float
    n0: int
    batch: int

    traced = ("n0", "batch")

    @classmethod
    def of(cls, best: Best, setting: Setting, options: ProverOptions) -> Self:
        k = setting.k
        paired = setting.crn or k <= MOST_PAIRED
        shares = RiskShares.of(best, options.risk, k=k, paired=paired)
        form: Form
        if paired:
            form = PairedForm.of(
                k,
                shares.comparisons,
                top=best.top,
                tuned_to=options.tuned_to,
                crn=setting.crn,
                # Dropping a rival for good needs a leader that is itself a rival to beat.
                drops_rivals=setting.crn and best.top == 1 and best.limits is None,
            )
        else:
            form = IndependentForm.of(
                k, shares.comparisons, top=best.top, tuned_to=options.tuned_to
            )
        # Without a relative δ the objective's band is never read, so any level will do.
        levels = [1.0 if shares.size_level is None else shares.size_level]
        if shares.constraint_level is not None:
            levels += [shares.constraint_level] * len(setting.others)
        return cls(
            best=best,
            form=form,
            bands=Bands.of(levels, setting, options),
            crn=setting.crn,
            cost=setting.unit_costs,
            n0=options.n0,
            batch=options.batch,
        )

    @property
    def _is_paired(self) -> bool:
        return isinstance(self.form, PairedForm)

    @property
    def pairs_rounds(self) -> bool:
        return self._is_paired and not self.crn

    @property
    def separable(self) -> bool:
        return self.best.is_plain and not self._is_paired

    # Taking in outputs.

    def start(self, k: int, key: Array) -> RankingState:
        return RankingState(
            bands=self.bands.start(k),
            priority=ties.random_priority(k, key),
            leaders=jnp.arange(self.best.top),
            rival_gaps=jnp.full(k, jnp.inf),
            form=self.form.start(k),
            has_events=jnp.bool_(False),
        )

    def absorb(self, state: RankingState, values: Array, sampled: Array) -> RankingState:
        bands = self.bands.absorb(state.bands, values, sampled)
        return self.after_round(state, bands, values, sampled)

    def absorb_each(self, state: RankingState, entries: Entries) -> RankingState:
        return self._with_bands(state, self.bands.absorb_each(state.bands, entries))

    def after_round(
        self, state: RankingState, bands: BandState, values: AnyArray, sampled: AnyArray
    ) -> RankingState:
        """Return the state after a round that these bands have taken in already."""
        objective = values.reshape(sampled.size, -1)[:, 0]
        form = self.form.absorb(state.form, objective, sampled, bands.moments.column(0))
        return self._with_bands(state._replace(form=form), bands)

    def _with_bands(self, state: RankingState, bands: BandState) -> RankingState:
        is_law_broken = state.bands.is_bounded[0] & ~bands.is_bounded[0]
        return self._forgetting_if(is_law_broken, state._replace(bands=bands))

    def _forgetting_if(self, condition: Array, state: RankingState) -> RankingState:
        form = lax.cond(condition, self.form.forget, lambda form: form, state.form)
        return state._replace(form=form)

    # What a state shows.

    def standings(self, state: RankingState) -> Standings:
        """Return what the form needs to know of the leaders and their rivals."""
        everyone = jnp.arange(state.k)
        rivals = (everyone != state.leaders[:, None]).all(axis=0)
        feasibility = self._feasibility(state)
        if feasibility is not None:
            rivals &= feasibility.verdicts.rival
        delta = self._leaders_delta(state)
        if self.best.control is not None:
            delta = jnp.where(everyone == self.best.control, STRICTLY, delta)
        low, high = self.bands.ranges[:, 0]
        return Standings(
            outputs=state.outputs,
            leaders=state.leaders,
            rivals=rivals,
            delta=delta,
            is_bounded=(state.bands.is_bounded | self.bands.has_bounds)[0],
            low=low,
            high=high,
            cost=self.cost,
            guarded=self.bands.guarded,
            skews=self.bands.skews(state.bands)[:, 0],
            events=self.bands.events(state.bands)[0],
        )

    def _feasibility(self, state: RankingState) -> Feasibility | None:
        if self.best.limits is None:
            return None
        return Feasibility.of(self.best.limits, state.bands)

    def _due(self, state: RankingState) -> Array:
        """Return the replications that must be run before anything is proved."""
        first_stage = jnp.maximum(self.n0 - state.moments.n, 0)
        is_eligible = self.form.eligible(state.form)
        is_relevant = ~self.best.irrelevant_means(state.bands.moments.mean)
        by_response = self.bands.due_for_rare_events(state.bands) * is_relevant
        for_rare_events = is_eligible * by_response.max(axis=1)
        if self._is_paired and self.best.limits is None:
            # The paired form needs whole rounds.
            for_rare_events = is_eligible * for_rare_events.max()
        return jnp.where(first_stage.any(), first_stage, for_rare_events)

    def _deltas(self, state: RankingState) -> Array:
        """Return each one's δ. A relative δ is a share of the least size that its mean may have."""
        deltas = least_headroom(self.best.delta, state.bands.lower[:, 0], state.bands.upper[:, 0])
        return jnp.broadcast_to(deltas, (state.k,))

    def _leaders_delta(self, state: RankingState) -> Array:
        return self._deltas(state)[state.leaders].min()

    def _leaders_gap(self, state: RankingState) -> Array:
        """Return the leaders' proved gap, which is ∞ until they are proved selectable."""
        standings = self.standings(state)
        # Only a control has a negative δ.
        is_unbeaten_control = (standings.delta < 0) & (state.rival_gaps >= 0)
        gaps = jnp.where(is_unbeaten_control, jnp.inf, state.rival_gaps)
        gap = jnp.where(standings.rivals, gaps, -jnp.inf).max()
        feasibility = self._feasibility(state)
        if feasibility is None:
            return gap
        are_selectable = feasibility.verdicts.selectable[state.leaders].all()
        return jnp.where(are_selectable, gap, jnp.inf)

    def _is_settled(self, state: RankingState) -> AnyArray:
        """Return whether the leaders are proved good, or it is proved that too few are feasible."""
        are_good = within(self._leaders_gap(state), self._leaders_delta(state))
        feasibility = self._feasibility(state)
        if feasibility is None:
            return are_good
        return are_good | feasibility.verdicts.fall_short(self.best.top)

    # A look.

    def review(self, state: RankingState) -> tuple[RankingState, Array]:
        state = self._after_first_event(state)
        has_started = ~self._due(state).any()
        if not self.best.is_plain:
            too_early = (self.bands.due_for_rare_events(state.bands) > 0) | ~has_started
            state = state._replace(bands=self.bands.review(state.bands, too_early))

        scores = jnp.asarray(cautious_means(state.moments))
        control = self.best.control
        if control is not None:
            state = self._led_by(state, jnp.reshape(control, 1))
            delta = self._deltas(state)[control]
            is_control_good = within(self._leaders_gap(state), delta)
            # At δ/2 it is as easy to prove that keeping is good as that changing is.
            scores = scores.at[control].add(jnp.where(is_control_good, jnp.inf, delta / 2))
        scores = jnp.where(self.form.eligible(state.form), scores, -jnp.inf)
        feasibility = self._feasibility(state)
        if feasibility is not None:
            scores = feasibility.candidates_first(scores)

        state = self._led_by(state, ties.first(self.best.top, scores, state.priority))
        is_finished = has_started & self._is_settled(state) & self.bands.within_bounds(state.bands)
        return state, is_finished

    def _after_first_event(self, state: RankingState) -> RankingState:
        """Forget what was proved, and who was dropped, before any rare event had shown."""
        has_events = self.bands.events(state.bands)[0].any()
        is_first = has_events & ~state.has_events
        return self._forgetting_if(is_first, state._replace(has_events=has_events))

    def _led_by(self, state: RankingState, leaders: AnyArray) -> RankingState:
        """Return the state with these leaders, and with what they have proved."""
        state = state._replace(leaders=leaders)
        form, rival_gaps = lax.cond(
            self._due(state).any(),
            lambda: (state.form, jnp.full(state.k, jnp.inf)),
            lambda: self.form.review(state.form, self.standings(state)),
        )
        if self.bands.known is not None:
            objective = jnp.asarray(self.bands.known)[:, 0]
            exact_gaps = objective - objective[leaders].min()
            rival_gaps = jnp.where(self.bands.is_known[0], exact_gaps, rival_gaps)
        return state._replace(form=form, rival_gaps=rival_gaps)

    # What is sampled.

    def request(self, state: RankingState) -> Array:
        standings = self.standings(state)
        batch = jnp.asarray(self.batch)

        def to_compare(rivals: AnyArray) -> Array:
            return self.form.request(state.form, standings._replace(rivals=rivals), batch)

        feasibility = self._feasibility(state)
        if feasibility is None:
            wanted = to_compare(standings.rivals)
        else:
            is_open = standings.rivals & ~within(state.rival_gaps, standings.delta)
            wanted = feasibility.request(
                standings, is_open=is_open, to_compare=to_compare, batch=batch
            )
        if isinstance(self.best.delta, Relative) and not self.crn:
            wanted = jnp.maximum(wanted, self._request_for_size(state, batch))
        due = self._due(state)
        return jnp.where(due.any(), due, wanted) * self.bands.within_bounds(state.bands)

    def _request_for_size(self, state: RankingState, batch: Array) -> Array:
        """Return replications for the leader whose wide limits keep a relative δ small.

        A leader that has cleared its rivals by itself may still hold the others' δ down.
        """
        deltas = self._deltas(state)[state.leaders]
        has_least_delta = jnp.arange(state.k) == state.leaders[deltas.argmin()]
        at_the_means = headroom(self.best.delta, state.moments.mean[state.leaders])
        is_held_down = deltas.min() < 0.9 * jnp.min(at_the_means)
        return replications_to_narrow(has_least_delta & is_held_down, state.moments.n, batch)

    # The result.

    def choose(self, state: RankingState) -> Choice:
        if self.best.control is not None:
            state = self._keeping_unbeaten_control(state, self.best.control)
        elif self.best.top == 1 and self.best.limits is None:
            return self._choice_among_all(state)

        leaders = state.leaders
        gap = self._leaders_gap(state)
        is_kept = jnp.ones(leaders.size, bool)
        feasibility = self._feasibility(state)
        if feasibility is not None:
            too_few_are_feasible = feasibility.verdicts.fall_short(self.best.top)
            is_kept = jnp.asarray(feasibility.candidates[leaders])
            # If no leader seems feasible, a run that is cut short selects the nearest to feasible.
            is_kept = is_kept.at[0].max(~too_few_are_feasible)
            gap = jnp.where(too_few_are_feasible, 0, gap)
        best_first = jnp.argsort(jnp.where(is_kept, -state.moments.mean[leaders], jnp.inf))
        chosen = jnp.where(is_kept, leaders, NOTHING)[best_first]
        return choice_of(chosen, jnp.maximum(gap, 0))

    def _keeping_unbeaten_control(self, state: RankingState, control: int) -> RankingState:
        """Let a control that may be feasible lead, unless the leader is proved to be better."""
        stays = (state.rival_gaps[control] >= 0) & ~self._is_settled(state)
        feasibility = self._feasibility(state)
        if feasibility is not None:
            stays &= feasibility.candidates[control]
        return self._led_by(state, jnp.where(stays, control, state.leaders))

    def _choice_among_all(self, state: RankingState) -> Choice:
        """Choose the best mean among those proved good, or else among those with the least gap."""
        gaps = jnp.maximum(self.form.gaps(state.form), 0)
        is_good = within(gaps, self._deltas(state))
        is_nearest = jnp.where(is_good.any(), is_good, gaps == gaps.min())
        is_candidate = is_nearest & self.form.eligible(state.form)
        index = ties.argmax(jnp.where(is_candidate, state.moments.mean, -jnp.inf), state.priority)
        return Choice(index, gaps[index])

    def laws(self, state: RankingState) -> list[Law]:
        return self.bands.laws(state.bands)

    def proof(
        self,
        state: RankingState,
        choice: Choice,
        *,
        setting: Setting,
        risk: float,
        assumptions: str,
    ) -> RankingProof:
        proof = self.bands.proof(state.bands, setting, assumptions)
        form = self.form.evidence(state.form, state.outputs, proof.laws[0])
        gaps_of_run = self._gaps_of_run(state, choice, risk) if self.best.top == 1 else None
        return RankingProof.extending(proof, form, gaps_of_run)

    def _gaps_of_run(self, state: RankingState, choice: Choice, risk: float) -> GapsOfRun:
        if self.best.is_unconstrained:
            gaps = np.asarray(self.form.gaps(state.form))
        else:
            # The form's own gaps know nothing of constraints or a control.
            is_chosen = np.arange(state.k) == np.ravel(choice.alternative)[0]
            gaps = np.where(is_chosen, choice.value, np.inf)
        if not isinstance(self.best.delta, Relative):
            return GapsOfRun(gaps, risk)
        lower = np.asarray(state.bands.lower[:, 0])
        upper = np.asarray(state.bands.upper[:, 0])
        return GapsOfRun(gaps, risk, size_limits=(lower, upper))
