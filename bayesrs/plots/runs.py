"""Plots of one run."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesrs.criteria.delta import allowance, as_one_delta
from bayesrs.numerics.arrays import Integers
from bayesrs.plots import style
from bayesrs.plots.shown import Shown, first_with, mark_of, selection_in
from bayesrs.procedures.protocol import confidence_of
from bayesrs.running.selection import Selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_WITH_END_POINT: style.Properties = {"marker": "o", "markevery": [-1], **style.line(0)}
_LEADER: style.Properties = {"marker": "D", "markevery": [-1], "color": style.VERMILION}


def history(result: Selection, *, ax: Axes | None = None) -> Axes:
    """Plot the leader's exact PGS at each look, and any stand-in that the stopping rule uses.

    For `Guaranteed` it is the proved gap, on its way down to δ.
    """
    selection_in(result)
    ax = style.axes(ax)
    looks = result.history
    style.whole_ticks(ax.xaxis)
    if len(looks) == 1:
        ax.set_xlim(0, 1.1 * result.total)
    if "gap" in looks and result.pareto is None:
        _draw_proved_gaps(ax, result)
        ylabel = f"proved gap of {_leaders_in_words(result)}"
    else:
        _draw_pgs(ax, result)
        ylabel = f"posterior PGS of {_leaders_in_words(result)}"
        if looks["leader"].isna().any():
            ylabel += ",\nor chance that none is feasible"
    return style.finish(ax, "replications in all", ylabel, above=True)


def _leaders_in_words(result: Selection) -> str:
    if result.pareto is not None:
        return "the leading set"
    return f"the leading {len(result.top)}" if len(result.top) > 1 else "the leader"


def _draw_proved_gaps(ax: Axes, result: Selection) -> None:
    # A relative δ is drawn at its size for the selection's estimate.
    mean = result.conclusion.brief_table()["mean"].iloc[0]
    run_delta = as_one_delta(result.conclusion.decision.criterion.delta)
    delta = float(allowance(run_delta, mean))
    looks = result.history
    gaps = looks["gap"].where(np.isfinite(looks["gap"]))
    ax.plot(looks["total"], gaps, label="proved", **_LINE_WITH_END_POINT)
    ax.axhline(delta, color=style.GREY, linewidth=0.8, label=f"δ = {delta:g}")
    # The first gaps are many times the rest, so the axis does not reach them.
    largest_usual = min(gaps.max(), 4 * gaps.median())
    highest = np.nanmax([delta, 2 * gaps.iloc[-1], largest_usual])
    ax.set_ylim(0, 1.1 * highest if highest else None)


def _draw_pgs(ax: Axes, result: Selection) -> None:
    looks = result.history
    ax.plot(looks["total"], looks["pgs"], label="exact", **_LINE_WITH_END_POINT)
    stand_ins = looks.columns.difference(["total", "leader", "pgs", "eoc", "gap"])
    for name in stand_ins:
        ax.plot(looks["total"], looks[name], label=style.text(name), **style.line(1))
    style.target(ax, confidence_of(result.procedure))
    style.probability_axis(ax)


def allocation(result: Selection, *, top: int = 5, ax: Axes | None = None) -> Axes:
    """Plot the replications of the selection and the most sampled others, as the run went on.

    The lines begin at the end of the first stage.
    """
    selection_in(result)
    ax = style.axes(ax)
    decision = result.conclusion.decision
    # The decision's indices go by neither a user's whole list nor a space's table.
    sample_sizes = result.replications.reindex(decision.setting.designs, fill_value=0)
    most_sampled_first = np.argsort(-sample_sizes.to_numpy(), kind="stable")
    named = first_with(most_sampled_first, decision.chosen, top)
    totals = _totals_after_batches(result)
    index_by_replication = sample_sizes.index.get_indexer(result.data["alternative"])

    def running_count(is_counted: np.ndarray) -> Integers:
        return np.append(0, is_counted.cumsum())[totals]

    labels = style.wrapped(sample_sizes.index[named])
    for number, index in enumerate(named):
        label = labels[number]
        if index in decision.chosen:
            label += f", {mark_of(decision)}"
        counts = running_count(index_by_replication == index)
        ax.plot(totals, counts, label=label, **style.line(number))

    others = result.conclusion.shown_designs.sum() - named.size
    if others:
        mean_counts = running_count(~np.isin(index_by_replication, named)) / others
        label = f"mean of the other {others:,}" if others > 1 else "the other one"
        ax.plot(totals, mean_counts, color=style.GREY, linewidth=1, label=label)
    style.whole_ticks(ax.xaxis)
    style.whole_ticks(ax.yaxis)
    ax.set_ylim(bottom=0)
    return style.finish(ax, "replications in all", "replications of each", beside=True)


def progress(result: Selection, *, units: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the search: each design when it was first run, and the leader at each look.

    All are drawn at their final estimates. The worst of the designs are left out of view.
    """
    selection = selection_in(result)
    shown = Shown.of(result)
    posterior = shown.posterior
    posterior.analysis.require_one_objective()
    ax = style.axes(ax)
    owners, _ = selection.conclusion.run.ledger.first()
    designs, first_runs = np.unique(owners // shown.setting.cells_per_design, return_index=True)
    means = posterior.loc.to_numpy()[designs]
    is_feasible = posterior.p_feasible.to_numpy()[designs] >= 0.5
    dots: style.Properties = {"marker": "o", "ls": "", "ms": 2.5, "alpha": 0.6}
    ax.plot(
        first_runs[is_feasible], means[is_feasible], color=style.SKY_BLUE, label="tried", **dots
    )
    if not is_feasible.all():
        label = "probably infeasible"
        ax.plot(
            first_runs[~is_feasible], means[~is_feasible], label=label, **dots, **style.INFEASIBLE
        )

    looks = selection.history
    leaders = posterior.loc.reindex(looks["leader"]).to_numpy()
    ax.plot(looks["total"], leaders, drawstyle="steps-post", label="leader", **_LEADER)
    if np.isfinite(leaders).any():
        low, high = np.nanquantile(means, [0.3, 1] if posterior.goal == "max" else [0, 0.7])
        low, high = min(low, np.nanmin(leaders)), max(high, np.nanmax(leaders))
        if low < high:
            ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    style.whole_ticks(ax.xaxis)
    return style.finish(ax, "replications in all", shown.axis_label("mean", units), above=True)


def _totals_after_batches(result: Selection) -> Integers:
    """Return the replications in all at the end of each batch, from the first stage on.

    Within a batch the order means nothing. A run that had only a first stage is drawn from zero.
    """
    run = result.conclusion.run
    totals = np.array(run.ledger.batch_ends)
    first_stage = run.bound.first_stage(run.setting.k)
    if totals[-1] <= first_stage:
        return np.array([0, totals[-1]])
    return totals[totals >= first_stage]
