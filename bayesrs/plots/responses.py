"""Plots of one response against another."""

from typing import Any, cast

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs._display import labels
from bayesrs.criteria.limits import FEASIBLE
from bayesrs.numerics.arrays import Floats
from bayesrs.plots import style
from bayesrs.plots.shown import Shown
from bayesrs.plots.style import Axes
from bayesrs.results.posterior import Posterior
from bayesrs.running.selection import Selection

_MOST_TRIED = 40
# Beyond so many alternatives, those far from the front are dots without bars.
_MOST_WITH_BARS = 40
_FRONTS_DRAWN = 40


def _crosses(ax: Axes, table: pd.DataFrame, x: str, y: str, groups: dict[str, Any]) -> None:
    """Each group has a mask and a look."""
    for label, (mask, look) in groups.items():
        if mask.any():
            rows, drawn = table[mask], dict[str, Any](marker="o", ls="", ms=5, lw=0.8) | look
            bars = style.bars(rows, y), style.bars(rows, x)
            ax.errorbar(rows[x], rows[y], *bars, label=label, **drawn)


def _name_points(ax: Axes, points: Floats, names: pd.Index) -> None:
    """In their order, each above or else below its point, where it covers no earlier name."""
    ax.autoscale_view()
    taken: list[Any] = []
    for point, name in zip(points, labels(names), strict=True):
        (x, y), text = ax.transLimits.transform(point), style.escaped(name)
        # In shares of the axes, which a page may make small.
        width, side = 0.017 * len(text), 1 if x < 0.6 else -1
        left, right = sorted([x, x + side * width])
        beside = [at for near, far, at in taken if left < far and near < right]
        free = (up for up in (1, -1) if all(abs(y + 0.03 * up - at) >= 0.05 for at in beside))
        if up := next(free, 0):
            taken.append((left, right, y + 0.03 * up))
            place: Any = {
                "ha": "left" if side > 0 else "right",
                "va": "bottom" if up > 0 else "top",
            }
            look = {"size": "x-small", "in_layout": False, "textcoords": "offset points"} | place
            ax.annotate(text, point, (4 * side, 2 * up), **look)


