"""Conjugate priors for alternatives that share random numbers."""

import abc
import dataclasses
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from bayesrs import _checks
from bayesrs.models.joint import Joint, Nested, Stages
from bayesrs.models.paired_moments import PairedMoments
from bayesrs.models.priors import Prior, checked_prior
from bayesrs.numerics import linalg
from bayesrs.numerics.runtime import AnyArray, Floats, Integers


def checked_matrix(name: str, given: Any, names: pd.Index) -> Floats:
    """A covariance matrix, from a matrix, a DataFrame by name, a diagonal or a scalar."""
    labelled = isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex)
    if labelled and given.shape == (len(names),) * 2:
        rows = given.columns if isinstance(given.index, pd.RangeIndex) else given.index
        place = [
            _checks.positions(_checks.labels(axis, len(axis)), names)
            for axis in (rows, given.columns)
        ]
        given = given.iloc[place[0], place[1]]
    if np.ndim(given) < 2:
        given = np.diag(_checks.per_alternative(name, given, names))
    matrix = _checks.floats(name, given)
    if matrix.shape != (len(names),) * 2:
        raise ValueError(f"{name} has shape {matrix.shape} but there are {len(names)} alternatives")
    _checks.require(name, matrix, np.isfinite(matrix), "finite", names)
    diagonal = matrix.diagonal()
    _checks.require(f"the diagonal of {name}", diagonal, diagonal >= 0, "zero or positive", names)
    _, correlation = linalg.standardise(matrix)
    if np.abs(correlation - correlation.T).max() > 1e-8:
        raise ValueError(f"{name} must be symmetric")
    if np.linalg.eigvalsh(correlation)[0] < -1e-9 * len(names) or matrix[diagonal == 0].any():
        raise ValueError(f"{name} must be positive semidefinite: no variance can be negative")
    return (matrix + matrix.T) / 2


def _require_definite(name: str, matrix: Floats) -> None:
    if np.linalg.eigvalsh(linalg.standardise(matrix)[1])[0] < linalg.SINGULAR:
        raise ValueError(f"{name} must be positive definite")


