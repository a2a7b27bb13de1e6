"""The plots that suit a case, as images that a page can hold."""

from __future__ import annotations

import base64
import dataclasses
import io
import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

from bayesrs import plots
from bayesrs.plots.shown import Shown
from bayesrs.report.case import Case
from bayesrs.running.selection import Selection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Sizes are in inches. The narrow one can be read on a phone, and a wide page has two side by side.
_NARROW = (4.7, 3.7)
# The wide one is for a picture that has a wide page to itself.
_WIDE = (9.0, 4.8)
_GREATEST_HEIGHT = 9

_USUAL_ROWS = 8
_MOST_ROWS = 20
# With more alternatives than these, a plot is left out.
_MOST_FOR_DIFFERENCES = 5000
_MOST_FOR_RANKS = 1000
_MOST_FOR_CONSTRAINT = 2000

# Text stays text, and the same case gives the same bytes.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 10.5}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


class Picture(NamedTuple):
    """A caption, and the data URLs of its images.

    Only a lone picture has a wide image, since others share a wide page in pairs.
    """

    caption: str
    narrow: str
    wide: str | None


class _Plot(NamedTuple):
    """A function of `bayesrs.plots`, with its keyword arguments and its caption."""

    caption: str
    draw: Callable[..., Axes]
    options: Mapping[str, object]


def pictures(case: Case, units: str | None) -> list[Picture]:
    """Return the report's pictures, in order."""
    if case.decision.posterior is None:
        return []
    shown = Shown.of(case.source).with_decision(case.decision)
    shown = dataclasses.replace(shown, objective=case.objective)
    suitable = [*_suitable_plots(case, shown, units), *_plots_of_pilot(case, units)]
    is_lone = len(suitable) == 1
    return [
        Picture(
            caption=plot.caption,
            wide=_image(plot, shown, _WIDE) if is_lone else None,
            narrow=_image(plot, shown, _NARROW),
        )
        for plot in suitable
    ]


def _suitable_plots(case: Case, shown: Shown, units: str | None) -> Iterator[_Plot]:
    setting = shown.setting
    if case.is_pareto:
        objectives = setting.labels[: setting.criterion.objective_count]
        for x, y in itertools.combinations(objectives, 2):
            yield _Plot(f"The trade-off of {x} against {y}.", plots.pareto, {"x": x, "y": y})
        return
    rows = max(_USUAL_ROWS, min(len(shown.chosen) + 2, _MOST_ROWS))
    if setting.listing is not None:
        yield from _plots_of_space(case, shown, units)
        return
    if case.other_aim is None:
        yield from _plots_of_means(shown, rows, units)
    fit = shown.posterior.analysis.require_fit()
    has_outputs = fit.data.summary is None and setting.scenarios is None
    if has_outputs and not fit.model.binary:
        caption = "The results themselves, which show how much they vary."
        yield _Plot(caption, plots.replications, {"top": rows, "units": units})


def _plots_of_means(shown: Shown, rows: int, units: str | None) -> Iterator[_Plot]:
    analysis = shown.posterior.analysis
    k = len(shown.posterior.names)
    caption = "Each true value probably lies on its bar."
    yield _Plot(caption, plots.intervals, {"top": rows, "units": units})

    if shown.constraints is None and k <= _MOST_FOR_DIFFERENCES:
        caption = (
            "How far each may be behind the best. All bars hold at once, so they are cautious."
        )
        yield _Plot(caption, plots.differences, {"top": rows, "units": units})
    if k <= _MOST_FOR_CONSTRAINT:
        yield from _plots_of_limits(shown, units)

    has_several_factors = analysis.levels.shape[1] > 1
    if analysis.has_surface:
        if has_several_factors:
            yield _Plot("The predicted means. Darker is better.", plots.surface, {"units": units})
        yield _Plot("What each factor does on average.", plots.effects, {"units": units})
    elif has_several_factors:
        caption = "The means over the factors. Darker is better."
        yield _Plot(caption, plots.heat_map, {"units": units})

    if shown.constraints is None and 2 < k <= _MOST_FOR_RANKS:
        caption = "The chance of each place in the true order."
        yield _Plot(caption, plots.ranks, {"top": _USUAL_ROWS})


def _plots_of_limits(shown: Shown, units: str | None) -> Iterator[_Plot]:
    for response in shown.constraints.by_label if shown.constraints else ():
        caption = f"Each alternative against the limit on {response}."
        yield _Plot(caption, plots.constraint, {"response": response, "units": units})


def _plots_of_space(case: Case, shown: Shown, units: str | None) -> Iterator[_Plot]:
    """The best few designs of a space are all but the same, so no plot compares them."""
    if shown.chosen:
        yield _Plot(
            "How far each factor can move, with the design still good.", plots.good_ranges, {}
        )
    yield _Plot("What each factor does, with the others held.", plots.effects, {"units": units})
    if len({each.factor for each in shown.slices}) > 1:
        yield _Plot("The predicted means. Darker is better.", plots.surface, {"units": units})
    yield from _plots_of_limits(shown, units)
    if isinstance(case.source, Selection):
        yield _Plot("How the search went.", plots.progress, {"units": units})


def _plots_of_pilot(case: Case, units: str | None) -> Iterator[_Plot]:
    settings = case.setting.steady_state
    if settings is not None and settings.needs_pilot:
        caption = "How the pilot runs settled. Each run is counted from the end of its warm-up."
        yield _Plot(caption, plots.warm_up, {"units": units})


def _image(plot: _Plot, shown: Shown, size: tuple[float, float]) -> str:
    """Return a data URL that holds the plot as SVG."""
    import matplotlib.style
    from matplotlib.figure import Figure

    svg = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The reader's browser draws the text, and has more glyphs.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = Figure(size, layout="constrained")
        ax = plot.draw(shown, ax=figure.subplots(), **plot.options)
        figure.set_figheight(_height_for(ax, usual=figure.get_figheight()))
        figure.savefig(svg, format="svg", dpi=160, metadata=_NO_METADATA)
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def _height_for(ax: Axes, usual: float) -> float:
    """Return a height that suits few rows, or many."""
    lines = sum(label.get_text().count("\n") + 1 for label in ax.get_yticklabels())
    least = 0.8 * usual if lines < 6 else usual
    needed = 1.6 + 0.19 * lines
    return min(max(least, needed), _GREATEST_HEIGHT)
