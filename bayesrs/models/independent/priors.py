"""Conjugate priors for independently simulated alternatives."""

import dataclasses
import math

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.models.independent.models import KnownVarianceModel, NormalGammaModel
from bayesrs.models.prior import PerAlternative, Prior

_REFERENCE_SHAPE = -0.5


@dataclasses.dataclass(frozen=True)
class NormalGamma(Prior):
    """This is the conjugate prior for normal outputs of unknown mean W and precision τ.

    It has τ ~ Gamma(shape, rate) and W | τ ~ N(mean, 1/(count τ)). After n values the posterior of
    W is Student t with 2 shape + n degrees of freedom. Each argument is a scalar, a sequence with
    one value per alternative, or a dict by name.

    Args:
        mean: The prior guess of the mean, with the output's own sign and units.
        count: The effective sample size of that guess. Zero makes the mean's prior flat.
        shape: Half the effective sample size of the guess of the variance.
        rate: `shape` times the guess of the variance.

    `count=0, shape=-0.5, rate=0` is the reference prior, so some alternatives can have it while
    others have a proper one.
    """

    mean: PerAlternative
    count: PerAlternative
    shape: PerAlternative
    rate: PerAlternative

    def __post_init__(self) -> None:
        mean = self._store("mean")
        count = self._store("count")
        shape = self._store("shape")
        rate = self._store("rate")
        _checks.require_finite("mean", mean)
        _checks.require_finite("count", count)
        _checks.require_finite("shape", shape)
        _checks.require_finite("rate", rate)
        _checks.require("count", count, count >= 0, "zero or positive")
        # The reference prior's values pass here. `bind` checks that an alternative has all three.
        _checks.require("shape", shape, (shape > 0) | (shape == _REFERENCE_SHAPE), "positive")
        may_be_reference = (rate == 0) & (shape < 0).any()
        _checks.require("rate", rate, (rate > 0) | may_be_reference, "positive")
        self._check_lengths()

    def bind(self, problem: SelectionProblem) -> NormalGammaModel:
        names = problem.names
        arguments = self._lined_up(problem)
        count = arguments["count"]
        shape = arguments["shape"]
        rate = arguments["rate"]
        is_reference = (count == 0) & (shape == _REFERENCE_SHAPE) & (rate == 0)
        wanted = "positive, except in the reference prior (count=0, shape=-0.5, rate=0)"
        _checks.require("shape", shape, is_reference | (shape > 0), wanted, names)
        _checks.require("rate", rate, is_reference | (rate > 0), wanted, names)
        signed_mean = problem.sign * arguments["mean"]
        return NormalGammaModel(mean=signed_mean, count=count, shape=shape, rate=rate)


@dataclasses.dataclass(frozen=True)
class KnownVariance(Prior):
    """The outputs have known variances, and each mean has a normal prior and posterior.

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
        variance = self._store("variance")
        mean = self._store("mean")
        prior_variance = self._store("prior_variance")
        _checks.require_finite("variance", variance)
        _checks.require("variance", variance, variance >= 0, "zero or positive")
        _checks.require_finite("mean", mean)
        _checks.require("prior_variance", prior_variance, prior_variance > 0, "positive")
        self._check_lengths()

    def bind(self, problem: SelectionProblem) -> KnownVarianceModel:
        arguments = self._lined_up(problem)
        return KnownVarianceModel(
            variance=arguments["variance"],
            mean=problem.sign * arguments["mean"],
            prior_variance=arguments["prior_variance"],
        )
