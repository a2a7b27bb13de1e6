"""The conjugate updates of alternatives that share random numbers."""

import dataclasses
import functools
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.caveats import Caveat, ConstantOutputWarning, FewReplicationsWarning
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models import rare_events
from bayesrs.models.belief import Belief
from bayesrs.models.bound import Inference, Predictive, compiled_inference
from bayesrs.models.correlated.belief import CorrelatedBelief
from bayesrs.models.correlated.differences import pair_scales
from bayesrs.models.correlated.joint import JointBelief
from bayesrs.models.correlated.moments import PairedMoments
from bayesrs.models.correlated.nested import regressed, require_identified
from bayesrs.models.prior import PriorModel, predictive_draws
from bayesrs.numerics import linalg
from bayesrs.numerics.arrays import AnyArray, Floats, Integers
from bayesrs.numerics.pytree import replaced


def wishart_draw(
    mean: Floats, count: float, df: float, scatter_root: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Means and a root of the covariance from a normal-Wishart law, by Bartlett's decomposition."""
    k = mean.size
    bartlett = np.tril(rng.standard_normal((k, k)), -1)
    bartlett += np.diag(np.sqrt(rng.chisquare(df - np.arange(k))))
    factor: Any = np.linalg.solve(bartlett, scatter_root.T).T
    return mean + factor @ rng.standard_normal(k) / math.sqrt(count), factor


def singular(n: int, size: int, what: str) -> list[Caveat]:
    """If n rounds are too few to estimate the covariance of so many outputs."""
    message = (
        f"{n} replications of {what} give a singular covariance estimate. Each pair's comparison "
        "holds, but the posterior sees no noise in the directions that the data have not shown, so "
        f"the PGS may be too high. Run {size + 1 - n} more shared replications of each, or quote "
        'what needs only pairs: the proved gap, or the PGS with method="bonferroni"'
    )
    clause = f"it rests on only {n} replications of {what}"
    return [Caveat(FewReplicationsWarning, message, clause)] * bool(n <= size)


class PairedModel(PriorModel[PairedMoments, CorrelatedBelief]):
    """A model of the mean vector and covariance matrix of outputs under common random numbers."""

    @property
    def paired(self) -> bool:
        return True

    def empty(self, k: int, subsets: int = 1) -> PairedMoments:
        return PairedMoments.empty(k, subsets)

    def absorb(
        self, statistics: PairedMoments, values: AnyArray, sampled: AnyArray
    ) -> PairedMoments:
        return statistics.add(values, sampled)

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> PairedMoments:
        return PairedMoments.of_rows(problem.sign * data.rounds[1], data.names)

    def for_each_of(self, k: int) -> "PairedModel":
        """From a model of one alternative's responses, return that of k who share a round."""
        raise ValueError(
            "KnownCovariance over the responses says nothing of the covariance between "
            "alternatives, which crn=True needs. Use NormalWishart, None, or a dict with a prior "
            "for each response"
        )

    def effective_sample_size(self, belief: CorrelatedBelief, statistics: PairedMoments) -> Floats:
        return self._weight(statistics)

    def _weight(self, moments: PairedMoments) -> AnyArray:
        return moments.n + 0.0

    def predictive(self, belief: Any, moments: PairedMoments) -> Predictive:
        """One factor scales the whole covariance, which is exact for any one difference."""
        noise = np.asarray(compiled_inference(self, moments).covariance)
        df = np.float64(np.min(belief.df))
        finite = min(df, 1e20)

        @functools.lru_cache(maxsize=1)
        def gain(rounds: int) -> tuple[Floats, Floats]:
            """A root of the covariance of the change in the means, and what remains."""
            sds, inner = linalg.standardise(belief.matrix + noise / rounds)
            outer = belief.matrix / np.where(sds > 0, sds, 1)
            change = outer @ np.linalg.pinv(inner, linalg.SINGULAR, hermitian=True) @ outer.T
            return linalg.root(change), belief.matrix - (change + change.T) / 2

        def future(more: Integers, rng: np.random.Generator) -> JointBelief:
            if np.ptp(more):
                raise ValueError("with crn=True, give every alternative the same further count")
            (root, rest), variance = gain(rounds := more[0]), finite / rng.chisquare(finite)
            loc = belief.loc + root @ rng.standard_normal(more.size) * math.sqrt(variance)
            factor = (finite + variance * rng.chisquare(rounds)) / (finite + rounds)
            return JointBelief(loc, factor * rest, df + rounds)

        return future


@dataclasses.dataclass(frozen=True, eq=False)
class NormalWishartModel(PairedModel):
    """The bound form of `NormalWishart`, which explains the fields."""

    mean: AnyArray
    count: float
    df: float
    scatter: AnyArray

    def for_each_of(self, k: int) -> Self:
        """Under the model returned, each alternative on its own has this prior."""
        return replaced(
            self,
            mean=np.tile(self.mean, k),
            df=self.df + (k - 1) * self.mean.size,
            scatter=np.kron(np.eye(k), self.scatter),
        )

    def _weight(self, moments: PairedMoments) -> AnyArray:
        return moments.n + self.count

    def fewest_replications(self) -> Integers:
        k = self.mean.size
        return np.full(k, max(math.ceil(k - self.df), self.count == 0))

    def is_proper(self) -> bool:
        return self.count > 0

    def draw_instance(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        root = np.linalg.cholesky(self.scatter)
        means, factor = wishart_draw(self.mean, self.count, self.df, root, rng)
        return means, factor @ factor.T

    def assumptions(self) -> str:
        prior = (
            "your normal-Wishart"
            if self.scatter.any()
            else "Jeffreys'"
            if self.df < 0
            else "the reference"
        )
        return f"jointly normal replications under common random numbers and {prior} prior"

    def infer(self, moments: PairedMoments) -> Inference:
        n = moments.counts
        counts, df = self.count + n, self.df + n - self.mean.size + 1
        away = moments.origin + moments.offsets - self.mean
        share = (self.count / counts)[:, None]
        centres = moments.origin + moments.offsets - share * away
        pull = (share * n[:, None] * away)[:, :, None] * away[:, None, :]
        scatters = self.scatter + moments.scatters + pull
        noise = scatters[0] / df[0]
        belief: Belief = JointBelief(centres[0], noise / counts[0], df[0])
        if len(n) > 1:
            belief, noise = regressed(moments, centres, scatters, counts, df)
        return Inference(belief, self._weight(moments), noise, moments.depth)

    def _fit(self, moments: PairedMoments, names: pd.Index) -> Belief:
        belief = super()._fit(moments, names)
        if len(moments.counts) > 1 and not self.scatter.any():
            require_identified(belief, moments, names)
        return belief

    def caveats(self, belief: Any, moments: PairedMoments, names: pd.Index) -> list[Caveat]:
        found = singular(n := moments.n.min(), len(names), f"{len(names)} alternatives")
        twins = (pair_scales(belief.matrix) == 0).sum(axis=1) > 1
        if listed := _checks.listed(names[twins | (belief.scale == 0)]):
            message = (
                f"the outputs of {listed}, or their differences, are the same in every "
                f"replication, so they are taken as known exactly. Equal values do not prove "
                f"zero variance: {rare_events.missable(n)}"
            )
            clause = f"it takes {listed} or their differences to be constant"
            found.append(Caveat(ConstantOutputWarning, message, clause))
        return [] if self.scatter.any() else found

    def posterior_draws(
        self, belief: Any, moments: PairedMoments, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        if len(moments.counts) > 1:
            return {"mean": belief.sample(count, rng)}
        weight, df = moments.n[0] + self.count, belief.df + belief.loc.size - 1
        root = linalg.root(belief.matrix * belief.df * weight)
        instances = (wishart_draw(belief.loc, weight, df, root, rng) for _ in range(count))
        return predictive_draws(instances, rng)


@dataclasses.dataclass(frozen=True, eq=False)
class KnownCovarianceModel(PairedModel):
    """The bound form of `KnownCovariance`, which explains the fields."""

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
        return rng.multivariate_normal(
            self.mean, self.prior_covariance, method="cholesky"
        ), self.covariance

    def assumptions(self) -> str:
        prior = "your normal" if self.is_proper() else "a flat"
        return f"jointly normal replications with the given covariance and {prior} prior"

    def infer(self, moments: PairedMoments) -> Inference:
        centres = moments.origin + moments.offsets
        loc, matrix = centres[0], self.covariance / moments.counts[0]
        if len(centres) > 1:
            known = jnp.broadcast_to(self.covariance, moments.scatters.shape)
            loc, matrix, *_ = regressed(moments, centres, known, moments.counts, None)[0]
        if self.prior_covariance is not None:
            gain = jax.scipy.linalg.solve(self.prior_covariance + matrix, matrix, assume_a="pos").T
            loc, matrix = loc + gain @ (self.mean - loc), gain @ self.prior_covariance
        belief = JointBelief(loc, (matrix + matrix.T) / 2, jnp.full_like(loc[0], jnp.inf))
        return Inference(belief, self._weight(moments), self.covariance, moments.depth)

    def posterior_draws(
        self, belief: Any, moments: PairedMoments, count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        root, draws = linalg.root(self.covariance), belief.sample(count, rng)
        return predictive_draws(((means, root) for means in draws), rng)
