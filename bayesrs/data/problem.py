"""What is known of a selection problem before any replication."""

import copy
import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._display import label as shortened
from bayesrs.data.factors import Levels, levels_of
from bayesrs.data.scenarios import Across, Cell, Scenarios
from bayesrs.data.space.listing import Listing
from bayesrs.data.tails import Tail
from bayesrs.numerics.arrays import AnyArray, Floats, Integers
from bayesrs.steady.settings import SteadyState

if TYPE_CHECKING:
    from bayesrs.data.replications import Replications

USE_THE_FACTORS = "Bayesian(prior=GaussianProcess()) runs only some of a grid's designs"
_LARGE_GRID = 200
# This is some twenty times the designs that a long search runs.
_ROOM_IN_A_SPACE = 2**15


class Outside(NamedTuple):
    """Outside holds designs that cannot be selected, but whose data inform their neighbours."""

    levels: Sequence[Levels]
    data: "Replications"


class Shortlist(NamedTuple):
    """A Shortlist says which designs are left, once some are ruled out.

    Attributes:
        listed: The problem with every design that the user listed.
        left: The positions in that list of the designs that are left.
        unstable: The positions of those that a pilot has ruled out. A known response did the rest.
    """

    listed: "SelectionProblem"
    left: Integers
    unstable: Sequence[int] = ()


