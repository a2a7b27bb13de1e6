"""The sd of one replication at any design, from its own outputs and those of its neighbours."""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from bayesrs.models.surface.designs import Designs
from bayesrs.models.surface.sample import Summaries
from bayesrs.numerics.arrays import Floats

# The neighbours' variance is worth this many degrees of freedom.
_POOLED_DF = 10.0
# Neighbours within about this distance count alike.
_NEAR = 0.07
_MOST_NEIGHBOURS = 1024


class Noise(NamedTuple):
    """Noise holds the designs whose outputs have varied, to estimate the sd at others.

    Attributes:
        log_sds: An unbiased estimate of the log of each one's sd.
        weights: Its degrees of freedom, up to a limit.
    """

    designs: Designs
    log_sds: Floats
    weights: Floats

    @classmethod
    def of(cls, run: Designs, summaries: Summaries) -> "Noise":
        """Return the noise of a response, given the designs that have been run."""
        varied = np.flatnonzero(summaries.norms)
        varied = varied[:: varied.size // _MOST_NEIGHBOURS + 1]
        df = summaries.n[varied] - 1.0
        log_sds = np.log(summaries.norms[varied]) - (np.log(2) + digamma(df / 2)) / 2
        return cls(run.at(varied), log_sds, np.minimum(df, _POOLED_DF))

    def typical(self, designs: Designs) -> Floats:
        """Return the geometric mean of the sds near each design, or zero if nothing has varied.

        Sds differ by orders of magnitude, so a plain mean would go by the loudest design alone.
        """
        sds = np.zeros(designs.size)
        if not self.designs.size:
            return sds
        for block in designs.blocks(self.designs.size):
            some = designs.at(block)
            weights = self.weights / (some.squared_distances(self.designs) + _NEAR**2) ** 2
            # A design is its own neighbour only if it has no other.
            weights[some.indices[:, None] == self.designs.indices] = 1e-12
            sds[block] = np.exp(weights @ self.log_sds / weights.sum(axis=1))
        return sds

    def where_run(self, run: Designs, summaries: Summaries) -> Floats:
        """Return the sd of each design that has been run, with its own outputs taken in."""
        n = summaries.n
        if summaries.is_rate:
            rates = (n * np.abs(summaries.means) + 1) / (n + 2)
            return np.sqrt(rates * (1 - rates))
        # This is the posterior mean of the variance, under an inverse gamma prior.
        norms = np.hypot(summaries.norms, np.sqrt(_POOLED_DF) * self.typical(run))
        return norms / np.sqrt(n - 1 + _POOLED_DF - 2)
