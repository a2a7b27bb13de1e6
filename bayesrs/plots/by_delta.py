"""Plots of PGS against δ."""

import warnings
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from bayesrs.criteria.delta import allowance, checked_delta
from bayesrs.data.caveats import BoundFallbackWarning
from bayesrs.models import questions
from bayesrs.numerics.arrays import Floats
from bayesrs.plots import style
from bayesrs.plots.shown import Shown
from bayesrs.plots.style import Axes
from bayesrs.results.posterior import METHODS, Posterior
from bayesrs.running.selection import Selection


def _default_deltas(shown: Shown) -> list[Any]:
    """As far as the leaders' uncertainty reaches, and beyond the run's own δ."""
    post, own = shown.posterior, shown.delta or 0.0
    if not isinstance(own, float):
        return [f"{share:.6g}%" for share in np.linspace(0, 3 * allowance(own, 100.0), 13)]
    spread = np.linalg.norm(post.scale.iloc[shown.leaders(2)]) or np.ptp(post.loc) or 1
    return sorted({own, *np.linspace(0, max(3 * spread, 1.5 * own), 25)})


def _begun(
    shown: Shown, given: Any, units: str | None, ax: Axes | None
) -> tuple[list[Any], Floats, str, Axes]:
    """The values of δ, their places on the axis, its label, and the axes."""
    shown.posterior.analysis.require_one_objective()
    given = _default_deltas(shown) if given is None else given
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise TypeError(f"deltas must be a list of values of δ, got {given!r}")
    deltas = list(map(checked_delta, given))
    kinds = {isinstance(delta, float) for delta in deltas if delta}
    if len(kinds) > 1:
        raise ValueError("deltas must be all numbers or all percentages")
    deltas.sort(key=lambda delta: allowance(delta, 100.0))
    label = "δ (% of the best)" if False in kinds else style.in_units("δ", units)
    return deltas, np.array([allowance(delta, 100.0) for delta in deltas]), label, style.axes(ax)


def _mark_delta(ax: Axes, shown: Shown, deltas: list[Any]) -> None:
    if shown.delta is not None and isinstance(shown.delta, float) == isinstance(deltas[-1], float):
        place, label = allowance(shown.delta, 100.0), f"the run's δ = {shown.delta:g}"
        ax.axvline(place, color=style.GREY, linewidth=0.8, linestyle="--", label=label)


def pgs_by_delta(
    posterior: Posterior | Selection,
    deltas: Iterable[float | str] | None = None,
    *,
    top: int = 4,
    confidence: float | None = None,
    units: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The PGS of the `top` best means against δ, with a line at `confidence` if it is given.

    A `Selection` brings its own confidence, and its δ is marked.
    """
    shown = Shown.of(posterior)
    (grid, places, across, ax), post = _begun(shown, deltas, units, ax), shown.posterior
    names = post.names[shown.leaders(top)]
    for number, (name, label) in enumerate(zip(names, style.wrapped(names), strict=True)):
        values = [post.pgs(delta, of=name) for delta in grid]
        ax.plot(places, values, label=label, **style.line(number))
    own = shown.confidence if shown.seeks_the_best else None
    style.target(ax, own if confidence is None else confidence)
    _mark_delta(ax, shown, grid)
    ax.set_ylim(-0.02, 1.02)
    label = "posterior PGS" if shown.seeks_the_best else "probability of being near the very best"
    return style.finish(ax, across, label, beside=True)


def bounds(
    posterior: Posterior | Selection,
    deltas: Iterable[float | str] | None = None,
    *,
    of: Hashable = None,
    units: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Exact PGS beside the two bounds and Welch's approximation; by default of the best mean."""
    shown = Shown.of(posterior)
    (grid, places, across, ax), post = _begun(shown, deltas, units, ax), shown.posterior
    name = post.names[shown.leaders(1)[0]] if of is None else of
    labels = "exact", "Slepian bound", "Bonferroni bound", "Welch (not a bound)"
    for number, (method, label) in enumerate(zip(METHODS, labels, strict=True)):
        if method == "welch" and not isinstance(grid[-1], float):
            continue
        with warnings.catch_warnings(action="ignore", category=BoundFallbackWarning):
            values = [post.pgs(delta, name, method) for delta in grid]
        # Slepian's conditions are hardest to meet at the least δ.
        if method == "slepian":
            _, holds = questions.pairwise(
                *post.analysis.for_single_designs(grid[0]),
                range(index := post.names.get_loc(name), index + 1),
                method,
            )
            label += "" if np.all(holds) else " where valid, else Bonferroni"
        ax.plot(places, values, label=label, **style.line(number))
    _mark_delta(ax, shown, grid)
    style.probability_axis(ax)
    named = style.text(name)
    return style.finish(ax, across, f"PGS of alternative{style.space_beside(named)}{named}")
