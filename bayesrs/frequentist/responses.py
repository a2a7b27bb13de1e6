"""Instances with several responses, for experiments with constraints."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.frequentist.instances import Instance, Instances, with_covariances
from bayesrs.models.correlated.priors import checked_matrix


class FixedResponses(Instances):
    """Given means of several jointly normal responses, for `evaluate(objective=, constraints=)`.

    Args:
        means: A dict {response: one mean for each alternative}, or a DataFrame of such columns.
        sds: One for all; or a dict {response: one for all, or one for each alternative}.
        correlation: Between the responses of one replication: one number for every pair, or a
            matrix in the order of `means`.
        names: The alternatives' names.
    """

    def __init__(
        self,
        means: Mapping[str, Any] | pd.DataFrame,
        sds: Any = 1.0,
        correlation: Any = 0.0,
        *,
        names: Sequence[Hashable] | None = None,
    ) -> None:
        if not isinstance(means, Mapping | pd.DataFrame) or not len(means):
            raise TypeError(f"means must be a dict {{response: means}}, got {means!r}")
        self.responses = responses = list(means)
        super().__init__(np.size(means[responses[0]]), "normal", names)
        sds = sds if isinstance(sds, Mapping | pd.DataFrame) else dict.fromkeys(responses, sds)
        if set(sds) != set(responses):
            raise ValueError(f"sds must have the responses {_checks.listed(responses, 20)}")
        each = [self._checked(means[name], sds[name], f"{name}'s ")[:2] for name in responses]
        self.means, self.sds = np.transpose(each, (1, 2, 0))
        if np.ndim(correlation) == 0:
            correlation = np.where(np.eye(len(responses)), 1.0, correlation)
        correlation = checked_matrix("correlation", correlation, pd.Index(responses))
        if not np.allclose(correlation.diagonal(), 1):
            raise ValueError("correlation must have ones on its diagonal")
        covariances = correlation * self.sds[:, :, None] * self.sds[:, None, :]
        self._instance = with_covariances(self.means, covariances)

    def draw(self, run: int, rng: np.random.Generator, sign: float) -> Instance:
        return self._instance
