"""Instances with several responses, for experiments with constraints."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrs import _checks
from bayesrs.frequentist.instances import Instance, Instances, sds_and_roots
from bayesrs.models.correlated.priors import checked_matrix
from bayesrs.numerics.arrays import Floats


class FixedResponses(Instances):
    """Every run has these means of several jointly normal responses.

    They serve `evaluate` with an `objective` and `constraints`.

    Args:
        means: A dict {response: one mean for each alternative}, or a DataFrame of such columns.
        sds: One for all; or a dict {response: one for all, or one for each alternative}.
        correlation: Between the responses of one replication: one number for every pair, or a
            matrix in the order of `means`.
        names: The alternatives' names.
    """

    def __init__(
        self,
        means: Mapping[str, ArrayLike] | pd.DataFrame,
        sds: ArrayLike | Mapping[str, ArrayLike] | pd.DataFrame = 1.0,
        correlation: ArrayLike = 0.0,
        *,
        names: Sequence[Hashable] | None = None,
    ) -> None:
        if not isinstance(means, Mapping | pd.DataFrame) or not len(means):
            raise TypeError(f"means must be a dict {{response: means}}, got {means!r}")
        responses = list(means)
        super().__init__(np.size(means[responses[0]]), "normal", names)
        self.responses = responses
        if isinstance(sds, Mapping | pd.DataFrame):
            sds_by_response = sds
        else:
            sds_by_response = dict.fromkeys(responses, sds)
        if set(sds_by_response) != set(responses):
            raise ValueError(f"sds must have the responses {_checks.listed(responses, 20)}")
        columns = [
            self._from_sds(means[name], sds_by_response[name], owner=f"{name}'s ")
            for name in responses
        ]
        self.means = np.stack([column.means for column in columns], axis=-1)
        self.sds = np.stack([column.sds for column in columns], axis=-1)
        matrix = _checked_correlation(correlation, responses)
        covariances = matrix * self.sds[:, :, None] * self.sds[:, None, :]
        output_sds, correlation_roots = sds_and_roots(covariances)
        self._instance = Instance(self.means, output_sds, correlation_roots)

    def draw(self, run: int, rng: np.random.Generator, sign: float) -> Instance:
        return self._instance


def _checked_correlation(correlation: ArrayLike, responses: list[str]) -> Floats:
    if np.ndim(correlation) == 0:
        correlation = np.where(np.eye(len(responses)), 1.0, correlation)
    matrix = checked_matrix("correlation", correlation, pd.Index(responses))
    if not np.allclose(matrix.diagonal(), 1):
        raise ValueError("correlation must have ones on its diagonal")
    return matrix
