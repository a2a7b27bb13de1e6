"""The plots that suit a case, as images that a page can hold."""

import base64
import functools
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from bayesrs import plots
from bayesrs.plots.shown import Shown
from bayesrs.report.case import Case

# Narrow enough to read on a phone; a wide page has two side by side.
_WIDTH, _HEIGHT, _ROWS = 4.7, 3.7, 8
_MOST_FOR_DIFFERENCES, _MOST_FOR_RANKS, _MOST_POINTS = 5000, 1000, 2000
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 10.5}


class Picture(NamedTuple):
    caption: str
    address: str


def _of_means(shown: Shown, rows: dict[str, Any]) -> Iterator[tuple[str, Callable[..., Any]]]:
    k, units, partial = len(shown.posterior.names), rows["units"], functools.partial
    yield (
        "Each true mean probably lies on its bar.",
        partial(plots.intervals, **rows),
    )
    if shown.constraints is None and k <= _MOST_FOR_DIFFERENCES:
        yield (
            "How far each may be behind the best. All bars hold at once, so they are cautious.",
            partial(plots.differences, **rows),
        )
    for response in (
        shown.constraints.by_response if shown.constraints and k <= _MOST_POINTS else ()
    ):
        yield (
            f"Each alternative against the limit on {response}.",
            partial(plots.constraint, response=response, units=units),
        )
    factors = shown.posterior._levels.shape[1]
    if shown.posterior._require_model().over_factors:
        if factors > 1:
            yield "The predicted means. Darker is better.", partial(plots.surface, units=units)
        yield "What each factor does on average.", partial(plots.effects, units=units)
    elif factors > 1:
        yield "The means over the factors. Darker is better.", partial(plots.heat_map, units=units)
    if shown.constraints is None and 2 < k <= _MOST_FOR_RANKS:
        yield "The chance of each place in the true order.", partial(plots.ranks, top=_ROWS)


def _suited(case: Case, shown: Shown, units: Any) -> Iterator[tuple[str, Callable[..., Any]]]:
    rows = {"top": max(_ROWS, min(len(shown.chosen) + 2, 20)), "units": units}
    if case.other_aim is None:
        yield from _of_means(shown, rows)
    if shown.posterior._data.summary is None and not shown.posterior._require_model().binary:
        yield (
            "The results themselves, which show how much they vary.",
            functools.partial(plots.replications, **rows),
        )


def pictures(case: Case, units: str | None) -> list[Picture]:
    import matplotlib.style
    from matplotlib.figure import Figure

    if case.decision.posterior is None:
        return []
    made, shown = [], Shown.of(case.source).deciding(case.decision)
    shown = shown._replace(objective=case.objective)
    for caption, plot in _suited(case, shown, units):
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # The reader's browser draws the text, and has more glyphs.
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            figure, image = Figure((_WIDTH, _HEIGHT), layout="constrained"), io.BytesIO()
            ax = plot(shown, ax=figure.subplots())
            lines = sum(label.get_text().count("\n") + 1 for label in ax.get_yticklabels())
            figure.set_figheight(min(max(3.0 if lines < 6 else _HEIGHT, 1.6 + 0.19 * lines), 9))
            blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            figure.savefig(image, format="svg", dpi=160, metadata=blank)
        encoded = base64.b64encode(image.getvalue()).decode()
        made.append(Picture(caption, f"data:image/svg+xml;base64,{encoded}"))
    return made
