"""What the library's own priors share: their arguments, and drawing instances from them."""

import abc
import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.data.problem import SelectionProblem
from bayesrs.models.model import FullModel
from bayesrs.numerics.arrays import Floats
from bayesrs.numerics.linalg import root

# A scalar, a sequence with one value per alternative, or a dict by name; an array once bound.
PerAlternative = Any


class Prior(FullModel):
    """All but `bind` and `is_proper` are for the copy that `bind` returns."""

    def for_problem(self, problem: SelectionProblem) -> "Prior":
        bound = self.bind(problem.names, problem.sign)
        return bound.for_rounds() if problem.crn else bound

    def bind(self, names: pd.Index, sign: float) -> Self:
        """A copy with one value per alternative, in their order, and larger means better."""
        arrays = self._lined_up(names)
        return self._with(**arrays | {"mean": sign * arrays["mean"]})

    def for_rounds(self) -> "Prior":
        """Its form under common random numbers, if it has one."""
        return self

    def _lined_up(self, names: pd.Index) -> dict[str, Floats]:
        return {
            name: _checks.per_alternative(f"the prior's {name}", value, names)
            for name, value in self._arguments().items()
        }

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

    def _store(self, name: str) -> Floats:
        """Keep an immutable copy of an argument, and return its numbers for checking."""
        given = getattr(self, name)
        if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
            given = given.to_dict()
        labelled = isinstance(given, Mapping)
        values = _checks.floats(name, numbers_in(given))
        if values.ndim > 1:
            raise ValueError(f"{name} must be a scalar or one value per alternative")
        stored = tuple(values.tolist()) if values.ndim else float(values)
        self._set(**{name: dict(zip(given, values.tolist(), strict=True)) if labelled else stored})
        return values

    def _check_lengths(self) -> None:
        lengths = {k: len(v) for k, v in self._arguments().items() if not isinstance(v, float)}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"the prior's arguments have different lengths: {lengths}")

    @abc.abstractmethod
    def is_proper(self) -> bool:
        """Whether instances can be drawn from it."""

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The means, and sds or covariance, of one instance from a proper, bound prior."""

    def prior_draws(self, count: int, rng: np.random.Generator) -> dict[str, Floats] | None:
        """`predictive_draws` from the prior, if it is proper."""
        if not self.is_proper():
            return None
        instances = (self.draw(rng) for _ in range(count))
        return predictive_draws(((m, s if s.ndim == 1 else root(s)) for m, s in instances), rng)

    def _fit(self, statistics: Any, names: pd.Index) -> Any:
        return super()._fit(statistics, names) if self.paired else self.belief(statistics)

    def worth(self, belief: Any, statistics: Any) -> Floats:
        return self.look(statistics).weight


def numbers_in(argument: PerAlternative) -> Any:
    return list(argument.values()) if isinstance(argument, Mapping) else argument


def predictive_draws(
    instances: Iterable[tuple[Floats, Floats]], rng: np.random.Generator
) -> dict[str, Floats]:
    """Mean, variance and one output for each pair of means and sds, or root of the covariance."""
    rows = []
    for means, spread in instances:
        z = rng.standard_normal(means.size)
        paired = spread.ndim == 2
        variances = (spread**2).sum(axis=1) if paired else spread**2
        rows.append((means, variances, means + (spread @ z if paired else spread * z)))
    return dict(zip(("mean", "variance", "output"), np.swapaxes(rows, 0, 1), strict=True))
