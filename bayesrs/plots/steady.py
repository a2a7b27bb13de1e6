"""The plot of a steady-state run's pilot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesrs import _checks
from bayesrs.numerics.arrays import Floats
from bayesrs.plots import style
from bayesrs.plots.shown import mark_of, selection_in
from bayesrs.running.lengths import Lengths
from bayesrs.running.selection import Selection
from bayesrs.steady.pilot import UNSTABLE, Pilot
from bayesrs.steady.trace import BINS, Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# On a logarithmic axis the later bins are pooled, which takes most of their noise away.
_EDGES = np.append(0, 2 ** np.arange(BINS.bit_length()))
_KEPT: style.Properties = {"linewidth": 6, "alpha": 0.35, "solid_capstyle": "butt"}


def warm_up(
    result: Selection,
    *,
    response: str | None = None,
    top: int = 4,
    units: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot how the pilot's runs settled, and where each design's warm-up ends.

    A line is the mean of a design's last pilot runs, over stretches that double in length. Its bar
    is the part of each replication that is kept. That begins well after the line looks flat, since
    noise hides the last of a start. The selection comes first, then an unstable design if there is
    one, and then those with the longest warm-ups. Arrows mark values that are out of view.

    Args:
        response: The response to show. By default it is the first that the decision rests on.
        top: The most designs to show.
    """
    selection = selection_in(result)
    run = selection.conclusion.run
    lengths = run.lengths
    if lengths is None or not any(pilot.traces for pilot in lengths.pilots.values()):
        raise ValueError("this plot shows the pilot of steady_state=True, and this run had none")
    response = _checked_response(response, lengths)
    decision = selection.conclusion.decision
    chosen = run.setting.design_positions[decision.chosen]
    selected = run.setting.cells_of(chosen).tolist()
    positions = _to_show(lengths, selected)[: _checks.whole("top", top, 1)]

    ax = style.axes(ax)
    labels = style.wrapped(run.setting.as_listed.names[positions])
    pilots = [lengths.pilots[position] for position in positions]
    view = _view_of([pilot.traces[response] for pilot in pilots if pilot.status != UNSTABLE])
    for number, (position, pilot, label) in enumerate(zip(positions, pilots, labels, strict=True)):
        if position in selected:
            label += f", {mark_of(decision)}"
        elif pilot.status == UNSTABLE:
            label += ", unstable"
        _draw_pilot(ax, pilot, pilot.traces[response], view, label, number)

    ax.plot([], [], color=style.GREY, label="kept after the warm-up", **_KEPT)
    ax.set_xscale("log")
    quantity = f"mean {style.text(response)}" if response else "mean output"
    return style.finish(ax, "length of the run so far", style.in_units(quantity, units), above=True)


def _checked_response(response: str | None, lengths: Lengths) -> str:
    names = next(list(pilot.traces) for pilot in lengths.pilots.values() if pilot.traces)
    if response is None:
        return lengths.first_aimed_at(names)
    return _checks.one_of("response", response, names)


def _to_show(lengths: Lengths, selected: list[int]) -> list[int]:
    """Return the positions of the alternatives that have a trace, the most telling first."""
    pilots = {position: pilot for position, pilot in lengths.pilots.items() if pilot.traces}
    longest_first = sorted(pilots, key=lambda position: -pilots[position].length)
    unstable = [position for position in longest_first if pilots[position].status == UNSTABLE]
    stable = [position for position in longest_first if position not in unstable]
    ordered = dict.fromkeys([*selected[:1], *unstable[-1:], *stable, *unstable])
    return [position for position in ordered if position in pilots]


def _pooled(trace: Trace) -> Floats:
    return np.add.reduceat(trace.curve, _EDGES[:-1]) / np.diff(_EDGES)


def _view_of(stable: list[Trace]) -> tuple[float, float]:
    """Return the range to show. An unstable design's would hide what the others do."""
    values = np.ravel([_pooled(trace) for trace in stable])
    if not values.size or not np.ptp(values):
        return -np.inf, np.inf
    room = np.ptp(values) / 2
    return values.min() - room, values.max() + room


def _draw_pilot(
    ax: Axes, pilot: Pilot, trace: Trace, view: tuple[float, float], label: str, number: int
) -> None:
    """Draw a design's line, with arrows where it is out of view, and a bar for what is kept."""
    values = _pooled(trace)
    shown = np.clip(values, *view)
    middles = (_EDGES[:-1] + _EDGES[1:]) / 2 * trace.length / BINS
    colour = style.line(number)["color"]
    ax.plot(middles, shown, label=label, **style.line(number))
    for arrow, is_beyond in ("^", values > shown), ("v", values < shown):
        ax.plot(middles[is_beyond], shown[is_beyond], arrow, color=colour)
    if pilot.status != UNSTABLE and pilot.cut is not None and pilot.cut.warm_up:
        ax.plot(pilot.cut, [trace.level] * 2, color=colour, **_KEPT)
