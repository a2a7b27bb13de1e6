import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from bayesrs.data.alternatives import Alternatives
from bayesrs.running.workers.simulator import BatchSimulator, Simulator


@dataclasses.dataclass(frozen=True, repr=False)
class Problem:
    """A simulation model whose means are known, ready for `select`.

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
    exact_mean: Callable[[Any], Any]
    simulate_batch: BatchSimulator | None = None
    objective: str | None = None
    constraints: Mapping[str, Any] | None = None

    @functools.cached_property
    def means(self) -> Any:
        """The exact mean of every alternative: a Series, or a DataFrame of the responses."""
        names = Alternatives.of(self.alternatives).names
        means = list(map(self.exact_mean, self.alternatives))
        return (
            pd.DataFrame(means, names) if self.objective else pd.Series(means, names, name="mean")
        )

    def __repr__(self) -> str:
        return (
            f"Problem({self.name!r}, {len(self.alternatives):,} alternatives, goal={self.goal!r})"
        )
