"""Plots of one response against another."""

from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.criteria.limits import FEASIBLE
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.plots import style
from bayesrs.plots.shown import Shown
from bayesrs.plots.style import Axes
from bayesrs.results.posterior import Posterior
from bayesrs.running.selection import Selection

_MOST_TRIED = 40
# Beyond so many alternatives, those far from the front are dots without bars.
_MOST_WITH_BARS = 40
_FRONTS_DRAWN = 40
# An alternative that is on so many of those fronts is kept in view.
_FRONTS_TO_MATTER = 4


def _crosses(ax: Axes, table: pd.DataFrame, x: str, y: str, groups: dict[str, Any]) -> None:
    """Each group has a mask and a look."""
    for label, (mask, look) in groups.items():
        if mask.any():
            rows, drawn = table[mask], dict[str, Any](marker="o", ls="", ms=5, lw=0.8) | look
            bars = style.bars(rows, y), style.bars(rows, x)
            ax.errorbar(rows[x], rows[y], *bars, label=label, **drawn)


def _name_points(
    ax: Axes, points: pd.DataFrame, chosen: Sequence[int], more: Iterable[int]
) -> None:
    """Name the chosen, and then as many more as have room close to their points."""
    # It imports matplotlib, which importing this package must not.
    from bayesrs.plots.point_names import PointNames

    ax.add_artist(PointNames(ax, points, chosen, more))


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
    limits, objective = constraints.by_label, shown.posterior.analysis.setting.labels[0]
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
    _name_points(ax, table[[response, objective]], shown.chosen, np.argsort(nearness)[:_MOST_TRIED])
    mean = shown.axis_label("mean", units)
    shaded = "; the tolerance is shaded" * any(limit.tolerance for limit in limits[response])
    return style.finish(
        ax,
        style.escaped(shown.posterior.analysis.setting.measure_of(response)) + shaded,
        mean,
        above=True,
    )


def _front(points: Floats) -> Integers:
    """The places of those that no other is beyond in both, from left to right; larger is better."""
    order = np.lexsort(points.T[::-1])
    heights = points[order, 1]
    highest = np.maximum.accumulate(heights[::-1])[::-1]
    return order[heights > np.append(highest[1:], -np.inf)]


def _possible_fronts(ax: Axes, post: Posterior, columns: list[int]) -> Integers:
    """Draw them, and return how many of them each alternative is on."""
    criterion, signs = post.analysis.criterion(0.0), post.analysis.setting.signs[columns]
    draws = post.analysis.belief.fixed_draws(_FRONTS_DRAWN)[:_FRONTS_DRAWN]
    allowed = np.ones(draws.shape[:2], bool)
    if post.analysis.setting.constraints is not None:
        allowed = cast(Any, criterion).meets(draws.swapaxes(0, 1), FEASIBLE).T
    look: Any = {"color": style.COLOURS[5], "alpha": 0.25, "linewidth": 0.8, "zorder": 1}
    counts = np.zeros(draws.shape[1], int)
    for number, (means, mask) in enumerate(zip(draws[..., columns], allowed, strict=True)):
        members = np.flatnonzero(mask)[_front(means[mask])]
        counts[members] += 1
        label = "possible fronts" if number == 0 else ""
        ax.step(*(signs * means[members]).T, where="pre", label=label, **look)
    return counts


def _with_neighbours(points: Floats, matter: Integers) -> Integers:
    """The places of those that matter, and of any within half their span of them."""
    if len(matter) == 1:
        # One point has no span, so the nearest other gives the scale.
        spreads = np.ptp(points, axis=0)
        distances = abs(points - points[matter]) / np.where(spreads > 0, spreads, 1)
        matter = np.argsort(distances.sum(axis=1))[:2]
    low, high = points[matter].min(axis=0), points[matter].max(axis=0)
    reach = (high - low) / 2
    return np.flatnonzero(((low - reach <= points) & (points <= high + reach)).all(axis=1))


def _zoom(ax: Axes, table: pd.DataFrame, x: str, y: str, matter: Integers) -> None:
    """Keep the axes on those that matter, and let the legend say how many are left out."""
    points = table[[x, y]].to_numpy()
    near = table.iloc[_with_neighbours(points, matter)]
    in_view = np.ones(len(table), bool)
    for name, set_limits in (x, ax.set_xlim), (y, ax.set_ylim):
        ends = near[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        ends = ends[np.isfinite(ends)]
        if margin := 0.12 * np.ptp(ends):
            low, high = set_limits(ends.min() - margin, ends.max() + margin)
            in_view &= table[name].between(low, high).to_numpy()
    # A narrow range has long numbers, which would run together.
    ax.locator_params("x", nbins=6)
    if hidden := np.count_nonzero(~in_view):
        ax.plot([], [], linestyle="", label=f"{hidden:,} more out of view")


def pareto(
    posterior: Posterior | Selection,
    x: str | None = None,
    y: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """One objective against another, with 95% intervals, and fronts drawn from the posterior.

    The members of a selection's set are named; for a posterior, those that seem to be on the front.
    With more objectives, a member may lie behind the front of these two. The axes are kept on
    the members, any control, and those that may be on the front or lie near it.

    Args:
        posterior: A posterior or `Selection` with several objectives.
        x: The objective across; by default the first.
        y: The objective up; by default the next.
    """
    shown = Shown.of(posterior)
    criterion = (post := shown.posterior).analysis.pareto_criterion(0.0)
    labels = post.analysis.setting.labels[: criterion.objective_count]
    spare = [label for label in labels if label not in (x, y)]
    x, y = (_checks.one_of(n, own or spare.pop(0), labels) for n, own in (("x", x), ("y", y)))
    columns, table, ax = [labels.index(x), labels.index(y)], post.responses, style.axes(ax)
    chosen = list(shown.chosen) if shown.mark else post.analysis.decide(criterion, 1.0)[0]
    marked, is_control = (
        np.isin(np.arange(len(table)), own) for own in (chosen, criterion.control)
    )
    unlikely = (table["p_feasible"].to_numpy() < 0.5) & ~marked
    on_fronts = _possible_fronts(ax, post, columns)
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
    matter = np.flatnonzero(marked | is_control | (on_fronts >= _FRONTS_TO_MATTER))
    if matter.size:
        _zoom(ax, table, x, y, matter)
    _name_points(ax, table[[x, y]], chosen, ())
    across, up = (shown.axis_label("mean", None, column) for column in columns)
    return style.finish(ax, across, up, above=True)
