"""Inputs that are not known. Each design is simulated under each scenario, which makes a cell."""

import dataclasses
from collections.abc import Iterable, Mapping, Set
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

    values: Any
    weights: Any = None

    def __post_init__(self) -> None:
        given = self.values
        if isinstance(given, str | Set) or not isinstance(given, Iterable):
            raise TypeError(f"scenarios must be a dict {{name: value}} or a list, got {given!r}")
        if (values := at_most(MOST_ALTERNATIVES, given)) is None:
            raise ValueError(f"there are more than {MOST_ALTERNATIVES:,} scenarios, the limit")
        self._set(values=dict(given) if isinstance(given, Mapping) else values)
        if not self.values:
            raise ValueError("there are no scenarios; give at least one")
        try:
            names = _checks.labels(list(self.values), len(self.values))
            if self.weights is not None:
                self._set(weights=_checks.positive_each("weights", self.weights, names).tolist())
        except (ValueError, TypeError) as error:
            raise ValueError(str(error).replace("alternative", "scenario")) from None

    @property
    def names(self) -> list[Any]:
        return list(map(_checks.plain, self.values))

    @property
    def objects(self) -> list[Any]:
        return list(self.values.values()) if isinstance(self.values, dict) else self.values

    @property
    def across(self) -> "Across":
        weights = self.weights and np.divide(self.weights, sum(self.weights))
        return Across(len(self.values), weights)

    def cell_names(self, designs: pd.Index) -> pd.Index:
        names = [(design, scenario) for design in designs.tolist() for scenario in self.names]
        return _checks.labels(names, len(names))

    def _named(self, level: Any) -> Any:
        """The scenario that a table gives by its name or its value, perhaps as text."""
        for known in self.names, self.objects:
            for name, own in zip(self.names, known, strict=True):
                if str(own).removesuffix(".0") == str(level).removesuffix(".0"):
                    return name
        raise ValueError(f"there is no scenario {level!r}, only {_checks.listed(self.names, 20)}")

    def __str__(self) -> str:
        how = "worst case" if self.weights is None else "weighted mean"
        return f"the {how} over {len(self.values)} scenario{'s' * (len(self.values) > 1)}"


class Cell(NamedTuple):
    """What a replication is of."""

    design: Any
    scenario: Any


@dataclasses.dataclass(frozen=True, eq=False)
class Across(Pytree):
    """From arrays with a row for each cell, design by design, to those with one for each design."""

    count: int
    weights: AnyArray = None

    def split(self, cells: AnyArray) -> AnyArray:
        return cells.reshape(-1, self.count, *cells.shape[1:])

    def weighted(self, cells: AnyArray) -> AnyArray:
        """Each times its scenario's weight, if there are weights."""
        if self.weights is None:
            return cells
        return (self.split(cells) * self.weights.reshape(-1, *[1] * (cells.ndim - 1))).reshape(
            cells.shape
        )

    def values(self, cells: AnyArray) -> AnyArray:
        """It rises with every cell, so it also turns limits on the cells into limits."""
        if self.weights is None:
            return self.split(cells).min(axis=1)
        return self.split(self.weighted(cells)).sum(axis=1)

    def scales(self, centres: AnyArray, scales: AnyArray) -> AnyArray:
        xp = namespace(centres, scales)
        if self.weights is None:
            worst = self.split(centres).argmin(axis=1, keepdims=True)
            return xp.take_along_axis(self.split(scales), worst, 1)[:, 0]
        return xp.sqrt(self.split(self.weighted(scales) ** 2).sum(axis=1))

    def deciding(
        self, chosen: AnyArray, centres: AnyArray, lower: AnyArray, gains: AnyArray
    ) -> AnyArray:
        """For each design and response, the cell that is most worth a replication.

        A rival falls by its worst cell alone, but a selection must stand in all, so in the one
        that could be `lower` than the rest. For a weighted mean it is that with the most `gains`.
        """
        xp, designs = namespace(centres), np.arange(len(centres) // self.count)
        is_member = xp.isin(designs, chosen).repeat(self.count)[:, None]
        scores = -xp.where(is_member, lower, centres) if self.weights is None else gains
        return self.count * designs[:, None] + self.split(scores).argmax(axis=1)
