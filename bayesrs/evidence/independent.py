"""The independent form: evidence that one mean is high, joined to evidence that a rival's is low.

At a split c, let a be the evidence that μ_i > c, discounted for picking i among k − 1, and e the
evidence that μ_j < c + δ. Alternative i is proved good at risk α if, for every j and c,
w a + e ≥ T(α). The first falls with c and the second rises, so a ladder of levels bounds the sum.
See "The independent form" and "Erring on the safe side" in `docs/proofs.md`.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesrs.evidence.form import FormEvidence
from bayesrs.evidence.sequences import SequenceEvidence, UntunedEvidence
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.ties import highest_rival

# Risks below exp(−25) are not told apart.
_MOST_EVIDENCE = 25.0
# From this much evidence on, a discount is the log of the number of candidates.
_OVERWHELMING = 100


def weight(k: int, top: int = 1) -> float:
    """Return w. With many rivals the leader is well sampled, so its evidence may count less."""
    return ((k - top) / top) ** -0.25


def risk_of(evidence: Floats | float, w: float) -> Floats:
    """Return P(w a + e ≥ evidence) for independent standard exponentials a and e."""
    excess = evidence if w == 1 else -np.expm1(evidence * (1 - 1 / w)) * w / (1 - w)
    return np.exp(-evidence) * (1 + excess)


def threshold(risk: float, w: float) -> float:
    """Return T, at which `risk_of` is the risk. It is found by bisection, and errs upwards."""
    low = 0.0
    high = (10 - 2 * math.log(risk)) * max(w, 1)
    for _ in range(50):
        middle = (low + high) / 2
        if risk_of(middle, w) <= risk:
            high = middle
        else:
            low = middle
    return high


def discounted(evidence: Floats, candidates: int) -> Floats:
    """Return what is left of the evidence of one that was picked among so many candidates.

    That is −log(1 − (1 − p)^candidates) for p = exp(−evidence).
    """
    evidence = np.maximum(evidence, 0)
    with np.errstate(divide="ignore"):
        exact = -np.log(-np.expm1(candidates * np.log1p(-np.exp(-evidence))))
    return np.where(evidence < _OVERWHELMING, exact, evidence - math.log(candidates))


def _undiscounted(evidence: Floats, candidates: int) -> Floats:
    """Return the inverse of `discounted`, for positive evidence."""
    p = np.exp(-np.minimum(evidence, _OVERWHELMING))
    exact = -np.log(-np.expm1(np.log1p(-p) / candidates))
    return np.where(evidence < _OVERWHELMING, exact, evidence + math.log(candidates))


class Ladder(NamedTuple):
    """A Ladder holds pairs of levels. A gap is proved if at each rung the two limits are within it.

    Attributes:
        selected: The levels for the selected alternative's lower limit.
        rival: The levels for a rival's upper limit.
    """

    selected: Floats
    rival: Floats

    @classmethod
    def of(cls, k: int, risk: float, *, rungs: int, top: int = 1) -> "Ladder":
        """Return the ladder that proves a gap at this risk.

        For the best m, the selected alternative's evidence is discounted for a pick among k − m,
        and the rival's for a pick among m.
        """
        w = weight(k, top)
        # At each rung, this is the part of T that the selected alternative's evidence must supply.
        # The rungs are closest where the rival supplies most, which is where the bound is tight.
        remainder = threshold(risk, w) * np.linspace(1, 0, rungs + 1) ** 1.5
        selected = _undiscounted(remainder[:-1] / w, k - top)
        rival = remainder[0] - remainder[1:]
        if top > 1:
            rival = _undiscounted(rival, top)
        return cls(selected, rival)


@dataclasses.dataclass(frozen=True, eq=False)
class IndependentEvidence(FormEvidence):
    """The independent form, on the evidence of each alternative's own outputs."""

    outputs: SequenceEvidence

    is_paired = False

    @property
    def _k(self) -> int:
        return self.outputs.moments.n.size

    def _rungs(self, most: int) -> int:
        """Return the number of rungs. A large k gets fewer, since each rung needs k limits."""
        return min(max(2**20 // self._k, 64), most)

    def negated(self) -> "IndependentEvidence":
        return IndependentEvidence(self.outputs.negated())

    def gaps(self, risk: float, indices: Sequence[int], rivals: np.ndarray, top: int = 1) -> Floats:
        ladder = Ladder.of(self._k, risk, rungs=self._rungs(1024), top=top)
        upper = np.where(rivals[:, None], self.outputs.upper_limits(ladder.rival), -np.inf)
        rivals_upper = np.asarray(highest_rival(upper))[indices]
        lower = self.outputs.at(indices).lower_limits(ladder.selected)
        has_rival = rivals_upper > -np.inf
        return (rivals_upper - np.where(has_rival, lower, 0)).max(axis=1)

    def least_risks(self, delta: float, indices: Sequence[int]) -> Floats | None:
        if not isinstance(self.outputs, UntunedEvidence):
            return None
        w = weight(self._k)
        levels = _MOST_EVIDENCE * np.linspace(0, 1, self._rungs(4096)) ** 2
        rivals_upper = np.asarray(highest_rival(self.outputs.upper_limits(levels)))[indices]
        splits = rivals_upper - delta
        # Between two splits, each side is credited with its lesser evidence: the rival with that at
        # the lower split, and the selected alternative with that at the higher.
        of_rival = np.append(0, levels[:-1])
        of_selected = discounted(self.outputs.at(np.c_[indices]).log_factor(splits), self._k - 1)
        least = (w * of_selected + of_rival).min(axis=1)
        return risk_of(np.minimum(least, _MOST_EVIDENCE), w)
