"""What the library's own priors share: their arguments, and drawing instances from them."""

import abc
import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.moments import Moments
from bayesrs.data.problem import SelectionProblem
from bayesrs.data.replications import Replications
from bayesrs.models.bound import BeliefT, BoundModel, StatisticsT
from bayesrs.numerics.arrays import AnyArray, Floats
from bayesrs.numerics.linalg import root
from bayesrs.numerics.pytree import Pytree

PerAlternative = float | Sequence[float] | Floats | Mapping[Hashable, float]
"""One value for all alternatives, a sequence with one for each, or a dict by name."""


class PriorModel(BoundModel[StatisticsT, BeliefT]):
    """The bound form of one of the library's priors, from which instances can be drawn."""

    @abc.abstractmethod
    def is_proper(self) -> bool:
        """Return whether instances can be drawn from it."""

    @abc.abstractmethod
    def draw_instance(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return the means of one instance, and its sds or its covariance."""

    def prior_draws(self, count: int, rng: np.random.Generator) -> dict[str, Floats] | None:
        if not self.is_proper():
            return None

        def instance() -> tuple[Floats, Floats]:
            means, spread = self.draw_instance(rng)
            return means, spread if spread.ndim == 1 else np.asarray(root(spread))

        return predictive_draws((instance() for _ in range(count)), rng)


class MomentsModel(PriorModel[Moments, BeliefT]):
    """A model of independent alternatives that needs only each one's n, mean and variance."""

    @property
    def separable(self) -> bool:
        return True

    def empty(self, k: int, subsets: int = 1) -> Moments:
        return Moments.empty(k)

    def absorb(self, statistics: Moments, values: AnyArray, sampled: AnyArray) -> Moments:
        return statistics.add(values, sampled)

    def statistics_of(self, data: Replications, problem: SelectionProblem) -> Moments:
        return data.moments.times(problem.sign)

    def _fit(self, statistics: Moments, names: pd.Index) -> BeliefT:
        # The update is in closed form, so NumPy does it with nothing to compile.
        return self.infer(statistics).posterior  # type: ignore[return-value]

    def effective_sample_size(self, belief: BeliefT, statistics: Moments) -> Floats:
        return np.asarray(self.infer(statistics).weight)


class Prior(Pytree, abc.ABC):
    """The settings of one of the library's priors, as the user wrote them."""

    paired: ClassVar[bool] = False
    """Whether it is for common random numbers alone."""
    binary: ClassVar[bool] = False
    """Whether it is for outputs of 0 or 1."""
    over_factors: ClassVar[bool] = False
    """Whether designs inform their neighbours, so that most need never be run."""

    @abc.abstractmethod
    def bind(self, problem: SelectionProblem) -> PriorModel:
        """Return the model for this problem, with its arguments checked against it."""

    def _lined_up(self, problem: SelectionProblem) -> dict[str, Floats]:
        """Return each argument as an array with one value for each alternative, in their order."""
        return {
            name: problem.lined_up(f"the prior's {name}", value)
            for name, value in self._arguments().items()
        }

    def _arguments(self) -> dict[str, PerAlternative]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: vars(self)[field.name] for field in fields}

    def _store(self, name: str) -> Floats:
        """Keep an immutable copy of an argument, and return its numbers for checking."""
        argument = vars(self)[name]
        if isinstance(argument, pd.Series) and not isinstance(argument.index, pd.RangeIndex):
            argument = argument.to_dict()
        is_by_name = isinstance(argument, Mapping)
        values = _checks.floats(name, list(argument.values()) if is_by_name else argument)
        if values.ndim > 1:
            raise ValueError(f"{name} must be a scalar or one value per alternative")
        if is_by_name:
            self._set(**{name: dict(zip(argument, values.tolist(), strict=True))})
        else:
            self._set(**{name: tuple(values.tolist()) if values.ndim else float(values)})
        return values

    def _check_lengths(self) -> None:
        arguments = self._arguments().items()
        lengths = {name: len(value) for name, value in arguments if not isinstance(value, float)}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"the prior's arguments have different lengths: {lengths}")


def predictive_draws(
    instances: Iterable[tuple[Floats, Floats]], rng: np.random.Generator
) -> dict[str, Floats]:
    """Return the mean, the variance and one output of each instance.

    An instance is its means, with its sds or a root of its covariance.
    """
    rows = []
    for means, spread in instances:
        z = rng.standard_normal(means.size)
        if spread.ndim == 2:
            rows.append((means, (spread**2).sum(axis=1), means + spread @ z))
        else:
            rows.append((means, spread**2, means + spread * z))
    return dict(zip(("mean", "variance", "output"), np.swapaxes(rows, 0, 1), strict=True))
