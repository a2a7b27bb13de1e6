"""Plots of repeated runs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.frequentist import Calibration, Comparison, TwoAlternatives
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Name = TypeVar("Name", bound=Hashable)


def sweep(
    table: pd.DataFrame | Mapping[Name, pd.DataFrame],
    *,
    xlabel: str = "value",
    confidence: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot posterior against frequentist PGS, from `frequentist.sweep`.

    `xlabel` names what varies. A dict of such tables, by name, shows several procedures.
    """
    tables = table if isinstance(table, Mapping) else {None: table}
    if not tables or not all(map(_is_sweep, tables.values())):
        raise TypeError(
            "this plot takes the table that frequentist.sweep returns, or a dict of them"
        )
    ax = style.axes(ax)
    for number, (name, rows) in enumerate(tables.items()):
        _draw_sweep(ax, rows, name, number)
    style.target(ax, confidence)
    return style.finish(ax, style.text(xlabel), "PGS", above=True)


def _is_sweep(table: object) -> bool:
    return isinstance(table, pd.DataFrame) and "pgs_lower" in table


def _draw_sweep(ax: Axes, table: pd.DataFrame, name: Hashable, number: int) -> None:
    values = table.index.to_numpy()
    prefix = "" if name is None else f"{style.text(name)}, "
    points = style.points(number, size=4)
    label = f"{prefix}frequentist: share of good selections"
    for stretch in _stretches(table):
        rows = table.iloc[stretch]
        bars = style.error_bars(rows, "pgs")
        ax.errorbar(values[stretch], rows["pgs"], yerr=bars, label=label, **points)
        # Only the first has an entry in the legend.
        label = ""
    if "posterior_pgs" in table:
        line = style.line(1)
        if name is not None:
            line["color"] = points["color"]
        ax.plot(values, table["posterior_pgs"], label=f"{prefix}posterior, at stopping", **line)


def _stretches(table: pd.DataFrame) -> list[Integers]:
    """Split a sweep's rows where an alternative turns from good to bad.

    PGS jumps there, so no line should cross.
    """
    good_by_value = table.attrs.get("good_alternatives", {})
    good_counts = [good_by_value.get(value, 0) for value in table.index]
    jumps = np.flatnonzero(np.diff(good_counts)) + 1
    return np.split(np.arange(len(table)), jumps)


def reliability(
    calibration: Calibration | Mapping[Name, Calibration], bins: int = 6, *, ax: Axes | None = None
) -> Axes:
    """Plot realised against posterior PGS, for a result of `calibrate` or a dict of them."""
    results = calibration if isinstance(calibration, Mapping) else {"runs": calibration}
    if not results or not all(isinstance(result, Calibration) for result in results.values()):
        raise TypeError("this plot takes the result of frequentist.calibrate, or a dict of them")
    ax = style.axes(ax)
    lowest = 1.0
    for number, (name, result) in enumerate(results.items()):
        table = result.reliability(bins)
        believed = table["posterior_pgs"]
        realised = table["realised_pgs"].to_numpy()
        bars = np.abs(table[["lower", "upper"]].to_numpy().T - realised)
        points = style.points(number, size=4)
        ax.errorbar(believed, realised, yerr=bars, linewidth=1, label=style.text(name), **points)
        lowest = min(lowest, believed.min())
    ax.plot([lowest, 1], [lowest, 1], color=style.GREY, linewidth=0.8, label="calibrated")
    return style.finish(ax, "posterior PGS", "share of good selections")


def tradeoff(
    results: Comparison | Mapping[Name, pd.DataFrame],
    *,
    confidence: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot frequentist PGS against mean replications, with 95% intervals.

    A `Comparison` gives a point for each procedure, and a dict of `pgs_by_budget` tables a curve.
    """
    if isinstance(results, Comparison):
        summary = results.summary()
        results = {name: summary.iloc[[row]] for row, name in enumerate(summary.index)}
    if not isinstance(results, Mapping):
        raise TypeError("this plot takes a Comparison, or a dict of pgs_by_budget tables")
    ax = style.axes(ax)
    for number, (name, table) in enumerate(results.items()):
        properties = style.line(number) | style.points(number, size=5)
        ax.errorbar(
            table["total"],
            table["pgs"],
            yerr=style.error_bars(table, "pgs"),
            xerr=style.error_bars(table, "total"),
            elinewidth=0.8,
            label=style.text(name),
            **properties,
        )
    totals = pd.concat([table["total"] for table in results.values()])
    if totals.max() > 20 * totals.min():
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.xaxis.set_minor_formatter(_minor_tick_label)
    style.target(ax, confidence)
    return style.finish(ax, "mean replications", "share of good selections")


def _minor_tick_label(value: float, _position: float) -> str:
    """Name only the ticks at 2 and 5 times a power of ten."""
    text = f"{value:,.0f}"
    return text if text.startswith(("2", "5")) else ""


def continuation_region(
    case: TwoAlternatives,
    *,
    gap: float | None = None,
    paths: int = 8,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Plot where two alternatives go on being sampled; with a true `gap`, also `paths` runs."""
    if not isinstance(case, TwoAlternatives):
        raise TypeError(f"this plot takes a TwoAlternatives, got {type(case).__name__}")
    ax = style.axes(ax)
    region = case.continuation_region()
    n = np.append(0, region.index)
    boundary = np.append(0, region["upper"])
    ax.fill_between(
        n, -boundary, boundary, color=style.SKY_BLUE, alpha=0.3, linewidth=0, label="go on"
    )
    if gap is not None:
        rng = np.random.default_rng(seed)
        shape = (_checks.whole("paths", paths, 0), n.size - 1)
        sd_of_difference = case.sd * 2**0.5
        differences = rng.normal(_checks.number("gap", gap), sd_of_difference, shape)
        _draw_paths(ax, n, boundary, differences)
    return style.finish(ax, "replications of each, n", "n × (first mean − second mean)")


def _draw_paths(ax: Axes, n: Integers, boundary: Floats, differences: Floats) -> None:
    """Draw the running sum of each row of differences, until it leaves the region."""
    labels = ["selects the first", "selects the second"]
    for row in differences:
        sums = np.append(0.0, row.cumsum())
        is_outside = np.abs(sums) >= boundary
        stop = 1 + is_outside[1:].argmax()
        selected = 1 if sums[stop] < 0 else 0
        ax.plot(
            n[: stop + 1],
            sums[: stop + 1],
            label=labels[selected],
            markevery=[-1],
            linewidth=0.8,
            **style.points(selected, size=4),
        )
        # Only the first path to each side has an entry in the legend.
        labels[selected] = ""
