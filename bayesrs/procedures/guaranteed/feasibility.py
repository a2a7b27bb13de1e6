"""What a run's bands show of the constraints, and what to sample in order to settle them.

See "Constraints" and "What is sampled" in `docs/proofs.md`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesrs.criteria.limits import FEASIBLE, RIVAL, Limits
from bayesrs.data.moments import Moments
from bayesrs.evidence.risk import Verdicts
from bayesrs.numerics.arrays import AnyArray
from bayesrs.procedures.guaranteed.bands import BandState, replications_to_narrow
from bayesrs.procedures.guaranteed.form import Standings


class Feasibility(NamedTuple):
    """The constraints, with the moments of their responses and what is proved of them."""

    limits: Limits
    moments: Moments
    verdicts: Verdicts

    @classmethod
    def of(cls, limits: Limits, state: BandState) -> "Feasibility":
        constrained = np.s_[:, 1:]
        verdicts = Verdicts.of(state.lower[constrained], state.upper[constrained], limits)
        return cls(limits, state.moments.at(constrained), verdicts)

    @property
    def candidates(self) -> AnyArray:
        """A mask of the possible leaders: the selectable, and the rivals that seem feasible."""
        seems_feasible = self.limits.met(self.moments.mean, FEASIBLE)
        return self.verdicts.selectable | (self.verdicts.rival & seems_feasible)

    def candidates_first(self, scores: Array) -> Array:
        """Return the scores with all but the `candidates` ranked last, by worst slack in sds."""
        slack = self.limits.slack(self.moments.mean, FEASIBLE)
        worst_slack = (slack / (jnp.sqrt(self.moments.variance) + 1e-150)).min(axis=1)
        below_every_mean = -1e160 * (1 - jnp.clip(worst_slack, -1e100, 0))
        return jnp.where(self.candidates, scores, below_every_mean)

    def request(
        self,
        standings: Standings,
        *,
        is_open: AnyArray,
        to_compare: Callable[[AnyArray], Array],
        batch: Array,
    ) -> Array:
        """Return replications that settle the leaders' feasibility and the open rivals.

        Each rival is either compared with the leaders or ruled out, whichever seems quicker.

        Args:
            standings: The leaders, their rivals, and the objective's outputs.
            is_open: A mask of the rivals that the leaders have not cleared.
            to_compare: A function from a mask of rivals to the replications that compare them.
            batch: The replications between looks, or zero for "auto".
        """
        has_leaders = self.candidates.sum() >= standings.leaders.size
        to_rule_out = self._is_quicker_to_rule_out(standings)
        is_leader = jnp.isin(jnp.arange(is_open.size), standings.leaders)
        is_unproved_leader = is_leader & ~self.verdicts.selectable
        is_too_wide = jnp.where(
            has_leaders, (is_open & to_rule_out) | is_unproved_leader, self.verdicts.undecided
        )
        for_limits = replications_to_narrow(is_too_wide, standings.moments.n, batch)
        has_comparison = has_leaders & (is_open & ~to_rule_out).any()
        for_comparisons = to_compare(standings.rivals & ~to_rule_out) * has_comparison
        return jnp.maximum(for_limits, for_comparisons)

    def _is_quicker_to_rule_out(self, standings: Standings) -> Array:
        """Return a mask of the rivals that would take fewer replications to rule out than to clear.

        Either takes replications in proportion to a variance over the square of a distance.
        """
        shortfall = -self.limits.slack(self.moments.mean, RIVAL)
        by_constraint = jnp.where(shortfall > 0, self.moments.variance / shortfall**2, jnp.inf)
        to_rule_out = by_constraint.min(axis=1)

        objective = standings.moments
        leader = standings.leaders[-1]
        lead = objective.mean[leader] - objective.mean + standings.delta
        variance = objective.variance + objective.variance[leader]
        to_clear = jnp.where(lead > 0, variance / lead**2, jnp.inf)
        is_surely_no_better = (variance == 0) & (objective.mean <= objective.mean[leader])
        return (to_rule_out < to_clear) & ~is_surely_no_better