@dataclasses.dataclass(frozen=True)
class SelectionProblem:
    """A SelectionProblem holds the alternatives, and the responses that the decision rests on."""

    names: pd.Index
    """The names of what is simulated: the designs, or each pair of a design and a scenario."""
    sign: float
    """It is −1 when minimising. Outputs reach a procedure already multiplied by it."""
    crn: bool = False
    """Whether the values of a round share their random numbers."""
    binary: bool = False
    """Whether every output so far is 0 or 1. When that changes, a run binds the procedure again
    and keeps its state, whose shapes must therefore not depend on it."""
    costs: Floats | None = None
    """Each alternative's cost of a replication, if a budget is to count cost."""
    objective: str | None = None
    """The response to optimise, if the responses have names."""
    others: tuple[tuple[str, float], ...] = ()
    """The name and sign of each further column of a round's values; a response may stand twice."""
    alternatives: Sequence[Any] = ()
    """The alternatives as the simulator is given them, where that is known."""
    tails: Mapping[int, Tail] = dataclasses.field(default_factory=dict)
    """The columns that are judged by something other than their mean."""
    scenarios: Scenarios | None = None
    """The scenarios under which each design is simulated, if there are any."""
    design_names: pd.Index | None = None
    """The names of the designs, where scenarios make them differ from `names`."""
    outside: Outside | None = None
    """Earlier data on designs that are no longer among the alternatives."""
    picked: bool = False
    """Whether designs were chosen in view of data that are used again, which voids a proof."""
    known: Mapping[str, Floats] = dataclasses.field(default_factory=dict)
    """Each response that a formula gives, with its value for each of `names` in the user's sign."""
    shortlist: Shortlist | None = None
    """Where the designs stand in the user's list, if some of it is ruled out."""
    listing: Listing | None = None
    """If the designs are only some of those of a space, that space and where they lie in it."""
    steady_state: SteadyState | None = None
    """The user's settings, if a replication is the mean of a run beyond its warm-up."""

    # The alternatives.

    @property
    def k(self) -> int:
        """The number of alternatives that are simulated."""
        return len(self.names)

    @property
    def designs(self) -> pd.Index:
        """The names of what can be selected."""
        return self.names if self.design_names is None else self.design_names

    @property
    def described(self) -> Sequence[Hashable]:
        """The names, in a form from which any factors can be read."""
        if self.scenarios is None:
            return self.names
        return [Cell(design, scenario) for design, scenario in self.names]

    @property
    def across(self) -> Across | None:
        """The reduction of each design's scenarios to one value, or None without scenarios."""
        return None if self.scenarios is None else self.scenarios.across

    @property
    def cells_per_design(self) -> int:
        """How many alternatives each design makes: one for each scenario, or else one."""
        return self.k // len(self.designs)

    def by_design(self, counts: AnyArray) -> np.ndarray:
        """Return these counts summed over each design's scenarios."""
        if self.across is None:
            return np.asarray(counts)
        return np.asarray(self.across.split(counts).sum(axis=1))

    def to_hand_out(self, which: slice = slice(None)) -> list[Any]:
        """Return alternatives for a simulator. Those of a space are copies, which it may change."""
        objects = self.alternatives[which]
        return list(objects if self.listing is None else map(copy.copy, objects))

    @property
    def has_unlisted_designs(self) -> bool:
        """Whether it is on a space that has more designs than the run could list."""
        return self.listing is not None and not self.listing.is_whole

    @property
    def is_large_grid(self) -> bool:
        """Whether a message should point to `GaussianProcess`."""
        if self.k < _LARGE_GRID:
            return False
        sample = self.alternatives[:: self.k // _LARGE_GRID]
        factor_count = levels_of([sample]).shape[1]
        return factor_count > 1

    @property
    def round_cost(self) -> float:
        """The cost of one replication of every alternative."""
        return self.k if self.costs is None else float(self.costs.sum())

    @property
    def unit_costs(self) -> Floats | float:
        """The costs in units of their mean, as allocation rules take them."""
        return 1.0 if self.costs is None else self.costs / self.costs.mean()

    # The user's own list, which is longer if designs are ruled out.

    @property
    def as_listed(self) -> "SelectionProblem":
        """The problem before any design was ruled out."""
        return self if self.shortlist is None else self.shortlist.listed

    @property
    def room_for_seeds(self) -> int:
        """For how many alternatives a program's seeds leave room, with any that are yet to come."""
        return self.as_listed.k if self.listing is None else _ROOM_IN_A_SPACE

    @property
    def design_positions(self) -> Integers:
        """The position of each design in the user's list."""
        return np.arange(len(self.designs)) if self.shortlist is None else self.shortlist.left

    @property
    def positions(self) -> Integers:
        """The index of each alternative in `as_listed`."""
        return self.cells_of(self.design_positions)

    def cells_of(self, designs: Integers) -> Integers:
        """Return the indices of the alternatives that these designs make."""
        first_cells = self.cells_per_design * designs[:, None]
        return (first_cells + np.arange(self.cells_per_design)).ravel()

    def position_of(self, index: int) -> int:
        """Return one entry of `positions`, without the cost of making them all."""
        if self.shortlist is None:
            return index
        design, scenario = divmod(index, self.cells_per_design)
        return self.cells_per_design * int(self.shortlist.left[design]) + scenario

    def index_at(self, position: int) -> int | None:
        """Return the index of the alternative at a position, or None if it is ruled out."""
        if self.shortlist is None:
            return position
        positions = self.positions
        return int(positions.searchsorted(position)) if position in positions else None

    @property
    def ruled_out(self) -> list[int]:
        """The positions in the user's list of the designs that are ruled out."""
        if self.shortlist is None:
            return []
        everyone = np.arange(len(self.as_listed.designs))
        return np.delete(everyone, self.shortlist.left).tolist()

    @property
    def unstable(self) -> list[int]:
        """The positions of those that a pilot has ruled out."""
        return [] if self.shortlist is None else list(self.shortlist.unstable)

    @property
    def ruled_out_by_formula(self) -> list[int]:
        return sorted(set(self.ruled_out).difference(self.unstable))

    def lined_up(self, argument: str, values: object) -> Floats:
        """Return a value for each alternative, from an argument that goes by the user's list."""
        return _checks.per_alternative(argument, values, self.as_listed.names)[self.positions]

    # The responses.

    @property
    def goal(self) -> str:
        """The objective's direction, as "max" or "min"."""
        return "max" if self.sign > 0 else "min"

    @property
    def columns(self) -> list[Any]:
        """The name of the response in each column. It is None for an objective without a name."""
        other_names = [name for name, _ in self.others]
        return [self.objective, *other_names]

    @property
    def signs(self) -> Floats | float:
        """The sign of each column, or one number if a round's values have no columns."""
        if not self.others:
            return self.sign
        other_signs = [sign for _, sign in self.others]
        return np.array([self.sign, *other_signs])

    @property
    def floors(self) -> Floats:
        """The least that each column may be, with larger better, or −∞ if it has no limit."""
        return np.full(len(self.columns), -np.inf)

    @property
    def responses(self) -> list[str]:
        """The names of the responses that have names, each once."""
        return [name for name in dict.fromkeys(self.columns) if name]

    @property
    def simulated(self) -> list[str]:
        """Those of the `responses` that no formula gives."""
        return [name for name in self.responses if name not in self.known]

    @property
    def is_known(self) -> np.ndarray:
        """A mask of the columns that a formula gives."""
        return np.array([name in self.known for name in self.columns])

    @property
    def signed_known(self) -> Floats:
        """A row for each alternative, with larger better. A column that is not known has zeros."""
        unknown = np.zeros(self.k)
        columns = [self.known.get(name, unknown) for name in self.columns]
        return self.signs * np.column_stack(columns)

    @property
    def labels(self) -> list[Any]:
        """What a table calls each column."""
        return [
            self.tails[column].label if column in self.tails else response
            for column, response in enumerate(self.columns)
        ]

    @property
    def is_of_means(self) -> bool:
        """Whether what is compared is the mean of each alternative's own outputs."""
        return not (self.tails or self.scenarios)

    @property
    def fewest_for_tails(self) -> int:
        """The sample size from which the posterior of every tail can be believed."""
        return max((tail.fewest for tail in self.tails.values()), default=0)

    def measure_of(self, label: str | None) -> str:
        """Return what a table's column holds, in words such as "worst mean wait"."""
        tail = self.tails.get(self.labels.index(label)) if label in self.labels else None
        measure = f"mean {shortened(label or '')}".strip() if tail is None else str(tail)
        if self.across is None:
            return measure
        return f"worst {measure}" if self.across.weights is None else f"weighted {measure}"

    def alone(self, column: int) -> "SelectionProblem":
        """Return the problem in which this column is the objective and the only response."""
        return dataclasses.replace(
            self,
            objective=self.columns[column],
            sign=float(np.ravel(self.signs)[column]),
            others=(),
            binary=False,
            tails={0: self.tails[column]} if column in self.tails else {},
        )
