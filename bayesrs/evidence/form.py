"""What the independent and the paired form of the proof offer, given the data as they stand."""

import abc
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from bayesrs.numerics.arrays import Floats


class FormEvidence(abc.ABC):
    """The evidence of all alternatives, joined in one of the two forms of `docs/proofs.md`.

    An alternative's *proved gap* is the least δ at which it has cleared all its rivals.
    """

    is_paired: ClassVar[bool]

    @abc.abstractmethod
    def negated(self) -> "FormEvidence":
        """Return the same form on the negated outputs."""

    @abc.abstractmethod
    def gaps(self, risk: float, indices: Sequence[int], rivals: np.ndarray, top: int = 1) -> Floats:
        """Return the proved gap of each of these alternatives, or −∞ if it has no rival.

        Args:
            risk: The chance that any gap is ever too small.
            indices: The alternatives to judge.
            rivals: A mask of those that they have to clear.
            top: How many are to be selected.
        """

    @abc.abstractmethod
    def least_risks(self, delta: float, indices: Sequence[int]) -> Floats | None:
        """Return the least risk at which each of these alternatives clears all others at δ.

        It is None for tuned evidence, which gives limits at a level and no value of log M.
        """
