"""The plots that suit a case, as images that a page can hold."""

import base64
import functools
import io
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from bayesrs import plots
from bayesrs.plots.shown import Shown
from bayesrs.plots.style import Axes
from bayesrs.report.case import Case

# Narrow enough to read on a phone; a wide page has two side by side.
_WIDTH, _HEIGHT, _ROWS = 4.7, 3.7, 8
# For a picture that has a wide page to itself.
_FULL_WIDTH, _FULL_HEIGHT = 9.0, 4.8
_MOST_FOR_DIFFERENCES, _MOST_FOR_RANKS, _MOST_POINTS = 5000, 1000, 2000
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 10.5}
# A caption, a plot, and its options.
_Captioned = tuple[str, Callable[..., Any], dict[str, Any]]


def _of_means(shown: Shown, top: int, units: str | None) -> Iterator[_Captioned]:
    k, rows = len(shown.posterior.names), {"top": top, "units": units}
    yield "Each true value probably lies on its bar.", plots.intervals, rows
    if shown.constraints is None and k <= _MOST_FOR_DIFFERENCES:
        caution = "All bars hold at once, so they are cautious."
        yield f"How far each may be behind the best. {caution}", plots.differences, rows
    if shown.constraints and k <= _MOST_POINTS:
        for response in shown.constraints.by_label:
            caption = f"Each alternative against the limit on {response}."
            yield caption, plots.constraint, {"response": response, "units": units}
    factors = shown.posterior.analysis.levels.shape[1]
    if shown.posterior.analysis.model.over_factors:
        if factors > 1:
            yield "The predicted means. Darker is better.", plots.surface, {"units": units}
        yield "What each factor does on average.", plots.effects, {"units": units}
    elif factors > 1:
        yield "The means over the factors. Darker is better.", plots.heat_map, {"units": units}
    if shown.constraints is None and 2 < k <= _MOST_FOR_RANKS:
        yield "The chance of each place in the true order.", plots.ranks, {"top": _ROWS}


def _suited(case: Case, shown: Shown, units: str | None) -> Iterator[_Captioned]:
    top = max(_ROWS, min(len(shown.chosen) + 2, 20))
    setting = shown.posterior.analysis.setting
    if case.is_pareto:
        for x, y in itertools.combinations(setting.labels[: setting.criterion.objective_count], 2):
            yield f"The trade-off of {x} against {y}.", plots.pareto, {"x": x, "y": y}
        return
    if case.other_aim is None:
        yield from _of_means(shown, top, units)
    has_values = shown.posterior.analysis.data.summary is None and setting.scenarios is None
    if has_values and not shown.posterior.analysis.model.binary:
        caption = "The results themselves, which show how much they vary."
        yield caption, plots.replications, {"top": top, "units": units}


class Picture(NamedTuple):
    """A caption, and the addresses of its images."""

    caption: str
    narrow: str
    wide: str | None
    """Only a lone picture has one, since others share a wide page in pairs."""


def _image(draw: Callable[..., Axes], width: float, height: float) -> str:
    """The address that holds a plot. Its height is changed to suit few rows, or many."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The reader's browser draws the text, and has more glyphs.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure, image = Figure((width, height), layout="constrained"), io.BytesIO()
        ax = draw(ax=figure.subplots())
        lines = sum(label.get_text().count("\n") + 1 for label in ax.get_yticklabels())
        least = 0.8 * height if lines < 6 else height
        figure.set_figheight(min(max(least, 1.6 + 0.19 * lines), 9))
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(image, format="svg", dpi=160, metadata=blank)
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def pictures(case: Case, units: str | None) -> list[Picture]:
    if case.decision.posterior is None:
        return []
    shown = Shown.of(case.source).deciding(case.decision)._replace(objective=case.objective)
    suited, made = list(_suited(case, shown, units)), []
    for caption, plot, options in suited:
        draw = functools.partial(plot, shown, **options)
        wide = _image(draw, _FULL_WIDTH, _FULL_HEIGHT) if len(suited) == 1 else None
        made.append(Picture(caption, _image(draw, _WIDTH, _HEIGHT), wide))
    return made
