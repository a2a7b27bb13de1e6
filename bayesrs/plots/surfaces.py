"""Plots of what has been learned across a grid, of which only a part was run."""

from collections.abc import Hashable

import numpy as np

from bayesrs.plots import style
from bayesrs.plots.designs import Cells, ticks_for, title_of
from bayesrs.plots.shown import Shown
from bayesrs.plots.style import Axes
from bayesrs.results.posterior import Posterior
from bayesrs.running.selection import Selection

_DRAWS, _MOST_TICKS = 200, 14


def surface(
    posterior: Posterior | Selection,
    x: Hashable = None,
    y: Hashable = None,
    *,
    units: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The means over two factors, with a dot where designs were run, and contours of their sd.

    A larger dot has had more replications. The arguments are those of `heat_map`; by default the
    factors are the two that explain most.
    """
    shown = Shown.of(posterior)
    post, ax = shown.posterior, style.axes(ax)
    if x is None and y is None and hasattr(post, "factors") and len(post.factors) > 2:
        strongest = post.factors["share"].nlargest(2).index
        x, y = (name for name in post.factors.index if name in strongest)
    cells = Cells.of(shown, x, y)
    means, sds = cells.filled(post.loc), cells.filled(post.scale)
    image = cells.drawn(means, "mean", units, ax, extend="min" if post.goal == "max" else "max")
    # A few dreadful designs would leave no colours for the rest.
    image.set_clim(np.nanquantile(means, [0.2, 1] if post.goal == "max" else [0, 0.8]))
    if levels := sorted({float(f"{sd:.1g}") for sd in np.nanquantile(sds, [0.1, 0.5, 0.9]) if sd}):
        lines = ax.contour(sds, levels, colors=style.COLOURS[4], linewidths=1)
        ax.clabel(lines, fmt="%g", fontsize="x-small", colors="black")
        ax.plot([], [], color=style.COLOURS[4], linewidth=1, label="sd of the mean")
    counts = np.zeros(means.shape)
    np.add.at(counts, tuple(cells.places.T), post.n.to_numpy())
    rows, columns = counts.nonzero()
    sizes = 6 + 50 * np.sqrt(counts[rows, columns] / max(counts.max(), 1))
    sizes *= min(25 / max(means.shape), 1)
    ax.scatter(columns, rows, sizes, "white", edgecolors="black", linewidths=0.5, label="run")
    return style.finish(ax, *cells.labels, above=True)


def effects(
    posterior: Posterior | Selection, *, units: str | None = None, ax: Axes | None = None
) -> Axes:
    """For each factor, the mean over all designs at each of its levels, with a 95% band.

    The selection's levels are marked. Where factors interact, they need not be the best on average.
    """
    shown = Shown.of(posterior)
    if (levels := (post := shown.posterior).analysis.levels).empty:
        raise ValueError("this plot needs alternatives with factors, as from grid(staff=[2, 3])")
    ax, draws, count = style.axes(ax), post.sample(_DRAWS).T, levels.shape[1]
    ticks: dict[float, str] = {}
    for number, (_, factor) in enumerate(levels.items()):
        codes = factor.cat.codes.to_numpy()
        places = number + np.linspace(0.12, 0.88, factor.cat.categories.size)
        means = post.loc.groupby(codes).mean().to_numpy()
        band = draws.groupby(codes).mean().quantile([0.025, 0.975], axis=1).to_numpy()
        ax.fill_between(places, *band, color=style.COLOURS[0], alpha=0.2, linewidth=0)
        ax.plot(places, means, color=style.COLOURS[0], marker="." * (places.size < 12))
        at, label = codes[list(shown.chosen)], shown.mark * (number == 0 and bool(shown.chosen))
        ax.plot(places[at], means[at], "D", color=style.COLOURS[1], label=label)
        ax.axvline(number, color=style.GREY, linewidth=0.5 * bool(number))
        named_at, names = ticks_for(factor, max(_MOST_TICKS // count, 2))
        ticks |= zip(places[named_at], names, strict=True)
    ax.set_xticks(list(ticks), list(ticks.values()), fontsize="small")
    ax.set_xlim(0, count)
    below = ax.secondary_xaxis(-0.12)
    below.set_ticks(np.arange(count) + 0.5, list(map(title_of, levels)))
    below.tick_params(length=0)
    below.spines["bottom"].set_visible(False)
    return style.finish(ax, "", shown.axis_label("mean", units), above=True)
