"""Plots of the alternatives by their factors."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.plots import style
from bayesrs.plots.shown import Shown
from bayesrs.plots.style import Axes
from bayesrs.results.posterior import Posterior
from bayesrs.running.selection import Selection

_MOST_LEVELS_NAMED = 12
_LONG_NUMBER = re.compile(r"-?\d+\.\d{7,}")


def title_of(factor: Hashable) -> str:
    return f"factor {factor}" if type(factor) is int else style.text(factor)


class Cells(NamedTuple):
    """The alternatives over two of their factors."""

    shown: Shown
    x: Hashable
    y: Hashable
    places: Integers
    """Each alternative's row and column."""
    visible: Integers
    """The best alternative of each cell."""

    @classmethod
    def of(cls, shown: Shown, x: Hashable, y: Hashable) -> "Cells":
        if (factors := shown.posterior.analysis.levels).shape[1] < 2:
            raise ValueError(
                "a heat map needs two factors that vary, as in grid(staff=[2, 3], beds=[5, 6]), or "
                "in a table read with by=[two columns]"
            )
        spare = [name for name in factors if name not in (x, y)]
        x, y = (spare.pop(0) if name is None else name for name in (x, y))
        if x == y or x not in factors or y not in factors:
            raise ValueError(
                f"x and y must be two of {_checks.listed(factors)}, got {x!r} and {y!r}"
            )
        places = np.column_stack([factors[y].cat.codes, factors[x].cat.codes]).astype(np.int64)
        order = np.array([*shown.chosen, *shown.leaders(len(places))])
        return cls(shown, x, y, places, order[np.unique(places[order], True, axis=0)[1]])

    @property
    def labels(self) -> tuple[str, str]:
        others = [
            name for name in self.shown.posterior.analysis.levels if name not in (self.x, self.y)
        ]
        note = f"\neach cell is the best over {', '.join(map(title_of, others))}" * bool(others)
        return title_of(self.x) + note, title_of(self.y)

    def filled(self, values: pd.Series) -> Floats:
        table = np.full(self.places.max(axis=0) + 1, np.nan)
        table[*self.places[self.visible].T] = values.to_numpy(float)[self.visible]
        return table

    def drawn(self, table: Floats, value: str, units: str | None, ax: Axes, **scale: Any) -> Any:
        """The image, with its marks, its ticks and its colour bar."""
        from matplotlib.patches import Rectangle

        shown, post = self.shown, self.shown.posterior
        colours = "Blues" + "_r" * (value == "mean" and post.goal == "min")
        image = ax.imshow(table, colours, aspect="auto", origin="lower")
        marks: dict[str, tuple[Any, dict[str, Any]]] = {
            "probably infeasible": (
                self.visible[post.p_feasible.to_numpy()[self.visible] < 0.5],
                {"hatch": "//", "edgecolor": "#AAAAAA", "linewidth": 0},
            ),
            shown.mark or "leader": (
                list(shown.chosen) if shown.mark else shown.leaders(1),
                {"edgecolor": style.COLOURS[1], "linewidth": 2.5, "clip_on": False, "zorder": 3},
            ),
        }
        for label, (indices, look) in marks.items():
            for number, (row, column) in enumerate(self.places[indices]):
                corner, named = (column - 0.5, row - 0.5), label * (number == 0)
                ax.add_patch(Rectangle(corner, 1, 1, fill=False, label=named, **look))
        for axis, factor in (ax.xaxis, self.x), (ax.yaxis, self.y):
            axis.set_ticks(*ticks_for(post.analysis.levels[factor], _MOST_LEVELS_NAMED))
        worded = shown.axis_label if value == "mean" else style.in_units
        ax.figure.colorbar(image, ax=ax, label=worded(style.text(value), units), **scale)
        return image


def ticks_for(factor: pd.Series, most: int) -> tuple[range, list[str]]:
    """Some levels' places and names. Long numbers are rounded, and fewer of them are named."""
    levels = factor.cat.categories
    texts = [f"{float(own):.3g}" if _LONG_NUMBER.fullmatch(own) else own for own in levels]
    most = most if levels.size <= most or max(map(len, texts)) < 3 else (most + 1) // 2
    named_at = range(0, levels.size, -(-levels.size // most))
    return named_at, style.wrapped([texts[at] for at in named_at], 12)


def _values(shown: Shown, value: str) -> pd.Series:
    source = shown.source
    if value == "mean":
        return shown.posterior.loc
    if value == "n":
        return shown.posterior.n
    if value == "pgs" and shown.delta is None:
        raise ValueError('value="pgs" needs delta')
    if value == "pgs":
        return shown.posterior.pgs(shown.delta)
    table = source.responses if isinstance(source, Selection) or shown.constraints else {}
    own = [name for name in table if f"{name}_lower" in table or name == "p_feasible"]
    return table[_checks.one_of("value", value, ("mean", "n", "pgs", *own))]


def heat_map(
    posterior: Posterior | Selection,
    x: Hashable = None,
    y: Hashable = None,
    *,
    value: str = "mean",
    delta: float | str | None = None,
    units: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The alternatives over two of their factors. With more, a cell shows the best of those in it.

    The selection, or else the leader, is outlined. What probably breaks a limit is hatched.

    Args:
        posterior: A posterior or `Selection` whose alternatives are a `grid`, dicts or tuples.
        x: The factor across, by its name or its place in a tuple; by default the first that varies.
        y: The factor up; by default the next.
        value: "mean", "n", "pgs", or a response's name.
        delta: For "pgs"; a `Selection` brings its own.
        units: The value's name or units.
    """
    cells = Cells.of(shown := Shown.of(posterior, delta), x, y)
    values = cells.filled(_values(shown, value))
    image = cells.drawn(values, value, units, ax := style.axes(ax))
    if max(values.shape) <= _MOST_LEVELS_NAMED:
        style.write_cells(image, style.numbers(values, whole=value == "n"))
    return style.finish(ax, *cells.labels, above=True)
