"""The designs' values under scenarios, from any belief about the cells."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesrs.criteria.bound import BoundCriterion
from bayesrs.data.scenarios import Across
from bayesrs.models.belief import Belief, ColumnBelief, WeightedDraws
from bayesrs.models.capabilities import CanFocus, HostSampler
from bayesrs.numerics import qmc
from bayesrs.numerics.arrays import AnyArray, Floats, Integers, namespace

_LEAST_TOLERANCE = 2e-3
# Every draw of the designs is one of all the cells, so the number of fixed draws is limited.
_MOST_DRAWN_VALUES = 2**24
_FEWEST_FIXED_DRAWS = 256


@dataclasses.dataclass(frozen=True, eq=False)
class OfDesigns(ColumnBelief):
    """OfDesigns is the belief about each design's worst case or weighted mean over the scenarios.

    Its draws are exact. For the worst case, a centre and its scale are those of the worst cell.

    Attributes:
        cells: The belief about the mean of each design under each scenario.
        across: The reduction of each design's scenarios to one value.
    """

    cells: Belief
    across: Across

    traced = ("cells",)

    @property
    def tolerance(self) -> float:
        return max(self.cells.tolerance, _LEAST_TOLERANCE)

    @property
    def refusals(self) -> dict[str, str]:  # type: ignore[override]
        return self.cells.refusals

    @property
    def centres(self) -> AnyArray:
        return self.across.values(self.cells.centres)

    @property
    def scales(self) -> AnyArray:
        return self.across.scales(self.cells.centres, self.cells.scales)

    @property
    def df(self) -> AnyArray:
        """The smallest df among each design's cells."""
        cell_loc = self.cells.loc
        cell_df = namespace(cell_loc).broadcast_to(self.cells.df, cell_loc.shape)
        return self.across.split(cell_df).min(axis=1)

    @property
    def eligible(self) -> AnyArray | None:
        """A design may be selected if any of its cells may."""
        eligible_cells = self.cells.eligible
        if eligible_cells is None:
            return None
        return namespace(eligible_cells).any(self.across.split(eligible_cells), axis=1)

    def marginal(self, column: int) -> Belief:
        return of_designs(self.cells.marginal(column), self.across)

    def draw(self, key: Array, count: int) -> Array:
        return jnp.asarray(self._rows_of_designs(self.cells.draw(key, count)))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return np.asarray(self._rows_of_designs(self.cells.sample(count, rng)))

    def _rows_of_designs(self, cell_draws: AnyArray) -> AnyArray:
        """Turn draws of the cells, a row each, into draws of the designs."""
        return self.across.values(cell_draws.swapaxes(0, 1)).swapaxes(0, 1)

    def fixed_draws(self, count: int) -> Floats:
        most = max(_MOST_DRAWN_VALUES // self.cells.centres.size, _FEWEST_FIXED_DRAWS)
        return super().fixed_draws(min(count, most))

    def points(self, block_bits: int = 7) -> qmc.Points:
        return self.cells.points(block_bits)

    def weighted_draws(self) -> WeightedDraws:
        draw_cells = self.cells.weighted_draws()

        def draw_designs(uniforms: Array) -> tuple[Array, Array]:
            cell_draws, weights = draw_cells(uniforms)
            return jnp.asarray(self.across.values(cell_draws)), weights

        return draw_designs


@dataclasses.dataclass(frozen=True, eq=False)
class FocusedDesigns(OfDesigns, CanFocus):
    """`OfDesigns` for cells that live in NumPy."""

    cells: CanFocus

    has_exact_errors = False

    @property
    def is_rough(self) -> bool:  # type: ignore[override]
        return self.cells.is_rough

    @property
    def stands_for(self) -> Floats:
        return self.cells.stands_for[:: self.across.count]

    @property
    def normal(self) -> "FocusedDesigns":
        return FocusedDesigns(self.cells.normal, self.across)

    def for_question(self, criterion: BoundCriterion) -> "FocusedDesigns":
        return FocusedDesigns(self.cells.for_question(criterion), self.across)

    def among(self, positions: Integers, each_for: Floats | float = 1.0) -> "FocusedDesigns":
        cells = np.ravel(self.across.split(np.arange(self.cells.loc.size))[positions])
        each_cell_for = np.broadcast_to(each_for, positions.size).repeat(self.across.count)
        return FocusedDesigns(self.cells.among(cells, each_cell_for), self.across)

    def host_sampler(self, log_weights: Floats) -> HostSampler:
        draw_cells = self.cells.host_sampler(log_weights.repeat(self.across.count))
        return lambda count, rng: np.asarray(self.across.values(draw_cells(count, rng)))


def of_designs(cells: Belief, across: Across | None) -> Belief:
    """Return the belief about the designs. Without scenarios, each cell is a design already."""
    if across is None:
        return cells
    if isinstance(cells, CanFocus):
        return FocusedDesigns(cells, across)
    return OfDesigns(cells, across)
