"""A `Problem` bundles a simulator with its alternatives, its goal and its exact means."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from bayesrs.data.alternatives import Alternatives
from bayesrs.running.workers.simulator import BatchSimulator, Simulator


@dataclasses.dataclass(frozen=True, repr=False)
class Problem:
    """A Problem is a simulation model whose means are known, ready for `select`.

    Attributes:
        name: A short description.
        simulate: `simulate(alternative, rng)` runs one replication.
        alternatives: The alternatives.
        goal: "max" or "min".
        delta: A δ that suits the output's units.
        exact_mean: `exact_mean(alternative)`, computed without simulation.
        simulate_batch: A faster form of `simulate` for `select(vectorized=True)`, if there is one.
        objective: If there are several responses, the one to optimise.
        constraints: Limits on their means, as `select` takes them.
    """

    name: str
    simulate: Simulator
    alternatives: Sequence[Any]
    goal: str
    delta: float
    exact_mean: Callable[[Any], float | Mapping[str, float]]
    simulate_batch: BatchSimulator | None = None
    objective: str | None = None
    constraints: Mapping[str, Any] | None = None

    @functools.cached_property
    def means(self) -> pd.Series | pd.DataFrame:
        """The exact mean of every alternative: a Series, or a DataFrame of the responses."""
        names = Alternatives.of(self.alternatives).names
        means = [self.exact_mean(alternative) for alternative in self.alternatives]
        if self.objective:
            return pd.DataFrame(means, index=names)
        return pd.Series(means, index=names, name="mean")

    def __repr__(self) -> str:
        k = len(self.alternatives)
        return f"Problem({self.name!r}, {k:,} alternatives, goal={self.goal!r})"
