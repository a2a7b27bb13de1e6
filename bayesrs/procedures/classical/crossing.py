"""The envelope constant, from the chance that a standardised random walk crosses a boundary.

With Z_i standard normal, H(η) = P(max_{n≤N} (Z_1 + … + Z_n)/√n ≤ η), and N is the horizon. The
cumulative hazard of crossing is −log H.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre
from scipy.special import ndtr, ndtri, stdtr

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats
from bayesrs.procedures.classical.arguments import checked_risk, first_stage_df
from bayesrs.procedures.classical.solving import WEIGHTS, chi_nodes, solve

_LONGEST_HORIZON = 10**12
# Up to this n every sum is checked. After it, n grows by this fraction of itself at a step.
_EXACT_STEPS = 64
_STEPS_PER_KERNEL = 16
# The density is carried between this value and the boundary.
_LOWEST_VALUE = -6
_TABULATED_ETAS = np.arange(0, 9.1, 0.75)
# A walk that is checked at unit steps overshoots by −ζ(½)/√(2π) (Siegmund 1985).
_OVERSHOOT = 0.5826
_MARGIN_FOR_UPDATES = 1.12

_Boundary = Callable[[float], float]


class _Stretch(NamedTuple):
    """A stretch of the walk, made of equal steps in log n that share one transition kernel.

    Attributes:
        steps: How many steps it has.
        log_step: The length of each.
        limit: The boundary during the stretch.
        log_n: The value of log n at its end.
    """

    steps: int
    log_step: float
    limit: float
    log_n: float


class _Hazard(NamedTuple):
    """The cumulative hazard of crossing, at increasing values of log n."""

    log_n: Floats
    cumulative: Floats

    def at(self, horizon: int) -> float:
        return float(np.interp(math.log(horizon), self.log_n, self.cumulative))


def _stretches(boundary: _Boundary, first: int, last: int) -> Iterator[_Stretch]:
    """Yield the stretches that take the walk from its `first` checked sum to its `last`."""
    log_n = -math.inf
    for n in range(first, max(first, _EXACT_STEPS) + 1):
        if log_n >= math.log(last):
            return
        yield _Stretch(steps=1, log_step=math.log(n) - log_n, limit=boundary(n), log_n=math.log(n))
        log_n = math.log(n)

    log_step = 1 / _EXACT_STEPS
    length = _STEPS_PER_KERNEL * log_step
    while log_n < math.log(last):
        log_middle = log_n + length / 2
        # Checking less often misses crossings, so the boundary is lowered by the difference of the
        # two overshoots. One true step there has the length 1/n.
        true_step = math.exp(-log_middle)
        correction = _OVERSHOOT * (math.sqrt(true_step) - math.sqrt(log_step))
        limit = boundary(math.exp(log_middle)) + correction
        log_n += length
        yield _Stretch(steps=_STEPS_PER_KERNEL, log_step=log_step, limit=limit, log_n=log_n)


def _hazard(boundary: _Boundary, first: int = 1, last: int = _LONGEST_HORIZON) -> _Hazard:
    """Return the hazard when each sum from the `first` on is checked against `boundary(n)`.

    The law of the standardised sum, given no crossing so far, is carried forward as masses at
    Gauss–Legendre nodes. A step of s in log n multiplies the sum by exp(−s/2) and adds noise.
    """
    nodes, weights = legendre.leggauss(100 + int(14 * boundary(_LONGEST_HORIZON)))
    values = np.zeros(1)
    masses = np.ones(1)
    total = 0.0
    log_ns = []
    totals = []
    for stretch in _stretches(boundary, first, last):
        correlation = math.exp(-stretch.log_step / 2)
        sd = math.sqrt(-math.expm1(-stretch.log_step))
        span = stretch.limit - _LOWEST_VALUE
        next_values = _LOWEST_VALUE + span * (nodes + 1) / 2
        widths = span * weights
        for step in range(stretch.steps):
            # From a stretch's second step on, the values stay the same, and so does the kernel.
            if step < 2:
                kernel = np.exp(-0.5 * ((next_values[:, None] - correlation * values) / sd) ** 2)
                crossing = ndtr((correlation * values - stretch.limit) / sd)
            total -= math.log1p(-masses @ crossing)
            values = next_values
            masses = widths * (kernel @ masses)
            masses /= masses.sum()
        log_ns.append(stretch.log_n)
        totals.append(total)
    return _Hazard(np.array(log_ns), np.array(totals))


@functools.cache
def _hazard_at_constant(eta: float) -> _Hazard:
    return _hazard(lambda n: eta)


def _crossing_probability(horizon: int) -> Callable[[Floats], Floats]:
    """Return 1 − H as a function of η, interpolated between the tabulated values."""
    hazards = [_hazard_at_constant(eta).at(horizon) for eta in _TABULATED_ETAS]
    # The hazard falls about as exp(−η²/2) does, and what remains is smooth.
    remainder = scipy.interpolate.CubicSpline(
        _TABULATED_ETAS, np.log(hazards) + _TABULATED_ETAS**2 / 2
    )

    def crossing_probability(eta: Floats) -> Floats:
        log_hazard = remainder(np.minimum(eta, _TABULATED_ETAS[-1])) - eta**2 / 2
        return -np.expm1(-np.exp(log_hazard))

    return crossing_probability


def _crossing_with_updates(eta: float, n0: int, horizon: int) -> float:
    """Return P(some t statistic, from the n0-th on, exceeds η√((n − 3)/(n − 1))).

    Each is put on a normal scale and taken to move as a standardised sum does. By simulation that
    is up to 8% too low, for n0 from 4 to 200 and risks from 0.2 to 1e-9, so a margin is added.
    """

    def boundary(n: float) -> float:
        tail = stdtr(n - 1, -eta * math.sqrt((n - 3) / (n - 1)))
        return -ndtri(max(tail, 1e-20))

    hazard = _hazard(boundary, first=n0, last=horizon).at(horizon)
    return -_MARGIN_FOR_UPDATES * math.expm1(-hazard)


@functools.cache
def envelope_eta(
    k: int, horizon: int, confidence: float, n0: int | None = None, updated: bool = False
) -> float:
    """Return the η with H(η) = confidence^(1/k), to about 0.005.

    H(η) is the chance that (Z_1 + … + Z_n)/√n ≤ η for every n up to the `horizon`, where the Z's
    are standard normal. With variances estimated from `n0` values, E H(ηU) takes the place of H(η),
    with U as in `dunnett_t`. If they are `updated` from then on, η is for the bands
    η s √((n − 3)/(n(n − 1))).
    """
    log_confidence = math.log1p(-checked_risk(k, confidence))
    risk_of_each = -math.expm1(log_confidence / k)
    if _checks.whole("horizon", horizon, 1) > _LONGEST_HORIZON:
        raise ValueError(
            f"the envelope's horizon must be at most 1e12, got {horizon:.3g}; raise delta"
        )
    if updated:
        first = _checks.whole("with updated variances, n0", n0, 4)

        def log_failure(eta: float) -> float:
            return math.log(_crossing_with_updates(eta, first, horizon))

        return solve(log_failure, math.log(risk_of_each))
    crossing_probability = _crossing_probability(horizon)
    chi = chi_nodes(math.inf if n0 is None else first_stage_df(n0))
    return solve(lambda eta: float(crossing_probability(eta * chi) @ WEIGHTS), risk_of_each)
