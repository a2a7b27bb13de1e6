"""The conjugate updates of independently simulated alternatives."""

import dataclasses
import math

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.caveats import Caveat, ConstantOutputWarning
from bayesrs.data.moments import Moments
from bayesrs.models import rare_events
from bayesrs.models.bound import Inference
from bayesrs.models.independent.belief import IndependentBelief
from bayesrs.models.prior import MomentsModel
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace


def _shrunk_mean(moments: Moments, mean: AnyArray, count: AnyArray) -> tuple[AnyArray, AnyArray]:
    """The posterior mean, and the prior's share in it."""
    xp = namespace(*moments, mean)
    share = xp.where(moments.n > 0, count / xp.maximum(count + moments.n, 1), 1.0)
    return xp.where(moments.n > 0, moments.mean + share * (mean - moments.mean), mean), share


class _Conjugate(MomentsModel[IndependentBelief]):
    def _fit(self, moments: Moments, names: pd.Index) -> IndependentBelief:
        belief = super()._fit(moments, names)
        _checks.require_finite("scale", belief.scale, names)
        return belief

    def caveats(self, belief: IndependentBelief, moments: Moments, names: pd.Index) -> list[Caveat]:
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
        self, belief: IndependentBelief, moments: Moments, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        df = np.minimum(belief.df, 1e300)
        errors = belief.scale**2 * (df / rng.chisquare(df, (count, df.size)))
        means, variances = rng.normal(belief.loc, errors**0.5), errors * self.infer(moments).weight
        return {"mean": means, "variance": variances, "output": rng.normal(means, variances**0.5)}


@dataclasses.dataclass(frozen=True, eq=False)
class NormalGammaModel(_Conjugate):
    """The bound form of `NormalGamma`, which explains the fields."""

    mean: AnyArray
    count: AnyArray
    shape: AnyArray
    rate: AnyArray

    def fewest_replications(self) -> Integers:
        xp = namespace(self.shape)
        return xp.maximum(xp.ceil(1 - 2 * self.shape), self.count == 0).astype(np.int64)

    def is_proper(self) -> bool:
        return bool((self.count > 0).all())

    def draw_instance(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        with np.errstate(divide="ignore"):
            sds = np.sqrt(self.rate / rng.standard_gamma(self.shape))
        return rng.normal(self.mean, sds / np.sqrt(self.count)), sds

    def assumptions(self) -> str:
        prior = "the reference" if np.all(np.less(self.shape, 0)) else "your normal-gamma"
        return f"independent normal replications and {prior} prior"

    def infer(self, moments: Moments) -> Inference:
        loc, share = _shrunk_mean(moments, self.mean, self.count)
        df, weight = 2 * self.shape + moments.n, self.count + moments.n
        squares = (
            2 * self.rate + moments.squares + share * moments.n * (moments.mean - self.mean) ** 2
        )
        return Inference(
            IndependentBelief(loc, namespace(loc).sqrt(squares / (df * weight)), df), weight
        )


@dataclasses.dataclass(frozen=True, eq=False)
class KnownVarianceModel(_Conjugate):
    """The bound form of `KnownVariance`, which explains the fields."""

    variance: AnyArray
    mean: AnyArray
    prior_variance: AnyArray

    @property
    def knows_spread(self) -> bool:
        return True

    @property
    def _count(self) -> AnyArray:
        return self.variance / self.prior_variance

    def fewest_replications(self) -> Integers:
        return (self._count == 0).astype(np.int64)

    def is_proper(self) -> bool:
        return bool(np.isfinite(self.prior_variance).all())

    def draw_instance(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        means = rng.normal(self.mean, np.sqrt(self.prior_variance))
        return np.asarray(means), np.sqrt(self.variance)

    def assumptions(self) -> str:
        prior = "a flat" if np.all(np.isinf(self.prior_variance)) else "your normal"
        return f"independent normal replications with the given variances and {prior} prior"

    def infer(self, moments: Moments) -> Inference:
        loc, _ = _shrunk_mean(moments, self.mean, self._count)
        df, weight = namespace(loc).full_like(loc, math.inf), self._count + moments.n
        return Inference(IndependentBelief(loc, (self.variance / weight) ** 0.5, df), weight)
