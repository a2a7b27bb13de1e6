"""Plots of repeated runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrs import _checks
from bayesrs.frequentist import Calibration, Comparison, TwoAlternatives
from bayesrs.plots import style
from bayesrs.plots.style import Axes


def sweep(
    table: pd.DataFrame | Mapping[Any, pd.DataFrame],
    *,
    xlabel: str = "value",
    confidence: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Posterior against frequentist PGS, from `frequentist.sweep`; `xlabel` names what varies.

    A dict of such tables, by name, shows several procedures.
    """
    named = table if isinstance(table, Mapping) else {None: table}
    if not named or not all(
        isinstance(t, pd.DataFrame) and "pgs_lower" in t for t in named.values()
    ):
        raise TypeError(
            "this plot takes the table that frequentist.sweep returns, or a dict of them"
        )
    ax = style.axes(ax)
    for number, (name, rows) in enumerate(named.items()):
        values, lead = rows.index.to_numpy(), "" if name is None else f"{style.text(name)}, "
        shared = style.points(number, size=4)
        label = f"{lead}frequentist: share of good selections"
        good = np.array([rows.attrs.get("good_alternatives", {}).get(v, 0) for v in rows.index])
        # PGS jumps where an alternative turns from good to bad, so no line crosses that.
        for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(good)) + 1):
            own = rows.iloc[part]
            ax.errorbar(values[part], own["pgs"], style.bars(own, "pgs"), label=label, **shared)
            label = ""
        if "posterior_pgs" in rows:
            look = style.line(1) | ({} if name is None else {"color": shared["color"]})
            ax.plot(values, rows["posterior_pgs"], label=f"{lead}posterior, at stopping", **look)
    style.target(ax, confidence)
    return style.finish(ax, style.text(xlabel), "PGS", above=True)


def reliability(
    calibration: Calibration | Mapping[Any, Calibration], bins: int = 6, *, ax: Axes | None = None
) -> Axes:
    """Realised against posterior PGS, for one result of `calibrate` or a dict of them by name."""
    named = calibration if isinstance(calibration, Mapping) else {"runs": calibration}
    if not named or not all(isinstance(item, Calibration) for item in named.values()):
        raise TypeError("this plot takes the result of frequentist.calibrate, or a dict of them")
    ax, lowest = style.axes(ax), 1.0
    for number, (name, item) in enumerate(named.items()):
        table = item.reliability(bins)
        believed, realised = table["posterior_pgs"], table["realised_pgs"].to_numpy()
        bars = np.abs(table[["lower", "upper"]].to_numpy().T - realised)
        look = style.points(number, size=4)
        ax.errorbar(believed, realised, bars, linewidth=1, label=style.text(name), **look)
        lowest = min(lowest, believed.min())
    ax.plot([lowest, 1], [lowest, 1], color=style.GREY, linewidth=0.8, label="calibrated")
    return style.finish(ax, "posterior PGS", "share of good selections")


def tradeoff(
    results: Comparison | Mapping[Any, pd.DataFrame],
    *,
    confidence: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Frequentist PGS against mean replications, with 95% intervals.

    A `Comparison` gives a point for each procedure, and a dict of `pgs_by_budget` tables a curve.
    """
    if isinstance(results, Comparison):
        summary = results.summary()
        results = {name: summary.iloc[[row]] for row, name in enumerate(summary.index)}
    if not isinstance(results, Mapping):
        raise TypeError("this plot takes a Comparison, or a dict of pgs_by_budget tables")
    ax = style.axes(ax)
    for number, (name, table) in enumerate(results.items()):
        look: Any = style.line(number) | style.points(number, size=5) | {"elinewidth": 0.8}
        bars = style.bars(table, "pgs"), style.bars(table, "total")
        ax.errorbar(table["total"], table["pgs"], *bars, label=style.text(name), **look)
    totals = pd.concat([table["total"] for table in results.values()])
    if totals.max() > 20 * totals.min():
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.xaxis.set_minor_formatter(lambda x, _: f"{x:,.0f}" * (f"{x:.0f}"[0] in "25"))
    style.target(ax, confidence)
    return style.finish(ax, "mean replications", "share of good selections")


def continuation_region(
    case: TwoAlternatives,
    *,
    gap: float | None = None,
    paths: int = 8,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Where two alternatives go on being sampled; with a true `gap`, also `paths` runs."""
    if not isinstance(case, TwoAlternatives):
        raise TypeError(f"this plot takes a TwoAlternatives, got {type(case).__name__}")
    ax, region = style.axes(ax), case.continuation_region()
    n, limit = np.append(0, region.index), np.append(0, region["upper"])
    ax.fill_between(n, -limit, limit, color=style.COLOURS[5], alpha=0.3, linewidth=0, label="go on")
    if gap is not None:
        rng, shape = np.random.default_rng(seed), (_checks.whole("paths", paths, 0), n.size - 1)
        steps = rng.normal(_checks.number("gap", gap), case.sd * 2**0.5, shape)
        labels = ["selects the first", "selects the second"]
        for sums in np.pad(steps, [(0, 0), (1, 0)]).cumsum(axis=1):
            end = 1 + (np.abs(sums) >= limit)[1:].argmax()
            side = int(sums[end] < 0)
            look: Any = style.points(side, size=4) | {"markevery": [-1], "linewidth": 0.8}
            ax.plot(n[: end + 1], sums[: end + 1], label=labels[side], **look)
            labels[side] = ""
    return style.finish(ax, "replications of each, n", "n × (first mean − second mean)")
