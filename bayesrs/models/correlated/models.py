"""The conjugate updates of alternatives that share random numbers."""

import dataclasses
import functools
import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.caveats import Caveat, ConstantOutputWarning, FewReplicationsWarning
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models import rare_events
from bayesrs.models.bound import Inference, Predictive, compiled_inference
from bayesrs.models.correlated.belief import CorrelatedBelief
from bayesrs.models.correlated.differences import are_twins
from bayesrs.models.correlated.joint import JointBelief
from bayesrs.models.correlated.moments import PairedMoments
from bayesrs.models.correlated.nested import NestedBelief
from bayesrs.models.correlated.regression import regress_levels, require_identified
from bayesrs.models.prior import PriorModel, predictive_draws
from bayesrs.numerics import linalg
from bayesrs.numerics.arrays import AnyArray, Floats, Integers
from bayesrs.numerics.pytree import replaced


def singular_covariance_caveats(rounds: int, size: int, outputs: str) -> list[Caveat]:
    """Return a caveat if the rounds are too few to estimate a covariance matrix of this size.

    `outputs` is what the message calls the things that the matrix is over.
    """
    if rounds > size:
        return []
    message = (
        f"{rounds} replications of {outputs} give a singular covariance estimate. Each pair's "
        "comparison holds, but the posterior sees no noise in the directions that the data have "
        f"not shown, so the PGS may be too high. Run {size + 1 - rounds} more shared replications "
        "of each, or quote what needs only pairs: the proved gap, or the PGS with "
        'method="bonferroni"'
    )
    clause = f"it rests on only {rounds} replications of {outputs}"
    return [Caveat(FewReplicationsWarning, message, clause)]


def require_whole_rounds(more: Integers) -> None:
    """Refuse further replications that are not the same for every alternative."""
    if np.ptp(more):
        raise ValueError("with crn=True, give every alternative the same further count")


class PairedModel(PriorModel[PairedMoments, CorrelatedBelief]):
    """It models the mean vector and covariance matrix of outputs under common random numbers."""

    @property
    def paired(self) -> bool:
        return True

    @property
    def has_covariance_from_data_alone(self) -> bool:
        """Whether the prior says nothing of the covariance, so that few rounds make it singular."""
        return False

    def for_each_of(self, k: int) -> "PairedModel":
        """Extend this model of one alternative's responses to k alternatives under CRN."""
        raise ValueError(
            "KnownCovariance over the responses says nothing of the covariance between "
            "alternatives, which crn=True needs. Use NormalWishart, None, or a dict with a prior "
            "for each response"
        )

    def empty(self, k: int, subsets: int = 1) -> PairedMoments:
        return PairedMoments.empty(k, subsets)

    def absorb(
        self, statistics: PairedMoments, values: AnyArray, sampled: AnyArray
    ) -> PairedMoments:
        return statistics.add(values, sampled)

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> PairedMoments:
        _, rows = data.rounds
        return PairedMoments.of_rows(problem.sign * rows, data.names)

    def effective_sample_size(self, belief: CorrelatedBelief, statistics: PairedMoments) -> Floats:
        return np.asarray(self._effective_sample_size(statistics))

    def _effective_sample_size(self, moments: PairedMoments) -> AnyArray:
        return moments.n + 0.0

    def predictive(self, belief: CorrelatedBelief, moments: PairedMoments) -> Predictive:
        """Return a source of beliefs after further rounds.

        One random factor scales the whole covariance, which is exact for any one difference.
        """
        noise = np.asarray(compiled_inference(self, moments).covariance)
        df = np.min(belief.df).astype(float)
        finite_df = min(df, 1e20)

        @functools.lru_cache(maxsize=1)
        def split_matrix(rounds: int) -> tuple[AnyArray, AnyArray]:
            """Return a root of the covariance of the change in the means, and what remains."""
            sds, correlation = linalg.standardise(belief.matrix + noise / rounds)
            inverse = np.linalg.pinv(correlation, linalg.SINGULAR, hermitian=True)
            scaled = belief.matrix / np.where(sds > 0, sds, 1)
            change = scaled @ inverse @ scaled.T
            return linalg.root(change), belief.matrix - (change + change.T) / 2

        def after(more: Integers, rng: np.random.Generator) -> JointBelief:
            require_whole_rounds(more)
            rounds = more[0]
            change_root, remaining = split_matrix(rounds)
            # The true variance is in units of the estimated one.
            variance = finite_df / rng.chisquare(finite_df)
            shift = change_root @ rng.standard_normal(more.size) * math.sqrt(variance)
            factor = (finite_df + variance * rng.chisquare(rounds)) / (finite_df + rounds)
            return JointBelief(loc=belief.loc + shift, matrix=factor * remaining, df=df + rounds)

        return after


