"""The designs' values under scenarios, from any belief about the cells."""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from bayesrs.data.scenarios import Across
from bayesrs.models.belief import Belief
from bayesrs.numerics.arrays import Floats, namespace


@dataclasses.dataclass(frozen=True, eq=False)
class OfDesigns(Belief):
    """Its draws are exact. For the worst case, a centre and its scale are the worst cell's."""

    cells: Any
    across: Across

    traced = ("cells",)
    tolerance = property(lambda self: max(self.cells.tolerance, 2e-3))  # type: ignore[assignment]
    refusals = property(lambda self: self.cells.refusals)  # type: ignore[assignment]
    centres = property(lambda self: self.across.values(self.cells.centres))
    scales = property(lambda self: self.across.scales(self.cells.centres, self.cells.scales))
    loc = property(lambda self: self.centres[:, 0])
    scale = property(lambda self: self.scales[:, 0])

    @property
    def df(self) -> Any:
        cells = self.cells.loc
        return self.across.split(namespace(cells).broadcast_to(self.cells.df, cells.shape)).min(1)

    @property
    def eligible(self) -> Any:  # type: ignore[override]
        return None if (run := self.cells.eligible) is None else self.across.split(run).any(axis=1)

    def marginal(self, column: int) -> Belief:
        return OfDesigns(self.cells.marginal(column), self.across)

    def draw(self, key: Array, count: int) -> Array:
        return self.across.values(self.cells.draw(key, count).swapaxes(0, 1)).swapaxes(0, 1)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self.across.values(self.cells.sample(count, rng).swapaxes(0, 1)).swapaxes(0, 1)

    def fixed_draws(self, count: int) -> Floats:
        return super().fixed_draws(min(count, max(2**24 // self.cells.centres.size, 256)))

    def points(self, block_bits: int = 7) -> Any:
        return self.cells.points(block_bits)

    def weighted_draws(self) -> Any:
        draw = self.cells.weighted_draws()

        def of_designs(uniforms: Array) -> tuple[Array, Array]:
            cells, weights = draw(uniforms)
            return self.across.values(cells), weights

        return of_designs


def of_designs(cells: Belief, across: Across | None) -> Any:
    return cells if across is None else OfDesigns(cells, across)
