"""Bayesian ranking and selection with the exact posterior probability of good selection."""

from bayesrs import allocation, classical, frequentist, functional, plots, problems, rates, stopping
from bayesrs._version import __version__
from bayesrs.criteria.comparisons import Comparisons
from bayesrs.criteria.criterion import Criterion
from bayesrs.criteria.limits import AtLeast, AtMost
from bayesrs.data.alternatives import grid
from bayesrs.data.caveats import (
    AssumptionWarning,
    BoundFallbackWarning,
    ConstantOutputWarning,
    ConvergenceWarning,
    FewReplicationsWarning,
)
from bayesrs.data.scenarios import Scenarios
from bayesrs.data.space.between import Between
from bayesrs.data.space.space import Space, space
from bayesrs.data.space.split import Split
from bayesrs.data.tails import Quantile, TailMean
from bayesrs.models.belief import Belief
from bayesrs.models.bernoulli.prior import Beta
from bayesrs.models.correlated.priors import KnownCovariance, NormalWishart
from bayesrs.models.independent.priors import KnownVariance, NormalGamma
from bayesrs.models.learned.prior import LearnedPrior
from bayesrs.models.model import Model
from bayesrs.models.surface.prior import GaussianProcess
from bayesrs.procedures.bayesian import Bayesian
from bayesrs.procedures.guaranteed.procedure import Guaranteed
from bayesrs.procedures.protocol import Choice, Procedure, ProcedureSettings
from bayesrs.results.constructors import (
    BetaPosterior,
    CorrelatedPosterior,
    IndependentPosterior,
    LearnedPosterior,
)
from bayesrs.results.fit import fit
from bayesrs.results.posterior import Posterior
from bayesrs.results.sampled import SampledPosterior, from_arviz
from bayesrs.running.request import Request
from bayesrs.running.select import select
from bayesrs.running.selection import Selection
from bayesrs.running.study import Study
from bayesrs.running.workers.command import Command
from bayesrs.running.workers.failures import InvalidOutputError, SimulationError
from bayesrs.steady.settings import SteadyState
from bayesrs.storage.locked import CheckpointError
from bayesrs.tables.batch_means import CorrelatedBatchesWarning, RunTooShortError, batch_means
from bayesrs.tables.options import AmbiguousTableError
from bayesrs.tables.reader import read
from bayesrs.tables.samples import Summary

__all__ = [
    "AmbiguousTableError",
    "AssumptionWarning",
    "AtLeast",
    "AtMost",
    "Bayesian",
    "Belief",
    "Beta",
    "BetaPosterior",
    "Between",
    "BoundFallbackWarning",
    "CheckpointError",
    "Choice",
    "Command",
    "Comparisons",
    "ConstantOutputWarning",
    "ConvergenceWarning",
    "CorrelatedBatchesWarning",
    "CorrelatedPosterior",
    "Criterion",
    "FewReplicationsWarning",
    "GaussianProcess",
    "Guaranteed",
    "IndependentPosterior",
    "InvalidOutputError",
    "KnownCovariance",
    "KnownVariance",
    "LearnedPosterior",
    "LearnedPrior",
    "Model",
    "NormalGamma",
    "NormalWishart",
    "Posterior",
    "Procedure",
    "ProcedureSettings",
    "Quantile",
    "Request",
    "RunTooShortError",
    "SampledPosterior",
    "Scenarios",
    "Selection",
    "SimulationError",
    "Space",
    "Split",
    "SteadyState",
    "Study",
    "Summary",
    "TailMean",
    "__version__",
    "allocation",
    "batch_means",
    "classical",
    "fit",
    "frequentist",
    "from_arviz",
    "functional",
    "grid",
    "plots",
    "problems",
    "rates",
    "read",
    "select",
    "space",
    "stopping",
]
