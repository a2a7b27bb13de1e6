"""The one case in which a Bayesian rule's frequentist PGS can be computed without simulation."""

import dataclasses
import math
from collections.abc import Iterable
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy.special import ndtr

from bayesrs import _checks, _fields
from bayesrs._fields import Checked
from bayesrs.criteria.delta import is_good
from bayesrs.models.independent.priors import KnownVariance
from bayesrs.numerics.arrays import Floats
from bayesrs.procedures.bayesian import Bayesian


@dataclasses.dataclass(frozen=True)
class TwoAlternatives(Checked):
    """Two alternatives of known common sd, flat priors, and one replication of each at a step.

    The run stops when |n(x̄₁ − x̄₂)| ≥ sd √(2n) Φ⁻¹(confidence) − δn. The example is from Eckman
    and Henderson's 2018 tutorial on guarantees on the probability of good selection.
    """

    delta: float = _fields.checked(_checks.positive)
    confidence: float = _fields.probability(0.95)
    sd: float = _fields.checked(_checks.positive, 1.0)

    @property
    def procedure(self) -> Bayesian:
        """The same rule as a procedure, for `select` and `evaluate`."""
        prior = KnownVariance(self.sd**2)
        return Bayesian(self.delta, self.confidence, "equal", prior=prior, n0=1, batch=2)

    def boundary(self, n: Any) -> Floats:
        """The least |n(x̄₁ − x̄₂)| that stops the run after n replications of each."""
        n, z = np.asarray(n, float), NormalDist().inv_cdf(self.confidence)
        return np.maximum(self.sd * np.sqrt(2 * n) * z - self.delta * n, 0)

    def continuation_region(self) -> pd.DataFrame:
        """For each n until the region closes, the lower and upper limit of n(x̄₁ − x̄₂)."""
        z = max(NormalDist().inv_cdf(self.confidence), 0)
        n = pd.RangeIndex(1, math.floor(2 * (self.sd * z / self.delta) ** 2) + 2, name="n")
        return pd.DataFrame({"lower": -self.boundary(n), "upper": self.boundary(n)}, index=n)

    def exact(self, gaps: Iterable[float]) -> pd.DataFrame:
        """The frequentist pgs, pcs and mean total at each true gap between the two means.

        The density of the running sum is carried through the region by quadrature.
        """
        gaps = [_checks.number("a gap", gap) for gap in gaps]
        rows = []
        for gap in gaps:
            pcs, total = self._walk(abs(gap))
            both_good = is_good(0.0, abs(gap), self.delta)
            rows.append((1.0 if both_good else pcs, 1.0 if gap == 0 else pcs, total))
        return pd.DataFrame(rows, pd.Index(gaps, name="gap"), ["pgs", "pcs", "total"])

    def _walk(self, gap: float) -> tuple[float, float]:
        """The probability of leaving the region upwards, and the mean replications."""
        step_sd = self.sd * math.sqrt(2)
        limits = self.continuation_region()["upper"].to_numpy() / step_sd
        nodes, weights = legendre.leggauss(24 + 4 * math.ceil(limits.max()))
        places, masses = np.zeros(1), np.ones(1)
        upwards = total = 0.0
        for limit in limits:
            total += 2 * masses.sum()
            centres = places + gap / step_sd
            upwards += masses @ ndtr(centres - limit)
            places = limit * nodes
            density = np.exp(-0.5 * (places[:, None] - centres) ** 2) @ masses
            masses = limit * weights * density / math.sqrt(2 * math.pi)
        return upwards, total
