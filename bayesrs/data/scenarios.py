"""Inputs that are not known. Each design is simulated under each scenario, which makes a cell."""

import dataclasses
from collections.abc import Collection, Hashable, Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._fields import Checked
from bayesrs.data.alternatives import MOST_ALTERNATIVES, at_most
from bayesrs.numerics.arrays import AnyArray, namespace
from bayesrs.numerics.pytree import Pytree


@dataclasses.dataclass(frozen=True)
class Scenarios(Checked):
    """For `scenarios=`: a design's value is its worst mean over these, or its weighted mean.

    The simulator is called as `simulate(design, rng, scenario=value)`. A limit must be met in
    every scenario, or with weights by the weighted mean.

    Args:
        values: A dict {name: what the simulator is given}, or a list of values that name
            themselves.
        weights: How likely each is, in order or by name; they need not sum to 1.
    """

    values: Collection[Any]
    weights: Mapping[Any, float] | Collection[float] | None = None

    def __post_init__(self) -> None:
        self._set(values=_checked_values(self.values))
        # The checks are those of alternatives, so their errors are reworded.
        try:
            names = _checks.labels(list(self.values), len(self.values))
            if self.weights is not None:
                weights = _checks.positive_each("weights", self.weights, names)
                self._set(weights=weights.tolist())
        except (ValueError, TypeError) as error:
            raise ValueError(str(error).replace("alternative", "scenario")) from None

    @property
    def names(self) -> list[Hashable]:
        """The name of each scenario."""
        return [_checks.plain(name) for name in self.values]

    @property
    def objects(self) -> list[Any]:
        """What the simulator is given for each scenario."""
        return list(self.values.values() if isinstance(self.values, dict) else self.values)

    @property
    def across(self) -> "Across":
        """The reduction of each design's scenarios to one value, with weights that sum to 1."""
        count = len(self.values)
        if self.weights is None:
            return Across(count)
        weights = list(self.weights)
        return Across(count, np.divide(weights, sum(weights)))

    def cell_names(self, designs: pd.Index) -> pd.Index:
        """Return the pair (design, scenario) for every cell, design by design."""
        scenarios = self.names
        names = [(design, scenario) for design in designs.tolist() for scenario in scenarios]
        return _checks.labels(names, len(names))

    def name_for(self, level: object) -> Hashable:
        """Return the name of the scenario that a table gives by name or value, perhaps as text."""
        wanted = _as_text(level)
        for candidates in (self.names, self.objects):
            for name, candidate in zip(self.names, candidates, strict=True):
                if _as_text(candidate) == wanted:
                    return name
        raise ValueError(f"there is no scenario {level!r}, only {_checks.listed(self.names, 20)}")

    def __str__(self) -> str:
        measure = "worst case" if self.weights is None else "weighted mean"
        count = len(self.values)
        noun = "scenario" if count == 1 else "scenarios"
        return f"the {measure} over {count} {noun}"


def _checked_values(values: object) -> list[object] | dict[Hashable, object]:
    """Return a copy of the user's list or dict of scenarios."""
    if isinstance(values, str | Set) or not isinstance(values, Iterable):
        raise TypeError(f"scenarios must be a dict {{name: value}} or a list, got {values!r}")
    items = at_most(MOST_ALTERNATIVES, values)
    if items is None:
        raise ValueError(f"there are more than {MOST_ALTERNATIVES:,} scenarios, the limit")
    if not items:
        raise ValueError("there are no scenarios; give at least one")
    return dict(values) if isinstance(values, Mapping) else items


def _as_text(value: object) -> str:
    """Return a text in which 2 and 2.0 are the same."""
    return str(value).removesuffix(".0")


class Cell(NamedTuple):
    """A Cell is one design under one scenario, which is what a replication simulates."""

    design: Any
    scenario: Any


@dataclasses.dataclass(frozen=True, eq=False)
class Across(Pytree):
    """Across turns arrays with a row for each cell into arrays with a row for each design.

    The cells are in order of design, so that each design's scenarios lie together.

    Attributes:
        count: The number of scenarios.
        weights: Their probabilities, or None if a design is judged by its worst case.
    """

    count: int
    weights: AnyArray | None = None

    def split(self, cells: AnyArray) -> AnyArray:
        """Return the array with its first axis split into designs and scenarios."""
        return cells.reshape(-1, self.count, *cells.shape[1:])

    def weighted(self, cells: AnyArray) -> AnyArray:
        """Return each cell times its scenario's weight, if there are weights."""
        if self.weights is None:
            return cells
        further_axes = (1,) * (cells.ndim - 1)
        weights = self.weights.reshape(-1, *further_axes)
        return (self.split(cells) * weights).reshape(cells.shape)

    def values(self, cells: AnyArray) -> AnyArray:
        """Return each design's worst cell, or the weighted mean of its cells.

        Both are increasing in every cell, so this also turns confidence limits on the cells into
        confidence limits on the designs.
        """
        if self.weights is None:
            return self.split(cells).min(axis=1)
        return self.split(self.weighted(cells)).sum(axis=1)

    def scales(self, centres: AnyArray, scales: AnyArray) -> AnyArray:
        """Return the scale of each design's value: the worst cell's, or that of a weighted sum."""
        xp = namespace(centres, scales)
        if self.weights is None:
            worst = self.split(centres).argmin(axis=1, keepdims=True)
            return xp.take_along_axis(self.split(scales), worst, axis=1)[:, 0]
        variances = self.weighted(scales) ** 2
        return xp.sqrt(self.split(variances).sum(axis=1))

    def deciding(
        self, chosen: AnyArray, centres: AnyArray, lower: AnyArray, gains: AnyArray
    ) -> AnyArray:
        """Return, for each design and response, the cell in which a replication is most useful.

        A rival is ruled out by its worst cell alone, which has the lowest centre. A selected design
        must stand in every scenario, so its cell is that with the lowest `lower` limit. For a
        weighted mean it is the cell with the largest of the `gains`.
        """
        xp = namespace(centres)
        designs = np.arange(len(centres) // self.count)
        if self.weights is None:
            is_selected = xp.isin(designs, chosen).repeat(self.count)[:, None]
            scores = -xp.where(is_selected, lower, centres)
        else:
            scores = gains
        first_cells = self.count * designs[:, None]
        return first_cells + self.split(scores).argmax(axis=1)
