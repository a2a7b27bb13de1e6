"""The evidence in sequences of outputs, as limits on their means."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np

from bayesrs.data.moments import Moments
from bayesrs.evidence import bounded, normal
from bayesrs.evidence.law import Law
from bayesrs.numerics.arrays import AnyArray, Floats

Index = int | Sequence[int] | AnyArray


@dataclasses.dataclass(frozen=True, eq=False)
class SequenceEvidence(abc.ABC):
    """A Bayes factor, applied to each of an array of sequences of outputs.

    At the true mean the factor M is a martingale that starts at 1. So by Ville's inequality, log M
    ever reaches a *level* x there with probability at most exp(−x).
    """

    moments: Moments

    @abc.abstractmethod
    def at(self, index: Index) -> Self:
        """Return the evidence of the sequences at this index."""

    @abc.abstractmethod
    def negated(self) -> Self:
        """Return the evidence of the negated outputs."""

    @abc.abstractmethod
    def lower_limits(self, levels: Floats) -> Floats:
        """Return for each level, along a new last axis, the trial mean up to which it is reached.

        The true mean is ever at or below that limit with probability at most exp(−level).
        """

    def upper_limits(self, levels: Floats) -> Floats:
        return -self.negated().lower_limits(levels)


@dataclasses.dataclass(frozen=True, eq=False)
class UntunedEvidence(SequenceEvidence):
    """The t-test Bayes factor under the normal law, and the Beta factor under any other."""

    law: Law

    def at(self, index: Index) -> Self:
        return dataclasses.replace(self, moments=self.moments.at(index))

    def negated(self) -> Self:
        return dataclasses.replace(self, moments=self.moments.times(-1), law=self.law.times(-1))

    def log_factor(self, trial: Floats | float) -> Floats:
        """Return log M, the evidence that each sequence's mean is above the trial mean."""
        if self.law.is_normal:
            return normal.log_factor(self.moments, trial)
        return bounded.log_factor(self.moments, trial, self.law.low)

    def lower_limits(self, levels: Floats) -> Floats:
        if self.law.is_normal:
            return np.asarray(normal.lower_limits(self.moments, levels))
        return np.asarray(bounded.lower_limits(self.moments, levels, self.law.low))
