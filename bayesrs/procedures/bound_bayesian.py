"""The Bayesian procedure as it runs: update, ask the stopping rule, ask the allocation rule."""

import dataclasses
import enum
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.delta import FixedDelta
from bayesrs.models.belief import Belief
from bayesrs.models.bound import Counted, Inference
from bayesrs.models.probability import certified
from bayesrs.models.rare_events import Majority
from bayesrs.models.scenarios import of_designs
from bayesrs.models.watch import Watched, Watcher
from bayesrs.numerics import ties
from bayesrs.procedures.allocation.rule import counts_from
from bayesrs.procedures.bayesian_base import BayesianProcedure
from bayesrs.procedures.entries import Entries
from bayesrs.procedures.protocol import Choice
from bayesrs.procedures.situation import Situation
from bayesrs.procedures.stopping.rule import verdict_of

_AUTO_DIVISOR = 32
# A look that estimates the PGS by Monte Carlo is costly, so its batch adds at least this share.
_GROWTH_FOR_DRAWS = 0.02


class _Rule(enum.IntEnum):
    """Which rule a situation is for. The two get different random numbers."""

    STOPPING = 0
    ALLOCATION = 1


class _Inferred(NamedTuple):
    """The model's inference, with the criterion that is ready for its draws."""

    inference: Inference
    criterion: BoundCriterion


