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
    POOLINGS,
    WILD_SCALE,
    WILD_SHARE,
    Conditional,
    Evidence,
    outlier_variance,
)
from bayesrs.models.learned.population_sampler import Proposal, over_populations
from bayesrs.models.prior import MomentsModel
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.numerics.compilation import compiled


@dataclasses.dataclass(frozen=True, eq=False)
class LearnedModel(MomentsModel[LearnedBelief]):
    """The bound form of `LearnedPrior`."""

    outliers: float
    k: int

    is_costly = True
    # A run's moments rest on few points, since they serve only to allocate.
    has_final_belief_in_runs = False

    def fewest_replications(self) -> Integers:
        return np.full(self.k, 2)

    def is_proper(self) -> bool:
        return True

    def draw_instance(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        k = self.k
        pooling, spread = rng.choice(POOLINGS), abs(rng.standard_cauchy())
        wide, kind = np.sqrt(outlier_variance(spread**2, 1.0)), rng.random(k)
        means = rng.normal(0, np.where(kind < self.outliers, wide, spread))
        wild = WILD_SCALE * wide * rng.standard_cauchy(k)
        means = np.where(kind < WILD_SHARE * self.outliers, wild, means)
        return means, np.sqrt(pooling / rng.chisquare(pooling, k))

    def prior_draws(self, count: int, rng: np.random.Generator) -> None:
        """None: the prior says nothing of the output's own centre and units."""

    def assumptions(self) -> str:
        return "independent normal replications and a prior learned from the alternatives"

    def refusals(self) -> dict[str, str]:
        return LearnedBelief.refusals

    def infer(self, moments: Moments) -> Inference:
        belief = self.belief(moments)
        return Inference(belief, belief.weight)

    def _fit(self, moments: Moments, names: pd.Index) -> LearnedBelief:
        return jax.device_get(_update(self, moments, block_bits=8))

    def belief(self, moments: Moments, block_bits: int = 2) -> LearnedBelief:
        evidence = Evidence.of(moments, self.outliers)
        proposal = Proposal.near_posterior(evidence)

        def moments_of(given: Conditional, _: Array) -> tuple[Array, Array]:
            mean = (given.weight * given.loc).sum(axis=0)
            return mean, (given.weight * ((given.loc - mean) ** 2 + given.sd**2)).sum(axis=0)

        uniforms = population_points(block_bits).block(jnp.int64(0))
        (means, variances), weights = over_populations(moments_of, evidence, proposal, uniforms)
        weights /= weights.sum()
        mean = weights @ means
        variance = weights @ (variances + (means - mean) ** 2)

        likeliest = proposal.shares.sum(axis=0).argmax()
        worth = jnp.asarray(POOLINGS)[likeliest]
        df = worth + evidence.n - 1
        noise = (worth * jnp.exp(proposal.noise_mode[likeliest]) + evidence.squares) / df
        scale_squared = variance * (df - 2) / df
        return LearnedBelief(
            evidence.origin + evidence.unit * mean,
            evidence.unit * jnp.sqrt(scale_squared),
            df,
            noise / scale_squared,
            evidence,
            proposal,
        )

    def caveats(self, belief: LearnedBelief, moments: Moments, names: pd.Index) -> list[Caveat]:
        if moments.squares.any():
            return []
        missable = rare_events.missable(moments.n.min())
        message = f"no replications vary, so the means are taken as known, though {missable}"
        return [Caveat(ConstantOutputWarning, message, "it takes every alternative to be constant")]

    def effective_sample_size(self, belief: LearnedBelief, moments: Moments) -> Floats:
        return belief.weight

    def predictive(self, belief: LearnedBelief, moments: Moments) -> Predictive:
        truths = self.posterior_draws(belief, moments, 2000, np.random.default_rng(0))

        def future(more: Integers, rng: np.random.Generator) -> LearnedBelief:
            row = rng.integers(2000)
            variance = truths["variance"][row]
            means = rng.normal(truths["mean"][row], np.sqrt(variance / np.maximum(more, 1)))
            squares = variance * rng.gamma(np.maximum(more - 1, 0) / 2, 2)
            merged = moments.merge(Moments(more, means, 0.0, squares))
            return jax.device_get(_update(self, merged, block_bits=2))

        return future

    def posterior_draws(
        self, belief: LearnedBelief, moments: Moments, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        (populations, means), data = belief.with_populations(count, rng), belief.evidence
        worth, noise = POOLINGS[populations.pooling, None], np.exp(populations.log_noise)[:, None]
        squares = worth * noise + data.squares + data.n * (means - data.mean) ** 2
        variances = data.unit**2 * squares / rng.chisquare(worth + data.n)
        means = np.asarray(data.origin + data.unit * means)
        return {"mean": means, "variance": variances, "output": rng.normal(means, variances**0.5)}


_update = compiled(LearnedModel.belief)