@dataclasses.dataclass(frozen=True, eq=False)
class NormalWishartModel(PairedModel):
    """This is the bound form of `NormalWishart`, which explains the fields."""

    mean: AnyArray
    count: AnyArray | float
    df: AnyArray | float
    scatter: AnyArray

    @property
    def has_covariance_from_data_alone(self) -> bool:
        return not self.scatter.any()

    def for_each_of(self, k: int) -> Self:
        """Return the model of k alternatives under which each on its own has this prior."""
        return replaced(
            self,
            mean=np.tile(self.mean, k),
            df=self.df + (k - 1) * self.mean.size,
            scatter=np.kron(np.eye(k), self.scatter),
        )

    def _effective_sample_size(self, moments: PairedMoments) -> AnyArray:
        return moments.n + self.count

    def fewest_replications(self) -> Integers:
        k = self.mean.size
        for_covariance = math.ceil(k - self.df)
        for_means = 1 if self.count == 0 else 0
        return np.full(k, max(for_covariance, for_means))

    def is_proper(self) -> bool:
        return bool(self.count > 0)

    def draw_instance(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        scatter_root = np.linalg.cholesky(self.scatter)
        means, root = _draw_normal_wishart(
            rng,
            mean=self.mean,
            count=float(self.count),
            df=float(self.df),
            scatter_root=scatter_root,
        )
        return means, root @ root.T

    def assumptions(self) -> str:
        if not self.has_covariance_from_data_alone:
            prior = "your normal-Wishart"
        elif self.df < 0:
            prior = "Jeffreys'"
        else:
            prior = "the reference"
        return f"jointly normal replications under common random numbers and {prior} prior"

    def infer(self, moments: PairedMoments) -> Inference:
        """Return the posterior, from the conjugate update of each level.

        After n rounds κ′ = κ + n and Λ′ = Λ + S + (κn/κ′)(x̄ − m)(x̄ − m)ᵀ. The means are
        multivariate t on ν + n − k + 1 degrees of freedom, with scale matrix Λ′/(κ′ df).
        """
        n = moments.counts
        counts = self.count + n
        df = self.df + n - self.mean.size + 1
        from_prior = moments.means - self.mean
        prior_share = (self.count / counts)[:, None]
        centres = moments.means - prior_share * from_prior
        disagreement = (prior_share * n[:, None] * from_prior)[:, :, None] * from_prior[:, None, :]
        scatters = self.scatter + moments.scatters + disagreement

        belief: CorrelatedBelief
        noise: AnyArray
        if moments.is_nested:
            belief, noise = regress_levels(
                moments.depth, centres=centres, scatters=scatters, counts=counts, df=df
            )
        else:
            noise = scatters[0] / df[0]
            belief = JointBelief(loc=centres[0], matrix=noise / counts[0], df=df[0])
        weight = self._effective_sample_size(moments)
        return Inference(belief, weight, covariance=noise, depth=moments.depth)

    def _fit(self, moments: PairedMoments, names: pd.Index) -> CorrelatedBelief:
        belief = super()._fit(moments, names)
        if isinstance(belief, NestedBelief) and self.has_covariance_from_data_alone:
            require_identified(belief, moments, names)
        return belief

    def caveats(
        self, belief: CorrelatedBelief, moments: PairedMoments, names: pd.Index
    ) -> list[Caveat]:
        if not self.has_covariance_from_data_alone:
            return []
        rounds = int(moments.n.min())
        caveats = singular_covariance_caveats(rounds, len(names), f"{len(names)} alternatives")

        has_twin = are_twins(belief.matrix).sum(axis=1) > 1
        constant = _checks.listed(names[has_twin | (belief.scale == 0)])
        if constant:
            message = (
                f"the outputs of {constant}, or their differences, are the same in every "
                f"replication, so they are taken as known exactly. Equal values do not prove "
                f"zero variance: {rare_events.missable(rounds)}"
            )
            clause = f"it takes {constant} or their differences to be constant"
            caveats.append(Caveat(ConstantOutputWarning, message, clause))
        return caveats

    def posterior_draws(
        self, belief: CorrelatedBelief, moments: PairedMoments, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        if moments.is_nested:
            return {"mean": belief.sample(count, rng)}
        posterior_count = float(moments.n[0] + self.count)
        wishart_df = float(belief.df + belief.loc.size - 1)
        scatter_root = linalg.root(belief.matrix * belief.df * posterior_count)
        instances = (
            _draw_normal_wishart(
                rng,
                mean=belief.loc,
                count=posterior_count,
                df=wishart_df,
                scatter_root=scatter_root,
            )
            for _ in range(count)
        )
        return predictive_draws(instances, rng)


def _draw_normal_wishart(
    rng: np.random.Generator, *, mean: AnyArray, count: float, df: float, scatter_root: AnyArray
) -> tuple[Floats, Floats]:
    """Draw the means and a root of the covariance, by Bartlett's decomposition."""
    k = mean.size
    bartlett = np.tril(rng.standard_normal((k, k)), -1)
    bartlett += np.diag(np.sqrt(rng.chisquare(df - np.arange(k))))
    root = np.asarray(np.linalg.solve(bartlett, scatter_root.T).T, float)
    means = np.asarray(mean) + root @ rng.standard_normal(k) / math.sqrt(count)
    return means, root


@dataclasses.dataclass(frozen=True, eq=False)
class KnownCovarianceModel(PairedModel):
    """This is the bound form of `KnownCovariance`, which explains the fields."""

    covariance: AnyArray
    mean: AnyArray
    prior_covariance: AnyArray | None

    @property
    def knows_spread(self) -> bool:
        return True

    def fewest_replications(self) -> Integers:
        return np.ones(self.mean.size, np.int64)

    def is_proper(self) -> bool:
        return self.prior_covariance is not None

    def draw_instance(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        prior_covariance = np.asarray(self.prior_covariance)
        means = rng.multivariate_normal(self.mean, prior_covariance, method="cholesky")
        return means, np.asarray(self.covariance)

    def assumptions(self) -> str:
        prior = "your normal" if self.is_proper() else "a flat"
        return f"jointly normal replications with the given covariance and {prior} prior"

    def infer(self, moments: PairedMoments) -> Inference:
        loc, matrix = self._under_flat_prior(moments)
        if self.prior_covariance is not None:
            total = self.prior_covariance + matrix
            gain = jax.scipy.linalg.solve(total, matrix, assume_a="pos").T
            loc = loc + gain @ (self.mean - loc)
            matrix = gain @ self.prior_covariance
        belief = JointBelief(
            loc=loc, matrix=(matrix + matrix.T) / 2, df=jnp.full_like(loc[0], jnp.inf)
        )
        weight = self._effective_sample_size(moments)
        return Inference(belief, weight, covariance=self.covariance, depth=moments.depth)

    def _under_flat_prior(self, moments: PairedMoments) -> tuple[AnyArray, AnyArray]:
        """Return the posterior mean and covariance of the means that the data alone give."""
        if not moments.is_nested:
            return moments.means[0], self.covariance / moments.counts[0]
        nested, _ = regress_levels(
            moments.depth,
            centres=moments.means,
            scatters=jnp.broadcast_to(self.covariance, moments.scatters.shape),
            counts=moments.counts,
            df=None,
        )
        return nested.loc, nested.matrix

    def posterior_draws(
        self, belief: CorrelatedBelief, moments: PairedMoments, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        root = np.asarray(linalg.root(self.covariance))
        instances = [(means, root) for means in belief.sample(count, rng)]
        return predictive_draws(instances, rng)