class BayesianState(NamedTuple):
    """What a Bayesian run keeps between its steps.

    Attributes:
        statistics: The model's summary of the replications so far.
        majority: For each alternative, how far its outputs are mostly one value.
        look: How many looks have been taken.
        key: The run's random key.
        priority: The run's random order of preference among ties.
        inferred: The last look's inference, if the model is costly.
        watched: What the outputs have shown, if the stopping rule watches them for rare events.
        wanted: The replications that such a rule wants before it lets the run stop.
        is_cut: At the end, whether the run is unfinished.
    """

    statistics: Counted
    majority: Majority
    look: Array
    key: Array
    priority: Array
    inferred: _Inferred | None
    watched: Watched | None = None
    wanted: Array | None = None
    is_cut: Array | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class BoundBayesian(BayesianProcedure[BayesianState]):
    """`Bayesian` bound to one problem, with steps that are compiled.

    Attributes:
        response_shape: The shape of one replication's values; () for a single number.
        counts_draws: Whether the PGS is counted on draws, as for several objectives or a tail.
        watcher: What watches the outputs for rare events, if the stopping rule wants that.
    """

    response_shape: tuple[int, ...]
    counts_draws: bool
    watcher: Watcher | None
    forgets_looks: bool = False

    traced = ("n0", "batch")
    _host_only = ("round_cost", "budget_terms")

    @property
    def separable(self) -> bool:  # type: ignore[override]
        return self.prior.separable

    # The steps, which are traced in JAX.

    def start(self, k: int, key: Array) -> BayesianState:
        statistics = self.prior.empty(k, self.allocation.most_subsets(k))
        inferred = None
        if self.prior.is_costly:
            inferred = jax.tree.map(jnp.zeros_like, jax.eval_shape(self._infer, statistics))
        state = BayesianState(
            statistics=statistics,
            majority=Majority.empty((k, *self.response_shape)),
            look=jnp.int64(0),
            key=key,
            priority=ties.random_priority(k, key),
            inferred=inferred,
        )
        if self.watcher is None:
            return state
        return state._replace(watched=self.watcher.start(k), wanted=jnp.zeros(k, jnp.int64))

    def absorb(self, state: BayesianState, values: Array, sampled: Array) -> BayesianState:
        is_new = sampled[:, None] if self.response_shape else sampled
        return state._replace(
            statistics=self.prior.absorb(state.statistics, values, sampled),
            majority=state.majority.add(values, is_new),
            watched=None if state.watched is None else state.watched.add(values, sampled),
        )

    def absorb_each(self, state: BayesianState, entries: Entries) -> BayesianState:
        if state.watched is None:
            statistics, majority = entries.added_to(state.statistics, state.majority)
            return state._replace(statistics=statistics, majority=majority)
        statistics, majority, outputs = entries.added_to(
            state.statistics, state.majority, state.watched.outputs
        )
        return state._replace(statistics=statistics, majority=majority, watched=Watched(outputs))

    def review(self, state: BayesianState) -> tuple[BayesianState, Array]:
        has_started = ~self._replications_due(state).any()
        state = state._replace(look=state.look + has_started)
        if self.prior.is_costly:
            state = state._replace(inferred=self._infer(state.statistics))
        is_finished = lax.cond(
            has_started,
            lambda: verdict_of(self.stopping, self._situation(state, _Rule.STOPPING)),
            lambda: np.False_,
        )
        if self.watcher is None:
            return state, is_finished
        nothing = jnp.zeros_like(state.statistics.n)
        wanted = lax.cond(is_finished, lambda: self._still_wanted(state), lambda: nothing)
        return state._replace(wanted=wanted), is_finished & ~wanted.any()

    def request(self, state: BayesianState, room: Array) -> Array:
        due = self._replications_due(state)
        if state.wanted is not None:
            due = jnp.maximum(due, state.wanted)
        situation = self._situation(state, _Rule.ALLOCATION)
        situation = situation._replace(batch=jnp.minimum(situation.batch, room))
        has_large_batches = self.batch is None or self.counts_draws
        rule = self.allocation.at_once() if has_large_batches else self.allocation
        if self.prior.takes_partial_rounds:
            # The alternatives that the rule picks join any rounds that are due, to stay paired.
            counts = counts_from(rule, situation)
            return jnp.where(due.any(), due.max() * (due + counts > 0), counts)
        if self.prior.paired:
            due = jnp.full_like(due, due.max())
        return lax.cond(
            due.any(),
            lambda: due.astype(float),
            lambda: counts_from(rule, situation).astype(float),
        )

    def cut_short(self, state: BayesianState, is_cut: Array) -> BayesianState:
        return state._replace(is_cut=is_cut)

    def choose(self, state: BayesianState) -> Choice:
        return self.stopping.choose(self._situation(state, _Rule.STOPPING))

    def last_belief(self, state: BayesianState) -> Belief | None:
        return None if state.inferred is None else state.inferred.inference.posterior

    def posterior_pgs(self, state: BayesianState, choice: Choice) -> ArrayLike:
        if self.quantity == "pgs" and not self.response_shape:
            return choice.value
        situation = self._situation(state, _Rule.STOPPING)
        event = situation.current_criterion.good_event(jnp.ravel(choice.alternative))
        return certified(situation.posterior, event, self.confidence)

    def _replications_due(self, state: BayesianState) -> Array:
        """Return what must be run before the rules are asked."""
        first_stage = jnp.maximum(self.n0 - state.statistics.n, 0)
        if self.prior.knows_spread:
            return first_stage
        rare = self.prior.replications_due(state.statistics, state.majority.lead, self.criterion)
        if self.response_shape:
            rare = rare.max(axis=1)
        return jnp.where(first_stage.any(), first_stage, rare)

    def _still_wanted(self, state: BayesianState) -> Array:
        """Return what the stopping rule wants run, although the PGS is high enough."""
        assert self.watcher is not None
        assert state.watched is not None
        situation = self._situation(state, _Rule.STOPPING)
        watch = self.watcher.watch(state.watched)
        by_design = self.stopping.still_wanted(situation._replace(watch=watch))
        return by_design.repeat(state.statistics.n.size // by_design.size)

    def _batch_after(self, n: Array) -> Array:
        """Return the size of the next batch, given the replications so far.

        A look costs O(k), so "auto" grows the batch to keep the cost per replication from growing
        with k.
        """
        batch: ArrayLike
        if self.batch is not None:
            batch = self.batch
        else:
            batch = jnp.maximum(jnp.sqrt(n.size * n.sum()) // _AUTO_DIVISOR, 1)
        least = _GROWTH_FOR_DRAWS * n.sum() if self.counts_draws else 0
        return jnp.maximum(batch, least).astype(jnp.int64)

    def _infer(self, statistics: Counted) -> _Inferred:
        inference = self.prior.infer(statistics)
        belief = of_designs(inference.posterior, self.across)
        return _Inferred(inference, self.criterion.for_belief(belief))

    def _situation(self, state: BayesianState, rule: _Rule) -> Situation:
        """Return what a rule is shown at this look.

        The stopping rule sees designs, and the allocation rule each design in each scenario.
        """
        inference, criterion = state.inferred or self._infer(state.statistics)
        n = jnp.asarray(state.statistics.n)
        of_cells = Situation(
            **inference._asdict(),
            n=n,
            # A relative δ is replaced below, and rules read several only through the criterion.
            delta=cast(FixedDelta, self.delta),
            confidence=self.confidence,
            batch=self._batch_after(n),
            look=state.look,
            key=jax.random.fold_in(state.key, 2 * state.look + rule.value),
            priority=state.priority,
            cost=1.0 if self.costs is None else self.costs,
            places=jnp.arange(criterion.top),
            criterion=criterion,
            careful=False if state.is_cut is None else state.is_cut,
        )
        for_allocation, for_stopping = self._for_the_rules(of_cells)
        return for_allocation if rule is _Rule.ALLOCATION else for_stopping
