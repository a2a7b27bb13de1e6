"""Proving any criterion's comparisons, from limits that hold for all the means at once.

See "Any other criterion" in `docs/proofs.md`.
"""

import dataclasses
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import NOTHING, Comparisons
from bayesrs.data.scenarios import Across
from bayesrs.evidence.law import Law
from bayesrs.evidence.risk import level_for_claims
from bayesrs.evidence.simultaneous import LimitsOfRun, Simultaneous
from bayesrs.models.belief import Belief
from bayesrs.models.scenarios import of_designs
from bayesrs.numerics import ties
from bayesrs.numerics.arrays import AnyArray
from bayesrs.procedures.guaranteed.bands import Bands, BandState, replications_to_narrow
from bayesrs.procedures.guaranteed.prover import Prover, ProverOptions
from bayesrs.procedures.protocol import Choice, choice_of
from bayesrs.procedures.setting import Setting

# This stands in for an infinite limit or width, where ∞ would make a NaN.
_VAST = 1e150


class ComparisonsState(NamedTuple):
    """The state of `ByComparisons`.

    Attributes:
        bands: The outputs, and the limits on each alternative.
        priority: The order of preference among tied designs.
        chosen: The selection at the last look.
    """

    bands: BandState
    priority: Array
    chosen: AnyArray


