"""A hierarchical prior whose hyperparameters are learned from all the alternatives."""

import dataclasses

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.models.learned.model import LearnedModel
from bayesrs.models.prior import Prior


@dataclasses.dataclass(frozen=True)
class LearnedPrior(Prior):
    """Learn the population of means and variances from the alternatives themselves.

    With many alternatives, noise makes the leader look better than it is. This hierarchical model
    shrinks each mean and variance towards the others by as much as the data support, and averages
    over what remains unknown of the population. It suits alternatives that you could not rank
    before simulating. It can overlook one outstanding alternative among many equal ones.

    Probabilities are by randomised quasi-Monte Carlo, to 0.002 by default. Instances drawn from
    it, as by `calibrate`, have centre 0 and a typical replication's sd of 1.

    Args:
        outliers: The share of alternatives, at most 0.5, that may lie far from the rest. More is
            safer and takes more replications; zero is a plain normal population, which can
            put even a distant alternative down to noise.

    Example:
        >>> import bayesrs as brs
        >>> data = {"a": [4.1, 6.3, 5.0], "b": [5.2, 4.4, 5.9], "c": [7.7, 5.1, 6.4]}
        >>> bool(5.5 < brs.fit(data, brs.LearnedPrior()).loc["c"] < brs.fit(data).loc["c"])
        True
    """

    outliers: float = 0.1

    def __post_init__(self) -> None:
        self._set(outliers=_checks.number("outliers", self.outliers))
        if not 0 <= self.outliers <= 0.5:
            raise ValueError(f"outliers is a share from 0 to 0.5, got {self.outliers:g}")

    def bind(self, problem: SelectionProblem) -> LearnedModel:
        return LearnedModel(outliers=self.outliers, k=problem.k)
