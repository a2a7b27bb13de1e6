"""The update of the hierarchical model."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayesrs.data.caveats import Caveat, ConstantOutputWarning
from bayesrs.data.moments import Moments
from bayesrs.models import rare_events
from bayesrs.models.bound import Inference, Predictive
from bayesrs.models.learned.belief import LearnedBelief, population_points
from bayesrs.models.learned.hierarchy import (
    CAUCHY_SCALE,
    CAUCHY_SHARE,
    PRIOR_DFS,
    Conditional,
    StandardisedData,
    outlier_variance,
)
from bayesrs.models.learned.population_sampler import over_populations
from bayesrs.models.learned.proposal import Proposal
from bayesrs.models.prior import MomentsModel
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.numerics.compilation import compiled

# The posterior means and variances rest on 2^bits points of each scramble.
_ROUGH_BITS = 2
_FINE_BITS = 8
# Further replications are simulated from one of so many posterior draws of the truth.
_TRUTH_COUNT = 2000


@dataclasses.dataclass(frozen=True, eq=False)
class LearnedModel(MomentsModel[LearnedBelief]):
    """This is the bound form of `LearnedPrior`. The module `hierarchy` has its formulas."""

    outliers: float
    k: int

    is_costly = True
    # A run's moments rest on few points, since they serve only to allocate.
    has_final_belief_in_runs = False

    def fewest_replications(self) -> Integers:
        return np.full(self.k, 2)

    def assumptions(self) -> str:
        return "independent normal replications and a prior learned from the alternatives"

    def refusals(self) -> dict[str, str]:
        return LearnedBelief.refusals

    def is_proper(self) -> bool:
        return True

    def draw_instance(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return the means and sds of one instance, with μ = 0 and s = 1."""
        prior_df = rng.choice(PRIOR_DFS)
        spread = abs(rng.standard_cauchy())
        outlier_sd = np.sqrt(outlier_variance(spread**2, 1.0))

        for_part = rng.random(self.k)
        is_outlier = for_part < self.outliers
        is_cauchy = for_part < CAUCHY_SHARE * self.outliers
        normal_means = rng.normal(0, np.where(is_outlier, outlier_sd, spread))
        cauchy_means = CAUCHY_SCALE * outlier_sd * rng.standard_cauchy(self.k)
        sds = np.sqrt(prior_df / rng.chisquare(prior_df, self.k))
        return np.where(is_cauchy, cauchy_means, normal_means), sds

    def prior_draws(self, count: int, rng: np.random.Generator) -> None:
        """Return None, since the prior says nothing of the centre and the units of the outputs."""

    def infer(self, moments: Moments) -> Inference:
        belief = self.belief(moments)
        return Inference(belief, belief.weight)

    def _fit(self, moments: Moments, names: pd.Index) -> LearnedBelief:
        return jax.device_get(_compiled_belief(self, moments, block_bits=_FINE_BITS))

    def belief(self, moments: Moments, block_bits: int = _ROUGH_BITS) -> LearnedBelief:
        """Return the posterior, with a t of the same mean and variance for each alternative."""
        data = StandardisedData.of(moments, self.outliers)
        proposal = Proposal.near_posterior(data)
        mean, variance = _posterior_moments(data, proposal, block_bits)

        # The degrees of freedom and the noise are those under the likeliest ν and s.
        df_index = proposal.shares.sum(axis=0).argmax()
        prior_df = jnp.asarray(PRIOR_DFS)[df_index]
        df = prior_df + data.n - 1
        noise = (prior_df * jnp.exp(proposal.noise_mode[df_index]) + data.squares) / df
        scale_squared = variance * (df - 2) / df
        return LearnedBelief(
            loc=data.origin + data.unit * mean,
            scale=data.unit * jnp.sqrt(scale_squared),
            df=df,
            weight=noise / scale_squared,
            data=data,
            proposal=proposal,
        )

    def caveats(self, belief: LearnedBelief, moments: Moments, names: pd.Index) -> list[Caveat]:
        if moments.squares.any():
            return []
        missable = rare_events.missable(int(moments.n.min()))
        message = f"no replications vary, so the means are taken as known, though {missable}"
        return [Caveat(ConstantOutputWarning, message, "it takes every alternative to be constant")]

    def effective_sample_size(self, belief: LearnedBelief, moments: Moments) -> Floats:
        return np.asarray(belief.weight)

    def predictive(self, belief: LearnedBelief, moments: Moments) -> Predictive:
        truths = self.posterior_draws(belief, moments, _TRUTH_COUNT, np.random.default_rng(0))

        def after(more: Integers, rng: np.random.Generator) -> LearnedBelief:
            row = rng.integers(_TRUTH_COUNT)
            variances = truths["variance"][row]
            means = rng.normal(truths["mean"][row], np.sqrt(variances / np.maximum(more, 1)))
            squares = variances * rng.gamma(np.maximum(more - 1, 0) / 2, 2)
            further = Moments(n=more, origin=means, offset=np.zeros(self.k), squares=squares)
            merged = moments.merge(further)
            return jax.device_get(_compiled_belief(self, merged, block_bits=_ROUGH_BITS))

        return after

    def posterior_draws(
        self, belief: LearnedBelief, moments: Moments, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        data = belief.data
        populations, standard_means = belief.sample_with_populations(count, rng)
        means = np.asarray(data.origin + data.unit * standard_means)

        # Given its mean and the population, each variance is scaled inverse χ².
        prior_df = PRIOR_DFS[populations.df_index, None]
        noise = np.exp(populations.log_noise)[:, None]
        squares = prior_df * noise + data.squares + data.n * (standard_means - data.mean) ** 2
        variances = data.unit**2 * squares / rng.chisquare(prior_df + data.n)
        return {"mean": means, "variance": variances, "output": rng.normal(means, variances**0.5)}


_compiled_belief = compiled(LearnedModel.belief)


def _posterior_moments(
    data: StandardisedData, proposal: Proposal, block_bits: int
) -> tuple[Array, Array]:
    """Return the posterior mean and variance of each standardised mean, from a block of points."""

    def conditional_moments(conditional: Conditional, further: Array) -> tuple[Array, Array]:
        mean = (conditional.weight * conditional.loc).sum(axis=0)
        second_moments = (conditional.loc - mean) ** 2 + conditional.sd**2
        return mean, (conditional.weight * second_moments).sum(axis=0)

    uniforms = population_points(block_bits).block(jnp.int64(0))
    (means, variances), weights = over_populations(conditional_moments, data, proposal, uniforms)
    weights = weights / weights.sum()
    mean = weights @ means
    return mean, weights @ (variances + (means - mean) ** 2)
