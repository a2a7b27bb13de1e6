"""The envelope procedure."""

import dataclasses
import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bayesrs import _checks, _fields
from bayesrs.numerics.arrays import AnyArray
from bayesrs.procedures.classical.bound import BoundSequential
from bayesrs.procedures.classical.crossing import envelope_eta
from bayesrs.procedures.classical.guarantees import PGS
from bayesrs.procedures.classical.settings import OptionalVariances
from bayesrs.procedures.classical.state import State, rounded_up
from bayesrs.procedures.setting import Setting

# A band counts as reaching the top if it would with this share more width.
_NEARLY = 0.1


@dataclasses.dataclass(frozen=True)
class Envelope(OptionalVariances):
    """Ma and Henderson's (2017) procedure samples until confidence bands part. It proves PGS.

    The band of alternative i is x̄_i ± η σ_i/√n_i, where η is `envelope_eta`. The run stops when no
    rival's upper limit is more than δ above the lower limit of the best mean.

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

    proved = PGS

    def __post_init__(self) -> None:
        super().__post_init__()
        n0 = self._checked_n0()
        self._set(horizon=_checks.whole("horizon", self.horizon, n0 + 1))
        if self.updated and (self.variance is not None or n0 < 4):
            raise ValueError("updated=True needs unknown variances, and n0 of at least 4")

    def _bound_to(self, setting: Setting) -> "BoundEnvelope":
        n0 = self._checked_n0()
        if self.variance is None:
            variance = None
            eta = envelope_eta(setting.k, self.horizon, self.confidence, n0, self.updated)
            # Within this budget no alternative can pass the horizon.
            least_cost = 1 if setting.costs is None else float(setting.costs.min())
            largest_budget = (self.horizon + (setting.k - 1) * n0) * least_cost
        else:
            variance = self.variances_in(setting)
            eta = self._eta_if_known(setting.k, variance.max())
            largest_budget = None
        return BoundEnvelope(
            settings=self,
            delta=self.delta,
            n0=n0,
            largest_budget=largest_budget,
            eta=eta,
            variance=variance,
            updates_variances=self.updated,
            samples_by_gap=self.sampling == "gap",
        )

    def _eta_if_known(self, k: int, largest_variance: float) -> float:
        """Return η for bands that hold up to N = ⌈(2η max σ/δ)²⌉, which itself grows with η."""
        horizon = self._checked_n0()
        while True:
            eta = envelope_eta(k, horizon, self.confidence)
            needed = math.ceil(largest_variance * (2 * eta / self.delta) ** 2)
            if needed <= horizon:
                return eta
            horizon = needed


class _Bands(NamedTuple):
    """The confidence bands at one look.

    Attributes:
        half_width: The half-width of each alternative's band.
        best: The alternative with the best mean.
        rival: The other alternative whose band reaches highest.
        overlap: How far the rival's upper limit is above the best's lower limit.
    """

    half_width: Array
    best: Array
    rival: Array
    overlap: Array


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BoundEnvelope(BoundSequential[Array]):
    """`State.extra` holds the bands' variances, which are negative until they are estimated."""

    eta: float
    variance: AnyArray | None
    updates_variances: bool
    samples_by_gap: bool

    def _start_extra(self, k: int, key: Array) -> Array:
        return jnp.full(k, -1.0) if self.variance is None else jnp.asarray(self.variance)

    def _bands(self, state: State[Array]) -> _Bands:
        half_width = self.eta * jnp.sqrt(state.extra / state.n)
        best = state.best_of(state.mean)
        upper = state.mean - state.mean[best] + half_width
        rivals_upper = upper.at[best].set(-jnp.inf)
        return _Bands(
            half_width=half_width,
            best=best,
            rival=state.best_of(rivals_upper),
            overlap=rivals_upper.max() + half_width[best],
        )

    def _look(self, state: State[Array]) -> tuple[State[Array], Array]:
        if self.updates_variances:
            # `envelope_eta` is for variances that are shrunk by this factor.
            variance = state.variance * (state.n - 3) / (state.n - 1)
        else:
            variance = jnp.where(state.extra < 0, state.variance, state.extra)
        state = state._replace(extra=variance)
        return state, self._bands(state).overlap <= self.delta * (1 + 1e-12)

    def _next_batch(self, state: State[Array]) -> Array:
        bands = self._bands(state)
        # At this size every band is at most δ wide.
        most_needed = rounded_up(state.extra.max() * (2 * self.eta / self.delta) ** 2)
        wanted = (state.only(bands.best) | state.only(bands.rival)) & (state.n < most_needed)
        if self.samples_by_gap:
            faster = state.only(_narrows_overlap_faster(state, bands))
            wanted = jnp.where((faster & wanted).any(), faster, wanted)
        return wanted.astype(jnp.int64)


def _narrows_overlap_faster(state: State[Array], bands: _Bands) -> Array:
    """Return the best or its rival, whichever side closes the overlap in fewer replications.

    A band narrows at the rate half-width/2n, and all rivals that reach the top must come down.
    """
    half_width, best, rival, overlap = bands
    generous_upper = state.mean - state.mean[best] + (1 + _NEARLY) * half_width
    reaches_top = generous_upper >= overlap - half_width[best]
    must_come_down = (reaches_top | state.only(rival)) & ~state.only(best)
    effort = state.n / half_width
    rivals_effort = jnp.where(must_come_down, effort, 0.0).sum()
    return jnp.where(effort[best] < rivals_effort, best, rival)
