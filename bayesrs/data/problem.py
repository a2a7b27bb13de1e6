"""What is known of a selection problem before any replication."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrs.data.factors import levels_of

_LARGE_GRID = 200
USE_THE_FACTORS = "Bayesian(prior=GaussianProcess()) runs only some of a grid's designs"


@dataclasses.dataclass(frozen=True)
class SelectionProblem:
    """The alternatives, and the responses that the decision rests on."""

    names: pd.Index
    sign: float
    """−1 when minimising. Outputs reach a procedure already multiplied by it."""
    crn: bool = False
    """Whether the values of a round share their random numbers."""
    binary: bool = False
    """Whether every output so far is 0 or 1. When that changes, a run binds the procedure again
    and keeps its state, whose shapes must therefore not depend on it."""
    costs: Any = None
    """Each alternative's cost of a replication, if a budget is to count cost."""
    objective: str | None = None
    """The response to optimise, if they have names."""
    others: tuple[tuple[str, float], ...] = ()
    """The name and sign of each further column of a round's values; a response may stand twice."""
    alternatives: Sequence[Any] = ()
    """As the simulator is given them, where that is known."""

    @property
    def k(self) -> int:
        return len(self.names)

    @property
    def goal(self) -> str:
        return "max" if self.sign > 0 else "min"

    @property
    def columns(self) -> list[Any]:
        """The response in each column; None for an objective without a name."""
        return [self.objective, *(name for name, _ in self.others)]

    @property
    def responses(self) -> list[str]:
        """Those that have names, each once."""
        return [name for name in dict.fromkeys(self.columns) if name]

    @property
    def signs(self) -> Any:
        """For each column, or one number if a round's values have no columns."""
        return np.array([self.sign, *(s for _, s in self.others)]) if self.others else self.sign

    @property
    def is_large_grid(self) -> bool:
        """Whether a message should point to `GaussianProcess`."""
        some = self.alternatives[:: max(self.k // _LARGE_GRID, 1)]
        return self.k >= _LARGE_GRID and levels_of([some]).shape[1] > 1

    def in_rounds(self, prior: Any) -> bool:
        """Whether random numbers are shared round by round. Over factors, they are shared by each
        design's j-th replication, whenever that is run."""
        return self.crn and not getattr(prior, "over_factors", False)

    @property
    def round_cost(self) -> Any:
        """Of one replication of each alternative."""
        return self.k if self.costs is None else float(self.costs.sum())

    @property
    def unit_costs(self) -> Any:
        """For allocation rules."""
        return 1.0 if self.costs is None else self.costs / self.costs.mean()
