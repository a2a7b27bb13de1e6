"""What the plots have in common."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrs._display import decimals_for, label, labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

# Okabe and Ito's colour-blind safe palette, less its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"
BAND: dict[str, Any] = {"color": COLOURS[4], "alpha": 0.25, "linewidth": 0}
HOLLOW: dict[str, Any] = {"markerfacecolor": "white"}
_DASHES, _MARKERS = ("-", "--", "-.", ":"), "osD^vP"


def axes(ax: Axes | None, height: float = 3.8) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def line(number: int) -> dict[str, Any]:
    """Series differ in more than colour."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def points(number: int, size: int = 6) -> dict[str, Any]:
    return {"color": line(number)["color"], "marker": _MARKERS[number % len(_MARKERS)], "ms": size}


def standing(selected: Any, unlikely: Any) -> Any:
    """Colours for alternatives, by whether they are selected, or probably infeasible."""
    return np.where(selected, COLOURS[1], np.where(unlikely, GREY, COLOURS[0]))


def bars(table: pd.DataFrame, column: str) -> np.ndarray:
    """The lengths of error bars, from the columns that end in _lower and _upper."""
    limits = table[[f"{column}_lower", f"{column}_upper"]].to_numpy().T
    return np.abs(limits - table[column].to_numpy())


def escaped(words: str) -> str:
    """So that matplotlib neither reads them as a formula nor, for an underscore, hides them."""
    return " " * words.startswith("_") + words.replace("$", r"\$")


def text(name: object) -> str:
    return escaped(label(name))


def wrapped(names: Iterable[object], width: int = 23) -> list[str]:
    """On short lines, so that long names leave room for the plot; and no two alike."""
    return ["\n".join(map(escaped, textwrap.wrap(own, width))) for own in labels(names)]


def space_beside(name: str) -> str:
    """What parts a name from other words of its label."""
    return " " if len(name) <= 8 else "\n"


def numbers(cells: np.ndarray, whole: bool) -> np.ndarray:
    decimals = decimals_for(pd.Series(cells.ravel()), digits=3)
    pattern = "{:.3g}" if decimals is None else f"{{:z.{0 if whole else decimals}f}}"
    return np.where(np.isnan(cells), "", np.vectorize(pattern.format)(cells))


def write_cells(image: Any, texts: np.ndarray) -> None:
    """In black or white, whichever shows on the cell."""
    is_dark = image.to_rgba(image.get_array())[..., :3].mean(axis=-1) < 0.55
    size = "small" if texts.shape[1] <= 6 else "x-small"
    for row, column in np.argwhere(texts != ""):
        colour = "white" if is_dark[row, column] else "black"
        image.axes.text(
            column, row, texts[row, column], color=colour, size=size, ha="center", va="center"
        )


def probability_axis(ax: Axes) -> None:
    """Never beyond 1, and never so short that rounding shows."""
    low = max(min(ax.dataLim.ymin, 0.95), 0)
    ax.set_ylim(low - 0.04 * (1 - low), 1 + 0.02 * (1 - low))


def whole_ticks(*axes: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    for axis in axes:
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
        axis.set_major_formatter("{x:,.0f}")


def in_units(quantity: str, units: str | None) -> str:
    return f"{quantity} ({text(units)})" if units else quantity


def target(ax: Axes, confidence: float | None) -> None:
    if confidence is not None:
        ax.axhline(confidence, color=GREY, linewidth=0.8, label=f"confidence {confidence:g}")


def finish(ax: Axes, xlabel: str, ylabel: str, above: bool = False, beside: bool = False) -> Axes:
    """The legend goes `above` or `beside` a plot that has no room for it inside."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    labels, place = ax.get_legend_handles_labels()[1], dict[str, Any]()
    if above:
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        place["ncols"] = 1 + (max(map(len, labels), default=0) < 20 or len(labels) > 3)
    elif beside or len(labels) > 6:
        place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    if labels:
        ax.legend(frameon=False, fontsize="small", **place)
    return ax
