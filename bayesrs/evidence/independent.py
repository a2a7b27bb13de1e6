"""The independent form: evidence that one mean is high, joined to evidence that a rival's is low.

At a split c, let a be the evidence that μ_i > c, less what picking i among k − 1 costs, and e the
evidence that μ_j < c + δ. Alternative i is proved good at risk α if, for every j and c,
w a + e ≥ T(α). The first falls with c and the second rises, so a ladder of levels bounds the sum.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrs.evidence.law import Law
from bayesrs.numerics.arrays import AnyArray, Floats
from bayesrs.numerics.ties import highest_rival

# Risks below exp(−25) are not told apart.
_MOST_EVIDENCE = 25.0


def weight(k: int, top: int = 1) -> float:
    """w. With many rivals the leader is the well sampled one, so its evidence may count less."""
    return ((k - top) / top) ** -0.25


def risk_of(evidence: AnyArray, w: float) -> AnyArray:
    """P(w a + e ≥ evidence) for independent standard exponentials a and e."""
    excess = evidence if w == 1 else -np.expm1(evidence * (1 - 1 / w)) * w / (1 - w)
    return np.exp(-evidence) * (1 + excess)


def _threshold(risk: float, w: float) -> float:
    """T, from above."""
    low, high = 0.0, (10 - 2 * math.log(risk)) * max(w, 1)
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (low, middle) if risk_of(middle, w) <= risk else (middle, high)
    return high


def _after_picking(evidence: Floats, k: int) -> Floats:
    """−log(1 − (1 − p)^(k − 1)) for p = exp(−evidence)."""
    evidence = np.maximum(evidence, 0)
    with np.errstate(divide="ignore"):
        exact = -np.log(-np.expm1((k - 1) * np.log1p(-np.exp(-evidence))))
    return np.where(evidence < 100, exact, evidence - math.log(k - 1))


def _before_picking(evidence: Floats, k: int) -> Floats:
    """The inverse of `_after_picking`, for positive evidence."""
    exact = -np.log(-np.expm1(np.log1p(-np.exp(-np.minimum(evidence, 100))) / (k - 1)))
    return np.where(evidence < 100, exact, evidence + math.log(k - 1))


class Ladder(NamedTuple):
    """Pairs of levels. The gap is proved if at each rung the two limits are within it."""

    own: AnyArray
    """For the selected alternative's lower limit."""
    rival: AnyArray
    """For a rival's upper limit."""

    @classmethod
    def of(cls, k: int, risk: float, rungs: int, top: int = 1) -> "Ladder":
        """For the best m, the selected one is picked among k − m, and the rival among m."""
        w = weight(k, top)
        # The rungs are closest where the rival bears most, which is where the bound is tight.
        left = _threshold(risk, w) * np.linspace(1, 0, rungs + 1) ** 1.5
        rival = left[0] - left[1:]
        own = _before_picking(left[:-1] / w, k - top + 1)
        return cls(own, rival if top == 1 else _before_picking(rival, top + 1))


class Independent(NamedTuple):
    """What independent streams prove as they stand."""

    streams: Any
    """`Moments`, or `Staged` if the law is `Tuned`."""
    law: Law
    is_tuned: bool = False
    is_paired: bool = False

    def _rungs(self, most: int) -> int:
        return min(max(2**20 // self.streams.n.size, 64), most)

    def negated(self) -> "Independent":
        return self._replace(streams=self.streams.times(-1), law=self.law.times(-1))

    def gaps(self, risk: float, indices: Sequence[int], rivals: Any = True, top: int = 1) -> Floats:
        """Against those in the mask `rivals`; −∞ if there is none."""
        ladder = Ladder.of(self.streams.n.size, risk, self._rungs(1024), top)
        upper = self.law.upper_limits(self.streams, ladder.rival)
        rival = highest_rival(np.where(np.reshape(rivals, (-1, 1)), upper, -np.inf))[indices]
        lower = self.law.lower_limits(self.streams.at(indices), ladder.own)
        return (rival - np.where(rival > -np.inf, lower, 0)).max(axis=1)

    def risks(self, delta: float, indices: Sequence[int]) -> Floats:
        k = self.streams.n.size
        levels = _MOST_EVIDENCE * np.linspace(0, 1, self._rungs(4096)) ** 2
        splits = highest_rival(self.law.upper_limits(self.streams, levels))[indices] - delta
        own = self.law.log_factor(self.streams.at(np.c_[indices]), splits)
        # Between two splits the rival has the earlier one's evidence, and i the later one's.
        least = (weight(k) * _after_picking(own, k) + np.append(0, levels[:-1])).min(axis=1)
        return risk_of(np.minimum(least, _MOST_EVIDENCE), weight(k))
