"""Conjugate priors for independently simulated alternatives."""

import dataclasses
import math
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.caveats import Caveat, ConstantOutputWarning
from bayesrs.data.moments import Moments
from bayesrs.models import rare_events
from bayesrs.models.independent.belief import IndependentBelief
from bayesrs.models.model import Look
from bayesrs.models.prior import PerAlternative, Prior, numbers_in
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace


def _shrunk_mean(moments: Moments, mean: AnyArray, count: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The posterior mean, and the prior's share in it."""
    xp = namespace(*moments, mean)
    share = xp.where(moments.n > 0, count / xp.maximum(count + moments.n, 1), 1.0)
    return xp.where(moments.n > 0, moments.mean + share * (mean - moments.mean), mean), share


class _Conjugate(Prior):
    separable = True

    def belief_kind(self, subsets: int) -> type[IndependentBelief]:
        return IndependentBelief

    def _fit(self, moments: Moments, names: pd.Index) -> Any:
        belief = self.look(moments).posterior
        _checks.require_finite("scale", belief.scale, names)
        return belief

    def caveats(self, belief: Any, moments: Moments, names: pd.Index) -> list[Caveat]:
        # With an infinite df it was the user, not the data, who put the variance at zero.
        if not (constant := (belief.scale == 0) & np.isfinite(belief.df)).any():
            return []
        listed = _checks.listed(names[constant])
        missable = rare_events.missable(moments.n[constant].min())
        message = (
            f"all replications of {listed} are equal, so the mean is taken as known exactly (a "
            f"point mass). Equal values do not prove zero variance: {missable}. If they should "
            "vary, take the randomness from rng"
        )
        return [Caveat(ConstantOutputWarning, message, f"it takes {listed} to be constant")]

    def posterior_draws(
        self, belief: Any, moments: Moments, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        df = np.minimum(belief.df, 1e300)
        errors = belief.scale**2 * (df / rng.chisquare(df, (count, df.size)))
        means, variances = rng.normal(belief.loc, errors**0.5), errors * self.look(moments).weight
        return {"mean": means, "variance": variances, "output": rng.normal(means, variances**0.5)}


@dataclasses.dataclass(frozen=True)
class NormalGamma(_Conjugate):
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

    def bind(self, names: pd.Index, sign: float) -> Self:
        bound = super().bind(names, sign)
        count, shape, rate = bound.count, bound.shape, bound.rate
        reference = (count == 0) & (shape == -0.5) & (rate == 0)
        wanted = "positive, except in the reference prior (count=0, shape=-0.5, rate=0)"
        _checks.require("shape", shape, reference | (shape > 0), wanted, names)
        _checks.require("rate", rate, reference | (rate > 0), wanted, names)
        return bound

    def fewest_replications(self) -> Integers:
        xp = namespace(self.shape)
        return xp.maximum(xp.ceil(1 - 2 * self.shape), self.count == 0).astype(np.int64)

    def is_proper(self) -> bool:
        return bool(np.all(np.greater(numbers_in(self.count), 0)))

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        with np.errstate(divide="ignore"):
            sds = np.sqrt(self.rate / rng.standard_gamma(self.shape))
        return rng.normal(self.mean, sds / np.sqrt(self.count)), sds

    def assumptions(self) -> str:
        prior = "the reference" if np.all(np.less(self.shape, 0)) else "your normal-gamma"
        return f"independent normal replications and {prior} prior"

    def look(self, moments: Moments) -> Look:
        loc, share = _shrunk_mean(moments, self.mean, self.count)
        df, weight = 2 * self.shape + moments.n, self.count + moments.n
        squares = (
            2 * self.rate + moments.squares + share * moments.n * (moments.mean - self.mean) ** 2
        )
        return Look(
            IndependentBelief(loc, namespace(loc).sqrt(squares / (df * weight)), df), weight
        )


@dataclasses.dataclass(frozen=True)
class KnownVariance(_Conjugate):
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

    knows_spread = True

    def __post_init__(self) -> None:
        variance, mean, spread = map(self._store, ("variance", "mean", "prior_variance"))
        _checks.require_finite("variance", variance)
        _checks.require("variance", variance, variance >= 0, "zero or positive")
        _checks.require_finite("mean", mean)
        _checks.require("prior_variance", spread, spread > 0, "positive")
        self._check_lengths()

    @property
    def _count(self) -> AnyArray:
        return self.variance / self.prior_variance

    def fewest_replications(self) -> Integers:
        return (self._count == 0).astype(np.int64)

    def is_proper(self) -> bool:
        return bool(np.all(np.isfinite(numbers_in(self.prior_variance))))

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        means = rng.normal(self.mean, np.sqrt(self.prior_variance))
        return np.asarray(means), np.sqrt(self.variance)

    def assumptions(self) -> str:
        prior = "a flat" if np.all(np.isinf(self.prior_variance)) else "your normal"
        return f"independent normal replications with the given variances and {prior} prior"

    def look(self, moments: Moments) -> Look:
        loc, _ = _shrunk_mean(moments, self.mean, self._count)
        df, weight = namespace(loc).full_like(loc, math.inf), self._count + moments.n
        return Look(IndependentBelief(loc, (self.variance / weight) ** 0.5, df), weight)