@dataclasses.dataclass(frozen=True)
class ByComparisons(Prover[ComparisonsState]):
    """This prover samples until a claim in each of the criterion's rows holds within the bands.

    Whichever comparisons the data lead to, they can be wrong only if some limit is. Under
    scenarios the bands are on the *cells*, which are the pairs of a design and a scenario.

    Attributes:
        across: The way from the cells to the designs, if there are scenarios.
        cost: The relative cost of a replication: one for all alternatives, or one for each.
        batch: The replications between looks, or zero for "auto".
    """

    criterion: BoundCriterion
    bands: Bands
    across: Across | None
    cost: AnyArray | float
    n0: int
    batch: int

    traced = ("n0", "batch")

    @classmethod
    def of(cls, criterion: BoundCriterion, setting: Setting, options: ProverOptions) -> Self:
        level = level_for_claims(criterion, setting, options.risk)
        levels = [level] * len(setting.columns)
        return cls(
            criterion=criterion,
            bands=Bands.of(levels, setting, options),
            across=setting.across,
            cost=setting.unit_costs,
            n0=options.n0,
            batch=options.batch,
        )

    def start(self, k: int, key: Array) -> ComparisonsState:
        designs = k if self.across is None else k // self.across.count
        return ComparisonsState(
            bands=self.bands.start(k),
            priority=ties.random_priority(designs, key),
            chosen=jnp.arange(self.criterion.top),
        )

    def absorb(self, state: ComparisonsState, values: Array, sampled: Array) -> ComparisonsState:
        return state._replace(bands=self.bands.absorb(state.bands, values, sampled))

    def review(self, state: ComparisonsState) -> tuple[ComparisonsState, Array]:
        too_early = self._due(state).any()
        state = state._replace(bands=self.bands.review(state.bands, too_early))
        state = state._replace(chosen=self._candidate(state))
        is_proved = ~too_early & self._is_proved(state, state.chosen)
        return state, is_proved & self.bands.within_bounds(state.bands)

    def request(self, state: ComparisonsState) -> Array:
        """Each open row samples the less well known side of the claim that is nearest to proof."""
        claims = self._claims(state, state.chosen)
        lower, upper = self._design_limits(state)
        is_open = ~claims.hold_between(lower, upper).any(axis=1)
        wider_sides = self._wider_sides(state, claims)

        # Nearness is measured by the replications that a proof would take. Otherwise a claim that
        # is just false could take them all.
        n = state.bands.moments.n
        estimates = self._design_estimates(state)
        first_errors, second_errors = claims.entries(estimates.scales)
        sds = (first_errors + second_errors) * jnp.sqrt(n[wider_sides, 0])
        nearness = claims.leads(estimates.centres) / (sds + 1e-300)
        nearest = nearness.argmax(axis=1, keepdims=True)
        picks = jnp.take_along_axis(wider_sides, nearest, 1)[:, 0]

        is_picked = jnp.zeros(len(n), bool).at[picks].max(is_open)
        wanted = replications_to_narrow(is_picked, n[:, 0], jnp.asarray(self.batch))
        due = self._due(state)
        return jnp.where(due.any(), due, wanted) * self.bands.within_bounds(state.bands)

    def choose(self, state: ComparisonsState) -> Choice:
        is_proved = self._is_proved(state, state.chosen)
        chosen = jnp.where(is_proved, state.chosen, self._candidate(state, careful=~is_proved))
        lower, upper = self._design_limits(state)
        gap = self.criterion.proved_gap(self._claims(state, chosen), lower, upper)
        return choice_of(chosen, gap)

    def laws(self, state: ComparisonsState) -> list[Law]:
        return self.bands.laws(state.bands)

    def proof(
        self,
        state: ComparisonsState,
        choice: Choice,
        *,
        setting: Setting,
        risk: float,
        assumptions: str,
    ) -> Simultaneous:
        limits = LimitsOfRun(
            level=float(self.bands.levels[0]),
            lower=np.asarray(state.bands.lower),
            upper=np.asarray(state.bands.upper),
        )
        proof = self.bands.proof(state.bands, setting, assumptions)
        return dataclasses.replace(proof, limits_of_run=limits)

    def _due(self, state: ComparisonsState) -> Array:
        """Return the replications that must be run before anything is proved."""
        first_stage = jnp.maximum(self.n0 - state.bands.moments.n[:, 0], 0)
        for_rare_events = self.bands.due_for_rare_events(state.bands).max(axis=1)
        return jnp.where(first_stage.any(), first_stage, for_rare_events)

    def _design_estimates(self, state: ComparisonsState) -> Belief:
        return of_designs(self.bands.estimates(state.bands), self.across)

    def _design_limits(self, state: ComparisonsState) -> tuple[AnyArray, AnyArray]:
        bands = state.bands
        if self.across is None:
            return bands.lower, bands.upper
        return self.across.values(bands.lower), self.across.values(bands.upper)

    def _claims(self, state: ComparisonsState, chosen: AnyArray) -> Comparisons:
        """Return the claims that make this selection good."""
        lower, upper = self._design_limits(state)
        estimates = self._design_estimates(state)
        return self.criterion.comparisons_to_prove(chosen, estimates, lower, upper)

    def _is_proved(self, state: ComparisonsState, chosen: AnyArray) -> Array:
        lower, upper = self._design_limits(state)
        holds = self._claims(state, chosen).hold_between(lower, upper)
        return jnp.all(holds.any(axis=1))

    def _candidate(self, state: ComparisonsState, careful: Array | bool = False) -> AnyArray:
        """Return the criterion's selection, or a control as soon as that is proved good."""
        estimates = self._design_estimates(state)
        chosen = self.criterion.selection(estimates, state.priority, careful=careful)
        if not isinstance(self.criterion, Best) or self.criterion.control is None:
            return chosen
        control = jnp.reshape(self.criterion.control, 1)
        return jnp.where(self._is_proved(state, control), control, chosen)

    def _wider_sides(self, state: ComparisonsState, claims: Comparisons) -> Array:
        """Return for each claim the alternative to sample, on the side with the wider limits."""
        cells, widths = self._cells_and_widths(state)
        first_width, second_width = claims.entries(widths)
        first_cell, second_cell = claims.entries(cells, NOTHING)
        is_first_wider = (first_width >= second_width) & (claims.first != NOTHING)
        return jnp.where(is_first_wider, first_cell, second_cell)

    def _cells_and_widths(self, state: ComparisonsState) -> tuple[AnyArray, AnyArray]:
        """Return for each design and response the cell to sample, and the width of its limits."""
        bands = state.bands
        n = bands.moments.n
        widths = jnp.minimum(bands.upper - bands.lower, _VAST)
        if self.across is None:
            return jnp.broadcast_to(jnp.arange(len(n))[:, None], n.shape), widths
        gains_per_cost = self.across.weighted(widths) / (n * jnp.reshape(self.cost, (-1, 1)))
        centres = self.bands.estimates(bands).centres
        finite_lower = jnp.maximum(bands.lower, -_VAST)
        cells = self.across.deciding(state.chosen, centres, finite_lower, gains_per_cost)
        if self.across.weights is None:
            return cells, jnp.take_along_axis(widths, cells, 0)
        lower, upper = self._design_limits(state)
        return cells, upper - lower
