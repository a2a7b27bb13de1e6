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


def _posterior_mean(
    moments: Moments, prior_mean: AnyArray, prior_count: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """Return the posterior mean (κ m + n x̄)/(κ + n), and the prior's share in it, κ/(κ + n)."""
    xp = namespace(*moments, prior_mean)
    has_data = moments.n > 0
    prior_share = xp.where(has_data, prior_count / xp.maximum(prior_count + moments.n, 1), 1.0)
    shrunk_mean = moments.mean + prior_share * (prior_mean - moments.mean)
    return xp.where(has_data, shrunk_mean, prior_mean), prior_share


class _Conjugate(MomentsModel[IndependentBelief]):
    """This is what the two models of independent normal outputs share."""

    def _fit(self, statistics: Moments, names: pd.Index) -> IndependentBelief:
        belief = super()._fit(statistics, names)
        _checks.require_finite("scale", np.asarray(belief.scale), names)
        return belief

    def caveats(
        self, belief: IndependentBelief, statistics: Moments, names: pd.Index
    ) -> list[Caveat]:
        # With an infinite df it was the user, not the data, who put the variance at zero.
        is_constant = (belief.scale == 0) & np.isfinite(belief.df)
        if not is_constant.any():
            return []
        listed = _checks.listed(names[is_constant])
        missable = rare_events.missable(int(statistics.n[is_constant].min()))
        message = (
            f"all replications of {listed} are equal, so the mean is taken as known exactly (a "
            f"point mass). Equal values do not prove zero variance: {missable}. If they should "
            "vary, take the randomness from rng"
        )
        return [Caveat(ConstantOutputWarning, message, f"it takes {listed} to be constant")]

    def posterior_draws(
        self, belief: IndependentBelief, statistics: Moments, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        df = np.minimum(belief.df, 1e300)
        variances_of_mean = belief.scale**2 * (df / rng.chisquare(df, (count, df.size)))
        means = rng.normal(belief.loc, variances_of_mean**0.5)
        variances = variances_of_mean * self.infer(statistics).weight
        outputs = rng.normal(means, variances**0.5)
        return {"mean": means, "variance": variances, "output": outputs}


@dataclasses.dataclass(frozen=True, eq=False)
class NormalGammaModel(_Conjugate):
    """This is the bound form of `NormalGamma`, which explains the fields."""

    mean: AnyArray
    count: AnyArray
    shape: AnyArray
    rate: AnyArray

    def fewest_replications(self) -> Integers:
        xp = namespace(self.shape)
        # The df, 2 shape + n, must reach 1. A flat prior on the mean also needs one value.
        for_df = xp.ceil(1 - 2 * self.shape)
        return xp.maximum(for_df, self.count == 0).astype(np.int64)

    def is_proper(self) -> bool:
        return bool((self.count > 0).all())

    def draw_instance(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        with np.errstate(divide="ignore"):
            sds = np.sqrt(self.rate / rng.standard_gamma(self.shape))
        means = rng.normal(self.mean, sds / np.sqrt(self.count))
        return means, sds

    def assumptions(self) -> str:
        is_reference = np.all(np.less(self.shape, 0))
        prior = "the reference" if is_reference else "your normal-gamma"
        return f"independent normal replications and {prior} prior"

    def infer(self, statistics: Moments) -> Inference:
        """The mean is t with df = 2 shape + n and the squared scale 2β′/(df (count + n)).

        Here 2β′ = 2 rate + S + n (x̄ − mean)² count/(count + n), with S the sum of squares.
        """
        n = statistics.n
        loc, prior_share = _posterior_mean(statistics, self.mean, self.count)
        df = 2 * self.shape + n
        effective_n = self.count + n
        conflict_with_prior = prior_share * n * (statistics.mean - self.mean) ** 2
        squares = 2 * self.rate + statistics.squares + conflict_with_prior
        scale = namespace(loc).sqrt(squares / (df * effective_n))
        return Inference(IndependentBelief(loc, scale, df), weight=effective_n)


@dataclasses.dataclass(frozen=True, eq=False)
class KnownVarianceModel(_Conjugate):
    """This is the bound form of `KnownVariance`, which explains the fields."""

    variance: AnyArray
    mean: AnyArray
    prior_variance: AnyArray

    @property
    def knows_spread(self) -> bool:
        return True

    @property
    def _prior_count(self) -> AnyArray:
        """The prior's effective sample size."""
        return self.variance / self.prior_variance

    def fewest_replications(self) -> Integers:
        needs_a_value = self._prior_count == 0
        return namespace(needs_a_value).asarray(needs_a_value, np.int64)

    def is_proper(self) -> bool:
        return bool(np.isfinite(self.prior_variance).all())

    def draw_instance(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        means = rng.normal(self.mean, np.sqrt(self.prior_variance))
        return np.asarray(means), np.sqrt(self.variance)

    def assumptions(self) -> str:
        prior = "a flat" if np.all(np.isinf(self.prior_variance)) else "your normal"
        return f"independent normal replications with the given variances and {prior} prior"

    def infer(self, statistics: Moments) -> Inference:
        """The mean is normal, with the outputs' variance over the effective sample size."""
        loc, _ = _posterior_mean(statistics, self.mean, self._prior_count)
        effective_n = self._prior_count + statistics.n
        scale = (self.variance / effective_n) ** 0.5
        df = namespace(loc).full_like(loc, math.inf)
        return Inference(IndependentBelief(loc, scale, df), weight=effective_n)
