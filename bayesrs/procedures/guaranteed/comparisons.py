"""Proving any criterion's comparisons, from limits that hold for all the means at once."""

import dataclasses
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from bayesrs.criteria.comparisons import NOTHING, Comparisons
from bayesrs.criteria.criterion import Criterion
from bayesrs.evidence.independent import Independent
from bayesrs.evidence.law import Law
from bayesrs.evidence.risk import level_for_all
from bayesrs.models.responses.belief import estimated
from bayesrs.numerics import ties
from bayesrs.numerics.pytree import Pytree
from bayesrs.procedures.guaranteed.bands import Bands, BandState, narrowing
from bayesrs.procedures.protocol import Choice, Setting, choice_of


class _State(NamedTuple):
    bands: BandState
    priority: Array
    chosen: Array
    is_proved: Array


@dataclasses.dataclass(frozen=True)
class ByComparisons(Pytree):
    """Whichever comparisons the data lead to, they can be wrong only if some limit is."""

    criterion: Criterion
    bands: Bands
    n0: int
    batch: int

    traced = ("n0", "batch")
    separable = pairs_rounds = False

    @classmethod
    def of(
        cls, criterion: Criterion, setting: Setting, risk: float, bounds: Any, *sizes: int
    ) -> Self:
        levels = level_for_all(setting.k * len(bounds), risk).repeat(len(bounds))
        return cls(criterion, Bands.of(levels, bounds, setting.signs), *sizes)

    def start(self, k: int, key: Array) -> _State:
        priority = ties.random_priority(k, key)
        return _State(
            self.bands.start(k), priority, jnp.arange(self.criterion.top), jnp.bool_(False)
        )

    def absorb(self, state: _State, values: Array, sampled: Array) -> _State:
        return state._replace(bands=self.bands.absorb(state.bands, values, sampled))

    def _owed(self, state: BandState) -> Array:
        first = jnp.maximum(self.n0 - state.moments.n[:, 0], 0)
        return jnp.where(first.any(), first, self.bands.unsettled(state).max(axis=1))

    def _open(self, state: _State) -> tuple[Comparisons, Array]:
        claims = self.criterion._claims(state.chosen, estimated(state.bands.moments))
        return claims, ~claims._hold(state.bands.lower, state.bands.upper).any(axis=1)

    def review(self, state: _State) -> tuple[_State, Array]:
        too_early = self._owed(state.bands).any()
        chosen = self.criterion._candidate(estimated(state.bands.moments), state.priority)
        state = state._replace(bands=self.bands.review(state.bands, too_early), chosen=chosen)
        proved = ~too_early & ~self._open(state)[1].any() & self.bands.within_bounds(state.bands)
        return state._replace(is_proved=proved), proved

    def request(self, state: _State) -> Array:
        """In each open row, the less well known side of the claim that is nearest to proof."""
        (claims, is_open), own = self._open(state), state.bands
        one, other = claims._ends(jnp.minimum(own.upper - own.lower, 1e300))
        wider = jnp.where((one >= other) & (claims.first != NOTHING), claims.first, claims.second)
        # By the replications that it would take, or a claim that is just false could take them all.
        errors = sum(claims._ends(own.moments.stderr)) * jnp.sqrt(own.moments.n[wider, 0])
        nearness = claims._leads(own.moments.mean) / (errors + 1e-300)
        picks = jnp.take_along_axis(wider, nearness.argmax(axis=1, keepdims=True), 1)[:, 0]
        wanted = jnp.zeros(len(own.lower), bool).at[picks].max(is_open)
        owed = self._owed(own)
        more = narrowing(wanted, own.moments.n[:, 0], jnp.asarray(self.batch))
        return jnp.where(owed.any(), owed, more) * self.bands.within_bounds(own)

    def choose(self, state: _State) -> Choice:
        return choice_of(state.chosen, jnp.where(state.is_proved, self.criterion.delta, jnp.inf))

    def evidence(self, state: _State, choice: Choice, risk: float, law: Law) -> tuple[Any, Any]:
        """The `form` and the `known` of a `Proof`."""
        return Independent(state.bands.moments.column(0), law), None
