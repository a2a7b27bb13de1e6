"""Constraints in a run of `Guaranteed`: who may lead, and what to run."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from bayesrs.criteria.limits import FEASIBLE, RIVAL
from bayesrs.evidence.risk import Verdicts
from bayesrs.procedures.guaranteed.bands import Bands, BandState, narrowing
from bayesrs.procedures.guaranteed.form import Standings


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
