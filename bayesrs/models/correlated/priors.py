"""Conjugate priors for alternatives that share random numbers."""

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.models.correlated.models import KnownCovarianceModel, NormalWishartModel, PairedModel
from bayesrs.models.prior import PerAlternative, Prior
from bayesrs.numerics import linalg
from bayesrs.numerics.arrays import Floats

CovarianceArgument: TypeAlias = PerAlternative | Sequence[Sequence[float]] | pd.DataFrame
"""A covariance is given as a matrix, a DataFrame by name, a diagonal, or a scalar for all of it."""


def checked_matrix(name: str, argument: CovarianceArgument, names: pd.Index) -> Floats:
    """Return the argument as a symmetric, positive semidefinite matrix in the order of `names`."""
    k = len(names)
    if isinstance(argument, pd.DataFrame):
        argument = _in_order(argument, names)
    if isinstance(argument, Mapping) or np.ndim(argument) < 2:
        argument = np.diag(_checks.per_alternative(name, argument, names))
    matrix = _checks.floats(name, argument)
    if matrix.shape != (k, k):
        raise ValueError(f"{name} has shape {matrix.shape} but there are {k} alternatives")

    _checks.require(name, matrix, np.isfinite(matrix), "finite", names)
    diagonal = matrix.diagonal()
    _checks.require(f"the diagonal of {name}", diagonal, diagonal >= 0, "zero or positive", names)
    _, correlation = linalg.standardise(matrix)
    if np.abs(correlation - correlation.T).max() > 1e-8:
        raise ValueError(f"{name} must be symmetric")
    has_negative_eigenvalue = np.linalg.eigvalsh(correlation)[0] < -1e-9 * k
    a_constant_covaries = matrix[diagonal == 0].any()
    if has_negative_eigenvalue or a_constant_covaries:
        raise ValueError(f"{name} must be positive semidefinite: no variance can be negative")
    return (matrix + matrix.T) / 2


def _matrix_for(problem: SelectionProblem, name: str, argument: CovarianceArgument) -> Floats:
    """Return the alternatives' part of a matrix that goes by the user's list."""
    matrix = checked_matrix(name, argument, problem.as_listed.names)
    return matrix[np.ix_(problem.positions, problem.positions)]


def _in_order(frame: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    """Return a labelled square table in the order of `names`, and any other table as it is."""
    k = len(names)
    if isinstance(frame.columns, pd.RangeIndex) or frame.shape != (k, k):
        return frame
    row_labels = frame.columns if isinstance(frame.index, pd.RangeIndex) else frame.index
    rows = _checks.positions(_checks.labels(row_labels, k), names)
    columns = _checks.positions(_checks.labels(frame.columns, k), names)
    return frame.iloc[rows, columns]


def _require_definite(name: str, matrix: Floats) -> None:
    _, correlation = linalg.standardise(matrix)
    if np.linalg.eigvalsh(correlation)[0] < linalg.SINGULAR:
        raise ValueError(f"{name} must be positive definite")


class PairedPrior(Prior):
    """It is a prior on the means and covariances of outputs under common random numbers."""

    paired = True

    @abc.abstractmethod
    def bind(self, problem: SelectionProblem) -> PairedModel:
        """Return the model for this problem, with its arguments checked against it."""


@dataclasses.dataclass(frozen=True, eq=False)
class NormalWishart(PairedPrior):
    """This is the conjugate prior for unknown means W and an unknown covariance matrix Σ.

    Σ is InvWishart(df, scatter), and W given Σ is N(mean, Σ/count).
    After n complete replications W is multivariate t with df + n − k + 1 degrees of freedom. It
    is the prior for `crn=True`; see also `NormalWishart.jeffreys()`.

    Args:
        mean: The prior guess of the means: a scalar, one per alternative, or a dict by name.
        count: How many replications that guess is worth. Zero makes the means' prior flat.
        df: More than k − 1. The prior mean of Σ is scatter/(df − k − 1).
        scatter: A positive definite matrix, its diagonal, or a scalar for all the diagonal.
    """

    mean: PerAlternative
    count: float
    df: float
    scatter: CovarianceArgument

    def __post_init__(self) -> None:
        _checks.require_finite("mean", self._store("mean"))
        self._set(count=_checks.not_negative("count", self.count))
        self._set(df=_checks.number("df", self.df))

    @staticmethod
    def jeffreys() -> "NormalWishart":
        """Return Jeffreys' prior |Σ|^(−(k+1)/2). It gives n − k degrees of freedom, for n > k."""
        return NormalWishart(mean=0.0, count=0.0, df=-1.0, scatter=0.0)

    @staticmethod
    def reference(k: int) -> "NormalWishart":
        """Return the prior |Σ|^(−k), under which each mean and difference has its usual t law."""
        return NormalWishart(mean=0.0, count=0.0, df=k - 2, scatter=0.0)

    def bind(self, problem: SelectionProblem) -> NormalWishartModel:
        k = problem.as_listed.k
        scatter = _matrix_for(problem, "the prior's scatter", self.scatter)
        is_flat = not scatter.any() and not self.count
        # The law of a part of Σ has a degree of freedom less for each alternative that is left out.
        df = self.df if is_flat and self.df == -1 else self.df - (k - problem.k)
        is_noninformative = is_flat and self.df in (-1, k - 2)
        if not is_noninformative:
            _require_definite("the prior's scatter", scatter)
            if self.df <= k - 1:
                raise ValueError(f"the prior's df must exceed k − 1 = {k - 1}, got {self.df:g}")
        mean = problem.sign * problem.lined_up("the prior's mean", self.mean)
        return NormalWishartModel(mean=mean, count=self.count, df=df, scatter=scatter)


@dataclasses.dataclass(frozen=True, eq=False)
class KnownCovariance(PairedPrior):
    """Under common random numbers the outputs have a known covariance, so the means are normal.

    Args:
        covariance: The covariance matrix of one replication. It may be singular.
        mean: The prior guess of the means: a scalar, one per alternative, or a dict by name.
        prior_covariance: The covariance of that guess: a positive definite matrix, its diagonal,
            or a scalar. None is the flat prior.
    """

    covariance: CovarianceArgument
    mean: PerAlternative = 0.0
    prior_covariance: CovarianceArgument | None = None

    def __post_init__(self) -> None:
        _checks.require_finite("mean", self._store("mean"))

    def bind(self, problem: SelectionProblem) -> KnownCovarianceModel:
        prior_covariance = None
        if self.prior_covariance is not None:
            prior_covariance = _matrix_for(problem, "prior_covariance", self.prior_covariance)
            _require_definite("prior_covariance", prior_covariance)
        return KnownCovarianceModel(
            covariance=_matrix_for(problem, "covariance", self.covariance),
            mean=problem.sign * problem.lined_up("the prior's mean", self.mean),
            prior_covariance=prior_covariance,
        )
