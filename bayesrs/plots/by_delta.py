"""Plots of PGS against δ."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from bayesrs.criteria.delta import BoundDelta, allowance, as_one_delta, checked_delta
from bayesrs.data.caveats import BoundFallbackWarning
from bayesrs.models import questions
from bayesrs.plots import style
from bayesrs.plots.shown import Shown
from bayesrs.results.posterior import METHODS, Posterior
from bayesrs.running.selection import Selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHOD_LABELS = {
    "exact": "exact",
    "slepian": "Slepian bound",
    "bonferroni": "Bonferroni bound",
    "welch": "Welch (not a bound)",
}


def pgs_by_delta(
    posterior: Posterior | Selection,
    deltas: Iterable[float | str] | None = None,
    *,
    top: int = 4,
    confidence: float | None = None,
    units: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the PGS of the `top` best means against δ, with a line at any `confidence`.

    A `Selection` brings its own confidence, and its δ is marked.
    """
    shown = Shown.of(posterior)
    posterior = shown.posterior
    axis = _DeltaAxis.of(shown, deltas)
    ax = style.axes(ax)
    names = posterior.names[shown.leaders(top)]
    labels = style.wrapped(names)
    for number, name in enumerate(names):
        pgs = [posterior.pgs(delta, of=name) for delta in axis.deltas]
        ax.plot(axis.positions, pgs, label=labels[number], **style.line(number))
    if confidence is None and shown.seeks_the_best:
        confidence = shown.confidence
    style.target(ax, confidence)
    axis.mark(ax, shown.delta)
    ax.set_ylim(-0.02, 1.02)
    ylabel = "posterior PGS" if shown.seeks_the_best else "probability of being near the very best"
    return style.finish(ax, axis.label(units), ylabel, beside=True)


def bounds(
    posterior: Posterior | Selection,
    deltas: Iterable[float | str] | None = None,
    *,
    of: Hashable = None,
    units: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one alternative's exact PGS beside the two bounds and Welch's approximation.

    `of` names the alternative; by default it is that with the best mean.
    """
    shown = Shown.of(posterior)
    posterior = shown.posterior
    axis = _DeltaAxis.of(shown, deltas)
    ax = style.axes(ax)
    name = posterior.names[shown.leaders(1)[0]] if of is None else of
    for number, method in enumerate(METHODS):
        if method == "welch" and axis.is_relative:
            continue
        with warnings.catch_warnings(action="ignore", category=BoundFallbackWarning):
            pgs = [posterior.pgs(delta, name, method) for delta in axis.deltas]
        label = _METHOD_LABELS[method]
        # Slepian's conditions are hardest to meet at the least δ.
        if method == "slepian" and not _slepian_is_bound(posterior, name, axis.deltas[0]):
            label += " where valid, else Bonferroni"
        ax.plot(axis.positions, pgs, label=label, **style.line(number))
    axis.mark(ax, shown.delta)
    style.probability_axis(ax)
    shown_name = style.text(name)
    ylabel = f"PGS of alternative{style.space_beside(shown_name)}{shown_name}"
    return style.finish(ax, axis.label(units), ylabel)


def _slepian_is_bound(posterior: Posterior, name: Hashable, delta: BoundDelta) -> bool:
    belief, criterion = posterior.analysis.for_single_designs(delta)
    index = posterior.names.get_loc(name)
    _, is_bound = questions.pairwise(belief, criterion, range(index, index + 1), "slepian")
    return bool(np.all(is_bound))


@dataclasses.dataclass(frozen=True)
class _DeltaAxis:
    """The values of δ along an axis, in rising order. They are all numbers or all shares."""

    deltas: list[BoundDelta]
    is_relative: bool

    @classmethod
    def of(cls, shown: Shown, deltas: Iterable[float | str] | None) -> _DeltaAxis:
        """Check the user's values of δ, or choose some."""
        shown.posterior.analysis.require_one_objective()
        if deltas is None:
            deltas = _default_deltas(shown)
        if isinstance(deltas, str) or not isinstance(deltas, Iterable):
            raise TypeError(f"deltas must be a list of values of δ, got {deltas!r}")
        checked = [checked_delta(delta) for delta in deltas]
        # Zero goes with either kind.
        are_relative = [_is_relative(delta) for delta in checked if delta]
        if any(are_relative) and not all(are_relative):
            raise ValueError("deltas must be all numbers or all percentages")
        return cls(sorted(checked, key=_position), is_relative=any(are_relative))

    @property
    def positions(self) -> list[float]:
        return [_position(delta) for delta in self.deltas]

    def label(self, units: str | None) -> str:
        return "δ (% of the best)" if self.is_relative else style.in_units("δ", units)

    def mark(self, ax: Axes, delta: BoundDelta | None) -> None:
        """Draw a line at a run's δ, if that is of the same kind as the axis."""
        if delta is None or _is_relative(delta) != self.is_relative:
            return
        label = f"the run's δ = {delta:g}"
        ax.axvline(_position(delta), color=style.GREY, linewidth=0.8, linestyle="--", label=label)


def _is_relative(delta: BoundDelta) -> bool:
    return not isinstance(delta, float)


def _position(delta: BoundDelta) -> float:
    """Return a number as it is, and a share in per cent."""
    return float(allowance(as_one_delta(delta), np.asarray(100.0)))


def _default_deltas(shown: Shown) -> list[float | str]:
    """Return values as far as the leaders' uncertainty reaches, and beyond the run's own δ."""
    run_delta = shown.delta or 0.0
    if not isinstance(run_delta, float):
        percentages = np.linspace(0, 3 * _position(run_delta), 13)
        return [f"{percentage:.6g}%" for percentage in percentages]
    posterior = shown.posterior
    scale_of_difference = np.linalg.norm(posterior.scale.iloc[shown.leaders(2)])
    spread = scale_of_difference or np.ptp(posterior.loc) or 1
    largest = max(3 * spread, 1.5 * run_delta)
    return sorted({run_delta, *np.linspace(0, largest, 25)})
