"""The paired form: evidence from the differences between two alternatives' replications.

Alternative i has cleared j once the evidence that their mean difference exceeds −δ reaches
log((k − 1)/α). One that has cleared all others is proved good, under any correlation.
See "The paired form" in `docs/proofs.md`.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from bayesrs.data.moments import Moments
from bayesrs.evidence.form import FormEvidence
from bayesrs.evidence.law import Law
from bayesrs.evidence.sequences import SequenceEvidence, UntunedEvidence
from bayesrs.numerics.arrays import Floats


def level_for_pairs(k: int, risk: float, top: int = 1) -> float:
    """Return the level that shares the risk among the pairs of one of the best m and another."""
    return math.log(top * (k - top) / risk)


@dataclasses.dataclass(frozen=True, eq=False)
class PairedEvidence(FormEvidence):
    """The paired form, on the evidence of each pair's differences.

    Attributes:
        differences: A function from an index i to the evidence of X_i − X_j for every j. There are
            k² pairs, so only the rows that are asked for are made.
    """

    differences: Callable[[int], SequenceEvidence]

    is_paired = True

    @classmethod
    def of_rounds(cls, rounds: Floats, law: Law) -> "PairedEvidence":
        """The table has a row for each round, with NaN where an alternative was not run."""
        return cls(functools.partial(_differences_in_rounds, rounds, law))

    def negated(self) -> "PairedEvidence":
        return PairedEvidence(lambda index: self.differences(index).negated())

    def gaps(self, risk: float, indices: Sequence[int], rivals: np.ndarray, top: int = 1) -> Floats:
        k = rivals.size
        levels = np.array([level_for_pairs(k, risk, top)])
        gaps = []
        for index in indices:
            lower = self.differences(index).lower_limits(levels)[:, 0]
            is_rival = rivals & (np.arange(k) != index)
            gaps.append(-lower.min(initial=np.inf, where=is_rival))
        return np.array(gaps)

    def least_risks(self, delta: float, indices: Sequence[int]) -> Floats | None:
        log_risks = []
        for index in indices:
            differences = self.differences(index)
            if not isinstance(differences, UntunedEvidence):
                return None
            k = differences.moments.n.size
            least_evidence = differences.at(np.arange(k) != index).log_factor(-delta).min()
            log_risks.append(math.log(k - 1) - least_evidence)
        return np.exp(np.minimum(log_risks, 0))


def _differences_in_rounds(rounds: Floats, law: Law, index: int) -> UntunedEvidence:
    """Return the evidence of one column less each column, over the rounds that held both."""
    differences = rounds[:, [index]] - rounds
    holds_both = ~np.isnan(differences)
    _, columns = holds_both.nonzero()
    moments = Moments.of_values(columns, differences[holds_both], rounds.shape[1])
    return UntunedEvidence(moments, law.of_differences())
