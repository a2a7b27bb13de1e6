"""Conjugate priors for alternatives that share random numbers."""

import abc
import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.models.correlated.models import KnownCovarianceModel, NormalWishartModel, PairedModel
from bayesrs.models.prior import Prior
from bayesrs.numerics import linalg
from bayesrs.numerics.arrays import Floats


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


class PairedPrior(Prior):
    """A prior on the mean vector and covariance matrix of outputs under common random numbers."""

    paired = True

    @abc.abstractmethod
    def bind(self, problem: SelectionProblem) -> PairedModel: ...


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
        self._set(count=_checks.not_negative("count", self.count), df=_checks.number("df", self.df))

    @staticmethod
    def jeffreys() -> "NormalWishart":
        """Jeffreys' prior |Σ|^(−(k+1)/2), which gives n − k degrees of freedom and needs n > k."""
        return NormalWishart(mean=0.0, count=0.0, df=-1.0, scatter=0.0)

    @staticmethod
    def reference(k: int) -> "NormalWishart":
        """|Σ|^(−k), under which each mean and each difference has its usual t distribution."""
        return NormalWishart(mean=0.0, count=0.0, df=k - 2, scatter=0.0)

    def bind(self, problem: SelectionProblem) -> NormalWishartModel:
        names = problem.names
        k = len(names)
        scatter = checked_matrix("the prior's scatter", self.scatter, names)
        is_noninformative = not scatter.any() and not self.count and self.df in (-1, k - 2)
        if not is_noninformative:
            _require_definite("the prior's scatter", scatter)
            if self.df <= k - 1:
                raise ValueError(f"the prior's df must exceed k − 1 = {k - 1}, got {self.df:g}")
        mean = problem.sign * _checks.per_alternative("the prior's mean", self.mean, names)
        return NormalWishartModel(mean, self.count, self.df, scatter)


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

    def bind(self, problem: SelectionProblem) -> KnownCovarianceModel:
        names = problem.names
        prior_covariance = None
        if self.prior_covariance is not None:
            prior_covariance = checked_matrix("prior_covariance", self.prior_covariance, names)
            _require_definite("prior_covariance", prior_covariance)
        return KnownCovarianceModel(
            covariance=checked_matrix("covariance", self.covariance, names),
            mean=problem.sign * _checks.per_alternative("the prior's mean", self.mean, names),
            prior_covariance=prior_covariance,
        )
