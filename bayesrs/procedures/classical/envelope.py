"""The envelope procedure."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from bayesrs import _checks, _fields
from bayesrs.numerics import ties
from bayesrs.procedures.classical.base import State, at_least
from bayesrs.procedures.classical.crossing import envelope_eta
from bayesrs.procedures.classical.sequential import KnownOrNot
from bayesrs.procedures.setting import Setting

# A band counts as reaching the top if it would with this share more width.
_NEARLY = 0.1


@dataclasses.dataclass(frozen=True)
class Envelope(KnownOrNot):
    """Ma and Henderson (2017): sample until confidence bands part. Proves PGS.

    Args:
        n0: As for `KN`, and likewise `variance`.
        horizon: With unknown variances, the number of replications for which the bands hold, and
            so the run's budget beyond the first stage. The proof needs it fixed in advance.
        sampling: "top-two" samples the best mean and its strongest rival together. "gap" samples
            whichever of the two narrows the overlap of all bands the faster, and takes fewer
            replications when there are many alternatives.
        updated: Whether to keep estimated variances up to date, which lets n0 be smaller. It must
            be at least 4.
    """

    horizon: int = 1_000_000
    sampling: str = _fields.one_of("top-two", "gap")
    updated: bool = _fields.checked(_checks.flag, False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(horizon=_checks.whole("horizon", self.horizon, self.n0 + 1))
        if self.updated and (self.variance is not None or self.n0 < 4):
            raise ValueError("updated=True needs unknown variances, and n0 of at least 4")

    def _constants(self, setting: Setting) -> dict[str, Any]:
        cheapest = {"cheapest": 1 if setting.costs is None else float(setting.costs.min())}
        if self.variance is None:
            eta = envelope_eta(setting.k, self.horizon, self.confidence, self.n0, self.updated)
            return cheapest | {"eta": eta}
        # The bands must hold up to N = ⌈(2η max σ/δ)²⌉, which itself grows with η.
        horizon, needed = 0, self.n0
        while needed > horizon:
            horizon, eta = needed, envelope_eta(setting.k, needed, self.confidence)
            needed = math.ceil(self.variance.max() * (2 * eta / self.delta) ** 2)
        return cheapest | {"eta": eta}

    def limit(self, k: int, budget: float | None) -> float | None:
        most = (self.horizon + (k - 1) * self.n0) * self.cheapest
        return budget if self.variance is not None else min(most, budget or most)

    def _own_start(self, k: int, key: Array) -> Array:
        """The variances; negative until the first stage has given them."""
        return jnp.full(k, -1.0) if self.variance is None else jnp.asarray(self.variance)

    def _pair(self, state: State) -> tuple[Array, Array, Array]:
        """The best-looking alternative, its strongest rival, and the overlap of their bands."""
        mean, width = state.moments.mean, self.eta * jnp.sqrt(state.own / state.moments.n)
        best = ties.argmax(mean, state.priority)
        upper = (mean - mean[best] + width).at[best].set(-jnp.inf)
        return best, ties.argmax(upper, state.priority), upper.max() + width[best]

    def _look(self, state: State) -> tuple[State, Array]:
        n, variance = state.moments.n, state.moments.variance
        own = variance * (n - 3) / (n - 1) if self.updated else variance
        state = state._replace(own=jnp.where((state.own < 0) | self.updated, own, state.own))
        return state, self._pair(state)[2] <= self.delta * (1 + 1e-12)

    def _next(self, state: State) -> Array:
        (best, rival, overlap), n = self._pair(state), state.moments.n
        index = jnp.arange(n.size)
        most = at_least(state.own.max() * (2 * self.eta / self.delta) ** 2)
        wanted = ((index == best) | (index == rival)) & (n < most)
        if self.sampling == "gap":
            # A band narrows at the rate width/2n, and all that reach the top must come down.
            mean, width = state.moments.mean, self.eta * jnp.sqrt(state.own / n)
            reaches = mean - mean[best] + (1 + _NEARLY) * width >= overlap - width[best]
            effort = n / width
            of_rivals = jnp.where((reaches | (index == rival)) & (index != best), effort, 0.0).sum()
            one = index == jnp.where(effort[best] < of_rivals, best, rival)
            wanted = jnp.where((one & wanted).any(), one, wanted)
        return wanted.astype(jnp.int64)
