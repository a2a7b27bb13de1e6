"""Proving any criterion's comparisons, from limits that hold for all the means at once."""

import dataclasses
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from bayesrs.criteria.best import Best
from bayesrs.criteria.bound import BoundCriterion
from bayesrs.criteria.comparisons import NOTHING, Comparisons
from bayesrs.data.scenarios import Across
from bayesrs.evidence.risk import level_for
from bayesrs.evidence.simultaneous import Simultaneous
from bayesrs.models.scenarios import of_designs
from bayesrs.numerics import ties
from bayesrs.numerics.pytree import Pytree
from bayesrs.procedures.guaranteed.bands import Bands, BandState, narrowing
from bayesrs.procedures.guaranteed.form import Care
from bayesrs.procedures.protocol import Choice, choice_of
from bayesrs.procedures.setting import Setting


class _State(NamedTuple):
    bands: BandState
    priority: Array
    chosen: Array


@dataclasses.dataclass(frozen=True)
class ByComparisons(Pytree):
    """Whichever comparisons the data lead to, they can be wrong only if some limit is."""

    criterion: BoundCriterion
    bands: Bands
    across: Across | None
    cost: Any
    n0: int
    batch: int

    traced = ("n0", "batch")
    separable = pairs_rounds = False

    @classmethod
    def of(
        cls,
        criterion: BoundCriterion,
        setting: Setting,
        risk: float,
        bounds: Any,
        care: Care,
        *sizes: int,
    ) -> Self:
        levels = level_for(criterion, setting, risk).repeat(len(bounds))
        bands = Bands.of(levels, bounds, setting, care.guarded)
        return cls(criterion, bands, setting.across, setting.unit_costs, *sizes)

    def start(self, k: int, key: Array) -> _State:
        priority = ties.random_priority(k // (self.across.count if self.across else 1), key)
        return _State(self.bands.start(k), priority, jnp.arange(self.criterion.top))

    def absorb(self, state: _State, values: Array, sampled: Array) -> _State:
        return state._replace(bands=self.bands.absorb(state.bands, values, sampled))

    def _owed(self, state: BandState) -> Array:
        first = jnp.maximum(self.n0 - state.moments.n[:, 0], 0)
        return jnp.where(first.any(), first, self.bands.unsettled(state).max(axis=1))

    def _shown(self, state: _State, chosen: Array) -> tuple[Comparisons, Array, Array]:
        """The claims of a selection, and the designs' limits that they are judged by."""
        lower, upper, across = state.bands.lower, state.bands.upper, self.across
        if across is not None:
            lower, upper = across.values(lower), across.values(upper)
        belief = of_designs(self.bands.estimates(state.bands), across)
        return self.criterion.comparisons_to_prove(chosen, belief, lower, upper), lower, upper

    def _is_proved(self, state: _State, chosen: Array) -> Array:
        claims, lower, upper = self._shown(state, chosen)
        return claims.hold_between(lower, upper).any(axis=1).all()

    def _candidate(self, state: _State, careful: Any = False) -> Array:
        belief = of_designs(self.bands.estimates(state.bands), self.across)
        chosen = self.criterion.selection(belief, state.priority, careful=careful)
        if not isinstance(self.criterion, Best) or self.criterion.control is None:
            return chosen
        today = jnp.reshape(self.criterion.control, 1)
        return jnp.where(self._is_proved(state, today), today, chosen)

    def review(self, state: _State) -> tuple[_State, Array]:
        too_early = self._owed(state.bands).any()
        state = state._replace(bands=self.bands.review(state.bands, too_early))
        state = state._replace(chosen=self._candidate(state))
        proved = ~too_early & self._is_proved(state, state.chosen)
        return state, proved & self.bands.within_bounds(state.bands)

    def request(self, state: _State) -> Array:
        """In each open row, the less well known side of the claim that is nearest to proof."""
        (claims, lower, upper), own = self._shown(state, state.chosen), state.bands
        is_open, cells = ~claims.hold_between(lower, upper).any(axis=1), self.bands.estimates(own)
        belief, n = of_designs(cells, self.across), own.moments.n
        widths = jnp.minimum(own.upper - own.lower, 1e150)
        places = jnp.broadcast_to(jnp.arange(len(n))[:, None], n.shape)
        if self.across is not None:
            gains = self.across.weighted(widths) / (n * jnp.reshape(self.cost, (-1, 1)))
            bottoms = jnp.maximum(own.lower, -1e150)
            places = self.across.deciding(state.chosen, cells.centres, bottoms, gains)
            is_worst = self.across.weights is None
            widths = jnp.take_along_axis(widths, places, 0) if is_worst else upper - lower
        (one, other), ends = claims.entries(widths), claims.entries(places, NOTHING)
        wider = jnp.where((one >= other) & (claims.first != NOTHING), *ends)
        # By the replications that it would take, or a claim that is just false could take them all.
        errors = sum(claims.entries(belief.scales)) * jnp.sqrt(n[wider, 0])
        nearness = claims.leads(belief.centres) / (errors + 1e-300)
        picks = jnp.take_along_axis(wider, nearness.argmax(axis=1, keepdims=True), 1)[:, 0]
        wanted, owed = jnp.zeros(len(n), bool).at[picks].max(is_open), self._owed(own)
        more = narrowing(wanted, n[:, 0], jnp.asarray(self.batch))
        return jnp.where(owed.any(), owed, more) * self.bands.within_bounds(own)

    def choose(self, state: _State) -> Choice:
        is_proved = self._is_proved(state, state.chosen)
        chosen = jnp.where(is_proved, state.chosen, self._candidate(state, ~is_proved))
        return choice_of(chosen, self.criterion.proved_gap(*self._shown(state, chosen)))

    def proof(self, state: _State, choice: Choice, risk: float, *shared: Any) -> Simultaneous:
        own = state.bands
        return Simultaneous(*shared, seen=(self.bands.levels[0], own.lower, own.upper))
