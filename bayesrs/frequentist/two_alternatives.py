"""The one case in which a Bayesian rule's frequentist PGS can be computed without simulation."""

import dataclasses
import math
from collections.abc import Iterable
from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayesrs import _checks, _fields
from bayesrs._fields import Checked
from bayesrs.criteria.delta import is_good
from bayesrs.models.independent.priors import KnownVariance
from bayesrs.numerics.arrays import Floats
from bayesrs.procedures.bayesian import Bayesian


@dataclasses.dataclass(frozen=True)
class TwoAlternatives(Checked):
    """This example has two alternatives with a known common sd and flat priors.

    Each step runs one replication of each, and the run stops when
    |n(x̄₁ − x̄₂)| ≥ sd √(2n) Φ⁻¹(confidence) − δn. The example is from Eckman and Henderson's 2018
    tutorial on guarantees on the probability of good selection.
    """

    delta: float = _fields.checked(_checks.positive)
    confidence: float = _fields.probability(0.95)
    sd: float = _fields.checked(_checks.positive, 1.0)

    @property
    def procedure(self) -> Bayesian:
        """The same rule as a procedure, for `select` and `evaluate`."""
        prior = KnownVariance(self.sd**2)
        return Bayesian(self.delta, self.confidence, allocation="equal", prior=prior, n0=1, batch=2)

    def boundary(self, n: ArrayLike) -> Floats:
        """Return the least |n(x̄₁ − x̄₂)| that stops the run after n replications of each."""
        n = np.asarray(n, float)
        z = NormalDist().inv_cdf(self.confidence)
        return np.maximum(self.sd * np.sqrt(2 * n) * z - self.delta * n, 0)

    def continuation_region(self) -> pd.DataFrame:
        """Return the lower and upper limit of n(x̄₁ − x̄₂), for each n until the region closes."""
        z = max(NormalDist().inv_cdf(self.confidence), 0)
        last_n = math.floor(2 * (self.sd * z / self.delta) ** 2) + 1
        n = pd.RangeIndex(1, last_n + 1, name="n")
        upper = self.boundary(n)
        return pd.DataFrame({"lower": -upper, "upper": upper}, index=n)

    def exact(self, gaps: Iterable[float]) -> pd.DataFrame:
        """Return the frequentist pgs, pcs and mean total at each true gap between the two means.

        The density of the running sum is carried through the region by quadrature.
        """
        gaps = [_checks.number("a gap", gap) for gap in gaps]
        rows = []
        for gap in gaps:
            selects_better, total = self._random_walk(abs(gap))
            both_are_good = is_good(np.zeros(()), np.array(abs(gap)), self.delta)
            pgs = 1.0 if both_are_good else selects_better
            pcs = 1.0 if gap == 0 else selects_better
            rows.append((pgs, pcs, total))
        return pd.DataFrame(rows, index=pd.Index(gaps, name="gap"), columns=["pgs", "pcs", "total"])

    def _random_walk(self, gap: float) -> tuple[float, float]:
        """Return the probability of leaving the region upwards, and the mean replications."""
        # The running sum is in units of one step's standard deviation.
        step_sd = self.sd * math.sqrt(2)
        limits = self.continuation_region()["upper"].to_numpy() / step_sd
        nodes, weights = legendre.leggauss(24 + 4 * math.ceil(limits.max()))
        # The runs that are still going have these sums, with these probabilities.
        sums = np.zeros(1)
        masses = np.ones(1)
        leaves_upwards = 0.0
        total = 0.0
        for limit in limits:
            total += 2 * masses.sum()
            next_means = sums + gap / step_sd
            leaves_upwards += masses @ ndtr(next_means - limit)
            sums = limit * nodes
            density = np.exp(-0.5 * (sums[:, None] - next_means) ** 2) @ masses
            masses = limit * weights * density / math.sqrt(2 * math.pi)
        return leaves_upwards, total