def wishart_draw(
    mean: Floats, count: float, df: float, scatter_root: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Means and a root of the covariance from a normal-Wishart law, by Bartlett's decomposition."""
    k = mean.size
    bartlett = np.tril(rng.standard_normal((k, k)), -1)
    bartlett += np.diag(np.sqrt(rng.chisquare(df - np.arange(k))))
    factor: Any = np.linalg.solve(bartlett, scatter_root.T).T
    return mean + factor @ rng.standard_normal(k) / math.sqrt(count), factor


class PairedPrior(Prior):
    """A prior on the mean vector and covariance matrix of outputs under common random numbers."""

    @abc.abstractmethod
    def update_with_noise(self, moments: PairedMoments) -> tuple[Joint | Nested, Array]:
        """The posterior of the means, and an estimate of one replication's covariance."""

    def update(self, moments: PairedMoments) -> Joint | Nested:
        return self.update_with_noise(moments)[0]

    def weight(self, moments: PairedMoments) -> AnyArray:
        return moments.n + getattr(self, "count", 0.0)


def _chain(
    moments: PairedMoments, centres: Array, scatters: Array, counts: Array, df: Array | None
) -> tuple[Nested, Array]:
    """Regress each level on the deeper ones. Without `df`, the scatters are known covariances."""
    order = jnp.argsort(-moments.depth, stable=True)
    depth, level = moments.depth[order], jnp.arange(len(counts))[:, None]
    inside = (depth >= level)[:, :, None] & (depth >= level)[:, None, :]
    lower, whitening = lax.map(linalg.cholesky, scatters[:, order][:, :, order] * inside)
    deeper, own = depth > level, depth == level
    whitening = whitening * deeper[:, :, None]
    known = df is None
    level_df = jnp.inf * counts if df is None else df + whitening.any(axis=2).sum(axis=1)
    stages = Stages(
        centres[:, order],
        lower,
        whitening,
        1 / counts,
        level_df,
        deeper.sum(1),
        (deeper | own).sum(1),
    )

    def add_level(
        carry: tuple[Array, Array, Array], inputs: tuple[Stages, Array]
    ) -> tuple[Any, None]:
        (loc, matrix, noise), (stage, own) = carry, inputs
        e = stage.whitening @ (loc - stage.centre)
        slope = own[:, None] * stage.lower @ stage.whitening + jnp.diag(~own)
        residual = (stage.lower * own) @ (stage.lower * own).T / (1.0 if known else stage.df)
        spread = stage.inverse_count + (0.0 if known else e @ e)
        loc = jnp.where(own, stage.centre + stage.lower @ e, loc)
        return (
            loc,
            slope @ matrix @ slope.T + spread * residual,
            slope @ noise @ slope.T + residual,
        ), None

    start = jnp.zeros(order.size), jnp.zeros_like(scatters[0]), jnp.zeros_like(scatters[0])
    (loc, matrix, noise), _ = lax.scan(add_level, start, (stages, own), reverse=True)
    back = jnp.argsort(order)
    nested = Nested(loc[back], matrix[back][:, back], level_df[moments.depth], order, stages)
    return nested, noise[back][:, back]


@dataclasses.dataclass(frozen=True, eq=False)
class NormalWishart(PairedPrior):
    """Unknown means W and covariance Σ: Σ ~ InvWishart(df, scatter), W | Σ ~ N(mean, Σ/count).

    After n complete replications W is multivariate t with df + n − k + 1 degrees of freedom. It
    is the prior for `crn=True`; see also `NormalWishart.jeffreys()`.

    Args:
        mean: The prior guess of the means: a scalar, one per alternative, or a dict by name.
        count: How many replications that guess is worth. Zero makes the means' prior flat.
        df: More than k − 1. The prior mean of Σ is scatter/(df − k − 1).
        scatter: A positive definite matrix, its diagonal, or a scalar for all the diagonal.
    """

    mean: Any
    count: float
    df: float
    scatter: Any

    def __post_init__(self) -> None:
        _checks.require_finite("mean", self._store("mean"))
        self._set(count=_checks.number("count", self.count), df=_checks.number("df", self.df))
        if self.count < 0:
            raise ValueError(f"count must be zero or positive, got {self.count:g}")

    @staticmethod
    def jeffreys() -> "NormalWishart":
        """Jeffreys' prior |Σ|^(−(k+1)/2), which gives n − k degrees of freedom and needs n > k."""
        return NormalWishart(mean=0.0, count=0.0, df=-1.0, scatter=0.0)

    def bind(self, names: pd.Index, sign: float) -> Self:
        scatter = checked_matrix("the prior's scatter", self.scatter, names)
        if scatter.any() or self.count or self.df not in (-1, len(names) - 2):
            _require_definite("the prior's scatter", scatter)
            if self.df <= len(names) - 1:
                raise ValueError(
                    f"the prior's df must exceed k − 1 = {len(names) - 1}, got {self.df:g}"
                )
        mean = sign * _checks.per_alternative("the prior's mean", self.mean, names)
        return self._with(mean=mean, scatter=scatter)

    def fewest_replications(self) -> Integers:
        k = self.mean.size
        return np.full(k, max(math.ceil(k - self.df), self.count == 0))

    def is_proper(self) -> bool:
        return self.count > 0

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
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

    def update_with_noise(self, moments: PairedMoments) -> tuple[Joint | Nested, Array]:
        n = moments.counts
        counts, df = self.count + n, self.df + n - self.mean.size + 1
        away = moments.origin + moments.offsets - self.mean
        share = (self.count / counts)[:, None]
        centres = moments.origin + moments.offsets - share * away
        pull = (share * n[:, None] * away)[:, :, None] * away[:, None, :]
        scatters = self.scatter + moments.scatters + pull
        if len(n) > 1:
            return _chain(moments, centres, scatters, counts, df)
        noise = scatters[0] / df[0]
        return Joint(centres[0], noise / counts[0], df[0]), noise


@dataclasses.dataclass(frozen=True, eq=False)
class KnownCovariance(PairedPrior):
    """Outputs of known covariance under common random numbers; the posterior is normal.

    Args:
        covariance: The covariance matrix of one replication. It may be singular.
        mean: The prior guess of the means: a scalar, one per alternative, or a dict by name.
        prior_covariance: The covariance of that guess: a positive definite matrix, its diagonal,
            or a scalar. None is the flat prior.
    """

    covariance: Any
    mean: Any = 0.0
    prior_covariance: Any = None

    def __post_init__(self) -> None:
        _checks.require_finite("mean", self._store("mean"))

    def bind(self, names: pd.Index, sign: float) -> Self:
        spread = self.prior_covariance
        if spread is not None:
            spread = checked_matrix("prior_covariance", spread, names)
            _require_definite("prior_covariance", spread)
        return self._with(
            covariance=checked_matrix("covariance", self.covariance, names),
            mean=sign * _checks.per_alternative("the prior's mean", self.mean, names),
            prior_covariance=spread,
        )

    def fewest_replications(self) -> Integers:
        return np.ones(self.mean.size, np.int64)

    def is_proper(self) -> bool:
        return self.prior_covariance is not None

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return rng.multivariate_normal(
            self.mean, self.prior_covariance, method="cholesky"
        ), self.covariance

    def assumptions(self) -> str:
        prior = "your normal" if self.is_proper() else "a flat"
        return f"jointly normal replications with the given covariance and {prior} prior"

    def update_with_noise(self, moments: PairedMoments) -> tuple[Joint, Array]:
        centres = moments.origin + moments.offsets
        loc, matrix = centres[0], self.covariance / moments.counts[0]
        if len(centres) > 1:
            known = jnp.broadcast_to(self.covariance, moments.scatters.shape)
            loc, matrix, *_ = _chain(moments, centres, known, moments.counts, None)[0]
        if self.prior_covariance is not None:
            gain = jax.scipy.linalg.solve(self.prior_covariance + matrix, matrix, assume_a="pos").T
            loc, matrix = loc + gain @ (self.mean - loc), gain @ self.prior_covariance
        return Joint(loc, (matrix + matrix.T) / 2, jnp.float64(jnp.inf)), self.covariance


def bound_prior(prior: Any, names: pd.Index, sign: float, crn: bool) -> Prior:
    """The user's prior, or the reference prior, checked against the sampling and bound."""
    if prior is None and crn:
        # |Σ|^(−k), under which every difference has the paired t distribution.
        prior = NormalWishart(mean=0.0, count=0.0, df=len(names) - 2, scatter=0.0)
    prior = checked_prior(prior)
    if isinstance(prior, PairedPrior) != crn:
        advice = "use NormalWishart, KnownCovariance or None" if crn else "pass crn=True"
        model = "independent replications" if crn else "common random numbers"
        raise ValueError(f"{type(prior).__name__} is a prior for {model}; {advice}")
    return prior.bind(names, sign)
