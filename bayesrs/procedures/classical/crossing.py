"""The envelope constant, from H(η) = P(max_{n≤N} (Z_1 + … + Z_n)/√n ≤ η)."""

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy
from numpy.polynomial import legendre
from scipy.special import ndtr, ndtri, stdtr

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats
from bayesrs.procedures.classical.constants import (
    WEIGHTS,
    checked_risk,
    chi_nodes,
    first_stage_df,
    solve,
)

LONGEST = 10**12
_EXACT_STEPS, _STEPS_PER_KERNEL = 64, 16
_LEVELS = np.arange(0, 9.1, 0.75)
# −ζ(½)/√(2π): how far a walk watched at unit steps overshoots (Siegmund 1985).
_OVERSHOOT = 0.5826
_MARGIN_FOR_UPDATES = 1.12


def _cumulative_hazard(
    boundary: Callable[[float], float], first: int = 1, last: int = LONGEST
) -> tuple[Floats, Floats]:
    """log N, and −log H there, by carrying the density of the standardised sum forward.

    The sums from the `first` on are watched, the n-th against `boundary(n)`. After the 64th, N
    grows by a 64th at a step. Looking less often misses crossings, and the boundary is lowered by
    the difference of the two overshoots to make up for it.
    """
    nodes, weights = legendre.leggauss(100 + int(14 * boundary(LONGEST)))
    places, masses = np.zeros(1), np.ones(1)
    log_n, total = -math.inf, 0.0
    path: list[tuple[float, float]] = []
    while log_n < math.log(last):
        exact = not path or first + len(path) <= _EXACT_STEPS
        count = 1 if exact else _STEPS_PER_KERNEL
        step = math.log(first + len(path)) - log_n if exact else 1 / _EXACT_STEPS
        true_step = math.exp(-log_n - count * step / 2) if not exact else 0.0
        eta = boundary(first + len(path) if exact else math.exp(log_n + count * step / 2))
        limit = eta if exact else eta + _OVERSHOOT * (math.sqrt(true_step) - math.sqrt(step))
        kept, sd = math.exp(-step / 2), math.sqrt(-math.expm1(-step))
        targets, widths = -6 + (limit + 6) * (nodes + 1) / 2, (limit + 6) * weights
        for number in range(count):
            if number < 2:
                kernel = np.exp(-0.5 * ((targets[:, None] - kept * places) / sd) ** 2)
                crossing = ndtr((kept * places - limit) / sd)
            total -= math.log1p(-masses @ crossing)
            places, masses = targets, widths * (kernel @ masses)
            masses /= masses.sum()
        log_n = math.log(first + len(path)) if exact else log_n + count * step
        path.append((log_n, total))
    return np.array(path)[:, 0], np.array(path)[:, 1]


@functools.cache
def _table() -> list[tuple[Floats, Floats]]:
    return [_cumulative_hazard(lambda _, eta=eta: eta) for eta in _LEVELS]  # type: ignore[misc]


def _crossing_probability(horizon: int) -> Callable[[Floats], Floats]:
    """1 − H as a function of η."""
    hazards = [np.interp(math.log(horizon), *row) for row in _table()]
    smooth = scipy.interpolate.CubicSpline(_LEVELS, np.log(hazards) + _LEVELS**2 / 2)
    return lambda eta: -np.expm1(-np.exp(smooth(np.minimum(eta, _LEVELS[-1])) - eta**2 / 2))


def _crossing_with_updates(eta: float, n0: int, horizon: int) -> float:
    """P(some t statistic, from the n0-th on, exceeds η√((n − 3)/(n − 1))).

    Each is put on a normal scale and taken to move as a standardised sum does. By simulation that
    is up to 8% too low, for n0 from 4 to 200 and risks from 0.2 to 1e-9, so a margin is added.
    """

    def boundary(n: float) -> float:
        return -ndtri(max(stdtr(n - 1, -eta * math.sqrt((n - 3) / (n - 1))), 1e-20))

    hazard = np.interp(math.log(horizon), *_cumulative_hazard(boundary, n0, horizon))
    return -_MARGIN_FOR_UPDATES * math.expm1(-hazard)


@functools.cache
def envelope_eta(
    k: int, horizon: int, confidence: float, n0: int | None = None, updated: bool = False
) -> float:
    """η with H(η) = confidence^(1/k) over `horizon` sums, to about 0.005.

    With variances estimated from `n0` values, E H(ηU) takes the place of H(η). If they are
    `updated` from then on, η is for the bands η s √((n − 3)/(n(n − 1))).
    """
    risk = -math.expm1(math.log1p(-checked_risk(k, confidence)) / k)
    if _checks.whole("horizon", horizon, 1) > LONGEST:
        raise ValueError(
            f"the envelope's horizon must be at most 1e12, got {horizon:.3g}; raise delta"
        )
    if updated:
        first = _checks.whole("with updated variances, n0", n0, 4)
        return solve(
            lambda eta: math.log(_crossing_with_updates(eta, first, horizon)), math.log(risk)
        )
    crosses = _crossing_probability(horizon)
    chi = chi_nodes(math.inf if n0 is None else first_stage_df(n0))
    return solve(lambda eta: crosses(eta * chi) @ WEIGHTS, risk)
