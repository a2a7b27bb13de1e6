"""Plots of one run."""

import numpy as np
import pandas as pd

from bayesrs.criteria.delta import allowance
from bayesrs.plots import style
from bayesrs.plots.shown import first_with
from bayesrs.plots.style import Axes
from bayesrs.procedures.protocol import confidence_of
from bayesrs.running.selection import Selection


def _require_selection(result: object) -> None:
    if not isinstance(result, Selection):
        raise TypeError(f"this plot takes the result of select, got {type(result).__name__}")


def _leaders(result: Selection) -> str:
    if result.pareto is not None:
        return "the leading set"
    return f"the leading {len(result.top)}" if len(result.top) > 1 else "the leader"


def _proved_gaps(ax: Axes, looks: pd.DataFrame, delta: float, leaders: str) -> Axes:
    gaps = looks["gap"].where(np.isfinite(looks["gap"]))
    ax.plot(looks["total"], gaps, label="proved", marker="o", markevery=[-1], **style.line(0))
    ax.axhline(delta, color=style.GREY, linewidth=0.8, label=f"δ = {delta:g}")
    # The first gaps are many times the rest.
    reach = np.nanmax([delta, 2 * gaps.iloc[-1], min(gaps.max(), 4 * gaps.median())])
    ax.set_ylim(0, 1.1 * reach or None)
    return style.finish(ax, "replications in all", f"proved gap of {leaders}", above=True)


def history(result: Selection, *, ax: Axes | None = None) -> Axes:
    """The leader's exact PGS at each look, and any stand-in that the stopping rule uses.

    For `Guaranteed` it is the proved gap, on its way down to δ.
    """
    _require_selection(result)
    ax, looks = style.axes(ax), result.history
    style.whole_ticks(ax.xaxis)
    if len(looks) == 1:
        ax.set_xlim(0, 1.1 * result.total)
    if "gap" in looks and result.pareto is None:
        # A relative δ is drawn at its size for the selection's estimate.
        mean = result.conclusion.brief_table()["mean"].iloc[0]
        delta = allowance(result.conclusion.decision.criterion.delta, mean)
        return _proved_gaps(ax, looks, delta, _leaders(result))
    ax.plot(
        looks["total"], looks["pgs"], label="exact", marker="o", markevery=[-1], **style.line(0)
    )
    for name in looks.columns.difference(["total", "leader", "pgs", "eoc", "gap"]):
        ax.plot(looks["total"], looks[name], label=style.text(name), **style.line(1))
    style.target(ax, confidence_of(result.procedure))
    style.probability_axis(ax)
    label = f"posterior PGS of {_leaders(result)}"
    label += ",\nor chance that none is feasible" * bool(looks["leader"].isna().any())
    return style.finish(ax, "replications in all", label, above=True)


def allocation(result: Selection, *, top: int = 5, ax: Axes | None = None) -> Axes:
    """The replications of the selection and the most sampled others, from the first stage on."""
    _require_selection(result)
    ax, counts = style.axes(ax), result.replications
    shown = first_with(
        np.argsort(-counts.to_numpy(), kind="stable"), result.conclusion.decision.chosen, top
    )
    # Within a batch the order means nothing, so counts are taken at the batches' ends.
    ends = np.array(result.conclusion.run.ledger.batch_ends)
    first_stage = min(
        result.conclusion.run.bound.first_stage(result.conclusion.run.setting.k), ends[-1]
    )
    ends = ends[ends >= first_stage] if ends[-1] > first_stage else np.array([0, ends[-1]])
    owners = counts.index.get_indexer(result.data["alternative"])

    def so_far(mask: np.ndarray) -> np.ndarray:
        return np.append(0, mask.cumsum())[ends]

    mark = ", selected" if result.conclusion.decision.is_settled else ", favoured"
    labels = style.wrapped(counts.index[shown])
    for number, index in enumerate(shown):
        name = labels[number] + mark * (index in result.conclusion.decision.chosen)
        ax.plot(ends, so_far(owners == index), label=name, **style.line(number))
    if others := len(counts) - shown.size:
        rest = so_far(~np.isin(owners, shown)) / others
        label = f"mean of the other {others:,}" if others > 1 else "the other one"
        ax.plot(ends, rest, color=style.GREY, linewidth=1, label=label)
    style.whole_ticks(ax.xaxis, ax.yaxis)
    ax.set_ylim(bottom=0)
    return style.finish(ax, "replications in all", "replications of each", beside=True)
