"""What the plots have in common."""

from typing import TYPE_CHECKING, Any

from bayesrs._display import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

# Okabe and Ito's colour-blind safe palette, less its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"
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


def points(number: int) -> dict[str, Any]:
    return {"color": line(number)["color"], "marker": _MARKERS[number % len(_MARKERS)]}


def text(name: object) -> str:
    """A name that matplotlib neither reads as a formula nor, for its underscore, hides."""
    escaped = label(name).replace("$", r"\$")
    return " " * escaped.startswith("_") + escaped


def in_units(quantity: str, units: str | None) -> str:
    return f"{quantity} ({text(units)})" if units else quantity


def target(ax: Axes, confidence: float | None) -> None:
    if confidence is not None:
        ax.axhline(confidence, color=GREY, linewidth=0.8, label=f"confidence {confidence:g}")


def finish(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    labels = ax.get_legend_handles_labels()[1]
    beside: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    if labels:
        ax.legend(frameon=False, fontsize="small", **(beside if len(labels) > 6 else {}))
    return ax