def constraint(
    posterior: Posterior | Selection,
    response: str | None = None,
    *,
    units: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The objective against a constrained response, with 95% intervals and the limit.

    The selection is named, and as many as there is room for of those nearest to the limit.

    Args:
        posterior: A posterior or `Selection` with constraints.
        response: Which one; by default the first.
        units: The objective's units.
    """
    shown = Shown.of(posterior)
    if (constraints := shown.constraints) is None:
        raise ValueError("this plot needs a run or a posterior with constraints")
    limits, objective = constraints.by_label, shown.posterior._setting.labels[0]
    response = _checks.one_of("response", response or next(iter(limits)), tuple(limits))
    table, ax = shown.source.responses, style.axes(ax)
    unlikely = table["p_feasible"].to_numpy() < 0.5
    marked = np.isin(np.arange(len(table)), shown.chosen)
    groups = {
        "probably infeasible": (unlikely & ~marked, {"color": style.GREY, **style.HOLLOW}),
        "probably feasible": (~unlikely & ~marked, {"color": style.COLOURS[0]}),
        shown.mark: (marked, {"color": style.COLOURS[1], "marker": "D", "zorder": 3}),
    }
    _crosses(ax, table, response, objective, groups)
    for limit in limits[response]:
        rule = f"{'at least' if limit.sign > 0 else 'at most'} {limit.limit:g}"
        ax.axvline(limit.limit, color="black", linewidth=0.8, label=rule)
        if limit.tolerance:
            ax.axvspan(limit.limit - limit.tolerance, limit.limit + limit.tolerance, **style.BAND)
    nearness = np.min([abs(table[response].to_numpy() - own.limit) for own in limits[response]], 0)
    order = np.array([*shown.chosen, *np.argsort(nearness)[:_MOST_TRIED]])
    named = table.iloc[pd.unique(order)]
    _name_points(ax, named[[response, objective]].to_numpy(), named.index)
    mean = shown.axis_label("mean", units)
    shaded = "; the tolerance is shaded" * any(limit.tolerance for limit in limits[response])
    return style.finish(
        ax, style.escaped(shown.posterior._setting.measure_of(response)) + shaded, mean, above=True
    )


def _front(points: Floats) -> Floats:
    """Those that no other is beyond in both, from left to right, where larger is better."""
    points = points[np.lexsort(points.T[::-1])]
    highest = np.maximum.accumulate(points[::-1, 1])[::-1]
    return points[points[:, 1] > np.append(highest[1:], -np.inf)]


def _possible_fronts(ax: Axes, post: Posterior, columns: list[int]) -> None:
    criterion, signs = post._criterion(0.0), post._setting.signs[columns]
    draws = post._belief._counted(_FRONTS_DRAWN)[:_FRONTS_DRAWN]
    allowed = np.ones(draws.shape[:2], bool)
    if post._setting.constraints is not None:
        allowed = cast(Any, criterion).meets(draws.swapaxes(0, 1), FEASIBLE).T
    look: Any = {"color": style.COLOURS[5], "alpha": 0.25, "linewidth": 0.8, "zorder": 1}
    for number, (means, mask) in enumerate(zip(draws, allowed, strict=True)):
        front = signs * _front(means[mask][:, columns])
        ax.step(*front.T, where="pre", label="possible fronts" * (number == 0), **look)


def pareto(
    posterior: Posterior | Selection,
    x: str | None = None,
    y: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """One objective against another, with 95% intervals, and fronts drawn from the posterior.

    The members of a selection's set are named; for a posterior, those that seem to be on the front.
    With more objectives, a member may lie behind the front of these two.

    Args:
        posterior: A posterior or `Selection` with several objectives.
        x: The objective across; by default the first.
        y: The objective up; by default the next.
    """
    shown = Shown.of(posterior)
    criterion = (post := shown.posterior)._for_objectives(0.0)
    labels = post._setting.labels[: criterion._objectives]
    spare = [label for label in labels if label not in (x, y)]
    x, y = (_checks.one_of(n, own or spare.pop(0), labels) for n, own in (("x", x), ("y", y)))
    columns, table, ax = [labels.index(x), labels.index(y)], post.responses, style.axes(ax)
    chosen = list(shown.chosen) if shown.mark else post._decided(criterion, 1.0)[0]
    marked, is_control = (
        np.isin(np.arange(len(table)), own) for own in (chosen, criterion._control)
    )
    unlikely = (table["p_feasible"].to_numpy() < 0.5) & ~marked
    _possible_fronts(ax, post, columns)
    others = {
        "probably infeasible": (unlikely, {"color": style.GREY, **style.HOLLOW}),
        "others": (~unlikely & ~marked, {"color": style.COLOURS[0]}),
    }
    if len(table) > _MOST_WITH_BARS:
        for label, (mask, look) in others.items():
            own = table[mask]
            ax.plot(own[x], own[y], "o", ms=2.5, alpha=0.6, label=label * bool(len(own)), **look)
        others = {}
    look = {"color": style.COLOURS[1], "marker": "D", "zorder": 3}
    _crosses(ax, table, x, y, others | {shown.mark or "seem to be on it": (marked, look)})
    if is_control.any():
        ring: Any = {"ms": 13, "markerfacecolor": "none", "color": "black", "zorder": 4}
        ax.plot(table[x][is_control], table[y][is_control], "o", label="control", **ring)
    named = table.iloc[chosen]
    _name_points(ax, named[[x, y]].to_numpy(), named.index)
    across, up = (shown.axis_label("mean", None, column) for column in columns)
    return style.finish(ax, across, up, above=True)
