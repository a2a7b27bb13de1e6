"""What is known of a selection problem before any replication."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrs._display import label as shortened
from bayesrs.data.factors import levels_of
from bayesrs.data.scenarios import Across, Cell, Scenarios
from bayesrs.data.tails import Tail

_LARGE_GRID = 200
USE_THE_FACTORS = "Bayesian(prior=GaussianProcess()) runs only some of a grid's designs"


class Outside(NamedTuple):
    """Designs that cannot be selected, but whose replications say something of their neighbours."""

    levels: Sequence[Mapping[Any, Any]]
    data: Any


@dataclasses.dataclass(frozen=True)
class SelectionProblem:
    """The alternatives, and the responses that the decision rests on."""

    names: pd.Index
    """Of what is simulated: the designs, or under scenarios each pair of a design and one."""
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
    tails: Mapping[int, Tail] = dataclasses.field(default_factory=dict)
    """The columns that are judged by something other than their mean."""
    scenarios: Scenarios | None = None
    design_names: pd.Index | None = None
    outside: Outside | None = None
    picked: bool = False
    """Whether designs were chosen in view of data that are used again, which voids a proof."""

    @property
    def k(self) -> int:
        return len(self.names)

    @property
    def designs(self) -> pd.Index:
        """The names of what can be selected."""
        return self.names if self.design_names is None else self.design_names

    @property
    def described(self) -> Sequence[Any]:
        """The names, in a form that shows any factors."""
        return self.names if self.scenarios is None else [Cell(*name) for name in self.names]

    @property
    def across(self) -> Across | None:
        return None if self.scenarios is None else self.scenarios.across

    @property
    def fewest_for_tails(self) -> int:
        return max((tail.fewest for tail in self.tails.values()), default=0)

    def by_design(self, counts: Any) -> Any:
        return counts if self.across is None else self.across.split(counts).sum(axis=1)

    @property
    def is_of_means(self) -> bool:
        """Whether what is compared is the mean of each alternative's own outputs."""
        return not (self.tails or self.scenarios)

    @property
    def goal(self) -> str:
        return "max" if self.sign > 0 else "min"

    @property
    def columns(self) -> list[Any]:
        """The response in each column; None for an objective without a name."""
        return [self.objective, *(name for name, _ in self.others)]

    @property
    def labels(self) -> list[Any]:
        """What a table calls each column."""
        return [self.tails[c].label if c in self.tails else n for c, n in enumerate(self.columns)]

    def measure_of(self, label: Any) -> str:
        """What a table's column holds, in words."""
        column = self.labels.index(label) if label in self.labels else -1
        words = (
            str(self.tails[column])
            if column in self.tails
            else f"mean {shortened(label or '')}".strip()
        )
        if self.across is None:
            return words
        return f"{'worst' if self.across.weights is None else 'weighted'} {words}"

    @property
    def responses(self) -> list[str]:
        """Those that have names, each once."""
        return [name for name in dict.fromkeys(self.columns) if name]

    @property
    def signs(self) -> Any:
        """For each column, or one number if a round's values have no columns."""
        return np.array([self.sign, *(s for _, s in self.others)]) if self.others else self.sign

    def alone(self, column: int) -> "SelectionProblem":
        """That of one column, as if it were the objective."""
        tails = {0: self.tails[column]} if column in self.tails else {}
        own = {"objective": self.columns[column], "sign": float(np.ravel(self.signs)[column])}
        return dataclasses.replace(self, others=(), binary=False, tails=tails, **own)

    @property
    def is_large_grid(self) -> bool:
        """Whether a message should point to `GaussianProcess`."""
        some = self.alternatives[:: max(self.k // _LARGE_GRID, 1)]
        return self.k >= _LARGE_GRID and levels_of([some]).shape[1] > 1

    @property
    def round_cost(self) -> Any:
        """Of one replication of each alternative."""
        return self.k if self.costs is None else float(self.costs.sum())

    @property
    def unit_costs(self) -> Any:
        """For allocation rules."""
        return 1.0 if self.costs is None else self.costs / self.costs.mean()
