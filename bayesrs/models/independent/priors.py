"""Conjugate priors for independently simulated alternatives."""

import dataclasses
import math

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.models.independent.models import KnownVarianceModel, NormalGammaModel
from bayesrs.models.prior import PerAlternative, Prior


@dataclasses.dataclass(frozen=True)
class NormalGamma(Prior):
    """Unknown mean W and precision τ: τ ~ Gamma(shape, rate), W | τ ~ N(mean, 1/(count τ)).

    After n values the posterior of W is Student t with 2 shape + n degrees of freedom. Each
    argument is a scalar, a sequence with one value per alternative, or a dict by name.

    Args:
        mean: The prior guess of the mean, with the output's own sign and units.
        count: How many replications that guess is worth. Zero makes the mean's prior flat.
        shape: Half the number of replications that the guess of the variance is worth.
        rate: `shape` times the guess of the variance.

    `count=0, shape=-0.5, rate=0` is the reference prior, so some alternatives can have it while
    others have a proper one.
    """

    mean: PerAlternative
    count: PerAlternative
    shape: PerAlternative
    rate: PerAlternative

    def __post_init__(self) -> None:
        mean, count, shape, rate = map(self._store, ("mean", "count", "shape", "rate"))
        for name, values in ("mean", mean), ("count", count), ("shape", shape), ("rate", rate):
            _checks.require_finite(name, values)
        _checks.require("count", count, count >= 0, "zero or positive")
        _checks.require("shape", shape, (shape > 0) | (shape == -0.5), "positive")
        _checks.require("rate", rate, (rate > 0) | ((rate == 0) & (shape < 0).any()), "positive")
        self._check_lengths()

    def bind(self, problem: SelectionProblem) -> NormalGammaModel:
        names = problem.names
        mean, count, shape, rate = self._lined_up(names).values()
        is_reference = (count == 0) & (shape == -0.5) & (rate == 0)
        wanted = "positive, except in the reference prior (count=0, shape=-0.5, rate=0)"
        _checks.require("shape", shape, is_reference | (shape > 0), wanted, names)
        _checks.require("rate", rate, is_reference | (rate > 0), wanted, names)
        return NormalGammaModel(problem.sign * mean, count, shape, rate)


@dataclasses.dataclass(frozen=True)
class KnownVariance(Prior):
    """Outputs of known variance, and a normal prior on each mean; the posterior is normal.

    Each argument is a scalar, a sequence with one value per alternative, or a dict by name.

    Args:
        variance: The variance of one replication. Zero is a deterministic alternative.
        mean: The prior guess of the mean, with the output's own sign and units.
        prior_variance: The variance of that guess. The default, infinity, is the flat prior.
    """

    variance: PerAlternative
    mean: PerAlternative = 0.0
    prior_variance: PerAlternative = math.inf

    def __post_init__(self) -> None:
        variance, mean, spread = map(self._store, ("variance", "mean", "prior_variance"))
        _checks.require_finite("variance", variance)
        _checks.require("variance", variance, variance >= 0, "zero or positive")
        _checks.require_finite("mean", mean)
        _checks.require("prior_variance", spread, spread > 0, "positive")
        self._check_lengths()

    def bind(self, problem: SelectionProblem) -> KnownVarianceModel:
        variance, mean, prior_variance = self._lined_up(problem.names).values()
        return KnownVarianceModel(variance, problem.sign * mean, prior_variance)
