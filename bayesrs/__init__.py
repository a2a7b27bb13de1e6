"""Bayesian ranking and selection with the exact posterior probability of good selection."""

from bayesrs import allocation, frequentist, problems, stopping
from bayesrs._version import __version__
from bayesrs.models.data import Summary
from bayesrs.models.priors import KnownVariance, NormalGamma
from bayesrs.posterior.fit import fit
from bayesrs.posterior.independent import ConstantOutputWarning, IndependentPosterior
from bayesrs.procedures.bayesian import Bayesian
from bayesrs.procedures.protocol import Procedure
from bayesrs.running.select import select
from bayesrs.running.selection import Selection
from bayesrs.running.simulator import SimulationError

__all__ = [
    "Bayesian",
    "ConstantOutputWarning",
    "IndependentPosterior",
    "KnownVariance",
    "NormalGamma",
    "Procedure",
    "Selection",
    "SimulationError",
    "Summary",
    "__version__",
    "allocation",
    "fit",
    "frequentist",
    "problems",
    "select",
    "stopping",
]
