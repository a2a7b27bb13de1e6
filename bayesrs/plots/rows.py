"""Plots with a row for each of the leading alternatives."""

from typing import Any

import numpy as np

from bayesrs.criteria.delta import allowance
from bayesrs.models import questions
from bayesrs.numerics.arrays import Floats, Integers
from bayesrs.plots import style
from bayesrs.plots.shown import Shown
from bayesrs.plots.style import Axes
from bayesrs.results.posterior import Posterior
from bayesrs.running.selection import Selection

_MOST_DRAWN_VALUES, _MOST_VECTOR_POINTS = 12_000_000, 2000


def _draws_for(post: Posterior, most: int) -> int:
    """A picture shows two digits at best."""
    return int(np.clip(_MOST_DRAWN_VALUES // len(post.names), 2000, most))


def _named_rows(ax: Axes | None, shown: Shown, order: Integers) -> Axes:
    names = shown.posterior.names
    labels = style.wrapped(names[order])
    lines = 1 + max(label.count("\n") for label in labels)
    for row in np.flatnonzero(np.isin(order, shown.chosen)):
        labels[row] += f"{style.space_beside(labels[row])}({shown.mark})"
    ax = style.axes(ax, max(2.8, 1.6 + (0.13 + 0.16 * lines) * order.size))
    ax.set_yticks(range(order.size), labels, fontsize="small", linespacing=1.1)
    for label, index in zip(ax.get_yticklabels(), order, strict=True):
        label.set_fontweight("bold" if index in shown.chosen else "normal")
    ax.set_ylim(order.size - 0.5, -0.5)
    ax.set_ylabel(f"best {order.size} of {len(names):,}" * (order.size < len(names)))
    return ax


def _bars(ax: Axes, shown: Shown, order: Integers, centres: Floats, limits: Floats) -> None:
    rows, unlikely = np.arange(order.size), shown.posterior.p_feasible.to_numpy()[order] < 0.5
    colours = style.standing(np.isin(order, shown.chosen), unlikely)
    ax.hlines(rows, limits[:, 0], limits[:, 1], colors=colours)
    ax.scatter(
        centres, rows, 25, np.where(unlikely, "white", colours), edgecolors=colours, zorder=3
    )
    if unlikely.any():
        ax.plot([], [], "o-", label="probably infeasible", color=style.GREY, **style.HOLLOW)


def _band(ax: Axes, shown: Shown, label: str, from_leader: bool) -> None:
    post = shown.posterior
    best = post.loc.iloc[post.analysis.merit.argmax()]
    start, width = (best, -post.analysis.setting.sign) if from_leader else (0.0, 1.0)
    ax.axvspan(start, start + width * allowance(shown.delta, best), label=label, **style.BAND)


def intervals(
    posterior: Posterior | Selection,
    delta: float | str | None = None,
    *,
    level: float = 0.95,
    top: int = 15,
    units: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Credible intervals of the `top` best means, their PGS, and the band within δ of the leader.

    With paired data the bars may overlap though the order is clear, so use `differences`.

    Args:
        posterior: A posterior, or a `Selection`, which brings its own δ and is marked.
        delta: The width of the band; none is drawn without it.
        level: The intervals' probability.
        top: How many alternatives to show.
        units: The output's name or units, for the axis.
    """
    shown = Shown.of(posterior, delta)
    post, order = shown.posterior, shown.leaders(top)
    ax = _named_rows(ax, shown, order)
    if shown.delta is not None and shown.seeks_the_best:
        _band(ax, shown, f"within δ = {shown.delta:g} of the leader", from_leader=True)
        beside = ax.secondary_yaxis("right")
        pgs = [post.pgs(shown.delta, of=name) for name in post.names[order]]
        beside.set_ticks(range(order.size), [f"{value:.3f}" for value in pgs], fontsize="small")
        beside.set_ylabel("probability of being good (PGS)" if order.size > 4 else "PGS")
        beside.tick_params(length=0)
        beside.spines["right"].set_visible(False)
    _bars(ax, shown, order, post.loc.to_numpy()[order], post.interval(level).to_numpy()[order])
    label = f"{shown.axis_label('mean', units)}\nbars are {100 * level:g}% intervals"
    if post.analysis.fit is not None and post.analysis.model.paired:
        label += "\nPaired data: overlap means little.\nSee the plot of differences."
    return style.finish(ax, label, ax.get_ylabel(), above=True)


def differences(
    posterior: Posterior | Selection,
    delta: float | str | None = None,
    *,
    level: float = 0.95,
    top: int = 15,
    units: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How far each of the `top` best means is behind the best, from `gap_intervals`.

    The intervals hold for all alternatives at once, and allow for pairing. The arguments are those
    of `intervals`.
    """
    shown = Shown.of(posterior, delta)
    post, order = shown.posterior, shown.leaders(top)
    if shown.constraints is not None:
        raise ValueError("differences cannot allow for constraints; use the plot `constraint`")
    gaps = post.gap_intervals(level, _draws_for(post, 40_000)).to_numpy()[order]
    ax = _named_rows(ax, shown, order)
    if shown.delta is not None and shown.seeks_the_best:
        _band(ax, shown, f"good: within δ = {shown.delta:g}", from_leader=False)
    _bars(ax, shown, order, gaps[:, 0], gaps[:, 1:])
    ax.use_sticky_edges = False
    behind = style.in_units("distance behind the best", units)
    label = f"{behind}\n{100 * level:g}% intervals, all at once"
    return style.finish(ax, label, ax.get_ylabel(), above=True)


def replications(
    posterior: Posterior | Selection,
    *,
    top: int = 15,
    units: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Every output of the `top` best means, which shows skew, outliers and rare events."""
    shown = Shown.of(posterior)
    post, order = shown.posterior, shown.leaders(top)
    if post.analysis.fit is None or post.analysis.data.summary is not None:
        raise ValueError("this plot needs the replications themselves, not only their summary")
    if post.analysis.setting.scenarios is not None:
        raise ValueError("this plot would mix the scenarios; see by_scenario")
    ax, rng = _named_rows(ax, shown, order), np.random.default_rng(0)
    samples = [post.analysis.data.values[index] for index in order]
    counts = np.array([values.size for values in samples])
    rows = np.repeat(np.arange(order.size), counts)
    ax.scatter(
        np.concatenate(samples),
        rows + rng.uniform(-0.28, 0.28, rows.size),
        12,
        style.standing(np.isin(order, shown.chosen), False)[rows],
        alpha=0.5,
        linewidths=0,
        rasterized=rows.size > _MOST_VECTOR_POINTS,
    )
    run, means = np.flatnonzero(counts), [values.mean() for values in samples if values.size]
    ax.vlines(means, run - 0.38, run + 0.38, color="black")
    label = shown.axis_label("observed" if shown.objective else "output", units)
    return style.finish(ax, f"{label}\nthe lines are the means", ax.get_ylabel())


def ranks(posterior: Posterior | Selection, *, top: int = 10, ax: Axes | None = None) -> Axes:
    """The probability that each of the `top` best means has each rank, in per cent."""
    shown = Shown.of(posterior)
    order = shown.leaders(top)
    (post := shown.posterior).analysis.require_one_objective()
    chances = questions.ranks(post.analysis.objective, _draws_for(post, 400_000)).value[order]
    labels: list[Any] = list(range(1, chances.shape[1] + 1))
    if chances.shape[1] > top + 1:
        chances = np.column_stack([chances[:, :top], chances[:, top:].sum(axis=1)])
        labels[top:] = [f"{top + 1}+"]
    ax = _named_rows(ax, shown, order)
    image = ax.imshow(chances, "Blues", aspect="auto", vmin=0, vmax=1)
    style.write_cells(image, np.where(chances >= 0.005, np.char.mod("%.0f", 100 * chances), ""))
    ax.set_xticks(range(len(labels)), labels)
    ignored = ", ignoring the limits" * bool(shown.constraints)
    return style.finish(ax, f"rank{ignored}; 1 is the best\nprobabilities in %", ax.get_ylabel())
